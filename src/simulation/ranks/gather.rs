//! Reads the states and pending events of every rank, in the order that one machine has them.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::link::{Link, Purpose, Reader, put_value};
use crate::model::Key;
use crate::simulation::Simulation;
use crate::simulation::collective::{Write, agree, all_values, in_lp_order};
use crate::simulation::inspect::PendingEvent;
use crate::{Error, Model};

/// Results, wherever the LPs are. In a [cluster](crate::Builder::cluster) every rank must make the same call, and all get
/// the answer. Without one these cannot fail.
impl<M: Model> Simulation<M> {
    /// What `read` finds in each LP's number and state, in LP order.
    pub fn gather<T: Serialize + DeserializeOwned>(
        &self,
        read: impl Fn(usize, &M::State) -> T,
    ) -> Result<Vec<T>, Error> {
        self.reduce(read, Vec::new(), |mut all, one| {
            all.push(one);
            all
        })
    }

    /// Folds what `read` finds in each LP, in LP order, so that a sum of `f64`s is the same on any number of ranks. It never
    /// holds more than a few of them.
    pub fn reduce<T: Serialize + DeserializeOwned, A>(
        &self,
        read: impl Fn(usize, &M::State) -> T,
        first: A,
        mut fold: impl FnMut(A, T) -> A,
    ) -> Result<A, Error> {
        let Some(link) = self.control.link() else {
            return Ok(self.own_states().map(|(lp, state)| read(lp, state)).fold(first, fold));
        };
        let (_watchman, mut sum) = (link.watchman(), Some(first));
        self.control.ensure_usable()?;
        let write: Write =
            &|lp, bytes| self.holds(lp).then(|| put_value(bytes, &read(lp, self.state(lp))));
        let outcome = in_lp_order(
            link,
            Purpose::Gather,
            self.control.resources.lp_count,
            write,
            &mut |bytes| {
                let mut bytes = Reader(bytes);
                let next = bytes.value()?;
                sum = sum.take().map(|sum| fold(sum, next));
                bytes.finish()
            },
        )?;
        agree(
            link,
            Purpose::Gather,
            outcome.map_err(|why| Error::invalid("gather", why.to_string())),
        )?;
        Ok(sum.expect("each fold gives it back"))
    }

    /// What `read` finds in any of the [pending events](Self::pending_events), in their order.
    pub fn gather_pending<T: Serialize + DeserializeOwned>(
        &mut self,
        read: impl Fn(PendingEvent<M::Event>) -> Option<T>,
    ) -> Result<Vec<T>, Error> {
        self.engine.executor.purge();
        let (_watchman, mut found) = (self.control.link().map(Link::watchman), Vec::new());
        self.engine.executor.visit_events(&mut |lp, event| {
            let (lp, time, words) = (lp as usize, event.key().seconds(), event.key().to_words());
            found.extend(
                event
                    .payload
                    .as_ref()
                    .and_then(|event| Some((words, read(PendingEvent { lp, time, event })?))),
            );
        });
        if let Some(link) = self.control.link() {
            self.control.ensure_usable()?;
            found = all_values(link, Purpose::Gather, &found)?.into_iter().flatten().collect();
        }
        found.sort_unstable_by_key(|found| Key::from_words(found.0));
        Ok(found.into_iter().map(|found| found.1).collect())
    }
}

//! Reads the states and pending events of every rank, in the order that one machine has them.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::collective::{Write, agree, all_values, communicator_of, in_lp_order};
use super::communicator::Communicator;
use crate::PendingEvent;
use crate::encoding::{Reader, put_value};
use crate::event::Key;
use crate::peers::Purpose;
use crate::simulation::Simulation;
use crate::{Error, Model};

/// From all the ranks together.
const EVENTS_AT_A_TIME: usize = 1 << 12;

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
        let Some(communicator) = &communicator_of(&self.control) else {
            return Ok(self.own_states().map(|(lp, state)| read(lp, state)).fold(first, fold));
        };
        let (_panic_guard, mut sum) = (communicator.panic_guard(), Some(first));
        self.control.ensure_usable()?;
        let write: Write =
            &|lp, bytes| self.holds(lp).then(|| put_value(bytes, &read(lp, self.state(lp))));
        let outcome = in_lp_order(
            communicator,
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
            communicator,
            Purpose::Gather,
            outcome.map_err(|why| Error::invalid("gather", why.to_string())),
        )?;
        Ok(sum.expect("each fold gives it back"))
    }

    /// Folds what `read` finds in any of the [pending events](Self::pending_events), in their order.
    pub fn reduce_pending<T: Serialize + DeserializeOwned, A>(
        &mut self,
        read: impl Fn(PendingEvent<M::Event>) -> Option<T>,
        mut sum: A,
        mut fold: impl FnMut(A, T) -> A,
    ) -> Result<A, Error> {
        self.engine.executor.purge();
        let communicator = communicator_of(&self.control);
        let (_panic_guard, mut found) =
            (communicator.as_deref().map(Communicator::panic_guard), Vec::new());
        self.engine.executor.visit_events(&mut |lp, event| {
            let (lp, time, words) = (lp as usize, event.key().seconds(), event.key().to_words());
            found.extend(
                event
                    .payload
                    .as_ref()
                    .and_then(|event| Some((words, read(PendingEvent { lp, time, event })?))),
            );
        });
        let key = |found: &([u64; 3], T)| Key::from_words(found.0);
        found.sort_unstable_by_key(key);
        let Some(communicator) = &communicator else {
            return Ok(found.into_iter().map(|found| found.1).fold(sum, fold));
        };
        self.control.ensure_usable()?;
        let (lot, mut left) = (EVENTS_AT_A_TIME.div_ceil(communicator.ranks), &found[..]);
        loop {
            let lots: Vec<Vec<([u64; 3], T)>> =
                all_values(communicator, Purpose::Gather, &left[..lot.min(left.len())])?;
            // A rank whose lot is full may have more, from just after its last.
            let sure = lots.iter().filter_map(|theirs| theirs.get(lot - 1)).map(key).min();
            let is_sure = |found: &([u64; 3], T)| sure.is_none_or(|sure| key(found) <= sure);
            let mut due = Vec::from_iter(lots.into_iter().flatten().filter(is_sure));
            due.sort_by_key(key);
            sum = due.into_iter().map(|found| found.1).fold(sum, &mut fold);
            left = &left[left[..lot.min(left.len())].partition_point(is_sure)..];
            if sure.is_none() {
                return Ok(sum);
            }
        }
    }
}

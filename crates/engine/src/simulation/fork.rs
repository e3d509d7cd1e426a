//! Gives a simulation at rest another future: a new seed, in place or in a copy.

use std::sync::Arc;

use super::control::Position;
use super::engine::Executor;
use super::{Builder, Simulation};
use crate::event::{Earliest, Event, Seeds, Stamp};
use crate::executor::AtRest;
use crate::model::Declarations;
use crate::shared::{Space, Store};
use crate::{Conservative, Error, Model};

/// A view of a simulation at rest, from which any thread can make copies.
pub(super) struct Original<'a, M: Model> {
    pub model: &'a M,
    states: Vec<&'a M::State>,
    events: Vec<(u32, &'a Event<M::Event>)>,
    variables: Option<&'a Store>,
    declarations: Option<Arc<Declarations>>,
    protocol: Option<Conservative>,
    position: Position,
    failed_read: Option<String>,
}

impl<'a, M: Model<Event: Clone> + Clone> Original<'a, M> {
    /// The simulation must have been purged.
    pub fn of(simulation: &'a Simulation<M>) -> Result<Self, Error> {
        let (control, mut events) = (&simulation.control, Vec::new());
        control.ensure_usable()?;
        control.ensure_alone("fork")?;
        simulation.engine.executor.visit_events(&mut |lp, event| events.push((lp, event)));
        Ok(Self {
            model: simulation.model(),
            states: simulation.states().collect(),
            events,
            variables: if let Space::Direct(it) = &control.options.shared {
                Some(it)
            } else {
                None
            },
            declarations: control.options.declarations.clone(),
            protocol: control.options.protocol,
            position: control.position,
            failed_read: control.failed_read.as_ref().map(ToString::to_string),
        })
    }

    /// For copies that are to run under Time Warp, whatever the original does.
    pub fn without_protocol(self) -> Self {
        Self {
            declarations: self.declarations.filter(|_| self.protocol.is_none()),
            protocol: None,
            ..self
        }
    }

    pub fn copy(&self, builder: Builder<M>, seed: u64) -> Result<Simulation<M>, Error> {
        let mut copy =
            builder.assemble(Some(self.events.len() as u64), &mut |model, control, workers| {
                control.position = self.position;
                control.failed_read = self.failed_read.clone().map(Into::into);
                control.options.declarations.clone_from(&self.declarations);
                control.options.protocol = self.protocol;
                if let (Some(store), Some(original)) =
                    (control.options.shared.store(), self.variables)
                {
                    store.copy_values(original);
                }
                let event = |&(lp, event): &(u32, &Event<M::Event>)| {
                    Earliest(Event::new(Stamp::new(event.key(), 0, lp), event.payload.clone()))
                };
                let states = self.states.iter().copied().cloned().collect();
                let at_rest = AtRest { states, events: self.events.iter().map(event).collect() };
                Executor::from_at_rest(model, at_rest, &control.resources, workers)
            })?;
        copy.reseed(seed);
        Ok(copy)
    }
}

impl<M: Model> Simulation<M> {
    /// Changes every draw from now on, [streams](crate::Context::stream) included, and the order of ties that
    /// handlers have yet to send. Pending events stay as they are. To fork a checkpoint, resume it and call this.
    ///
    /// The future then depends on all the seeds given so far, so even the first seed gives a new one.
    ///
    /// A [`Line`](crate::Line) that is in use, as on a component's links, keeps its place among the ties of each time. Its events could
    /// otherwise overtake those that are pending.
    pub fn reseed(&mut self, seed: u64) {
        self.control.position.salt = Seeds::next_salt(self.control.position.salt, seed);
    }

    /// A copy with the same settings, which has been [reseeded](Self::reseed). This one is not changed.
    /// [`Replications::run_forks`](crate::Replications::run_forks) runs many copies at once.
    pub fn fork(&mut self, seed: u64) -> Result<Self, Error>
    where
        M: Model<Event: Clone> + Clone,
    {
        self.engine.executor.purge();
        let mut builder = Builder::new(self.model().clone());
        (builder.settings, builder.extensions, builder.checker) =
            (self.control.settings, self.engine.extensions, self.engine.checker);
        let mut copy = Original::of(self)?.copy(builder, seed)?;
        copy.control.options.trace.clone_from(&self.control.options.trace);
        copy.control.collector.clone_from(&self.control.collector);
        Ok(copy)
    }
}

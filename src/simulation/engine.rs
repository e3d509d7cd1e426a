//! Either executor, behind one face, and the change from one to another.

use super::builder::Settings;
use crate::executor::{Observer, Rest, Snapshot, Tally};
use crate::memory::{Meter, return_freed_memory};
use crate::model::Event;
use crate::sequential::Sequential;
use crate::timewarp::{Cluster, Plan};
use crate::{Error, Model};

/// A number of workers, where 0 stands for the sequential executor.
pub(super) type Workers = usize;

pub(super) enum Engine<M: Model> {
    Sequential(Box<Sequential<M>>),
    Parallel(Box<Cluster<M>>),
}

impl<M: Model> Engine<M> {
    pub fn init(
        model: &M,
        lp_count: usize,
        workers: Workers,
        seed: u64,
        limit: u64,
        meter: Option<&Meter>,
    ) -> Result<Self, Error> {
        if workers > 0 {
            match Cluster::init(model, lp_count, workers, seed, limit, meter) {
                // The sequential executor needs less, so it has the last word.
                Err(Error::OutOfMemory { .. }) => return_freed_memory(),
                built => return Ok(Self::Parallel(Box::new(built?))),
            }
        }
        Ok(Self::Sequential(Box::new(Sequential::init(model, lp_count, seed, limit, meter)?)))
    }

    pub fn from_snapshot(
        model: &M,
        snapshot: Snapshot<M>,
        workers: Workers,
        limit: u64,
    ) -> Result<Self, Error> {
        Ok(match workers {
            0 => Self::Sequential(Box::new(Sequential::from_snapshot(snapshot, limit))),
            _ => Self::Parallel(Box::new(Cluster::from_snapshot(model, snapshot, workers, limit)?)),
        })
    }

    /// Moves the simulation onto another number of workers.
    pub fn change(&mut self, model: &M, workers: Workers, limit: u64) -> Result<(), Error> {
        let empty = Self::from_snapshot(
            model,
            Snapshot { states: Vec::new(), events: Vec::new() },
            0,
            limit,
        )?;
        let snapshot = match std::mem::replace(self, empty) {
            Self::Sequential(sequential) => sequential.into_snapshot(),
            Self::Parallel(cluster) => cluster.into_snapshot(),
        };
        *self = Self::from_snapshot(model, snapshot, workers, limit)?;
        return_freed_memory();
        Ok(())
    }

    pub fn run(
        &mut self,
        model: &M,
        settings: &mut Settings<M>,
        plan: Plan,
        observer: &mut dyn Observer<M::Output>,
    ) -> (Result<Rest, Error>, Tally) {
        match self {
            Self::Sequential(sequential) => {
                let rest = sequential.run(model, plan.end, settings.checker, observer);
                (rest, std::mem::take(&mut sequential.tally))
            }
            Self::Parallel(cluster) => {
                (cluster.run(model, plan, &mut settings.options, observer), cluster.take_tally())
            }
        }
    }

    pub fn workers(&self) -> Workers {
        match self {
            Self::Sequential(_) => 0,
            Self::Parallel(cluster) => cluster.workers(),
        }
    }

    pub fn state(&self, lp: usize) -> &M::State {
        match self {
            Self::Sequential(sequential) => &sequential.states[lp],
            Self::Parallel(cluster) => cluster.state(lp),
        }
    }

    pub fn inject(&mut self, event: Event<M::Event>) {
        match self {
            Self::Sequential(sequential) => sequential.inject(event),
            Self::Parallel(cluster) => cluster.inject(event),
        }
    }

    pub fn has_events(&mut self) -> bool {
        match self {
            Self::Sequential(sequential) => sequential.has_events(),
            Self::Parallel(cluster) => cluster.has_events(),
        }
    }

    pub fn population(&self) -> u64 {
        match self {
            Self::Sequential(sequential) => sequential.population(),
            Self::Parallel(cluster) => cluster.population(),
        }
    }

    /// Leaves only events that will run, so that `population` counts what `events` yields.
    pub fn purge(&mut self) {
        match self {
            Self::Sequential(sequential) => sequential.drop_cancelled(),
            Self::Parallel(cluster) => cluster.purge(),
        }
    }

    /// The pending events, each with its LP. Call `purge` first.
    pub fn events(&self) -> Box<dyn Iterator<Item = (u32, &Event<M::Event>)> + '_> {
        match self {
            Self::Sequential(sequential) => {
                Box::new(sequential.events().map(|event| (event.address, event)))
            }
            Self::Parallel(cluster) => Box::new(cluster.events()),
        }
    }
}

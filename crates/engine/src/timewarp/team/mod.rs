//! All the workers of a simulation: built, run, and brought to rest.

mod at_rest;
mod build;
mod coordinator;
mod options;
mod regroup;
mod remote;
mod restore_point;

pub(crate) use coordinator::min_bytes;
pub(crate) use options::{Extensions, Options};
pub(crate) use regroup::Grouping;
pub(crate) use restore_point::RestorePoint;

use super::mail::{Layout, Post};
use super::partition::Partition;
use super::worker::{Host, TypedHost};
use crate::Error;
use crate::event::Event;
use crate::executor::{Observer, Plan, Rest, Tally};
use crate::model::Model;
use crate::sys::memory::{drain_releasing, return_freed_memory};
use crate::sys::sync::allowed_cpus;
use coordinator::{Coordinator, Settled, Wiring};

/// A Time Warp simulation at rest: no history, and no mail in transit.
pub(crate) struct Team<M: Model> {
    #[allow(clippy::vec_box, reason = "each is allocated by the thread that uses it")]
    pub partitions: Vec<Box<Partition<M>>>,
    /// In a cluster, what is for other ranks, until it is shipped.
    pub exports: Vec<Event<M::Event>>,
    pub coordinator: Coordinator,
}

impl<M: Model> Team<M> {
    pub fn run(
        &mut self,
        model: &M,
        plan: Plan,
        options: &mut Options,
        extensions: &Extensions<M>,
        observer: &mut dyn Observer,
    ) -> Result<Rest, Error> {
        if self.coordinator.has_new_start(self.population()) {
            self.calibrate()?;
        }
        let wiring = self.coordinator.wire(options, allowed_cpus());
        // If a thread fails or a callback panics, they are in no state to be kept.
        let mut partitions = std::mem::take(&mut self.partitions);
        let mut hosts = hosts(model, &mut partitions, &wiring, extensions);
        if let Some(connect) = extensions.connect {
            connect(
                &mut hosts,
                &self.coordinator.resources,
                &options.shared,
                observer.wants_output() || options.trace.is_some(),
            );
        }
        let mut erased: Vec<&mut dyn Host> = Vec::new();
        for host in &mut hosts {
            erased.push(host);
        }
        let settled = self.coordinator.run(erased, wiring, plan, options, observer)?;
        drop(hosts);
        self.partitions = partitions;
        self.exchange_mail();
        Settled::finish(settled, observer)
    }

    /// Delivers whatever the partitions have for one another.
    #[inline(never)]
    pub(super) fn exchange_mail(&mut self) {
        for sender in 0..self.partitions.len() {
            drain_releasing(
                &mut std::mem::take(&mut self.partitions[sender].remote),
                &mut |event| match self
                    .partitions
                    .get_mut(self.coordinator.layout.owner_of(event.address))
                {
                    Some(partition) => partition.store(event),
                    None => self.exports.push(event),
                },
            );
        }
    }

    pub fn workers(&self) -> usize {
        self.coordinator.layout.workers
    }

    /// Whether the model has chosen the worker of any LP.
    pub fn is_placed_by(&self, model: &M) -> bool {
        let Layout { lp_count, workers, .. } = *self.coordinator.layout;
        (0..lp_count).any(|lp| model.place(lp, workers).is_some())
    }

    pub fn holds(&self, lp: usize) -> bool {
        self.coordinator.layout.holds(lp)
    }

    pub fn state(&self, lp: usize) -> &M::State {
        let layout = &self.coordinator.layout;
        let address = layout.address_of(lp);
        &self.partitions[layout.owner_of(address)].lps.get(address).state
    }

    pub fn state_mut(&mut self, lp: usize) -> &mut M::State {
        let layout = &self.coordinator.layout;
        let address = layout.address_of(lp);
        &mut self.partitions[layout.owner_of(address)].lps.get_mut(address).state
    }

    /// Adds an event whose address is an LP number, unless that LP is on another rank.
    pub fn inject(&mut self, mut event: Event<M::Event>) {
        let layout = &self.coordinator.layout;
        let address = layout.address_of(event.address as usize);
        if let Some(partition) = self.partitions.get_mut(layout.owner_of(address)) {
            partition.count_from_outside(&mut event);
            self.coordinator.injected += 1;
            partition.store(Event { address, ..event });
        }
    }

    /// How many events are pending, counting cancelled ones that have not been purged.
    #[inline(never)]
    pub fn population(&self) -> u64 {
        let counted: i64 = self.partitions.iter().map(|partition| partition.population).sum();
        (counted + self.coordinator.net_imports).max(0) as u64
    }

    pub fn has_events(&mut self) -> bool {
        if self.population() <= self.partitions.iter().map(|p| p.cancelled_timers() as u64).sum() {
            self.purge();
        }
        self.population() > 0
    }

    /// Leaves only events that will run.
    pub fn purge(&mut self) {
        for partition in &mut self.partitions {
            partition.purge();
        }
    }

    /// Shows `visit` each pending event, with its LP. Call `purge` first.
    pub fn visit_events<'a>(&'a self, visit: &mut dyn FnMut(u32, &'a Event<M::Event>)) {
        for partition in &self.partitions {
            partition
                .pending
                .calendar
                .visit(&mut |event| visit(self.coordinator.layout.lp_at(event.address), event));
        }
    }

    /// Frees what is held only for reuse. Returns the memory that is left, and the most uncommitted
    /// records that one worker had when the last run ended.
    pub fn shrink(&mut self) -> (u64, usize) {
        let mut bytes = self.coordinator.layout.bytes();
        for partition in &mut self.partitions {
            partition.shrink();
            bytes += partition.bytes();
        }
        return_freed_memory();
        (bytes as u64 + self.coordinator.resources.variable_bytes, self.coordinator.last_history)
    }

    /// Shows `visit` how many events each LP has executed here, rolled-back ones included.
    pub fn visit_executions(&self, visit: &mut dyn FnMut(u32, u64)) {
        for partition in &self.partitions {
            for lp in partition.lps.iter() {
                visit(lp.number, lp.executions.into());
            }
        }
    }

    pub fn take_tally(&mut self) -> Tally {
        self.coordinator.take_tally()
    }
}

/// Gives each partition its mail and its extensions for one run.
pub(super) fn hosts<'a, M: Model>(
    model: &'a M,
    partitions: &'a mut [Box<Partition<M>>],
    wiring: &Wiring,
    extensions: &Extensions<M>,
) -> Vec<TypedHost<'a, M>> {
    let (mut hosts, mut partitions) = (Vec::new(), partitions.iter_mut());
    Post::connect(&wiring.materials.layout, &wiring.worker_parkers, |post| {
        let partition = partitions.next().expect("there is a parker for each partition");
        extensions.install(model, partition, &wiring.materials);
        hosts.push(TypedHost { model, partition, post });
    });
    hosts
}

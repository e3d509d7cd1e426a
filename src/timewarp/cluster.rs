//! All the partitions of a simulation between runs.

use std::sync::Arc;

use super::layout::Layout;
use super::lps::Lp;
use super::partition::Partition;
use super::throttle::Throttle;
use crate::executor::{Snapshot, Tally, sequential_need};
use crate::memory::{drain_releasing, return_freed_memory};
use crate::model::{Event, Model};

/// More history than this on one worker only fills caches.
const MOST_HISTORY_BYTES: u64 = 64 << 20;

/// A Time Warp simulation at rest: no history, and no mail in transit.
pub(crate) struct Cluster<M: Model> {
    pub(super) layout: Arc<Layout>,
    #[allow(clippy::vec_box, reason = "each is allocated by the thread that uses it")]
    pub(super) partitions: Vec<Box<Partition<M>>>,
    pub(super) throttle: Throttle,
    pub(super) memory_limit: u64,
    pub(super) tally: Tally,
    /// The most uncommitted records on one worker when the last run ended.
    pub last_history: usize,
}

impl<M: Model> Cluster<M> {
    /// A typical execution's record, sent message and undo entry.
    pub(super) const BYTES_PER_RECORD: u64 = 2 * size_of::<Event<M::Event>>() as u64 + 112;

    /// Each worker's share of memory for history. Together they get a quarter of what is free, as
    /// spare capacity, and undoing it all, take as much again each.
    pub(super) fn history_bytes(used: u64, memory_limit: u64, workers: usize) -> u64 {
        (memory_limit.saturating_sub(used) / (4 * workers as u64)).min(MOST_HISTORY_BYTES)
    }

    /// About the least memory in which workers can hold this many LPs and events.
    pub fn least_bytes(lps: usize, events: u64) -> u64 {
        let bookkeeping = (size_of::<Lp<M::State>>() - size_of::<M::State>()) as u64;
        sequential_need::<M>(lps, events.saturating_add(events / 8))
            .saturating_add(lps as u64 * bookkeeping)
    }

    pub fn into_snapshot(mut self) -> Snapshot<M> {
        self.purge();
        // The room that history needed pays for the copies below.
        self.partitions.iter_mut().for_each(|partition| partition.history.shrink());
        return_freed_memory();
        let mut events = Vec::with_capacity(self.population() as usize);
        let mut lps = Vec::with_capacity(self.layout.lp_count);
        for partition in self.partitions {
            let Partition { pending, lps: hosted, .. } = *partition;
            pending.into_each(|event| {
                events.push(Event { address: self.layout.lp_at(event.address), ..event })
            });
            drain_releasing(&mut hosted.into_all(), |lp| lps.push((lp.number, lp.state)));
        }
        lps.sort_unstable_by_key(|lp| std::cmp::Reverse(lp.0));
        let mut states = Vec::with_capacity(lps.len());
        drain_releasing(&mut lps, |lp| states.push(lp.1));
        Snapshot { states, events }
    }

    /// Delivers whatever the partitions have for one another.
    pub(super) fn exchange_mail(&mut self) {
        for sender in 0..self.partitions.len() {
            drain_releasing(&mut std::mem::take(&mut self.partitions[sender].remote), |event| {
                self.partitions[self.layout.owner_of(event.address)].store(event)
            });
        }
    }

    pub fn workers(&self) -> usize {
        self.layout.workers
    }

    pub fn state(&self, lp: usize) -> &M::State {
        let address = self.layout.address_of(lp);
        &self.partitions[self.layout.owner_of(address)].lps.get(address).state
    }

    /// Adds an event whose address is an LP number.
    pub fn inject(&mut self, event: Event<M::Event>) {
        let address = self.layout.address_of(event.address as usize);
        let partition = &mut self.partitions[self.layout.owner_of(address)];
        partition.population += 1;
        partition.store(Event { address, ..event });
    }

    /// How many events are pending, counting cancelled ones that have not been purged.
    pub fn population(&self) -> u64 {
        self.partitions.iter().map(|partition| partition.population).sum::<i64>() as u64
    }

    pub fn has_events(&mut self) -> bool {
        if self.population() <= self.partitions.iter().map(|p| p.cancelled_len() as u64).sum() {
            self.purge();
        }
        self.population() > 0
    }

    /// Leaves only events that will run.
    pub fn purge(&mut self) {
        self.partitions.iter_mut().for_each(|partition| partition.purge());
    }

    /// The pending events, each with its LP. Call `purge` first.
    pub fn events(&self) -> impl Iterator<Item = (u32, &Event<M::Event>)> {
        let events = self.partitions.iter().flat_map(|partition| partition.pending.iter());
        events.map(|event| (self.layout.lp_at(event.address), event))
    }

    /// Frees what is held only for reuse.
    pub fn shrink(&mut self) {
        self.partitions.iter_mut().for_each(|partition| partition.shrink());
        return_freed_memory();
    }

    pub fn bytes(&self) -> u64 {
        (self.layout.bytes()
            + self.partitions.iter().map(|partition| partition.bytes()).sum::<usize>())
            as u64
    }

    /// How many events each LP has executed here, rolled-back ones included.
    pub fn executions(&self) -> impl Iterator<Item = (u32, u64)> {
        self.partitions
            .iter()
            .flat_map(|partition| partition.lps.iter())
            .map(|lp| (lp.number, lp.executions.into()))
    }

    pub fn take_tally(&mut self) -> Tally {
        std::mem::take(&mut self.tally)
    }
}

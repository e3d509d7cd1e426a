//! All the partitions of a simulation between runs: building them, and reading them.

use std::sync::Arc;

use super::hints::return_freed_memory;
use super::layout::Layout;
use super::lps::Lp;
use super::partition::Partition;
use super::pending::Pending;
use super::threads::on_pinned_threads;
use super::throttle::Throttle;
use crate::Error;
use crate::executor::{Snapshot, Tally, ensure_fits, sequential_need};
use crate::model::{Event, Model, Origin};
use crate::sync::{Gauge, allowed_cpus};

/// More history than this on one worker only fills caches.
const MOST_HISTORY_BYTES: u64 = 64 << 20;
/// Too few events to be worth starting threads for.
const FEW_EVENTS: u64 = 10_000;

/// A Time Warp simulation at rest: no history, and no mail in transit.
pub(crate) struct Cluster<M: Model> {
    pub(super) layout: Arc<Layout>,
    #[allow(clippy::vec_box, reason = "each is allocated by the thread that uses it")]
    pub(super) partitions: Vec<Box<Partition<M>>>,
    pub(super) throttle: Throttle,
    pub(super) memory_limit: u64,
    pub(super) tally: Tally,
}

impl<M: Model> Cluster<M> {
    /// A cluster with no partitions yet, for about this many events.
    fn empty(
        model: &M,
        lp_count: usize,
        events: u64,
        workers: usize,
        memory_limit: u64,
    ) -> Result<Self, Error> {
        let history_bytes =
            Self::history_bytes(Self::least_bytes(lp_count, events), memory_limit, workers);
        Ok(Self {
            layout: Arc::new(Layout::new(model, lp_count, workers)?),
            partitions: Vec::new(),
            throttle: Throttle::new(lp_count / workers)
                .restarted(history_bytes / Self::BYTES_PER_RECORD),
            memory_limit,
            tally: Tally::default(),
        })
    }

    /// A typical execution's record, sent message and undo entry.
    pub(super) const BYTES_PER_RECORD: u64 = size_of::<Event<M::Event>>() as u64 + 112;

    /// Each worker's share of memory for history. Together they get a quarter of what is free, as
    /// speculative events' children and spare capacity take as much again.
    pub(super) fn history_bytes(used: u64, memory_limit: u64, workers: usize) -> u64 {
        (memory_limit.saturating_sub(used) / (4 * workers as u64)).min(MOST_HISTORY_BYTES)
    }

    /// About the least memory in which workers can hold this many LPs and events.
    pub fn least_bytes(lps: usize, events: u64) -> u64 {
        let bookkeeping = (size_of::<Lp<M::State>>() - size_of::<M::State>()) as u64;
        sequential_need::<M>(lps, events.saturating_add(events / 8))
            .saturating_add(lps as u64 * bookkeeping)
    }

    fn new_partition(
        layout: &Layout,
        worker: usize,
        throttle: Throttle,
        events: u64,
        memory_limit: u64,
    ) -> Box<Partition<M>> {
        let target = throttle.bucket_target(layout.lp_count / layout.workers);
        let is_frugal = Self::least_bytes(layout.lp_count, events) > memory_limit / 2;
        Box::new(Partition::new(layout, worker, Pending::new(target, is_frugal), memory_limit))
    }

    /// Runs every LP's `init` on the thread that will host it, so that its memory is local there.
    pub fn init(
        model: &M,
        lp_count: usize,
        workers: usize,
        seed: u64,
        memory_limit: u64,
    ) -> Result<Self, Error> {
        let mut cluster =
            Self::empty(model, lp_count, model.initial_events(), workers, memory_limit)?;
        let (layout, throttle) = (&*cluster.layout, cluster.throttle);
        let (events, first_faulty) = (Gauge::new(0), Gauge::new(u64::MAX));
        let build = |worker| {
            let mut partition =
                Self::new_partition(layout, worker, throttle, model.initial_events(), memory_limit);
            let mut first_fault = None;
            for group in
                (0..layout.group_count()).filter(|&group| layout.owner_of_group(group) == worker)
            {
                let mut lps = Vec::with_capacity(layout.addresses_in(group).len());
                // The sequential executor would stop at the lowest faulty LP, so skip any above one.
                for address in layout.addresses_in(group) {
                    let lp = layout.lp_at(address);
                    if u64::from(lp) > first_faulty.get() {
                        break;
                    }
                    match partition.init_lp(model, Origin::of_init(seed, lp, address)) {
                        Ok(lp) => lps.push(lp),
                        Err(fault) => {
                            first_faulty.set(u64::from(lp));
                            first_fault.get_or_insert(fault);
                            break;
                        }
                    }
                    if partition.effects.sends.len() > 256 || lps.len() == lps.capacity() {
                        let total = events.add(partition.effects.sends.len() as u64);
                        ensure_fits::<M>(lp_count, total, memory_limit)?;
                        partition.store_first_sends(|address| layout.owner_of(address) == worker);
                    }
                }
                partition.lps.adopt(group, lps);
            }
            first_fault.map_or(Ok(partition), |fault| Err(fault.into()))
        };
        let shares = share_out((0..workers).collect());
        let build_share = |share: Vec<usize>| share.into_iter().map(build).collect::<Vec<_>>();
        let mut built: Vec<_> =
            on_pinned_threads(shares, build_share, || (), || ())?.into_iter().flatten().collect();
        built.sort_by_key(|result| match result {
            Err(Error::Model(fault)) => fault.lp,
            _ => usize::MAX,
        });
        cluster.partitions = built.into_iter().collect::<Result<_, _>>()?;
        cluster.exchange_mail();
        cluster.calibrate()
    }

    pub fn from_snapshot(
        model: &M,
        snapshot: Snapshot<M>,
        workers: usize,
        memory_limit: u64,
    ) -> Result<Self, Error> {
        let mut cluster = Self::empty(
            model,
            snapshot.states.len(),
            snapshot.events.len() as u64,
            workers,
            memory_limit,
        )?;
        let layout = &*cluster.layout;
        cluster.partitions = (0..workers)
            .map(|worker| {
                Self::new_partition(
                    layout,
                    worker,
                    cluster.throttle,
                    snapshot.events.len() as u64,
                    memory_limit,
                )
            })
            .collect();
        let mut groups: Vec<_> = (0..layout.group_count())
            .map(|g| Vec::with_capacity(layout.addresses_in(g).len()))
            .collect();
        for (lp, state) in snapshot.states.into_iter().enumerate() {
            groups[(layout.address_of(lp) >> layout.shift) as usize]
                .push(Lp::new(lp as u32, state));
        }
        for (group, lps) in groups.into_iter().enumerate() {
            cluster.partitions[layout.owner_of_group(group)].lps.adopt(group, lps);
        }
        let mut events = snapshot.events;
        while let Some(event) = events.pop() {
            cluster.inject(event);
            // Give memory back along the way, so as never to hold the events twice.
            if events.len().is_multiple_of(65_536) {
                events.shrink_to_fit();
            }
        }
        cluster.calibrate()
    }

    /// Fits each partition's buckets to its events. That deals them into new chunks, so it is done
    /// on the threads that will use those.
    fn calibrate(mut self) -> Result<Self, Error> {
        if self.population() < FEW_EVENTS {
            self.partitions.iter_mut().for_each(|partition| partition.pending.calibrate());
            return Ok(self);
        }
        let calibrate = |share: Vec<&mut Box<Partition<M>>>| {
            share.into_iter().for_each(|p| p.pending.calibrate())
        };
        on_pinned_threads(
            share_out(self.partitions.iter_mut().collect()),
            calibrate,
            || (),
            || (),
        )?;
        Ok(self)
    }

    pub fn into_snapshot(mut self) -> Snapshot<M> {
        self.purge();
        let mut events = Vec::with_capacity(self.population() as usize);
        let mut lps = Vec::with_capacity(self.layout.lp_count);
        for mut partition in self.partitions {
            let renumber = |event: Event<M::Event>| Event {
                address: self.layout.lp_at(event.address),
                ..event
            };
            partition.pending.extract(|_| true, |event| events.push(renumber(event)));
            lps.extend(partition.lps.into_all().into_iter().map(|lp| (lp.number, lp.state)));
            return_freed_memory();
        }
        lps.sort_unstable_by_key(|lp| lp.0);
        Snapshot { states: lps.into_iter().map(|lp| lp.1).collect(), events }
    }

    /// Delivers whatever the partitions have for one another.
    pub(super) fn exchange_mail(&mut self) {
        for sender in 0..self.partitions.len() {
            for event in std::mem::take(&mut self.partitions[sender].remote) {
                self.partitions[self.layout.owner_of(event.address)].store(event);
            }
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
    #[cfg(feature = "checkpoint")]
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
            .map(|lp| (lp.number, lp.serial.into()))
    }

    pub fn take_tally(&mut self) -> Tally {
        std::mem::take(&mut self.tally)
    }
}

/// Splits per-worker items, in order, among as many threads as can run at once.
pub(super) fn share_out<T>(items: Vec<T>) -> Vec<Vec<T>> {
    share_among(items.len().min(allowed_cpus()), items)
}

pub(super) fn share_among<T>(threads: usize, items: Vec<T>) -> Vec<Vec<T>> {
    let (count, mut shares) = (items.len(), Vec::from_iter((0..threads).map(|_| Vec::new())));
    for (index, item) in items.into_iter().enumerate() {
        shares[index * threads / count].push(item);
    }
    shares
}

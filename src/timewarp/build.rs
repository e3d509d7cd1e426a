//! Builds a cluster, from a model's `init` or from a snapshot.

use std::sync::Arc;

use super::cluster::Cluster;
use super::layout::Layout;
use super::lps::Lp;
use super::partition::Partition;
use super::pending::Pending;
use super::throttle::Throttle;
use crate::Error;
use crate::executor::{Snapshot, Tally, ensure_fits};
use crate::memory::{Meter, Releaser, drain_releasing};
use crate::metronome::Metronome;
use crate::model::{Model, Origin};
use crate::sync::Gauge;
use crate::threads::{on_pinned_threads, share_out};

/// Too few events to be worth starting threads for.
const FEW_EVENTS: u64 = 10_000;
/// The most sends that wait, uncounted, while `init` goes on to the next LP.
const MOST_UNSTORED: usize = 256;

/// What the threads share while they run `init`.
struct Initialization<'a, M> {
    model: &'a M,
    layout: &'a Layout,
    seed: u64,
    memory_limit: u64,
    meter: Option<&'a Meter>,
    events: Gauge,
    /// An LP whose `init` has failed. The lowest such is the one to report, so any above it can wait.
    faulty: Gauge,
}

impl<M: Model> Initialization<'_, M> {
    fn fill(&self, partition: &mut Partition<M>, worker: usize) -> Result<(), Error> {
        let (layout, mut metronome) = (self.layout, Metronome::new());
        for group in layout.groups_of(worker) {
            let addresses = layout.addresses_in(group);
            let mut lps = Vec::with_capacity(addresses.len());
            for address in addresses.clone() {
                let lp = layout.lp_at(address);
                if u64::from(lp) > self.faulty.get() {
                    return Ok(());
                }
                let made = partition.init_lp(self.model, Origin::of_init(self.seed, lp, address));
                lps.push(made.inspect_err(|_| self.faulty.set(lp.into()))?);
                if metronome.is_due() {
                    self.ensure_room()?;
                }
                if partition.effects.sends.len() > MOST_UNSTORED || address + 1 == addresses.end {
                    let events = self.events.add(partition.effects.sends.len() as u64);
                    ensure_fits::<M>(layout.lp_count, events, self.memory_limit)?;
                    partition.store_first_sends(|address| layout.owner_of(address) == worker);
                }
            }
            partition.lps.adopt(group, lps);
        }
        self.ensure_room()
    }

    fn ensure_room(&self) -> Result<(), Error> {
        let (needed, limit) = (self.meter.map_or(0, Meter::used), self.memory_limit);
        if needed > limit { Err(Error::OutOfMemory { needed, limit }) } else { Ok(()) }
    }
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
            last_history: 0,
        })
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
        meter: Option<&Meter>,
    ) -> Result<Self, Error> {
        let events = model.initial_events();
        let mut cluster = Self::empty(model, lp_count, events, workers, memory_limit)?;
        let (layout, throttle) = (&*cluster.layout, cluster.throttle);
        let shared = Initialization {
            model,
            layout,
            seed,
            memory_limit,
            meter,
            events: Gauge::new(0),
            faulty: Gauge::new(u64::MAX),
        };
        let build = |worker| {
            let mut partition = Self::new_partition(layout, worker, throttle, events, memory_limit);
            shared.fill(&mut partition, worker).map(|()| partition)
        };
        let build_share = |share: Vec<usize>| share.into_iter().map(build).collect::<Vec<_>>();
        let shares =
            on_pinned_threads(share_out((0..workers).collect()), build_share, || (), || ())?;
        let mut built: Vec<_> = shares.into_iter().flatten().collect();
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
        let Snapshot { mut states, mut events } = snapshot;
        let mut lp = states.len();
        drain_releasing(&mut states, |state| {
            lp -= 1;
            groups[(layout.address_of(lp) >> layout.shift) as usize]
                .push(Lp::new(lp as u32, state));
        });
        let mut releaser = Releaser::new(layout.lp_count * size_of::<Lp<M::State>>());
        for (group, mut lps) in groups.into_iter().enumerate() {
            let bytes = size_of_val(&*lps);
            lps.reverse();
            cluster.partitions[layout.owner_of_group(group)].lps.adopt(group, lps);
            releaser.note_freed(bytes);
        }
        drain_releasing(&mut events, |event| cluster.inject(event));
        cluster.calibrate()
    }

    /// Fits each partition's buckets to its events. That deals them into new chunks, so it is done
    /// on the threads that will use those.
    fn calibrate(mut self) -> Result<Self, Error> {
        let is_tight =
            Self::least_bytes(self.layout.lp_count, self.population()) > self.memory_limit / 2;
        self.partitions.iter_mut().for_each(|partition| partition.pending.is_frugal |= is_tight);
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
}

//! Builds a team from a model's `init`.

use super::Team;
use super::coordinator::Coordinator;
use crate::event::Origin;
use crate::executor::Resources;
use crate::model::Model;
use crate::sys::metronome::Metronome;
use crate::sys::sync::Gauge;
use crate::sys::threads::{Job, run_jobs};
use crate::timewarp::mail::Layout;
use crate::timewarp::partition::Partition;
use crate::{Error, Fault};

/// Too few events to be worth starting threads for.
const FEW_EVENTS: u64 = 10_000;
/// The most sends that wait, uncounted, while `init` goes on to the next LP.
const MAX_UNSTORED: usize = 256;

/// A partition that is being filled with its LPs.
trait Filling {
    /// Runs one LP's `init`. Returns how many sends are waiting to be stored.
    fn init_lp(&mut self, origin: Origin) -> Result<usize, Fault>;
    fn store_sends(&mut self, layout: &Layout, worker: usize);
    /// Says that the last `len` LPs make up this group.
    fn adopt(&mut self, group: usize, len: usize);
}

impl<M: Model> Filling for (&M, &mut Partition<M>) {
    fn init_lp(&mut self, origin: Origin) -> Result<usize, Fault> {
        self.1.init_lp(self.0, origin).map(|()| self.1.effects.sends.len())
    }

    fn store_sends(&mut self, layout: &Layout, worker: usize) {
        self.1.store_first_sends(|address| layout.owner_of(address) == worker);
    }

    fn adopt(&mut self, group: usize, len: usize) {
        self.1.lps.adopt(group, len);
    }
}

/// What the threads share while they run `init`.
struct Initialization<'a> {
    coordinator: &'a Coordinator,
    seed: u64,
    events: Gauge,
    /// An LP whose `init` has failed. The lowest such is the one to report, so any above it can wait.
    faulty: Gauge,
}

impl Initialization<'_> {
    fn fill(&self, partition: &mut dyn Filling, worker: usize) -> Result<(), Error> {
        let (Coordinator { layout, resources, .. }, mut metronome) =
            (self.coordinator, Metronome::new());
        for group in layout.groups_of(worker) {
            let addresses = layout.addresses_in(group);
            for address in addresses.clone() {
                let lp = layout.lp_at(address);
                if u64::from(lp) > self.faulty.get() {
                    return Ok(());
                }
                let made = partition.init_lp(Origin::of_init(self.seed, lp, address));
                let unstored = made.inspect_err(|_| self.faulty.set(lp.into()))?;
                if metronome.is_due() {
                    resources.ensure_within(resources.measured_bytes())?;
                }
                if unstored > MAX_UNSTORED || address + 1 == addresses.end {
                    resources.ensure_fits(self.events.add(unstored as u64))?;
                    partition.store_sends(layout, worker);
                }
            }
            partition.adopt(group, addresses.len());
        }
        resources.ensure_within(resources.measured_bytes())
    }

    /// Runs the jobs that fill the partitions, and reports the fault of the lowest LP.
    fn run(&self, jobs: Vec<Job>) -> Result<(), Error> {
        let errors = run_jobs(jobs, true)?.into_iter();
        let first = errors.min_by_key(|error| match error {
            Error::Model(fault) => fault.lp,
            _ => usize::MAX,
        });
        first.map_or(Ok(()), Err)
    }
}

impl<M: Model> Team<M> {
    pub(super) fn new_partition(
        coordinator: &Coordinator,
        worker: usize,
        events: u64,
    ) -> Box<Partition<M>> {
        let (target, is_frugal) = (coordinator.bucket_target(), coordinator.must_be_frugal(events));
        Partition::new(
            &coordinator.layout,
            worker,
            target,
            is_frugal,
            coordinator.resources.memory_limit,
        )
    }

    /// Runs every LP's `init` on the thread that will host it, so that its memory is local there.
    pub fn init(
        model: &M,
        resources: &Resources,
        workers: usize,
        seed: u64,
    ) -> Result<Box<Self>, Error> {
        let events = resources.share_of(model.initial_events());
        let coordinator =
            Coordinator::new(resources, workers, events, &|lp, all| model.place(lp, all))?;
        let mut made = Vec::new();
        while made.len() < workers {
            made.push(None);
        }
        let (sent, faulty) = (Gauge::new(0), Gauge::new(u64::MAX));
        let shared = &Initialization { coordinator: &coordinator, seed, events: sent, faulty };
        let mut jobs: Vec<Job> = Vec::new();
        for slot in &mut made {
            let worker = jobs.len();
            jobs.push(Box::new(move || {
                let partition =
                    slot.insert(Self::new_partition(shared.coordinator, worker, events));
                shared.fill(&mut (model, &mut **partition), worker)
            }));
        }
        shared.run(jobs)?;

        let mut team = Box::new(Self { partitions: Vec::new(), exports: Vec::new(), coordinator });
        while let Some(Some(partition)) = made.pop() {
            team.partitions.push(partition);
        }
        team.partitions.reverse();
        team.exchange_mail();
        team.calibrate().map(|()| team)
    }

    /// Fits each partition's buckets to its events. That deals them into new chunks, so it is done
    /// on the threads that will use those.
    #[inline(never)]
    pub fn calibrate(&mut self) -> Result<(), Error> {
        let (events, mut jobs) = (self.population(), Vec::<Job>::new());
        self.coordinator.injected = 0;
        for partition in &mut self.partitions {
            partition.pending.calendar.is_frugal |= self.coordinator.must_be_frugal(events);
            jobs.push(Box::new(|| {
                partition.pending.calendar.calibrate();
                Ok(())
            }));
        }
        run_jobs(jobs, events >= FEW_EVENTS).map(drop)
    }
}

//! The part of a team that does not depend on the model: it turns hosts into workers, has them driven,
//! and brings them to rest.

use std::sync::Arc;

use super::options::{Materials, Options};
use crate::executor::{Observer, Plan, Resources, Rest, Sizes, Tally};
use crate::memory::{Meter, return_freed_memory};
use crate::model::{Key, Replica, Space};
use crate::opaque::Opaque;
use crate::sync::Bell;
use crate::threads::thread_of;
use crate::timewarp::conservative::Gate;
use crate::timewarp::drivers::threads;
use crate::timewarp::gvt::{Bounds, Ending, Member, Signals, Verdict};
use crate::timewarp::mail::{Layout, Merger};
use crate::timewarp::partition::{HaltReason, Lp};
use crate::timewarp::probe::{Board, Probe, Profiled, Traces};
use crate::timewarp::steering::{Balancer, Pacer, Snapshots, Throttle};
use crate::timewarp::worker::{Allowance, HistoryLimit, Host, Worker};
use crate::{Error, Fault};

/// The shortest time between two reviews of a worker's load, in nanoseconds.
const BALANCE_PERIOD: u64 = 1_000_000;
/// Uncommitted records on each worker: enough to ride out a GVT round, and few enough to stay cached.
const MOST_RECORDS: usize = 32_768;
/// More history than this on one worker only fills caches.
const MOST_HISTORY_BYTES: u64 = 64 << 20;
/// After a run of this many events, the time to give memory back to the system does not show.
const WORTH_RETURNING: u64 = 1 << 18;

/// About the least memory in which workers can hold the LPs and this many events.
pub(crate) fn least_bytes(resources: &Resources, events: u64) -> u64 {
    let Sizes { state, state_alignment, .. } = resources.sizes;
    let alignment = state_alignment.max(align_of::<Lp<()>>() as u64);
    let with_header = (size_of::<Lp<()>>() as u64 + state).next_multiple_of(alignment);
    let headers = resources.lp_count as u64 * (with_header - state);
    resources.sequential_need(events.saturating_add(events / 8)).saturating_add(headers)
}

/// Each worker's replica of the shared variables, if there are any. An array is spread over the LPs in
/// order, so that in one with an element for each LP, every element's home is its LP's worker.
fn lend_variables(options: &mut Options, layout: &Layout) -> Vec<Replica> {
    let Some(store) = options.shared.store() else { return Vec::new() };
    let home_of = |part: f64| match layout.lp_count.checked_sub(1) {
        Some(last) => {
            layout.owner_of(layout.address_of(last.min((part * layout.lp_count as f64) as usize)))
        }
        None => 0,
    };
    let mut replicas = store.lend(layout.workers, &home_of);
    for replica in replicas.iter_mut().filter(|_| options.recorder.is_some()) {
        replica.blame = Some(Default::default());
    }
    replicas
}

/// What a run's hosts must be given before it starts.
pub(crate) struct Wiring {
    /// One for each thread.
    bells: Vec<Arc<Bell>>,
    /// Each worker's: that of its thread.
    pub worker_bells: Vec<Arc<Bell>>,
    pub(super) materials: Materials,
}

/// A run that has come to rest, but for the last of its output.
pub(super) struct Settled {
    /// Whether the driver and the observer did their part.
    ran: Result<(), Error>,
    rest: Result<Rest, Error>,
    merger: Merger,
    meter: Option<Arc<Meter>>,
}

impl Settled {
    pub fn finish(this: Opaque<Self>, observer: &mut dyn Observer) -> Result<Rest, Error> {
        let Self { ran, rest, mut merger, meter } = this.into_inner();
        ran?;
        // Coming to rest was the simulation's work, but what the sink allocates is the caller's affair.
        meter.iter().for_each(|meter| _ = meter.charge_thread());
        merger.release(Key::NEVER, observer)?;
        Meter::let_off_thread();
        rest
    }
}

pub(crate) struct Coordinator {
    pub(super) layout: Arc<Layout>,
    pub(super) resources: Resources,
    throttle: Throttle,
    pub(super) tally: Tally,
    /// The most uncommitted records on one worker when the last run ended.
    pub(super) last_history: usize,
}

impl Coordinator {
    /// For about this many events. `place` is the model's own choice of a worker for an LP.
    pub(super) fn new(
        resources: &Resources,
        workers: usize,
        events: u64,
        place: &dyn Fn(usize) -> Option<usize>,
    ) -> Result<Self, Error> {
        let mut this = Self {
            layout: Arc::new(Layout::new(resources.lp_count, workers, place)?),
            resources: resources.clone(),
            throttle: Throttle::new(resources.lp_count, workers),
            tally: Tally::default(),
            last_history: 0,
        };
        if resources.variable_bytes > 0 {
            this.throttle = this.throttle.starting_short();
        }
        this.throttle =
            this.throttle.restarted(this.history_room(least_bytes(resources, events)).1);
        Ok(this)
    }

    /// Each worker's share of memory for history, in bytes and in typical records. Together they get a
    /// quarter of what is free, as spare capacity, and undoing it all, take as much again each.
    fn history_room(&self, used: u64) -> (u64, u64) {
        let free = self.resources.memory_limit.saturating_sub(used);
        let bytes = (free / (4 * self.layout.workers as u64)).min(MOST_HISTORY_BYTES);
        // A record, a sent message and an undo entry.
        (bytes, bytes / (2 * self.resources.sizes.event + 112))
    }

    /// How many events a bucket should hold at first.
    pub(super) fn bucket_target(&self) -> usize {
        self.throttle.bucket_target(self.layout.lp_count / self.layout.workers)
    }

    /// Whether, with this many events, memory matters more than speed.
    pub(super) fn must_be_frugal(&self, events: u64) -> bool {
        least_bytes(&self.resources, events) > self.resources.memory_limit / 2
    }

    /// Deals the workers in order over at most this many threads.
    pub fn wire(&self, options: &mut Options, cpus: usize) -> Opaque<Wiring> {
        let count = self.layout.workers;
        let threads = if options.interleaving.is_some() { count } else { count.min(cpus) };
        let bells: Vec<Arc<Bell>> = (0..threads).map(|_| Arc::default()).collect();
        let bell_of = |worker| Arc::clone(&bells[thread_of(worker, count, threads)]);
        let is_profiled = options.recorder.as_mut().is_some_and(|recorder| recorder.covers(count));
        let materials = Materials {
            layout: Arc::clone(&self.layout),
            declarations: options.declarations.clone(),
            traces: is_profiled.then(|| Traces::new(count, options.interleaving.is_none())),
        };
        Opaque::new(Wiring { worker_bells: (0..count).map(bell_of).collect(), bells, materials })
    }

    /// Leaves the hosts at rest, though with mail for one another, unless a thread has failed.
    pub(super) fn run(
        &mut self,
        hosts: Vec<&mut dyn Host>,
        wiring: Opaque<Wiring>,
        plan: Plan,
        options: &mut Options,
        observer: &mut dyn Observer,
    ) -> Result<Opaque<Settled>, Error> {
        let wiring = wiring.into_inner();
        let mut workers = self.start(hosts, &wiring, plan, options, observer.wants_output());
        let recorder = options.recorder.as_mut().filter(|_| wiring.materials.traces.is_some());
        let profile = recorder.map(|recorder| {
            let board = Board::new(workers.len());
            for (index, worker) in workers.iter_mut().enumerate() {
                worker.probe = Some(Probe::new(Arc::clone(&board), index));
            }
            recorder.begin_run();
            (recorder, board)
        });
        let (mut observer, mut merger) = (Profiled { observer, profile }, Merger::new());
        let meter = self.resources.meter.as_deref();
        let ran = match options.interleaving {
            Some(interleaving) => interleaving.run(&mut workers, &mut merger, &mut observer),
            None => threads::run(&mut workers, &wiring.bells, meter, &mut merger, &mut observer)?,
        };

        workers.iter().for_each(Worker::answer_probe);
        observer.take_readings();
        if let Some((recorder, _)) = &mut observer.profile {
            for worker in &mut workers {
                recorder.add_findings(worker.findings(options.shared.store().as_deref()));
            }
        }
        let rest = self.settle(workers, plan, &mut options.shared, &mut merger);
        if let (Some((recorder, _)), Some(traces)) =
            (&mut observer.profile, wiring.materials.traces)
        {
            traces.findings().for_each(|findings| recorder.add_findings(findings));
        }
        Ok(Opaque::new(Settled { ran, rest, merger, meter: self.resources.meter.clone() }))
    }

    /// Turns the hosts into workers.
    pub fn start<'a>(
        &self,
        hosts: Vec<&'a mut dyn Host>,
        wiring: &Wiring,
        plan: Plan,
        options: &mut Options,
        keeps_output: bool,
    ) -> Vec<Worker<'a>> {
        let (layout, count, limit) = (&*self.layout, hosts.len(), self.resources.memory_limit);
        let shared_bytes = layout.bytes() as u64 + self.resources.variable_bytes;
        let used = shared_bytes + hosts.iter().map(|host| host.survey().bytes as u64).sum::<u64>();
        let (bytes, records) = self.history_room(used);
        let history = HistoryLimit {
            records: MOST_RECORDS,
            records_with_ties: plan.most_records,
            bytes: bytes as usize,
        };
        let mut allowance =
            Allowance { history, sends: usize::MAX, snapshots: Snapshots::Measured };
        let mut throttle = self.throttle.restarted(records.min(plan.most_records as u64));
        let mut period = BALANCE_PERIOD;
        if let Some(interleaving) = options.interleaving {
            interleaving.distort(&mut throttle, &mut allowance, &mut period);
        }

        let first = Verdict::first(plan.from, throttle);
        let bounds = Bounds { end: plan.end, memory: limit, shared_bytes };
        let members =
            Member::all(count, first, bounds, &Arc::new(Signals::new(plan.from, &wiring.bells)));
        // Groups on the move are held twice for a moment.
        let has_room_to_move = used < limit / 2;
        // Workers that share a thread never wait for one another, so waiting says nothing of load.
        let is_balanced = count > 1
            && wiring.bells.len() == count
            && options.declarations.is_none()
            && has_room_to_move;
        let mut balancers = Balancer::team(if is_balanced { count } else { 0 }, period).into_iter();
        let computed = |address, from| hosts[layout.owner_of(address)].computed_send(address, from);
        let gates = options
            .declarations
            .as_ref()
            .map(|declared| Gate::for_all(declared, layout, &computed));
        let mut gates = gates.unwrap_or_default().into_iter();

        let mut replicas = lend_variables(options, layout).into_iter();

        let worker = |(host, member): (&'a mut dyn Host, (Member, Pacer))| {
            host.saving().restart(allowance.snapshots);
            host.restart(&plan, keeps_output);
            *host.shared() = replicas.next().map_or(Space::Empty, Space::of_replica);
            let mut worker =
                Worker::new(host, member, first, self.resources.clone(), count, allowance);
            (worker.balancer, worker.gate) = (balancers.next(), gates.next());
            worker
        };
        hosts
            .into_iter()
            .zip(members.into_iter().zip(Pacer::team(count, plan.from.time)))
            .map(worker)
            .collect()
    }

    /// Brings the workers' hosts to rest, with exactly the committed events done.
    pub fn settle(
        &mut self,
        mut workers: Vec<Worker>,
        plan: Plan,
        shared: &mut Space,
        merger: &mut Merger,
    ) -> Result<Rest, Error> {
        let verdicts = workers.iter().map(|worker| worker.verdict);
        let verdict = verdicts.max_by_key(|verdict| verdict.rounds).expect("there is a worker");
        let gvt = verdict.gvt;
        let halt = workers
            .iter()
            .filter_map(|worker| worker.host.first_halt())
            .find(|halt| halt.key == gvt);
        let (cut, rest) = match (verdict.ending, halt.map(|halt| (halt.lp, &halt.reason))) {
            (Some(Ending::Time), _) => (Key::first_at(plan.end), Ok(Rest::End)),
            (Some(Ending::Halt), Some((lp, HaltReason::Fault(kind)))) => {
                (gvt, Err(Fault::at(lp, gvt, kind.clone()).into()))
            }
            (Some(Ending::Halt), Some((_, HaltReason::TooLarge))) => {
                (gvt, Ok(Rest::OverMemory(gvt)))
            }
            (Some(Ending::Halt), _) => (gvt.successor(), Ok(Rest::Stopped(gvt))),
            (Some(Ending::OverMemory), _) => (gvt, Ok(Rest::OverMemory(gvt))),
            (Some(Ending::Pause) | None, _) => (gvt, Ok(Rest::Paused(gvt))),
        };

        self.last_history =
            workers.iter().map(|worker| worker.host.survey().uncommitted).fold(0, usize::max);
        for worker in &mut workers {
            worker.send_all_mail();
            worker.host.post().release_all();
        }
        let mut replicas = Vec::new();
        for mut worker in workers {
            worker.read_mail();
            let (records, tally) = worker.host.settle(cut);
            if let Space::Versioned(replica) = std::mem::take(worker.host.shared()) {
                replicas.push(*replica.into_inner());
            }
            merger.hold(records);
            self.tally.add(&tally);
            self.tally.add(&worker.tally);
            self.tally.counts.batches += worker.member.ledger.batches;
        }
        if let Some(store) = shared.store() {
            store.reclaim(replicas);
            // The next run's threads may draw on other heaps than those that the replicas were in.
            if verdict.pulse.executed >= WORTH_RETURNING {
                return_freed_memory();
            }
        }
        self.tally.counts.gvt_rounds += verdict.rounds;
        self.throttle = verdict.throttle;
        rest
    }
}

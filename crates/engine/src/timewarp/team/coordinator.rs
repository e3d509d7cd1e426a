//! The part of a team that does not depend on the model: it turns hosts into workers, has them driven,
//! and brings them to rest.

use std::sync::Arc;

use super::options::{Materials, Options};
use super::remote;
use crate::event::Key;
use crate::executor::{Observer, Plan, Resources, Rest, Sizes, Tally};
use crate::model::Declarations;
use crate::opaque::Opaque;
use crate::peers::RankMap;
use crate::shared::{Replica, Space};
use crate::sys::memory::{Meter, return_freed_memory};
use crate::sys::sync::Parker;
use crate::sys::threads::thread_of;
use crate::timewarp::conservative::Gate;
use crate::timewarp::drivers::threads;
use crate::timewarp::gvt::{Bounds, Conclusion, Ending, Member, Signals};
use crate::timewarp::mail::{Exchange, Layout, Merger, connect_source};
use crate::timewarp::partition::{HaltReason, Lp};
use crate::timewarp::probe::{Board, Probe, Profiled, Samples};
use crate::timewarp::steering::{Balancer, Brake, Pacer, Snapshots, Throttle};
use crate::timewarp::worker::{Allowance, HistoryLimit, Host, Worker};
use crate::tuning::{Controller, TUNING};
use crate::{Error, Fault, FaultKind};

/// Uncommitted records on each worker: enough to ride out a GVT round, and few enough to stay cached.
const MAX_RECORDS: usize = 131_072;
/// More history than this on one worker only fills caches.
const MAX_HISTORY_BYTES: u64 = 64 << 20;
/// However short memory is, a batch of ordinary events must be able to write.
const MIN_UNDO_BYTES: usize = 256 << 10;
/// So few injected events are soon over, however the buckets suit them.
const MIN_NEW_START: u64 = 16;
/// After a run of this many events, the time to give memory back to the system does not show.
const WORTH_RETURNING: u64 = 1 << 18;

/// About the least memory in which workers can hold the LPs and this many events.
pub(crate) fn min_bytes(resources: &Resources, events: u64) -> u64 {
    let Sizes { state, state_alignment, .. } = resources.sizes;
    let alignment = state_alignment.max(align_of::<Lp<()>>() as u64);
    let with_header = (size_of::<Lp<()>>() as u64 + state).next_multiple_of(alignment);
    let headers = resources.own_lps() * (with_header - state);
    resources.sequential_need(events.saturating_add(events / 8)).saturating_add(headers)
}

/// Each worker's replica of the shared variables, if there are any. An array is spread over the LPs in
/// order, so that in one with an element for each LP, every element's home is its LP's worker.
fn lend_variables(options: &mut Options, layout: &Layout, first_worker: usize) -> Vec<Replica> {
    let Some(store) = options.shared.store() else { return Vec::new() };
    let home_of = |part: f64| match layout.lp_count.checked_sub(1) {
        Some(last) => layout.known_owner(last.min((part * layout.lp_count as f64) as usize)),
        None => 0,
    };
    let mut replicas =
        store.lend(first_worker..first_worker + layout.workers, layout.all_workers, &home_of);
    for replica in replicas.iter_mut().filter(|_| options.recorder.is_some()) {
        replica.blame = Some(Default::default());
    }
    replicas
}

/// What a run's hosts must be given before it starts.
pub(crate) struct Wiring {
    /// One for each thread.
    parkers: Vec<Arc<Parker>>,
    /// Each worker's: that of its thread.
    pub worker_parkers: Vec<Arc<Parker>>,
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
        if let Err(Error::Rank { .. }) = rest {
            // Some output may be missing from what is held.
            return rest;
        }
        // Coming to rest was the simulation's work, but what the sink allocates is the caller's affair.
        meter.iter().for_each(|meter| _ = meter.charge_thread());
        merger.release(Key::NEVER, observer)?;
        Meter::let_off_thread();
        rest
    }
}

pub(crate) struct Coordinator {
    pub layout: Arc<Layout>,
    pub(super) resources: Resources,
    pub(super) throttle: Throttle,
    pub(super) tally: Tally,
    /// See [`Brake::debt_after`].
    debt: u64,
    /// The most uncommitted records on one worker when the last run ended.
    pub(super) last_history: usize,
    /// What has come from other ranks, less what has gone, that no partition's population has counted.
    pub net_imports: i64,
    /// The events that have been injected since the last run, and how many that one executed.
    pub(super) injected: u64,
    last_executed: u64,
}

impl Coordinator {
    /// For about this many events. `place` is the model's own choice of a worker for an LP.
    pub(super) fn new(
        resources: &Resources,
        workers: usize,
        events: u64,
        place: &dyn Fn(usize, usize) -> Option<usize>,
    ) -> Result<Self, Error> {
        let layout = Arc::new(Layout::of(resources, workers, place)?);
        let mut this = Self {
            resources: resources.clone(),
            throttle: Throttle::new(resources.lp_count, layout.all_workers),
            layout,
            tally: Tally::default(),
            debt: 0,
            last_history: 0,
            net_imports: 0,
            injected: 0,
            last_executed: 0,
        };
        if this.has_remote_workers() {
            this.throttle = this.throttle.in_cluster();
        }
        if resources.variable_bytes > 0 {
            this.throttle = this.throttle.starting_short();
        }
        this.throttle = this.throttle.restarted(this.history_room(min_bytes(resources, events)).1);
        Ok(this)
    }

    /// Whether injected events say more of the coming run than the last one does.
    pub(super) fn has_new_start(&self, population: u64) -> bool {
        self.injected > MIN_NEW_START.max(population / 2).max(self.last_executed)
    }

    fn has_remote_workers(&self) -> bool {
        self.resources.rank_map.as_deref().is_some_and(RankMap::has_remote_workers)
    }

    /// Each worker's share of memory for history, in bytes and in typical records. Together they get a
    /// quarter of what is free, as spare capacity, and undoing it all, take as much again each.
    fn history_room(&self, used: u64) -> (u64, u64) {
        let free = self.resources.memory_limit.saturating_sub(used);
        let bytes = (free / (4 * self.layout.workers as u64)).min(MAX_HISTORY_BYTES);
        // A record, a sent message and an undo entry.
        (bytes, bytes / (2 * self.resources.sizes.event + 112))
    }

    pub(super) fn take_tally(&mut self) -> Tally {
        self.debt = Brake::debt_after(self.debt, &self.tally.counts);
        std::mem::take(&mut self.tally)
    }

    /// How many events a bucket should hold at first.
    pub(super) fn bucket_target(&self) -> usize {
        self.throttle.bucket_target(self.layout.lp_count / self.layout.all_workers)
    }

    /// Whether, with this many events, memory matters more than speed.
    pub(super) fn must_be_frugal(&self, events: u64) -> bool {
        min_bytes(&self.resources, events) > self.resources.memory_limit / 2
    }

    /// Deals the workers in order over at most this many threads.
    pub fn wire(&self, options: &mut Options, cpus: usize) -> Opaque<Wiring> {
        let count = self.layout.workers;
        let cpus =
            self.resources.rank_map.as_ref().map_or(cpus, |rank_map| rank_map.cpus.min(cpus));
        let threads = if options.interleaving.is_some() { count } else { count.min(cpus) };
        let parkers: Vec<Arc<Parker>> = (0..threads).map(|_| Arc::default()).collect();
        let parker_of = |worker| Arc::clone(&parkers[thread_of(worker, count, threads)]);
        let is_profiled = options.recorder.as_mut().is_some_and(|recorder| recorder.covers(count));
        let materials = Materials {
            layout: Arc::clone(&self.layout),
            declarations: options.declarations.clone(),
            is_conservative: options.protocol.is_some(),
            samples: is_profiled.then(|| Samples::new(count, options.interleaving.is_none())),
            filter: options.trace.clone(),
        };
        let worker_parkers = (0..count).map(parker_of).collect();
        Opaque::new(Wiring { worker_parkers, parkers, materials })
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
        let recorder = options.recorder.as_mut().filter(|_| wiring.materials.samples.is_some());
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
        let (feeder, intake) = connect_source(&plan, workers.len());
        workers[0].intake = intake;
        let ends = (feeder, &mut merger);
        let ran = match options.interleaving {
            Some(interleaving) => interleaving.run(&mut workers, ends, &mut observer),
            None => threads::run(&mut workers, &wiring.parkers, meter, ends, &mut observer)?,
        };

        workers.iter().for_each(Worker::answer_probe);
        observer.take_readings();
        if let Some((recorder, _)) = &mut observer.profile {
            for worker in &mut workers {
                recorder.add_findings(worker.findings(options.shared.store().as_deref()));
            }
        }
        let rest = self.settle(workers, plan, &mut options.shared, &mut merger);
        if let (Some((recorder, _)), Some(samples)) =
            (&mut observer.profile, wiring.materials.samples)
        {
            recorder.end_run(&self.tally.counts);
            samples.findings().for_each(|findings| recorder.add_findings(findings));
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
        let rank_map = self.resources.rank_map.as_deref();
        let shared_bytes = layout.bytes() as u64 + self.resources.variable_bytes;
        let used = shared_bytes + hosts.iter().map(|host| host.survey().bytes as u64).sum::<u64>();
        let (bytes, records) = self.history_room(used);
        let history = HistoryLimit {
            records: if self.has_remote_workers() { usize::MAX / 64 } else { MAX_RECORDS },
            records_with_ties: plan.max_records,
            bytes: bytes as usize,
        };
        let mut allowance = Allowance {
            history,
            sends: usize::MAX,
            snapshots: Snapshots::Measured,
            undo_bytes: (2 * history.bytes).max(MIN_UNDO_BYTES),
        };
        let mut throttle = self.throttle.restarted(records.min(plan.max_records as u64));
        if self.resources.sizes.payload_owns_heap {
            // Nothing shows what an event owns, but on average it can be no more than this.
            let pending: usize = hosts.iter().map(|host| host.survey().pending).sum();
            let owned = self.resources.measured_bytes() / pending.max(1) as u64;
            throttle = throttle.with_spans_for(bytes / owned.max(1));
        }
        let mut period = TUNING.balancer.balance_period;
        if let Some(interleaving) = options.interleaving {
            interleaving.distort(self.resources.sizes, &mut throttle, &mut allowance, &mut period);
        }

        let first = Conclusion::first(plan.from, throttle);
        let declared = options
            .declarations
            .as_ref()
            .filter(|_| options.protocol.is_none() && hosts[0].may_certify());
        // A stop and a shared variable each reach every LP with no delay.
        let is_certain =
            |it: &&Arc<Declarations>| !it.may_stop && matches!(options.shared, Space::Empty);
        let lookahead = declared.filter(is_certain).map_or(0.0, |it| it.min_lookahead);
        let bounds = Bounds {
            end: plan.end,
            pauses: plan.pauses,
            from: plan.from,
            lookahead,
            memory: limit,
            shared_bytes,
        };
        let members =
            Member::all(count, first, bounds, &Arc::new(Signals::new(plan.from, &wiring.parkers)));
        // Groups on the move are held twice for a moment.
        let has_room_to_move = used < limit / 2;
        // Workers that share a thread never wait for one another, so waiting says nothing of load.
        let is_balanced = count > 1
            && wiring.parkers.len() == count
            && options.protocol.is_none()
            && has_room_to_move
            && Controller::Balancer.is_on();
        let mut balancers = Balancer::team(if is_balanced { count } else { 0 }, period).into_iter();
        let computed = |address, from| hosts[layout.owner_of(address)].computed_send(address, from);
        let gates = options
            .protocol
            .zip(options.declarations.as_ref())
            .map(|(protocol, declared)| Gate::for_all(protocol, declared, layout, &computed));
        let mut gates = gates.unwrap_or_default().into_iter();

        let mut replicas =
            lend_variables(options, layout, rank_map.map_or(0, RankMap::first_worker)).into_iter();

        let worker = |(host, member): (&'a mut dyn Host, (Member, Pacer))| {
            host.saving().restart(allowance.snapshots);
            host.restart(
                &plan,
                keeps_output,
                allowance.undo_limit(self.resources.meter.clone(), count),
            );
            *host.shared() = replicas.next().map_or(Space::Empty, Space::of_replica);
            let mut worker =
                Worker::new(host, member, first, self.resources.clone(), count, allowance);
            (worker.balancer, worker.gate) = (balancers.next(), gates.next());
            worker.brake = Brake::in_debt(self.debt / count as u64);
            worker
        };
        hosts
            .into_iter()
            .zip(members.into_iter().zip(Pacer::team(count, plan.from.time)))
            .map(worker)
            .collect()
    }

    /// What an ending means, given that events beyond GVT may have run with nothing saved.
    fn rest_without_history(
        &self,
        rest: Result<Rest, Error>,
        conclusion: &Conclusion,
        is_assuming: bool,
    ) -> Result<Rest, Error> {
        let is_breach = |kind: &FaultKind| {
            matches!(kind, FaultKind::BrokenLookahead { .. } | FaultKind::UndeclaredStop)
        };
        match rest {
            Err(Error::Model(fault)) if is_assuming && is_breach(&fault.kind) => {
                Ok(Rest::Unforeseen(conclusion.result.gvt))
            }
            Ok(Rest::OverMemory(gvt)) if gvt.time < conclusion.result.certain_until => {
                let limit = self.resources.memory_limit;
                let needed = self.resources.measured_bytes().max(limit + 1);
                if is_assuming {
                    Ok(Rest::Unforeseen(gvt))
                } else {
                    Err(Error::OutOfMemory { needed, limit })
                }
            }
            rest => rest,
        }
    }

    /// Brings the workers' hosts to rest, with exactly the committed events done.
    pub fn settle(
        &mut self,
        mut workers: Vec<Worker>,
        plan: Plan,
        shared: &mut Space,
        merger: &mut Merger,
    ) -> Result<Rest, Error> {
        let conclusions = workers.iter().map(|worker| worker.round);
        let conclusion = conclusions
            .max_by_key(|conclusion| conclusion.result.rounds)
            .expect("there is a worker");
        let gvt = conclusion.result.gvt;
        // GVT also rests on a halt that an anti-message or a retraction is about to remove.
        let is_certain =
            |key| key < gvt || key == gvt && conclusion.result.ending == Some(Ending::Halt);
        let halt = workers
            .iter()
            .filter_map(|worker| worker.host.first_halt())
            .filter(|halt| is_certain(halt.key))
            .min_by_key(|halt| halt.reason.is_unreadable());
        let mut halt = halt.map(|halt| (halt.lp, halt.reason.clone()));
        if let Some(peers) = self.resources.peers() {
            halt = remote::share_ending(peers, conclusion.result.ending, halt)?;
        }
        let (cut, rest) = match (conclusion.result.ending, halt) {
            (Some(Ending::Time), _) => (Key::first_at(plan.end), Ok(Rest::End)),
            (Some(Ending::Halt), Some((lp, HaltReason::Fault(kind)))) => {
                (gvt, Err(Fault::at(lp, gvt, kind).into()))
            }
            (Some(Ending::Halt), Some((_, HaltReason::TooLarge))) => {
                (gvt, Ok(Rest::OverMemory(gvt)))
            }
            (Some(Ending::Pause) | None, _)
            | (Some(Ending::Halt), Some((_, HaltReason::GivenUp))) => (gvt, Ok(Rest::Paused(gvt))),
            (Some(Ending::Halt), _) => (gvt.successor(), Ok(Rest::Stopped(gvt))),
            (Some(Ending::OverMemory), _) => (gvt, Ok(Rest::OverMemory(gvt))),
        };

        let rest = self.rest_without_history(rest, &conclusion, workers[0].host.is_assuming());

        self.last_history =
            workers.iter().map(|worker| worker.host.survey().uncommitted).fold(0, usize::max);
        for worker in &mut workers {
            worker.outlet = None;
            worker.take_items(Key::NEVER);
            worker.send_all_mail();
            worker.host.post().release_all();
        }
        workers[0].host.post().exchange(Exchange::Drain)?;
        let mut replicas = Vec::new();
        for worker in &mut workers {
            worker.read_mail();
            let (records, tally) = worker.host.settle(cut, matches!(rest, Err(Error::Model(_))));
            if let Space::Versioned(replica) = std::mem::take(worker.host.shared()) {
                replicas.push(*replica.into_inner());
            }
            merger.hold(worker.export_output(records));
            self.tally.add(&tally);
            self.tally.add(&worker.tally);
            self.tally.counts.batches += worker.member.ledger.batches;
        }
        if self.resources.rank_map.is_some() {
            self.net_imports += remote::finish(&mut workers, merger)?;
        }
        drop(workers);
        if let Some(store) = shared.store() {
            store.reclaim(replicas);
            // The next run's threads may draw on other heaps than those that the replicas were in.
            if conclusion.pulse.executed >= WORTH_RETURNING {
                return_freed_memory();
            }
        }
        self.tally.counts.gvt_rounds += match &self.resources.rank_map {
            None => conclusion.result.rounds,
            Some(rank_map) if rank_map.rank == 0 => conclusion.result.epoch,
            Some(_) => 0,
        };
        (self.throttle, self.injected) = (conclusion.advice.throttle, 0);
        self.last_executed = conclusion.pulse.executed;
        rest
    }
}

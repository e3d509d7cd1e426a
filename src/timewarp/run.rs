//! One run of a cluster: starts the workers, drives them, and brings them to rest.

use std::sync::Arc;

use super::balance::Balancer;
use super::cluster::Cluster;
use super::conservative::{Contract, Declarations, Gate};
use super::driver::{drive, supervise};
use super::link::Network;
use super::output::{Merger, Outlet};
use super::partition::{HaltReason, Laziness, Lazy};
use super::profiled::Profiled;
use super::round::{Bounds, Ending, Verdict};
use super::scheduler::Interleaving;
use super::worker::{Allowance, Footprint, Worker};
use crate::executor::{Observer, Rest};
use crate::memory::Meter;
use crate::model::{Key, Model, Quiet};
use crate::profile::Recorder;
use crate::sync::{Bell, allowed_cpus};
use crate::threads::{on_pinned_threads, share_among};
use crate::{Error, Fault};

/// The shortest time between two reviews of a worker's load, in nanoseconds.
const BALANCE_PERIOD: u64 = 1_000_000;
/// Uncommitted records on each worker: enough to ride out a GVT round, and few enough to stay cached.
const MOST_RECORDS: usize = 32_768;
/// Scheduler steps between two calls of the observer.
const STEPS_PER_PULSE: u64 = 256;

/// How one run goes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Plan {
    /// Every pending event is at or after this key.
    pub from: Key,
    pub end: u64,
    /// The most uncommitted records on each worker, ties included.
    pub most_records: usize,
}

/// What the user has asked for beyond plain Time Warp on threads.
pub(crate) struct Options<M: Model> {
    pub schedule: Option<Interleaving>,
    pub laziness: Option<Laziness<M>>,
    pub declarations: Option<Arc<Declarations<M>>>,
    pub recorder: Option<Recorder>,
    /// Absent under a schedule, which must not depend on anything outside the simulation.
    pub meter: Option<Arc<Meter>>,
}

impl<M: Model> Default for Options<M> {
    fn default() -> Self {
        Self { schedule: None, laziness: None, declarations: None, recorder: None, meter: None }
    }
}

impl<M: Model> Cluster<M> {
    pub fn run(
        &mut self,
        model: &M,
        plan: Plan,
        options: &mut Options<M>,
        observer: &mut dyn Observer<M::Output>,
    ) -> Result<Rest, Error> {
        let count = self.workers();
        let threads = if options.schedule.is_some() { count } else { count.min(allowed_cpus()) };
        let bells: Vec<Arc<Bell>> = (0..threads).map(|_| Arc::default()).collect();
        let (network, mut workers) =
            self.start(model, plan, options, &bells, observer.wants_output());
        let observer = &mut Profiled::new(observer, options.recorder.as_mut(), &mut workers);
        let mut merger = Merger::new();

        let ran = if let Some(schedule) = options.schedule {
            let (sender, deliveries) = crossbeam_channel::unbounded();
            workers.iter_mut().for_each(|worker| worker.outlet = Some(Outlet::new(sender.clone())));
            let (quiet, mut steps) = (Quiet::begin(), 0);
            let mut attend = || {
                deliveries.try_iter().try_for_each(|delivery| merger.accept(delivery, observer))?;
                if steps % STEPS_PER_PULSE == 0 && !observer.keep_going(network.pulse()) {
                    network.pause.raise();
                }
                steps += 1;
                Ok(())
            };
            let driven = schedule.drive(model, &mut workers, || quiet.aloud(&mut attend));
            driven.and_then(|()| quiet.aloud(attend))
        } else {
            let (sender, deliveries) = crossbeam_channel::bounded(2 * count);
            workers.iter_mut().for_each(|worker| worker.outlet = Some(Outlet::new(sender.clone())));
            drop(sender);
            let shares = share_among(threads, workers).into_iter().zip(&bells).collect();
            let job = |(mut share, bell): (Vec<Worker<M>>, &Arc<Bell>)| {
                drive(model, &mut share, bell);
                options.meter.iter().for_each(|meter| _ = meter.charge_thread());
                share.iter_mut().for_each(|worker| worker.outlet = None);
                share
            };
            let (mut supervised, start) = (Ok(()), network.pulse());
            let meanwhile =
                || supervised = supervise(&network, start, deliveries, &mut merger, observer);
            workers = on_pinned_threads(shares, job, || network.abort(), meanwhile)?
                .into_iter()
                .flatten()
                .collect();
            // What the caller has allocated in its sink is its own affair.
            Meter::let_off_thread();
            supervised
        };

        observer.finish(&mut workers);
        let rest = self.settle(workers, plan, &mut merger);
        ran?;
        merger.release(Key::NEVER, observer)?;
        rest
    }

    /// Turns the partitions into workers, dealt in order over one thread for each bell.
    pub(crate) fn start(
        &mut self,
        model: &M,
        plan: Plan,
        options: &Options<M>,
        bells: &[Arc<Bell>],
        keeps_output: bool,
    ) -> (Arc<Network<M>>, Vec<Worker<M>>) {
        let count = self.workers();
        let bytes = Self::history_bytes(self.bytes(), self.memory_limit, count);
        let mut allowance = Allowance {
            records: MOST_RECORDS,
            records_with_ties: plan.most_records,
            bytes: bytes as usize,
            sends: usize::MAX,
        };
        let room = (bytes / Self::BYTES_PER_RECORD).min(plan.most_records as u64);
        let (mut throttle, mut period) = (self.throttle.restarted(room), BALANCE_PERIOD);
        if let Some(schedule) = options.schedule {
            schedule.distort(&mut throttle, &mut allowance, &mut period);
        }

        let first = Verdict::first(plan.from, throttle);
        let bounds = Bounds {
            end: plan.end,
            memory: self.memory_limit,
            shared_bytes: self.layout.bytes() as u64,
        };
        let worker_bells: Vec<_> =
            (0..count).map(|index| Arc::clone(&bells[index * bells.len() / count])).collect();
        let (network, links) =
            Network::connect(Arc::clone(&self.layout), &worker_bells, bounds, first);
        // Groups on the move are held twice for a moment.
        let has_room_to_move = self.bytes() < self.memory_limit / 2;
        // Workers that share a thread never wait for one another, so waiting says nothing of load.
        let is_balanced =
            count > 1 && bells.len() == count && options.declarations.is_none() && has_room_to_move;
        let hosts: Vec<_> = self.partitions.iter().map(|partition| &partition.lps).collect();
        let gates = options
            .declarations
            .iter()
            .flat_map(|declared| Gate::for_all(model, declared, &self.layout, &hosts));
        let mut gates = gates.collect::<Vec<_>>().into_iter();
        let mut balancers = Balancer::team(if is_balanced { count } else { 0 }, period).into_iter();
        let workers = self.partitions.drain(..).zip(links).map(|(mut partition, link)| {
            let contract = |declared| Box::new(Contract::new(declared, Arc::clone(&self.layout)));
            partition.contract = options.declarations.clone().map(contract);
            partition.lazy = options.laziness.as_ref().map(|rules| Box::new(Lazy::new(rules)));
            partition.history.latest_committed =
                f64::from_bits(plan.end).is_infinite().then_some(0);
            partition.restart(plan.from);
            partition.effects.keeps_output = keeps_output;
            let mut worker = Worker::new(
                partition,
                link,
                first,
                allowance,
                Footprint::new(options.meter.clone()),
            );
            (worker.balancer, worker.gate) = (balancers.next(), gates.next());
            worker
        });
        (network, workers.collect())
    }

    /// Takes the partitions back, with exactly the committed events done.
    pub(crate) fn settle(
        &mut self,
        mut workers: Vec<Worker<M>>,
        plan: Plan,
        merger: &mut Merger<M::Output>,
    ) -> Result<Rest, Error> {
        let verdicts = workers.iter().map(|worker| worker.verdict);
        let verdict = verdicts.max_by_key(|verdict| verdict.rounds).expect("there is a worker");
        let gvt = verdict.gvt;
        let halt = workers
            .iter()
            .filter_map(|worker| worker.partition.first_halt())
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
            workers.iter().map(|worker| worker.partition.history.len()).fold(0, usize::max);
        for worker in &mut workers {
            (0..worker.link.delayed_len()).for_each(|_| worker.link.release(0));
        }
        for mut worker in workers {
            worker.read_mail();
            worker.partition.settle(cut, |key, output| merger.hold(key, output));
            worker.partition.tally.counts.batches += worker.link.traffic.batches;
            self.tally.add(&worker.partition.take_tally());
            self.partitions.push(worker.partition);
        }
        self.exchange_mail();
        self.tally.counts.gvt_rounds += verdict.rounds;
        self.throttle = verdict.throttle;
        rest
    }
}

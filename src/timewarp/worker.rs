//! A worker as a state machine. `step` never waits for another worker, so threads and the
//! deterministic scheduler can drive the same code.

use super::balance::Balancer;
use super::conservative::Gate;
use super::link::{Enclosure, Link};
use super::output::Outlet;
use super::partition::{HaltReason, Partition};
use super::pending::Horizon;
use super::round::{Report, Verdict};
use crate::model::{Key, Model};
use crate::profile::Reading;

/// The most events between two deliveries of their sends.
const BATCH: usize = 64;
/// A busy worker reports after this many steps, however few events they ran.
const MOST_STEPS_PER_REPORT: usize = 16;

/// How much uncommitted history a worker may hold.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Allowance {
    pub records: usize,
    pub bytes: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Step {
    /// This many events were taken from the queues.
    Worked(usize),
    /// Nothing can run until mail or a verdict arrives.
    Blocked,
    /// The worker has left the rounds, and its bell will ring when it is needed.
    Resting,
    Done,
}

#[repr(align(128))]
pub(crate) struct Worker<M: Model> {
    pub partition: Box<Partition<M>>,
    pub link: Link<M>,
    pub verdict: Verdict,
    pub outlet: Option<Outlet<M::Output>>,
    pub balancer: Option<Balancer>,
    /// Present under a conservative protocol.
    pub gate: Option<Gate<M>>,
    allowance: Allowance,
    /// Claims on this worker's groups, which wait for its next turn.
    claims: Vec<(usize, Vec<usize>)>,
    events_since_report: usize,
    steps_since_report: usize,
    was_blocked: bool,
    busy_nanos: u64,
    idle_nanos: u64,
}

impl<M: Model> Worker<M> {
    pub fn new(
        partition: Box<Partition<M>>,
        link: Link<M>,
        first: Verdict,
        allowance: Allowance,
    ) -> Self {
        Self {
            partition,
            link,
            verdict: first,
            outlet: None,
            balancer: None,
            gate: None,
            allowance,
            claims: Vec::new(),
            events_since_report: 0,
            steps_since_report: 0,
            was_blocked: false,
            busy_nanos: 0,
            idle_nanos: 0,
        }
    }

    /// Reads the mail, runs at most about `budget` events, and reports if it is time to.
    pub fn step(&mut self, model: &M, budget: usize) -> Step {
        if self.is_done() {
            return Step::Done;
        }
        if !self.link.is_member() {
            if self.link.is_resting() {
                return Step::Resting;
            }
            let Some(verdict) = self.link.demand_turn() else { return Step::Blocked };
            self.adopt(verdict);
            return Step::Worked(0);
        }
        self.read_mail();
        let events = match self.gate {
            None => self.advance(model, budget, self.verdict.horizon, Key::NEVER),
            Some(_) => self.advance_safely(model, budget),
        };
        self.send_mail();
        self.events_since_report += events;
        self.steps_since_report += 1;

        let is_due = events == 0 || self.is_time_to_report();
        if is_due && let Some(verdict) = self.link.poll() {
            self.adopt(verdict);
        }
        if is_due && self.link.has_turn() && self.verdict.ending.is_none() {
            self.report(model, false);
            // Whoever closes a round can use its verdict at once.
            if let Some(verdict) = self.link.poll() {
                self.adopt(verdict);
            }
        }
        if events > 0 { Step::Worked(events) } else { Step::Blocked }
    }

    fn is_done(&self) -> bool {
        self.verdict.ending.is_some() || self.link.network.is_aborted()
    }

    /// Leaves the rounds if there is nothing to do. Says whether the driver may wait for the bell.
    pub fn try_rest(&mut self, model: &M) -> bool {
        if self.is_done() || !self.link.is_member() {
            return !self.is_done() && self.link.is_resting();
        }
        if !self.link.has_turn() {
            let Some(verdict) = self.link.demand_turn() else { return false };
            self.adopt(verdict);
        }
        if self.verdict.ending.is_none() {
            self.report(model, true);
        }
        !self.is_done() && self.link.is_resting()
    }

    /// Tells the worker how long its driver has just spent on it.
    pub fn spend(&mut self, nanos: u64, was_idle: bool) {
        *if was_idle { &mut self.idle_nanos } else { &mut self.busy_nanos } += nanos;
        let Some(balancer) = &mut self.balancer else { return };
        balancer.spend(nanos, was_idle);
        if self.link.is_member() && self.verdict.ending.is_none() {
            let Partition { lps, pending, .. } = &mut *self.partition;
            if let Some((victim, groups)) =
                balancer.review(lps, pending.size() + lps.len(), self.verdict.hungry_workers > 0)
            {
                self.link.send_enclosure(victim, Enclosure::Claim(groups), Vec::new());
            }
        }
    }

    pub fn read_mail(&mut self) {
        self.link.receive(|batch| {
            match batch.enclosure.take().map(|enclosure| *enclosure) {
                Some(Enclosure::Claim(groups)) => self.claims.push((batch.sender, groups)),
                Some(Enclosure::Transfer(transfer)) => self.partition.unpack(transfer),
                None => {}
            }
            self.partition.receive(&mut batch.events);
            if let Some((promise, gate)) = batch.promise.take().zip(self.gate.as_mut()) {
                gate.receive_null(batch.sender, promise);
            }
        });
    }

    fn send_mail(&mut self) {
        if !self.partition.remote.is_empty() {
            self.partition.tally.counts.remote_messages += self.partition.remote.len() as u64;
            self.link.send(&mut self.partition.remote);
        }
    }

    /// Runs events, stopping between two buckets where it can, as a report is cheapest there.
    #[inline(never)]
    fn advance(&mut self, model: &M, budget: usize, horizon: Horizon, bound: Key) -> usize {
        let throttle = self.verdict.throttle;
        let is_ordered = throttle.wants_order() || self.gate.is_some();
        let (least, most) = (throttle.quantum() / 2, budget.min(throttle.quantum() * 2));
        let mut events = 0;
        while events < most && !self.is_history_full() {
            let partition = &mut *self.partition;
            if partition.pending.open.is_empty()
                && (events >= least
                    || !partition.pending.open_next(&mut partition.lps, horizon, is_ordered))
            {
                break;
            }
            let overtaken = |origin| self.link.overtakes(origin);
            match partition.run_batch(model, BATCH.min(most - events), bound, &overtaken) {
                0 if !partition.pending.open.is_empty() => break,
                count => events += count,
            }
        }
        events
    }

    /// Runs only events that nothing can precede, then renews this worker's promises.
    fn advance_safely(&mut self, model: &M, budget: usize) -> usize {
        let Some(gate) = &self.gate else { return 0 };
        let (gvt, end) = (self.verdict.gvt, self.link.network.bounds.end);
        // The event at GVT is always safe, and running it is what breaks a deadlock.
        let is_deadlocked = self.was_blocked && gate.bound(&self.verdict) <= gvt;
        let bound = if is_deadlocked { gvt.successor() } else { gate.bound(&self.verdict) };
        let events = self.advance(model, budget, Horizon { reach: bound.time, cut: end }, bound);
        self.was_blocked = events == 0;
        self.partition.tally.counts.deadlock_recoveries += u64::from(is_deadlocked && events > 0);

        self.send_mail();
        let earliest = self.partition.earliest().time;
        let Partition { lps, tally, .. } = &mut *self.partition;
        if let Some(gate) = &mut self.gate {
            gate.send_nulls(model, lps, earliest, (gvt.time, end), |worker, promise| {
                tally.counts.null_messages += 1;
                self.link.send_null(worker, promise);
            });
        }
        events
    }

    fn is_history_full(&self) -> bool {
        let (history, pending) = (&self.partition.history, &self.partition.pending);
        // A bucket of ties cannot commit until all of it has run.
        history.len()
            >= self.allowance.records.min(self.verdict.throttle.most_records())
                + pending.opened() * 2
            || history.len() > 0 && history.used_bytes() >= self.allowance.bytes
    }

    fn is_time_to_report(&self) -> bool {
        if self.gate.as_ref().is_some_and(Gate::is_windowed) {
            // A window ends when everyone has reported, so report early only to keep GVT moving.
            return self.steps_since_report >= 4 * MOST_STEPS_PER_REPORT;
        }
        // Inside a bucket, finding the earliest event takes a look at every ready LP.
        let cost = 2 * self.partition.pending.open.ready_lps();
        self.events_since_report >= self.verdict.throttle.report_interval().max(cost)
            || self.steps_since_report >= MOST_STEPS_PER_REPORT
    }

    fn adopt(&mut self, verdict: Verdict) {
        self.verdict = verdict;
        let (partition, outlet) = (&mut *self.partition, &mut self.outlet);
        partition.pending.target = verdict.throttle.bucket_target(partition.lps.len());
        partition.commit(verdict.gvt, |key, output| {
            if let Some(outlet) = outlet {
                outlet.records.push((key, output));
            }
        });
        if let Some(outlet) = outlet {
            outlet.flush(verdict.output_floor);
        }
        if verdict.halt_is_certain && verdict.ending.is_none() {
            partition.retry(verdict.gvt);
        }
    }

    /// Ends this worker's turn. Until then GVT stands still, so this is where artificial rollbacks
    /// are safe.
    fn report(&mut self, model: &M, rest: bool) {
        self.hand_over_claimed();
        if self.is_history_full() && self.partition.earliest() <= self.verdict.gvt {
            // The history is clogged with work that is ahead of this worker's own earliest event.
            self.partition.retract(|_| true);
            self.partition.history.collect(self.verdict.gvt);
            self.partition.pending.open.order(&mut self.partition.lps);
        }
        self.send_mail();

        let partition = &*self.partition;
        let (earliest, halt) = (partition.earliest(), partition.first_halt());
        let (width, occupancy) = partition.pending.pace();
        let window_gate = self.gate.as_ref().filter(|gate| gate.is_windowed());
        let mut report = Report {
            statement: self.link.statement(earliest),
            halt: halt.map_or(Key::NEVER, |halt| halt.key),
            halt_ends_run: halt.is_some_and(|halt| halt.reason != HaltReason::GivenUp),
            first_output: partition.first_output(),
            earliest_send: window_gate
                .map_or(0, |gate| gate.earliest_send(model, &partition.lps, earliest)),
            width,
            occupancy: occupancy as u32,
            executed: partition.tally.counts.executed_events,
            rolled_back: partition.tally.counts.rolled_back_events,
            idle_nanos: self.idle_nanos,
            bytes: partition.bytes() as u64,
            is_hungry: self.balancer.as_ref().is_some_and(Balancer::is_hungry),
            ..Report::blank()
        };
        if rest {
            self.set_alarms(&mut report);
        }
        if self.partition.probe.as_mut().is_some_and(|probe| probe.take_request() || rest) {
            self.answer_probe();
        }
        (self.events_since_report, self.steps_since_report) = (0, 0);
        self.link.report(report, rest);
    }

    /// Publishes this worker's figures, if the run is being profiled.
    pub fn answer_probe(&self) {
        let Some(probe) = &self.partition.probe else { return };
        let counts = &self.partition.tally.counts;
        let reading = Reading {
            busy: self.busy_nanos as f64 / 1e9,
            idle: self.idle_nanos as f64 / 1e9,
            rounds: self.verdict.rounds as f64,
            executed: counts.executed_events as f64,
            rolled_back: counts.rolled_back_events as f64,
            rollbacks: counts.rollbacks as f64,
            remote: counts.remote_messages as f64,
            gvt: self.verdict.gvt.seconds().min(f64::from_bits(self.link.network.bounds.end)),
            window: self.verdict.window,
            uncommitted: self.partition.history.len() as f64,
            bytes: self.partition.bytes() as f64,
            ..Reading::default()
        };
        probe.answer(reading, &self.partition.lps);
    }

    /// Names the times at which a resting worker would have something to do.
    fn set_alarms(&self, report: &mut Report) {
        let earliest = report.statement.earliest.time;
        let release = self.outlet.as_ref().map_or(u64::MAX, Outlet::next_release);
        report.wake_at_slowest =
            earliest.min(report.halt.time).min(report.first_output.time).min(release);
        if self.is_history_full() {
            report.wake_at_slowest =
                report.wake_at_slowest.min(self.partition.history.next_fossil_time());
        } else if earliest <= report.halt.time
            && earliest < self.link.network.bounds.end
            && self.gate.as_ref().is_none_or(Gate::is_windowed)
        {
            report.wake_at_reach = earliest;
        }
    }

    fn hand_over_claimed(&mut self) {
        for (thief, groups) in std::mem::take(&mut self.claims) {
            let (layout, mut events) = (&self.link.network.layout, Vec::new());
            let transfer = self.partition.pack(&groups, layout.shift, &mut events);
            transfer.groups().for_each(|group| layout.set_owner(group, thief));
            self.link.send_enclosure(thief, Enclosure::Transfer(transfer), events);
            self.balancer.iter_mut().for_each(Balancer::restart);
        }
    }
}

//! A worker as a state machine. `step` never waits for another worker, so threads and the
//! seeded interleavings can drive the same code.

mod advance;
mod host;
mod memory;
mod remote;
mod turn;
mod typed_host;

use std::time::{Duration, Instant};

pub(crate) use host::{HistoryLimit, Host};
pub(crate) use memory::Allowance;
pub(crate) use typed_host::TypedHost;

use super::conservative::Gate;
use super::gvt::{Conclusion, Member};
use super::mail::{Intake, Notice, Outlet};
use super::probe::Probe;
use super::steering::{Advice, Balancer, Brake, Pacer, later_by};
use crate::event::Key;
use crate::executor::{Resources, Tally};
use crate::profile::Findings;
use crate::shared::Store;
use memory::Footprint;

/// Mail leaves when the worker is within this part of the window of its earliest event.
const MAIL_MARGIN: f64 = 0.3;
/// There the window is as wide as it is because mail is slow.
const MAIL_MARGIN_IN_CLUSTER: f64 = 1.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Step {
    /// This many events were taken from the queues.
    Worked(usize),
    /// Nothing can run until mail or a conclusion arrives.
    Blocked,
    /// The worker has left the rounds, and is unparked when it is needed.
    Resting,
    Done,
}

#[repr(align(128))]
pub(crate) struct Worker<'a> {
    pub host: &'a mut dyn Host,
    pub member: Member,
    /// What the last round that it has heard of came to.
    pub round: Conclusion,
    pub pacer: Pacer,
    pub outlet: Option<Outlet>,
    /// Present on the first worker, while a source has more for this run.
    pub intake: Option<Intake>,
    pub balancer: Option<Balancer>,
    /// Present under a conservative protocol.
    pub gate: Option<Gate>,
    /// Present while the run is being profiled.
    pub probe: Option<Probe>,
    /// What its host does not count.
    pub tally: Tally,
    /// How long its thread has been kept off a CPU, if it is that thread's first worker.
    pub descheduled_nanos: u64,
    resources: Resources,
    /// How many workers there are.
    workers: usize,
    allowance: Allowance,
    footprint: Footprint,
    pub brake: Brake,
    /// Claims on this worker's groups, which wait for its next turn.
    claims: Vec<(usize, Vec<usize>)>,
    /// Other ranks' output, still encoded, with its senders.
    foreign_output: Vec<(usize, Vec<u8>)>,
    /// See [`Remote::max_records`](super::mail::Remote::max_records).
    max_records_for_output: usize,
    /// How many turns the claims have waited for GVT to catch up, while the worker stood still.
    turns_waited: u32,
    /// When output is next handed over, in its running time.
    next_output: u64,
    events_since_report: usize,
    steps_since_report: usize,
    restoring_at_report: u64,
    /// How many events it had executed when it last reported a key that could move GVT.
    executed_at_last_look: u64,
    was_blocked: bool,
    /// Whether it runs only what is certain, as speculating would cost more than waiting.
    awaits_certainty: bool,
    /// Whether GVT, when it last moved, stayed at one time.
    is_amid_ties: bool,
    /// Those that ran events.
    steps: u64,
    busy_nanos: u64,
    idle_nanos: u64,
    /// The part of its busy time that went to mail, while it is being profiled.
    mail_time: Duration,
}

impl<'a> Worker<'a> {
    pub fn new(
        host: &'a mut dyn Host,
        (member, pacer): (Member, Pacer),
        first: Conclusion,
        resources: Resources,
        workers: usize,
        allowance: Allowance,
    ) -> Self {
        Self {
            max_records_for_output: host.post().remote().map_or(usize::MAX, |it| it.max_records()),
            host,
            member,
            round: first,
            pacer,
            outlet: None,
            intake: None,
            balancer: None,
            gate: None,
            probe: None,
            tally: Tally::default(),
            descheduled_nanos: 0,
            resources,
            workers,
            allowance,
            footprint: Footprint::default(),
            brake: Brake::default(),
            claims: Vec::new(),
            foreign_output: Vec::new(),
            turns_waited: 0,
            next_output: 0,
            events_since_report: 0,
            steps_since_report: 0,
            restoring_at_report: 0,
            executed_at_last_look: 0,
            was_blocked: false,
            awaits_certainty: false,
            is_amid_ties: false,
            steps: 0,
            busy_nanos: 0,
            idle_nanos: 0,
            mail_time: Duration::ZERO,
        }
    }

    /// Reads the mail, runs at most about `budget` events, and reports if it is time to.
    pub fn step(&mut self, budget: usize) -> Step {
        if self.is_done() {
            return Step::Done;
        }
        if self.member.has_left() {
            if self.is_resting() {
                return Step::Resting;
            }
            let Some(conclusion) = self.member.demand_turn() else { return Step::Blocked };
            self.adopt(conclusion);
            return Step::Worked(0);
        }
        let started = self.start_timing();
        self.poll_network(false);
        self.read_mail();
        let reading = started.map(|started| started.elapsed());
        let events = match self.gate {
            None if self.turns_waited > 0 => 0,
            None => self.advance_optimistically(budget),
            Some(_) => self.advance_safely(budget),
        };
        let started = reading.map(|_| Instant::now());
        self.send_due_mail();
        if events == 0 {
            self.host.post().send_most_urgent(&mut self.member.ledger);
        }
        if let (Some(reading), Some(started), 1..) = (reading, started, events) {
            self.mail_time += reading + started.elapsed();
        }
        self.events_since_report += events;
        self.steps_since_report += 1;
        self.steps += u64::from(events > 0);

        let is_due = events == 0 || self.is_time_to_report();
        if is_due && let Some(conclusion) = self.member.poll() {
            self.adopt(conclusion);
        }
        if is_due && self.member.has_turn() && self.round.result.ending.is_none() {
            self.report(false);
            // Whoever closes a round can use its conclusion at once.
            if let Some(conclusion) = self.member.poll() {
                self.adopt(conclusion);
            }
        }
        self.poll_network(true);
        if events > 0 { Step::Worked(events) } else { Step::Blocked }
    }

    fn start_timing(&self) -> Option<Instant> {
        (self.probe.is_some() && !self.resources.is_interleaved()).then(Instant::now)
    }

    /// What a profile needs that the partition's sampler cannot see.
    pub fn findings(&mut self, store: Option<&Store>) -> Findings {
        let (saving, mut findings) = (self.host.saving(), Findings::default());
        findings.restoring = saving.restore_nanos as f64 / 1e9;
        findings.time.saving_state = findings.restoring + saving.snapshot_nanos as f64 / 1e9;
        findings.time.mail = self.mail_time.as_secs_f64();
        if let (Some(store), Some(replica)) = (store, self.host.shared().replica_mut()) {
            for ((variable, index), undone) in replica.blame.take().unwrap_or_default() {
                let (name, is_array) = store.describe(variable);
                findings.variables.insert((name, is_array.then_some(index)), undone);
            }
        }
        findings
    }

    fn is_done(&self) -> bool {
        self.round.result.ending.is_some() || self.member.signals.is_aborted()
    }

    /// Leaves the rounds if there is nothing to do. Says whether the driver may wait for the parker.
    pub fn try_rest(&mut self) -> bool {
        if self.is_done() || self.member.has_left() {
            return !self.is_done() && self.is_resting();
        }
        // It reports for the source, and nothing would wake it for that.
        if self.intake.is_some() {
            return false;
        }
        if !self.member.has_turn() {
            let Some(conclusion) = self.member.demand_turn() else { return false };
            self.adopt(conclusion);
        }
        if self.round.result.ending.is_none() {
            self.report(true);
        }
        !self.is_done() && self.is_resting()
    }

    /// Tells the worker how long its driver has just spent on it.
    pub fn spend(&mut self, nanos: u64, was_idle: bool) {
        *if was_idle { &mut self.idle_nanos } else { &mut self.busy_nanos } += nanos;
        self.look_at_memory();
        if !was_idle {
            self.host.saving().spend(nanos);
        }
        let Self { balancer: Some(balancer), host, member, round: conclusion, .. } = self else {
            return;
        };
        balancer.spend(nanos, was_idle);
        if !member.has_left()
            && conclusion.result.ending.is_none()
            && balancer.is_due(|| {
                let survey = host.survey();
                [survey.pending, survey.occupancy, host.lp_count()]
            })
            && let Some((victim, groups)) = balancer.review(
                &mut |is_offering| host.take_loads(is_offering),
                conclusion.advice.hungry_workers > 0,
            )
        {
            host.post().send_notice(victim, Notice::Claim(groups), &mut member.ledger);
        }
    }

    /// Whether the worker has left the rounds and nothing has woken it.
    pub fn is_resting(&mut self) -> bool {
        self.member.has_left() && self.host.post().is_asleep()
    }

    pub fn read_mail(&mut self) {
        self.host.read_mail(&mut self.member.ledger, &mut |sender, clock, notice| match notice {
            None => self.pacer.hear(sender, clock),
            Some(Notice::Claim(groups)) => self.claims.push((sender, groups)),
            Some(Notice::Promise(time)) => {
                self.gate.iter_mut().for_each(|gate| gate.receive_null(sender, time))
            }
            Some(Notice::Output(records)) => self.foreign_output.push((sender, records)),
            Some(Notice::Unreadable(_)) => unreachable!("the host keeps those"),
        });
        if !self.foreign_output.is_empty() {
            self.hand_over_foreign_output();
        }
    }

    /// Takes what is needed of a source's items, once GVT is here.
    pub fn take_items(&mut self, gvt: Key) {
        while let Some(items) = self.intake.as_mut().and_then(|intake| intake.take(gvt)) {
            self.host.take_items(items);
            self.outlet.iter().for_each(Outlet::nudge);
            self.intake.take_if(|intake| intake.bound().time >= self.member.bounds.end);
        }
    }

    fn send_due_mail(&mut self) {
        let (clock, until) = self.host.present();
        let margin = if self.is_in_cluster() { MAIL_MARGIN_IN_CLUSTER } else { MAIL_MARGIN };
        // Others may go a lookahead beyond this worker's clock, and count on having its mail.
        let Advice { window, throttle, .. } = &self.round.advice;
        let due = later_by(until, (window * margin).max(throttle.lookahead())).max(until);
        self.host.send_mail(
            clock,
            if self.gate.is_some() { u64::MAX } else { due },
            &mut self.member.ledger,
        );
    }

    pub fn send_all_mail(&mut self) {
        self.host.send_mail(self.host.present().0, u64::MAX, &mut self.member.ledger);
    }
}

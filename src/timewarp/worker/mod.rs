//! A worker as a state machine. `step` never waits for another worker, so threads and the
//! deterministic scheduler can drive the same code.

mod advance;
mod brake;
mod memory;
mod turn;

pub(crate) use memory::{Allowance, Footprint};

use super::balance::Balancer;
use super::conservative::Gate;
use super::link::{Enclosure, Link};
use super::output::Outlet;
use super::partition::Partition;
use super::round::Verdict;
use crate::model::Model;
use brake::Brake;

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
    footprint: Footprint,
    brake: Brake,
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
        footprint: Footprint,
    ) -> Self {
        Self {
            partition,
            link,
            verdict: first,
            outlet: None,
            balancer: None,
            gate: None,
            allowance,
            footprint,
            brake: Brake::default(),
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
            None => self.advance_optimistically(model, budget),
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
        self.look_at_memory();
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
}

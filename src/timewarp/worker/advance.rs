//! How many events a worker runs in one step, and which.

use super::Worker;
use super::host::Stride;
use crate::model::Key;
use crate::timewarp::mail::Notice;
use crate::timewarp::steering::Horizon;

impl Worker<'_> {
    /// Runs events up to the horizon, unless the brake is on.
    pub(super) fn advance_optimistically(&mut self, budget: usize) -> usize {
        let was_braked = self.brake.is_on();
        let bound = if was_braked { self.verdict.gvt.successor() } else { Key::NEVER };
        let events = self.advance(budget, self.verdict.horizon, bound);
        if self.brake.review(self.host.counts()) || self.brake.is_on() {
            // In strict order, an anti-message here runs before the chain that it is chasing.
            self.host.order();
        }
        if self.brake.is_on() != was_braked {
            self.ration_memory();
        }
        events
    }

    pub(super) fn wants_order(&self) -> bool {
        self.verdict.throttle.wants_order(self.host.lp_count())
            || self.gate.is_some()
            || self.brake.is_on()
    }

    fn advance(&mut self, budget: usize, horizon: Horizon, bound: Key) -> usize {
        let quantum = self.verdict.throttle.quantum();
        self.host.advance(&Stride {
            horizon,
            bound,
            is_ordered: self.wants_order(),
            is_safe: self.gate.is_some(),
            enough_events: quantum / 2,
            most_events: budget.min(self.footprint.step_len).min(2 * quantum),
            most_batches: self.footprint.batches,
            batch_len: self.footprint.batch_len,
            history: self.history_limit(),
        })
    }

    /// Runs only events that nothing can precede, then renews this worker's promises.
    pub(super) fn advance_safely(&mut self, budget: usize) -> usize {
        let Some(gate) = &self.gate else { return 0 };
        let (gvt, end) = (self.verdict.gvt, self.member.bounds.end);
        // The event at GVT is always safe, and running it is what breaks a deadlock.
        let is_deadlocked = self.was_blocked && gate.bound(&self.verdict) <= gvt;
        let bound = if is_deadlocked { gvt.successor() } else { gate.bound(&self.verdict) };
        let events = self.advance(budget, Horizon { reach: bound.time, cut: end }, bound);
        self.was_blocked = events == 0;
        self.tally.counts.deadlock_recoveries += u64::from(is_deadlocked && events > 0);

        self.send_mail();
        let Self { gate: Some(gate), host, member, tally, .. } = self else { return events };
        let computed = |address, from| host.computed_send(address, from);
        for &(worker, promise) in gate.nulls(&computed, host.earliest().time, (gvt.time, end)) {
            tally.counts.null_messages += 1;
            host.post().send_notice(worker, Notice::Promise(promise), &mut member.ledger);
        }
        events
    }
}

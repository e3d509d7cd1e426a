//! How many events a worker runs in one step, and which.

use super::Worker;
use super::host::Stride;
use crate::event::Key;
use crate::timewarp::mail::Notice;
use crate::timewarp::partition::HaltReason;
use crate::timewarp::partition::MAX_AT_ONCE;
use crate::timewarp::partition::pending::Order;
use crate::timewarp::steering::{Advice, Horizon, later_by};
use crate::tuning::Controller;

impl Worker<'_> {
    /// Runs events up to the horizon, unless the brake is on.
    pub(super) fn advance_optimistically(&mut self, budget: usize) -> usize {
        let was_braked = self.brake.is_on();
        let bound = if was_braked { self.round.result.gvt.successor() } else { Key::NEVER };
        let mut horizon = self.horizon();
        if self.awaits_certainty {
            horizon = Horizon {
                reach: self.round.result.certain_until,
                cut: self.round.result.certain_until,
            };
        }
        let events = self.advance(budget, horizon, bound);
        if self.brake.review(self.host.counts(), self.workers) || self.brake.is_on() {
            // In strict order, an anti-message here runs before the chain that it is chasing.
            self.host.order();
        }
        if self.brake.is_on() != was_braked {
            self.ration_memory();
        }
        events
    }

    /// Where states need snapshots, one step beyond what is certain costs a copy of each that it touches.
    pub(super) fn is_waiting_cheaper(&mut self) -> bool {
        self.round.result.is_certifying
            && !self.is_in_cluster()
            && self.host.saving().is_worthwhile
            && self.round.advice.throttle.can_certify(self.member.bounds.lookahead)
    }

    /// The conclusion's horizon, or a later one if the workers that send here have moved on since.
    fn horizon(&mut self) -> Horizon {
        let (Advice { horizon, window, farthest, throttle, .. }, clock) =
            (&self.round.advice, self.host.present().0);
        self.pacer.post(clock);
        let wanted = later_by(clock, window * throttle.share_of_quantum());
        if wanted <= horizon.reach || horizon.reach >= *farthest || !Controller::Pacer.is_on() {
            return *horizon;
        }
        let slowest = self.pacer.slowest(later_by(wanted.min(*farthest), -window));
        let reach = later_by(slowest, *window).clamp(horizon.reach, *farthest);
        Horizon {
            reach,
            cut: later_by(reach, 2.0 * window).min(self.member.bounds.end).max(horizon.cut),
        }
    }

    pub(super) fn order(&self) -> Order {
        let Self { gate, round: conclusion, .. } = self;
        match gate.as_ref().map(|gate| (gate.bound(&conclusion.result), gate.inner_lookahead)) {
            _ if self.brake.is_on() => Order::Strict,
            Some((bound, lookahead)) if bound > conclusion.result.gvt => {
                Order::Safe { until: bound.time, lookahead }
            }
            None if !conclusion.advice.throttle.wants_order(self.host.lp_count()) => Order::Loose {
                max_unsorted: conclusion.advice.throttle.max_unsorted(self.host.lp_count()),
            },
            _ => Order::Strict,
        }
    }

    fn advance(&mut self, budget: usize, horizon: Horizon, bound: Key) -> usize {
        let quantum = self.round.advice.throttle.quantum();
        // A bucket is quickest to run in one piece, but a long step lets a wrong chain of events run on.
        let max_events = budget
            .min(self.footprint.step_len)
            .min((2 * quantum).max(MAX_AT_ONCE).min(3 * quantum));
        self.host.advance(&Stride {
            horizon,
            bound,
            order: self.order(),
            is_safe: self.gate.is_some(),
            enough_events: quantum.min(max_events).div_ceil(2),
            max_events,
            max_batches: self.footprint.batches,
            batch_len: self.footprint.batch_len,
            history: self.history_limit(),
        })
    }

    /// An execution that has been given up is in no queue, but has yet to send.
    pub(super) fn or_given_up(&self, earliest: Key) -> Key {
        let halt = self.host.first_halt().filter(|halt| halt.reason == HaltReason::GivenUp);
        halt.map_or(earliest, |halt| halt.key.min(earliest))
    }

    /// Runs only events that nothing can precede, then renews this worker's promises.
    pub(super) fn advance_safely(&mut self, budget: usize) -> usize {
        let Some(gate) = &self.gate else { return 0 };
        let (gvt, end) = (self.round.result.gvt, self.member.bounds.end);
        // The event at GVT is always safe, and running it is what breaks a deadlock.
        let is_deadlocked = self.was_blocked && gate.bound(&self.round.result) <= gvt;
        let bound = if is_deadlocked { gvt.successor() } else { gate.bound(&self.round.result) };
        let events = self.advance(budget, Horizon { reach: bound.time, cut: end }, bound);
        self.was_blocked = events == 0;
        self.brake.review(self.host.counts(), self.workers);
        self.tally.counts.deadlock_recoveries += u64::from(is_deadlocked && events > 0);

        self.send_all_mail();
        let earliest = self.host.earliest();
        let earliest = self.or_given_up(earliest);
        let Self { gate: Some(gate), host, member, tally, .. } = self else { return events };
        let computed = |address, from| host.computed_send(address, from);
        for &(worker, promise) in gate.nulls(&computed, earliest.time, (gvt.time, end)) {
            tally.counts.null_messages += 1;
            host.post().send_notice(worker, Notice::Promise(promise), &mut member.ledger);
        }
        events
    }
}

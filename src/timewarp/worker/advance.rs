//! How many events a worker runs in one step, and which.

use super::Worker;
use crate::model::{Key, Model};
use crate::timewarp::partition::Partition;
use crate::timewarp::pending::Horizon;

impl<M: Model> Worker<M> {
    /// Runs events up to the horizon, unless the brake is on.
    #[inline]
    pub(super) fn advance_optimistically(&mut self, model: &M, budget: usize) -> usize {
        let was_braked = self.brake.is_on();
        let bound = if was_braked { self.verdict.gvt.successor() } else { Key::NEVER };
        let events = self.advance(model, budget, self.verdict.horizon, bound);
        let Partition { pending, lps, tally, .. } = &mut *self.partition;
        if self.brake.review(&tally.counts) || self.brake.is_on() {
            // In strict order, an anti-message here runs before the chain that it is chasing.
            pending.open.order(lps);
        }
        if self.brake.is_on() != was_braked {
            self.ration_memory();
        }
        events
    }

    pub(super) fn wants_order(&self) -> bool {
        self.verdict.throttle.wants_order() || self.gate.is_some() || self.brake.is_on()
    }

    /// Runs events, stopping between two buckets where it can, as a report is cheapest there.
    #[inline(never)]
    fn advance(&mut self, model: &M, budget: usize, horizon: Horizon, bound: Key) -> usize {
        let throttle = self.verdict.throttle;
        let is_ordered = self.wants_order();
        let budget = budget.min(self.footprint.step_len);
        let (least, most) = (throttle.quantum() / 2, budget.min(throttle.quantum() * 2));
        let (mut events, mut batches) = (0, self.footprint.batches);
        while events < most && batches > 0 && !self.is_history_full() {
            batches -= 1;
            let partition = &mut *self.partition;
            if partition.pending.open.is_empty()
                && (events >= least
                    || !partition.pending.open_next(&mut partition.lps, horizon, is_ordered))
            {
                break;
            }
            let overtaken = |origin| self.link.overtakes(origin);
            let batch_len = self.footprint.batch_len.min(most - events);
            match partition.run_batch(model, batch_len, bound, &overtaken) {
                0 if !partition.pending.open.is_empty() => break,
                count => events += count,
            }
        }
        events
    }

    /// Runs only events that nothing can precede, then renews this worker's promises.
    pub(super) fn advance_safely(&mut self, model: &M, budget: usize) -> usize {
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
}

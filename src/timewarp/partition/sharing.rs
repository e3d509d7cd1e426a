//! Joins a partition to its replica of the shared variables, and rolls back the executions that have read
//! a wrong version of one.

use super::Partition;
use super::halts::{Halt, HaltReason};
use super::position::Position;
use crate::model::{Cause, Model, Origin, Replica};

impl<M: Model> Partition<M> {
    #[inline]
    pub fn is_sharing(&self) -> bool {
        self.effects.shared.replica().is_some()
    }

    /// Call once a batch's handlers have returned, and before any of it is undone.
    #[inline(never)]
    pub(super) fn end_shared_batch(&mut self) {
        let Self { effects, lps, halts, batch_len, pending, .. } = self;
        let Some(replica) = effects.shared.replica_mut() else { return };
        replica.end_batch(&|address| lps.get(address).last.0, &mut |origin, is_too_large| {
            let (Origin { key, lp, .. }, position) = (origin, lps.get(origin.address).last);
            let reason = if is_too_large { HaltReason::TooLarge } else { HaltReason::GivenUp };
            // Its unwinding was taken for a panic.
            halts.retract(position);
            halts.push(Halt { key, lp, reason, position });
            *batch_len = batch_len.div_ceil(2);
        });
        pending.sorts_buckets = replica.is_contended;
    }

    /// Call after anything that may have added or retracted a version, and before the next report. It
    /// also delivers whatever has been undone.
    #[inline(never)]
    pub fn undo_victims(&mut self, model: &M) {
        while let Some((position, victim)) =
            self.effects.shared.replica_mut().and_then(Replica::next_victim)
        {
            let before = self.tally.counts.rolled_back_events;
            if let Some(event) = self.history.get(Position(position)) {
                self.roll_back(model, event.stamp(), None);
                let counts = &mut self.tally.counts;
                match victim.cause {
                    Cause::LateWrite => counts.late_writes += 1,
                    Cause::Retraction => counts.retracted_writes += 1,
                }
                self.effects.shared.note_rollback(&victim, counts.rolled_back_events - before);
            }
        }
        if !self.undone.is_empty() {
            self.deliver_undone();
        }
    }
}

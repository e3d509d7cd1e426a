//! Joins a partition to its replica of the shared variables, and rolls back the executions that have read
//! a wrong version of one.

use super::Partition;
use super::halts::{Halt, HaltReason, Halts};
use super::position::Position;
use crate::Counts;
use crate::model::{Cause, Model, Origin, Space, Victim};

/// Ends the replica's batch, and makes halts of the executions that it gave up. Says whether buckets should be sorted.
fn end_batch(shared: &mut Space, halts: &mut Halts, batch_len: &mut usize) -> bool {
    let Some(replica) = shared.replica_mut() else { return false };
    replica.end_batch(&mut |Origin { key, lp, position, .. }, is_too_large| {
        let reason = if is_too_large { HaltReason::TooLarge } else { HaltReason::GivenUp };
        let position = Position(position);
        // Its unwinding was taken for a panic.
        halts.retract(position);
        halts.push(Halt { key, lp, reason, position });
        *batch_len = batch_len.div_ceil(2);
    });
    replica.is_contended
}

#[inline(never)]
fn next_victim(shared: &mut Space) -> Option<(u64, Victim)> {
    shared.replica_mut()?.next_victim()
}

/// A victim's LP has been rolled back, which brought the count of undone events up from `before`.
fn count_rollback(shared: &mut Space, victim: &Victim, counts: &mut Counts, before: u64) {
    match victim.cause {
        Cause::LateWrite => counts.late_writes += 1,
        Cause::Retraction => counts.retracted_writes += 1,
    }
    if let Some(replica) = shared.replica_mut() {
        replica.note_rollback(victim, counts.rolled_back_events - before);
    }
}

impl<M: Model> Partition<M> {
    #[inline]
    pub fn is_sharing(&self) -> bool {
        matches!(self.effects.shared, Space::Versioned(_))
    }

    /// Call once a batch's handlers have returned, and before any of it is undone.
    #[inline(never)]
    pub(super) fn end_shared_batch(&mut self) {
        let Self { effects, halts, batch_len, pending, .. } = self;
        pending.sorts_buckets = end_batch(&mut effects.shared, halts, batch_len);
    }

    /// Call after anything that may have added or retracted a version, and before the next report. It
    /// also delivers whatever has been undone.
    #[inline(never)]
    pub fn undo_victims(&mut self, model: &M) {
        while let Some((position, victim)) = next_victim(&mut self.effects.shared) {
            let before = self.tally.counts.rolled_back_events;
            if let Some(event) = self.history.get(Position(position)) {
                self.roll_back(model, event.stamp(), None);
                count_rollback(&mut self.effects.shared, &victim, &mut self.tally.counts, before);
            }
        }
        if !self.undone.is_empty() {
            self.deliver_undone();
        }
    }
}

//! Joins a partition to its replica of the shared variables, and rolls back the executions that have read
//! a wrong version of one.

use super::Partition;
use super::halts::{Halt, HaltReason, Halts};
use super::position::Position;
use super::rollback::UndoScope;
use crate::Counts;
use crate::event::Origin;
use crate::model::Model;
use crate::shared::{Cause, Parcel, Space, StaleReader};

/// Ends the replica's batch, and makes halts of the executions that it gave up. Says whether buckets should be sorted.
fn end_batch(shared: &mut Space, halts: &mut Halts, batch_len: &mut usize) -> bool {
    let Some(replica) = shared.replica_mut() else { return false };
    replica.end_batch(&mut |Origin { key, lp, position, .. }, is_too_large| {
        let reason = if is_too_large { HaltReason::TooLarge } else { HaltReason::GivenUp };
        let position = Position(position);
        // Its unwinding was taken for a panic.
        halts.undo(position);
        halts.push(Halt { key, lp, reason, position });
        *batch_len = batch_len.div_ceil(2);
    });
    replica.is_contended
}

#[inline(never)]
fn next_stale_reader(shared: &mut Space) -> Option<(u64, StaleReader)> {
    shared.replica_mut()?.next_stale_reader()
}

/// A stale reader's LP has been rolled back, which brought the count of undone events up from `before`.
fn count_rollback(
    shared: &mut Space,
    stale_reader: &StaleReader,
    counts: &mut Counts,
    before: u64,
) {
    match stale_reader.cause {
        Cause::LateWrite => counts.late_writes += 1,
        Cause::Retraction => counts.retracted_writes += 1,
    }
    if let Some(replica) = shared.replica_mut() {
        replica.note_rollback(stale_reader, counts.rolled_back_events - before);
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
        let Self { effects, side_effects, batch_len, pending, .. } = self;
        pending.sorts_buckets = end_batch(&mut effects.shared, &mut side_effects.halts, batch_len);
    }

    /// Takes in a batch's news of shared variables, if it has any.
    #[inline]
    pub fn receive_parcel(&mut self, _: &UndoScope<M>, sender: usize, parcel: &mut Option<Parcel>) {
        if let Some(replica) = self.effects.shared.replica_mut() {
            replica.receive(sender, parcel);
            self.side_effects.halts.set_unreadable_write(replica.first_unreadable());
        }
    }

    /// Rolls back the executions that have read a wrong version, and then those that read what they wrote.
    #[inline(never)]
    pub(super) fn undo_stale_readers(&mut self, scope: &UndoScope<M>) {
        while let Some((position, stale_reader)) = next_stale_reader(&mut self.effects.shared) {
            let before = self.tally.counts.rolled_back_events;
            if let Some(event) = self.history.get(Position(position)) {
                self.roll_back(scope, event.stamp(), None);
                count_rollback(
                    &mut self.effects.shared,
                    &stale_reader,
                    &mut self.tally.counts,
                    before,
                );
            }
        }
    }
}

//! The totals of events and time that the window is steered by.

use super::saving::Saving;
use crate::Counts;
use crate::tuning::TUNING;

/// What workers have done in a run.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Work {
    pub executed: u64,
    pub rolled_back: u64,
    pub rollbacks: u64,
    /// The undone events that a smaller bucket, rather than a narrower window, would have spared.
    pub undone_in_bucket: u64,
    /// The time for undoing that no count of events shows.
    pub undo_nanos: u64,
    /// The time for taking snapshots.
    pub saving_nanos: u64,
    pub busy_nanos: u64,
    pub idle_nanos: u64,
    /// The part of both for which a thread was ready to run and had no CPU.
    pub descheduled_nanos: u64,
    /// The steps that ran events.
    pub steps: u64,
    pub remote_messages: u64,
}

impl Work {
    pub fn counted(counts: &Counts, saving: &Saving) -> Self {
        let extra_antis = counts.anti_messages.saturating_sub(counts.rolled_back_events);
        Self {
            executed: counts.executed_events,
            rolled_back: counts.rolled_back_events,
            rollbacks: counts.rollbacks,
            remote_messages: counts.remote_messages,
            undo_nanos: saving.restore_nanos + extra_antis * TUNING.window.anti_message_nanos,
            saving_nanos: saving.snapshot_nanos,
            ..Self::default()
        }
    }

    pub fn may_be_badly_placed(&self) -> bool {
        let waiting = self.idle_nanos as f64 / self.busy_nanos.max(1) as f64;
        waiting + self.remote_messages as f64 / self.executed.max(1) as f64
            > TUNING.placement.bad_placement
    }

    #[inline]
    pub fn fields(&mut self) -> [&mut u64; 11] {
        [
            &mut self.executed,
            &mut self.rolled_back,
            &mut self.rollbacks,
            &mut self.undone_in_bucket,
            &mut self.undo_nanos,
            &mut self.saving_nanos,
            &mut self.busy_nanos,
            &mut self.idle_nanos,
            &mut self.descheduled_nanos,
            &mut self.steps,
            &mut self.remote_messages,
        ]
    }

    #[inline]
    fn combine(mut self, mut other: Self, with: impl Fn(u64, u64) -> u64) -> Self {
        self.fields()
            .into_iter()
            .zip(other.fields())
            .for_each(|(own, other)| *own = with(*own, *other));
        self
    }

    #[inline]
    pub fn plus(self, other: Self) -> Self {
        self.combine(other, u64::wrapping_add)
    }

    pub fn since(self, earlier: Self) -> Self {
        self.combine(earlier, u64::saturating_sub)
    }
}

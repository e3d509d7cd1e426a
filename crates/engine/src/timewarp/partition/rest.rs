//! Brings a partition to rest between runs, when it has no history.

use super::Partition;
use crate::event::{Event, Key};
use crate::executor::Tally;
use crate::model::Model;
use crate::timewarp::mail::Records;

impl<M: Model> Partition<M> {
    /// Brings the partition to rest with exactly the events below `cut` committed. Anti-messages
    /// for other workers are left in `remote`. The event at `cut` is traced too if it `is_fault`.
    pub fn settle(&mut self, model: &M, cut: Key, is_fault: bool) -> Option<Box<dyn Records>> {
        self.commit(cut);
        let records = self.take_output(0);
        let records = if is_fault {
            self.side_effects.traced.take(cut.successor(), records)
        } else {
            records
        };
        self.roll_back_to_gvt(model, None);
        // That clears away what was undone.
        self.commit(cut);
        self.side_effects.halts.clear();
        self.close(cut.time);
        self.end_run();
        records
    }

    /// Gets a partition at rest ready for a run whose events are all at or after `from`.
    pub fn restart(&mut self, from: Key) {
        (self.gvt, self.certain_until) = (from, 0);
        self.close(from.time);
    }

    /// Puts every unprocessed event and anti-message in the buckets, which are shut from `time` on.
    #[inline(never)]
    pub(super) fn close(&mut self, time: u64) {
        self.close_open_bucket();
        self.pending.calendar.shut_from(time);
        self.early_antis.drain(&mut |stamp| self.pending.store(Event::new(stamp, None)));
    }

    /// Moves the open bucket's events back among the rest, to be picked over.
    #[inline(never)]
    pub(super) fn close_open_bucket(&mut self) {
        self.note_removal(None);
        self.deliver_undone();
        self.pending.close(&mut self.lps);
    }

    /// Frees what is held only for reuse. The partition must be at rest.
    pub fn shrink(&mut self) {
        self.purge();
        self.pending.free_open_tier();
        self.pending.calendar.shrink();
        self.history.shrink();
        self.side_effects.shrink();
        (self.effects.sends, self.remote, self.undone) = (Vec::new(), Vec::new(), Vec::new());
    }

    pub fn cancelled_timers(&self) -> usize {
        self.side_effects.timers.len()
    }

    /// What was done since this was last called. The partition must be at rest.
    pub fn take_tally(&mut self) -> Tally {
        let mut tally = std::mem::take(&mut self.tally);
        let counts = &mut tally.counts;
        self.undone_in_bucket = 0;
        self.next_trim = self.next_trim.saturating_sub(counts.executed_events);
        counts.committed_events = counts.executed_events - counts.rolled_back_events;
        counts.executed_events -= counts.jumped_events;
        counts.rolled_back_events -= counts.jumped_events;
        Tally { latest: self.history.latest_committed.unwrap_or(0), ..tally }
    }
}

//! Commits what is below GVT, and collects its fossils.

use super::Partition;
use super::history::{History, MAX_AT_ONCE};
use super::position::Position;
use crate::event::Key;
use crate::model::Model;
use crate::sys::memory::{TRIM_EVERY, Trim};
use crate::timewarp::mail::Records;

impl<M: Model> Partition<M> {
    /// Commits everything below `gvt`.
    #[inline(never)]
    pub fn commit(&mut self, gvt: Key) {
        self.gvt = gvt;
        let dispose = |timer: &mut _| self.history.originals.dispose_of(timer);
        self.dead_events += self.side_effects.commit(gvt, &mut self.tally.counts, dispose);
        self.collect();
        for extension in &mut *self.extensions {
            extension.on_collection(self.history.positions().start);
        }
        if self.dead_events > 512.max(self.pending.calendar.cost_of_pass() / 2) {
            self.purge();
        }
        if self.tally.counts.executed_events >= self.next_trim {
            self.trim();
        }
    }

    /// Hands over the output below GVT. `None` while fewer than `least` records are held, counting uncommitted ones.
    pub fn take_output(&mut self, least: usize) -> Option<Box<dyn Records>> {
        self.side_effects.take_output(self.gvt, least)
    }

    /// Fossil collection: frees the history below GVT, except what is needed to coast forward from a snapshot.
    pub(super) fn collect(&mut self) {
        let is_gradual = std::mem::needs_drop::<M::Event>() && self.saving.has_room;
        self.history.collect(self.gvt, is_gradual || self.has_intervals());
        if Self::MAY_COAST {
            let executed = self.tally.counts.executed_events;
            self.state_queues.collect(self.history.positions(), executed, &mut self.saving);
        }
        if self.is_sharing() {
            let first_rerun =
                if Self::MAY_COAST { self.state_queues.first_needed() } else { Position::NEVER };
            self.effects.shared.collect(self.gvt, self.history.positions().start.0, first_rerun.0);
        }
        if !is_gradual {
            self.drop_fossils(usize::MAX);
        }
    }

    /// Drops at most this many of the committed records that nothing needs.
    #[inline]
    pub(super) fn drop_fossils(&mut self, most: usize) {
        if History::<M::State, M::Event>::MAY_KEEP_FOSSILS {
            self.history.drop_fossils(self.state_queues.first_needed(), most);
        }
    }

    /// Gives up the room that bursts have left. The more that was, the longer until the next time,
    /// so that a model which keeps needing it pays little for getting it back.
    #[cold]
    fn trim(&mut self) {
        if !self.is_stepwise {
            self.batch_len = (2 * self.batch_len).min(MAX_AT_ONCE);
        }
        self.history.trim();
        let places = (self.pending.trim())
            .max(self.effects.sends.trim())
            .max(self.effects.cancels.trim())
            .max(self.effects.outputs.trim())
            .max(self.remote.trim())
            .max(self.undone.trim())
            .max(self.side_effects.trim());
        self.next_trim = self.tally.counts.executed_events + TRIM_EVERY.max(32 * places as u64);
    }
}

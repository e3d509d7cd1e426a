//! The backward path: stragglers, anti-messages and artificial rollback.

use super::Partition;
use crate::model::{Event, Key, Model, Stamp};

impl<M: Model> Partition<M> {
    /// Clears the way for an event that may be a straggler, an anti-message or cancelled. Returns
    /// it if it is still to be run.
    #[inline(never)]
    pub(super) fn admit(&mut self, event: Event<M::Event>) -> Option<Event<M::Event>> {
        let stamp = event.stamp();
        if event.is_anti() {
            self.annihilate(stamp);
            return None;
        }
        if !self.early_antis.is_empty() && self.early_antis.remove(&stamp) {
            self.update_wariness();
            return None;
        }
        self.roll_back(stamp);
        let Some(cancellation) = self.cancelled.get_mut(&stamp.key) else { return Some(event) };
        cancellation.was_skipped = true;
        let lp = self.lps.get_mut(stamp.address);
        lp.last_time = event.time;
        self.history.push_unhandled(event, &mut lp.last, self.effects.sends.len());
        self.population -= 1;
        None
    }

    pub(super) fn update_wariness(&mut self) {
        self.is_wary = !self.early_antis.is_empty() || !self.cancelled.is_empty();
    }

    /// Deals with an anti-message whose message is not in the input queue: that message has either
    /// been processed or not arrived yet.
    fn annihilate(&mut self, anti: Stamp) {
        let undone_before = self.undone.len();
        self.roll_back(anti);
        let is_the_message = |last: &mut Event<M::Event>| last.stamp() == anti;
        if self.undone.len() == undone_before || self.undone.pop_if(is_the_message).is_none() {
            self.early_antis.insert(anti);
            self.is_wary = true;
        }
    }

    /// Undoes the executions of `from`'s LP that are at or after it.
    #[inline]
    fn roll_back(&mut self, from: Stamp) {
        if self.must_undo(from) {
            self.tally.counts.rollbacks += 1;
            self.undo_last(from.address);
            while self.must_undo(from) {
                self.undo_last(from.address);
            }
        }
    }

    #[inline]
    fn must_undo(&self, from: Stamp) -> bool {
        self.history.get(self.lps.get(from.address).last).is_some_and(|last| last.stamp() >= from)
    }

    /// Undoes an LP's latest execution. Its anti-messages, and then its event, go to `undone`.
    fn undo_last(&mut self, address: u32) {
        let lp = self.lps.get_mut(address);
        let position = lp.last;
        let undone = self.history.undo(position, &mut lp.state);
        let key = undone.event.key();
        assert!(key >= self.gvt, "an event below GVT was rolled back");

        self.undone.extend(undone.sent.iter().map(|&stamp| Event::new(stamp, None)));
        self.tally.counts.anti_messages += undone.sent.len() as u64;
        self.litter += undone.sent.len();
        self.population += 1 - undone.sent.len() as i64;
        if undone.was_handled {
            self.tally.counts.rolled_back_events += 1;
            self.tally.digest = self.tally.digest.wrapping_sub(key.fingerprint(lp.number));
        }
        lp.last = undone.previous;
        self.undone.push(undone.event);
        lp.last_time = self.history.get(lp.last).map_or(self.gvt.time, |previous| previous.time);

        self.halts.retain(|halt| halt.position != position);
        self.outputs.retract(position).for_each(drop);
        for timer in self.cancels.retract(position) {
            self.cancelled.remove(&timer);
        }
    }

    #[inline(never)]
    pub(super) fn deliver_undone(&mut self) {
        let mut undone = std::mem::take(&mut self.undone);
        undone.drain(..).for_each(|event| self.deliver(event));
        self.undone = undone;
    }

    /// Artificial rollback: undoes every uncommitted execution of the LPs whose address `select`
    /// picks. GVT must be unable to advance until this worker has reported the result.
    pub fn retract(&mut self, select: impl Fn(u32) -> bool) {
        for position in self.history.positions_newest_first() {
            if let Some(event) = self.history.get(position)
                && event.key() >= self.gvt
                && select(event.address)
            {
                self.undo_last(event.address);
            }
        }
        self.deliver_undone();
    }

    /// Undoes the given-up execution at `key`, now known to be the earliest event anywhere, so that
    /// it runs again without being interrupted.
    pub fn retry(&mut self, key: Key) {
        let halt = self.halts.iter().find(|halt| halt.key == key);
        if let Some(event) = halt.and_then(|halt| self.history.get(halt.position)) {
            self.roll_back(event.stamp());
            self.deliver_undone();
            self.effects.patience.certain = Some(key);
        }
    }

    /// Brings the partition to rest with exactly the events below `cut` committed. Anti-messages
    /// for other workers are left in `remote`.
    pub fn settle(&mut self, cut: Key, mut output: impl FnMut(Key, M::Output)) {
        self.commit(cut, &mut output);
        self.retract(|_| true);
        self.commit(cut, &mut output);
        self.halts.clear();
        self.close(cut.time);
    }

    /// Gets a partition at rest ready for a run whose events are all at or after `from`.
    pub fn restart(&mut self, from: Key) {
        self.gvt = from;
        self.close(from.time);
    }

    /// Puts every unprocessed event and anti-message in the buckets, which are shut from `time` on.
    pub(super) fn close(&mut self, time: u64) {
        for stamp in self.early_antis.drain() {
            self.pending.insert(&mut self.lps, Event::new(stamp, None));
        }
        self.pending.close_from(&mut self.lps, time);
    }
}

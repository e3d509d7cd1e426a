//! The backward path: stragglers, anti-messages and artificial rollback.

use super::Partition;
use super::lazy::Memo;
use crate::memory::Trim;
use crate::model::{Event, Key, Model, Stamp};

/// A long artificial rollback delivers as it goes, so as not to hold its events twice.
const MOST_UNDELIVERED: usize = 4096;

impl<M: Model> Partition<M> {
    /// The slow way in, for an event that may be a straggler, an anti-message, cancelled or
    /// otherwise special. Returns it if its handler is still to be called.
    #[inline(never)]
    pub(super) fn admit(&mut self, model: &M, event: Event<M::Event>) -> Option<Event<M::Event>> {
        let stamp = event.stamp();
        if event.is_anti() {
            self.annihilate(stamp);
            return None;
        }
        if !self.early_antis.is_empty() && self.early_antis.remove(&stamp) {
            self.release(stamp);
            self.update_wariness();
            return None;
        }
        self.roll_back(stamp, Some(stamp.key().id));
        let lp = self.lps.get_mut(stamp.address);
        let is_tied = |last: &Event<M::Event>| (last.time, last.rank) == (event.time, event.rank);
        if self.history.get(lp.last).map_or(lp.last_time == event.time, is_tied) {
            // A message and its replacement both run if the anti-message between them is late. They
            // send the same keys if they have the same time, rank and id, whatever their priorities.
            lp.serial = Stamp::next_serial(lp.serial);
        }
        if !self.is_wary {
            return Some(event);
        }
        if let Some(timer) =
            self.cancelled.get_mut(&stamp.key()).filter(|timer| timer.address == stamp.address)
        {
            timer.was_skipped = true;
            lp.last_time = event.time;
            self.history.push(event, &mut lp.last).was_handled = false;
            self.population -= 1;
            self.release(stamp);
            return None;
        }
        if let Some(contract) = &mut self.contract {
            contract.bind(model, lp.number, &lp.state, stamp.key().seconds());
        }
        let event = self.jump_forward(event)?;
        self.effects.notable = self.contract.is_some() || self.lazy.is_some();
        Some(event)
    }

    pub(super) fn update_wariness(&mut self) {
        let is_plain = self.lazy.is_none() && self.contract.is_none();
        self.is_wary = !(is_plain && self.early_antis.is_empty() && self.cancelled.is_empty());
    }

    /// Deals with an anti-message, whose message is pending, processed, or has not arrived yet.
    fn annihilate(&mut self, anti: Stamp) {
        self.litter = self.litter.saturating_sub(2);
        let is_the_message = |last: &mut Event<M::Event>| last.stamp() == anti;
        if self.pending.open.annihilate(&mut self.lps, anti)
            || self.roll_back(anti, None) && self.undone.pop_if(is_the_message).is_some()
        {
            self.release(anti);
        } else {
            self.early_antis.insert(anti);
            self.is_wary = true;
        }
    }

    /// Undoes the executions of `from`'s LP that are at or after it, and says if there were any.
    #[inline]
    fn roll_back(&mut self, from: Stamp, straggler: Option<u64>) -> bool {
        let mut undone = 0;
        while self.must_undo(from) {
            self.undo_last(from.address);
            undone += 1;
        }
        if undone > 0 {
            self.tally.counts.rollbacks += 1;
            if let Some(probe) = &mut self.probe {
                probe.note_rollback(self.lps.get(from.address).number, undone, straggler);
            }
        }
        undone > 0
    }

    #[inline]
    fn must_undo(&self, from: Stamp) -> bool {
        self.history
            .get(self.lps.get(from.address).last)
            .is_some_and(|last| !last.stamp().precedes(from))
    }

    /// Undoes an LP's latest execution. Its anti-messages, and then its event, go to `undone`.
    #[inline(never)]
    fn undo_last(&mut self, address: u32) {
        let lp = self.lps.get_mut(address);
        let position = lp.last;
        let is_lazy = self.lazy.as_ref().is_some_and(|lazy| lazy.is_lazy_at(address));
        let after = is_lazy.then(|| lp.state.clone());
        let undone = self.history.undo(position, &mut lp.state);
        let stamp = undone.event.stamp();
        assert!(stamp.key() >= self.gvt, "an event below GVT was rolled back");
        self.population += 1;
        if undone.was_handled {
            self.tally.counts.rolled_back_events += 1;
            self.tally.digest = self.tally.digest.wrapping_sub(stamp.key().fingerprint(lp.number));
        }

        // Only an execution that did no more than write, send and emit can be jumped over later.
        let mut is_plain = undone.was_handled
            && self.halts.extract_if(.., |halt| halt.position == position).count() == 0;
        for timer in self.cancels.retract(position) {
            is_plain = false;
            timer.and_then(|timer| self.cancelled.remove(&timer));
        }
        let outputs = self.outputs.retract(position);
        if let Some(lazy) = &mut self.lazy {
            let outputs = outputs.collect();
            let memo = after.filter(|_| is_plain).map(|after| Memo {
                before: lp.state.clone(),
                after,
                outputs,
            });
            lazy.hold(stamp, position, undone.sent, !is_lazy, memo);
        } else {
            outputs.for_each(drop);
        }
        let antis = if is_lazy { &[] } else { undone.sent };
        self.undone.extend(antis.iter().map(|&stamp| Event::new(stamp, None)));
        self.undone.push(undone.event);
        let antis = antis.len();

        (lp.last, lp.serial) = (undone.previous, Stamp::next_serial(lp.serial));
        lp.last_time = self
            .history
            .get(lp.last)
            .map_or(self.gvt.time.min(stamp.key().time), |previous| previous.time);
        self.count_antis(antis);
    }

    pub(super) fn cancel_message(&mut self, message: Stamp) {
        self.undone.push(Event::new(message, None));
        self.count_antis(1);
    }

    fn count_antis(&mut self, count: usize) {
        self.tally.counts.anti_messages += count as u64;
        self.population -= count as i64;
    }

    pub(super) fn deliver_undone(&mut self) {
        let mut undone = std::mem::take(&mut self.undone);
        self.receive(&mut undone);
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
                if self.undone.len() > MOST_UNDELIVERED {
                    self.deliver_undone();
                }
            }
        }
        self.deliver_undone();
    }

    /// Undoes the given-up execution at `key`, now known to be the earliest event anywhere, so that
    /// it runs again without being interrupted. Says whether it was here.
    pub fn retry(&mut self, key: Key) -> bool {
        let halt = self.halts.iter().find(|halt| halt.key == key);
        let Some(event) = halt.and_then(|halt| self.history.get(halt.position)) else {
            return false;
        };
        self.roll_back(event.stamp(), None);
        self.deliver_undone();
        self.effects.patience.certain = Some(key);
        true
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
        self.update_wariness();
    }

    /// Puts every unprocessed event and anti-message in the buckets, which are shut from `time` on.
    pub(super) fn close(&mut self, time: u64) {
        self.release_all();
        self.pending.close_from(&mut self.lps, time);
        self.early_antis.drain().for_each(|stamp| self.pending.store(Event::new(stamp, None)));
        self.early_antis.trim();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Origin;
    use crate::models::Phold;
    use crate::timewarp::layout::Layout;
    use crate::timewarp::pending::{Horizon, Pending};

    /// The two messages differ only in priority, so their children have the very same keys.
    #[test]
    fn a_message_and_its_replacement_stamp_their_children_differently() {
        for is_first_collected in [false, true] {
            let model = Phold { lps: 1, start_events: 0, ..Phold::default() };
            let layout = Layout::new(&model, 1, 1).unwrap();
            let mut partition = Partition::new(&layout, 0, Pending::new(16, false), u64::MAX);
            let lp = partition.init_lp(&model, Origin::of_init(1, 0, 0)).unwrap();
            partition.lps.adopt(0, vec![lp]);
            let time = 1f64.to_bits();
            let horizon = Horizon { reach: time, cut: time + 1 };
            let parent = Key::ZERO.child(time, 0, 1).unwrap();
            for priority in [-1, 0] {
                let key = parent.child(time, priority, 7).unwrap();
                partition.commit(if is_first_collected { key } else { Key::ZERO }, |_, ()| ());
                let stamp = Stamp::new(key, 0, 0);
                partition.receive(&mut vec![Event::new(stamp, Some(()))]);
                if partition.pending.open.is_empty() {
                    partition.pending.open_next(&mut partition.lps, horizon, true);
                }
                assert_eq!(partition.run_batch(&model, 1, Key::NEVER, &|_| false), 1);
            }
            let children = Vec::from_iter(partition.pending.iter().map(Event::stamp));
            assert!(children[0].key() == children[1].key() && children[0] != children[1]);
        }
    }
}

//! The backward path: stragglers, anti-messages and artificial rollback.

use super::Partition;
use super::extension::{Admission, Undoing};
use crate::model::{Event, Key, Model, Stamp};
use crate::timewarp::mail::Records;

/// A long artificial rollback delivers as it goes, so as not to hold its events twice.
const MOST_UNDELIVERED: usize = 4096;

impl<M: Model> Partition<M> {
    /// The slow way in, for an event that may be a straggler, an anti-message, cancelled or
    /// otherwise special.
    #[inline(never)]
    pub(super) fn admit(&mut self, model: &M, event: Stamp, is_anti: bool) -> Admission {
        if is_anti {
            self.annihilate(model, event);
            return Admission::Drop;
        }
        if !self.early_antis.is_empty() && self.early_antis.annihilate(event) {
            self.note_removal(Some(event));
            return Admission::Drop;
        }
        if event.key().time <= self.lps.get(event.address).last_time {
            self.roll_back(model, event, Some(event.key().id));
        }
        if self.timers.len() > 0 && self.timers.skips(event) {
            self.note_removal(Some(event));
            return Admission::Skip;
        }
        if !self.admits_all {
            return Admission::Run;
        }
        let (lp, mut admission) = (self.lps.get(event.address), Admission::Run);
        for extension in &mut *self.extensions {
            admission = admission.max(extension.before_handler(model, event, lp));
        }
        self.effects.notable = self.is_stepwise && admission != Admission::SkipLast;
        admission
    }

    /// Whether any event in the open bucket may be a cancelled timer, or awaited by its anti-message.
    #[inline]
    pub(super) fn is_wary(&self) -> bool {
        !self.early_antis.is_empty() | self.pending.is_open_at(self.timers.earliest())
    }

    /// See [`Extension::on_removal`](super::Extension::on_removal).
    #[inline]
    fn note_removal(&mut self, event: Option<Stamp>) {
        if self.may_hold_antis {
            self.call_extensions(&|extension, this| extension.on_removal(this, event));
        }
    }

    /// Moves the open bucket's events back among the rest, to be picked over.
    #[inline(never)]
    pub(super) fn close_open_bucket(&mut self) {
        self.note_removal(None);
        self.deliver_undone();
        self.pending.close(&mut self.lps);
    }

    /// Deals with an anti-message, whose message is pending, processed, or has not arrived yet.
    fn annihilate(&mut self, model: &M, anti: Stamp) {
        self.dead_events = self.dead_events.saturating_sub(2);
        if self.pending.open.annihilate(&mut self.lps, anti) || self.undo_and_drop(model, anti) {
            self.note_removal(Some(anti));
        } else if self.halts.take_unreadable(&|message| message == anti).is_empty() {
            self.early_antis.insert(anti);
        }
    }

    /// Rolls back for an anti-message. Says whether that undid its message, which is then gone.
    pub(super) fn undo_and_drop(&mut self, model: &M, anti: Stamp) -> bool {
        self.roll_back(model, anti, None)
            && self.undone.pop_if(|last| last.stamp() == anti).is_some()
    }

    /// Undoes the executions of `from`'s LP that are at or after it, and says if there were any.
    #[inline(never)]
    pub(super) fn roll_back(&mut self, model: &M, from: Stamp, straggler: Option<u64>) -> bool {
        if !self.must_undo(from) {
            return false;
        }
        for extension in &mut *self.extensions {
            extension.before_rollback();
        }
        let mut undone = 0;
        while undone == 0 || self.must_undo(from) {
            self.undo_last(model, from.address);
            undone += 1;
        }
        self.coast(model);
        self.tally.counts.rollbacks += 1;
        self.undone_in_bucket += undone * u64::from(from.key().time >= self.pending.open_from);
        for extension in &mut *self.extensions {
            extension.after_rollback(self.lps.get(from.address).number, undone, straggler);
        }
        true
    }

    #[inline]
    fn must_undo(&self, from: Stamp) -> bool {
        self.history
            .get(self.lps.get(from.address).last)
            .is_some_and(|last| !last.stamp().precedes(from))
    }

    /// Undoes an LP's latest execution. Its anti-messages, and then its event, go to `undone`.
    #[inline(never)]
    fn undo_last(&mut self, model: &M, address: u32) {
        let lp = self.lps.get_mut(address);
        let position = lp.last;
        for extension in &mut *self.extensions {
            extension.before_undo(address, &lp.state);
        }
        self.leave_stretch(address, position);
        if self.may_hold_antis {
            self.coast(model);
        }
        let lp = self.lps.get_mut(address);
        let undone = self.history.undo(position, &mut lp.state);
        let stamp = undone.event.stamp();
        assert!(stamp.key() >= self.gvt, "an event below GVT was rolled back");
        self.population += 1;
        if undone.was_handled {
            self.tally.counts.rolled_back_events += 1;
            self.tally.digest = self.tally.digest.wrapping_sub(stamp.key().fingerprint(lp.number));
        }

        let has_halted = !self.halts.is_empty() && self.halts.retract(position);
        let has_shared = self.effects.shared.undo(position.0);
        let has_cancelled = self.timers.may_be_revived() && self.timers.retract(position);
        let did_more = has_halted | has_shared | has_cancelled | self.lost_delays.retract(position);
        for mut timer in self.withdrawn.retract(position) {
            self.pending.calendar.shelve(&mut timer);
            if timer.payload.is_some() {
                self.undone.push(timer);
            }
            self.population += 1;
        }
        let mut antis = undone.sent;
        for extension in &mut *self.extensions {
            let undoing = &mut Undoing {
                event: stamp,
                position,
                sent: undone.sent,
                state: &lp.state,
                is_plain: undone.was_handled && !did_more,
                outputs: &mut self.outputs,
            };
            if extension.after_undo(undoing) {
                antis = &[];
            }
        }
        self.outputs.retract(position).for_each(drop);
        self.undone.extend(antis.iter().map(|&stamp| Event::new(stamp, None)));
        self.undone.push(undone.event);
        let antis = antis.len();

        let previous = undone.previous;
        self.history.step_back(lp, previous, self.gvt);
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

    #[inline(never)]
    pub(super) fn deliver_undone(&mut self) {
        let mut undone = std::mem::take(&mut self.undone);
        self.receive(&mut undone);
        self.undone = undone;
    }

    /// Artificial rollback: undoes every execution that is neither committed nor certain, of the LPs in `groups` (sorted),
    /// or of all. GVT must be unable to advance until this worker has reported the result.
    #[inline(never)]
    pub(super) fn retract(&mut self, model: &M, groups: Option<&[usize]>) {
        let floor = self.gvt.max(Key::first_at(self.certain_until));
        for position in self.history.positions_newest_first() {
            if let Some(event) = self.history.get(position)
                && event.key() >= floor
                && groups.is_none_or(|groups| self.lps.groups.is_among(event.address, groups))
            {
                self.undo_last(model, event.address);
                if self.undone.len() > MOST_UNDELIVERED {
                    self.deliver_undone();
                }
            }
        }
        self.coast(model);
        self.undo_victims(model);
    }

    /// Undoes every execution that it can.
    pub fn retract_all(&mut self, model: &M) {
        self.retract(model, None);
        self.collect();
    }

    /// Undoes the given-up execution at `key`, now known to be the earliest event anywhere, so that
    /// it runs again without being interrupted. Says whether it was here.
    pub fn retry(&mut self, model: &M, key: Key) -> bool {
        let Some(event) = self.halts.position_of(key).and_then(|at| self.history.get(at)) else {
            return false;
        };
        self.roll_back(model, event.stamp(), None);
        self.undo_victims(model);
        self.effects.patience.certain = Some(key);
        self.effects.shared.certify(key);
        true
    }

    /// Brings the partition to rest with exactly the events below `cut` committed. Anti-messages
    /// for other workers are left in `remote`.
    pub fn settle(&mut self, model: &M, cut: Key) -> Option<Box<dyn Records>> {
        self.commit(cut);
        self.retract(model, None);
        // That clears away what was undone.
        self.commit(cut);
        let records = self.take_output();
        self.halts.clear();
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
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Origin;
    use crate::models::Phold;
    use crate::timewarp::mail::Layout;
    use crate::timewarp::partition::pending::Order;
    use crate::timewarp::steering::Horizon;

    /// The two messages differ only in priority, so their children have the very same keys.
    #[test]
    fn a_message_and_its_replacement_stamp_their_children_differently() {
        for is_first_collected in [false, true] {
            let model = Phold { lps: 1, start_events: 0, ..Phold::default() };
            let layout = Layout::new(1, 1, &|_| None).unwrap();
            let mut partition = *Partition::new(&layout, 0, 16, false, u64::MAX);
            partition.init_lp(&model, Origin::of_init(1, 0, 0)).unwrap();
            partition.lps.adopt(0, 1);
            let time = 1f64.to_bits();
            let horizon = Horizon { reach: time, cut: time + 1 };
            let parent = Key::ZERO.child(time, 0, 1).unwrap();
            for priority in [-1, 0] {
                let key = parent.child(time, priority, 7).unwrap();
                partition.commit(if is_first_collected { key } else { Key::ZERO });
                let stamp = Stamp::new(key, 0, 0);
                partition.receive(&mut vec![Event::new(stamp, Some(()))]);
                if partition.pending.open.is_empty() {
                    partition.pending.open_next(&mut partition.lps, horizon, Order::Strict);
                }
                assert_eq!(partition.run_batch(&model, 1, Key::NEVER, Some(&|_| false)), 1);
            }
            let mut children = Vec::new();
            partition.pending.calendar.visit(&mut |child| children.push(child.stamp()));
            assert!(children[0].key() == children[1].key() && children[0] != children[1]);
        }
    }
}

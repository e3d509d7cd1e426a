//! Undoes executions: for a straggler or an anti-message, or to give up speculation.

use super::Partition;
use super::extension::Undoing;
use crate::event::{Event, Key, Stamp};
use crate::model::Model;

/// A long artificial rollback delivers as it goes, so as not to hold its events twice.
const MAX_UNDELIVERED: usize = 4096;

/// Whatever can undo an execution asks for one of these. Only [`Partition::undoing`] makes one, and so no rollback is left unfinished.
pub(crate) struct UndoScope<'a, M> {
    pub model: &'a M,
    _is_made_here: (),
}

impl<M: Model> Partition<M> {
    /// Runs `work`, and then finishes the rollbacks that it has made: the stale readers of shared variables are rolled back too, and
    /// all the undone events and anti-messages are delivered.
    #[inline(always)]
    pub fn undoing<T>(&mut self, model: &M, work: impl FnOnce(&mut Self, &UndoScope<M>) -> T) -> T {
        let scope = &UndoScope { model, _is_made_here: () };
        let done = work(self, scope);
        if self.is_sharing() {
            self.undo_stale_readers(scope);
        }
        if !self.undone.is_empty() {
            self.deliver_undone();
        }
        done
    }

    /// Undoes the executions of `from`'s LP that are at or after it, and says if there were any.
    #[inline(never)]
    pub(super) fn roll_back(
        &mut self,
        scope: &UndoScope<M>,
        from: Stamp,
        straggler: Option<u64>,
    ) -> bool {
        if !self.must_undo(from) {
            return false;
        }
        for extension in &mut *self.extensions {
            extension.before_rollback();
        }
        let undone = self.undo_while(scope, |this, undone| {
            (undone == 0 || this.must_undo(from)).then_some(from.address)
        });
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

    /// Undoes the latest execution of each LP that `next` names, given how many have been undone. Returns that count.
    #[inline(always)]
    fn undo_while(
        &mut self,
        scope: &UndoScope<M>,
        mut next: impl FnMut(&mut Self, u64) -> Option<u32>,
    ) -> u64 {
        let mut undone = 0;
        while let Some(address) = next(self, undone) {
            self.undo_latest(scope, address);
            undone += 1;
        }
        self.coast(scope.model);
        undone
    }

    /// Undoes an LP's latest execution. Its anti-messages, and then its event, go to `undone`.
    #[inline(never)]
    fn undo_latest(&mut self, scope: &UndoScope<M>, address: u32) {
        let lp = self.lps.get(address);
        let position = lp.last;
        for extension in &mut *self.extensions {
            extension.before_undo(address, &lp.state);
        }

        // 1. Restore the state. An extension that holds anti-messages needs it at once, and not only after coasting.
        self.leave_interval(address, position);
        if self.may_hold_antis {
            self.coast(scope.model);
        }
        let Self {
            lps,
            history,
            side_effects,
            effects,
            extensions,
            pending,
            undone,
            tally,
            population,
            ..
        } = self;
        let lp = lps.get_mut(address);
        let execution = history.undo(position, &mut lp.state);
        let event = execution.event.stamp();
        assert!(event.key() >= self.gvt, "an event below GVT was rolled back");
        if execution.was_handled {
            tally.counts.rolled_back_events += 1;
            tally.digest = tally.digest.wrapping_sub(event.key().fingerprint(lp.number));
        }

        // 2. Undo the side effects.
        let revive = |mut timer| {
            pending.calendar.shelve(&mut timer);
            undone.extend(timer.payload.is_some().then_some(timer));
            *population += 1;
        };
        let mut to_cancel = execution.sent;
        side_effects.undo(position, &mut effects.shared, revive, |has_only_emitted, outputs| {
            let (sent, is_plain) = (execution.sent, execution.was_handled && has_only_emitted);
            let undoing =
                &mut Undoing { event, position, sent, state: &lp.state, is_plain, outputs };
            for extension in &mut **extensions {
                if extension.after_undo(undoing) {
                    to_cancel = &[];
                }
            }
        });

        // 3. Cancel the sends. An event with no payload is an anti-message.
        undone.extend(to_cancel.iter().map(|&stamp| Event::new(stamp, None)));
        let antis = to_cancel.len();

        // 4. Requeue the event.
        undone.push(execution.event);
        *population += 1;
        let previous = execution.previous;
        history.step_back(lp, previous, self.gvt);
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
    pub(super) fn roll_back_to_gvt(&mut self, model: &M, groups: Option<&[usize]>) {
        let mut positions = self.history.positions_newest_first();
        let floor = self.gvt.max(Key::first_at(self.certain_until));
        let next = |this: &mut Self, _| {
            if this.undone.len() > MAX_UNDELIVERED {
                this.deliver_undone();
            }
            let is_wanted = |event: &&Event<_>| {
                event.key() >= floor
                    && groups.is_none_or(|groups| this.lps.groups.is_among(event.address, groups))
            };
            positions
                .find_map(|position| Some(this.history.get(position).filter(is_wanted)?.address))
        };
        self.undoing(model, |this, scope| this.undo_while(scope, next));
    }

    /// Undoes every execution that it can.
    pub fn roll_back_all(&mut self, model: &M) {
        self.roll_back_to_gvt(model, None);
        self.collect();
    }

    /// Undoes the given-up execution at `key`, now known to be the earliest event anywhere, so that
    /// it runs again without being interrupted. Says whether it was here.
    pub fn retry(&mut self, model: &M, key: Key) -> bool {
        let Some(event) =
            self.side_effects.halts.position_of(key).and_then(|at| self.history.get(at))
        else {
            return false;
        };
        let event = event.stamp();
        self.undoing(model, |this, scope| this.roll_back(scope, event, None));
        self.effects.patience.certain = Some(key);
        self.effects.shared.certify(key);
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::event::Origin;
    use crate::model::Ticking;
    use crate::timewarp::mail::Layout;
    use crate::timewarp::partition::pending::Order;
    use crate::timewarp::steering::Horizon;

    /// The two messages differ only in priority, so their children have the very same keys.
    #[test]
    fn a_message_and_its_replacement_stamp_their_children_differently() {
        for is_first_collected in [false, true] {
            let model = Ticking(1);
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

//! Carries out the cancellations that handlers ask for.
//!
//! A timer on the shelf or in a short bucket is *withdrawn*: taken out at once, and put back if the execution that
//! cancelled it is undone. Any other stays where it is, and `Timers` remembers that it must not run.

use super::Partition;
use crate::model::Model;

impl<M: Model> Partition<M> {
    /// Call once a batch's sends have been logged, and before they are delivered.
    #[inline(never)]
    pub(super) fn shelve_timers(&mut self) {
        // An extension may hold a timer's anti-message, and must then see the two meet.
        for index in self.side_effects.timers.rearmed.drain(..).filter(|_| !self.may_hold_antis) {
            self.pending.calendar.shelve(&mut self.effects.sends[index]);
            self.effects.headers.push(index);
        }
    }

    /// Call once a batch's messages and anti-messages have been delivered, so that all that share a
    /// timer's key are in one place.
    #[inline(never)]
    pub(super) fn cancel_timers(&mut self, is_certain: bool) {
        for index in 0..self.side_effects.timers.asked.len() {
            let cancel = self.side_effects.timers.asked[index];
            // An extension may be holding the timer's anti-message.
            let may_withdraw =
                !self.may_hold_antis && !self.side_effects.timers.is_cancelled(cancel.timer);
            if may_withdraw
                && let Some(mut timer) =
                    self.pending.calendar.withdraw(cancel.timer, cancel.address)
            {
                if is_certain {
                    self.history.originals.dispose_of(&mut timer);
                } else {
                    self.side_effects.keep_withdrawn(cancel, timer);
                }
                self.population -= 1;
            } else {
                self.side_effects.timers.cancel(cancel);
            }
        }
        self.side_effects.timers.asked.clear();
    }
}

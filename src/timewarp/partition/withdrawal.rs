//! Carries out the cancellations that handlers ask for.
//!
//! A timer in a short bucket is *withdrawn*: taken out at once, and put back if the execution that
//! cancelled it is undone. Any other stays where it is, and `Timers` remembers that it must not run.

use super::Partition;
use crate::model::Model;

impl<M: Model> Partition<M> {
    /// Call once a batch's messages and anti-messages have been delivered, so that all that share a
    /// timer's key are in one place.
    #[inline(never)]
    pub(super) fn cancel_timers(&mut self) {
        for index in 0..self.timers.asked.len() {
            let cancel = self.timers.asked[index];
            // An extension may be holding the timer's anti-message.
            let may_withdraw = !self.may_hold_antis && !self.timers.is_cancelled(cancel.timer);
            if may_withdraw && let Some(timer) = self.pending.withdraw(cancel.timer, cancel.address)
            {
                self.withdrawn.push(cancel.position, cancel.by, timer);
                self.population -= 1;
            } else {
                self.timers.cancel(cancel);
            }
        }
        self.timers.asked.clear();
    }
}

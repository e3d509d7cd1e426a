//! Asks a model, at the end of a run, whether it has left processes blocked.

use super::outcome::{Outcome, StopReason};
use crate::model::Blocked;

/// So many events must commit between two looks, for each LP and process that the first has cost.
const EVENTS_PER_COST: u64 = 8;
/// A run that leaves no event is spared so many of those, so a small model is then always looked at.
const SPARED_AT_THE_END: u64 = 2048;

#[derive(Default)]
pub(super) struct Lookout {
    /// The count of committed events at which a look is next affordable.
    due: u64,
    has_warned: bool,
}

impl Lookout {
    /// `look` is told whether no event is left.
    pub fn review(&mut self, outcome: &mut Outcome, look: &dyn Fn(bool) -> Option<Blocked>) {
        let (committed, is_over) =
            (outcome.counts.committed_events, outcome.stop_reason == StopReason::NoEvents);
        let is_due = committed + if is_over { SPARED_AT_THE_END } else { 0 } >= self.due;
        if is_due
            && outcome.stop_reason != StopReason::Stepped
            && let Some(Blocked { report, is_alarming, cost }) = look(is_over)
        {
            self.due = committed + EVENTS_PER_COST * cost;
            if let Some(report) = report.as_ref().filter(|_| is_alarming && !self.has_warned) {
                eprintln!(
                    "warning: {report}\nTake resources in one order, or together with `at_once`."
                );
                self.has_warned = true;
            }
            outcome.blocked = report;
        }
    }
}

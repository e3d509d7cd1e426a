//! Stops a wrong chain of events from outrunning the anti-messages that chase it.
//!
//! Such a chain needs no simulated time, so no window holds it. Its sign is that step after step
//! undoes about as much as it does. The worker then runs only anti-messages and the event at GVT.
//! The chain's head cannot be that event while an anti-message trails it, and so is caught.

use crate::Counts;

/// How many more wasteful steps than others it takes. An ordinary deep rollback can look like a
/// chase for a while, so it takes many, unless there was a chase within the last `RECENT` events.
const STEPS_AT_FIRST: u32 = 24;
const STEPS_AGAIN: u32 = 3;
const RECENT: u64 = 1 << 15;
/// A first chase must also have undone this many events, as on many workers a false alarm stalls them all.
const UNDONE_AT_FIRST: u64 = 2048;
/// Late writes to shared variables undo whole short steps in the ordinary course. So where there are any, a
/// later chase must have undone this many events for each worker beyond two.
const UNDONE_AGAIN: u64 = 16;

#[derive(Default)]
pub(crate) struct Brake {
    /// The worker's totals after its last step that undid anything.
    executed: u64,
    rolled_back: u64,
    wasteful_steps: u32,
    /// The same totals before the first of those steps.
    before_waste: (u64, u64),
    /// How many events had been executed when the last chase was noticed.
    last_chase: Option<u64>,
    /// While the brake is on, the same for when it came on.
    on_since: Option<u64>,
}

impl Brake {
    #[inline]
    pub fn is_on(&self) -> bool {
        self.on_since.is_some()
    }

    /// Holds the worker back until it has run one event that is certain.
    pub fn apply(&mut self, counts: &Counts) {
        (self.on_since, self.wasteful_steps) = (Some(counts.executed_events), 0);
    }

    /// Takes the worker's totals after a step. Says whether another chase seems to be starting.
    #[inline]
    pub fn review(&mut self, counts: &Counts, workers: usize) -> bool {
        self.on_since.take_if(|executed| counts.executed_events > *executed);
        let undone = counts.rolled_back_events - self.rolled_back;
        if undone == 0 {
            return false;
        }
        // Where many workers speculate far, wasteful steps are common, but over a fifth of the work stands.
        let (executed, rolled_back) = self.before_waste;
        if self.wasteful_steps == 0
            || 4 * (counts.executed_events - executed)
                > 5 * (counts.rolled_back_events - rolled_back)
        {
            (self.wasteful_steps, self.before_waste) = (0, (self.executed, self.rolled_back));
        }
        let is_wasteful = 3 * undone >= 2 * (counts.executed_events - self.executed);
        (self.executed, self.rolled_back) = (counts.executed_events, counts.rolled_back_events);
        self.wasteful_steps = if is_wasteful {
            self.wasteful_steps + 1
        } else {
            self.wasteful_steps.saturating_sub(1)
        };
        let wasted = counts.rolled_back_events - self.before_waste.1;
        let is_again = self.last_chase.is_some_and(|then| counts.executed_events < then + RECENT)
            && (counts.late_writes == 0
                || wasted >= UNDONE_AGAIN * workers.saturating_sub(2) as u64);
        let is_costly = wasted >= UNDONE_AT_FIRST;
        if is_again && self.wasteful_steps >= STEPS_AGAIN
            || is_costly && self.wasteful_steps >= STEPS_AT_FIRST
        {
            self.last_chase = Some(counts.executed_events);
            self.apply(counts);
        }
        is_wasteful && is_again
    }
}

//! Stops a wrong chain of events from outrunning the anti-messages that chase it.
//!
//! Such a chain needs no simulated time, so no window holds it. Its sign is that step after step
//! undoes about as much as it does. The worker then runs only anti-messages and the event at GVT.
//! The chain's head cannot be that event while an anti-message trails it, and so is caught.
//!
//! Some chases lack that sign, or start again at once. So a worker that has undone far more than it has kept stays braked until it no longer has.

use crate::Counts;
use crate::tuning::{Controller, TUNING};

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
    /// Its share of the debt that earlier runs have left, or many short ones could each waste as much again.
    debt: u64,
}

impl Brake {
    pub fn in_debt(debt: u64) -> Self {
        Self { debt, ..Self::default() }
    }

    /// How many more events have been undone than the kept ones allow for, given what that was before these counts.
    #[inline]
    pub fn debt_after(debt: u64, counts: &Counts) -> u64 {
        let kept = counts.executed_events.saturating_sub(counts.rolled_back_events);
        (debt + counts.rolled_back_events).saturating_sub(TUNING.brake.most_undone.0 * kept)
    }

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
        if Self::debt_after(self.debt, counts) > TUNING.brake.most_undone.1
            && Controller::Brake.is_on()
        {
            self.apply(counts);
        }
        if undone == 0 || !Controller::Brake.is_on() {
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
        let is_again =
            self.last_chase.is_some_and(|then| counts.executed_events < then + TUNING.brake.recent)
                && (counts.late_writes == 0
                    || wasted >= TUNING.brake.undone_again * workers.saturating_sub(2) as u64);
        let is_costly = wasted >= TUNING.brake.undone_at_first;
        if is_again && self.wasteful_steps >= TUNING.brake.steps_again
            || is_costly && self.wasteful_steps >= TUNING.brake.steps_at_first
        {
            self.last_chase = Some(counts.executed_events);
            self.apply(counts);
        }
        is_wasteful && is_again
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// After how many steps of 100 events, this many of them undone, the brake comes on.
    fn steps_until_on(brake: &mut Brake, counts: &mut Counts, undone: u64) -> Option<u32> {
        (1..1000).find(|_| {
            counts.executed_events += 100;
            counts.rolled_back_events += undone;
            brake.review(counts, 2);
            brake.is_on()
        })
    }

    #[test]
    fn a_worker_that_has_kept_next_to_nothing_stays_braked_until_it_has_made_up_for_that() {
        let (per_kept, besides) = TUNING.brake.most_undone;
        let (brake, counts) = &mut (Brake::in_debt(besides), Counts::default());
        counts.rolled_back_events = 10 * per_kept;
        let is_released = |kept: &u64| {
            counts.executed_events = counts.rolled_back_events + kept;
            brake.review(counts, 2);
            !brake.is_on()
        };
        assert_eq!((0..100).find(is_released), Some(10));
    }

    #[test]
    fn a_chase_is_braked_until_an_event_runs_and_sooner_the_second_time() {
        let (brake, counts) = &mut (Brake::default(), Counts::default());
        assert_eq!(steps_until_on(brake, counts, 50), None);
        assert_eq!(steps_until_on(brake, counts, 100), Some(TUNING.brake.steps_at_first));
        brake.review(counts, 2);
        assert!(brake.is_on());
        assert_eq!(steps_until_on(brake, counts, 100), Some(TUNING.brake.steps_again));
    }
}

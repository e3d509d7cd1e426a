//! Decides when workers may treat the lookahead that they have observed as if it had been declared.
//!
//! They then run what is certain with nothing saved. What makes that safe is one copy of the whole simulation, taken
//! at rest: the *restore point*. If a shorter delay turns up, or a stop, the run goes back to that copy, is replayed
//! up to the event, and goes on with full history. So a wrong assumption costs time, and changes no result.

use std::time::Duration;

use crate::Counts;
use crate::tuning::TUNING;

#[derive(Default)]
pub(super) struct Assumption {
    /// 0 if there is none to make.
    pub lookahead: f64,
    /// Under a hostile schedule, how many events each restore point serves for.
    forced_life: Option<u64>,
    /// How long the last copy took, and how fast the workers last ran.
    pub copying: Duration,
    events_per_second: f64,
    /// The count of committed events before which none is made.
    barred_until: u64,
}

impl Assumption {
    pub fn new(forced_life: Option<u64>) -> Self {
        Self { forced_life, ..Self::default() }
    }

    /// How many events run in the time of this many copies.
    fn events_in(&self, copies: f64) -> u64 {
        (copies * self.copying.as_secs_f64() * self.events_per_second) as u64
    }

    /// How many events must yet commit before a restore point would pay, in a run that has had, or is likely to have,
    /// `run_len`. `size` counts the LPs and pending events.
    pub fn wait(&self, committed: u64, run_len: u64, size: u64) -> u64 {
        let worth = size.max(self.events_in(TUNING.assumption.min_run_per_copy));
        match self.lookahead > 0.0 {
            true => worth.saturating_sub(run_len).max(self.barred_until.saturating_sub(committed)),
            false => u64::MAX,
        }
    }

    /// For how many events a restore point should serve.
    pub fn life(&self, size: u64) -> u64 {
        let least =
            TUNING.assumption.min_life.0.max(size.saturating_mul(TUNING.assumption.min_life.1));
        self.forced_life.unwrap_or(least.max(self.events_in(TUNING.assumption.life_per_copy)))
    }

    /// Takes note of what the workers have done in this long. Says whether few of their events were certain.
    pub fn note_run(&mut self, counts: &Counts, took: Duration, size: u64) -> bool {
        let is_telling = self.forced_life.is_none() && counts.committed_events > size;
        if is_telling {
            self.events_per_second = counts.committed_events as f64 / took.as_secs_f64().max(1e-6);
        }
        is_telling
            && counts.certain_events
                < counts.committed_events / TUNING.assumption.events_per_certain
    }

    pub fn note_failure(&mut self, committed: u64) {
        (self.lookahead, self.barred_until) =
            (0.0, committed.saturating_mul(TUNING.assumption.backoff));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn counts(certain_events: u64) -> Counts {
        Counts { committed_events: 1_000_000, certain_events, ..Counts::default() }
    }

    #[test]
    fn a_restore_point_waits_for_a_run_that_repays_its_copy() {
        let copying = Duration::from_millis(50);
        let mut assumption = Assumption { lookahead: 1.0, copying, ..Assumption::new(None) };
        assert!(!assumption.note_run(&counts(900_000), Duration::from_secs(1), 100));
        // A copy takes as long as 50,000 events.
        assert_eq!([0, 400_000].map(|run_len| assumption.wait(0, run_len, 100)), [400_000, 0]);
        assert_eq!(assumption.life(100), 10_000_000);
    }

    #[test]
    fn one_that_makes_few_events_certain_has_failed_and_is_not_soon_made_again() {
        let mut assumption = Assumption::new(None);
        assert!(assumption.note_run(&counts(1000), Duration::from_secs(1), 100));
        assumption.note_failure(1000);
        assert_eq!(assumption.wait(1000, 1000, 100), u64::MAX);
        assumption.lookahead = 1.0;
        assert_eq!(assumption.wait(1000, 1000, 100), 3000);
    }
}

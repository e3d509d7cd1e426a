//! Decides when workers may treat the lookahead that they have observed as if it had been declared.
//!
//! They then run what is certain with nothing saved. What makes that safe is one copy of the whole simulation, taken
//! at rest: the *restore point*. If a shorter delay turns up, or a stop, the run goes back to that copy, is replayed
//! up to the event, and goes on with full history. So a wrong assumption costs time, and changes no result.

use std::time::Duration;

use crate::Counts;

/// A restore point serves for this many times as long as it took to make.
const LIFE_PER_COPY: f64 = 200.0;
/// And for at least this many events, and this many for each LP and pending event.
const MIN_LIFE: (u64, u64) = (1 << 20, 16);
/// One is not made for a run that is likely to last less than this many times as long.
const MIN_RUN_PER_COPY: f64 = 8.0;
/// An assumption has failed too if it makes fewer than one event in this many certain.
const EVENTS_PER_CERTAIN: u64 = 4;
/// After a failure, no assumption is made until the simulation has run this many times the events.
const BACKOFF: u64 = 4;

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
        let worth = size.max(self.events_in(MIN_RUN_PER_COPY));
        match self.lookahead > 0.0 {
            true => worth.saturating_sub(run_len).max(self.barred_until.saturating_sub(committed)),
            false => u64::MAX,
        }
    }

    /// For how many events a restore point should serve.
    pub fn life(&self, size: u64) -> u64 {
        let least = MIN_LIFE.0.max(size.saturating_mul(MIN_LIFE.1));
        self.forced_life.unwrap_or(least.max(self.events_in(LIFE_PER_COPY)))
    }

    /// Takes note of what the workers have done in this long. Says whether few of their events were certain.
    pub fn note_run(&mut self, counts: &Counts, took: Duration, size: u64) -> bool {
        let is_telling = self.forced_life.is_none() && counts.committed_events > size;
        if is_telling {
            self.events_per_second = counts.committed_events as f64 / took.as_secs_f64().max(1e-6);
        }
        is_telling && counts.certain_events < counts.committed_events / EVENTS_PER_CERTAIN
    }

    pub fn note_failure(&mut self, committed: u64) {
        (self.lookahead, self.barred_until) = (0.0, committed.saturating_mul(BACKOFF));
    }
}

//! Chooses the number of workers by trial, for models that cannot keep them all busy.
//!
//! If the workers lose much of their time, the run moves to fewer at once, and stays there only if it
//! commits events faster. Later it tries more again. Some costs pass for useful work, so even workers
//! that seem to do well are now and then timed against the sequential executor.

use std::time::Duration;

use super::outcome::ChangeReason;
use super::settings::Workers;

/// Below this share of useful time, fewer workers might do better.
const GOOD_USE: f64 = 0.7;
/// Workers that do less useful work than this many would may be losing to the sequential executor.
const SURE_GAIN: f64 = 1.5;
/// A trial that is far behind after this long is given up.
const GLIMPSE: Duration = Duration::from_millis(4);
/// About what it takes to move an event to another executor and back.
const ROUND_TRIP: Duration = Duration::from_nanos(300);
/// Trials that nothing calls for take at most one part in this many of the time.
const ROUTINE_SHARE: u32 = 100;
const LEAST_SAMPLE: Duration = Duration::from_millis(20);
const LONGEST_HOLD: Duration = Duration::from_secs(60);

/// What happened over some running time.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Totals {
    pub wall: Duration,
    pub executed: u64,
    pub rolled_back: u64,
    /// Summed over the workers.
    pub lost: Duration,
}

pub(super) struct Governor {
    most: Workers,
    sample: Totals,
    /// During a trial: the number of workers before it, and their rate.
    incumbent: Option<(Workers, f64)>,
    /// How long to sample before the next decision.
    wait: Duration,
    /// How long to stay put after a trial that failed. It grows, so that trials cost ever less.
    hold: Duration,
    /// How long moving the simulation last took.
    change_cost: Duration,
    tries_fewer_next: bool,
    /// Whether the sequential executor is to be tried next, if the present trial fails.
    is_in_doubt: bool,
    /// The running time since it last ran.
    since_sequential: Duration,
    /// A trial that has just been won: the workers before it, and why it was.
    pub victory: Option<(Workers, ChangeReason)>,
}

impl Governor {
    pub fn new(most: Workers) -> Self {
        Self {
            most,
            sample: Totals::default(),
            incumbent: None,
            wait: 2 * LEAST_SAMPLE,
            hold: 8 * LEAST_SAMPLE,
            change_cost: Duration::ZERO,
            tries_fewer_next: true,
            is_in_doubt: false,
            victory: None,
            since_sequential: Duration::ZERO,
        }
    }

    pub fn note_change(&mut self, took: Duration) {
        self.change_cost = took;
    }

    /// Takes in the latest interval. Returns the number of workers to move to, if it is time to.
    pub fn review(
        &mut self,
        workers: Workers,
        interval: Totals,
        population: u64,
    ) -> Option<Workers> {
        self.sample.wall += interval.wall;
        self.sample.executed += interval.executed;
        self.sample.rolled_back += interval.rolled_back;
        self.sample.lost += interval.lost;
        self.since_sequential =
            if workers == 0 { Duration::ZERO } else { self.since_sequential + interval.wall };
        // A sample must be long beside the cost of a change, which passes over every event.
        let least = self.wait.max(4 * self.change_cost).max(Duration::from_micros(population));
        // The sequential executor has no settings to find, and so is at its best from the start.
        let is_hopeless = workers == 0
            && self.sample.wall >= GLIMPSE
            && self.incumbent.is_some_and(|(_, rate)| {
                (self.sample.executed as f64) < 0.6 * rate * self.sample.wall.as_secs_f64()
            });
        if self.sample.wall < least && !is_hopeless
            || self.sample.executed < 16 * workers.max(1) as u64
        {
            return None;
        }
        let Totals { wall, executed, rolled_back, lost } = std::mem::take(&mut self.sample);
        let kept = executed.saturating_sub(rolled_back) as f64;
        let busy = 1.0 - lost.div_duration_f64(wall) / workers.max(1) as f64;
        let (rate, used) = (kept / wall.as_secs_f64(), busy * kept / executed as f64);
        self.wait = LEAST_SAMPLE;

        let trial = self.incumbent.take();
        if let Some((incumbent, incumbent_rate)) = trial
            && rate < incumbent_rate
        {
            if std::mem::take(&mut self.is_in_doubt) && workers > 0 {
                self.incumbent = Some((incumbent, incumbent_rate));
                return Some(0);
            }
            self.hold = (3 * self.hold).min(LONGEST_HOLD);
            self.wait = self.hold.max(50 * self.change_cost);
            self.tries_fewer_next = workers > incumbent;
            return Some(incumbent);
        }
        self.victory =
            trial.map(|(from, before)| (from, ChangeReason::Faster { before, after: rate }));
        // With so few events, workers can look busy while all they do is talk; and in place of one
        // worker the sequential executor may be faster.
        let is_tiny = population < if workers == 1 { 4096 } else { 256 * workers as u64 };
        let may_be_too_many = workers > 0 && (used < GOOD_USE || is_tiny);
        let routine_cost = GLIMPSE + self.change_cost.max(ROUND_TRIP.mul_f64(population as f64));
        let is_routine_due = self.since_sequential > self.hold.max(ROUTINE_SHARE * routine_cost);
        self.is_in_doubt = may_be_too_many && used * (workers as f64) < SURE_GAIN;
        let trial = if may_be_too_many && (self.tries_fewer_next || workers == self.most) {
            (workers / 2).min((workers as f64 * used * 2.0) as usize).max(workers.min(2) - 1)
        } else if is_routine_due {
            0
        } else if workers < self.most {
            (2 * workers).max(2).min(self.most)
        } else {
            return None;
        };
        self.incumbent = Some((workers, rate));
        Some(trial)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Ten simulated seconds on a machine where `rate` gives the events per microsecond and the
    /// useful share. Returns the mean rate.
    fn governed_rate(most: Workers, population: u64, rate: impl Fn(Workers) -> (u64, f64)) -> f64 {
        let (mut governor, mut workers, mut total) = (Governor::new(most), most, 0);
        let tick = Duration::from_millis(10);
        for _ in 0..1000 {
            let (events, used) = rate(workers);
            let lost = tick.mul_f64((1.0 - used) * workers as f64);
            let interval = Totals { wall: tick, executed: events * 10_000, rolled_back: 0, lost };
            total += events;
            workers = governor.review(workers, interval, population).unwrap_or(workers);
        }
        total as f64 / 1000.0
    }

    #[test]
    fn checking_on_busy_workers_costs_under_a_hundredth() {
        assert!(governed_rate(64, 20_000, |workers| (10 * workers as u64, 0.9)) > 0.99 * 640.0);
    }

    #[test]
    fn workers_that_only_seem_busy_give_way_to_the_sequential_executor() {
        assert!(
            governed_rate(2, 1000, |workers| (if workers == 0 { 100 } else { 4 }, 0.95)) > 90.0
        );
    }

    #[test]
    fn a_serial_model_ends_up_on_the_sequential_executor() {
        let rate = |workers| {
            if workers == 0 { (30, 1.0) } else { (1 + 14 / workers as u64, 1.0 / workers as f64) }
        };
        assert!(governed_rate(64, 100, rate) > 28.0);
    }

    #[test]
    fn half_idle_workers_stay_if_they_are_still_fastest() {
        assert!(governed_rate(8, 20_000, |workers| (5 * workers as u64, 0.5)) > 39.0);
    }
}

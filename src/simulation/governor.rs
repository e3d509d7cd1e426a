//! Chooses the number of workers by trial, for models that cannot keep them all busy.
//!
//! While the workers are mostly doing useful work, nothing is tried. Otherwise the run moves to
//! fewer, and stays there only if it commits events faster. Later it tries more again.

use std::time::Duration;

use super::settings::Workers;

/// Below this share of useful time, fewer workers might do better.
const GOOD_USE: f64 = 0.7;
const LEAST_SAMPLE: Duration = Duration::from_millis(20);
const LONGEST_HOLD: Duration = Duration::from_secs(60);

/// What happened over some running time.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Totals {
    pub wall: Duration,
    pub executed: u64,
    pub rolled_back: u64,
    pub idle: Duration,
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
        self.sample.idle += interval.idle;
        // A sample must be long beside the cost of a change, which passes over every event.
        let least = self.wait.max(4 * self.change_cost).max(Duration::from_micros(population));
        if self.sample.wall < least || self.sample.executed < 16 * workers.max(1) as u64 {
            return None;
        }
        let Totals { wall, executed, rolled_back, idle } = std::mem::take(&mut self.sample);
        let kept = executed.saturating_sub(rolled_back) as f64;
        let busy = 1.0 - idle.div_duration_f64(wall) / workers.max(1) as f64;
        let (rate, used) = (kept / wall.as_secs_f64(), busy * kept / executed as f64);
        self.wait = LEAST_SAMPLE;

        if let Some((incumbent, incumbent_rate)) = self.incumbent.take()
            && rate < incumbent_rate
        {
            self.hold = (3 * self.hold).min(LONGEST_HOLD);
            self.wait = self.hold.max(50 * self.change_cost);
            self.tries_fewer_next = workers > incumbent;
            return Some(incumbent);
        }
        // With so few events, workers can look busy while all they do is talk; and in place of one
        // worker the sequential executor may be faster.
        let is_tiny = population < if workers == 1 { 4096 } else { 256 * workers as u64 };
        let may_be_too_many = workers > 0 && (used < GOOD_USE || is_tiny);
        let trial = if may_be_too_many && (self.tries_fewer_next || workers == self.most) {
            (workers / 2).min((workers as f64 * used * 2.0) as usize).max(workers.min(2) - 1)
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
            let idle = tick.mul_f64((1.0 - used) * workers as f64);
            let interval = Totals { wall: tick, executed: events * 10_000, rolled_back: 0, idle };
            total += events;
            workers = governor.review(workers, interval, population).unwrap_or(workers);
        }
        total as f64 / 1000.0
    }

    #[test]
    fn busy_workers_are_left_alone() {
        assert_eq!(governed_rate(64, 20_000, |workers| (10 * workers as u64, 0.9)), 640.0);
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

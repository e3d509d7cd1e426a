//! Chooses the number of workers by trial, for models that cannot keep them all busy.
//!
//! If the workers lose much of their time, the run moves to fewer, and stays there only if it commits events faster
//! than they lately did at their best. Later it tries more again. Some costs pass for useful work, so even workers
//! that seem to do well are now and then timed against the sequential executor. Workers whose CPUs other
//! programs want are the first to go.

#[cfg(test)]
mod tests;

use std::time::Duration;

use super::outcome::ChangeReason;
use super::settings::Workers;
use crate::executor::Resources;
use crate::tuning::TUNING;

/// What happened over some running time.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Totals {
    pub wall: Duration,
    pub executed: u64,
    pub rolled_back: u64,
    /// Summed over the workers.
    pub lost: Duration,
    /// The part of that which went to snapshots.
    pub saving: Duration,
    /// How long other programs kept their threads off a CPU.
    pub descheduled: Duration,
    /// How many runs have ended.
    pub runs: u64,
}

impl Totals {
    /// These, at a share of their weight, and then `later`.
    fn followed_by(self, weight: f64, later: Self) -> Self {
        let scaled = |count: u64| (count as f64 * weight) as u64;
        Self {
            wall: self.wall.mul_f64(weight) + later.wall,
            executed: scaled(self.executed) + later.executed,
            rolled_back: scaled(self.rolled_back) + later.rolled_back,
            lost: self.lost.mul_f64(weight) + later.lost,
            saving: self.saving.mul_f64(weight) + later.saving,
            descheduled: self.descheduled.mul_f64(weight) + later.descheduled,
            runs: scaled(self.runs) + later.runs,
        }
    }

    /// Events kept a second.
    fn rate(self) -> f64 {
        self.executed.saturating_sub(self.rolled_back) as f64 / self.wall.as_secs_f64()
    }

    /// Whether they take enough of the time to matter.
    fn has_snapshots(self) -> bool {
        self.saving > self.wall / 20
    }

    fn has_runs_shorter_than(self, length: Duration) -> bool {
        self.wall < length.mul_f64(self.runs as f64)
    }

    /// About how many workers share their CPUs with other programs, and so run only half the time.
    fn crowded_workers(self) -> Workers {
        let share = self.descheduled.div_duration_f64(self.wall);
        if share > TUNING.governor.crowded { (2.0 * share).round().max(1.0) as Workers } else { 0 }
    }

    /// The share of the workers' time that went to those.
    fn useful_share(self, workers: Workers) -> f64 {
        let busy = 1.0 - self.lost.div_duration_f64(self.wall) / workers.max(1) as f64;
        busy * self.executed.saturating_sub(self.rolled_back) as f64 / self.executed as f64
    }
}

/// What a trial is to beat.
#[derive(Clone, Copy)]
struct Incumbent {
    workers: Workers,
    rate: f64,
    was_crowded: bool,
    is_rematch: bool,
}

pub(super) struct Governor {
    most: Workers,
    lp_count: u64,
    has_variables: bool,
    /// All that has happened since the last change of workers.
    so_far: Totals,
    sample: Totals,
    /// The samples since the last change of workers.
    recent: Totals,
    /// The best of their rates, each discounted for its age. Noise only ever slows a run.
    best_rate: f64,
    /// The share of useful time in the last of them.
    last_used: f64,
    /// The rate with which the present workers have just seen off a trial, or 0.
    winning_rate: f64,
    /// Present during a trial.
    incumbent: Option<Incumbent>,
    /// How long to sample before the next decision.
    wait: Duration,
    /// How long to stay put after a trial that failed. It grows, so that trials cost ever less.
    hold: Duration,
    /// How many there have been.
    holds: u32,
    /// How long moving the simulation last took.
    change_cost: Duration,
    has_just_changed: bool,
    has_had_snapshots: bool,
    tries_fewer_next: bool,
    /// How many trials there have been against the sequential executor.
    challenges: usize,
    /// Whether the sequential executor is to be tried next, if the present trial fails.
    tries_sequential_next: bool,
    /// The running time since it last ran.
    since_sequential: Duration,
    /// A trial that has just been won: the workers before it, and why it was.
    pub victory: Option<(Workers, ChangeReason)>,
}

impl Governor {
    pub fn new(most: Workers, resources: &Resources) -> Self {
        let lp_count = resources.lp_count as u64;
        let state_bytes = lp_count as f64 * resources.sizes.state as f64;
        Self {
            most,
            lp_count,
            has_variables: resources.variable_bytes > 0,
            best_rate: 0.0,
            last_used: 0.0,
            winning_rate: 0.0,
            so_far: Totals::default(),
            sample: Totals::default(),
            recent: Totals::default(),
            incumbent: None,
            wait: TUNING.governor.min_sample,
            hold: TUNING.governor.first_hold,
            holds: 0,
            change_cost: Duration::from_nanos(
                (state_bytes * TUNING.governor.nanos_per_byte) as u64,
            ),
            has_just_changed: false,
            has_had_snapshots: false,
            tries_fewer_next: true,
            challenges: 0,
            tries_sequential_next: false,
            victory: None,
            since_sequential: Duration::ZERO,
        }
    }

    pub fn note_change(&mut self, took: Duration) {
        (self.change_cost, self.recent, self.so_far) = (took, Totals::default(), Totals::default());
        (self.sample, self.best_rate, self.has_just_changed) = (Totals::default(), 0.0, true);
        self.last_used = 0.0;
    }

    /// Between runs, something has taken this long only because there are workers.
    pub fn note_standstill(&mut self, wall: Duration, workers: Workers) {
        let standstill = Totals { wall, lost: wall * workers as u32, ..Totals::default() };
        self.sample = self.sample.followed_by(1.0, standstill);
    }

    /// Puts off the first trial of workers. Returns how many there are to be until then.
    pub fn start_without_workers(&mut self) -> Workers {
        self.wait = TUNING.governor.first_hold;
        0
    }

    /// The user's steps have moved the run to the sequential executor, and may do so again.
    pub fn note_steps(&mut self) {
        (self.incumbent, self.challenges) = (None, 0);
        self.wait =
            TUNING.governor.min_sample.max(2 * self.change_cost * TUNING.governor.hold_per_trial.0);
    }

    /// Takes in the latest interval. Returns the number of workers to move to, if it is time to.
    pub fn review(
        &mut self,
        workers: Workers,
        mut interval: Totals,
        population: u64,
    ) -> Option<Workers> {
        if workers == 0 {
            // It loses time only to making good what a rollback left.
            let lost = std::mem::take(&mut interval.lost).min(interval.wall);
            (self.change_cost, interval.wall) = (self.change_cost + lost, interval.wall - lost);
        }
        // The sequential executor sorts its events into a calendar before the first.
        if std::mem::take(&mut self.has_just_changed) && interval.executed == 0 {
            self.change_cost += interval.wall;
            return None;
        } else if self.is_warm_up(interval) {
            self.sample = Totals::default();
            return None;
        }
        self.sample = self.sample.followed_by(1.0, interval);
        self.since_sequential =
            if workers == 0 { Duration::ZERO } else { self.since_sequential + interval.wall };
        if !self.has_enough(workers, population) && !self.has_slowed(workers) {
            return None;
        }
        let (sample, trial) = (std::mem::take(&mut self.sample), self.incumbent.take());
        self.has_had_snapshots |= sample.has_snapshots();
        let is_warming = sample.rate() > TUNING.governor.rising * self.best_rate;
        self.best_rate = sample.rate().max(self.best_rate * TUNING.governor.memory.sqrt());
        self.recent = self
            .recent
            .followed_by(if trial.is_some() { 0.0 } else { TUNING.governor.memory }, sample);
        (self.wait, self.winning_rate) = (TUNING.governor.min_sample, 0.0);
        if let Some(incumbent) = trial {
            if !incumbent.is_rematch
                && (TUNING.governor.close..1.0 / TUNING.governor.close)
                    .contains(&(sample.rate() / incumbent.rate))
            {
                self.incumbent = Some(Incumbent { is_rematch: true, ..incumbent });
                return None;
            } else if sample.rate() < incumbent.rate {
                return self.lose(workers, sample.rate(), incumbent);
            }
            let reason = ChangeReason::Faster { before: incumbent.rate, after: sample.rate() };
            self.victory = Some((incumbent.workers, reason));
            if workers == 0 || incumbent.was_crowded && sample.crowded_workers() == 0 {
                self.stay_put(incumbent.rate / sample.rate(), TUNING.governor.min_sample);
                return None;
            }
        }
        // One bad sample may be the host's doing.
        let last_used = std::mem::replace(&mut self.last_used, sample.useful_share(workers));
        let (used, was_crowded) = (
            self.recent.useful_share(workers).max(self.last_used).max(last_used),
            self.recent.crowded_workers().min(sample.crowded_workers()) > 0,
        );
        if trial.is_none()
            && workers > 0
            && is_warming
            && !was_crowded
            && used * workers as f64 > TUNING.governor.dire
        {
            return None;
        }
        let trial = self.next_trial(workers, used, population)?;
        // Snapshots come in waves, so a sample between two flatters the workers.
        let is_steady = !was_crowded && !self.recent.has_snapshots();
        let rate = if trial < workers && is_steady { self.best_rate } else { self.recent.rate() };
        self.incumbent = Some(Incumbent { workers, rate, was_crowded, is_rematch: false });
        Some(trial)
    }

    fn is_warm_up(&mut self, interval: Totals) -> bool {
        let is_early = self.so_far.executed < TUNING.governor.warm_up.0 * self.lp_count
            && self.so_far.wall < TUNING.governor.warm_up.1;
        self.so_far = self.so_far.followed_by(1.0, interval);
        is_early && self.so_far.has_snapshots()
    }

    /// Whether workers that have won a trial have since slowed so much that it says little.
    fn has_slowed(&self, workers: Workers) -> bool {
        workers > 0
            && self.incumbent.is_none()
            && self.sample.wall
                >= (self.wait / TUNING.governor.early_review).max(TUNING.governor.first_hold)
            && self.sample.rate() < TUNING.governor.close * self.winning_rate
    }

    /// Whether the sample is long enough to decide by.
    fn has_enough(&self, workers: Workers, population: u64) -> bool {
        // It must be long beside the cost of a change, which passes over every event.
        let least = self
            .wait
            .max(4 * self.change_cost)
            .max(TUNING.governor.round_trip.mul_f64(population as f64));
        // The sequential executor has only its caches to fill and its calendar to size, each about the work of a change.
        let (glimpse, far_behind) = if workers == 0 {
            (TUNING.governor.glimpse.max(2 * self.change_cost), 0.6)
        } else {
            (least / 3, 0.35)
        };
        // A CPU that has been idle can take a while to come back.
        let is_waking = self.incumbent.is_some_and(|it| workers > it.workers.max(1))
            && self.sample.wall < TUNING.governor.min_sample;
        let is_hopeless = self.sample.wall >= glimpse
            && !is_waking
            && self.incumbent.is_some_and(|incumbent| {
                // More workers have caches to fill and a window to find.
                let share = if workers < incumbent.workers { far_behind } else { far_behind / 2.0 };
                self.sample.rate() < share * incumbent.rate
            });
        // Workers that have just been added need not run for long to show that they lack CPUs.
        let are_added = match self.incumbent {
            Some(incumbent) => workers > incumbent.workers,
            None => self.holds == 0,
        };
        let is_crowded_out = are_added
            && workers > 1
            && self.sample.wall >= TUNING.governor.min_sample
            && self.sample.crowded_workers() > 0;
        // Slow events must be many to show a rate, unless it is the workers that make them slow.
        let is_dire = self.sample.useful_share(workers) < TUNING.governor.dire;
        (self.sample.wall >= least || is_hopeless || is_crowded_out)
            && (self.sample.executed >= 16 * workers.max(1) as u64 || is_dire)
    }

    /// The workers on trial were slower. Returns where to go from there.
    fn lose(&mut self, workers: Workers, rate: f64, incumbent: Incumbent) -> Option<Workers> {
        if std::mem::take(&mut self.tries_sequential_next) && workers > 0 {
            self.incumbent = Some(Incumbent { is_rematch: false, ..incumbent });
            return Some(0);
        }
        self.stay_put(rate / incumbent.rate, self.so_far.wall);
        self.winning_rate = incumbent.rate;
        self.tries_fewer_next = workers > incumbent.workers;
        Some(incumbent.workers)
    }

    /// Waits until another trial, of this length and at this share of the present rate, would cost little.
    fn stay_put(&mut self, share: f64, length: Duration) {
        self.holds += 1;
        self.hold = (4 * self.hold).min(TUNING.governor.longest_hold);
        let cost = 2 * self.change_cost
            + length.max(TUNING.governor.min_sample).mul_f64((1.0 - share).max(0.0));
        // The first decision rests on the start of a run, which is seldom typical. But snapshots make any trial expensive.
        let is_first = self.holds == 1 && !self.has_had_snapshots;
        self.wait = self.hold.max(
            cost * if is_first {
                TUNING.governor.hold_per_trial.0
            } else {
                TUNING.governor.hold_per_trial.1
            },
        );
    }

    fn next_trial(&mut self, workers: Workers, used: f64, population: u64) -> Option<Workers> {
        // With so few events, workers can look busy while all they do is talk; and in place of one
        // worker the sequential executor may be faster.
        let is_tiny = population < if workers == 1 { 4096 } else { 256 * workers as u64 };
        if self.recent.has_runs_shorter_than(TUNING.governor.run_overhead) && workers == 0 {
            return None;
        } else if self
            .recent
            .has_runs_shorter_than(TUNING.governor.short_run * TUNING.governor.run_overhead)
            && workers > 0
        {
            return Some(0);
        }
        let may_be_too_many = workers > 0 && (used < TUNING.governor.good_use || is_tiny);
        let routine_cost = TUNING.governor.glimpse
            + self.change_cost.max(TUNING.governor.round_trip.mul_f64(population as f64));
        self.tries_sequential_next =
            may_be_too_many && used * (workers as f64) < TUNING.governor.sure_gain;
        let crowded = self.recent.crowded_workers();
        let has_snapshots = self.recent.has_snapshots();
        let share = if has_snapshots || self.has_variables {
            TUNING.governor.suspicious_share
        } else {
            TUNING.governor.routine_share
        };
        let is_routine_due = self.since_sequential > self.hold.max(share * routine_cost);
        let fewer = (workers / 2).min((workers as f64 * used * 2.0) as usize);
        // Fewer workers would need snapshots no less.
        if self.tries_sequential_next && has_snapshots {
            Some(0)
        } else if crowded > 0 && workers > 1 {
            self.tries_sequential_next |= is_routine_due;
            Some(workers.saturating_sub(crowded).max(1))
        } else if may_be_too_many && (self.tries_fewer_next || workers == self.most) {
            // Where two workers do badly, one seldom beats the sequential executor.
            Some(if fewer > 1 {
                fewer
            } else if workers > 3 && !self.tries_sequential_next {
                2
            } else {
                0
            })
        } else if is_routine_due {
            Some(0)
        } else if workers == 0 {
            // Two workers may lose where many would win, and the other way round; and one where others want the CPUs.
            self.challenges += 1;
            Some([1, self.most, self.most.min(2)][self.challenges % 3])
        } else {
            (workers < self.most && crowded == 0).then(|| (2 * workers).min(self.most))
        }
    }
}

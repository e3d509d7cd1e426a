//! Chooses the number of workers by trial, for models that cannot keep them all busy.
//!
//! If the workers lose much of their time, the run moves to fewer, and stays there only if it commits events faster
//! than they lately did at their best. Later it tries more again. Some costs pass for useful work, so even workers
//! that seem to do well are now and then timed against the sequential executor. Workers whose CPUs other
//! programs want are the first to go.

use std::time::Duration;

use super::outcome::ChangeReason;
use super::settings::Workers;
use crate::executor::Resources;

/// Below this share of useful time, fewer workers might do better.
const GOOD_USE: f64 = 0.7;
/// Workers that do less useful work than the first of these many would may be losing to the sequential executor. Below the
/// second, they have no time to waste on warming up.
const SURE_GAIN: f64 = 1.5;
const DIRE: f64 = 0.4;
/// Workers are still warming up while a sample is this many times as fast as those before it.
const RISING: f64 = 1.25;
/// All workers stall while one is descheduled. Above this share of the time, fewer are tried at once.
const CROWDED: f64 = 0.2;
/// A trial that is far behind after this long is given up.
const GLIMPSE: Duration = Duration::from_millis(4);
/// A trial starts with cold caches and an untuned window. If it comes this close, either way, it is
/// timed once more.
const CLOSE: f64 = 0.75;
/// How much of their weight earlier samples keep, so that one stall decides nothing.
const MEMORY: f64 = 0.75;
/// About what it takes to move an event to another executor and back.
const ROUND_TRIP: Duration = Duration::from_nanos(300);
/// And to move a byte of state one way.
const NANOS_PER_BYTE: f64 = 0.5;
/// Trials that nothing calls for take at most one part in this many of the time. They come sooner where snapshots or
/// shared variables hide their cost in that of the events.
const ROUTINE_SHARE: u32 = 100;
const SUSPICIOUS_SHARE: u32 = 4;
/// Each LP's first events on new workers pay for its first snapshot, and for the pages that it takes. So
/// this many for each LP are left out of the sample, unless they take longer than this.
const WARM_UP: (u64, Duration) = (4, Duration::from_millis(500));
/// About what it takes to start and stop workers. Runs that are not several times as long may be faster without them.
const RUN_OVERHEAD: Duration = Duration::from_micros(200);
const SHORT_RUN: u32 = 8;
const LEAST_SAMPLE: Duration = Duration::from_millis(20);
const FIRST_HOLD: Duration = Duration::from_millis(60);
/// A winner that slows down may be tried again after one part in this many of its hold.
const EARLY_REVIEW: u32 = 8;
/// A hold lasts at least this many times what the next trial will cost: the first hold, and the others.
const HOLD_PER_TRIAL: (u32, u32) = (12, 50);
const LONGEST_HOLD: Duration = Duration::from_secs(60);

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
        if share > CROWDED { (2.0 * share).round().max(1.0) as Workers } else { 0 }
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
    /// How long moving the simulation last took.
    change_cost: Duration,
    has_just_changed: bool,
    has_had_snapshots: bool,
    tries_fewer_next: bool,
    /// How many trials there have been against the sequential executor.
    challenges: usize,
    /// Whether the sequential executor is to be tried next, if the present trial fails.
    is_in_doubt: bool,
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
            wait: LEAST_SAMPLE,
            hold: FIRST_HOLD,
            change_cost: Duration::from_nanos((state_bytes * NANOS_PER_BYTE) as u64),
            has_just_changed: false,
            has_had_snapshots: false,
            tries_fewer_next: true,
            challenges: 0,
            is_in_doubt: false,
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
        self.wait = FIRST_HOLD;
        0
    }

    /// The user's steps have moved the run to the sequential executor, and may do so again.
    pub fn note_steps(&mut self) {
        (self.incumbent, self.challenges) = (None, 0);
        self.wait = LEAST_SAMPLE.max(2 * self.change_cost * HOLD_PER_TRIAL.0);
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
        let is_warming = sample.rate() > RISING * self.best_rate;
        self.best_rate = sample.rate().max(self.best_rate * MEMORY.sqrt());
        self.recent = self.recent.followed_by(if trial.is_some() { 0.0 } else { MEMORY }, sample);
        (self.wait, self.winning_rate) = (LEAST_SAMPLE, 0.0);
        if let Some(incumbent) = trial {
            if !incumbent.is_rematch
                && (CLOSE..1.0 / CLOSE).contains(&(sample.rate() / incumbent.rate))
            {
                self.incumbent = Some(Incumbent { is_rematch: true, ..incumbent });
                return None;
            } else if sample.rate() < incumbent.rate {
                return self.lose(workers, sample.rate(), incumbent);
            }
            let reason = ChangeReason::Faster { before: incumbent.rate, after: sample.rate() };
            self.victory = Some((incumbent.workers, reason));
            if workers == 0 || incumbent.was_crowded && sample.crowded_workers() == 0 {
                self.stay_put(incumbent.rate / sample.rate(), LEAST_SAMPLE);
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
            && used * workers as f64 > DIRE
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
        let is_early =
            self.so_far.executed < WARM_UP.0 * self.lp_count && self.so_far.wall < WARM_UP.1;
        self.so_far = self.so_far.followed_by(1.0, interval);
        is_early && self.so_far.has_snapshots()
    }

    /// Whether workers that have won a trial have since slowed so much that it says little.
    fn has_slowed(&self, workers: Workers) -> bool {
        workers > 0
            && self.incumbent.is_none()
            && self.sample.wall >= (self.wait / EARLY_REVIEW).max(FIRST_HOLD)
            && self.sample.rate() < CLOSE * self.winning_rate
    }

    /// Whether the sample is long enough to decide by.
    fn has_enough(&self, workers: Workers, population: u64) -> bool {
        // It must be long beside the cost of a change, which passes over every event.
        let least = self.wait.max(4 * self.change_cost).max(ROUND_TRIP.mul_f64(population as f64));
        // The sequential executor has only its caches to fill and its calendar to size, each about the work of a change.
        let (glimpse, far_behind) =
            if workers == 0 { (GLIMPSE.max(2 * self.change_cost), 0.6) } else { (least / 3, 0.35) };
        // A CPU that has been idle can take a while to come back.
        let is_waking = self.incumbent.is_some_and(|it| workers > it.workers.max(1))
            && self.sample.wall < LEAST_SAMPLE;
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
            None => self.hold == FIRST_HOLD,
        };
        let is_crowded_out = are_added
            && workers > 1
            && self.sample.wall >= LEAST_SAMPLE
            && self.sample.crowded_workers() > 0;
        // Slow events must be many to show a rate, unless it is the workers that make them slow.
        let is_dire = self.sample.useful_share(workers) < DIRE;
        (self.sample.wall >= least || is_hopeless || is_crowded_out)
            && (self.sample.executed >= 16 * workers.max(1) as u64 || is_dire)
    }

    /// The workers on trial were slower. Returns where to go from there.
    fn lose(&mut self, workers: Workers, rate: f64, incumbent: Incumbent) -> Option<Workers> {
        if std::mem::take(&mut self.is_in_doubt) && workers > 0 {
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
        self.hold = (4 * self.hold).min(LONGEST_HOLD);
        let cost = 2 * self.change_cost + length.max(LEAST_SAMPLE).mul_f64((1.0 - share).max(0.0));
        // The first verdict rests on the start of a run, which is seldom typical. But snapshots make any trial dear.
        let is_first = self.hold == 4 * FIRST_HOLD && !self.has_had_snapshots;
        self.wait =
            self.hold.max(cost * if is_first { HOLD_PER_TRIAL.0 } else { HOLD_PER_TRIAL.1 });
    }

    fn next_trial(&mut self, workers: Workers, used: f64, population: u64) -> Option<Workers> {
        // With so few events, workers can look busy while all they do is talk; and in place of one
        // worker the sequential executor may be faster.
        let is_tiny = population < if workers == 1 { 4096 } else { 256 * workers as u64 };
        if self.recent.has_runs_shorter_than(RUN_OVERHEAD) && workers == 0 {
            return None;
        } else if self.recent.has_runs_shorter_than(SHORT_RUN * RUN_OVERHEAD) && workers > 0 {
            return Some(0);
        }
        let may_be_too_many = workers > 0 && (used < GOOD_USE || is_tiny);
        let routine_cost = GLIMPSE + self.change_cost.max(ROUND_TRIP.mul_f64(population as f64));
        self.is_in_doubt = may_be_too_many && used * (workers as f64) < SURE_GAIN;
        let crowded = self.recent.crowded_workers();
        let has_snapshots = self.recent.has_snapshots();
        let share =
            if has_snapshots || self.has_variables { SUSPICIOUS_SHARE } else { ROUTINE_SHARE };
        let is_routine_due = self.since_sequential > self.hold.max(share * routine_cost);
        let fewer = (workers / 2).min((workers as f64 * used * 2.0) as usize);
        // Fewer workers would need snapshots no less.
        if self.is_in_doubt && has_snapshots {
            Some(0)
        } else if crowded > 0 && workers > 1 {
            self.is_in_doubt |= is_routine_due;
            Some(workers.saturating_sub(crowded).max(1))
        } else if may_be_too_many && (self.tries_fewer_next || workers == self.most) {
            // Where two workers do badly, one seldom beats the sequential executor.
            Some(if fewer > 1 {
                fewer
            } else if workers > 3 && !self.is_in_doubt {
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::executor::Sizes;

    fn governor_for(most: Workers, lp_count: usize) -> Governor {
        let sizes = Sizes::of::<crate::models::Phold>();
        let (memory_limit, meter, spread) = (u64::MAX, None, None);
        Governor::new(
            most,
            &Resources { lp_count, sizes, variable_bytes: 0, memory_limit, meter, spread },
        )
    }

    /// Ten simulated seconds on a machine where `rate` gives the events per microsecond and the
    /// useful share. Returns the mean rate.
    fn governed_rate(most: Workers, population: u64, rate: impl Fn(Workers) -> (u64, f64)) -> f64 {
        let (mut governor, mut workers, mut total) = (governor_for(most, 1000), most, 0);
        let tick = Duration::from_millis(2);
        for _ in 0..5000 {
            let (events, used) = rate(workers);
            let lost = tick.mul_f64((1.0 - used) * workers as f64);
            let interval =
                Totals { wall: tick, executed: events * 2000, lost, ..Totals::default() };
            total += events;
            if let Some(next) = governor.review(workers, interval, population) {
                workers = next;
                governor.note_change(Duration::ZERO);
            }
        }
        total as f64 / 5000.0
    }

    #[test]
    fn checking_on_busy_workers_costs_under_a_hundredth() {
        assert!(
            governed_rate(64, 20_000, |workers| (10 * workers.max(1) as u64, 0.9)) > 0.99 * 640.0
        );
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
    fn one_stall_does_not_call_the_workers_into_question() {
        let (mut governor, wall) = (governor_for(2, 1000), LEAST_SAMPLE);
        for (executed, lost) in [(1000, Duration::ZERO); 10].into_iter().chain([(200, wall)]) {
            let interval = Totals { wall, executed, lost, ..Totals::default() };
            assert_eq!(governor.review(2, interval, 1000), None);
        }
    }

    #[test]
    fn nor_does_one_straight_after_their_first_sample() {
        let (mut governor, wall) = (governor_for(2, 1000), LEAST_SAMPLE);
        for (executed, lost) in [(1000, wall / 3), (16 * 2, 2 * wall)] {
            let interval = Totals { wall, executed, lost, ..Totals::default() };
            assert_eq!(governor.review(2, interval, 1000), None);
        }
    }

    #[test]
    fn workers_that_lose_at_the_start_are_soon_back_though_they_are_slow_to_wake() {
        let (ticks, awake) = (std::cell::Cell::new(0), std::cell::Cell::new(0));
        let rate = |workers| {
            let awake = awake.replace(if workers == 0 { 0 } else { awake.get() + 1 });
            match (ticks.replace(ticks.get() + 1), workers) {
                (_, 0) => (100, 1.0),
                (..40, _) => (20, 0.3),
                _ if awake < 5 => (1, 0.1),
                _ => (300, 0.9),
            }
        };
        // Ten seconds at 300, less under half a second at 100.
        assert!(governed_rate(2, 1000, rate) > 290.0);
    }

    #[test]
    fn many_workers_come_back_after_a_serial_start_though_two_would_lose() {
        let ticks = std::cell::Cell::new(0);
        let rate = |workers| match (ticks.replace(ticks.get() + 1), workers) {
            (_, 0) => (10, 1.0),
            (..100, _) => (2, 1.0 / workers as f64),
            (_, 1..=2) => (9, 0.9),
            _ => (80, 0.9),
        };
        assert!(governed_rate(32, 20_000, rate) > 60.0);
    }

    #[test]
    fn workers_are_not_judged_by_their_first_snapshots() {
        let (mut governor, wall) = (governor_for(2, 1000), Duration::from_millis(10));
        let cold =
            Totals { wall, executed: 200, lost: 2 * wall, saving: 2 * wall, ..Totals::default() };
        let warm = Totals { wall, executed: 60_000, ..Totals::default() };
        for interval in [[cold; 10], [warm; 10]].concat() {
            assert_eq!(governor.review(2, interval, 1000), None);
        }
        governor = governor_for(2, 1_000_000);
        let ticks = (0..100).position(|_| governor.review(2, cold, 1000) == Some(0));
        assert!(ticks.is_some(), "a warm-up that never ends is judged within a second");
    }

    #[test]
    fn workers_that_share_their_cpus_go_at_the_first_sample_and_are_seldom_tried_again() {
        let (mut governor, wall) = (governor_for(8, 1000), Duration::from_millis(10));
        let (mut workers, mut history) = (8, Vec::new());
        // Three busy loops. A worker that shares a CPU with one stalls them all, yet nobody looks idle.
        for _ in 0..500 {
            let sharing = workers.max(5) as u32 - 5;
            let executed = 100_000 * workers as u64 / if sharing > 0 { 2 } else { 1 } + 50_000;
            let descheduled = wall * sharing / 2;
            let interval = Totals { wall, executed, descheduled, ..Totals::default() };
            if let Some(next) = governor.review(workers, interval, 100_000) {
                workers = next;
                governor.note_change(Duration::ZERO);
            }
            history.push(workers);
        }
        assert_eq!(history[..2], [8, 5]);
        assert!(history.iter().filter(|&&workers| workers != 5).count() < 10, "{history:?}");
    }

    #[test]
    fn crowded_workers_that_beat_fewer_are_still_timed_against_the_sequential_executor() {
        let (mut governor, wall, mut workers) =
            (governor_for(2, 1000), Duration::from_millis(10), 2);
        let reaches_it = (0..300).any(|_| {
            let (executed, descheduled) = (1000 * workers as u64, wall / 2);
            let interval = Totals { wall, executed, descheduled, ..Totals::default() };
            if let Some(next) = governor.review(workers, interval, 1000) {
                workers = next;
                governor.note_change(Duration::ZERO);
            }
            workers == 0
        });
        assert!(reaches_it);
    }

    #[test]
    fn workers_are_not_judged_while_they_are_still_gathering_speed() {
        let (mut governor, wall) = (governor_for(2, 1000), LEAST_SAMPLE);
        for (executed, lost) in [(1000, wall), (2000, wall), (4000, wall), (9000, Duration::ZERO)] {
            let interval = Totals { wall, executed, lost, ..Totals::default() };
            assert_eq!(governor.review(2, interval, 1000), None);
        }
    }

    #[test]
    fn workers_that_win_a_trial_and_then_slow_down_are_soon_tried_again() {
        let ticks = std::cell::Cell::new(0);
        let rate = |workers| match (ticks.replace(ticks.get() + 1), workers) {
            (_, 0) => (10, 1.0),
            (..40, _) => (20, 0.5),
            _ => (1, 0.5),
        };
        assert!(governed_rate(2, 1000, rate) > 9.75);
    }

    #[test]
    fn short_runs_go_to_the_sequential_executor_and_stay_there() {
        let (mut governor, mut workers, mut changes) = (governor_for(2, 100_000), 2, 0);
        for run in 0..1_000_000 {
            assert!(run < 500 || workers == 0, "only a routine trial would come so late");
            let wall = Duration::from_micros(if workers == 0 { 5 } else { 200 });
            let interval = Totals { wall, executed: 10, runs: 1, ..Totals::default() };
            if let Some(next) = governor.review(workers, interval, 100_000) {
                (workers, changes) = (next, changes + 1);
                governor.note_change(Duration::ZERO);
            }
        }
        assert_eq!((workers, changes), (0, 1));
    }

    #[test]
    fn searches_between_runs_count_against_the_workers() {
        let mut governor = governor_for(2, 100_000);
        let run =
            Totals { wall: Duration::from_micros(50), executed: 1, runs: 1, ..Totals::default() };
        let runs = (0..1000).position(|_| {
            governor.note_standstill(Duration::from_millis(2), 2);
            governor.review(2, run, 100_000) == Some(0)
        });
        assert!(runs.is_some_and(|runs| runs < 20), "{runs:?}");
    }

    #[test]
    fn two_events_are_enough_if_their_time_went_to_copies() {
        let (wall, lost) = (LEAST_SAMPLE, LEAST_SAMPLE.mul_f64(1.9));
        let interval = Totals { wall, executed: 2, lost, ..Totals::default() };
        assert_eq!(governor_for(2, 100).review(2, interval, 100), Some(0));
    }

    #[test]
    fn the_sequential_executor_is_not_blamed_for_replaying_what_workers_undid() {
        let (mut governor, wall) = (governor_for(2, 64), LEAST_SAMPLE);
        let on_workers = Totals { wall, executed: 1000, lost: 2 * wall, ..Totals::default() };
        assert_eq!(governor.review(2, on_workers, 64), Some(0));
        governor.note_change(Duration::ZERO);
        let replaying =
            Totals { wall, executed: 64, lost: wall.mul_f64(0.99), ..Totals::default() };
        assert_eq!(governor.review(0, replaying, 64), None);
    }

    #[test]
    fn half_idle_workers_stay_if_they_are_still_fastest() {
        assert!(governed_rate(8, 20_000, |workers| (5 * workers as u64, 0.5)) > 39.0);
    }
}

//! Gathers the workers' readings into a bounded series, and turns that into a [`Profile`].

use rustc_hash::FxHashMap;

use super::{Profile, Sample, Share, WorkerTime};

const MOST_SAMPLES: usize = 256;
const LPS_LISTED: usize = 10;

macro_rules! reading {
    ($($field:ident),*) => {
        /// One worker's figures at a GVT round. The counts and times are totals for the run.
        #[derive(Clone, Copy, Debug, Default)]
        pub(crate) struct Reading {
            $(pub $field: f64),*
        }

        impl Reading {
            pub const WORDS: usize = [$(stringify!($field)),*].len();

            pub fn to_words(self) -> [u64; Self::WORDS] {
                [$(self.$field.to_bits()),*]
            }

            pub fn from_words([$($field),*]: [u64; Self::WORDS]) -> Self {
                Self { $($field: f64::from_bits($field)),* }
            }
        }
    };
}

reading!(
    busy,
    idle,
    rounds,
    executed,
    rolled_back,
    rollbacks,
    remote,
    gvt,
    window,
    uncommitted,
    bytes,
    lps,
    lvt_mean,
    lvt_square_width
);

/// All workers' readings together, with totals counted from the first run.
#[derive(Clone, Debug, Default)]
struct Point {
    wall: f64,
    all: Reading,
    busy: Vec<f64>,
}

#[derive(Debug, Default)]
pub(crate) struct Recorder {
    points: Vec<Point>,
    latest: Point,
    /// Where the present run started from.
    base: Point,
    /// One reading in `1 << thinning` is kept.
    thinning: u32,
    readings: u64,
    blame: Blame,
}

/// Events undone, by the LP that sent the straggler (an estimate) and by the LP they were at.
#[derive(Debug, Default)]
pub(crate) struct Blame {
    pub caused: FxHashMap<u32, u64>,
    pub suffered: FxHashMap<u32, u64>,
}

impl Recorder {
    pub fn add_blame(&mut self, Blame { caused, suffered }: Blame) {
        for (totals, more) in
            [(&mut self.blame.caused, caused), (&mut self.blame.suffered, suffered)]
        {
            more.into_iter().for_each(|(lp, events)| *totals.entry(lp).or_default() += events);
        }
    }

    pub fn begin_run(&mut self) {
        self.base = self.latest.clone();
    }

    pub fn record(&mut self, readings: &[Reading]) {
        let sum = |field: &dyn Fn(&Reading) -> f64| readings.iter().map(field).sum::<f64>();
        let Some(newest) = readings.iter().max_by(|a, b| a.rounds.total_cmp(&b.rounds)) else {
            return;
        };
        let (base, lps) = (&self.base.all, sum(&|r| r.lps).max(1.0));
        let lvt_mean = sum(&|r| r.lps * r.lvt_mean) / lps;
        let all = Reading {
            rounds: base.rounds + newest.rounds,
            executed: base.executed + sum(&|r| r.executed),
            rolled_back: base.rolled_back + sum(&|r| r.rolled_back),
            rollbacks: base.rollbacks + sum(&|r| r.rollbacks),
            remote: base.remote + sum(&|r| r.remote),
            uncommitted: sum(&|r| r.uncommitted),
            bytes: sum(&|r| r.bytes),
            lvt_mean,
            lvt_square_width: sum(&|r| {
                r.lps * (r.lvt_square_width + (r.lvt_mean - lvt_mean).powi(2))
            }) / lps,
            ..*newest
        };
        // Workers answer at different moments. The busiest one's clock is the one that fits the counts.
        let busiest = readings.iter().max_by(|a, b| a.busy.total_cmp(&b.busy)).unwrap_or(newest);
        let wall = self.base.wall + busiest.busy + busiest.idle;
        if all.executed <= self.latest.all.executed || wall <= self.latest.wall {
            return;
        }
        let busy = readings
            .iter()
            .enumerate()
            .map(|(worker, r)| self.base.busy.get(worker).unwrap_or(&0.0) + r.busy);
        self.latest = Point { wall, all, busy: busy.collect() };

        self.readings += 1;
        if self.readings.is_multiple_of(1 << self.thinning) {
            self.points.push(self.latest.clone());
        }
        if self.points.len() == MOST_SAMPLES {
            self.points = self.points.drain(..).skip(1).step_by(2).collect();
            self.thinning += 1;
        }
    }

    pub fn profile(&self, executions: &mut dyn Iterator<Item = (u32, u64)>) -> Profile {
        let (origin, total) = (Point::default(), &self.latest);
        let is_kept = self.readings.is_multiple_of(1 << self.thinning);
        let ends = self.points.iter().chain((!is_kept).then_some(total));
        let worker = |&busy: &f64| WorkerTime {
            busy_seconds: busy,
            idle_seconds: (total.wall - busy).max(0.0),
        };
        Profile {
            samples: [&origin]
                .into_iter()
                .chain(ends.clone())
                .zip(ends)
                .map(|(start, end)| sample(start, end))
                .collect(),
            workers: total.busy.iter().map(worker).collect(),
            efficiency: 1.0 - ratio(total.all.rolled_back, total.all.executed),
            remote_share: ratio(total.all.remote, total.all.executed),
            busiest_lps: leaders(&executions.collect()),
            rollback_causes: leaders(&self.blame.caused),
            rollback_victims: leaders(&self.blame.suffered),
        }
    }
}

fn ratio(part: f64, whole: f64) -> f64 {
    if whole > 0.0 { part / whole } else { 0.0 }
}

fn sample(start: &Point, end: &Point) -> Sample {
    let (wall, now) = (end.wall - start.wall, &end.all);
    let growth = |field: fn(&Reading) -> f64| field(now) - field(&start.all);
    let (executed, rolled_back) = (growth(|r| r.executed), growth(|r| r.rolled_back));
    let busy = |(worker, busy): (usize, &f64)| {
        ratio(busy - start.busy.get(worker).unwrap_or(&0.0), wall).clamp(0.0, 1.0)
    };
    Sample {
        wall_seconds: end.wall,
        gvt_rounds: now.rounds as u64,
        gvt: now.gvt,
        event_rate: ratio(executed - rolled_back, wall).max(0.0),
        efficiency: (1.0 - ratio(rolled_back, executed)).max(0.0),
        rollback_depth: ratio(rolled_back, growth(|r| r.rollbacks)),
        window: now.window,
        uncommitted_events: now.uncommitted as u64,
        memory_bytes: now.bytes as u64,
        lvt_mean: now.lvt_mean,
        lvt_velocity: ratio(growth(|r| r.lvt_mean), growth(|r| r.rounds)),
        lvt_square_width: now.lvt_square_width,
        busy: end.busy.iter().enumerate().map(busy).collect(),
    }
}

fn leaders(events: &FxHashMap<u32, u64>) -> Vec<Share> {
    let total = events.values().sum::<u64>() as f64;
    let share = |(&lp, &events): (&u32, &u64)| Share {
        lp: lp as usize,
        events,
        share: events as f64 / total,
    };
    let mut shares: Vec<Share> = events.iter().filter(|entry| *entry.1 > 0).map(share).collect();
    shares.sort_unstable_by_key(|share| (std::cmp::Reverse(share.events), share.lp));
    shares.truncate(LPS_LISTED);
    shares
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_run_keeps_few_samples_that_still_cover_it() {
        let mut recorder = Recorder::default();
        for step in 1..=100_001 {
            let step = f64::from(step);
            let busy = Reading {
                busy: step,
                executed: 10.0 * step,
                rounds: step,
                lps: 1.0,
                lvt_mean: step,
                ..Reading::default()
            };
            recorder.record(&[
                busy,
                Reading { idle: step, lps: 1.0, lvt_mean: step + 4.0, ..Reading::default() },
            ]);
        }
        let samples = recorder.profile(&mut std::iter::empty()).samples;
        assert!((128..=MOST_SAMPLES).contains(&samples.len()));
        let last = samples.last().unwrap();
        assert_eq!(
            (last.wall_seconds, last.event_rate, &last.busy[..]),
            (100_001.0, 10.0, &[1.0, 0.0][..])
        );
        assert_eq!(
            (last.lvt_mean, last.lvt_velocity, last.lvt_square_width),
            (100_003.0, 1.0, 4.0)
        );
    }
}

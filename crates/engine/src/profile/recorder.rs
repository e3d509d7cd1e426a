//! Gathers the workers' readings into a bounded series, and turns that into a [`Profile`].

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::{Profile, Sample, Share, TimeSpent, VariableShare, WorkerTime};

const MAX_SAMPLES: usize = 256;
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
    findings: Findings,
    /// Each LP's executions on workers that are gone.
    executions: FxHashMap<u32, u64>,
    /// How many workers the first run had. Runs with any other number are not recorded.
    workers: Option<usize>,
}

/// What one worker has found out in a run, or all of them.
#[derive(Debug, Default)]
pub(crate) struct Findings {
    /// Events undone, by the LP that sent the straggler (an estimate) and by the LP they were at.
    pub caused: FxHashMap<u32, u64>,
    pub suffered: FxHashMap<u32, u64>,
    /// Events undone, by the shared variable that was read too soon, and its element if it is an array.
    pub variables: FxHashMap<(&'static str, Option<u32>), u64>,
    /// The messages that each LP sent in bursts, and all messages.
    pub bursts: FxHashMap<u32, u64>,
    pub messages: u64,
    /// In the sampled batches: all and those with remote sends, of events and of messages.
    pub sampled_events: [u64; 2],
    pub sampled_messages: [u64; 2],
    /// `handlers` and `undoing` include any `saving_state` within them, and `handlers` all executions.
    pub time: TimeSpent,
    /// The part of `saving_state` that is within `undoing`.
    pub restoring: f64,
}

/// Shows its argument how many events each LP has executed.
type Executions<'a> = &'a dyn Fn(&mut dyn FnMut(u32, u64));

impl Recorder {
    pub fn covers(&mut self, workers: usize) -> bool {
        *self.workers.get_or_insert(workers) == workers
    }

    pub fn add_executions(&mut self, lp: u32, events: u64) {
        *self.executions.entry(lp).or_default() += events;
    }

    pub fn add_findings(&mut self, more: Findings) {
        let all = &mut self.findings;
        for (totals, more) in [
            (&mut all.caused, more.caused),
            (&mut all.suffered, more.suffered),
            (&mut all.bursts, more.bursts),
        ] {
            more.into_iter().for_each(|(lp, events)| *totals.entry(lp).or_default() += events);
        }
        for (element, events) in more.variables {
            *all.variables.entry(element).or_default() += events;
        }
        for kind in 0..2 {
            all.sampled_events[kind] += more.sampled_events[kind];
            all.sampled_messages[kind] += more.sampled_messages[kind];
        }
        all.messages += more.messages;
        all.restoring += more.restoring;
        all.time.handlers += more.time.handlers;
        all.time.saving_state += more.time.saving_state;
        all.time.undoing += more.time.undoing;
        all.time.mail += more.time.mail;
    }

    fn time_spent(&self, workers: &[WorkerTime], efficiency: f64) -> TimeSpent {
        let Findings {
            time: TimeSpent { handlers, saving_state, undoing, mail, .. },
            restoring,
            ..
        } = self.findings;
        let busy: f64 = workers.iter().map(|worker| worker.busy_seconds).sum();
        let is_timed = handlers > 0.0;
        let handlers =
            if is_timed { (handlers - (saving_state - restoring)).max(0.0) } else { busy };
        let undoing = (undoing - restoring).max(0.0);
        let queues = (busy - handlers - saving_state - undoing - mail).max(0.0);
        TimeSpent {
            handlers: handlers * efficiency,
            saving_state,
            undoing: undoing + (handlers + queues) * (1.0 - efficiency),
            mail,
            queues: queues * efficiency,
            waiting: workers.iter().map(|worker| worker.idle_seconds).sum(),
        }
    }

    pub fn begin_run(&mut self) {
        self.base = self.latest.clone();
    }

    /// Takes the run's own counts, which include what was undone to come to rest.
    pub fn end_run(&mut self, counts: &crate::Counts) {
        let (all, base) = (&mut self.latest.all, &self.base.all);
        all.executed = base.executed + counts.executed_events as f64;
        all.rolled_back = base.rolled_back + counts.rolled_back_events as f64;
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
        if self.points.len() == MAX_SAMPLES {
            self.points = self.points.drain(..).skip(1).step_by(2).collect();
            self.thinning += 1;
        }
    }

    pub fn profile(&self, visit_executions: Executions) -> Profile {
        let (origin, total) = (Point::default(), &self.latest);
        let is_kept = self.readings.is_multiple_of(1 << self.thinning);
        let ends = self.points.iter().chain((!is_kept).then_some(total));
        let worker = |&busy: &f64| WorkerTime {
            busy_seconds: busy,
            idle_seconds: (total.wall - busy).max(0.0),
        };
        let mut executions = self.executions.clone();
        visit_executions(&mut |lp, events| *executions.entry(lp).or_default() += events);
        let workers: Vec<_> = total.busy.iter().map(worker).collect();
        let (efficiency, findings) =
            (1.0 - ratio(total.all.rolled_back, total.all.executed), &self.findings);
        let remote = |[all, remote]: [u64; 2]| ratio(remote as f64, all as f64);
        let of_all =
            |hub: Share| Share { share: ratio(hub.events as f64, findings.messages as f64), ..hub };
        Profile {
            samples: [&origin]
                .into_iter()
                .chain(ends.clone())
                .zip(ends)
                .map(|(start, end)| sample(start, end))
                .collect(),
            time: self.time_spent(&workers, efficiency),
            workers,
            efficiency,
            remote_share: remote(findings.sampled_events),
            remote_message_share: remote(findings.sampled_messages),
            hubs: leaders(&findings.bursts).into_iter().map(of_all).collect(),
            names: Default::default(),
            busiest_lps: leaders(&executions),
            rollback_causes: leaders(&findings.caused),
            rollback_victims: leaders(&findings.suffered),
            rollback_variables: worst_variables(&findings.variables, total.all.rolled_back),
        }
    }
}

fn worst_variables(
    elements: &FxHashMap<(&str, Option<u32>), u64>,
    undone: f64,
) -> Vec<VariableShare> {
    let mut variables = BTreeMap::<&str, (u64, (u64, Option<u32>))>::new();
    for (&(name, index), &events) in elements {
        let (all, worst) = variables.entry(name).or_insert((0, (events, index)));
        (*all, *worst) = (*all + events, (events, index).max(*worst));
    }
    let share = |(name, (events, worst)): (&str, (u64, (u64, Option<u32>)))| VariableShare {
        name: name.to_owned(),
        events,
        share: ratio(events as f64, undone).min(1.0),
        worst_element: worst.1.map(|index| (index as usize, worst.0)),
    };
    let mut shares: Vec<_> = variables.into_iter().map(share).collect();
    shares.sort_by_key(|variable| std::cmp::Reverse(variable.events));
    shares.truncate(LPS_LISTED);
    shares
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
        let samples = recorder.profile(&|_| ()).samples;
        assert!((128..=MAX_SAMPLES).contains(&samples.len()));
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

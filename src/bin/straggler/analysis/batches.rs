//! Confidence intervals by batch means.
//!
//! A run is cut at multiples of a power of two seconds after the warm-up. A longer run's cuts are
//! thus among a shorter one's, and a run can be extended, or resumed, without changing its intervals.

use serde::{Deserialize, Serialize};
use straggler::models::pcs::Statistics;

use super::Interval;

const MOST_BATCHES: f64 = 32.0;
const LEAST_BATCHES: usize = 8;
/// With no occurrence in n trials, the interval is 0 to this over n. Independent trials would give
/// 3; blocked calls come in clusters.
const UNSEEN: f64 = 10.0;
const FEW_OCCURRENCES: u64 = 100;

/// A statistic that is one total over another.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ratio {
    Blocking,
    HandoffFailure,
    Dropping,
    Utilization,
}

impl Ratio {
    pub const ALL: [Self; 4] =
        [Self::Blocking, Self::HandoffFailure, Self::Dropping, Self::Utilization];

    pub fn name(self) -> &'static str {
        match self {
            Self::Blocking => "blocking_probability",
            Self::HandoffFailure => "handoff_failure_probability",
            Self::Dropping => "dropped_call_probability",
            Self::Utilization => "utilization",
        }
    }

    fn terms(self, period: &Period) -> (f64, f64) {
        let counts = &period.statistics;
        match self {
            Self::Blocking => (counts.blocked as f64, counts.call_attempts as f64),
            Self::HandoffFailure => (counts.forced_terminations as f64, counts.handoffs as f64),
            Self::Dropping => {
                (counts.forced_terminations as f64, (counts.call_attempts - counts.blocked) as f64)
            }
            Self::Utilization => {
                (counts.channel_seconds, period.channels * (period.end - period.start))
            }
        }
    }

    pub fn of(self, period: &Period) -> f64 {
        let (part, whole) = self.terms(period);
        if whole > 0.0 { part / whole } else { 0.0 }
    }

    /// The interval of the ratio over all `batches`; `None` if they are too few or have no trials.
    pub fn interval(self, batches: &[Period]) -> Option<Interval> {
        let terms = || batches.iter().map(|batch| self.terms(batch));
        let (parts, wholes) =
            terms().fold((0.0, 0.0), |sum, term| (sum.0 + term.0, sum.1 + term.1));
        if batches.len() < LEAST_BATCHES || wholes == 0.0 {
            return None;
        } else if parts == 0.0 {
            return Some(Interval { estimate: 0.0, low: 0.0, high: (UNSEEN / wholes).min(1.0) });
        }
        let (estimate, count) = (parts / wholes, batches.len() as f64);
        let squares: f64 = terms().map(|(part, whole)| (part - estimate * whole).powi(2)).sum();
        let interval = Interval::student(
            estimate,
            (squares * count / (count - 1.0)).sqrt() / wholes,
            batches.len(),
        );
        Some(Interval { low: interval.low.max(0.0), high: interval.high.min(1.0), ..interval })
    }
}

/// What happened between two times, in cells that have this many channels in all.
#[derive(Clone, Copy, Debug)]
pub struct Period {
    pub start: f64,
    pub end: f64,
    pub channels: f64,
    pub statistics: Statistics,
}

/// The network's totals since time 0, at each cut so far. The first is the end of the warm-up.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Cuts(Vec<(f64, Statistics)>);

/// The length of a batch in a run that measures for this long.
fn batch_length(measured: f64, least: f64) -> f64 {
    (measured / MOST_BATCHES).log2().ceil().exp2().max(least)
}

/// The shortest batch that is long beside calls that last `holding`.
fn trusted_batch_length(holding: f64) -> f64 {
    (5.0 * holding).log2().ceil().exp2()
}

/// How long to measure for a full set of such batches.
pub fn trusted_length(holding: f64) -> f64 {
    MOST_BATCHES * trusted_batch_length(holding)
}

impl Cuts {
    /// The next cut from `now` on, or `end`. No batch is shorter than `least`.
    ///
    /// Until the run is long enough for its own batches, it is cut as a shorter one would be, down
    /// to batches too short for calls that last `holding`. So it has intervals wherever it stops.
    pub fn next(&self, [warmup, now, end]: [f64; 3], holding: f64, least: f64) -> f64 {
        let Some(&(last, _)) = self.0.last() else { return warmup };
        let so_far = batch_length((now - warmup).next_up(), trusted_batch_length(holding));
        let length = batch_length(end - warmup, least).min(so_far.max(least));
        let cuts = (1..=MOST_BATCHES as u32 + 1).map(|batch| warmup + f64::from(batch) * length);
        cuts.filter(|&cut| cut >= now && cut > last).fold(end, f64::min)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn push(&mut self, time: f64, totals: Statistics) {
        self.0.push((time, totals));
    }

    /// The batches up to `now`, when the totals are `totals`. A short last one joins its neighbour.
    pub fn batches(&self, now: f64, totals: Statistics, channels: f64, least: f64) -> Vec<Period> {
        let Some(&(warmup, _)) = self.0.first() else { return Vec::new() };
        let length = batch_length(now - warmup, least);
        let is_kept = |time: f64| {
            warmup + ((time - warmup) / length).round() * length == time
                && time + length / 2.0 <= now
        };
        let kept = self.0.iter().copied().filter(|&(time, _)| time == warmup || is_kept(time));
        let cuts: Vec<_> = kept.chain([(now, totals)]).collect();
        let batch = |pair: &[(f64, Statistics)]| Period {
            start: pair[0].0,
            end: pair[1].0,
            channels,
            statistics: pair[1].1 - pair[0].1,
        };
        cuts.windows(2).map(batch).collect()
    }
}

/// Reasons to distrust the intervals, for a network whose calls last `holding` on average.
pub fn warnings(batches: &[Period], holding: f64) -> Vec<String> {
    let mut warnings = Vec::new();
    let length = batches.first().map_or(0.0, |batch| batch.end - batch.start);
    let blocked: u64 = batches.iter().map(|batch| batch.statistics.blocked).sum();
    if batches.len() < LEAST_BATCHES || length < 5.0 * holding {
        let needed = trusted_length(holding);
        warnings.push(format!("the run is too short for trustworthy intervals; measure for {needed:.0} s or more after the warm-up (see --end)"));
    } else if blocked < FEW_OCCURRENCES {
        warnings.push(format!("the run is too short for a trustworthy blocking interval: only {blocked} calls were blocked (see --end)"));
    }
    let is_biased = |ratio: &Ratio| {
        let (Some(all), Some(late)) =
            (ratio.interval(batches), ratio.interval(&batches[batches.len() / 2..]))
        else {
            return false;
        };
        (late.estimate - all.estimate).abs() > late.half_width().max(0.01 * late.estimate)
    };
    if let Some(ratio) = [Ratio::Blocking, Ratio::Utilization].into_iter().find(is_biased) {
        let name = ratio.name().replace('_', " ");
        warnings.push(format!("start-up bias shows: {name} differs between the whole run and its second half; use a longer --warmup"));
    }
    warnings
}

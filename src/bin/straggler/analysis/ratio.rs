//! The figures that are one total over another, and how sure they are.

use straggler::models::pcs::Statistics;

use super::Interval;

/// An interval reaches at least this many occurrences above those seen. Independent trials would give 3;
/// blocked calls come in clusters.
const UNSEEN: f64 = 10.0;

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

    /// The part and the whole.
    pub fn terms(self, period: &Period) -> (f64, f64) {
        let counts = &period.statistics;
        let connected = counts.call_attempts.saturating_sub(counts.blocked);
        match self {
            Self::Blocking => (counts.blocked as f64, counts.call_attempts as f64),
            Self::HandoffFailure => (counts.forced_terminations as f64, counts.handoffs as f64),
            Self::Dropping => (counts.forced_terminations as f64, connected as f64),
            Self::Utilization => (counts.channel_seconds, period.channels * period.seconds),
        }
    }

    pub fn of(self, period: &Period) -> f64 {
        let (part, whole) = self.terms(period);
        share(part, whole)
    }
}

/// 0 if there is no whole.
pub fn share(part: f64, whole: f64) -> f64 {
    if whole > 0.0 { part / whole } else { 0.0 }
}

/// What happened over some time, in cells that have this many channels in all.
#[derive(Clone, Copy, Debug, Default)]
pub struct Period {
    pub seconds: f64,
    pub channels: f64,
    pub statistics: Statistics,
}

impl Period {
    /// With more time in the same cells.
    pub fn plus(self, other: Self) -> Self {
        let statistics = self.statistics + other.statistics;
        Self { seconds: self.seconds + other.seconds, statistics, ..other }
    }
}

/// The variance of the sum of the parts, from how independent (part, whole) pairs scatter about their ratio.
pub fn scatter(terms: impl Iterator<Item = (f64, f64)> + Clone) -> f64 {
    let (parts, wholes, count) =
        terms.clone().fold((0.0, 0.0, 0.0), |sum, it| (sum.0 + it.0, sum.1 + it.1, sum.2 + 1.0));
    let ratio = share(parts, wholes);
    let squares: f64 = terms.map(|(part, whole)| (part - ratio * whole).powi(2)).sum();
    share(squares * count, count - 1.0)
}

/// A ratio as it was measured.
#[derive(Clone, Copy, Debug)]
pub struct Measure {
    pub part: f64,
    pub whole: f64,
    /// Half the width of its 95% interval, as a share of the ratio.
    pub spread: f64,
    /// The share by which the start of the run is expected to have raised it; mostly negative.
    pub bias: f64,
}

impl Measure {
    pub fn estimate(&self) -> f64 {
        share(self.part, self.whole)
    }

    /// With a `widening` of 1, the 95% interval. The variance of a count grows with its mean, so the top is a
    /// score interval's; bursts skew it, so the bottom is that of its square root. The bias stretches the side
    /// where the truth would lie.
    pub fn interval(&self, widening: f64) -> Interval {
        let (estimate, spread) = (self.estimate(), self.spread * widening);
        let factor = 1.0 + spread * (spread / 2.0 + (1.0 + spread * spread / 4.0).sqrt());
        let bias = self.bias.max(-0.9);
        let least_high = (self.part + UNSEEN * widening * widening) / self.whole;
        let high = (estimate * factor / (1.0 + bias.min(0.0))).max(least_high);
        let low = estimate * (1.0 - spread / 2.0).max(0.0).powi(2) / (1.0 + bias.max(0.0));
        Interval { estimate, low, high: high.min(estimate.max(1.0)) }
    }
}

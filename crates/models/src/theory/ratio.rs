//! The figures that are one total over another.

use crate::pcs::Statistics;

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

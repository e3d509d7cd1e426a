//! What a run reports, during and after.

use std::time::Duration;

use crate::Counts;

/// Why a run returned. The simulation can be run further after any of these.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize), serde(rename_all = "kebab-case"))]
#[non_exhaustive]
pub enum StopReason {
    /// The end time was reached, and later events are pending.
    EndTime,
    /// No event is left.
    NoEvents,
    /// A handler called [`stop`](crate::Context::stop).
    Model,
    /// A [`StopHandle`](crate::StopHandle) was used.
    Interrupted,
}

/// How a run ended.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Outcome {
    /// Why it returned.
    pub stop_reason: StopReason,
    /// The simulated time reached: the end time, or else that of the last event.
    pub time: f64,
    /// A fingerprint of every event committed since time 0: its LP, time, priority and ancestry.
    /// It is the same under every executor and number of workers. It does not see states or
    /// payloads; for those, see [`Simulation::state_digest`](crate::Simulation::state_digest).
    pub digest: u64,
    /// The engine's work since time 0.
    pub counts: Counts,
    /// How many workers there were at the end; 0 for the sequential executor.
    pub workers: usize,
    /// How long this run took.
    pub wall_time: Duration,
}

/// Roughly where a run has got to.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// Everything before this simulated time has committed.
    pub time: f64,
    /// Events executed since time 0 and not rolled back so far.
    pub events: u64,
    /// How long this run has taken.
    pub wall_time: Duration,
}

//! What a run reports, during and after.

use std::fmt;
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
    /// A [step](crate::Simulation::step) has run its event.
    Stepped,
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
    /// How many workers there were at the end, on all ranks; 0 for the sequential executor.
    pub workers: usize,
    /// How long this run took.
    pub wall_time: Duration,
    /// When and why the engine has changed the number of workers, oldest first: the latest 64 changes
    /// since the simulation was built. Trials that came to nothing are left out.
    pub worker_changes: Vec<WorkerChange>,
    /// For a model of [processes](index.html#seeing-what-processes-do), a few lines that name a deadlock, or else those who
    /// were still waiting when no event was left. In a cluster it covers this rank's LPs.
    ///
    /// So that many short runs stay cheap, one that is short beside the size of its model may not look. `Simulation::blocked`
    /// always does.
    #[cfg_attr(feature = "serde", serde(skip_serializing_if = "Option::is_none"))]
    pub blocked: Option<String>,
}

/// A change in the number of workers that the engine chose. It prints as a sentence.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct WorkerChange {
    /// The simulated time reached.
    pub time: f64,
    /// The workers before; 0 for the sequential executor.
    pub from: usize,
    /// The workers after.
    pub to: usize,
    /// Why.
    pub reason: ChangeReason,
}

/// Why the engine changed the number of workers.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize),
    serde(tag = "kind", rename_all = "kebab-case")
)]
#[non_exhaustive]
pub enum ChangeReason {
    /// A trial committed events faster.
    #[non_exhaustive]
    Faster {
        /// Events a second before it.
        before: f64,
        /// Events a second during it.
        after: f64,
    },
    /// The workers did not fit in the memory limit.
    Memory,
}

impl fmt::Display for WorkerChange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [from, to] = [self.from, self.to].map(|workers| match workers {
            0 => "the sequential executor".to_owned(),
            1 => "1 worker".to_owned(),
            _ => format!("{workers} workers"),
        });
        write!(f, "At time {:.4e} the run moved from {from} to {to}, ", self.time)?;
        match self.reason {
            ChangeReason::Faster { before: 0.0, .. } => write!(f, "as no events were committing."),
            ChangeReason::Faster { before, after } => {
                write!(f, "which committed events {:.2} times as fast.", after / before)
            }
            ChangeReason::Memory => write!(f, "to stay within its memory limit."),
        }
    }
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

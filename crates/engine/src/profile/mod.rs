//! A look inside a run: where the time went, and who rolled back whom.
//!
//! Turn it on with [`Builder::profile`](crate::Builder::profile), and read it from
//! [`Simulation::profile`](crate::Simulation::profile). Its figures describe the engine, so they
//! differ from run to run.

mod diagnosis;
mod recorder;

use std::collections::BTreeMap;

pub(crate) use recorder::{Findings, Reading, Recorder};

/// What a profiled simulation has done so far.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Profile {
    /// At most 256 intervals that together cover the runs, each ending at a GVT round. The
    /// sequential executor has none.
    pub samples: Vec<Sample>,
    /// Each worker's time over all the runs.
    pub workers: Vec<WorkerTime>,
    /// The share of executed events that were not rolled back.
    pub efficiency: f64,
    /// The share of executed events that sent a message to another worker, from a sample.
    pub remote_share: f64,
    /// The share of messages that were for another worker, from the same sample.
    pub remote_message_share: f64,
    /// Where the workers' time went.
    pub time: TimeSpent,
    /// The ten LPs that executed most events.
    pub busiest_lps: Vec<Share>,
    /// The ten LPs whose stragglers undid most events, estimated from one straggler in sixteen.
    pub rollback_causes: Vec<Share>,
    /// The ten LPs that had most events undone.
    pub rollback_victims: Vec<Share>,
    /// The ten LPs that sent most in bursts of over 256 messages from one event. Their shares are of all
    /// messages.
    pub hubs: Vec<Share>,
    /// The ten shared variables whose late and retracted writes undid most events.
    pub rollback_variables: Vec<VariableShare>,
    /// The [names](crate::Model::lp_name) of the LPs in those lists.
    #[cfg_attr(feature = "serde", serde(skip_serializing_if = "BTreeMap::is_empty"))]
    pub names: BTreeMap<usize, String>,
}

impl Profile {
    pub(crate) fn named_by(self, name_of: &dyn Fn(usize) -> Option<String>) -> Self {
        let lists = [&self.busiest_lps, &self.rollback_causes, &self.rollback_victims, &self.hubs];
        let names = lists.into_iter().flatten().filter_map(|it| Some((it.lp, name_of(it.lp)?)));
        Self { names: names.collect(), ..self }
    }
}

/// Seconds, summed over the workers, and estimated from a sample. Under an
/// [`Interleaving`](crate::Interleaving) they are simulated, and only handlers, undoing and waiting take any.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct TimeSpent {
    /// In the handlers of events that stand. It includes saving fields, elements and small states.
    pub handlers: f64,
    /// Copying large states, and rebuilding them from their copies.
    pub saving_state: f64,
    /// Undoing events and cancelling their messages, and running those events in the first place.
    pub undoing: f64,
    /// Sending mail and taking it in.
    pub mail: f64,
    /// The rest of the busy time: queueing events, GVT, and freeing what has committed.
    pub queues: f64,
    /// Waiting for other workers, for the sink, or for a CPU.
    pub waiting: f64,
}

/// One interval of a run.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Sample {
    /// Running time at its end; simulated under an [`Interleaving`](crate::Interleaving).
    pub wall_seconds: f64,
    /// GVT rounds by its end.
    pub gvt_rounds: u64,
    /// GVT at its end.
    pub gvt: f64,
    /// Events executed and not rolled back, per second.
    pub event_rate: f64,
    /// The share of executed events that were not rolled back.
    pub efficiency: f64,
    /// The mean number of events undone by a rollback.
    pub rollback_depth: f64,
    /// How far past the slowest worker the others could run, in simulated time.
    pub window: f64,
    /// Executed events that GVT had not yet passed, over all workers.
    pub uncommitted_events: u64,
    /// The engine's memory.
    pub memory_bytes: u64,
    /// The mean of the LPs' local virtual times (LVTs): the times of their latest events.
    pub lvt_mean: f64,
    /// The growth of that mean, per GVT round.
    pub lvt_velocity: f64,
    /// The mean squared distance of the LVTs from their mean.
    pub lvt_square_width: f64,
    /// The share of the interval in which each worker was running events, and not idle.
    pub busy: Vec<f64>,
}

/// How one worker spent its time.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct WorkerTime {
    /// Running events, including those later rolled back.
    pub busy_seconds: f64,
    /// Waiting for other workers, for the sink, or for its turn on a shared thread.
    pub idle_seconds: f64,
}

impl WorkerTime {
    /// The share of its time that the worker was idle.
    pub fn idle_share(&self) -> f64 {
        self.idle_seconds / (self.busy_seconds + self.idle_seconds).max(f64::MIN_POSITIVE)
    }
}

/// One LP's part in a total.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Share {
    /// The LP.
    pub lp: usize,
    /// Its events.
    pub events: u64,
    /// Its events over those of all LPs.
    pub share: f64,
}

/// One shared variable's part in the events that were undone.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct VariableShare {
    /// The variable's name.
    pub name: String,
    /// The events that were undone because one of them had read a wrong version of it.
    pub events: u64,
    /// Those over all the events that were undone.
    pub share: f64,
    /// For an array, the index of the element that undid most, and how many that was.
    pub worst_element: Option<(usize, u64)>,
}

//! What one run found, ready to print, save or report.

mod network;

use std::time::Duration;

use serde_json::{Value, json};
use straggler::profile::Profile;
use straggler::{Counts, StopReason};

pub use network::{BusyHour, Figures, NetworkFindings, network_results};

use crate::failure::Failure;
use crate::layout::GRID_FLAGS;
use crate::parameters::{Object, Parameters};

pub struct Findings {
    pub model: &'static str,
    pub parameters: Parameters,
    /// The same under every protocol and number of workers, like the digest.
    pub results: Object,
    /// For each result that has one, `[low, high]` or null.
    pub intervals: Option<Object>,
    /// The seed, digest and results of each run, if there were several.
    pub replications: Vec<Value>,
    pub digest: u64,
    pub state_digest: Option<u64>,
    pub stop_reason: &'static str,
    /// The simulated time reached.
    pub time: f64,
    pub engine: Object,
    /// A sentence for each time that the engine changed the number of workers.
    pub worker_changes: Vec<String>,
    pub network: Option<NetworkFindings>,
    pub profile: Option<Profile>,
    pub warnings: Vec<String>,
    /// What went wrong after the results were in.
    pub failure: Option<Failure>,
}

/// The fields of something that serializes as a JSON object.
pub fn object(value: impl serde::Serialize) -> Object {
    if let Value::Object(fields) = json!(value) {
        fields
    } else {
        unreachable!("it has named fields")
    }
}

pub fn stop_reason_name(reason: StopReason) -> &'static str {
    match reason {
        StopReason::EndTime => "end-time",
        StopReason::NoEvents => "no-events",
        StopReason::Interrupted => "interrupted",
        _ => "model",
    }
}

/// The `engine` object, for a process that committed `new_events` in `wall_time`.
pub fn engine_fields(
    counts: Counts,
    workers: usize,
    new_events: u64,
    wall_time: Duration,
) -> Object {
    let mut fields = object(counts);
    fields.extend(object(json!({
        "efficiency": counts.efficiency(),
        "workers": workers,
        "wall_seconds": wall_time.as_secs_f64(),
        "events_per_second": new_events as f64 / wall_time.as_secs_f64(),
        "peak_memory_bytes": peak_memory_bytes(),
    })));
    fields
}

fn peak_memory_bytes() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kib =
        status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?.trim().strip_suffix(" kB")?;
    kib.parse::<u64>().ok().map(|kib| kib * 1024)
}

/// A profile with its diagnosis.
pub fn profile_json(profile: &Profile) -> Object {
    let mut fields = object(profile);
    fields.insert("diagnosis".into(), json!(profile.diagnosis()));
    fields
}

impl Findings {
    pub fn was_interrupted(&self) -> bool {
        self.stop_reason == "interrupted"
    }

    pub fn with_network(mut self, mut network: NetworkFindings) -> Self {
        self.results = network_results(&network.layout.network, &network.all.sample);
        self.intervals = Some(network.all.intervals());
        if network.all.sample.whole().seconds == 0.0 && self.was_interrupted() {
            self.warnings.push("interrupted in the warm-up, so nothing was measured".into());
        } else {
            self.warnings.append(&mut network.warnings);
        }
        let model = &network.layout.network;
        if model.neighbours.is_some() {
            GRID_FLAGS.iter().for_each(|name| self.parameters.unset(name));
        }
        if (0..model.cells()).all(|cell| model.plan(cell).erlangs.is_some()) {
            ["portables", "interarrival"].iter().for_each(|name| self.parameters.unset(name));
        }
        Self { network: Some(network), ..self }
    }

    pub fn to_json(&self) -> Object {
        let mut fields = object(json!({
            "model": self.model,
            "parameters": self.parameters.to_json(),
            "results": self.results,
            "digest": format!("{:016x}", self.digest),
            "stop_reason": self.stop_reason,
            "time": self.time,
            "engine": self.engine,
            "warnings": self.warnings,
        }));
        if let Some(digest) = self.state_digest {
            fields.insert("state_digest".into(), json!(format!("{digest:016x}")));
        }
        fields.extend(self.intervals.iter().map(|it| ("intervals".into(), json!(it))));
        fields.extend(self.network.iter().flat_map(NetworkFindings::to_json));
        if !self.replications.is_empty() {
            fields.insert("replications".into(), json!(self.replications));
        }
        if let Some(profile) = self.profile.as_ref().filter(|_| self.parameters.is_on("profile")) {
            fields.insert("profile".into(), json!(profile_json(profile)));
        }
        fields
    }

    /// A number from the `engine` object; 0 if it has none of that name.
    pub fn engine_number(&self, name: &str) -> f64 {
        self.engine.get(name).and_then(Value::as_f64).unwrap_or(0.0)
    }
}

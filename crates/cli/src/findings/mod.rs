//! What one run found, ready to print, save or report.

mod engine;
mod fabric;
mod needs;
mod network;
mod queues;

use serde_json::{Value, json};
use straggler_engine::StopReason;
use straggler_engine::profile::Profile;

pub use engine::EngineFigures;
pub use fabric::{FLOW_COLUMNS, FabricFindings, LINK_COLUMNS, flow_row, link_row, rounded};
pub use needs::fewest;
pub use network::{BusyHour, Figures, NetworkFindings, network_results};
pub use queues::{Member, Part, QueueFindings};

use crate::failure::Failure;
use crate::layout::GRID_FLAGS;
use crate::parameters::key;
use crate::parameters::{Object, Parameters};

const NOTHING_MEASURED: &str = "interrupted in the warm-up, so nothing was measured";

pub struct Findings {
    pub model: &'static str,
    pub parameters: Parameters,
    /// The same under every protocol and number of workers, like the digest.
    pub results: Object,
    /// For each result that has one, `[low, high]` or null.
    pub intervals: Option<Object>,
    /// Empty unless there were several runs.
    pub replications: Vec<Replication>,
    pub digest: u64,
    pub state_digest: Option<u64>,
    pub ending: Ending,
    /// The simulated time reached.
    pub time: f64,
    pub engine: EngineFigures,
    pub network: Option<NetworkFindings>,
    pub fabric: Option<FabricFindings>,
    pub queues: Option<QueueFindings>,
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

/// Why a run is over.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ending {
    EndTime,
    NoEvents,
    Interrupted,
    Model,
}

impl Ending {
    pub fn of(reason: StopReason) -> Self {
        match reason {
            StopReason::EndTime => Self::EndTime,
            StopReason::NoEvents => Self::NoEvents,
            StopReason::Interrupted => Self::Interrupted,
            _ => Self::Model,
        }
    }

    /// Of a run that only its end time or Ctrl-C can end.
    pub fn unless(is_interrupted: bool) -> Self {
        if is_interrupted { Self::Interrupted } else { Self::EndTime }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::EndTime => "end-time",
            Self::NoEvents => "no-events",
            Self::Interrupted => "interrupted",
            Self::Model => "model",
        }
    }
}

/// One of several independent runs.
pub struct Replication {
    pub seed: u64,
    pub digest: u64,
    pub results: Object,
}

/// A profile with its diagnosis.
pub fn profile_json(profile: &Profile) -> Object {
    let mut fields = object(profile);
    fields.insert("diagnosis".into(), json!(profile.diagnosis()));
    fields
}

impl Findings {
    pub fn was_interrupted(&self) -> bool {
        self.ending == Ending::Interrupted
    }

    /// How the input was understood, where it could have been otherwise.
    pub fn notes(&self) -> &[String] {
        self.network.as_ref().map_or(&[], |network| &network.layout.notes)
    }

    /// The figures of a whole queueing network.
    pub fn whole(&self) -> Part<'_> {
        Part::new(
            &self.results,
            self.intervals.as_ref(),
            self.queues.as_ref().and_then(|it| it.analytic.as_ref()),
        )
    }

    /// For a run that Ctrl-C stopped in its warm-up.
    pub fn unmeasured(mut self) -> Self {
        self.results.values_mut().for_each(|result| *result = Value::Null);
        self.warnings.push(NOTHING_MEASURED.into());
        self
    }

    pub fn with_network(mut self, mut network: NetworkFindings) -> Self {
        self.results = network_results(&network.layout.network, &network.all.sample);
        self.intervals = Some(network.all.intervals());
        if network.all.sample.whole().seconds == 0.0 && self.was_interrupted() {
            self.warnings.push(NOTHING_MEASURED.into());
        } else {
            self.warnings.append(&mut network.warnings);
        }
        let model = &network.layout.network;
        if model.neighbours.is_some() {
            let has_list = self.parameters.is_on(key::NEIGHBOURS);
            GRID_FLAGS
                .iter()
                .filter(|name| has_list || **name != "topology")
                .for_each(|name| self.parameters.unset(name));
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
            "stop_reason": self.ending.name(),
            "time": self.time,
            "engine": self.engine.to_json(),
            "warnings": self.warnings,
        }));
        if let Some(digest) = self.state_digest {
            fields.insert("state_digest".into(), json!(format!("{digest:016x}")));
        }
        fields.extend(self.intervals.iter().map(|it| ("intervals".into(), json!(it))));
        fields.extend(self.network.iter().flat_map(NetworkFindings::to_json));
        fields.extend(self.fabric.iter().flat_map(FabricFindings::to_json));
        fields.extend(self.queues.iter().flat_map(|queues| queues.to_json(self.whole())));
        if !self.replications.is_empty() {
            let listing = |Replication { seed, digest, results }: &Replication| json!({ "seed": seed, "digest": format!("{digest:016x}"), "results": results });
            fields.insert("replications".into(), self.replications.iter().map(listing).collect());
        }
        if let Some(profile) = self.profile.as_ref().filter(|_| self.parameters.is_on(key::PROFILE))
        {
            fields.insert("profile".into(), json!(profile_json(profile)));
        }
        fields
    }
}

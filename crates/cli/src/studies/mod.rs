//! Builds each bundled model from its flags, runs it, and reads off its results.

mod assignment;
pub mod events;
mod fabric;
pub mod network;
pub mod planned;
mod queueing;
mod replications;
mod simple;
mod striped;

use straggler_engine::Model;

use crate::failure::Result;
use crate::findings::Findings;
use crate::input::dates::DAY;
use crate::layout::{self, Tables};
use crate::measurements::Measurements;
use crate::parameters::Parameters;
use crate::parameters::key;
use crate::session::Request;

/// How many days are measured by default under a load profile.
const DAYS: f64 = 16.0;

/// The request's parameters must have come from `prepare`.
pub fn run(request: Request) -> Result<Findings> {
    let mut once: fn(Request) -> Result<Findings> = match request.model {
        "pcs" => return network::run(request, events::EventDriven::start),
        "pcs-stripes" => return striped::run(request),
        "fabric" => return fabric::run(request),
        "queueing" if request.parameters.outline.is_some() => return queueing::run(request),
        "phold" => simple::run_phold,
        "airport" => simple::run_airport,
        "queueing" => simple::run_queueing,
        _ => simple::run_highway,
    };
    replications::run(request, &mut once)
}

/// Reads a model's files, for runs that share them.
pub fn read_files(model: &str, parameters: &Parameters) -> Result<Measurements> {
    match model {
        "fabric" => fabric::read_files(parameters),
        _ => Tables::read(parameters).map(Measurements::of_tables),
    }
}

/// Refuses files that do not suit these parameters, without running anything.
pub fn check_files(parameters: &Parameters, files: &Measurements) -> Result<()> {
    match &files.fabric {
        Some(notes) => fabric::build(parameters, &notes.files).map(drop),
        None => planned::Planned::new(parameters, &files.tables()).map(drop),
    }
}

/// Fills in the defaults that depend on other flags, and refuses bad values without running anything.
pub fn prepare(model: &str, mut parameters: Parameters) -> Result<Parameters> {
    if parameters.is_on(key::LOAD_PROFILE) && !parameters.is_given(key::END) {
        parameters = parameters.with(key::END, parameters.number(key::WARMUP) + DAYS * DAY)?;
    }
    if parameters.optional_count(key::REPLICATIONS) > Some(1) && parameters.is_on(key::CHECKPOINT) {
        let reason =
            "a checkpoint holds one run; give each run a --seed and a --checkpoint of its own";
        return Err(parameters.refuse(key::REPLICATIONS, reason));
    }
    if model == "fabric" {
        parameters = fabric::prepare(parameters)?;
    } else if parameters.outline.is_some() {
        parameters = queueing::prepare(parameters)?;
    } else if parameters.is_on(key::RECORDS) {
        return Err(parameters.refuse(key::RECORDS, "it needs a scenario with [[node]] tables"));
    }
    check(model, &parameters).map(|()| parameters)
}

fn check(model: &str, parameters: &Parameters) -> Result<()> {
    let end = parameters.number(key::END);
    let checks_itself = model == "fabric" || parameters.outline.is_some();
    if !end.is_finite() && !checks_itself {
        return Err(
            parameters.refuse(key::END, "must be finite, as this model never runs out of events")
        );
    }
    if parameters.number(key::WARMUP) > 0.0 && parameters.number(key::WARMUP) >= end {
        return Err(parameters.refuse(key::WARMUP, "must end before the run does (see --end)"));
    }
    let checked = match model {
        "pcs" | "pcs-stripes" => {
            let network = layout::plain_network(parameters)?;
            if !layout::is_named(parameters) {
                assignment::dynamic(&network, parameters)?;
            }
            network.validate()
        }
        _ if checks_itself => Ok(()),
        "phold" => simple::phold(parameters).validate(),
        "airport" => simple::airport(parameters).validate(),
        "queueing" => simple::queueing(parameters)?.validate(),
        _ => simple::highway(parameters).validate(),
    };
    checked.map_err(|error| parameters.blame(error))
}

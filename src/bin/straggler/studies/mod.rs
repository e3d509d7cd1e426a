//! Builds each bundled model from its flags, runs it, and reads off its results.

mod assignment;
pub mod events;
pub mod network;
mod simple;
mod striped;

use straggler::Model;

use crate::failure::Result;
use crate::findings::Findings;
use crate::parameters::Parameters;
use crate::session::Request;

/// The request must have passed `check`.
pub fn run(request: Request) -> Result<Findings> {
    match request.model {
        "pcs" => network::run(request, events::EventDriven::start),
        "pcs-stripes" => striped::run(request),
        "phold" => simple::run_phold(request),
        "airport" => simple::run_airport(request),
        "queueing" => simple::run_queueing(request),
        _ => simple::run_highway(request),
    }
}

/// Refuses bad parameters without running anything.
pub fn check(model: &str, parameters: &Parameters) -> Result<()> {
    let end = parameters.number("end");
    if !end.is_finite() {
        return Err(
            parameters.refuse("end", "must be finite, as this model never runs out of events")
        );
    }
    if parameters.number("warmup") > 0.0 && parameters.number("warmup") >= end {
        return Err(parameters.refuse("warmup", "must end before the run does (see --end)"));
    }
    let checked = match model {
        "pcs" | "pcs-stripes" => {
            let network = network::plain_model(parameters)?;
            assignment::dynamic(&network, parameters)?;
            network.validate()
        }
        "phold" => simple::phold(parameters).validate(),
        "airport" => simple::airport(parameters).validate(),
        "queueing" => simple::queueing(parameters)?.validate(),
        _ => simple::highway(parameters).validate(),
    };
    checked.map_err(|error| parameters.blame(error))
}

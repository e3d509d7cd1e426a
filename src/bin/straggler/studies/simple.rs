//! The models whose results are read straight from their final states.

use serde_json::{Value, json};
use straggler::Simulation;
use straggler::models::Phold;
use straggler::models::airport::AirTraffic;
use straggler::models::highway::{Highway, Presampling};
use straggler::models::queueing::{Network, Node};
use straggler::stats::{Counter, TimeWeighted};

use super::network::Measurements;
use crate::failure::Result;
use crate::findings::{Findings, object};
use crate::parameters::{Object, Parameters};
use crate::session::{Bundled, Request, Session};

fn run<M: Bundled>(
    model: M,
    request: Request,
    results: impl FnOnce(&Simulation<M>, u64) -> Value,
) -> Result<Findings> {
    let (end, nothing) = (request.parameters.number("end"), Measurements::default());
    let mut session = Session::start(model, request)?;
    session.advance(end, &nothing)?;
    let results = object(results(&session.simulation, session.committed_events()));
    Ok(session.finish(results, &nothing))
}

pub fn phold(parameters: &Parameters) -> Phold {
    let mut model = Phold::default();
    model.lps = parameters.count("lps");
    model.start_events = parameters.count("start-events");
    model.remote = parameters.number("remote");
    model.lookahead = parameters.number("lookahead");
    model.mean = parameters.number("mean");
    model
}

pub fn run_phold(request: Request) -> Result<Findings> {
    run(phold(&request.parameters), request, |_, events| json!({ "events": events }))
}

pub fn airport(parameters: &Parameters) -> AirTraffic {
    let mut model = AirTraffic::default();
    model.airports = parameters.count("airports");
    model.aircraft = parameters.count("aircraft");
    model.landing = parameters.number("landing");
    model.gate = parameters.number("gate");
    model.min_flight = parameters.number("min-flight");
    model.flight = parameters.number("flight");
    model
}

pub fn run_airport(request: Request) -> Result<Findings> {
    run(airport(&request.parameters), request, |simulation, _| {
        let (airports, now, model) = (|| simulation.states(), simulation.now(), simulation.model());
        let landings = airports().map(|airport| &airport.landings).sum::<Counter>().get();
        let in_the_air: TimeWeighted = airports().map(|airport| &airport.in_the_air).sum();
        let on_the_ground: TimeWeighted = airports().map(|airport| &airport.on_the_ground).sum();
        json!({
            "landings": landings,
            "departures": airports().map(|airport| &airport.departures).sum::<Counter>().get(),
            "mean_wait_seconds": in_the_air.integral(now) / landings as f64 - model.landing,
            "mean_on_the_ground": on_the_ground.mean(now) / model.airports as f64,
            "runway_utilization": landings as f64 * model.landing / (now * model.airports as f64),
        })
    })
}

pub fn queueing(parameters: &Parameters) -> Result<Network> {
    let queue = |name| match parameters.number(name) {
        service if service > 0.0 && service.is_finite() => {
            Ok(Node::queue(service).servers(parameters.count("servers")))
        }
        _ => Err(parameters.refuse(name, "must be more than 0, and finite")),
    };
    let mut network = Network::central_server(
        parameters.count("jobs"),
        [queue("service-a")?, queue("service-b")?, queue("service-c")?],
    );
    network.transit(parameters.number("transit"));
    Ok(network)
}

pub fn run_queueing(request: Request) -> Result<Findings> {
    let servers: u32 = request.parameters.count("servers");
    run(queueing(&request.parameters)?, request, |simulation, _| {
        let now = simulation.now();
        let mut results = Object::new();
        results
            .insert("throughput".into(), json!(simulation.state(0).sojourn().count() as f64 / now));
        for (queue, station) in ["a", "b", "c"].into_iter().zip(simulation.states()) {
            results.insert(format!("mean_jobs_{queue}"), json!(station.jobs().mean(now)));
            results.insert(format!("mean_sojourn_{queue}"), json!(station.sojourn().mean()));
            results.insert(
                format!("utilization_{queue}"),
                json!(station.busy_servers().mean(now) / f64::from(servers)),
            );
        }
        results.into()
    })
}

pub fn highway(parameters: &Parameters) -> Highway {
    let mut model = Highway::default();
    model.cells = parameters.count("length");
    model.portables = parameters.count("portables");
    model.residence = parameters.number("residence");
    model.presampling = match parameters.word("presampling") {
        "fifo" => Presampling::Fifo,
        "min-crossing" => Presampling::MinCrossing(parameters.number("min-crossing")),
        _ => Presampling::MinResidence,
    };
    model
}

pub fn run_highway(request: Request) -> Result<Findings> {
    run(highway(&request.parameters), request, |simulation, _| {
        let entries: u64 = simulation.states().map(|stretch| stretch.entries()).sum();
        let portables: TimeWeighted = simulation.states().map(|stretch| stretch.portables()).sum();
        json!({
            "crossings": entries - straggler::Model::initial_events(simulation.model()),
            "mean_seconds_in_cell": portables.integral(simulation.now()) / entries as f64,
        })
    })
}

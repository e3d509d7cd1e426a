//! The models whose results are read straight from their final states.

use serde_json::{Value, json};
use straggler::Lookahead;
use straggler::Simulation;
use straggler::models::Phold;
use straggler::models::airport::{AirTraffic, Flight};
use straggler::models::highway::{Crossing, Highway, Presampling};
use straggler::models::queueing::{Network, Node};
use straggler::stats::{Counter, TimeWeighted};

use crate::failure::Result;
use crate::findings::{Findings, object};
use crate::measurements::Measurements;
use crate::parameters::{Object, Parameters};
use crate::session::{Bundled, Request, Session};

fn run<M: Bundled + Lookahead>(
    model: M,
    request: Request,
    results: impl FnOnce(&mut Simulation<M>, u64) -> Value,
) -> Result<Findings> {
    let (end, nothing) = (request.parameters.number("end"), Measurements::default());
    let mut session = Session::start(model, request)?;
    session.advance(end, &nothing)?;
    let events = session.run.committed_events();
    let results = object(results(&mut session.simulation, events));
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
        let (now, landing) = (simulation.now(), simulation.model().landing);
        let under_way: Vec<(usize, f64)> = simulation
            .pending_events()
            .filter(|pending| *pending.event == Flight::Landed)
            .map(|landed| (landed.lp, landed.time - now))
            .collect();
        // An aircraft's whole wait is known once it arrives, so those still in the air count too.
        let (mut runway_seconds, mut seconds_to_come) = (0.0, 0.0);
        for (lp, left) in under_way {
            let aircraft = simulation.state(lp).in_the_air.level();
            runway_seconds += landing - left;
            seconds_to_come += aircraft * (left + (aircraft - 1.0) * landing / 2.0);
        }
        let (airports, count) = (|| simulation.states(), simulation.model().airports as f64);
        let landings = airports().map(|airport| &airport.landings).sum::<Counter>().get();
        let in_the_air: TimeWeighted = airports().map(|airport| &airport.in_the_air).sum();
        let on_the_ground: TimeWeighted = airports().map(|airport| &airport.on_the_ground).sum();
        let arrivals = landings as f64 + in_the_air.level();
        let wait = (in_the_air.integral(now) + seconds_to_come) / arrivals - landing;
        json!({
            "landings": landings,
            "departures": airports().map(|airport| &airport.departures).sum::<Counter>().get(),
            // Rounding can take no wait at all to a little below zero.
            "mean_wait_seconds": wait.clamp(0.0, f64::INFINITY),
            "mean_on_the_ground": on_the_ground.mean(now) / count,
            "runway_utilization": (landings as f64 * landing + runway_seconds) / (now * count),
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
        let now = simulation.now();
        // Every entry counts with its whole stay, which is known from the start.
        let exits = simulation.pending_events().filter(|pending| *pending.event == Crossing::Exit);
        let seconds_to_come: f64 = exits.map(|exit| exit.time - now).sum();
        let entries: u64 = simulation.states().map(|stretch| stretch.entries()).sum();
        let portables: TimeWeighted = simulation.states().map(|stretch| stretch.portables()).sum();
        json!({
            "crossings": entries - straggler::Model::initial_events(simulation.model()),
            "mean_seconds_in_cell": (portables.integral(now) + seconds_to_come) / entries as f64,
        })
    })
}

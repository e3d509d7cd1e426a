//! The models whose results are read straight from their final states.

use serde_json::{Value, json};
use straggler_engine::stats::{Counter, TimeWeighted};
use straggler_engine::{Lookahead, Model, PendingEvent, Simulation};
use straggler_models::Phold;
use straggler_models::airport::{AirTraffic, Airport, Flight};
use straggler_models::highway::{Crossing, Highway, Presampling};
use straggler_models::queueing::{Network, Node, Station};

use crate::failure::Result;
use crate::findings::{Findings, object};
use crate::parameters::choices::RoadRule;
use crate::parameters::key;
use crate::parameters::{Object, Parameters};
use crate::session::{Bundled, Request, Session};

/// A run's totals since time 0, given its count of events. The results rest on their growth after the warm-up.
type Totals<M, const N: usize> = fn(&mut Simulation<M>, u64) -> Result<[f64; N]>;

/// Restarts the statistics that a state keeps, at a time.
type Reset<S> = fn(&mut S, f64);

/// `results` also gets the time that was measured.
fn run<M: Bundled + Lookahead, const N: usize>(
    model: M,
    mut request: Request,
    (reset, totals): (Reset<M::State>, Totals<M, N>),
    results: impl FnOnce(&Simulation<M>, [f64; N], f64) -> Result<Value>,
) -> Result<Findings> {
    let [warmup, end] = [key::WARMUP, key::END].map(|name| request.parameters.number(name));
    let mut measurements = request.measurements.take().unwrap_or_default();
    let mut session = Session::start(model, request)?;
    let is_warming = warmup > 0.0 && measurements.baseline.is_none();
    let is_warm = !is_warming || session.advance(warmup, &measurements)?;
    if is_warming && is_warm {
        session.simulation.change_states(|_, state| reset(state, warmup));
        measurements.baseline =
            Some(totals(&mut session.simulation, session.run.committed_events())?.into());
    }
    if is_warm {
        session.advance(end, &measurements)?;
    }
    let mut totals = totals(&mut session.simulation, session.run.committed_events())?;
    totals
        .iter_mut()
        .zip(measurements.baseline.iter().flatten())
        .for_each(|(total, before)| *total -= before);
    let results = object(results(&session.simulation, totals, session.simulation.now() - warmup)?);
    let findings = session.finish(results, &measurements);
    Ok(if is_warm { findings } else { findings.unmeasured() })
}

fn keep<S>(_: &mut S, _: f64) {}

pub fn phold(parameters: &Parameters) -> Phold {
    let mut model = Phold::default();
    model.lps = parameters.count(key::LPS);
    model.start_events = parameters.count(key::START_EVENTS);
    model.remote = parameters.number(key::REMOTE);
    model.lookahead = parameters.number(key::LOOKAHEAD);
    model.mean = parameters.number(key::MEAN);
    model
}

pub fn run_phold(request: Request) -> Result<Findings> {
    run(
        phold(&request.parameters),
        request,
        (keep, |_, events| Ok([events as f64])),
        |_, [events], _| Ok(json!({ "events": events as u64 })),
    )
}

pub fn airport(parameters: &Parameters) -> AirTraffic {
    let mut model = AirTraffic::default();
    model.airports = parameters.count(key::AIRPORTS);
    model.aircraft = parameters.count(key::AIRCRAFT);
    model.landing = parameters.number(key::LANDING);
    model.gate = parameters.number(key::GATE);
    model.min_flight = parameters.number(key::MIN_FLIGHT);
    model.flight = parameters.number(key::FLIGHT);
    model
}

/// The aircraft in the air, the seconds that they have yet to spend there, and those that the ones on runways
/// have spent on them.
fn airborne(simulation: &mut Simulation<AirTraffic>, _: u64) -> Result<[f64; 3]> {
    let (now, landing) = (simulation.now(), simulation.model().landing);
    let in_the_air = simulation.gather(|_, airport| airport.in_the_air.level())?;
    let add = |[all, to_come, on_runways]: [f64; 3], (lp, left): (usize, f64)| {
        let aircraft = in_the_air[lp];
        let seconds = aircraft * (left + (aircraft - 1.0) * landing / 2.0);
        [all + aircraft, to_come + seconds, on_runways + (landing - left)]
    };
    Ok(simulation.reduce_pending(
        |it| (*it.event == Flight::Landed).then_some((it.lp, it.time - now)),
        [0.0; 3],
        add,
    )?)
}

pub fn run_airport(request: Request) -> Result<Findings> {
    let model = airport(&request.parameters);
    run(model, request, (Airport::reset_statistics, airborne), |simulation, airborne, measured| {
        // An aircraft's whole wait is known once it arrives, so those still in the air count too.
        let [aircraft, seconds_to_come, runway_seconds] = airborne;
        let (now, landing) = (simulation.now(), simulation.model().landing);
        let airports = simulation.gather(|_, airport| airport.clone())?;
        let (airports, count) = (|| airports.iter(), airports.len() as f64);
        let landings = airports().map(|airport| &airport.landings).sum::<Counter>().get();
        let in_the_air: TimeWeighted = airports().map(|airport| &airport.in_the_air).sum();
        let on_the_ground: TimeWeighted = airports().map(|airport| &airport.on_the_ground).sum();
        let arrivals = landings as f64 + aircraft;
        let wait = (in_the_air.integral(now) + seconds_to_come) / arrivals - landing;
        Ok(json!({
            "landings": landings,
            "departures": airports().map(|airport| &airport.departures).sum::<Counter>().get(),
            // Rounding can take no wait at all to a little below zero.
            "mean_wait_seconds": wait.clamp(0.0, f64::INFINITY),
            "mean_on_the_ground": on_the_ground.mean(now) / count,
            "runway_utilization": (landings as f64 * landing + runway_seconds) / (measured * count),
        }))
    })
}

pub fn queueing(parameters: &Parameters) -> Result<Network> {
    let queue = |name| match parameters.number(name) {
        service if service > 0.0 && service.is_finite() => {
            Ok(Node::queue(service).servers(parameters.count(key::SERVERS)))
        }
        _ => Err(parameters.refuse(name, "must be more than 0, and finite")),
    };
    let mut network = Network::central_server(
        parameters.count(key::JOBS),
        [queue(key::SERVICE_A)?, queue(key::SERVICE_B)?, queue(key::SERVICE_C)?],
    );
    network.transit(parameters.number(key::TRANSIT)).streams(parameters.is_on(key::STREAMS));
    Ok(network)
}

pub fn run_queueing(request: Request) -> Result<Findings> {
    let servers: u32 = request.parameters.count(key::SERVERS);
    run(
        queueing(&request.parameters)?,
        request,
        (Station::reset_statistics, |_, _| Ok([])),
        |simulation, [], measured| {
            let (now, stations) =
                (simulation.now(), simulation.gather(|_, station| station.clone())?);
            let mut results = Object::new();
            results.insert(
                "throughput".into(),
                json!(stations[0].sojourn().count() as f64 / measured),
            );
            for (queue, station) in ["a", "b", "c"].into_iter().zip(&stations) {
                results.insert(format!("mean_jobs_{queue}"), json!(station.jobs().mean(now)));
                results.insert(format!("mean_sojourn_{queue}"), json!(station.sojourn().mean()));
                results.insert(
                    format!("utilization_{queue}"),
                    json!(station.busy_servers().mean(now) / f64::from(servers)),
                );
            }
            Ok(results.into())
        },
    )
}

pub fn highway(parameters: &Parameters) -> Highway {
    let mut model = Highway::default();
    model.cells = parameters.count(key::LENGTH);
    model.portables = parameters.count(key::PORTABLES);
    model.residence = parameters.number(key::RESIDENCE);
    model.presampling = match parameters.choice() {
        RoadRule::Fifo => Presampling::Fifo,
        RoadRule::MinCrossing => Presampling::MinCrossing(parameters.number(key::MIN_CROSSING)),
        RoadRule::MinResidence => Presampling::MinResidence,
    };
    model
}

/// The crossings, the entries, and the entries' whole stays, each of which is known from its start.
fn traffic(simulation: &mut Simulation<Highway>, _: u64) -> Result<[f64; 3]> {
    let now = simulation.now();
    let stay = |it: PendingEvent<Crossing>| (*it.event == Crossing::Exit).then_some(it.time - now);
    let seconds_to_come = simulation.reduce_pending(stay, 0.0, |sum, stay| sum + stay)?;
    let stretches = simulation.gather(|_, stretch| (stretch.entries(), *stretch.portables()))?;
    let entries: u64 = stretches.iter().map(|stretch| stretch.0).sum();
    let portables: TimeWeighted = stretches.iter().map(|stretch| &stretch.1).sum();
    let crossings = entries - simulation.model().initial_events();
    Ok([crossings as f64, entries as f64, portables.integral(now) + seconds_to_come])
}

pub fn run_highway(request: Request) -> Result<Findings> {
    run(
        highway(&request.parameters),
        request,
        (keep, traffic),
        |_, [crossings, entries, stays], _| {
            Ok(json!({ "crossings": crossings as u64, "mean_seconds_in_cell": stays / entries }))
        },
    )
}

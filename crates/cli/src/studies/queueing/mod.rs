//! Runs the queueing network that a scenario's `[[node]]` tables describe.

mod doubts;
mod records;
mod results;

use straggler_engine::{Model, Simulation};
use straggler_models::queueing::multiclass::{Network, Station};
use straggler_models::theory::queues::Traffic;

use super::replications;
use crate::analysis::batches::Calendar;
use crate::analysis::history::History;
use crate::analysis::queues::Tally;
use crate::failure::Result;
use crate::findings::Findings;
use crate::input::queueing::{self, Built};
use crate::job;
use crate::measurements::{Measurements, QueueNotes};
use crate::parameters::{Object, Parameters, key};
use crate::session::{Request, Session, WithSink};
use records::Records;

/// By default a run is about this many visits long, and at least this many for each node.
const VISITS: f64 = 4e6;
const VISITS_EACH: f64 = 200.0;
/// With more nodes and classes than this, only the percentiles of trips are kept for each batch.
const MAX_DETAILED: usize = 32;
const MAX_WARNINGS: usize = 20;
/// The flags of the network that the tables replace.
const CENTRAL_SERVER: [&str; 6] =
    ["jobs", "service-a", "service-b", "service-c", "servers", "transit"];

fn build(parameters: &Parameters) -> Result<Built> {
    queueing::build(&parameters.changed_outline().expect("it has nodes"))
}

/// Checks the network, and gives the run a length if the user has not.
pub fn prepare(mut parameters: Parameters) -> Result<Parameters> {
    if let Some(name) = CENTRAL_SERVER.iter().find(|name| parameters.is_given(name)) {
        return Err(parameters.refuse(
            name,
            "it is for the central-server network; with [[node]] tables, set it in a node",
        ));
    }
    CENTRAL_SERVER.iter().chain(&["streams"]).for_each(|name| parameters.unset(name));
    let network = build(&parameters)?.network;
    let traffic = Traffic::of(&network);
    if !parameters.is_given(key::END) {
        let visits = VISITS.max(VISITS_EACH * network.lp_count() as f64);
        let length = (visits / traffic.pace()).clamp(1e-9, 1e15);
        let unit = traffic.period().unwrap_or_else(|| 10f64.powf(length.log10().floor()));
        let end = parameters.number(key::WARMUP) + (length / unit).ceil() * unit;
        parameters =
            parameters.with(key::END, if traffic.is_endless() { end } else { f64::INFINITY })?;
    } else if traffic.is_endless() && parameters.number(key::END).is_infinite() {
        return Err(
            parameters.refuse(key::END, "must be finite, as this network never runs out of jobs")
        );
    }
    Ok(parameters)
}

pub fn run(request: Request) -> Result<Findings> {
    let built = build(&request.parameters)?;
    let mut records = Records::open(&request, request.streams_files && job::is_leader())?;
    let mut findings =
        replications::run(request, &mut |request| run_once(request, &built, &mut records))?;
    findings.warnings.splice(0..0, built.warnings);
    if findings.warnings.len() > MAX_WARNINGS {
        findings.warnings.truncate(MAX_WARNINGS);
        findings.warnings.push("there are more warnings than are shown".into());
    }
    findings.failure = findings.failure.or(records.finish().err());
    Ok(findings)
}

/// The tally of each node and class, and after those of each class's trips.
fn tallies(
    simulation: &Simulation<Network>,
    built: &Built,
    time: f64,
    is_detailed: bool,
) -> Result<Vec<Tally>> {
    let (classes, nodes) = (built.classes.len().max(1), built.nodes.len());
    let read = |lp: usize, station: &Station| {
        let of_class = |class| {
            (results::tally(station, class, time, is_detailed), station.trips(class).clone())
        };
        (built.network.node_of(lp).0, Vec::from_iter((0..classes).map(of_class)))
    };
    Ok(simulation.reduce(
        read,
        vec![Tally::default(); (nodes + 1) * classes],
        |mut all, (node, own)| {
            for (class, (tally, sojourns)) in own.into_iter().enumerate() {
                all[node * classes + class].add(&tally);
                all[nodes * classes + class].add(&Tally {
                    totals: tally.totals,
                    sojourns,
                    ..Tally::default()
                });
            }
            all
        },
    )?)
}

fn job_integrals(simulation: &Simulation<Network>, built: &Built, time: f64) -> Result<Vec<f64>> {
    let read = |lp: usize, station: &Station| {
        let integrals =
            (0..built.classes.len().max(1)).map(|class| station.totals(class, time).job_seconds);
        (built.network.node_of(lp).0, integrals.sum::<f64>())
    };
    Ok(simulation.reduce(read, vec![0.0; built.nodes.len()], |mut all, (node, integral)| {
        all[node] += integral;
        all
    })?)
}

fn deadlock(simulation: &Simulation<Network>) -> Result<Option<(Vec<usize>, f64)>> {
    let holdups = simulation.reduce(
        |lp, it| simulation.model().holdup(lp, it),
        Vec::new(),
        |mut all, one| {
            all.extend(one);
            all
        },
    )?;
    Ok(Network::deadlock(holdups))
}

fn notes(measurements: &mut Measurements) -> &mut QueueNotes {
    measurements.queueing.get_or_insert_default()
}

fn run_once(mut request: Request, built: &Built, records: &mut Records) -> Result<Findings> {
    let (parameters, traffic) = (&request.parameters.clone(), Traffic::of(&built.network));
    let [warmup, end] = [key::WARMUP, key::END].map(|it| parameters.number(it));
    let (is_endless, period) = (traffic.is_endless(), traffic.period());
    let calendar = Calendar::evenly_cut(warmup, period, (end - warmup) / 128.0);
    let first_service =
        (0..built.nodes.len()).map(|node| traffic.service(node, 0)).fold(0.0, f64::max);
    let expected_end = if end.is_finite() {
        end
    } else {
        traffic.last_replayed().unwrap_or(0.0).max(warmup) + first_service
    };
    let is_detailed = built.network.lp_count() * built.classes.len().max(1) <= MAX_DETAILED;
    let keeps_history =
        parameters.is_on(key::REPORT) || parameters.is_on(key::CHECKPOINT) || end.is_infinite();
    let mut measurements = request.measurements.take().unwrap_or_default();
    let mut session = Session::start(built.network.clone(), request)?;
    session.run.expected_span = [0.0, expected_end];
    records.begin(parameters);

    let mut time = session.simulation.now();
    loop {
        let known = notes(&mut measurements);
        // A run that ends by itself has no long-run values, and so needs no batches.
        let cut = if is_endless || known.cuts.is_empty() {
            known.cuts.next(&calendar, time, f64::INFINITY)
        } else {
            f64::INFINITY
        };
        let sample = known.history.as_ref().map_or(f64::INFINITY, History::next);
        let stop = cut.min(sample).min(end);
        let is_whole = if parameters.is_on(key::RECORDS) {
            let mut sink = |record| records.write(built, &record);
            session.run.advance(
                &mut WithSink(&mut session.simulation, &mut sink),
                stop,
                &measurements,
            )?
        } else {
            session.advance(stop, &measurements)?
        };
        if !is_whole {
            time = session.simulation.now().max(time);
            break;
        }
        let known = notes(&mut measurements);
        time = stop;
        if known.cuts.is_empty() && time == warmup {
            session.simulation.change_states(|_, station| station.reset_statistics(warmup));
            known.history = keeps_history.then(|| History::new(warmup, expected_end, period));
        }
        if time == cut {
            known.cuts.push(
                &calendar,
                time,
                tallies(&session.simulation, built, time, is_detailed)?.into_iter().collect(),
            );
        }
        if let Some(history) = known.history.as_mut().filter(|it| it.next() == time) {
            history.push(job_integrals(&session.simulation, built, time)?);
        }
        // Shifts go on changing round a deadlock.
        let is_over = end.is_infinite()
            && (session.run.is_drained() || deadlock(&session.simulation)?.is_some());
        if is_over {
            time = session.simulation.reduce(
                |_, station| station.last_departure(),
                warmup,
                f64::max,
            )?;
        }
        if is_over || time >= end {
            break;
        }
    }

    let mut findings = session.finish(Object::new(), &measurements);
    let known = measurements.queueing.unwrap_or_default();
    let last = tallies(&session.simulation, built, time, true)?;
    let run = results::Run::new(built, &traffic, &known.cuts, &calendar, (time, last));
    findings.time = time;
    run.describe(&mut findings, known.history, deadlock(&session.simulation)?);
    if let Some(found) = findings.queues.as_mut().filter(|_| parameters.is_on(key::CSV)) {
        found.members = run.members(&session.simulation)?;
    }
    Ok(if known.cuts.is_empty() {
        Findings { queues: None, intervals: None, ..findings.unmeasured() }
    } else {
        findings
    })
}

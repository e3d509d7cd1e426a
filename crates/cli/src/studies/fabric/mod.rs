//! Runs a data-centre network, and writes its rows as they come.

mod building;
mod control;
mod flags;
mod rows;

use straggler_models::fabric::{Census, FlowRecord, QueueSample};

use super::replications;
use crate::failure::Result;
use crate::findings::{Ending, FabricFindings, Findings};
use crate::input::fabric::Files;
use crate::job;
use crate::measurements::{FabricNotes, Measurements};
use crate::parameters::{Object, Parameters, key};
use crate::session::{Request, Session, WithSink};
pub use building::build;
pub use flags::prepare;
use rows::Rows;

pub fn read_files(parameters: &Parameters) -> Result<Measurements> {
    let mut measurements = Measurements::default();
    measurements.fabric =
        Some(FabricNotes { files: Files::read(parameters)?, ..FabricNotes::default() });
    Ok(measurements)
}

pub fn run(mut request: Request) -> Result<Findings> {
    if request.measurements.is_none() {
        request.measurements = Some(read_files(&request.parameters)?);
    }
    let mut rows = Rows::new(&request.parameters, request.streams_files && job::is_leader());
    let mut findings = replications::run(request, &mut |request| run_once(request, &mut rows))?;
    findings.warnings.extend(findings.fabric.iter().flat_map(FabricFindings::warnings));
    findings.failure = findings.failure.or(rows.finish().err());
    Ok(findings)
}

fn run_once(mut request: Request, rows: &mut Rows) -> Result<Findings> {
    let parameters = &request.parameters;
    let [warmup, end, step] =
        [key::WARMUP, key::END, key::SAMPLE_EVERY].map(|it| parameters.number(it));
    let mut measurements = request.measurements.take().unwrap_or_default();
    let notes = measurements.fabric.get_or_insert_default();
    let (network, mut warnings) = build(parameters, &notes.files)?;
    if !parameters.is_on(key::CHECKPOINT) {
        notes.files = Files::default();
    }
    let (topology, is_warming) = (network.topology(), warmup > 0.0 && !notes.is_warm);
    let is_measured = |flow: &&FlowRecord| flow.start.is_none_or(|start| start >= warmup);
    rows.begin(parameters);
    if let Some(path) = parameters.path(key::CSV).filter(|_| request.resumed.is_some())
        && !rows.carry_over(path, notes.tally.get_mut())
    {
        warnings.push("--csv has no rows for the flows that ended before the checkpoint, as it is not the file that had them".into());
    }

    let mut session = Session::start(network.model(), request)?;
    let [first_start, expected_end] = network.expected_span();
    session.run.expected_span = [first_start, expected_end.min(end)];
    let mut advance = |session: &mut Session<_>, time, measurements: &Measurements| {
        let mut sink = |record| {
            let Some(notes) = &measurements.fabric else { return };
            if let Some(flow) = FlowRecord::of(&record).filter(is_measured) {
                notes.tally.borrow_mut().take_flow(flow);
                rows.flow(topology, flow);
            } else if let Some(sample) = QueueSample::of(&record) {
                notes.tally.borrow_mut().take_sample(sample, step);
                rows.sample(topology, sample);
            }
        };
        session.run.advance(&mut WithSink(&mut session.simulation, &mut sink), time, measurements)
    };
    let is_warm = !is_warming || advance(&mut session, warmup, &measurements)?;
    if is_warming && is_warm {
        network.reset_statistics(&mut session.simulation);
        measurements.fabric.get_or_insert_default().is_warm = true;
    }
    if is_warm {
        advance(&mut session, end, &measurements)?;
    }

    let (simulation, now) = (&session.simulation, session.simulation.now());
    let census = simulation.reduce(
        |lp, it| network.census_of(lp, it, now),
        Census::default(),
        Census::merged,
    )?;
    let mut findings = session.finish(Object::new(), &measurements);
    let mut tally = measurements.fabric.unwrap_or_default().tally.into_inner();
    for flow in census.open_flows.iter().filter(is_measured) {
        tally.take_flow(flow);
        rows.flow(topology, flow);
    }
    let has_drained = findings.ending == Ending::NoEvents && tally.unfinished_count() == 0;
    let span =
        first_start.max(warmup)..tally.last_completion.filter(|_| has_drained).unwrap_or(now);
    if is_warm {
        census.links.iter().for_each(|link| rows.link(topology, link, span.end - span.start));
    }
    let fabric = FabricFindings::new(topology.clone(), tally, census, span);
    findings.results = fabric.results();
    findings.warnings.extend(warnings);
    Ok(if is_warm { Findings { fabric: Some(fabric), ..findings } } else { findings.unmeasured() })
}

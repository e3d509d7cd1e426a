//! The PCS network as a planner measures it: a warm-up, then batches.

use std::collections::HashMap;

use serde_json::json;
use straggler::models::pcs::{DynamicPcs, Pcs, Statistics};
use straggler::topology::{Grid, Shape};

use super::assignment;
use crate::analysis::analytic::{self, Estimate};
use crate::analysis::batches::{self, Period};
use crate::failure::Result;
use crate::findings::{Findings, NetworkFindings, object, period_results};
use crate::input::cell_table::CellTable;
use crate::measurements::Measurements;
use crate::parameters::{Object, Parameters, Value};
use crate::session::Request;

/// A way of simulating the network.
pub trait Simulator {
    /// The shortest stretch of time that it can run.
    const TICK: f64;

    fn now(&self) -> f64;
    fn cells(&self) -> impl Iterator<Item = Statistics>;
    /// Runs the events before `time`. Returns `false` if Ctrl-C came first.
    fn advance(&mut self, time: f64, measurements: &Measurements) -> Result<bool>;
    fn finish(&mut self, results: Object, measurements: &Measurements) -> Findings;
}

/// The network that the flags describe, without its cell table.
pub fn plain_model(parameters: &Parameters) -> Result<Pcs> {
    let &Value::Grid(width, height) = parameters.value("grid") else {
        unreachable!("a network has a grid")
    };
    let shape = if parameters.word("topology") == "hex" { Shape::Hex } else { Shape::Square };
    let grid = Grid::new(shape, width as usize, height as usize);
    let mut network = Pcs::default();
    network.grid = if parameters.word("edges") == "open" { grid.open() } else { grid };
    network.cell.channels = parameters.count("channels");
    network.cell.guard_channels = parameters.count("guard-channels");
    network.cell.portables = parameters.count("portables");
    network.cell.interarrival = parameters.number("interarrival");
    network.cell.holding = parameters.number("holding");
    network.cell.residence = parameters.number("residence");
    network.holding_law = parameters.law("holding-distribution");
    network.residence_law = parameters.law("residence-distribution");
    network.min_residence = parameters.number("min-residence");
    network.routing = parameters.numbers("routing").to_vec();
    Ok(network)
}

pub fn read_table(parameters: &Parameters) -> Result<CellTable> {
    parameters.path("cells").map_or_else(|| Ok(CellTable::default()), CellTable::read)
}

/// A network with its cell table applied, and the names that the table gives.
pub struct Planned {
    pub network: Pcs,
    dynamic: Option<DynamicPcs>,
    names: HashMap<usize, String>,
}

impl Planned {
    pub fn new(parameters: &Parameters, table: &CellTable) -> Result<Self> {
        let mut network = plain_model(parameters)?;
        let names = table.apply(&mut network)?;
        Ok(Self { dynamic: assignment::dynamic(&network, parameters)?, network, names })
    }

    /// What theory says of it, if anything.
    pub fn analytic(&self) -> Option<Estimate> {
        match &self.dynamic {
            Some(model) => analytic::estimate_pooled(model),
            None => Some(analytic::estimate(&self.network)),
        }
    }
}

/// Runs a network to its end, on the simulator that `start` makes.
pub fn run<S: Simulator>(
    mut request: Request,
    start: fn(Pcs, Request) -> Result<S>,
) -> Result<Findings> {
    let measurements = match request.measurements.take() {
        Some(measurements) => measurements,
        None => Measurements::of_table(read_table(&request.parameters)?),
    };
    let planned = Planned::new(&request.parameters, &measurements.table)?;
    let end = request.parameters.number("end");
    let mut study = Study::start(request, planned, measurements, start)?;
    study.run_until(end)?;
    Ok(study.finish())
}

pub struct Study<S> {
    pub simulator: S,
    network: Pcs,
    names: HashMap<usize, String>,
    analytic: Option<Estimate>,
    measurements: Measurements,
    warmup: f64,
}

impl<S: Simulator> Study<S> {
    pub fn start(
        request: Request,
        planned: Planned,
        measurements: Measurements,
        start: fn(Pcs, Request) -> Result<S>,
    ) -> Result<Self> {
        let (warmup, analytic) = (request.parameters.number("warmup"), planned.analytic());
        let Planned { network, names, .. } = planned;
        Ok(Self {
            simulator: start(network.clone(), request)?,
            network,
            names,
            analytic,
            measurements,
            warmup,
        })
    }

    pub fn run_until(&mut self, end: f64) -> Result<()> {
        loop {
            let Self { simulator, measurements, .. } = self;
            let cut = measurements.cuts.next(
                [self.warmup, simulator.now(), end],
                self.network.cell.holding,
                S::TICK,
            );
            if !simulator.advance(cut, measurements)? {
                return Ok(());
            }
            if measurements.cuts.is_empty() && cut > 0.0 {
                measurements.at_warmup = simulator.cells().collect();
            }
            measurements.cuts.push(cut, simulator.cells().sum());
            if cut >= end {
                return Ok(());
            }
        }
    }

    pub fn batches(&self) -> Vec<Period> {
        let channels = (0..self.network.grid.cells())
            .map(|cell| f64::from(self.network.plan(cell).channels))
            .sum();
        self.measurements.cuts.batches(
            self.simulator.now(),
            self.simulator.cells().sum(),
            channels,
            S::TICK,
        )
    }

    pub fn finish(mut self) -> Findings {
        let (batches, now) = (self.batches(), self.simulator.now());
        let at_warmup = self.measurements.at_warmup.padded();
        // Interrupted during the warm-up, a run has measured nothing.
        let since = |(total, before): (Statistics, _)| {
            if batches.is_empty() { Statistics::default() } else { total - before }
        };
        let cells: Vec<Statistics> = self.simulator.cells().zip(at_warmup).map(since).collect();
        let channels = batches.first().map_or(0.0, |batch| batch.channels);
        let whole = Period {
            start: self.warmup.min(now),
            end: now,
            channels,
            statistics: cells.iter().copied().sum(),
        };

        let mut findings = self.simulator.finish(period_results(&whole), &self.measurements);
        findings.warnings.extend(batches::warnings(&batches, self.network.cell.holding));
        let table = &self.measurements.table;
        if table.sets("portables")
            && !table.sets("residence")
            && self.network.cell.residence.is_finite()
        {
            findings.warnings.push("the cell table's portables spread out as they move; to keep a cell crowded, give it a longer residence too".into());
        }
        findings.warnings.extend(assignment::warnings(
            &findings.parameters,
            &self.network,
            table,
            self.analytic.is_some(),
        ));
        // The OLVT model's parameters: the share of events that cross cells, and that stand.
        let moves: u64 = self.simulator.cells().map(|cell| cell.moves).sum();
        let olvt = json!({ "olvt_p": moves as f64 / findings.engine_number("committed_events").max(1.0), "olvt_q": findings.engine_number("efficiency") });
        findings.engine.extend(object(olvt));
        let Self { network, names, analytic, .. } = self;
        findings.network =
            Some(NetworkFindings { analytic, network, names, whole, batches, cells });
        findings
    }
}

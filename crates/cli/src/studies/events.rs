//! Simulates a network event by event, under fixed or dynamic channel assignment.

use straggler_engine::Simulation;
use straggler_models::pcs::{Cell, DynamicPcs, Pcs, Statistics};

use super::assignment;
use super::network::Simulator;
use crate::failure::Result;
use crate::findings::Findings;
use crate::job;
use crate::measurements::Measurements;
use crate::parameters::Object;
use crate::session::{Bundled, Request, Run, Runnable, Session};

/// A simulation whose LPs are cells.
trait Cellular: Runnable {
    fn now(&self) -> f64;
    fn cell(&self, cell: usize) -> &Cell;
    /// Every rank's cells for the leader, and none for the others.
    fn gather_cells(&self) -> Result<Vec<Statistics>>;
}

impl<M: Bundled<State = Cell>> Cellular for Simulation<M> {
    fn now(&self) -> f64 {
        self.now()
    }

    fn cell(&self, cell: usize) -> &Cell {
        self.state(cell)
    }

    fn gather_cells(&self) -> Result<Vec<Statistics>> {
        let (now, is_leader) = (self.now(), job::is_leader());
        let keep = |mut cells: Vec<_>, cell| {
            cells.extend(is_leader.then_some(cell));
            cells
        };
        Ok(self.reduce(|_, cell| cell.statistics(now), Vec::new(), keep)?)
    }
}

pub struct EventDriven {
    simulation: Box<dyn Cellular>,
    /// How many cells can be read directly; and under `--mpi`, where none can, those of all the ranks.
    cells: usize,
    gathered: Vec<Statistics>,
    pub run: Run,
}

impl EventDriven {
    pub fn start(network: Pcs, request: Request) -> Result<Self> {
        let cells = network.cells();
        Ok(match assignment::dynamic(&network, &request.parameters)? {
            Some(model) => {
                Self::of(Session::<DynamicPcs>::build(Simulation::builder(model), request)?, cells)
            }
            None => Self::of(Session::start(network, request)?, cells),
        })
    }

    fn of<M: Bundled<State = Cell> + 'static>(session: Session<M>, cells: usize) -> Self {
        let cells = if job::ranks().is_some() { 0 } else { cells };
        Self {
            simulation: Box::new(session.simulation),
            cells,
            gathered: Vec::new(),
            run: session.run,
        }
    }
}

impl Simulator for EventDriven {
    fn now(&self) -> f64 {
        self.simulation.now()
    }

    fn cells(&self) -> impl Iterator<Item = Statistics> {
        let now = self.now();
        let direct = (0..self.cells).map(move |cell| self.simulation.cell(cell).statistics(now));
        direct.chain(self.gathered.iter().copied())
    }

    fn advance(&mut self, time: f64, measurements: &Measurements) -> Result<bool> {
        let has_arrived = self.run.advance(&mut *self.simulation, time, measurements)?;
        if job::ranks().is_some() {
            self.gathered = Vec::new();
            self.gathered = self.simulation.gather_cells()?;
        }
        Ok(has_arrived)
    }

    fn finish(&mut self, measurements: &Measurements) -> Findings {
        self.run.finish(&mut *self.simulation, Object::new(), measurements)
    }
}

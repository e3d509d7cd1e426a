//! Simulates a network event by event, under fixed or dynamic channel assignment.

use straggler::Simulation;
use straggler::models::pcs::{Cell, DynamicPcs, Pcs, Statistics};

use super::assignment;
use super::network::Simulator;
use crate::failure::Result;
use crate::findings::Findings;
use crate::measurements::Measurements;
use crate::parameters::Object;
use crate::session::{Bundled, Request, Run, Runnable, Session};

/// A simulation whose LPs are cells.
trait Cellular: Runnable {
    fn now(&self) -> f64;
    fn cell(&self, cell: usize) -> &Cell;
}

impl<M: Bundled<State = Cell>> Cellular for Simulation<M> {
    fn now(&self) -> f64 {
        self.now()
    }

    fn cell(&self, cell: usize) -> &Cell {
        self.state(cell)
    }
}

pub struct EventDriven {
    simulation: Box<dyn Cellular>,
    cells: usize,
    pub run: Run,
}

impl EventDriven {
    pub fn start(network: Pcs, request: Request) -> Result<Self> {
        let cells = network.grid.cells();
        Ok(match assignment::dynamic(&network, &request.parameters)? {
            Some(model) => {
                Self::of(Session::<DynamicPcs>::build(Simulation::builder(model), request)?, cells)
            }
            None => Self::of(Session::start(network, request)?, cells),
        })
    }

    fn of<M: Bundled<State = Cell> + 'static>(session: Session<M>, cells: usize) -> Self {
        Self { simulation: Box::new(session.simulation), cells, run: session.run }
    }
}

impl Simulator for EventDriven {
    const TICK: f64 = f64::MIN_POSITIVE;

    fn now(&self) -> f64 {
        self.simulation.now()
    }

    fn cells(&self) -> impl Iterator<Item = Statistics> {
        let now = self.now();
        (0..self.cells).map(move |cell| self.simulation.cell(cell).statistics(now))
    }

    fn advance(&mut self, time: f64, measurements: &Measurements) -> Result<bool> {
        self.run.advance(&mut *self.simulation, time, measurements)
    }

    fn finish(&mut self, results: Object, measurements: &Measurements) -> Findings {
        self.run.finish(&mut *self.simulation, results, measurements)
    }
}

//! A personal communication services (PCS) network: cells with radio channels, and portables that
//! make calls and move between them. After Lin and Fishwick, "Asynchronous Parallel Discrete Event
//! Simulation" (1996). In a [`Pcs`] each cell has its own channels; in a [`DynamicPcs`] they share a pool.
//!
//! ```
//! use straggler::Simulation;
//! use straggler::models::pcs::{Pcs, Statistics};
//!
//! let mut network = Pcs::default();
//! network.cell.channels = 15;
//! let mut simulation = Simulation::new(network)?;
//! simulation.run_until(1000.0)?;
//! let total: Statistics = simulation.states().map(|cell| cell.statistics(1000.0)).sum();
//! assert!(total.blocking_probability() > 0.01);
//! # Ok::<(), straggler::Error>(())
//! ```

mod dynamic;
mod handlers;
mod nearby;
mod portable;
mod statistics;

use std::collections::BTreeMap;

pub use dynamic::{DynamicEvent, DynamicPcs};
pub use portable::Event;
pub use statistics::{Cell, Statistics};

use super::{Law, require, require_not_negative, require_positive};
use crate::Error;
use crate::topology::{Grid, Shape};

/// The equipment and traffic of one cell. Times are in seconds.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct CellPlan {
    /// Radio channels. Default 20.
    pub channels: u32,
    /// Channels that only a handoff may take. Default 0.
    pub guard_channels: u32,
    /// Portables at time 0. Default 50.
    pub portables: u32,
    /// The mean time between calls to a portable while it is here. Default 600.
    pub interarrival: f64,
    /// The mean length of a call that starts here. Default 180.
    pub holding: f64,
    /// The mean time that a portable stays; infinite if nobody leaves. Default 2,700.
    pub residence: f64,
}

impl Default for CellPlan {
    fn default() -> Self {
        Self {
            channels: 20,
            guard_channels: 0,
            portables: 50,
            interarrival: 600.0,
            holding: 180.0,
            residence: 2700.0,
        }
    }
}

impl CellPlan {
    /// Checks the plan, for a network with this least residence time.
    pub fn validate(&self, min_residence: f64) -> Result<(), Error> {
        require(
            self.guard_channels <= self.channels,
            "guard_channels",
            "must not be more than the channels",
        )?;
        require_positive("interarrival", self.interarrival)?;
        require_positive("holding", self.holding)?;
        require(self.residence > 0.0, "residence", "must be more than 0")?;
        require(
            min_residence <= self.residence,
            "min_residence",
            "must not be more than the mean residence",
        )
    }
}

/// The network. Start from `Pcs::default()` and set the fields you need.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Pcs {
    /// The cells. Default: 32 by 32 hexagons that wrap around.
    ///
    /// Portables vanish over an [open](Grid::open) edge. New, idle ones come in over it at the rate
    /// at which they would leave a cell like [`cell`](Self::cell).
    pub grid: Grid,
    /// The plan of every cell that is not an exception.
    pub cell: CellPlan,
    /// Cells with plans of their own, by number.
    pub exceptions: BTreeMap<usize, CellPlan>,
    /// The distribution of call lengths.
    pub holding_law: Law,
    /// The distribution of the part of a residence time beyond `min_residence`.
    pub residence_law: Law,
    /// The least time that a portable stays after moving in. It counts towards the mean. Default 0.
    pub min_residence: f64,
    /// The relative chance of leaving in each of the grid's directions. Empty for equal chances.
    pub routing: Vec<f64>,
}

impl Default for Pcs {
    fn default() -> Self {
        Self {
            grid: Grid::new(Shape::Hex, 32, 32),
            cell: CellPlan::default(),
            exceptions: BTreeMap::new(),
            holding_law: Law::Exponential,
            residence_law: Law::Exponential,
            min_residence: 0.0,
            routing: Vec::new(),
        }
    }
}

impl Pcs {
    /// The plan of one cell.
    #[inline]
    pub fn plan(&self, cell: usize) -> &CellPlan {
        if self.exceptions.is_empty() { &self.cell } else { self.exceptional_plan(cell) }
    }

    #[inline(never)]
    fn exceptional_plan(&self, cell: usize) -> &CellPlan {
        self.exceptions.get(&cell).unwrap_or(&self.cell)
    }

    fn check(&self) -> Result<(), Error> {
        require(self.grid.cells() > 0, "grid", "needs at least one cell")?;
        require_not_negative("min_residence", self.min_residence)?;
        self.holding_law.validate("holding_distribution")?;
        self.residence_law.validate("residence_distribution")?;
        let last = self.exceptions.keys().next_back();
        require(
            last.is_none_or(|&cell| cell < self.grid.cells()),
            "cells",
            "names a cell outside the grid",
        )?;
        self.exceptions
            .values()
            .chain([&self.cell])
            .try_for_each(|plan| plan.validate(self.min_residence))?;
        if self.routing.is_empty() {
            return Ok(());
        }
        let sides = self.grid.directions();
        require(
            self.routing.len() == sides,
            "routing",
            &format!("needs {sides} weights, one for each side of a cell"),
        )?;
        self.routing.iter().try_for_each(|&weight| require_not_negative("routing", weight))?;
        let total: f64 = self.routing.iter().sum();
        require(
            total > 0.0 && total.is_finite(),
            "routing",
            "the weights must add up to more than 0, and not overflow",
        )
    }
}

#[cfg(feature = "checkpoint")]
impl crate::Resumable for Pcs {
    fn identity(&self) -> String {
        let describe = |plan: &CellPlan| {
            let CellPlan { channels, guard_channels, portables, interarrival, holding, residence } =
                plan;
            format!("{channels} {guard_channels} {portables} {interarrival} {holding} {residence}")
        };
        let Self { grid, cell, exceptions, holding_law, residence_law, min_residence, routing } =
            self;
        let exceptions: String =
            exceptions.iter().map(|(cell, plan)| format!(", {cell}: {}", describe(plan))).collect();
        let routing: String = routing.iter().map(|weight| format!(" {weight}")).collect();
        let (width, height, sides, wraps, cell) =
            (grid.width(), grid.height(), grid.directions(), grid.wraps(), describe(cell));
        format!(
            "pcs {width}x{height} {sides} {wraps} {cell} {holding_law} {residence_law} {min_residence}{routing}{exceptions}"
        )
    }
}

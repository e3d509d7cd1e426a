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
mod load;
pub(crate) mod loss;
mod nearby;
mod neighbours;
mod portable;
mod statistics;

use std::collections::BTreeMap;

pub use dynamic::{DynamicEvent, DynamicPcs};
pub use load::LoadProfile;
pub use loss::{engset, erlang_b};
pub use neighbours::Neighbours;
pub use portable::Event;
pub use statistics::{Cell, Statistics};

use super::{Law, require, require_not_negative, require_positive};
use crate::topology::{Grid, Shape};
use straggler_engine::Error;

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
    /// A load in Erlangs. If there is one, new calls come here as a Poisson stream, and portables make none
    /// while they are here. A caller moves like any portable, and is gone when the call ends. Where every cell
    /// has a load, set `portables` to 0. Default none.
    pub erlangs: Option<f64>,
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
            erlangs: None,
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
        let is_load = |erlangs: f64| (0.0..=f64::from(u32::MAX)).contains(&erlangs);
        require(self.erlangs.is_none_or(is_load), "erlangs", "must be from 0 to 4294967295")?;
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
    /// The cells and their links, in place of `grid` and `routing`. A cell with no link from it must have
    /// an infinite residence. Default none.
    pub neighbours: Option<Neighbours>,
    /// How the rate of new calls changes over the day. Default none: it is steady.
    pub load_profile: Option<LoadProfile>,
    /// Every cell's plan, or none.
    index: Vec<CellPlan>,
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
            neighbours: None,
            load_profile: None,
            index: Vec::new(),
        }
    }
}

impl Pcs {
    /// How many cells there are.
    pub fn cells(&self) -> usize {
        self.neighbours.as_ref().map_or_else(|| self.grid.cells(), Neighbours::cells)
    }

    /// The plan of one cell.
    pub fn plan(&self, cell: usize) -> &CellPlan {
        self.exceptions.get(&cell).unwrap_or(&self.cell)
    }

    /// Makes the plans quicker to find, if many cells are exceptions. It changes no result. Call it last, or
    /// again after a change: a simulation is not built from an index that is out of date.
    pub fn index_plans(&mut self) {
        let indexed = if self.exceptions.len() * 16 >= self.cells() { self.cells() } else { 0 };
        self.index = (0..indexed).map(|cell| *self.plan(cell)).collect();
    }

    /// The plan of one cell, in a network that has been checked.
    #[inline]
    fn checked_plan(&self, cell: usize) -> &CellPlan {
        if self.exceptions.is_empty() { &self.cell } else { self.exceptional_plan(cell) }
    }

    #[inline(never)]
    fn exceptional_plan(&self, cell: usize) -> &CellPlan {
        self.index.get(cell).unwrap_or_else(|| self.plan(cell))
    }

    fn check(&self) -> Result<(), Error> {
        require(self.cells() > 0, "grid", "needs at least one cell")?;
        require_not_negative("min_residence", self.min_residence)?;
        self.holding_law.validate("holding_distribution")?;
        self.residence_law.validate("residence_distribution")?;
        let last = self.exceptions.keys().next_back();
        require(
            last.is_none_or(|&cell| cell < self.cells()),
            "cells",
            "names a cell outside the grid",
        )?;
        self.exceptions
            .values()
            .chain([&self.cell])
            .try_for_each(|plan| plan.validate(self.min_residence))?;
        require(
            self.index.iter().enumerate().all(|(cell, plan)| plan == self.plan(cell)),
            "exceptions",
            "have changed since `index_plans`; call it again",
        )?;
        if let Some(neighbours) = &self.neighbours {
            let is_trap = |&cell: &usize| {
                neighbours.of(cell).next().is_none() && self.plan(cell).residence.is_finite()
            };
            if let Some(cell) = (0..self.cells()).find(is_trap) {
                let reason =
                    format!("no link leads from cell {cell}, so its residence must be infinite");
                return Err(Error::invalid("neighbours", reason));
            }
            return require(
                self.routing.is_empty(),
                "routing",
                "is for a grid; give the links weights",
            );
        } else if self.routing.is_empty() {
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
impl straggler_engine::Resumable for Pcs {
    fn identity(&self) -> String {
        let describe = |plan: &CellPlan| {
            let CellPlan {
                channels,
                guard_channels,
                portables,
                interarrival,
                holding,
                residence,
                erlangs,
            } = plan;
            let load = erlangs.map_or(String::new(), |erlangs| format!(" {erlangs} E"));
            format!(
                "{channels} {guard_channels} {portables} {interarrival} {holding} {residence}{load}"
            )
        };
        let Self {
            grid,
            cell,
            exceptions,
            holding_law,
            residence_law,
            min_residence,
            routing,
            neighbours,
            load_profile,
            index: _,
        } = self;
        let exceptions: String =
            exceptions.iter().map(|(cell, plan)| format!(", {cell}: {}", describe(plan))).collect();
        let routing: String = routing.iter().map(|weight| format!(" {weight}")).collect();
        let layout = match neighbours {
            Some(links) => format!("{} cells, links {:08x},", links.cells(), links.checksum()),
            None => {
                format!("{}x{} {} {}", grid.width(), grid.height(), grid.directions(), grid.wraps())
            }
        };
        let loads = load_profile.iter().flat_map(LoadProfile::factors);
        let (cell, loads) =
            (describe(cell), String::from_iter(loads.map(|load| format!(" *{load}"))));
        format!(
            "pcs {layout} {cell} {holding_law} {residence_law} {min_residence}{routing}{loads}{exceptions}"
        )
    }
}

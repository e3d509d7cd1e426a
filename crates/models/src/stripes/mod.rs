//! A time-driven, conservative PCS simulation, after Malloy and Montroy, "A Parallel Distributed
//! Simulation of a Large-Scale PCS Network: Keeping Secrets" (1995).
//!
//! The grid is cut into stripes of whole columns, with a thread each. Time moves in one-second
//! ticks. The protocol belongs to this one model, so it does not go through
//! [`Simulation`](straggler_engine::Simulation); `docs/protocols.md` describes it.
//!
//! ```
//! use straggler::models::pcs::Pcs;
//! use straggler::stripes::Stripes;
//! use straggler::topology::{Grid, Shape};
//!
//! let mut network = Pcs::default();
//! network.grid = Grid::new(Shape::Square, 8, 8);
//! let [one, four] = [1, 4].map(|stripes| {
//!     let mut simulation = Stripes::new(&network, stripes, 1, None).unwrap();
//!     simulation.run_until(600).unwrap();
//!     simulation.digest()
//! });
//! assert_eq!(one, four);
//! ```

mod border;
mod itinerary;
mod stripe;

use std::fmt;
use std::sync::Arc;

use crate::pcs::{Pcs, Statistics};
use crate::topology::Shape;
use border::Borders;
use itinerary::Rules;
use straggler_engine::unstable::Affinity;
use straggler_engine::unstable::Meter;
use straggler_engine::unstable::on_pinned_threads;
use straggler_engine::{Error, Model};
use stripe::Stripe;

const MAX_STRIPES: usize = 1024;

/// What the stripes have sent one another.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Traffic {
    /// Messages that carried portables.
    pub portable_messages: u64,
    /// Messages that carried only a lookahead.
    pub null_messages: u64,
    /// Portables carried.
    pub portables_sent: u64,
    /// Portables that came back sooner than the other stripe had promised to send anything.
    pub secrets_kept: u64,
}

/// A PCS network under the Keeping Secrets protocol. Its results do not depend on the stripes.
pub struct Stripes {
    rules: Arc<Rules>,
    stripes: Vec<Stripe>,
    now: u64,
}

impl Stripes {
    /// Builds `network` in this many stripes, within `memory_limit` bytes or else what is available.
    ///
    /// The grid must be square-celled and wrap around, with equal routing and no exceptional cells.
    /// Traffic must be steady and come from portables. Mean times must be at least a tick.
    pub fn new(
        network: &Pcs,
        stripes: usize,
        seed: u64,
        memory_limit: Option<u64>,
    ) -> Result<Self, Error> {
        network.validate()?;
        let (grid, cell) = (network.grid, network.cell);
        let refusals = [
            (grid.shape() != Shape::Square, "topology", "stripes need square cells"),
            (!grid.wraps(), "edges", "stripes need edges that wrap around"),
            (!network.routing.is_empty(), "routing", "stripes need equal routing"),
            (!network.exceptions.is_empty(), "cells", "stripes need all cells alike"),
            (network.neighbours.is_some(), "neighbours", "stripes need a grid"),
            (cell.erlangs.is_some(), "erlangs", "stripes need portables"),
            (network.load_profile.is_some(), "load_profile", "stripes need steady traffic"),
            (cell.interarrival < 1.0, "interarrival", "must be at least one tick, 1 s"),
            (cell.holding < 1.0, "holding", "must be at least one tick, 1 s"),
            (cell.residence < 1.0, "residence", "must be at least one tick, 1 s"),
            (
                !(1..=MAX_STRIPES.min(grid.width())).contains(&stripes),
                "stripes",
                "must be from 1 to the grid's width, and at most 1024",
            ),
        ];
        if let Some(&(_, name, reason)) = refusals.iter().find(|refusal| refusal.0) {
            return Err(Error::invalid(name, reason));
        }
        let meter = Meter::new(memory_limit);
        meter.ensure_room_for(Stripe::bytes_for(
            stripes,
            grid.cells(),
            network.initial_events(),
        ))?;
        meter.ensure_room_for_threads("stripes", stripes)?;

        let rules = Arc::new(Rules::new(network, stripes, seed));
        let build = |(index, borders), _: Affinity| Stripe::new(Arc::clone(&rules), index, borders);
        let borders = Borders::ring(stripes).into_iter().enumerate().collect();
        Ok(Self { stripes: on_pinned_threads(borders, build, || (), || ())?, rules, now: 0 })
    }

    /// Runs the ticks before `end`.
    pub fn run_until(&mut self, end: u64) -> Result<(), Error> {
        let ticks = self.now..end;
        let alarms: Vec<_> = self.stripes.iter().filter_map(Stripe::alarm).collect();
        let run = |stripe: &mut Stripe, _: Affinity| {
            ticks.clone().try_for_each(|tick| stripe.run_tick(tick))
        };
        on_pinned_threads(
            self.stripes.iter_mut().collect(),
            run,
            || alarms.iter().for_each(|alarm| alarm.raise()),
            || (),
        )?;
        self.now = self.now.max(end);
        Ok(())
    }

    /// The first tick that has not run.
    pub fn now(&self) -> u64 {
        self.now
    }

    /// What has happened in each cell so far, in cell order.
    pub fn statistics(&self) -> impl Iterator<Item = Statistics> {
        (0..self.rules.grid.cells()).map(|cell| {
            let (x, y) = self.rules.grid.position(cell);
            self.stripes[self.rules.stripe_of(x)].statistics(x, y, self.now)
        })
    }

    /// The completions, moves out, moves in and call arrivals so far.
    pub fn events(&self) -> u64 {
        self.stripes.iter().map(|stripe| stripe.events).sum()
    }

    /// A fingerprint of those events.
    pub fn digest(&self) -> u64 {
        self.stripes.iter().map(|stripe| stripe.digest).fold(0, u64::wrapping_add)
    }

    /// The messages so far.
    pub fn traffic(&self) -> Traffic {
        self.stripes.iter().map(Stripe::traffic).fold(Traffic::default(), |sum, one| Traffic {
            portable_messages: sum.portable_messages + one.portable_messages,
            null_messages: sum.null_messages + one.null_messages,
            portables_sent: sum.portables_sent + one.portables_sent,
            secrets_kept: sum.secrets_kept + one.secrets_kept,
        })
    }
}

impl fmt::Debug for Stripes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Stripes")
            .field("stripes", &self.stripes.len())
            .field("now", &self.now)
            .finish_non_exhaustive()
    }
}

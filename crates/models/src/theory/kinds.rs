//! Sorts cells into kinds that should behave alike.

use crate::pcs::Pcs;
use rustc_hash::FxHashMap;

use super::analytic::{Site, Steady};
use super::movement::for_each_exit;

/// Cells with one plan, and about the same portables and calls coming in from around.
pub struct Kind {
    pub site: Site,
    pub cells: usize,
}

pub struct Kinds {
    pub list: Vec<Kind>,
    /// For each cell, its place in the list.
    of_cells: Vec<u32>,
}

impl Kinds {
    pub fn new(network: &Pcs, steady: &Steady) -> Self {
        if network.neighbours.is_none() && network.exceptions.is_empty() && network.grid.wraps() {
            let only = Kind { site: steady.site(network, 0), cells: network.cells() };
            return Self { list: vec![only], of_cells: vec![0; network.cells()] };
        }
        let mut handoffs = vec![0.0; network.cells()];
        for cell in 0..network.cells() {
            let site = steady.site(network, cell);
            let leaving = site.load() / site.plan.residence;
            for_each_exit(network, cell, |to, chance| {
                to.into_iter().for_each(|to| handoffs[to] += chance * leaving);
            });
        }
        let (mut list, mut places) = (Vec::new(), FxHashMap::default());
        let sort = |(cell, handoffs): (usize, f64)| {
            let site @ Site { plan, portables, .. } = steady.site(network, cell);
            // Where calls pass through several cells, those from next door do not tell the whole.
            let entering = site.handoffs.map_or(0.0, |it| it + site.load() / plan.holding);
            // Blocking changes about a tenth with 1% of the traffic, or a tenth of the handoffs.
            let rough = [portables.ln() * 200.0, handoffs.ln() * 10.0, entering.ln() * 200.0]
                .map(|it| it.round() as i64);
            let times =
                [plan.interarrival, plan.holding, plan.residence, plan.erlangs.unwrap_or(-1.0)];
            let counts = [plan.channels, plan.guard_channels, plan.portables];
            let place =
                *places.entry((rough, times.map(f64::to_bits), counts)).or_insert_with(|| {
                    list.push(Kind { site, cells: 0 });
                    list.len() - 1
                });
            list[place].cells += 1;
            place as u32
        };
        let of_cells = handoffs.into_iter().enumerate().map(sort).collect();
        Self { list, of_cells }
    }

    pub fn of(&self, cell: usize) -> usize {
        self.of_cells[cell] as usize
    }
}

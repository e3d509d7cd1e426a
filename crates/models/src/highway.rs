//! A ring road of cells, each with one entrance and one exit. It shows how drawing residence times
//! in advance gives a conservative protocol lookahead where there seems to be none. The three
//! methods are Lin and Fishwick's.

use rand::{RngExt, SeedableRng};
use rand_distr::Exp1;
use rand_pcg::Pcg64Mcg;

use super::{require, require_not_negative, require_positive};
use straggler_engine::stats::TimeWeighted;
use straggler_engine::{Context, Error, Journal, Lookahead, Model, When};

/// The least of more draws than this is too near zero to be worth finding.
const MAX_PRESAMPLED: usize = 10_000;

/// What is known about the traffic, and so how a cell finds its lookahead.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Presampling {
    /// Nobody overtakes, so the next to leave is the next to come, or one already here.
    Fifo,
    /// Portables may overtake, but cross into a cell at least this many seconds apart.
    MinCrossing(f64),
    /// Nothing is known but the number of portables: the least of that many residence times.
    MinResidence,
}

/// Portables drive round a ring of cells. Times are in seconds.
///
/// Start from `Highway::default()` and set the fields you need.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Highway {
    /// The number of cells. Default 256.
    pub cells: usize,
    /// The portables that each cell starts with. Default 4.
    pub portables: u32,
    /// The mean time to drive through a cell, which is exponential. Default 60.
    pub residence: f64,
    /// The rule of the road. Default: FIFO.
    pub presampling: Presampling,
}

impl Default for Highway {
    fn default() -> Self {
        Self { cells: 256, portables: 4, residence: 60.0, presampling: Presampling::Fifo }
    }
}

/// The state of one cell.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Stretch {
    /// Seeds the residence times, which can thus be read ahead without being stored.
    stream: u64,
    /// How many of them have been used.
    entries: u64,
    /// When each portable here will reach the exit, latest first.
    departures: Vec<f64>,
    last_crossing: f64,
    occupancy: TimeWeighted,
}

impl Stretch {
    /// Portables that have entered, counting those that started here.
    pub fn entries(&self) -> u64 {
        self.entries
    }

    /// The portables in the cell.
    pub fn portables(&self) -> &TimeWeighted {
        &self.occupancy
    }
}

/// A portable at one end of a cell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Crossing {
    /// It comes in.
    Entrance,
    /// It reaches the exit.
    Exit,
}

/// The soonest that any of the coming portables can leave, counted from the first one's entry, if
/// they enter `gap` apart and stay for `residences`.
fn presampled_lookahead(gap: f64, residences: impl Iterator<Item = f64>) -> f64 {
    let mut least = f64::INFINITY;
    for (earlier, residence) in residences.enumerate() {
        least = least.min(earlier as f64 * gap + residence);
        if (earlier + 1) as f64 * gap >= least {
            break;
        }
    }
    least
}

impl Highway {
    /// The residence times of a cell's coming portables.
    fn residences(&self, stretch: &Stretch) -> impl Iterator<Item = f64> {
        let draw = |entry: u64| {
            Pcg64Mcg::seed_from_u64(stretch.stream.wrapping_add(entry)).sample::<f64, _>(Exp1)
        };
        (stretch.entries..).map(move |entry| self.residence * draw(entry))
    }

    fn enter(&self, stretch: &mut Stretch, cx: &mut Context<Self>) {
        let mut exit = cx.now() + self.residences(stretch).next().unwrap_or_default();
        if let (Presampling::Fifo, Some(&ahead)) = (self.presampling, stretch.departures.first()) {
            exit = exit.max(ahead);
        }
        stretch.entries += 1;
        stretch.occupancy.add(cx.now(), 1.0);
        let place = stretch.departures.partition_point(|&other| other > exit);
        stretch.departures.insert(place, exit);
        cx.schedule(When::at(exit), Crossing::Exit);
    }
}

impl Model for Highway {
    type State = Stretch;
    type Event = Crossing;
    type Output = ();

    fn lp_count(&self) -> usize {
        self.cells
    }

    fn init(&self, cx: &mut Context<Self>) -> Stretch {
        let (stream, occupancy) = (cx.rng().random(), TimeWeighted::default());
        let mut stretch = Stretch {
            stream,
            entries: 0,
            departures: Vec::new(),
            last_crossing: f64::NEG_INFINITY,
            occupancy,
        };
        (0..self.portables).for_each(|_| self.enter(&mut stretch, cx));
        stretch
    }

    fn handle(&self, stretch: &mut Journal<Stretch>, crossing: &Crossing, cx: &mut Context<Self>) {
        if *crossing == Crossing::Entrance {
            return self.enter(stretch, cx);
        }
        let gap = if let Presampling::MinCrossing(gap) = self.presampling { gap } else { 0.0 };
        stretch.departures.pop();
        stretch.occupancy.add(cx.now(), -1.0);
        stretch.last_crossing = cx.now().max(stretch.last_crossing + gap);
        cx.send((cx.lp() + 1) % self.cells, When::at(stretch.last_crossing), Crossing::Entrance);
    }

    fn validate(&self) -> Result<(), Error> {
        require(self.cells > 0, "cells", "must be 1 or more")?;
        require(self.portables <= 10_000, "portables", "must not be more than 10000")?;
        if let Presampling::MinCrossing(gap) = self.presampling {
            require_not_negative("min_crossing", gap)?;
        }
        require_positive("residence", self.residence)
    }

    fn initial_events(&self) -> u64 {
        (self.cells as u64).saturating_mul(self.portables.into())
    }
}

impl Lookahead for Highway {
    fn neighbours(&self, cell: usize) -> Option<Vec<usize>> {
        Some(vec![(cell + 1) % self.cells])
    }

    fn lookahead(&self, _: usize) -> f64 {
        0.0
    }

    fn earliest_send(&self, _: usize, stretch: &Stretch, from: f64) -> Option<f64> {
        // Nobody can enter twice before somebody has left, so there are no more to consider.
        let everyone = self.initial_events() as usize;
        let (gap, entrants) = match self.presampling {
            Presampling::Fifo => (0.0, 1),
            Presampling::MinCrossing(gap) => (gap, everyone),
            Presampling::MinResidence => (0.0, everyone),
        };
        if gap == 0.0 && entrants > MAX_PRESAMPLED {
            return None;
        }
        let lookahead = presampled_lookahead(gap, self.residences(stretch).take(entrants));
        // The real exit time is a sum in another order, and may round lower.
        let newcomer = (from + lookahead) * (1.0 - 1e-12);
        Some(match (stretch.departures.last(), self.presampling) {
            (Some(&next), Presampling::Fifo) => next,
            (next, _) => next.map_or(newcomer, |&next| next.min(newcomer)),
        })
    }
}

#[cfg(feature = "checkpoint")]
impl straggler_engine::Resumable for Highway {
    fn identity(&self) -> String {
        let rule = match self.presampling {
            Presampling::Fifo => "fifo".to_owned(),
            Presampling::MinCrossing(gap) => format!("min-crossing {gap}"),
            Presampling::MinResidence => "min-residence".to_owned(),
        };
        format!("highway {} {} {} {rule}", self.cells, self.portables, self.residence)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Lin and Fishwick's Fig. 9.
    #[test]
    fn crossings_3_apart_and_residences_9_4_1_5_give_lookahead_7_from_three_draws() {
        let mut residences = [9.0, 4.0, 1.0, 5.0].into_iter();
        assert_eq!(presampled_lookahead(3.0, &mut residences), 7.0);
        assert_eq!(residences.next(), Some(5.0));
    }
}

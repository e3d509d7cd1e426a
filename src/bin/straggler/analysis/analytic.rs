//! Blocking by theory: exact (Engset) where nobody moves, and a fixed-point approximation otherwise.

use serde::Serialize;
use straggler::models::pcs::{CellPlan, DynamicPcs, Pcs};
use straggler::topology::{Grid, Shape};

/// Occupancies above this are taken never to happen, which bounds the work.
const MOST_OCCUPANCY: u32 = 1_000_000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Estimate {
    pub blocking_probability: f64,
    pub handoff_failure_probability: f64,
    pub dropped_call_probability: f64,
    pub utilization: f64,
}

/// One cell's rates per second, and its mean calls in progress.
#[derive(Clone, Copy, Default)]
struct Flows {
    attempts: f64,
    blocked: f64,
    handoffs: f64,
    forced: f64,
    calls: f64,
}

/// Solves the birth-death chain of a cell's busy channels, where `attempts(k)` is the rate of new
/// calls with `k` in progress and each call leaves at rate `departure`.
fn chain(plan: &CellPlan, attempts: impl Fn(f64) -> f64, handoffs: f64, departure: f64) -> Flows {
    let (mut weight, mut total, mut sums) = (1.0, 0.0, [0.0; 4]);
    for busy in 0..=plan.channels.min(MOST_OCCUPANCY) {
        let (calls, is_closed) = (f64::from(busy), busy >= plan.channels - plan.guard_channels);
        let terms = [
            attempts(calls),
            attempts(calls) * f64::from(is_closed),
            handoffs * f64::from(busy == plan.channels),
            calls,
        ];
        // Scaling at every step keeps the weights from overflowing.
        total += weight;
        sums = std::array::from_fn(|i| (sums[i] + weight * terms[i]) / total);
        weight *= (handoffs + attempts(calls) * f64::from(!is_closed))
            / ((calls + 1.0) * departure)
            / total;
        total = 1.0;
        if weight < 1e-30 {
            break;
        }
    }
    Flows { attempts: sums[0], blocked: sums[1], handoffs, forced: sums[2], calls: sums[3] }
}

fn flows(plan: &CellPlan) -> Flows {
    let (portables, leaving) = (f64::from(plan.portables), plan.residence.recip());
    let attempts = |calls: f64| (portables - calls).max(0.0) / plan.interarrival;
    let departure = plan.holding.recip() + leaving;
    if leaving == 0.0 {
        return chain(plan, attempts, 0.0, departure);
    }
    // Movement makes a cell's population Poisson, so new calls come at a steady rate. That rate, and
    // the handoffs from like neighbours, depend on the mean calls; bisect for where the two agree.
    let solve = |calls: f64| chain(plan, |_| attempts(calls), calls * leaving, departure);
    let (mut low, mut high) = (0.0, portables);
    for _ in 0..40 {
        let middle = (low + high) / 2.0;
        *if solve(middle).calls > middle { &mut low } else { &mut high } = middle;
    }
    solve(low)
}

/// Treats each cell as if its neighbours were like it, and all times as exponential.
pub fn estimate(network: &Pcs) -> Estimate {
    let ordinary = (network.grid.cells() - network.exceptions.len()) as f64;
    let plans =
        network.exceptions.values().map(|plan| (plan, 1.0)).chain([(&network.cell, ordinary)]);
    let (mut all, mut channels, mut last) = (Flows::default(), 0.0, None);
    for (plan, cells) in plans {
        let cell =
            last.filter(|&(same, _)| same == plan).map_or_else(|| flows(plan), |(_, flows)| flows);
        last = Some((plan, cell));
        all.attempts += cells * cell.attempts;
        all.blocked += cells * cell.blocked;
        all.handoffs += cells * cell.handoffs;
        all.forced += cells * cell.forced;
        all.calls += cells * cell.calls;
        channels += cells * f64::from(plan.channels);
    }
    let ratio = |part: f64, whole: f64| if whole > 0.0 { part / whole } else { 0.0 };
    Estimate {
        blocking_probability: ratio(all.blocked, all.attempts),
        handoff_failure_probability: ratio(all.forced, all.handoffs),
        dropped_call_probability: ratio(all.forced, all.attempts - all.blocked),
        utilization: ratio(all.calls, channels),
    }
}

/// The network as if each run of this many cells were one, with nobody moving.
fn merged(network: &Pcs, cells: usize) -> Estimate {
    let mut group = Pcs::default();
    let portables = network.cell.portables.saturating_mul(u32::try_from(cells).unwrap_or(u32::MAX));
    group.cell = network.cell;
    (group.cell.portables, group.cell.residence) = (portables, f64::INFINITY);
    let whole = estimate(&group);
    Estimate { utilization: whole.utilization / cells as f64, ..whole }
}

/// Dynamic assignment has a theory at its two extremes. If no cells compete for a channel it is fixed
/// assignment. If all do they are one Engset group, and a handoff always finds the channel that it left.
pub fn estimate_pooled(model: &DynamicPcs) -> Option<Estimate> {
    let (network, cells) = (model.network(), model.network().grid.cells());
    let is_closed = network.grid.wraps() || network.cell.residence.is_infinite();
    if model.reuse() == 0 {
        let fits = network.exceptions.values().all(|plan| plan.channels <= network.cell.channels);
        return fits.then(|| estimate(network));
    }
    // A row's cells all see the same, or between open edges no less than its ends do.
    let width = network.grid.width();
    let mut ends = (0..cells).step_by(width).flat_map(|first| [first, first + width - 1]);
    let is_one_group = ends.all(|cell| model.cells_near(cell).count() == cells);
    (is_one_group && is_closed && network.exceptions.is_empty()).then(|| merged(network, cells))
}

/// How many cells can all be within the reuse distance of one another, and so must share the pool out.
pub fn cluster(grid: Grid, reuse: u32) -> usize {
    let (span, density) =
        (f64::from(reuse) + 1.0, if grid.shape() == Shape::Hex { 0.75 } else { 0.5 });
    ((density * span * span).ceil() as usize).min(grid.cells())
}

/// The blocking in such a cluster. The truth is higher, as channels are never packed so well.
pub fn guess_pooled_blocking(network: &Pcs, reuse: u32) -> f64 {
    merged(network, cluster(network.grid, reuse)).blocking_probability
}

#[cfg(test)]
mod tests {
    use super::*;

    fn blocking(portables: u32, channels: u32, residence: f64) -> f64 {
        let mut network = Pcs::default();
        (network.cell.portables, network.cell.channels, network.cell.residence) =
            (portables, channels, residence);
        estimate(&network).blocking_probability
    }

    #[test]
    fn without_movement_it_is_engset() {
        assert!((blocking(25, 10, f64::INFINITY) - 0.021_589).abs() < 1e-6);
        assert!((blocking(50, 20, f64::INFINITY) - 0.002_578_5).abs() < 1e-7);
        assert_eq!((blocking(10, 10, f64::INFINITY), blocking(10, 0, f64::INFINITY)), (0.0, 1.0));
    }

    #[test]
    fn with_movement_it_is_near_the_simulated_reference() {
        assert!((blocking(50, 20, 2700.0) / 0.007_184 - 1.0).abs() < 0.05);
        assert!((blocking(25, 10, 900.0) / 0.037_649 - 1.0).abs() < 0.05);
        assert!(blocking(50_000, 11_000, 2700.0).is_finite());
    }
}

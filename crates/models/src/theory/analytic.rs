//! Blocking by theory: exact (Engset or Erlang B) where nobody moves, and a fixed-point approximation otherwise.

use crate::pcs::loss::occupancies;
use crate::pcs::{CellPlan, DynamicPcs, Pcs};
use crate::topology::Shape;

use super::movement::{Settled, for_each_exit, has_movement};
use super::ratio::{Ratio, share};

/// How many cells may be solved in balancing a network's handoffs. One too large for a few rounds goes without.
const MAX_VISITS: usize = 1_000_000;
const MIN_ROUNDS: usize = 8;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct Estimate {
    pub blocking_probability: f64,
    pub handoff_failure_probability: f64,
    pub dropped_call_probability: f64,
    pub utilization: f64,
}

impl Estimate {
    pub fn of(&self, ratio: Ratio) -> f64 {
        match ratio {
            Ratio::Blocking => self.blocking_probability,
            Ratio::HandoffFailure => self.handoff_failure_probability,
            Ratio::Dropping => self.dropped_call_probability,
            Ratio::Utilization => self.utilization,
        }
    }
}

/// Rates per second, mean calls in progress, and channels.
#[derive(Clone, Copy, Debug, Default)]
pub struct Flows {
    attempts: f64,
    blocked: f64,
    handoffs: f64,
    forced: f64,
    calls: f64,
    channels: f64,
}

impl Flows {
    pub fn plus(self, times: f64, other: Self) -> Self {
        Self {
            attempts: self.attempts + times * other.attempts,
            blocked: self.blocked + times * other.blocked,
            handoffs: self.handoffs + times * other.handoffs,
            forced: self.forced + times * other.forced,
            calls: self.calls + times * other.calls,
            channels: self.channels + times * other.channels,
        }
    }

    /// The part and the whole.
    pub fn terms(&self, ratio: Ratio) -> (f64, f64) {
        match ratio {
            Ratio::Blocking => (self.blocked, self.attempts),
            Ratio::HandoffFailure => (self.forced, self.handoffs),
            Ratio::Dropping => (self.forced, self.attempts - self.blocked),
            Ratio::Utilization => (self.calls, self.channels),
        }
    }

    /// The new calls and the handoffs that come in.
    pub fn entries(&self) -> [f64; 2] {
        [self.attempts, self.handoffs]
    }

    pub fn ratio(&self, ratio: Ratio) -> f64 {
        let (part, whole) = self.terms(ratio);
        share(part, whole)
    }

    fn estimate(&self) -> Estimate {
        Estimate {
            blocking_probability: self.ratio(Ratio::Blocking),
            handoff_failure_probability: self.ratio(Ratio::HandoffFailure),
            dropped_call_probability: self.ratio(Ratio::Dropping),
            utilization: self.ratio(Ratio::Utilization),
        }
    }
}

/// Solves the birth-death chain of a cell's busy channels, where `attempts(k)` is the rate of new
/// calls with `k` in progress.
pub fn chain(plan: &CellPlan, attempts: impl Fn(f64) -> f64, handoffs: f64) -> Flows {
    let departure = plan.holding.recip() + plan.residence.recip();
    let is_closed = |busy: u32| busy >= plan.channels - plan.guard_channels;
    let growth = |busy: u32| {
        let accepted = if is_closed(busy) { 0.0 } else { attempts(busy.into()) };
        (handoffs + accepted) / ((f64::from(busy) + 1.0) * departure)
    };
    let (mut sums, mut total) = (Flows::default(), 0.0);
    for (busy, weight) in occupancies(plan.channels, growth) {
        let (calls, attempts) = (f64::from(busy), attempts(busy.into()));
        let (blocked, forced) =
            (attempts * f64::from(is_closed(busy)), handoffs * f64::from(busy == plan.channels));
        let channels = plan.channels.into();
        sums = sums.plus(weight, Flows { attempts, blocked, handoffs, forced, calls, channels });
        total += weight;
    }
    Flows::default().plus(total.recip(), sums)
}

/// A cell as theory sees it: among others like it, with exponential times.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Site {
    pub plan: CellPlan,
    /// How many it holds on average.
    pub portables: f64,
    /// Those that come in each second, if they are known and not taken to be as many as go out.
    pub handoffs: Option<f64>,
}

/// What the cells hold and hand to one another in the long run.
pub struct Steady {
    portables: Settled,
    /// For each cell; empty where calls come and go evenly.
    handoffs: Vec<f64>,
}

impl Steady {
    pub fn new(network: &Pcs) -> Self {
        let mut steady = Self { portables: Settled::new(network), handoffs: Vec::new() };
        // Portables that have settled balance their own calls. Streams of calls need not balance.
        let is_uneven = network.neighbours.is_some() || !network.exceptions.is_empty();
        let has_streams =
            network.exceptions.values().chain([&network.cell]).any(|it| it.erlangs.is_some());
        if is_uneven
            && has_streams
            && has_movement(network)
            && network.cells() <= MAX_VISITS / MIN_ROUNDS
        {
            steady.balance(network);
        }
        steady
    }

    /// Solves each cell in turn for what its neighbours hand it, until that no longer changes.
    fn balance(&mut self, network: &Pcs) {
        let mut sent = vec![0.0; network.cells()];
        self.handoffs = sent.clone();
        for round in 0..MAX_VISITS / network.cells() {
            let mut has_changed = false;
            for (cell, sent) in sent.iter_mut().enumerate() {
                let site = self.site(network, cell);
                let calls = if round == 0 {
                    site.load().min(site.plan.channels.into())
                } else {
                    site.flows().calls
                };
                let change = calls / site.plan.residence - *sent;
                *sent += change;
                has_changed |= change.abs() > 1e-6 * *sent + 1e-15;
                for_each_exit(network, cell, |to, chance| {
                    to.into_iter().for_each(|to| self.handoffs[to] += chance * change);
                });
            }
            if !has_changed {
                break;
            }
        }
    }

    pub fn site(&self, network: &Pcs, cell: usize) -> Site {
        let (mut plan, handoffs) =
            (*network.plan(cell), self.handoffs.get(cell).map(|it| it.max(0.0)));
        if network.cells() == 1 && network.neighbours.is_none() && network.grid.wraps() {
            // A call that is handed to its own cell keeps its channel.
            plan.residence = f64::INFINITY;
        }
        Site { plan, portables: self.portables.of(network, cell), handoffs }
    }
}

impl Site {
    /// With the portables that it starts with.
    fn alone(plan: CellPlan) -> Self {
        Self { plan, portables: plan.portables.into(), handoffs: None }
    }

    /// The Erlangs of the calls that would start here with channels to spare.
    pub fn load(&self) -> f64 {
        let plan = &self.plan;
        plan.erlangs.unwrap_or(self.portables / (1.0 + plan.interarrival / plan.holding))
    }

    /// With the traffic of this many such cells.
    pub fn merged(mut self, cells: f64) -> Self {
        self.portables *= cells;
        self.handoffs = self.handoffs.map(|handoffs| handoffs * cells);
        self.plan.erlangs = self.plan.erlangs.map(|erlangs| erlangs * cells);
        self
    }

    /// With new calls at this share of their rate.
    fn at_load(mut self, factor: f64) -> Self {
        self.plan.interarrival /= factor;
        self.handoffs = self.handoffs.map(|handoffs| handoffs * factor);
        self.plan.erlangs = self.plan.erlangs.map(|erlangs| erlangs * factor);
        self
    }

    pub fn flows(&self) -> Flows {
        let (plan, leaving) = (&self.plan, self.plan.residence.recip());
        let attempts = |calls: f64| match plan.erlangs {
            Some(erlangs) => erlangs / plan.holding,
            None => (self.portables - calls).max(0.0) / plan.interarrival,
        };
        if leaving == 0.0 || plan.erlangs.and(self.handoffs).is_some() {
            return chain(plan, attempts, self.handoffs.unwrap_or(0.0));
        }
        // Movement makes a cell's population Poisson, so new calls come at a steady rate. That rate, and
        // the handoffs from like neighbours, depend on the mean calls: find where the two agree.
        let solve =
            |calls: f64| chain(plan, |_| attempts(calls), self.handoffs.unwrap_or(calls * leaving));
        let excess = |calls: f64| (calls, solve(calls).calls - calls);
        let (mut other, mut last) = (excess(0.0), excess(self.load()));
        for _ in 0..100 {
            if last.1.abs() <= 1e-12 * last.0 || last.1 == other.1 {
                break;
            }
            // The Illinois form of false position.
            let next = excess((last.0 - last.1 * (last.0 - other.0) / (last.1 - other.1)).max(0.0));
            other = if next.1 * last.1 < 0.0 { last } else { (other.0, other.1 / 2.0) };
            last = next;
        }
        solve(last.0)
    }
}

/// The mean over equal times at each of these shares of the traffic.
fn mean_flows(site: Site, loads: &[f64]) -> Flows {
    let weight = 1.0 / loads.len() as f64;
    loads.iter().fold(Flows::default(), |sum, &load| sum.plus(weight, site.at_load(load).flows()))
}

/// Takes each cell on its own, with what comes to it in the long run.
pub fn estimate(network: &Pcs, steady: &Steady, loads: &[f64]) -> Estimate {
    let cells: Vec<(usize, usize)> = if network.neighbours.is_some() || !steady.handoffs.is_empty()
    {
        (0..network.cells()).map(|cell| (cell, 1)).collect()
    } else {
        let ordinary = (0..network.cells()).find(|cell| !network.exceptions.contains_key(cell));
        let ordinary = ordinary.map(|cell| (cell, network.cells() - network.exceptions.len()));
        network.exceptions.keys().map(|&cell| (cell, 1)).chain(ordinary).collect()
    };
    let (mut all, mut last) = (Flows::default(), None);
    for (cell, count) in cells {
        let site = steady.site(network, cell);
        let known = last.filter(|&(same, _)| same == site);
        let (_, flows) = *last.insert(known.unwrap_or_else(|| (site, mean_flows(site, loads))));
        all = all.plus(count as f64, flows);
    }
    all.estimate()
}

/// The network as if each run of this many average cells were one, with nobody moving.
fn merged(network: &Pcs, cells: usize, loads: &[f64]) -> Estimate {
    let mut group = Site::alone(network.cell);
    group.plan.residence = f64::INFINITY;
    if !network.exceptions.is_empty() {
        let all = (0..network.cells()).map(|cell| Site::alone(*network.plan(cell)));
        group.plan.erlangs =
            Some(all.map(|site| site.load()).sum::<f64>() / network.cells() as f64);
    }
    let whole = mean_flows(group.merged(cells as f64), loads).estimate();
    Estimate { utilization: whole.utilization / cells as f64, ..whole }
}

/// Dynamic assignment has a theory at its two extremes. If no cells compete for a channel it is fixed
/// assignment. If all do they are one group, and a handoff always finds the channel that it left.
pub fn estimate_pooled(model: &DynamicPcs, steady: &Steady, loads: &[f64]) -> Option<Estimate> {
    let (network, cells) = (model.network(), model.network().cells());
    let is_closed = network.neighbours.is_some() || network.grid.wraps() || !has_movement(network);
    if model.reuse() == 0 {
        let fits = network.exceptions.values().all(|plan| plan.channels <= network.cell.channels);
        return fits.then(|| estimate(network, steady, loads));
    }
    // A row's cells all see the same, or between open edges no less than its ends do.
    let width = if network.neighbours.is_some() { 1 } else { network.grid.width() };
    let mut ends = (0..cells).step_by(width).flat_map(|first| [first, first + width - 1]);
    let is_one_group = ends.all(|cell| model.cells_near(cell).count() == cells);
    (is_one_group && is_closed && network.exceptions.is_empty())
        .then(|| merged(network, cells, loads))
}

/// How many cells can all be within the reuse distance of one another, and so must share the pool out.
/// Named cells are taken to lie like hexagons.
pub fn cluster(network: &Pcs, reuse: u32) -> usize {
    let is_hex = network.neighbours.is_some() || network.grid.shape() == Shape::Hex;
    let (span, density) = (f64::from(reuse) + 1.0, if is_hex { 0.75 } else { 0.5 });
    ((density * span * span).ceil() as usize).min(network.cells())
}

/// The figures in such a cluster. The true blocking is higher, as channels are never packed so well.
pub fn guess_pooled(network: &Pcs, reuse: u32) -> Estimate {
    merged(network, cluster(network, reuse), &[1.0])
}

#[cfg(test)]
mod tests {
    use super::*;

    fn blocking(portables: u32, channels: u32, residence: f64) -> f64 {
        let mut network = Pcs::default();
        (network.cell.portables, network.cell.channels, network.cell.residence) =
            (portables, channels, residence);
        estimate(&network, &Steady::new(&network), &[1.0]).blocking_probability
    }

    #[test]
    fn without_movement_it_is_engset() {
        assert!((blocking(25, 10, f64::INFINITY) - 0.021_589).abs() < 1e-6);
        assert!((blocking(50, 20, f64::INFINITY) - 0.002_578_5).abs() < 1e-7);
        assert_eq!((blocking(10, 10, f64::INFINITY), blocking(10, 0, f64::INFINITY)), (0.0, 1.0));
    }

    #[test]
    fn a_stream_of_calls_is_erlang_b_at_any_size() {
        for (erlangs, channels) in [(12.0, 20), (0.5, 1), (3e6, 2_000_000), (2e6, 2_001_000)] {
            let mut plan = CellPlan::default();
            (plan.erlangs, plan.channels, plan.residence) =
                (Some(erlangs), channels, f64::INFINITY);
            let step = |b: f64, n: u32| erlangs * b / (f64::from(n) + erlangs * b);
            let found = Site::alone(plan).flows().ratio(Ratio::Blocking);
            assert!((found / (1..=channels).fold(1.0, step) - 1.0).abs() < 1e-6, "{erlangs}");
        }
        assert!(blocking(10_000_000, 2_000_000, 2700.0) > 0.1);
    }

    #[test]
    fn with_movement_it_is_near_the_simulated_reference() {
        assert!((blocking(50, 20, 2700.0) / 0.007_184 - 1.0).abs() < 0.05);
        assert!((blocking(25, 10, 900.0) / 0.037_649 - 1.0).abs() < 0.05);
        assert!(blocking(50_000, 11_000, 2700.0).is_finite());
    }
}

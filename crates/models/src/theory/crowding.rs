//! What batches cannot see: crowds that gather and thin out more slowly than a batch lasts, and the time
//! that the network takes to settle from its start.
//!
//! Portables move independently, so a cell's population is Poisson, and the rate at which it blocks follows
//! that population. Expanded to second order, the covariance of such rates over time depends only on how
//! portables diffuse, and on the slope and curvature of the analytic figures.

use crate::Law;
use crate::pcs::Pcs;

use super::analytic::{Flows, Site};
use super::diffusion::{Curve, Lanes, centre, diffuse, integrate, returns};
use super::kinds::Kinds;
use super::movement::{has_movement, islands};
use super::ratio::{Ratio, share};

/// For the higher orders, and for analytic figures that are only approximate.
const MARGIN: f64 = 1.5;
/// Cells that are left this many times faster than the mean are slowed to that, which bounds the work.
const FASTEST: f64 = 8.0;
/// Blocking falls short by up to this many times the share by which the calls in progress do.
const STEEPNESS: f64 = 10.0;

/// The time that was measured.
#[derive(Clone, Copy, Debug)]
pub struct Span {
    pub start: f64,
    pub length: f64,
    pub batches: usize,
}

impl Span {
    /// The variance of a time average that its batch means miss, given the covariance at each lag.
    fn unseen(&self, covariance: impl Fn(f64) -> f64, scale: f64) -> f64 {
        let (count, length) = (self.batches.max(2) as f64, self.length);
        let weight = |lag: f64| ((count - 1.0) * lag).min(length - lag) * count / (count - 1.0);
        let weighted = |lag| weight(lag) * covariance(lag);
        let sum = integrate(weighted, [0.0, length], scale.min(length / count));
        MARGIN * (2.0 * sum / (length * length)).max(0.0)
    }

    fn mean(&self, function: impl Fn(f64) -> f64, scale: f64) -> f64 {
        integrate(function, [self.start, self.start + self.length], scale) / self.length
    }
}

/// Under dynamic assignment a cluster of cells acts as one, with the channels that give the blocking that was seen.
#[derive(Clone, Copy, Debug)]
pub struct Pool {
    pub cells: usize,
    pub blocking: f64,
}

/// For each ratio, as shares of it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Allowance {
    pub variance: Lanes,
    pub bias: Lanes,
}

pub struct Crowding {
    pub network: Allowance,
    /// For one cell of each kind.
    pub kinds: Vec<Allowance>,
}

/// How much longer than its mean a time with this law is remembered.
pub fn memory(law: Law) -> f64 {
    let squared_variation = match law {
        Law::Gamma(shape) => shape.recip(),
        Law::Lognormal(variation) => variation * variation,
        _ => 1.0,
    };
    squared_variation.max(1.0).midpoint(1.0)
}

/// A cell's flows, and their first and second derivatives by its portables.
struct Response([Flows; 3]);

impl Response {
    fn new(site: Site, cluster: f64) -> Self {
        let group = site.merged(cluster);
        let at = |change: f64| Site { portables: group.portables + change, ..group }.flows();
        let (zero, step) =
            (Flows::default(), (0.1 * group.portables.sqrt()).min(group.portables / 2.0));
        let own = zero.plus(cluster.recip(), at(0.0));
        if site.plan.erlangs.is_some() || site.plan.residence.is_infinite() || step < 1e-3 {
            return Self([own, zero, zero]);
        }
        let (below, above) = (at(-step), at(step));
        let bend = above.plus(1.0, below).plus(-2.0 * cluster, own);
        Self([own, zero.plus(0.5 / step, above.plus(-1.0, below)), zero.plus(step.powi(-2), bend)])
    }

    /// The share by which one more portable here changes each ratio of `total`: to first order, or to second.
    fn effect(&self, order: usize, total: &Flows) -> Lanes {
        Ratio::ALL.map(|ratio| {
            let ((part, whole), (parts, wholes)) = (self.0[order].terms(ratio), total.terms(ratio));
            share(part, parts) - share(whole, wholes)
        })
    }
}

fn responses(kinds: &Kinds, pool: Option<Pool>) -> (Vec<Response>, f64) {
    let Some(Pool { cells, blocking }) = pool else {
        return (kinds.list.iter().map(|kind| Response::new(kind.site, 1.0)).collect(), 1.0);
    };
    let with = |mut site: Site, channels: u32| {
        (site.plan.channels, site.plan.guard_channels) = (channels, 0);
        site
    };
    // Each kind gets channels for that blocking, as a busy cell borrows from its neighbours.
    let response = |site: Site| {
        let is_enough = |channels: i64| {
            let flows = with(site, channels as u32).merged(cells as f64).flows();
            Ok::<_, ()>(flows.ratio(Ratio::Blocking) <= blocking.max(1e-9))
        };
        let guess = (site.load() * cells as f64) as i64;
        let channels = super::search::first_passing(1..=u32::MAX.into(), guess, is_enough);
        Response::new(with(site, channels.ok().flatten().unwrap_or(1) as u32), cells as f64)
    };
    (kinds.list.iter().map(|kind| response(kind.site)).collect(), cells as f64)
}

impl Crowding {
    pub fn new(network: &Pcs, kinds: &Kinds, pool: Option<Pool>, span: Span) -> Self {
        if span.length <= 0.0 {
            return Self {
                network: Allowance::default(),
                kinds: vec![Allowance::default(); kinds.list.len()],
            };
        }
        let (responses, cluster) = responses(kinds, pool);
        let parts = || kinds.list.iter().zip(&responses);
        let total =
            parts().fold(Flows::default(), |sum, it| sum.plus(it.0.cells as f64, it.1.0[0]));
        let stay = |site: &Site| site.plan.residence * memory(network.residence_law);
        let mut sum = Allowance::default();
        let mut back = Curve::default();
        if has_movement(network) && kinds.list.iter().any(|kind| kind.site.portables > 0.0) {
            let shortest = kinds.list.iter().map(|it| stay(&it.site)).fold(f64::INFINITY, f64::min);
            back = returns(network, 2.0 * (span.start + span.length) / shortest);
            let slopes: Vec<Lanes> = responses.iter().map(|it| it.effect(1, &total)).collect();
            let is_closed = network.neighbours.is_some() || network.grid.wraps();
            if kinds.list.len() > 1 || !is_closed {
                sum = first_order(network, (kinds, &islands(network)), &slopes, span);
            }
        }

        let mut own = Vec::new();
        for (kind, response) in parts() {
            let (site, cells) = (&kind.site, kind.cells as f64);
            let (portables, stay) = (site.portables, stay(site));
            let still_here = |time: f64| (cluster * back.at(time / stay)).min(1.0);
            // By order: a square fades twice as fast.
            let unseen = [1.0, 2.0].map(|order| span.unseen(|lag| still_here(order * lag), stay));
            let left = [1.0, 2.0].map(|order| span.mean(|time| still_here(order * time), stay));
            let start = f64::from(site.plan.portables);
            let calls = site.plan.holding * memory(network.holding_law);
            let idle = [STEEPNESS, STEEPNESS, STEEPNESS, 1.0].map(|steepness| {
                span.mean(|time| (steepness * (-time / calls).exp()).min(1.0), calls)
            });
            // Populations start with no variance, and gain it as portables are exchanged.
            let second_order = |bend: f64| {
                (
                    cluster * (bend * portables).powi(2) / 2.0 * unseen[1],
                    -bend * start / 2.0 * left[1],
                )
            };
            let bends = response.effect(2, &total);
            let (slopes, own_bends) =
                (response.effect(1, &response.0[0]), response.effect(2, &response.0[0]));
            let mut alone = Allowance::default();
            for (lane, ratio) in Ratio::ALL.into_iter().enumerate() {
                let weight = share(response.0[0].terms(ratio).0, total.terms(ratio).0);
                let (variance, bias) = second_order(bends[lane]);
                sum.variance[lane] += cells * variance;
                sum.bias[lane] += cells * (bias - weight * idle[lane]);
                // On its own, a cell has the ratio of its cluster.
                let (slope, (variance, bias)) =
                    (slopes[lane] / cluster, second_order(own_bends[lane]));
                alone.variance[lane] =
                    variance / cluster + slope * slope * portables * cluster * unseen[0];
                alone.bias[lane] = bias - idle[lane] + slope * (start - portables) * left[0];
            }
            own.push(alone);
        }
        Self { network: sum, kinds: own }
    }
}

/// The part that comes from portables drifting between cells where they matter more and less, or over the edge.
fn first_order(
    network: &Pcs,
    (kinds, islands): (&Kinds, &[u32]),
    slopes: &[Lanes],
    span: Span,
) -> Allowance {
    let site = |cell: usize| &kinds.list[kinds.of(cell)].site;
    let sum_over = |values: &[Lanes], term: &dyn Fn(usize, usize) -> f64| {
        let add = |sum: Lanes, (cell, value): (usize, &Lanes)| {
            std::array::from_fn(|lane| sum[lane] + value[lane] * term(cell, lane))
        };
        values.iter().enumerate().fold([0.0; 4], add)
    };
    let mut values: Vec<Lanes> = (0..network.cells()).map(|cell| slopes[kinds.of(cell)]).collect();
    let by_slope = |cell: usize, lane: usize| site(cell).portables * slopes[kinds.of(cell)][lane];
    let whole = sum_over(&values, &by_slope);
    centre(&mut values, islands, |cell| site(cell).portables);
    let start = values.clone();

    let leaving = |site: &Site| (site.plan.residence * memory(network.residence_law)).recip();
    let weighted =
        kinds.list.iter().map(|it| (it.cells as f64 * it.site.portables, leaving(&it.site)));
    let (moves, portables) =
        weighted.fold((0.0, 0.0), |sum, it| (sum.0 + it.0 * it.1, sum.1 + it.0));
    let fastest = FASTEST * moves / portables;
    let rate = |cell: usize| leaving(site(cell)).min(fastest);

    let mut curves: [[Curve; 2]; 4] = Default::default();
    diffuse(network, values, (&rate, span.start + span.length), &mut |time, values| {
        let covariance = sum_over(values, &|cell, lane| site(cell).portables * start[cell][lane]);
        let surplus = |cell: usize, _| f64::from(site(cell).plan.portables) - site(cell).portables;
        let shift = sum_over(values, &surplus);
        let square = sum_over(values, &|cell, lane| site(cell).portables * values[cell][lane]);
        let goes_on = (0..4).any(|lane| square[lane] > 1e-12 * whole[lane]);
        for (lane, [covariances, shifts]) in curves.iter_mut().enumerate() {
            covariances.push(time, covariance[lane] * f64::from(goes_on));
            shifts.push(time, shift[lane] * f64::from(goes_on));
        }
        goes_on
    });
    let scale = fastest.recip();
    Allowance {
        variance: curves
            .each_ref()
            .map(|[covariance, _]| span.unseen(|lag| covariance.at(lag), scale)),
        bias: curves.each_ref().map(|[_, shift]| span.mean(|time| shift.at(time), scale)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn batches_miss_what_theory_says_of_an_exponential_covariance() {
        let span = Span { start: 0.0, length: 3200.0, batches: 32 };
        let of_integral = |time: f64| 2.0 * 500.0 * (time - 500.0 * (1.0 - (-time / 500.0).exp()));
        let exact =
            (of_integral(3200.0) - 32.0 * of_integral(100.0)) * 32.0 / 31.0 / 3200f64.powi(2);
        let found = span.unseen(|lag| (-lag / 500.0).exp(), 500.0) / MARGIN;
        assert!((found / exact - 1.0).abs() < 0.01, "{found} for {exact}");
    }
}

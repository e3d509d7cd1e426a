//! How fast a pattern over the cells fades as portables wander.

use crate::pcs::Pcs;
use crate::topology::Grid;
use rand_pcg::Pcg64Mcg;
use rustc_hash::FxHashMap;
use straggler_engine::rand::{RngExt, SeedableRng};

use super::movement::{for_each_exit, is_still, islands};
use super::ratio::share;

/// How many visits to cells one pattern may take. Beyond that its curves are extrapolated.
const MAX_VISITS: usize = 1_500_000;
const MIN_STEPS: usize = 24;

/// Four patterns are followed at once.
pub type Lanes = [f64; 4];

/// A figure at growing times from 0.
#[derive(Clone, Debug, Default)]
pub struct Curve(Vec<(f64, f64)>);

impl Curve {
    pub fn push(&mut self, time: f64, value: f64) {
        self.0.push((time, value));
    }

    /// Past its end it goes on as a power of the time, which fades more slowly than the truth.
    pub fn at(&self, time: f64) -> f64 {
        let next = self.0.partition_point(|point| point.0 <= time);
        let Some(&(last_time, last)) = self.0[..next].last() else { return 0.0 };
        if let Some(&(next_time, value)) = self.0.get(next) {
            return last + (value - last) * (time - last_time) / (next_time - last_time);
        }
        let (earlier_time, earlier) = self.0[next.saturating_sub(4)];
        let power = (earlier / last).abs().ln() / (last_time / earlier_time).ln();
        if power > 0.0 { last * (last_time / time).powf(power) } else { last }
    }
}

/// The integral of a smooth function that changes no faster than over `scale`, and ever more slowly.
pub fn integrate(function: impl Fn(f64) -> f64, [from, to]: [f64; 2], scale: f64) -> f64 {
    let (mut sum, mut at) = (0.0, from);
    while at < to {
        let next = (at + (0.1 * at).max(0.05 * scale).max(1e-9 * to)).max(at.next_up()).min(to);
        sum += function(at.midpoint(next)) * (next - at);
        at = next;
    }
    sum
}

/// Takes from each island that nobody leaves its mean by `weight`, which no wandering would change.
pub fn centre(values: &mut [Lanes], islands: &[u32], weight: impl Fn(usize) -> f64) {
    let stretches = || {
        let lengths = islands.chunk_by(|a, b| a == b).map(<[u32]>::len);
        lengths.scan(0, |start, length| Some(std::mem::replace(start, *start + length)..*start))
    };
    let mut sums = FxHashMap::<u32, (Lanes, f64)>::default();
    for cells in stretches() {
        let (sum, total) = sums.entry(islands[cells.start]).or_default();
        for cell in cells {
            *sum = std::array::from_fn(|lane| sum[lane] + weight(cell) * values[cell][lane]);
            *total += weight(cell);
        }
    }
    for cells in stretches().filter(|cells| (islands[cells.start] as usize) < islands.len()) {
        let (sum, total) = sums[&islands[cells.start]];
        let mean = sum.map(|sum| share(sum, total));
        values[cells]
            .iter_mut()
            .for_each(|it| *it = std::array::from_fn(|lane| it[lane] - mean[lane]));
    }
}

/// Replaces each cell's value by what a portable that starts there can expect after a time, up to `horizon`.
/// `observe` sees them at times a fifth apart, and says whether to go on.
pub fn diffuse(
    network: &Pcs,
    mut values: Vec<Lanes>,
    (rate, horizon): (&dyn Fn(usize) -> f64, f64),
    observe: &mut dyn FnMut(f64, &[Lanes]) -> bool,
) {
    let stay = (0..values.len()).map(rate).fold(0.0, f64::max).recip();
    let (mut next, mut time, mut observed) = (Vec::new(), 0.0, 0.0);
    let steps = (MAX_VISITS / values.len()).clamp(MIN_STEPS, 50_000);
    for step in 0..=steps {
        if time >= 1.2 * observed || step == steps || time >= horizon {
            observed = time;
            if !observe(time, &values) || step == steps || time >= horizon || stay.is_infinite() {
                return;
            }
        }
        let length = (0.1 * stay + 0.2 * time).min(0.5 * stay);
        next.clear();
        next.extend(values.iter().enumerate().map(|(cell, own)| {
            let leaving = length * rate(cell);
            let mut value = own.map(|own| own * (1.0 - leaving));
            for_each_exit(network, cell, |to, chance| {
                let there = to.map_or([0.0; 4], |to| values[to]);
                value = std::array::from_fn(|lane| value[lane] + leaving * chance * there[lane]);
            });
            value
        }));
        std::mem::swap(&mut values, &mut next);
        time += length;
    }
}

/// By how much a portable is likelier to be where it was some number of mean stays ago than it would be by
/// chance, averaged over the cells. That is also how the square of a random pattern fades, in half the time.
pub fn returns(network: &Pcs, max_stays: f64) -> Curve {
    // On a large grid, a piece that portables cannot cross in the time gives the same.
    let (grid, side) = (network.grid, 2 * (16.0 + 2.0 * max_stays.sqrt()).min(1e6) as usize);
    if network.neighbours.is_none() && grid.width().max(grid.height()) > side {
        let mut piece = Pcs::default();
        let smaller = Grid::new(grid.shape(), grid.width().min(side), grid.height().min(side));
        piece.grid = if grid.wraps() { smaller } else { smaller.open() };
        piece.routing.clone_from(&network.routing);
        return returns(&piece, max_stays);
    }
    let islands = &islands(network);
    let moving = |cell: usize| f64::from(!is_still(network, cell));
    let (cells, mut rng) = (network.cells(), Pcg64Mcg::seed_from_u64(0));
    let (rounds, movers) = ((1024 / cells).clamp(1, 16), (0..cells).map(moving).sum::<f64>());
    let mut exits = vec![0.0f32; cells];
    (0..cells).for_each(|cell| for_each_exit(network, cell, |_, _| exits[cell] += 1.0));
    let curves = (0..rounds).map(|_| {
        let mut sign = |cell| moving(cell) * if rng.random() { 1.0 } else { -1.0 };
        let signs: Vec<Lanes> = (0..cells).map(|cell| [cell; 4].map(&mut sign)).collect();
        let mut curve = Curve::default();
        diffuse(network, signs, (&moving, max_stays / 2.0), &mut |stays, values| {
            let mut left = values.to_vec();
            centre(&mut left, islands, |cell| exits[cell].into());
            let square = left.as_flattened().iter().map(|it| it * it).sum::<f64>() / (4.0 * movers);
            curve.push(2.0 * stays, square);
            square > 1e-9
        });
        curve
    });
    let curves: Vec<Curve> = curves.collect();
    let mean = |time: f64| curves.iter().map(|it| it.at(time)).sum::<f64>() / rounds as f64;
    Curve(curves[0].0.iter().map(|&(time, _)| (time, mean(time))).collect())
}

#[cfg(test)]
mod tests {
    use crate::topology::Shape;

    use super::*;

    #[test]
    fn returns_on_a_torus_match_its_eigenvalues() {
        let mut network = Pcs::default();
        network.grid = Grid::new(Shape::Square, 8, 8);
        let curve = returns(&network, 100.0);
        let wave = |k: u32| (f64::from(k) * std::f64::consts::TAU / 8.0).cos() / 2.0;
        for stays in [0.5, 3.0, 10.0] {
            let modes = (1..64).map(|k| (stays * (wave(k % 8) + wave(k / 8) - 1.0)).exp());
            let exact = modes.sum::<f64>() / 64.0;
            assert!((curve.at(stays) / exact - 1.0).abs() < 0.15, "{stays}: {exact}");
        }
    }
}

//! The OLVT model: local virtual times under Time Warp as a growing surface.
//!
//! In a step every LP's time grows by an exponential with mean 1. Then `k` times as many LPs as
//! there are get picked at random, and each, with chance `p`, falls back to a random neighbour's
//! time if that is earlier. The mean of `k` is `1/q − 1`.
#![allow(
    missing_docs,
    reason = "it serves the command, and the `straggler` package does not export it"
)]

use crate::topology::{Grid, Shape};
use rand_pcg::Pcg64Mcg;
use straggler_engine::rand::{RngExt, SeedableRng};
use straggler_engine::rand_distr::{Binomial, Exp1, Poisson};
use straggler_engine::stats::Summary;

/// The paper fits its power law below this q.
const NEAR_CRITICAL: f64 = 0.33;

/// How a step's `k` is drawn. The paper's text says exponentially.
#[derive(Clone, Copy, Debug)]
pub enum Rollbacks {
    Exponential,
    Fixed,
    Poisson,
}

#[derive(Clone, Copy, Debug)]
pub struct Surface {
    /// The torus has this many LPs each way.
    pub side: usize,
    pub steps: u64,
    pub runs: u64,
    pub rollbacks: Rollbacks,
    pub seed: u64,
    pub threads: usize,
    /// Asked at every step.
    pub is_interrupted: fn() -> bool,
}

#[derive(Clone, Copy, Debug)]
pub struct Point {
    pub p: f64,
    pub q: f64,
    /// The growth of the mean time per step, over the second half of a run.
    pub velocity: Summary,
    /// The mean squared distance from the mean time, after the last step.
    pub square_width: Summary,
}

impl Surface {
    /// Averages the runs in their own order, so that the threads change nothing. Runs that are
    /// interrupted are left out.
    pub fn measure(&self, p: f64, q: f64) -> Point {
        let threads = self.threads.min(self.runs as usize);
        let share = |thread| {
            (thread..self.runs)
                .step_by(threads)
                .map_while(|run| Some((run, self.run(p, q, run)?)))
                .collect::<Vec<_>>()
        };
        let mut runs: Vec<_> = std::thread::scope(|scope| {
            let others: Vec<_> =
                (1..threads as u64).map(|thread| scope.spawn(move || share(thread))).collect();
            let joined = others.into_iter().flat_map(|it| it.join().expect("a run does not panic"));
            share(0).into_iter().chain(joined).collect()
        });
        runs.sort_by_key(|run| run.0);
        Point {
            p,
            q,
            velocity: runs.iter().map(|run| run.1.0).collect(),
            square_width: runs.iter().map(|run| run.1.1).collect(),
        }
    }

    fn run(&self, p: f64, q: f64, run: u64) -> Option<(f64, f64)> {
        let mut rng =
            Pcg64Mcg::seed_from_u64(Pcg64Mcg::seed_from_u64(self.seed).random::<u64>() ^ run);
        let (grid, mean_depth) = (Grid::new(Shape::Square, self.side, self.side), q.recip() - 1.0);
        let (mut times, lps) = (vec![0.0f64; grid.cells()], grid.cells() as f64);
        let mean = |times: &[f64]| times.iter().sum::<f64>() / lps;
        let mut halfway = 0.0;
        for step in 0..self.steps {
            if (self.is_interrupted)() {
                return None;
            } else if step == self.steps / 2 {
                halfway = mean(&times);
            }
            times.iter_mut().for_each(|time| *time += rng.sample::<f64, _>(Exp1));
            let depth = match self.rollbacks {
                Rollbacks::Exponential => mean_depth * rng.sample::<f64, _>(Exp1),
                Rollbacks::Fixed => mean_depth,
                Rollbacks::Poisson => Poisson::new(mean_depth).map_or(0.0, |law| rng.sample(law)),
            };
            // Only the picks that pass the chance p do anything, so only those are drawn.
            let falls =
                Binomial::new((depth * lps).round() as u64, p).map_or(0, |law| rng.sample(law));
            for _ in 0..falls {
                let lp = rng.random_range(0..times.len() as u32) as usize;
                let neighbour =
                    grid.neighbour(lp, rng.random_range(0..4u32) as usize).unwrap_or(lp);
                times[lp] = times[lp].min(times[neighbour]);
            }
        }
        let last = mean(&times);
        let square_width = times.iter().map(|time| (time - last).powi(2)).sum::<f64>() / lps;
        Some(((last - halfway) / (self.steps - self.steps / 2) as f64, square_width))
    }
}

/// Velocity = `amplitude` × (q − `critical_q`) ^ `exponent`.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct Fit {
    pub critical_q: f64,
    pub exponent: f64,
    pub amplitude: f64,
    pub rms_error: f64,
    /// How many points, from the lowest q up, were used.
    pub points: usize,
}

impl Fit {
    pub fn velocity(&self, q: f64) -> f64 {
        self.amplitude * (q - self.critical_q).max(0.0).powf(self.exponent)
    }

    /// Least squares over (q, velocity) pairs: those below q = 0.33, or the lowest four. The critical
    /// q is sought from −1 up, so a negative one says that the velocity never vanishes.
    pub fn of(points: impl Iterator<Item = (f64, f64)>) -> Option<Self> {
        let mut points: Vec<_> = points.filter(|point| point.1 > 0.0).collect();
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        points.dedup_by_key(|point| point.0);
        let points =
            points.get(..points.partition_point(|point| point.0 < NEAR_CRITICAL).max(4))?;
        let candidates = (1..)
            .map(|step| points[0].0 - f64::from(step) * 1e-4)
            .take_while(|&critical_q| critical_q >= -1.0);
        candidates
            .map(|critical_q| Self::with_critical_q(points, critical_q))
            .min_by(|a, b| a.rms_error.total_cmp(&b.rms_error))
    }

    /// A straight line through the logarithms.
    fn with_critical_q(points: &[(f64, f64)], critical_q: f64) -> Self {
        let mean = |term: &dyn Fn(f64, f64) -> f64| {
            points.iter().map(|&(q, v)| term((q - critical_q).ln(), v.ln())).sum::<f64>()
                / points.len() as f64
        };
        let (mean_x, mean_y) = (mean(&|x, _| x), mean(&|_, y| y));
        let exponent =
            mean(&|x, y| (x - mean_x) * (y - mean_y)) / mean(&|x, _| (x - mean_x).powi(2));
        let amplitude = (mean_y - exponent * mean_x).exp();
        let rms_error = mean(&|x, y| (amplitude * (exponent * x).exp() - y.exp()).powi(2)).sqrt();
        Self { critical_q, exponent, amplitude, rms_error, points: points.len() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SURFACE: Surface = Surface {
        side: 16,
        steps: 1000,
        runs: 8,
        rollbacks: Rollbacks::Exponential,
        seed: 1,
        threads: 2,
        is_interrupted: || false,
    };

    #[test]
    fn velocities_match_an_independent_reading_of_the_paper() {
        for (p, q, velocity) in [(0.1821, 0.24, 0.39), (0.0666, 0.5, 0.74), (0.0135, 0.7761, 0.94)]
        {
            let measured = Surface { steps: 3000, ..SURFACE }.measure(p, q).velocity.mean();
            assert!((measured - velocity).abs() < 0.03, "{measured} for {velocity}");
        }
    }

    #[test]
    fn without_rollbacks_the_times_are_independent_random_walks() {
        let Point { velocity, square_width, .. } = SURFACE.measure(0.0, 0.5);
        assert!(
            (velocity.mean() - 1.0).abs() < 0.004
                && (square_width.mean() / 1000.0 - 1.0).abs() < 0.12
        );
    }

    #[test]
    fn threads_change_nothing() {
        assert_eq!(
            SURFACE.measure(0.1, 0.3).velocity,
            Surface { threads: 3, ..SURFACE }.measure(0.1, 0.3).velocity
        );
    }

    #[test]
    fn the_fit_recovers_a_known_power_law() {
        let fit = Fit::of(
            [0.15, 0.2, 0.25, 0.3, 0.9]
                .into_iter()
                .map(|q: f64| (q, (2.0 * (q - 0.132).powf(1.5)).min(0.8))),
        )
        .unwrap();
        assert!(
            (fit.critical_q - 0.132).abs() < 1e-3
                && (fit.exponent - 1.5).abs() < 0.01
                && fit.points == 4,
            "{fit:?}"
        );
    }
}

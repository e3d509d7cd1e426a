//! Statistics and theory for the planner's commands, and the OLVT model.

pub mod analytic;
pub mod batches;
pub mod cells;
pub mod crowding;
mod diffusion;
pub mod kinds;
pub mod movement;
pub mod olvt;
pub mod ratio;
pub mod sample;
pub mod search;

use serde::Serialize;
use straggler::stats::Summary;

/// An estimate with its 95% confidence interval.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Interval {
    pub estimate: f64,
    pub low: f64,
    pub high: f64,
}

impl Interval {
    /// Of the mean of independent runs; `None` from fewer than two.
    pub fn of_mean(runs: &Summary) -> Option<Self> {
        let (count, estimate) = (runs.count() as usize, runs.mean());
        let half_width = || student_quantile(count - 1) * (runs.variance() / count as f64).sqrt();
        (count > 1).then(half_width).map(|it| Self {
            estimate,
            low: estimate - it,
            high: estimate + it,
        })
    }

    pub fn bounds(&self) -> [f64; 2] {
        [self.low, self.high]
    }

    pub fn half_width(&self) -> f64 {
        (self.high - self.low) / 2.0
    }
}

/// The 97.5% point of the normal distribution.
const NORMAL: f64 = 1.959_964;

/// How much wider than a 95% interval each of this many must be for all to hold 98 times in 100 (Bonferroni).
pub fn widening(intervals: usize) -> f64 {
    // Abramowitz and Stegun, 26.2.22.
    let t = (-2.0 * (0.01 / intervals.max(1) as f64).ln()).sqrt();
    (t - (2.307_53 + 0.270_61 * t) / (1.0 + t * (0.992_29 + 0.044_81 * t))) / NORMAL
}

/// The 97.5% point of Student's t: tabulated for few degrees of freedom, then by Fisher's expansion.
fn student_quantile(freedom: usize) -> f64 {
    let series = |n: f64| {
        NORMAL + 2.372_27 / n + 2.822_50 / n.powi(2) + 2.555_85 / n.powi(3) + 1.589_53 / n.powi(4)
    };
    [12.706, 4.303, 3.182, 2.776]
        .get(freedom - 1)
        .copied()
        .unwrap_or_else(|| series(freedom as f64))
}

#[cfg(test)]
mod tests {
    #[test]
    fn widenings_match_the_normal_tables() {
        for (intervals, quantile) in [(1, 2.326), (10, 3.090), (1000, 4.265)] {
            assert!((super::widening(intervals) * super::NORMAL - quantile).abs() < 0.005);
        }
    }

    #[test]
    fn student_quantiles_match_the_tables() {
        for (freedom, quantile) in
            [(1, 12.706), (5, 2.571), (7, 2.365), (15, 2.131), (30, 2.042), (1000, 1.962)]
        {
            assert!((super::student_quantile(freedom) - quantile).abs() < 0.001, "{freedom}");
        }
    }
}

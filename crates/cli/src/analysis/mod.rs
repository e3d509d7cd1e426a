//! What the planner's commands make of their measurements.

pub mod batches;
pub mod cells;
pub mod flows;
pub mod history;
pub mod measure;
pub mod queues;
pub mod sample;

use straggler_engine::stats::Interval;

/// Of every interval that the command gives.
pub const CONFIDENCE: f64 = 0.95;

pub fn bounds(interval: Interval) -> [f64; 2] {
    [interval.low, interval.high]
}

/// The 97.5% point of the normal distribution.
const NORMAL: f64 = 1.959_964;

/// How much wider than a 95% interval each of this many must be for all to hold 98 times in 100 (Bonferroni).
pub fn widening(intervals: usize) -> f64 {
    // Abramowitz and Stegun, 26.2.22.
    let t = (-2.0 * (0.01 / intervals.max(1) as f64).ln()).sqrt();
    (t - (2.307_53 + 0.270_61 * t) / (1.0 + t * (0.992_29 + 0.044_81 * t))) / NORMAL
}

#[cfg(test)]
mod tests {
    #[test]
    fn widenings_match_the_normal_tables() {
        for (intervals, quantile) in [(1, 2.326), (10, 3.090), (1000, 4.265)] {
            assert!((super::widening(intervals) * super::NORMAL - quantile).abs() < 0.005);
        }
    }
}

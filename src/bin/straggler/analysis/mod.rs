//! Statistics and theory for the planner's commands, and the OLVT model.

pub mod analytic;
pub mod batches;
pub mod olvt;
pub mod search;

use serde::Serialize;

/// An estimate with its 95% confidence interval.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Interval {
    pub estimate: f64,
    pub low: f64,
    pub high: f64,
}

impl Interval {
    /// From a standard error that rests on this many independent observations, two or more.
    pub fn student(estimate: f64, standard_error: f64, observations: usize) -> Self {
        let half_width = student_quantile(observations - 1) * standard_error;
        Self { estimate, low: estimate - half_width, high: estimate + half_width }
    }

    pub fn half_width(&self) -> f64 {
        (self.high - self.low) / 2.0
    }
}

/// The 97.5% point of Student's t: tabulated for few degrees of freedom, then by Fisher's expansion.
fn student_quantile(freedom: usize) -> f64 {
    let series = |n: f64| {
        1.959_964
            + 2.372_27 / n
            + 2.822_50 / n.powi(2)
            + 2.555_85 / n.powi(3)
            + 1.589_53 / n.powi(4)
    };
    [12.706, 4.303, 3.182, 2.776]
        .get(freedom - 1)
        .copied()
        .unwrap_or_else(|| series(freedom as f64))
}

#[cfg(test)]
mod tests {
    #[test]
    fn student_quantiles_match_the_tables() {
        for (freedom, quantile) in
            [(1, 12.706), (5, 2.571), (7, 2.365), (15, 2.131), (30, 2.042), (1000, 1.962)]
        {
            assert!((super::student_quantile(freedom) - quantile).abs() < 0.001, "{freedom}");
        }
    }
}

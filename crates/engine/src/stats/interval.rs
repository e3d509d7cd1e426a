//! Confidence intervals, by Student's t.

use std::f64::consts::FRAC_PI_2;
use std::fmt;

/// With more degrees of freedom than this, a quantile moves by less than a part in 3,000.
const MAX_FREEDOM: u64 = 10_000;

/// An estimate with its confidence interval. It prints as `mean ± half-width`, and takes a precision.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Interval {
    /// The estimate.
    pub mean: f64,
    /// The lower end.
    pub low: f64,
    /// The upper end.
    pub high: f64,
}

impl Interval {
    /// From a standard error that rests on this many independent observations.
    #[track_caller]
    pub(super) fn student(
        mean: f64,
        standard_error: f64,
        observations: u64,
        confidence: f64,
    ) -> Option<Self> {
        let half_width = student_quantile(observations, confidence)? * standard_error;
        Some(Self { mean, low: mean - half_width, high: mean + half_width })
    }

    /// Half its width. Except for a [`RatioEstimate`](super::RatioEstimate), that is how far each end is from the mean.
    pub fn half_width(&self) -> f64 {
        (self.high - self.low) / 2.0
    }

    /// Whether `value` is within it, ends included.
    pub fn contains(&self, value: f64) -> bool {
        (self.low..=self.high).contains(&value)
    }
}

impl fmt::Display for Interval {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.mean.fmt(f)?;
        f.write_str(" ± ")?;
        self.half_width().fmt(f)
    }
}

/// How many standard errors an interval reaches to each side, if they rest on this many independent observations. `None` for
/// fewer than two.
#[track_caller]
pub fn student_quantile(observations: u64, confidence: f64) -> Option<f64> {
    assert!(
        0.0 < confidence && confidence < 1.0,
        "a confidence is between 0 and 1, like 0.95, not {confidence}"
    );
    let freedom = observations.checked_sub(1).filter(|&freedom| freedom > 0)?;
    Some(quantile(freedom.min(MAX_FREEDOM), confidence))
}

/// The t whose size Student's variable stays below with this chance.
fn quantile(freedom: u64, chance: f64) -> f64 {
    let (mut low, mut high) = (0.0, FRAC_PI_2);
    for _ in 0..f64::MANTISSA_DIGITS {
        let angle = f64::midpoint(low, high);
        *(if chance_within(freedom, angle) < chance { &mut low } else { &mut high }) = angle;
    }
    (freedom as f64).sqrt() * high.tan()
}

/// The chance that its size is below `√freedom tan(angle)`: Abramowitz and Stegun, 26.7.3 and 26.7.4.
fn chance_within(freedom: u64, angle: f64) -> f64 {
    let ((sine, cosine), is_odd) = (angle.sin_cos(), freedom % 2 == 1);
    let (mut sum, mut term) = (0.0, if is_odd { cosine } else { 1.0 });
    for power in (freedom % 2..freedom - 1).step_by(2) {
        sum += term;
        term *= cosine * cosine * (power + 1) as f64 / (power + 2) as f64;
    }
    if is_odd { (angle + sine * sum) / FRAC_PI_2 } else { sine * sum }
}

#[cfg(test)]
mod tests {
    #[test]
    fn quantiles_match_the_tables() {
        for (freedom, chance, expected) in [
            (1, 0.95, 12.706),
            (2, 0.95, 4.303),
            (3, 0.99, 5.841),
            (10, 0.9, 1.812),
            (29, 0.999, 3.659),
            (10_000, 0.95, 1.960),
        ] {
            assert!((super::quantile(freedom, chance) - expected).abs() < 5e-4, "{freedom}");
        }
    }
}

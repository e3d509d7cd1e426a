//! The moments and range of some observations.

use super::Interval;

/// The count, mean, variance and range of some observations, by Welford's method.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Summary {
    count: u64,
    mean: f64,
    /// The sum of squared distances from the mean.
    spread: f64,
    min: f64,
    max: f64,
}

impl Default for Summary {
    fn default() -> Self {
        Self { count: 0, mean: 0.0, spread: 0.0, min: f64::INFINITY, max: f64::NEG_INFINITY }
    }
}

impl Summary {
    /// A summary of nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds an observation.
    #[inline]
    pub fn record(&mut self, value: f64) {
        self.merge(&Self { count: 1, mean: value, spread: 0.0, min: value, max: value });
    }

    /// As `record`, for observations that are never negative and often all zero.
    #[cfg(feature = "process")]
    #[inline(always)]
    pub(crate) fn record_wait(&mut self, wait: f64) {
        if wait == 0.0 && self.max == 0.0 { self.count += 1 } else { self.record(wait) }
    }

    /// Forgets the observations.
    pub fn reset(&mut self) {
        *self = Self::new();
    }

    /// Adds another summary's observations.
    #[inline(always)]
    pub fn merge(&mut self, other: &Self) {
        if other.count == 0 {
            return;
        }
        let count = self.count + other.count;
        // A signed number converts in one instruction.
        let real = |count: u64| count as i64 as f64;
        let (gap, weight) = (other.mean - self.mean, real(other.count) / real(count));
        let growth = other.spread + gap * gap * real(self.count) * weight;
        (self.mean, self.spread) = if growth.is_finite() {
            (self.mean + gap * weight, self.spread + growth)
        } else {
            self.extreme_moments(*other, weight)
        };
        (self.count, self.min, self.max) =
            (count, self.min.min(other.min), self.max.max(other.max));
    }

    /// The merged mean and spread, by a way that overflows only if they do.
    #[cold]
    fn extreme_moments(&self, other: Self, weight: f64) -> (f64, f64) {
        if self.count == 0 {
            return (other.mean, other.spread);
        }
        let mean = self.mean * (1.0 - weight) + other.mean * weight;
        if !mean.is_finite() {
            return (mean, mean.abs());
        }
        let gap = other.mean - self.mean;
        (mean, self.spread + other.spread + gap * weight * gap * self.count as f64)
    }

    /// How many observations there are.
    pub fn count(&self) -> u64 {
        self.count
    }

    /// Their mean; NaN if there are none, if one is NaN, or if they include both infinities.
    pub fn mean(&self) -> f64 {
        if self.count > 0 { self.mean } else { f64::NAN }
    }

    /// Their sample variance; NaN if there are fewer than two, or the mean is. It is infinite if an
    /// observation is, or if the squared distances from the mean add up to more than `f64::MAX`.
    pub fn variance(&self) -> f64 {
        if self.count > 1 { self.spread / (self.count - 1) as f64 } else { f64::NAN }
    }

    /// Student's interval for the mean, at a `confidence` such as 0.95. `None` if there are fewer than two
    /// observations.
    ///
    /// They must be independent, as the results of [`Replications`](crate::Replications) are. Those of one
    /// run seldom are, and need [`BatchMeans`](super::BatchMeans).
    ///
    /// # Panics
    /// Unless `confidence` is between 0 and 1.
    #[track_caller]
    pub fn interval(&self, confidence: f64) -> Option<Interval> {
        let standard_error = (self.variance() / self.count as f64).sqrt();
        Interval::student(self.mean, standard_error, self.count, confidence)
    }

    /// The least; infinite if there are none.
    pub fn min(&self) -> f64 {
        self.min
    }

    /// The greatest; minus infinity if there are none.
    pub fn max(&self) -> f64 {
        self.max
    }
}

impl FromIterator<f64> for Summary {
    fn from_iter<I: IntoIterator<Item = f64>>(values: I) -> Self {
        let mut summary = Self::new();
        values.into_iter().for_each(|value| summary.record(value));
        summary
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn merged_summaries_match_the_direct_formulas_far_from_zero() {
        let values: Vec<f64> = (0..100).map(|i| 1e9 + f64::from(i * i % 17)).collect();
        let parts: Vec<Summary> =
            values.chunks(7).map(|chunk| chunk.iter().copied().collect()).collect();
        let all: Summary = parts.iter().chain([&Summary::new()]).sum();
        let mean = values.iter().sum::<f64>() / 100.0;
        let variance = values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / 99.0;
        assert!((all.mean() - mean).abs() < 1e-5 && (all.variance() - variance).abs() < 1e-5);
        assert_eq!((all.count(), all.min(), all.max()), (100, 1e9, 1e9 + 16.0));
    }

    fn moments(values: &[f64]) -> [(f64, f64); 2] {
        let each = values.iter().map(|&value| Summary::from_iter([value]));
        let whole = [values.iter().copied().collect(), each.rev().sum::<Summary>()];
        whole.map(|summary| (summary.mean(), summary.variance()))
    }

    #[test]
    fn huge_and_infinite_values_give_no_nan() {
        const INF: f64 = f64::INFINITY;
        let huge = 2f64.powi(512);
        assert_eq!(moments(&[1e200, 1e200]), [(1e200, 0.0); 2]);
        assert_eq!(moments(&[0.0, huge]), [(huge / 2.0, 2f64.powi(1023)); 2]);
        assert_eq!(moments(&[f64::MAX, f64::MIN]), [(0.0, INF); 2]);
        assert_eq!(moments(&[f64::MAX; 3]), [(f64::MAX, 0.0); 2]);
        assert_eq!(moments(&[INF, 1.0, INF, 2.0]), [(INF, INF); 2]);
        assert_eq!(moments(&[1.0, -INF]), [(-INF, INF); 2]);
    }

    #[test]
    fn a_mean_that_is_undefined_is_nan() {
        for values in [[f64::INFINITY, f64::NEG_INFINITY, 1.0], [1.0, f64::NAN, f64::INFINITY]] {
            assert!(moments(&values).iter().all(|(mean, spread)| mean.is_nan() && spread.is_nan()));
        }
    }
}

//! One total over another, and how sure that is.

use super::Interval;
use super::interval::student_quantile;

/// One total over another, such as blocked calls over attempts, from the `(part, whole)` of each of some independent runs or long
/// batches. Averaging their own ratios instead would give a quiet one as much weight as a busy one.
///
/// ```
/// # use straggler_engine as straggler;
/// use straggler::stats::RatioEstimate;
///
/// let runs = [(12.0, 1000.0), (31.0, 2000.0), (9.0, 800.0), (20.0, 1200.0)];
/// let blocking = RatioEstimate::from_iter(runs);
/// assert_eq!(blocking.mean(), 72.0 / 5000.0);
/// assert!(blocking.interval(0.95).unwrap().contains(0.015));
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct RatioEstimate {
    part: f64,
    whole: f64,
    /// Of `part`.
    variance: f64,
    pairs: u64,
}

impl RatioEstimate {
    /// The sum of the parts over the sum of the wholes.
    pub fn mean(&self) -> f64 {
        self.part / self.whole
    }

    /// The interval at a `confidence` such as 0.95. It reaches further up than down, as a rare count needs. Parts must not be
    /// negative. `None` if there are fewer than two pairs, or either sum is 0.
    ///
    /// # Panics
    /// Unless `confidence` is between 0 and 1.
    #[track_caller]
    pub fn interval(&self, confidence: f64) -> Option<Interval> {
        let reach = student_quantile(self.pairs, confidence)? * self.variance.sqrt() / self.part;
        (self.part > 0.0 && self.whole > 0.0).then(|| skewed_interval(self.mean(), reach))
    }
}

impl FromIterator<(f64, f64)> for RatioEstimate {
    fn from_iter<I: IntoIterator<Item = (f64, f64)>>(pairs: I) -> Self {
        let pairs = Vec::from_iter(pairs);
        let (part, whole) = pairs.iter().fold((0.0, 0.0), |sum, it| (sum.0 + it.0, sum.1 + it.1));
        Self { part, whole, variance: scatter(pairs.iter().copied()), pairs: pairs.len() as u64 }
    }
}

/// The variance of the sum of the parts, from how independent (part, whole) pairs scatter about their ratio.
pub fn scatter(pairs: impl Iterator<Item = (f64, f64)> + Clone) -> f64 {
    let (parts, wholes, count) =
        pairs.clone().fold((0.0, 0.0, 0.0), |sum, it| (sum.0 + it.0, sum.1 + it.1, sum.2 + 1.0));
    let ratio = if wholes > 0.0 { parts / wholes } else { 0.0 };
    let squares: f64 = pairs.map(|(part, whole)| (part - ratio * whole).powi(2)).sum();
    if count > 1.0 { squares * count / (count - 1.0) } else { 0.0 }
}

/// In place of an even interval that reaches this share of the mean to each side. The variance of a count grows with its mean, so the
/// top is a score interval's; bursts skew it, so the bottom is that of its square root.
pub fn skewed_interval(mean: f64, reach: f64) -> Interval {
    let factor = 1.0 + reach * (reach / 2.0 + (1.0 + reach * reach / 4.0).sqrt());
    Interval { mean, low: mean * (1.0 - reach / 2.0).max(0.0).powi(2), high: mean * factor }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_distr::Binomial;

    use super::*;

    #[test]
    fn intervals_of_a_rare_share_cover_it_nineteen_times_in_twenty() {
        let rng = &mut rand_pcg::Pcg64Mcg::seed_from_u64(1);
        let mut run = || {
            let attempts = rng.random_range(100..2000);
            (rng.sample(Binomial::new(attempts, 0.003).unwrap()) as f64, attempts as f64)
        };
        let covers = |_: &u32| {
            let estimate = RatioEstimate::from_iter((0..10).map(|_| run()));
            estimate.interval(0.95).unwrap().contains(0.003)
        };
        let covered = (0..4000).filter(covers).count();
        assert!((3720..3860).contains(&covered), "{covered}");
    }

    #[test]
    fn there_is_no_interval_from_one_pair_or_from_nothing_seen() {
        for pairs in [&[][..], &[(1.0, 2.0)], &[(0.0, 5.0), (0.0, 7.0)]] {
            assert_eq!(RatioEstimate::from_iter(pairs.iter().copied()).interval(0.95), None);
        }
    }
}

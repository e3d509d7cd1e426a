//! An interval for the mean of one long run.

use super::{Interval, Summary};

const MAX_BATCHES: usize = 32;

/// The mean of observations that follow one another in a run, such as waits in a queue, with an interval
/// that allows for their correlation.
///
/// It groups them into 16 to 31 equal batches, which double in length as more come. The interval holds
/// once a batch is far longer than the correlation lasts. For a time average, record the average over each of
/// many equal periods.
///
/// ```
/// # use straggler_engine as straggler;
/// let waits: straggler::stats::BatchMeans = (0..10_000).map(|n| f64::from(n * n % 7)).collect();
/// assert!(waits.interval(0.95).unwrap().contains(2.0) && waits.correlation() < 0.3);
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct BatchMeans {
    /// Of each full batch, and then of the one that is being filled.
    sums: [f64; MAX_BATCHES],
    count: u64,
    doublings: u32,
}

impl BatchMeans {
    /// With no observations.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds the next observation.
    pub fn record(&mut self, value: f64) {
        self.sums[self.batches()] += value;
        self.count += 1;
        if self.batches() == MAX_BATCHES {
            let pair =
                |at: usize| self.sums.get(2 * at..2 * at + 2).map_or(0.0, |it| it[0] + it[1]);
            (self.sums, self.doublings) = (std::array::from_fn(pair), self.doublings + 1);
        }
    }

    /// Forgets the observations.
    pub fn reset(&mut self) {
        *self = Self::new();
    }

    /// How many observations there are.
    pub fn count(&self) -> u64 {
        self.count
    }

    /// Their mean; NaN if there are none.
    pub fn mean(&self) -> f64 {
        self.sums.iter().sum::<f64>() / self.count as f64
    }

    /// How many observations a batch has.
    pub fn batch_len(&self) -> u64 {
        1 << self.doublings
    }

    fn batches(&self) -> usize {
        (self.count >> self.doublings) as usize
    }

    fn means(&self) -> impl Iterator<Item = f64> {
        self.sums[..self.batches()].iter().map(|sum| sum / self.batch_len() as f64)
    }

    /// The interval for the mean, at a `confidence` such as 0.95. `None` until there are 32 observations.
    ///
    /// # Panics
    /// Unless `confidence` is between 0 and 1.
    #[track_caller]
    pub fn interval(&self, confidence: f64) -> Option<Interval> {
        let means: Summary = self.means().collect();
        let standard_error =
            (means.variance() * self.batch_len() as f64 / self.count as f64).sqrt();
        Interval::student(self.mean(), standard_error, means.count(), confidence)
            .filter(|_| self.doublings > 0)
    }

    /// The correlation between neighbouring batches' means, or 0 if those are all equal. Chance alone
    /// seldom takes it above 0.4; if it is, the interval is too narrow and the run too short.
    pub fn correlation(&self) -> f64 {
        let mean = self.means().collect::<Summary>().mean();
        let pairs = self.means().zip(self.means().skip(1));
        let together: f64 = pairs.map(|(first, next)| (first - mean) * (next - mean)).sum();
        let apart: f64 = self.means().map(|batch| (batch - mean).powi(2)).sum();
        if apart == 0.0 { 0.0 } else { together / apart }
    }
}

impl FromIterator<f64> for BatchMeans {
    fn from_iter<I: IntoIterator<Item = f64>>(values: I) -> Self {
        let mut batches = Self::new();
        values.into_iter().for_each(|value| batches.record(value));
        batches
    }
}

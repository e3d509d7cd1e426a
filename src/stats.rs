//! Statistics to keep in an LP's state.
//!
//! They roll back with the rest of the state. To merge them across LPs, [`sum`](Iterator::sum) them
//! over [`Simulation::states`](crate::Simulation::states): that is in LP order, so even the rounding
//! is the same in every run.
//!
//! ```
//! use straggler::stats::Summary;
//!
//! let (mut first, mut second) = (Summary::new(), Summary::new());
//! first.record(1.0);
//! second.record(3.0);
//! let all: Summary = [&first, &second].into_iter().sum();
//! assert_eq!((all.count(), all.mean(), all.variance()), (2, 2.0, 2.0));
//! ```

use std::iter::Sum;

use crate::Journal;

macro_rules! sum_by_merging {
    ($($statistic:ty),*) => {$(
        impl<'a> Sum<&'a $statistic> for $statistic {
            fn sum<I: Iterator<Item = &'a Self>>(parts: I) -> Self {
                let mut total = Self::default();
                parts.for_each(|part| total.merge(part));
                total
            }
        }

        impl Sum for $statistic {
            fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
                let mut total = Self::default();
                parts.for_each(|part| total.merge(&part));
                total
            }
        }
    )*};
}

sum_by_merging!(Counter, Summary, TimeWeighted, Histogram);

/// A count of occurrences.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Counter(u64);

impl Counter {
    /// A counter at zero.
    pub fn new() -> Self {
        Self::default()
    }

    /// Counts one more.
    pub fn increment(&mut self) {
        self.add(1);
    }

    /// Counts this many more.
    pub fn add(&mut self, count: u64) {
        self.0 += count;
    }

    /// The count.
    pub fn get(&self) -> u64 {
        self.0
    }

    /// Adds another counter's count.
    pub fn merge(&mut self, other: &Self) {
        self.add(other.0);
    }
}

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
    pub fn record(&mut self, value: f64) {
        self.merge(&Self { count: 1, mean: value, spread: 0.0, min: value, max: value });
    }

    /// Adds another summary's observations.
    pub fn merge(&mut self, other: &Self) {
        if other.count == 0 {
            return;
        }
        let count = self.count + other.count;
        let (gap, weight) = (other.mean - self.mean, other.count as f64 / count as f64);
        self.spread += other.spread + gap * gap * self.count as f64 * weight;
        self.mean += gap * weight;
        (self.count, self.min, self.max) =
            (count, self.min.min(other.min), self.max.max(other.max));
    }

    /// How many observations there are.
    pub fn count(&self) -> u64 {
        self.count
    }

    /// Their mean; NaN if there are none.
    pub fn mean(&self) -> f64 {
        if self.count > 0 { self.mean } else { f64::NAN }
    }

    /// Their sample variance; NaN if there are fewer than two.
    pub fn variance(&self) -> f64 {
        if self.count > 1 { self.spread / (self.count - 1) as f64 } else { f64::NAN }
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

/// A level that changes in steps, such as a queue's length, and its average over time from 0.
///
/// Merging adds the levels, so the merged average is the average of the total. A method given a time
/// before the last change panics.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct TimeWeighted {
    level: f64,
    since: f64,
    /// The integral of the level up to `since`.
    area: f64,
}

impl TimeWeighted {
    /// A level that starts at `level`.
    pub fn new(level: f64) -> Self {
        Self { level, ..Self::default() }
    }

    /// Changes the level at time `now`.
    #[track_caller]
    pub fn set(&mut self, now: f64, level: f64) {
        *self = Self { level, since: now, area: self.integral(now) };
    }

    /// Adds `change` to the level at time `now`.
    #[track_caller]
    pub fn add(&mut self, now: f64, change: f64) {
        self.set(now, self.level + change);
    }

    /// The present level.
    pub fn level(&self) -> f64 {
        self.level
    }

    /// The integral of the level from time 0 to `now`, which must not be before the last change.
    #[track_caller]
    pub fn integral(&self, now: f64) -> f64 {
        assert!(
            now >= self.since,
            "time {now} is before the level's last change, at {}",
            self.since
        );
        self.area + self.level * (now - self.since)
    }

    /// The average level from time 0 to `now`, which must not be before the last change.
    #[track_caller]
    pub fn mean(&self, now: f64) -> f64 {
        if now > 0.0 { self.integral(now) / now } else { self.level }
    }

    /// Adds another level to this one.
    pub fn merge(&mut self, other: &Self) {
        let since = self.since.max(other.since);
        *self = Self {
            level: self.level + other.level,
            since,
            area: self.integral(since) + other.integral(since),
        };
    }
}

/// Counts of observations in equal bins. The default has no bins, and takes on those of the first
/// histogram merged into it.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Histogram {
    low: f64,
    high: f64,
    /// Below the range, then each bin, then above it.
    counts: Vec<u64>,
}

impl Histogram {
    /// `bins` equal bins from `low` up to, but not including, `high`.
    ///
    /// # Panics
    /// Unless there is at least one bin, and the range is finite and not empty.
    #[track_caller]
    pub fn new(low: f64, high: f64, bins: usize) -> Self {
        assert!(
            bins > 0 && low < high && (high - low).is_finite(),
            "a histogram needs bins and a finite range"
        );
        Self { low, high, counts: vec![0; bins + 2] }
    }

    #[track_caller]
    fn slot_of(&self, value: f64) -> usize {
        assert!(!self.counts.is_empty(), "make a histogram with `Histogram::new` to record in it");
        let bins = self.counts.len() - 2;
        match value {
            _ if value < self.low => 0,
            _ if value < self.high => {
                1 + (((value - self.low) / self.bin_width()) as usize).min(bins - 1)
            }
            _ => bins + 1,
        }
    }

    fn bin_width(&self) -> f64 {
        (self.high - self.low) / self.bins().len() as f64
    }

    /// Adds an observation. NaN counts as above the range.
    ///
    /// In a handler prefer [`record_in`](Self::record_in), as reaching this method saves all the bins.
    #[track_caller]
    pub fn record(&mut self, value: f64) {
        let slot = self.slot_of(value);
        self.counts[slot] += 1;
    }

    /// Adds an observation to the histogram that `select` picks from an LP's state, saving one bin.
    #[track_caller]
    pub fn record_in<S, F>(state: &mut Journal<S>, select: F, value: f64)
    where
        F: Fn(&mut S) -> &mut Self + Copy + Send + 'static,
    {
        let slot = state.part(select).slot_of(value);
        *state.edit(move |state| &mut select(state).counts[slot]) += 1;
    }

    /// The span that the bins divide.
    pub fn range(&self) -> std::ops::Range<f64> {
        self.low..self.high
    }

    /// The count in each bin.
    pub fn bins(&self) -> &[u64] {
        self.counts.get(1..self.counts.len().saturating_sub(1)).unwrap_or_default()
    }

    /// How many observations fell below the range.
    pub fn below(&self) -> u64 {
        self.counts.first().copied().unwrap_or(0)
    }

    /// How many observations fell at or above the top of the range.
    pub fn above(&self) -> u64 {
        self.counts.last().copied().unwrap_or(0)
    }

    /// How many observations there are in all.
    pub fn count(&self) -> u64 {
        self.counts.iter().sum()
    }

    /// The value below which a `share` of the observations lie, interpolated within its bin.
    /// `None` if there are none, or it falls outside the range.
    pub fn quantile(&self, share: f64) -> Option<f64> {
        let mut rank = share * self.count() as f64 - self.below() as f64;
        for (bin, &count) in self.bins().iter().enumerate() {
            if count > 0 && (0.0..=count as f64).contains(&rank) {
                return Some(self.low + (bin as f64 + rank / count as f64) * self.bin_width());
            }
            rank -= count as f64;
        }
        None
    }

    /// Adds another histogram's observations.
    ///
    /// # Panics
    /// If both have bins, and they differ.
    pub fn merge(&mut self, other: &Self) {
        if self.counts.is_empty() {
            self.clone_from(other);
        } else if !other.counts.is_empty() {
            let bins = |histogram: &Self| (histogram.low, histogram.high, histogram.counts.len());
            assert!(bins(self) == bins(other), "histograms with different bins cannot be merged");
            self.counts.iter_mut().zip(&other.counts).for_each(|(total, count)| *total += count);
        }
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

    #[test]
    fn merged_levels_average_their_total() {
        let (mut first, mut second) = (TimeWeighted::new(1.0), TimeWeighted::default());
        first.set(2.0, 3.0);
        second.add(6.0, 5.0);
        assert_eq!((first.mean(10.0), second.mean(10.0)), (2.6, 2.0));
        assert_eq!([&first, &second].into_iter().sum::<TimeWeighted>().mean(10.0), 4.6);
    }

    #[test]
    fn a_histogram_bins_edges_and_outliers() {
        let mut histogram = Histogram::new(0.0, 4.0, 4);
        [-0.1, 0.0, 1.0, 1.5, 3.999, 4.0, f64::NAN]
            .into_iter()
            .for_each(|value| histogram.record(value));
        let twice: Histogram = [&histogram, &histogram].into_iter().sum();
        assert_eq!((twice.below(), twice.bins(), twice.above()), (2, &[2, 4, 0, 2][..], 4));
        assert_eq!(
            (twice.quantile(0.5), twice.quantile(0.01), twice.quantile(0.99)),
            (Some(1.75), None, None)
        );
    }
}

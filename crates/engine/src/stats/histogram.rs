//! Counts in equal bins.

use crate::Journal;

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
    /// `bins` equal bins from `low` up to, but not including, `high`. A value on an edge counts in
    /// the bin above it: with ten bins from 0 to 1, the bins start at exactly `0.1`, `0.2` and so on.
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
            _ if value < self.high => 1 + self.bin_of(value, bins as f64).min(bins - 1),
            _ => bins + 1,
        }
    }

    /// The bin of a value within the range.
    fn bin_of(&self, value: f64, bins: f64) -> usize {
        let Self { low, high, .. } = *self;
        let place = (value - low) / (high - low) * bins;
        let nearest = (place + 0.5) as usize;
        let rounding = 4.0 * f64::EPSILON * bins * (low.abs().max(high.abs()) / (high - low));
        if nearest == 0 || (place - nearest as f64).abs() > rounding {
            return place as usize;
        }
        let edge = decimal_edge(low, high, nearest as f64, bins)
            .unwrap_or_else(|| low + (high - low) * (nearest as f64 / bins));
        nearest - usize::from(value < edge)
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

    /// Forgets the observations, and keeps the bins.
    pub fn reset(&mut self) {
        self.counts.fill(0);
    }

    /// Adds another histogram's observations.
    ///
    /// # Panics
    /// If both have bins, and they differ.
    #[track_caller]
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

/// The number nearest to the point `edge` steps of `bins` along from `low` to `high`, taking those
/// as the decimals that a user would write for them. `None` if that cannot be worked out exactly.
fn decimal_edge(low: f64, high: f64, edge: f64, bins: f64) -> Option<f64> {
    const EXACT: f64 = (1u64 << f64::MANTISSA_DIGITS) as f64;
    let largest = low.abs().max(high.abs()).max(1.0) * bins;
    let scale = std::iter::successors(Some(1.0), |scale| Some(scale * 10.0))
        .take_while(|scale| largest * scale < EXACT)
        .find(|scale| [low, high].iter().all(|end| (end * scale).round() / scale == *end))?;
    Some(((low * scale).round() * (bins - edge) + (high * scale).round() * edge) / (bins * scale))
}

#[cfg(test)]
mod tests {
    use super::*;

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

    #[test]
    fn a_value_on_an_edge_starts_its_bin_and_the_number_before_it_does_not() {
        for exponent in [-6, -3, -2, -1, 0, 2, 9] {
            let number = |digits: i64| format!("{digits}e{exponent}").parse::<f64>().unwrap();
            for (first, step, bins) in [(0, 1, 100), (1, 1, 8), (-70, 7, 30), (100_003, 35, 49)] {
                let mut histogram =
                    Histogram::new(number(first), number(first + step * bins), bins as usize);
                for edge in (0..=bins).map(|edge| number(first + step * edge)) {
                    histogram.record(edge);
                    histogram.record(edge.next_down());
                }
                assert_eq!((histogram.below(), histogram.above()), (1, 1));
                assert!(histogram.bins().iter().all(|&count| count == 2), "{histogram:?}");
            }
        }
    }

    #[test]
    fn edges_that_are_no_decimals_and_extreme_ranges_work() {
        for (high, bins, value, bin) in [
            (70.0, 30, 35.0, 15),
            (1.0, 3, 1.0 / 3.0, 1),
            (f64::MAX, 4, f64::MAX / 2.0, 2),
            (2e-323, 8, 1e-323, 4),
        ] {
            let mut histogram = Histogram::new(0.0, high, bins);
            histogram.record(value);
            assert_eq!(histogram.bins()[bin], 1, "{histogram:?}");
        }
    }
}

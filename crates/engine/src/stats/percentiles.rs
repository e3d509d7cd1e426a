//! A histogram with bounded relative error.

use crate::Journal;

/// A bin's value keeps this many bits of the fraction.
const PRECISION: u32 = 6;
const DROPPED: u32 = 52 - PRECISION;

/// Counts observations of any size, and gives each percentile, the 99.9th too, within 0.8%. Whole numbers up
/// to 128 are exact.
///
/// It needs no range. Only bins that are in use take memory: 16 bytes each, and at most 64 for each doubling of the values.
///
/// ```
/// # use straggler_engine as straggler;
/// let mut latencies = straggler::stats::Percentiles::new();
/// (1..=10_000).for_each(|latency| latencies.record(f64::from(latency)));
/// assert_eq!(latencies.quantile(0.999), Some(9984.0));
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Percentiles {
    /// Each bin and its count, in order.
    bins: Vec<(i32, u64)>,
}

/// It goes by the bits and not by a logarithm, so that every machine gives the same.
fn bin_of(value: f64) -> i32 {
    let last_finite = f64::MAX.to_bits() >> DROPPED;
    let bin = match value.abs() {
        size if size.is_finite() => {
            ((size.to_bits() + (1 << (DROPPED - 1))) >> DROPPED).min(last_finite)
        }
        _ => last_finite + 1,
    };
    if value < 0.0 { -(bin as i32) } else { bin as i32 }
}

fn value_of(bin: i32) -> f64 {
    f64::from_bits(u64::from(bin.unsigned_abs()) << DROPPED).copysign(bin.into())
}

impl Percentiles {
    /// One with no observations.
    pub fn new() -> Self {
        Self::default()
    }

    fn find(&self, bin: i32) -> Result<usize, usize> {
        self.bins.binary_search_by_key(&bin, |it| it.0)
    }

    fn add(&mut self, bin: i32, count: u64) {
        match self.find(bin) {
            Ok(index) => self.bins[index].1 += count,
            Err(index) => self.bins.insert(index, (bin, count)),
        }
    }

    /// Adds an observation. NaN counts as infinite.
    pub fn record(&mut self, value: f64) {
        self.add(bin_of(value), 1);
    }

    /// Adds an observation to the one that `select` picks from an LP's state, saving one bin.
    #[track_caller]
    pub fn record_in<S, F>(state: &mut Journal<S>, select: F, value: f64)
    where
        F: Fn(&mut S) -> &mut Self + Copy + Send + 'static,
    {
        let bin = bin_of(value);
        match state.part(select).find(bin) {
            Ok(index) => *state.edit(move |state| &mut select(state).bins[index].1) += 1,
            Err(index) => state.part(move |state| &mut select(state).bins).insert(index, (bin, 1)),
        }
    }

    /// How many observations there have been.
    pub fn count(&self) -> u64 {
        self.bins.iter().map(|bin| bin.1).sum()
    }

    /// The least observation that this share of them, from 0 to 1, does not exceed. `None` if there are none, or
    /// that is no share.
    pub fn quantile(&self, share: f64) -> Option<f64> {
        let (count, mut passed) = (self.count() as f64, 0);
        let mut bins = self.bins.iter().filter(|_| share >= 0.0);
        let found = bins.find(|bin| {
            passed += bin.1;
            // A product would round: 0.07 × 100 is above 7.
            passed as f64 / count >= share
        });
        found.map(|bin| value_of(bin.0))
    }

    /// Adds another's observations.
    pub fn merge(&mut self, other: &Self) {
        other.bins.iter().for_each(|&(bin, count)| self.add(bin, count));
    }

    /// Forgets the observations.
    pub fn reset(&mut self) {
        self.bins.clear();
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn merged_quantiles_are_within_the_bound_at_any_scale_and_sign() {
        let mut rng = rand_pcg::Pcg64Mcg::seed_from_u64(1);
        let (mut parts, mut values) = (vec![Percentiles::new(); 3], Vec::new());
        for index in 0..10_000 {
            let value = rng.random_range(-0.3..1.0) * 10f64.powi(rng.random_range(-200..200));
            parts[index % 3].record(value);
            values.push(value);
        }
        values.sort_by(f64::total_cmp);
        let all: Percentiles = parts.iter().sum();
        for (rank, exact) in (1..).zip(values).step_by(7) {
            let found = all.quantile(f64::from(rank) / 10_000.0).unwrap();
            assert!((found / exact - 1.0).abs() < 0.008, "{found} for {exact}");
        }
    }

    #[test]
    fn small_whole_numbers_are_exact_and_odd_values_have_a_place() {
        let mut all = Percentiles::new();
        assert_eq!(all.quantile(0.5), None);
        (1..=100).for_each(|value| all.record(value.into()));
        let shares = [0.0, 0.07, 0.99, 1.0, 1.1, -0.1, f64::NAN];
        let expected = [Some(1.0), Some(7.0), Some(99.0), Some(100.0), None, None, None];
        assert_eq!(shares.map(|share| all.quantile(share)), expected);
        let odd = [-0.0, f64::NAN, f64::NEG_INFINITY].map(|value| value_of(bin_of(value)));
        assert_eq!(odd, [0.0, f64::INFINITY, f64::NEG_INFINITY]);
        assert!(value_of(bin_of(f64::MAX)).is_finite());
    }
}

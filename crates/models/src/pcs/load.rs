//! Traffic that rises and falls over the day.

use crate::{require, require_not_negative};
use straggler_engine::Error;

const DAY: f64 = 86_400.0;

/// A factor on the rate of new calls for each equal part of a day. Time 0 is midnight.
///
/// ```
/// use straggler::models::pcs::{LoadProfile, Pcs};
///
/// let mut network = Pcs::default();
/// // A tenth of the traffic until 06:00, and half of it from 18:00.
/// network.load_profile = Some(LoadProfile::new([0.1, 1.0, 1.0, 0.5])?);
/// # Ok::<(), straggler::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct LoadProfile {
    factors: Vec<f64>,
    /// The sum of the factors before each part, and lastly of all.
    sums: Vec<f64>,
}

impl LoadProfile {
    /// The factors must be 0 or more, and not all 0.
    pub fn new(factors: impl IntoIterator<Item = f64>) -> Result<Self, Error> {
        let (factors, mut sums) = (Vec::from_iter(factors), vec![0.0]);
        for (part, &factor) in factors.iter().enumerate() {
            require_not_negative("load_profile", factor)?;
            sums.push(sums[part] + factor);
        }
        let total = sums[factors.len()];
        let reason = "the factors must add up to more than 0, and not overflow";
        require(total > 0.0 && total.is_finite(), "load_profile", reason)?;
        Ok(Self { factors, sums })
    }

    /// The factors, from midnight on.
    pub fn factors(&self) -> &[f64] {
        &self.factors
    }

    /// When a wait from `now` ends, if it would take `wait` at a factor of 1.
    #[inline(never)]
    pub(super) fn end_of_wait(&self, now: f64, wait: f64) -> f64 {
        let (parts, total) = (self.factors.len(), self.sums[self.factors.len()]);
        let (length, day) = (DAY / parts as f64, (now / DAY).floor());
        let position = (now - day * DAY) / length;
        let part = (position as usize).min(parts - 1);
        let reached =
            self.sums[part] + (position - part as f64) * self.factors[part] + wait / length;
        if reached == f64::INFINITY {
            return reached;
        }
        let left = reached % total;
        let last = self.sums.partition_point(|&sum| sum <= left).max(1) - 1;
        let position = last as f64 + (left - self.sums[last]) / self.factors[last];
        ((day + ((reached - left) / total).round()) * DAY + position * length).max(now)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wait_passes_at_each_parts_own_pace_and_skips_the_silent_ones() {
        let profile = LoadProfile::new([0.0, 2.0, 0.0, 0.5]).unwrap();
        for (hour, wait, end) in
            [(1.0, 2.0, 7.0), (11.0, 3.0, 20.0), (23.0, 2.5, 31.0), (6.0, 46.0, 78.5)]
        {
            let found = profile.end_of_wait(hour * 3600.0, wait * 3600.0) / 3600.0;
            assert!((found - end).abs() < 1e-9, "{found} for {end}");
        }
        assert_eq!(profile.end_of_wait(5.0, f64::INFINITY), f64::INFINITY);
        assert!(LoadProfile::new([]).is_err() && LoadProfile::new([0.0]).is_err());
    }
}

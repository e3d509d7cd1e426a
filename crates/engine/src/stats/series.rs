//! A level, sampled at a fixed step.

use crate::Journal;

/// A level that changes in steps, such as a queue's length, as it stands at times 0, `step`, 2 × `step` and so on. A sample
/// is taken after all the changes at its time, and costs no event.
///
/// It starts at 0, and keeps 16 bytes for each step in which it has changed. Merging adds the levels. The default has no step,
/// and takes on that of the first series merged into it.
///
/// ```
/// # use straggler_engine as straggler;
/// let mut queue = straggler::stats::Series::new(10.0);
/// queue.set(3.0, 5.0);
/// queue.set(20.0, 2.0);
/// assert!(queue.samples(30.0).eq([(0.0, 0.0), (10.0, 5.0), (20.0, 2.0), (30.0, 2.0)]));
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Series {
    step: f64,
    /// The number of the first sample, which a reset moves on.
    first: u64,
    /// The number of each sample that follows a change, and its level, in order.
    changes: Vec<(u64, f64)>,
}

impl Series {
    /// # Panics
    /// Unless `step` is finite and above zero.
    #[track_caller]
    pub fn new(step: f64) -> Self {
        assert!(step > 0.0 && step.is_finite(), "a series needs a finite step above zero");
        Self { step, ..Self::default() }
    }

    fn time_of(&self, sample: u64) -> f64 {
        sample as f64 * self.step
    }

    /// The first sample at or after `now`, and whether it has a change already.
    #[track_caller]
    fn next_sample(&self, now: f64) -> (u64, bool) {
        assert!(self.step > 0.0, "make a series with `Series::new` to set it");
        let near = (now / self.step).round() as u64;
        let sample = near.saturating_add((self.time_of(near) < now).into());
        let last = self.changes.last().map(|change| change.0);
        assert!(last <= Some(sample), "time {now} is before the level's last change");
        (sample, last == Some(sample))
    }

    /// Changes the level at time `now`, which must not be before the last change.
    #[track_caller]
    pub fn set(&mut self, now: f64, level: f64) {
        Self::set_in(&mut Journal::new(self, None), |this| this, now, level);
    }

    /// Changes the level of the series that `select` picks from an LP's state, saving one sample.
    #[track_caller]
    pub fn set_in<S, F>(state: &mut Journal<S>, select: F, now: f64, level: f64)
    where
        F: Fn(&mut S) -> &mut Self + Copy + Send + 'static,
    {
        let (sample, has_changed) = state.part(select).next_sample(now);
        let mut changes = state.part(move |state| &mut select(state).changes);
        if has_changed && let Some(last) = changes.last_mut() {
            last.1 = level;
        } else {
            changes.push((sample, level));
        }
    }

    /// The present level.
    pub fn level(&self) -> f64 {
        self.level_at(u64::MAX)
    }

    fn level_at(&self, sample: u64) -> f64 {
        let earlier = &self.changes[..self.changes.partition_point(|change| change.0 <= sample)];
        earlier.last().map_or(0.0, |change| change.1)
    }

    /// The time and level of each sample up to and including time `last`.
    pub fn samples(&self, last: f64) -> impl Iterator<Item = (f64, f64)> {
        let samples = (self.first..).map(|sample| (self.time_of(sample), self.level_at(sample)));
        samples.take_while(move |sample| self.step > 0.0 && sample.0 <= last)
    }

    /// Adds another level to this one. The sum starts at the later of their resets.
    ///
    /// # Panics
    /// If their steps differ.
    #[track_caller]
    pub fn merge(&mut self, other: &Self) {
        let step = self.step.max(other.step);
        assert!(
            [self.step, other.step].iter().all(|&own| own == step || own == 0.0),
            "series with different steps cannot be merged"
        );
        let mut changes = [&self.changes[..], &other.changes].concat();
        changes.sort_by_key(|change| change.0);
        changes.dedup_by_key(|change| change.0);
        changes.iter_mut().for_each(|it| it.1 = self.level_at(it.0) + other.level_at(it.0));
        *self = Self { step, first: self.first.max(other.first), changes };
    }

    /// Keeps the level, and forgets the samples before time `now`.
    #[track_caller]
    pub fn reset(&mut self, now: f64) {
        if self.step > 0.0 {
            self.first = self.next_sample(now).0;
            self.changes = vec![(self.first, self.level())];
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn levels(series: &Series, last: f64) -> Vec<f64> {
        series.samples(last).map(|sample| sample.1).collect()
    }

    #[test]
    fn a_change_at_a_samples_own_time_shows_in_it_and_one_just_after_does_not() {
        for step in [0.1, 1.0 / 3.0, 7.0, 1e-9] {
            let mut series = Series::new(step);
            for sample in (0..1000).map(f64::from) {
                series.set(sample * step, sample);
                series.set((sample * step).next_up(), -1.0);
            }
            assert_eq!(levels(&series, 999.0 * step), Vec::from_iter((0..1000).map(f64::from)));
            assert_eq!(series.changes.len(), 1001);
        }
    }

    #[test]
    fn levels_add_up_and_outlive_a_reset() {
        let [mut first, mut second] = [1.0; 2].map(Series::new);
        first.set(0.5, 1.0);
        first.set(3.0, 2.0);
        second.set(2.0, 10.0);
        let mut sum: Series = [&first, &second].into_iter().sum();
        assert_eq!(levels(&sum, 4.0), [0.0, 1.0, 11.0, 12.0, 12.0]);
        sum.reset(3.5);
        assert!(sum.samples(5.0).eq([(4.0, 12.0), (5.0, 12.0)]));
        assert_eq!(Series::default().samples(1.0).count(), 0);
        assert!(std::panic::catch_unwind(move || first.merge(&Series::new(2.0))).is_err());
    }
}

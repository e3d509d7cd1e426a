//! Averages over simulated time.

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
        // Zero times infinity would be NaN.
        let is_flat = now == self.since || self.level == 0.0;
        self.area + if is_flat { 0.0 } else { self.level * (now - self.since) }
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn merged_levels_average_their_total() {
        let (mut first, mut second) = (TimeWeighted::new(1.0), TimeWeighted::default());
        first.set(2.0, 3.0);
        second.add(6.0, 5.0);
        assert_eq!((first.mean(10.0), second.mean(10.0)), (2.6, 2.0));
        assert_eq!([&first, &second].into_iter().sum::<TimeWeighted>().mean(10.0), 4.6);
    }

    #[test]
    fn nothing_times_infinity_adds_no_area() {
        let mut level = TimeWeighted::new(2.0);
        level.set(1.0, f64::INFINITY);
        assert_eq!((level.mean(1.0), level.mean(2.0)), (2.0, f64::INFINITY));
        level.set(1.0, 0.0);
        assert_eq!(level.integral(f64::INFINITY), 2.0);
    }
}

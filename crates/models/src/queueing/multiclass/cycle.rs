//! A level that changes in steps and repeats: the servers on shift, or a rate over the day.

use straggler_engine::Error;

use crate::{require, require_not_negative, require_positive};

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Cycle {
    pub period: f64,
    /// When in the period each level starts, and the level. The last goes on until the first.
    pub steps: Vec<[f64; 2]>,
    /// The level's integral over one period.
    area: f64,
}

/// A stretch of one level.
pub(super) struct Span {
    pub start: f64,
    pub end: f64,
    pub level: f64,
}

impl Cycle {
    pub(super) fn new(period: f64, steps: Vec<[f64; 2]>) -> Self {
        let ends =
            steps.iter().skip(1).map(|it| it[0]).chain(steps.first().map(|it| it[0] + period));
        let area = steps.iter().zip(ends).map(|(&[start, level], end)| level * (end - start)).sum();
        Self { period, steps, area }
    }

    pub(super) fn validate(&self, name: &str) -> Result<(), Error> {
        require_positive("period", self.period)?;
        self.steps.iter().flatten().try_for_each(|&it| require_not_negative(name, it))?;
        let starts = self.steps.iter().map(|it| it[0]).chain([self.period]);
        let reason = "each must start later than the one before, and before the period ends";
        require(starts.is_sorted_by(|first, next| first < next), name, reason)?;
        require(self.area > 0.0 && self.area.is_finite(), name, "must be more than 0 at some time")
    }

    pub fn mean(&self) -> f64 {
        self.area / self.period
    }

    pub fn max(&self) -> f64 {
        self.steps.iter().map(|it| it[1]).fold(0.0, f64::max)
    }

    /// Bounds are always worked out in the same way, so that a span's end is exactly the next one's start.
    pub(super) fn span_at(&self, time: f64) -> Span {
        let (near, first) = ((time / self.period).floor(), self.steps[0][0]);
        let laps = [near + 1.0, near, near - 1.0];
        let lap = laps.into_iter().find(|lap| lap * self.period + first <= time);
        let lap = lap.unwrap_or(near - 2.0);
        let origin = lap * self.period;
        let next = self.steps.partition_point(|it| origin + it[0] <= time).max(1);
        let end =
            self.steps.get(next).map_or((lap + 1.0) * self.period + first, |it| origin + it[0]);
        let [start, level] = self.steps[next - 1];
        Span { start: origin + start, end: end.max(time.next_up()), level }
    }

    /// The level's integral from time 0.
    pub fn integral(&self, end: f64) -> f64 {
        let laps = (end / self.period).floor();
        let (mut time, mut area, end) = (0.0, laps * self.area, end - laps * self.period);
        while time < end {
            let span = self.span_at(time);
            area += span.level * (span.end.min(end) - time);
            time = span.end;
        }
        area
    }

    /// When the level's integral from `time` reaches `area`.
    pub(super) fn after(&self, mut time: f64, mut area: f64) -> f64 {
        let laps = (area / self.area).floor();
        (time, area) = (time + laps * self.period, (area - laps * self.area).max(0.0));
        // Two laps are enough, unless time has grown too coarse to tell the spans apart.
        for _ in 0..2 * self.steps.len() + 2 {
            let span = self.span_at(time);
            if area < span.level * (span.end - time) {
                return time + area / span.level;
            }
            (time, area) = (span.end, area - span.level * (span.end - time));
        }
        f64::INFINITY
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_level_goes_on_past_midnight() {
        let cycle = Cycle::new(24.0, vec![[6.0, 2.0], [14.0, 0.0], [22.0, 1.0]]);
        assert_eq!([0.0, 6.0, 14.0, 47.0].map(|it| cycle.span_at(it).level), [1.0, 2.0, 0.0, 1.0]);
        assert_eq!([3.0, 7.0, 24.0, 55.0].map(|it| cycle.integral(it)), [3.0, 8.0, 24.0, 56.0]);
        assert_eq!([1.0, 3.0, 51.0].map(|it| cycle.after(13.0, it)), [13.5, 23.0, 71.0]);
    }

    #[test]
    fn spans_follow_one_another_whatever_the_rounding() {
        let (cycle, mut time) = (Cycle::new(0.3, vec![[0.0, 1.0], [0.1, 2.0]]), 0.0);
        for step in 0..100_000 {
            let span = cycle.span_at(time);
            assert_eq!((span.start, span.level), (time, f64::from(1 + step % 2)));
            time = span.end;
        }
    }
}

//! Averages over simulated time.

/// A level that changes in steps, such as a queue's length, and its average over time, from 0 or from its
/// last [`reset`](Self::reset).
///
/// Merging adds the levels, so the merged average is the average of the total. A method given a time
/// before the last change panics.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct TimeWeighted {
    level: f64,
    since: f64,
    /// The integral of the level from `start` to `since`.
    area: f64,
    start: f64,
}

impl TimeWeighted {
    /// A level that starts at `level`.
    pub fn new(level: f64) -> Self {
        Self { level, ..Self::default() }
    }

    /// Changes the level at time `now`.
    #[inline]
    #[track_caller]
    pub fn set(&mut self, now: f64, level: f64) {
        *self = Self { level, since: now, area: self.integral(now), start: self.start };
    }

    /// Adds `change` to the level at time `now`.
    #[inline]
    #[track_caller]
    pub fn add(&mut self, now: f64, change: f64) {
        self.set(now, self.level + change);
    }

    /// Keeps the level, and forgets all before time `now`.
    #[track_caller]
    pub fn reset(&mut self, now: f64) {
        self.set(now, self.level);
        (self.area, self.start) = (0.0, now);
    }

    /// The present level.
    pub fn level(&self) -> f64 {
        self.level
    }

    /// The integral of the level up to `now`, which must not be before the last change.
    #[inline]
    #[track_caller]
    pub fn integral(&self, now: f64) -> f64 {
        let is_in_order = now >= self.since;
        if !is_in_order {
            refuse_the_past(now, self.since);
        }
        // Zero times infinity would be NaN.
        let is_flat = now == self.since || self.level == 0.0;
        self.area + if is_flat { 0.0 } else { self.level * (now - self.since) }
    }

    /// The average level up to `now`, which must not be before the last change.
    #[track_caller]
    pub fn mean(&self, now: f64) -> f64 {
        if now > 0.0 && now != self.start {
            self.integral(now) / (now - self.start)
        } else {
            self.level
        }
    }

    /// Adds another level to this one.
    ///
    /// # Panics
    /// If they were reset at different times, unless the earlier has been zero throughout.
    #[track_caller]
    pub fn merge(&mut self, other: &Self) {
        let start = self.start.max(other.start);
        assert!(
            [&*self, other].iter().all(|it| it.start == start || (it.level, it.area) == (0.0, 0.0)),
            "levels that were reset at different times cannot be merged"
        );
        let since = self.since.max(other.since);
        *self = Self {
            level: self.level + other.level,
            since,
            area: self.integral(since) + other.integral(since),
            start,
        };
    }
}

#[cold]
#[track_caller]
fn refuse_the_past(now: f64, since: f64) -> ! {
    panic!("time {now} is before the level's last change, at {since}")
}

/// Users' files hold the first three fields, and may hold them by position. So `start` is stored only
/// after a reset, and a format without names is told of it by a negative `since`.
#[cfg(feature = "serde")]
mod stored {
    use serde::de::{Error, MapAccess, SeqAccess, Visitor, value::MapAccessDeserializer};
    use serde::ser::SerializeStruct;
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    use super::TimeWeighted;

    const FIELDS: [&str; 4] = ["level", "since", "area", "start"];

    impl Serialize for TimeWeighted {
        fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
            let Self { level, since, area, start } = *self;
            let len = if start > 0.0 { 4 } else { 3 };
            let since = if start > 0.0 && !to.is_human_readable() { -since } else { since };
            let mut fields = to.serialize_struct("TimeWeighted", len)?;
            for (name, value) in FIELDS.into_iter().zip([level, since, area, start]).take(len) {
                fields.serialize_field(name, &value)?;
            }
            fields.end()
        }
    }

    impl<'de> Deserialize<'de> for TimeWeighted {
        fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
            from.deserialize_struct("TimeWeighted", &FIELDS, Fields)
        }
    }

    struct Fields;

    #[derive(Deserialize)]
    struct Named {
        level: f64,
        since: f64,
        area: f64,
        #[serde(default)]
        start: f64,
    }

    impl<'de> Visitor<'de> for Fields {
        type Value = TimeWeighted;

        fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
            f.write_str("a time-weighted level")
        }

        fn visit_seq<A: SeqAccess<'de>>(self, mut fields: A) -> Result<TimeWeighted, A::Error> {
            let mut next = |at: usize| {
                fields.next_element::<f64>()?.ok_or_else(|| Error::missing_field(FIELDS[at]))
            };
            let (level, since, area) = (next(0)?, next(1)?, next(2)?);
            let start = if since < 0.0 { next(3)? } else { 0.0 };
            Ok(TimeWeighted { level, since: since.abs(), area, start })
        }

        fn visit_map<A: MapAccess<'de>>(self, fields: A) -> Result<TimeWeighted, A::Error> {
            let Named { level, since, area, start } =
                Named::deserialize(MapAccessDeserializer::new(fields))?;
            Ok(TimeWeighted { level, since: since.abs(), area, start })
        }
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
    fn a_reset_level_averages_from_then_on_and_sums() {
        let mut level = TimeWeighted::new(100.0);
        level.set(3.0, 2.0);
        level.reset(4.0);
        assert_eq!(level.mean(4.0), 2.0);
        level.set(6.0, 5.0);
        assert_eq!((level.integral(10.0), level.mean(10.0)), (24.0, 4.0));
        assert_eq!([&level, &level].into_iter().sum::<TimeWeighted>().mean(10.0), 8.0);
        assert!(std::panic::catch_unwind(|| TimeWeighted::new(1.0).merge(&level)).is_err());
    }

    #[cfg(feature = "checkpoint")]
    #[test]
    fn a_level_is_stored_in_three_numbers_until_it_is_reset() {
        let mut level = TimeWeighted::new(2.0);
        level.set(3.0, 1.0);
        assert_eq!(postcard::to_stdvec(&level), postcard::to_stdvec(&[1.0, 3.0, 6.0]));
        assert_eq!(
            serde_json::to_string(&level).unwrap(),
            r#"{"level":1.0,"since":3.0,"area":6.0}"#
        );
        let mut reset = level;
        reset.reset(4.0);
        let both = (level, reset, 7u8);
        assert_eq!(postcard::from_bytes(&postcard::to_stdvec(&both).unwrap()), Ok(both));
        assert_eq!(serde_json::from_value(serde_json::json!(both)).ok(), Some(both));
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

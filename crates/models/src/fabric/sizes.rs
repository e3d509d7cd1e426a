//! A distribution of flow sizes.

use super::refusal::{Refusal, Subject};

/// Of one flow.
pub(super) const MAX_BYTES: u64 = 1_000_000_000_000;

/// Flow sizes, by points of their cumulative distribution. Between two points, sizes are spread evenly.
#[derive(Clone, Debug, PartialEq)]
pub struct Sizes {
    pub(super) points: Vec<(f64, f64)>,
}

impl Sizes {
    /// Each point is a size, and the share of flows that are no larger. Neither may fall, and the last share is 1.
    pub fn new(points: impl IntoIterator<Item = (f64, f64)>) -> Result<Self, Refusal> {
        let (points, mut last) = (Vec::from_iter(points), (0.0, 0.0));
        for (index, &(bytes, share)) in points.iter().enumerate() {
            let point = Subject::Point(index);
            let is_in_range = (0.0..=MAX_BYTES as f64).contains(&bytes);
            point.require(is_in_range, "a size must be from 0 to 1 TB")?;
            point.require(bytes >= last.0, "the size is less than the one before it")?;
            let reason = "the share is less than the one before it; shares must be cumulative";
            point.require(share >= last.1, reason)?;
            point.require(share <= 1.0, "the share is over 100%")?;
            last = (bytes, share);
        }
        let end = Subject::Point(points.len().saturating_sub(1));
        end.require(last.1 == 1.0, "the last share must be 100%")?;
        let sizes = Self { points };
        end.require(sizes.mean() >= 1.0, "the mean size must be a byte or more")?;
        Ok(sizes)
    }

    /// The mean size.
    pub fn mean(&self) -> f64 {
        let spans =
            self.points.windows(2).map(|it| it[0].0.midpoint(it[1].0) * (it[1].1 - it[0].1));
        self.points[0].0 * self.points[0].1 + spans.sum::<f64>()
    }

    /// The size that this share of flows, below 1, does not exceed.
    pub(super) fn quantile(&self, share: f64) -> u64 {
        let above = self.points.partition_point(|point| point.1 <= share);
        let ((low, from), (high, to)) = (self.points[above.saturating_sub(1)], self.points[above]);
        let bytes =
            if above == 0 { high } else { low + (high - low) * (share - from) / (to - from) };
        (bytes.round() as u64).max(1)
    }

    pub(super) fn largest(&self) -> u64 {
        self.points[self.points.len() - 1].0.ceil() as u64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_spread_evenly_between_points_and_a_step_is_one_size() {
        let sizes = Sizes::new([(100.0, 0.2), (300.0, 0.6), (300.0, 0.8), (900.0, 1.0)]).unwrap();
        assert_eq!(
            [0.0, 0.1, 0.4, 0.7, 0.9].map(|it| sizes.quantile(it)),
            [100, 100, 200, 300, 600]
        );
        assert!((sizes.mean() - (20.0 + 80.0 + 60.0 + 120.0)).abs() < 1e-9);
        assert!(Sizes::new([]).is_err() && Sizes::new([(f64::NAN, 1.0)]).is_err());
    }
}

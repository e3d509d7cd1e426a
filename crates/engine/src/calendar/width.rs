//! Chooses the width of the buckets.

use crate::tuning::{Controller, TUNING};

/// What an executor wants of a bucket.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sizing {
    /// How many events it should hold.
    pub target: usize,
    /// Up to this width it may hold more, as events that are so close at different LPs cannot affect one another.
    pub free_width: f64,
    /// How many it must then hold for that to pay, and how many it may.
    pub lens: (usize, usize),
}

impl Sizing {
    pub const fn of(target: usize) -> Self {
        Self { target, free_width: 0.0, lens: (target, target) }
    }

    /// The best width, given the one that would hold `target` events.
    #[inline]
    pub(super) fn widen(self, width: f64) -> f64 {
        let [narrowest, widest] =
            [self.lens.0, self.lens.1].map(|len| width * len as f64 / self.target as f64);
        // Rounded down to a power of two, as widths are.
        let free_width = f64::from_bits(self.free_width.to_bits() >> 52 << 52);
        let (widened, lookahead) = (free_width.min(widest), 2.0 * free_width);
        if widened >= narrowest.max(width) {
            widened
        } else if lookahead * self.target as f64 >= TUNING.calendar.min_orderly * width {
            width.min(lookahead)
        } else {
            width
        }
    }
}

/// Sums of the same delays in another order differ by rounding. Such times are a tie too, for buckets that could part them would be
/// far too narrow for any delay.
#[inline]
fn is_well_after(time: f64, other: f64) -> bool {
    const ROUNDING: f64 = 1.0 / (1u64 << 40) as f64;
    time - other > other * ROUNDING
}

/// The number and time span of some executed events.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Span {
    pub events: usize,
    pub earliest: u64,
    pub latest: u64,
}

impl Span {
    pub const EMPTY: Self = Self { events: 0, earliest: u64::MAX, latest: 0 };

    #[inline]
    pub fn merge(&mut self, other: Self) {
        self.events += other.events;
        self.earliest = self.earliest.min(other.earliest);
        self.latest = self.latest.max(other.latest);
    }

    /// The width that would have held `target` of these events, or `None` if they all tie.
    pub(super) fn width_for(&self, target: usize) -> Option<f64> {
        let (earliest, latest) = (f64::from_bits(self.earliest), f64::from_bits(self.latest));
        is_well_after(latest, earliest)
            .then(|| (latest - earliest) * target as f64 / self.events as f64)
    }
}

/// Each finished bucket votes, once for each of its events, for the width that would have suited
/// it. So bursts decide the width, and the gaps between them do not.
#[derive(Default)]
pub(super) struct Votes {
    pub events: usize,
    /// The sum over events of how many their bucket ran.
    company: f64,
    /// The sum over events of log₂(suitable width / present width).
    doublings: f64,
}

impl Votes {
    #[inline]
    pub fn cast(&mut self, bucket: Span, width: f64, sizing: Sizing) {
        let target = sizing.target;
        let ratio = match bucket.width_for(target) {
            _ if bucket.events < target => target as f64 / bucket.events.max(1) as f64,
            Some(suitable) => suitable.min(width) / width,
            // No width can split a tie.
            None => 1.0,
        };
        self.events += bucket.events;
        self.company += (bucket.events as f64).powi(2);
        self.doublings += bucket.events as f64 * rough_log2(sizing.widen(ratio * width) / width);
    }

    /// The width to go on with, and about how many events such a bucket will run.
    pub fn outcome(&self, width: f64, sizing: Sizing) -> (f64, usize) {
        let [mean, company] = [self.doublings, self.company].map(|sum| sum / self.events as f64);
        let factor = if mean.abs() < TUNING.calendar.dead_band || !Controller::BucketWidth.is_on() {
            1.0
        } else {
            mean.round().exp2()
        };
        let is_widened =
            width * factor <= sizing.free_width && company * factor >= sizing.lens.0 as f64 / 2.0;
        let most = if is_widened { 2 * sizing.lens.1 } else { 0 };
        (width * factor, ((company * factor) as usize).min(most).max(sizing.target))
    }
}

/// Keeps one in so many of the times that it is offered.
pub(super) struct Sample {
    stride: usize,
    offered: usize,
    times: Vec<f64>,
}

impl Sample {
    /// For about `count` out of `len`.
    pub fn of(count: usize, len: usize) -> Self {
        // An odd stride, so as not to fall in step with a regular pattern of sends.
        Self { stride: (len / count) | 1, offered: 0, times: Vec::new() }
    }

    pub fn offer(&mut self, time: u64) {
        if self.offered == self.times.len() * self.stride {
            self.times.push(f64::from_bits(time));
        }
        self.offered += 1;
    }

    pub fn into_sorted(mut self) -> Vec<f64> {
        self.times.sort_unstable_by(f64::total_cmp);
        self.times
    }
}

/// Within 0.09 of log₂, read off the number's bits.
fn rough_log2(x: f64) -> f64 {
    x.to_bits() as i64 as f64 / (1u64 << 52) as f64 - 1023.0
}

/// The width at which the denser half of `len` events, with these sorted sample times, would fall
/// `target` to a bucket. `None` if they all tie.
pub(super) fn width_from_sample(times: &[f64], len: usize, target: usize) -> Option<f64> {
    let (least, median) = (*times.first()?, times[times.len() / 2]);
    if is_well_after(median, least) {
        // Doubled for the half, and times √2 so that rounding down lands on the nearest power of two.
        return Some((median - least) * 2.83 * target as f64 / len as f64);
    }
    times.iter().find(|&&time| is_well_after(time, least)).map(|next| next - least)
}

/// The last of these sorted times that ties with the first, if over half of them do.
pub(super) fn end_of_great_tie(times: &[f64]) -> Option<f64> {
    let tied = times.partition_point(|&time| !is_well_after(time, times[0]));
    (tied > times.len() / 2).then(|| times[tied - 1])
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The width that follows a width of 1, from buckets of so many events, spread over so much time.
    fn next_width(buckets: &[(usize, f64)]) -> f64 {
        let (mut votes, sizing) = (Votes::default(), Sizing::of(100));
        for &(events, time) in buckets {
            votes.cast(Span { events, earliest: 0, latest: time.to_bits() }, 1.0, sizing);
        }
        votes.outcome(1.0, sizing).0
    }

    #[test]
    fn bursts_decide_the_width_and_gaps_and_ties_do_not() {
        assert_eq!([25, 130, 800].map(|events| next_width(&[(events, 1.0)])), [4.0, 1.0, 0.125]);
        assert_eq!(next_width(&[&[(1, 0.0); 20][..], &[(800, 1.0)]].concat()), 0.125);
        assert_eq!(next_width(&[(100_000, 0.0)]), 1.0);
    }

    #[test]
    fn times_that_differ_only_by_rounding_are_a_tie() {
        let (early, late) = (0.3, 0.1 + 0.2);
        let span = Span { events: 1000, earliest: f64::to_bits(early), latest: f64::to_bits(late) };
        assert!(early < late && span.width_for(10).is_none());
        assert_eq!(width_from_sample(&[early, late, late, early + 1.0], 1000, 10), Some(1.0));
        assert_eq!(
            [&[early, late, 1.0][..], &[early, 1.0], &[]].map(end_of_great_tie),
            [Some(late), None, None]
        );
    }
}

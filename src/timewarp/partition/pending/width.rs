//! Finds the bucket width at which a bucket holds a given number of events.

/// A bucket with this many times the wanted events is split without waiting for a vote.
pub(super) const OVERFULL: usize = 8;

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
    pub fn add(&mut self, time: u64) {
        self.merge(Self { events: 1, earliest: time, latest: time });
    }

    #[inline]
    pub fn merge(&mut self, other: Self) {
        self.events += other.events;
        self.earliest = self.earliest.min(other.earliest);
        self.latest = self.latest.max(other.latest);
    }

    /// The width that would have held `target` of these events, or `None` if they all tie.
    pub(super) fn width_for(&self, target: usize) -> Option<f64> {
        let spread = f64::from_bits(self.latest) - f64::from_bits(self.earliest);
        (self.earliest < self.latest).then(|| spread * target as f64 / self.events as f64)
    }
}

/// Each finished bucket votes, once for each of its events, for the width that would have suited
/// it. So bursts decide the width, and the gaps between them do not.
#[derive(Default)]
pub(super) struct Votes {
    pub events: usize,
    /// The sum over events of log₂(suitable width / present width).
    doublings: f64,
}

impl Votes {
    #[inline]
    pub fn cast(&mut self, bucket: Span, width: f64, target: usize) {
        let ratio = match bucket.width_for(target) {
            _ if bucket.events < target => target as f64 / bucket.events.max(1) as f64,
            Some(suitable) => suitable.min(width) / width,
            // No width can split a tie.
            None => 1.0,
        };
        self.events += bucket.events;
        self.doublings += bucket.events as f64 * rough_log2(ratio);
    }

    /// The power of two to multiply the width by. The dead band keeps it from flipping to and fro.
    pub fn factor(&self) -> f64 {
        let mean = self.doublings / self.events.max(1) as f64;
        if mean.abs() < 0.75 { 1.0 } else { mean.round().exp2() }
    }
}

/// Keeps one in so many of the times that it is offered.
pub(super) struct Sample {
    stride: usize,
    offered: usize,
    times: Vec<f64>,
}

impl Sample {
    pub fn new(stride: usize) -> Self {
        Self { stride, offered: 0, times: Vec::new() }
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
    if median > least {
        // Doubled for the half, and times √2 so that rounding down lands on the nearest power of two.
        return Some((median - least) * 2.83 * target as f64 / len as f64);
    }
    times.iter().find(|&&time| time > least).map(|next| next - least)
}

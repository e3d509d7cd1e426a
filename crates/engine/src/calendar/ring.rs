//! The geometry of the ring of buckets, and which of them hold events.
//!
//! Widths are powers of two, so a bucket's number and its start are computed exactly.

use crate::sys::hints::whole_part;

/// Keeps bucket numbers well inside the range where `f64` holds every integer.
const MIN_RELATIVE_WIDTH: f64 = 1.0 / (1u64 << 44) as f64;
const WIDTH_EXPONENTS: std::ops::RangeInclusive<i32> = -1000..=1000;

/// The geometry of a ring.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Shape {
    /// Rounded down to a power of two.
    pub width: f64,
    /// A power of two, at least 64.
    pub buckets: usize,
    pub chunk_len: usize,
    /// Whether memory matters more than speed.
    pub is_frugal: bool,
}

impl Shape {
    /// One bucket for all times, until there are events to measure.
    pub(super) fn unmeasured(chunk_len: usize) -> Self {
        Self { width: 2f64.powi(*WIDTH_EXPONENTS.end()), buckets: 64, chunk_len, is_frugal: false }
    }

    /// The width that a ring that starts at `time` would really use.
    pub(super) fn usable_width(width: f64, time: u64) -> f64 {
        let width = width.max(f64::from_bits(time) * MIN_RELATIVE_WIDTH);
        let exponent = (width.to_bits() >> 52) as i32 - 1023;
        2f64.powi(exponent.clamp(*WIDTH_EXPONENTS.start(), *WIDTH_EXPONENTS.end()))
    }
}

pub(super) struct Ring {
    pub shape: Shape,
    /// One over the width.
    pub scale: f64,
    /// The number of the earliest bucket.
    pub first: i64,
    /// A bit for each bucket that holds events.
    occupied: Box<[u64]>,
}

impl Ring {
    /// An empty ring that starts at `time`.
    pub fn new(shape: Shape, time: u64) -> Self {
        let shape = Shape { width: Shape::usable_width(shape.width, time), ..shape };
        let (scale, occupied) = (shape.width.recip(), vec![0; shape.buckets / 64].into());
        let ring = Self { shape, scale, first: 0, occupied };
        Self { first: ring.number_of(time), ..ring }
    }

    /// Whether buckets this narrow can no longer be numbered exactly at `time`.
    #[inline]
    pub fn is_too_fine_at(&self, time: u64) -> bool {
        f64::from_bits(time) * MIN_RELATIVE_WIDTH > 4.0 * self.shape.width
    }

    #[inline]
    pub fn number_of(&self, time: u64) -> i64 {
        whole_part(f64::from_bits(time) * self.scale)
    }

    #[inline]
    pub fn start_of(&self, number: i64) -> u64 {
        (number as f64 * self.shape.width).to_bits()
    }

    #[inline]
    fn slot_of(&self, number: i64) -> Option<usize> {
        let is_inside = (number.wrapping_sub(self.first) as u64) < self.shape.buckets as u64;
        is_inside.then_some(number as usize & (self.shape.buckets - 1))
    }

    /// The bucket that holds `time`, if the ring reaches it.
    #[inline]
    pub fn slot_at(&self, time: u64) -> Option<usize> {
        self.slot_of(self.number_of(time))
    }

    #[inline]
    pub fn occupy(&mut self, slot: usize) {
        self.occupied[slot / 64] |= 1 << (slot % 64);
    }

    #[inline]
    pub fn vacate(&mut self, slot: usize) {
        self.occupied[slot / 64] &= !(1 << (slot % 64));
    }

    /// The start of the first bucket that holds events; `u64::MAX` if none does.
    pub fn first_occupied(&self) -> u64 {
        let mut number = self.first;
        while let Some(slot) = self.slot_of(number) {
            match self.occupied[slot / 64] >> (slot % 64) {
                0 => number += 64 - (slot % 64) as i64,
                bits => return self.start_of(number + i64::from(bits.trailing_zeros())),
            }
        }
        u64::MAX
    }
}

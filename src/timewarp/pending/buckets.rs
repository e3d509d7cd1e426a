//! The far tier: future events, unsorted, in a ring of equal time buckets.
//!
//! Widths are powers of two, so a bucket's number and its start are computed exactly. Events that
//! fall outside the ring wait in a binary heap, which bounds the cost of any outlier or gap.

use std::collections::BinaryHeap;

use crate::model::{Earliest, Event};

/// Keeps bucket numbers well inside the range where `f64` holds every integer.
const LEAST_RELATIVE_WIDTH: f64 = 1.0 / (1u64 << 44) as f64;
const WIDTH_EXPONENTS: std::ops::RangeInclusive<i32> = -1000..=1000;

type Chunk<E> = Vec<Event<E>>;

struct Bucket<E> {
    /// Has no capacity while the bucket is empty.
    filling: Chunk<E>,
    full: Vec<Chunk<E>>,
}

/// The geometry of a ring.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Shape {
    /// Rounded down to a power of two.
    pub width: f64,
    /// A power of two, at least 64.
    pub buckets: usize,
    pub chunk_len: usize,
}

pub(crate) struct Buckets<E> {
    ring: Box<[Bucket<E>]>,
    /// One over the width.
    scale: f64,
    /// The number of the ring's earliest bucket.
    first: i64,
    /// A bit for each bucket that holds events.
    occupied: Box<[u64]>,
    spare: Vec<Chunk<E>>,
    outside: BinaryHeap<Earliest<E>>,
    shape: Shape,
    chunks_in_use: usize,
    /// Events that have missed the ring since this was last reset.
    pub misses: usize,
}

impl<E> Buckets<E> {
    /// One bucket for all times, until there are events to measure.
    pub fn new() -> Self {
        Self::shaped(Shape { width: 2f64.powi(*WIDTH_EXPONENTS.end()), buckets: 64, chunk_len: 32 })
    }

    fn shaped(shape: Shape) -> Self {
        Self {
            ring: (0..shape.buckets)
                .map(|_| Bucket { filling: Vec::new(), full: Vec::new() })
                .collect(),
            scale: shape.width.recip(),
            first: 0,
            occupied: vec![0; shape.buckets / 64].into(),
            spare: Vec::new(),
            outside: BinaryHeap::new(),
            shape,
            chunks_in_use: 0,
            misses: 0,
        }
    }

    pub fn shape(&self) -> Shape {
        self.shape
    }

    /// How many events the ring's chunks have room for: a cheap upper bound on how many it holds.
    pub fn ring_capacity(&self) -> usize {
        self.chunks_in_use * self.shape.chunk_len
    }

    pub fn outside_len(&self) -> usize {
        self.outside.len()
    }

    pub fn bytes(&self) -> usize {
        let chunks = self.chunks_in_use + self.spare.len();
        let slots = chunks * self.shape.chunk_len + self.outside.len();
        slots * size_of::<Event<E>>() + chunks * size_of::<Chunk<E>>() + size_of_val(&*self.ring)
    }

    #[inline]
    fn number_of(&self, time: u64) -> i64 {
        (f64::from_bits(time) * self.scale) as i64
    }

    fn start_of(&self, number: i64) -> u64 {
        (number as f64 * self.shape.width).to_bits()
    }

    #[inline]
    fn slot_of(&self, number: i64) -> Option<usize> {
        let is_inside = (number.wrapping_sub(self.first) as u64) < self.ring.len() as u64;
        is_inside.then_some(number as usize & (self.ring.len() - 1))
    }

    #[inline(always)]
    pub fn push(&mut self, event: Event<E>) {
        let Some(slot) = self.slot_of(self.number_of(event.time)) else {
            return self.push_outside(event);
        };
        let filling = &mut self.ring[slot].filling;
        if filling.len() == filling.capacity() {
            return self.push_in_new_chunk(slot, event);
        }
        filling.push(event);
    }

    #[inline(never)]
    fn push_outside(&mut self, event: Event<E>) {
        self.misses += 1;
        self.outside.push(Earliest(event));
    }

    #[inline(never)]
    fn push_in_new_chunk(&mut self, slot: usize, event: Event<E>) {
        let mut chunk =
            self.spare.pop().unwrap_or_else(|| Vec::with_capacity(self.shape.chunk_len));
        chunk.push(event);
        self.chunks_in_use += 1;
        self.occupied[slot / 64] |= 1 << (slot % 64);
        let bucket = &mut self.ring[slot];
        let filled = std::mem::replace(&mut bucket.filling, chunk);
        if !filled.is_empty() {
            bucket.full.push(filled);
        }
    }

    fn first_occupied(&self) -> Option<i64> {
        let mut number = self.first;
        while self.chunks_in_use > 0 {
            let slot = self.slot_of(number)?;
            match self.occupied[slot / 64] >> (slot % 64) {
                0 => number += 64 - (slot % 64) as i64,
                bits => return Some(number + i64::from(bits.trailing_zeros())),
            }
        }
        None
    }

    /// No later than the earliest event, and in the same bucket. `u64::MAX` if there is none.
    pub fn earliest(&self) -> u64 {
        let inside = self.first_occupied().map_or(u64::MAX, |number| self.start_of(number));
        self.outside.peek().map_or(inside, |outside| inside.min(outside.0.time))
    }

    /// Turns the ring to the bucket holding `time`, before which there must be no event, and
    /// returns that bucket's end.
    pub fn turn_to(&mut self, time: u64) -> u64 {
        if f64::from_bits(time) * LEAST_RELATIVE_WIDTH > 4.0 * self.shape.width {
            self.reshape(self.shape, time);
        }
        let number = self.number_of(time);
        if number > self.first || self.chunks_in_use == 0 {
            self.first = number;
        }
        // Events before the ring keep the later ones outside until they are gone.
        while let Some(event) =
            self.pop_outside_if(|this, time| this.slot_of(this.number_of(time)).is_some())
        {
            self.push(event);
        }
        self.start_of(number + 1)
    }

    fn pop_outside_if(&mut self, test: impl FnOnce(&Self, u64) -> bool) -> Option<Event<E>> {
        let time = self.outside.peek()?.0.time;
        if test(self, time) { self.outside.pop().map(|event| event.0) } else { None }
    }

    /// Hands over the events before `until`, which all lie in the bucket holding `time`.
    #[inline]
    pub fn take(&mut self, time: u64, until: u64, mut take: impl FnMut(Event<E>)) {
        while let Some(event) = self.pop_outside_if(|_, time| time < until) {
            take(event);
        }
        let Some(slot) = self.slot_of(self.number_of(time)) else { return };
        let mut chunks = self.empty_slot(slot);
        for mut chunk in chunks.drain(..) {
            for event in chunk.drain(..) {
                if event.time < until { take(event) } else { self.push_back(event) }
            }
            self.recycle(chunk);
        }
        if self.ring[slot].full.is_empty() {
            self.ring[slot].full = chunks;
        }
    }

    #[cold]
    fn push_back(&mut self, event: Event<E>) {
        self.push(event);
    }

    fn empty_slot(&mut self, slot: usize) -> Vec<Chunk<E>> {
        let bucket = &mut self.ring[slot];
        if !bucket.filling.is_empty() {
            bucket.full.push(std::mem::take(&mut bucket.filling));
        }
        self.occupied[slot / 64] &= !(1 << (slot % 64));
        self.chunks_in_use -= bucket.full.len();
        std::mem::take(&mut bucket.full)
    }

    fn recycle(&mut self, chunk: Chunk<E>) {
        // The cap returns memory after a burst, and leaves room for the swings of a steady run.
        if chunk.capacity() == self.shape.chunk_len && self.spare.len() < 1024 + self.chunks_in_use
        {
            self.spare.push(chunk);
        }
    }

    /// How many events the bucket holding `time` has.
    pub fn len_at(&self, time: u64) -> usize {
        self.slot_of(self.number_of(time)).map_or(0, |slot| {
            let bucket = &self.ring[slot];
            bucket.filling.len() + bucket.full.len() * self.shape.chunk_len
        })
    }

    /// About `count` event times from the bucket holding `time`, sorted.
    pub fn sample_at(&self, time: u64, count: usize) -> Vec<f64> {
        let Some(slot) = self.slot_of(self.number_of(time)) else { return Vec::new() };
        let (bucket, len, chunk_len) = (&self.ring[slot], self.len_at(time), self.shape.chunk_len);
        let event = |i| &bucket.full.get(i / chunk_len).unwrap_or(&bucket.filling)[i % chunk_len];
        // An odd stride, so as not to fall in step with a regular pattern of sends.
        let picks = (0..len).step_by((len / count) | 1);
        let mut times: Vec<f64> = picks.map(|i| f64::from_bits(event(i).time)).collect();
        times.sort_unstable_by(f64::total_cmp);
        times
    }

    /// The width that `reshape` would really use for a ring that starts at `time`.
    pub fn usable_width(width: f64, time: u64) -> f64 {
        let width = width.max(f64::from_bits(time) * LEAST_RELATIVE_WIDTH);
        let exponent = (width.to_bits() >> 52) as i32 - 1023;
        2f64.powi(exponent.clamp(*WIDTH_EXPONENTS.start(), *WIDTH_EXPONENTS.end()))
    }

    /// Deals the ring's events into a new one that starts at `time`.
    pub fn reshape(&mut self, shape: Shape, time: u64) {
        let shape = Shape { width: Self::usable_width(shape.width, time), ..shape };
        let mut old = std::mem::replace(self, Self::shaped(shape));
        self.first = self.number_of(time);
        self.outside = std::mem::take(&mut old.outside);
        std::mem::take(&mut old.spare).into_iter().for_each(|chunk| self.recycle(chunk));
        for slot in 0..old.ring.len() {
            for mut chunk in old.empty_slot(slot) {
                chunk.drain(..).for_each(|event| self.push(event));
                self.recycle(chunk);
            }
        }
        self.misses = 0;
    }

    pub fn iter(&self) -> impl Iterator<Item = &Event<E>> {
        let chunks =
            self.ring.iter().flat_map(|bucket| bucket.full.iter().chain([&bucket.filling]));
        chunks.flatten().chain(self.outside.iter().map(|event| &event.0))
    }

    /// Removes the events that `select` picks, and hands them over.
    pub fn extract(
        &mut self,
        mut select: impl FnMut(&Event<E>) -> bool,
        mut take: impl FnMut(Event<E>),
    ) {
        for slot in 0..self.ring.len() {
            for mut chunk in self.empty_slot(slot) {
                for event in chunk.drain(..) {
                    if select(&event) { take(event) } else { self.push(event) }
                }
                self.recycle(chunk);
            }
        }
        let mut outside = std::mem::take(&mut self.outside).into_vec();
        outside.extract_if(.., |event| select(&event.0)).for_each(|event| take(event.0));
        self.outside = outside.into();
    }

    /// Frees what is held only for reuse.
    pub fn shrink(&mut self) {
        self.spare = Vec::new();
        self.outside.shrink_to_fit();
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::model::{Key, Stamp};

    #[test]
    fn events_come_out_bucket_by_bucket_across_gaps_and_reshapes() {
        for seed in 0..50 {
            let mut rng = rand_pcg::Pcg64Mcg::seed_from_u64(seed);
            let mut buckets = Buckets::new();
            let (mut expected, mut now) = (Vec::<u64>::new(), 0.0f64);
            for _ in 0..300 {
                for _ in 0..rng.random_range(0..20) {
                    let time = (now + 10f64.powi(rng.random_range(-12..12)) * rng.random::<f64>())
                        .to_bits();
                    let stamp = Stamp { key: Key::first_at(time), serial: 0, address: 0 };
                    buckets.push(Event::new(stamp, Some(())));
                    expected.push(time);
                }
                if rng.random_bool(0.1) {
                    let width = 10f64.powi(rng.random_range(-15..9));
                    let start = now + width * rng.random_range(0.0..3.0);
                    buckets.reshape(Shape { width, buckets: 128, chunk_len: 4 }, start.to_bits());
                }
                expected.sort_unstable();
                let Some(&least) = expected.first() else { continue };
                let start = buckets.earliest();
                assert!(start <= least);
                let until = buckets.turn_to(start);
                let mut taken = Vec::new();
                buckets.take(start, until, |event| taken.push(event.time));
                taken.sort_unstable();
                let due = expected.partition_point(|&time| time < until);
                assert_eq!(taken, expected.drain(..due).collect::<Vec<_>>());
                assert_eq!(buckets.iter().count(), expected.len());
                now = f64::from_bits(start);
            }
        }
    }
}

//! The far tier: future events, unsorted, in a ring of equal time buckets.
//!
//! Events that fall outside the ring wait in a binary heap, which bounds the cost of any outlier or gap.

use std::collections::BinaryHeap;
use std::hint::select_unpredictable;

use super::chunks::{Chunk, Chunks, List};
use super::ring::{Ring, Shape};
use super::width::Sample;
use crate::event::{Earliest, Event, Key, Stamp};
use crate::sys::hints::{prefetch_next_slot, whole_part};
use crate::sys::memory::{Trim, drain_releasing, free_in_order};

/// A larger batch of events is a one-off, such as a migration, and not worth keeping room for.
const LARGEST_SCRATCH: usize = 1 << 14;

/// A longer bucket takes longer to search than a cancelled timer costs.
const LONGEST_SEARCH: usize = 64;

/// The bins after the ring's, for the events that `sort` finds to belong in no bucket.
const NEAR: usize = 0;
const REMOTE: usize = 1;
const OUTSIDE: usize = 2;

pub(crate) struct Buckets<E> {
    /// The chunk that each bucket is filling, with no capacity while it is empty. Then three bins.
    filling: Vec<Chunk<E>>,
    full: Box<[List]>,
    chunks: Chunks<E>,
    ring: Ring,
    outside: BinaryHeap<Earliest<E>>,
    /// Events that have missed the ring since this was last reset.
    pub misses: usize,
}

impl<E> Buckets<E> {
    pub fn new(chunk_len: usize) -> Self {
        Self::on(Ring::new(Shape::unmeasured(chunk_len), 0))
    }

    #[inline(never)]
    fn on(ring: Ring) -> Self {
        let mut filling = Vec::with_capacity(ring.shape.buckets + OUTSIDE + 1);
        while filling.len() <= ring.shape.buckets + OUTSIDE {
            filling.push(Vec::new());
        }
        Self {
            filling,
            full: List::empty_ones(ring.shape.buckets),
            chunks: Chunks::new(ring.shape.chunk_len, ring.shape.is_frugal),
            ring,
            outside: BinaryHeap::new(),
            misses: 0,
        }
    }

    pub fn shape(&self) -> Shape {
        self.ring.shape
    }

    /// How many events the ring's chunks have room for: a cheap upper bound on how many it holds.
    pub fn ring_capacity(&self) -> usize {
        self.chunks.lent() * self.ring.shape.chunk_len
    }

    pub fn outside_len(&self) -> usize {
        self.outside.len()
    }

    pub fn bytes(&self) -> usize {
        self.chunks.bytes()
            + self.filling[self.ring.shape.buckets..].iter().map(Vec::capacity).sum::<usize>()
                * size_of::<Event<E>>()
            + self.outside.len() * size_of::<Event<E>>()
            + size_of_val(&*self.filling)
            + size_of_val(&*self.full)
    }

    /// No less than the width that the bucket holding `time` will have when it is opened.
    #[inline]
    pub fn width_at(&self, time: u64) -> f64 {
        let width = self.ring.shape.width;
        if self.ring.is_too_fine_at(time) { Shape::usable_width(width, time) } else { width }
    }

    #[inline(never)]
    pub fn push(&mut self, mut event: Event<E>) {
        self.push_from(&mut event);
    }

    /// Takes the event's payload.
    #[inline(always)]
    pub fn push_from(&mut self, event: &mut Event<E>) {
        match self.ring.slot_at(event.time) {
            Some(slot) => self.push_in(slot, event),
            None => self.push_outside(event.take()),
        }
    }

    #[inline(always)]
    fn push_in(&mut self, bin: usize, event: &mut Event<E>) {
        let chunk = &mut self.filling[bin];
        if chunk.len() < chunk.capacity() {
            // It may just have been written, field by field, and would then be slow to read as a block.
            chunk.push(event.take());
            prefetch_next_slot(chunk);
        } else {
            self.push_in_new_chunk(bin, event.take())
        }
    }

    /// Drops the message with this stamp if it is among the last that its bucket was given.
    pub fn remove_recent(&mut self, stamp: Stamp) -> bool {
        let Some(slot) = self.ring.slot_at(stamp.key().time) else { return false };
        let chunk = &mut self.filling[slot];
        let found =
            chunk.iter().rposition(|event| event.id == stamp.key().id && event.stamp() == stamp);
        found.map(|index| chunk.swap_remove(index)).is_some()
    }

    /// See [`Calendar::withdraw`](super::Calendar::withdraw).
    pub fn withdraw(&mut self, key: Key, address: u32) -> Option<Event<E>> {
        let slot = self.ring.slot_at(key.time).filter(|&it| self.len_of(it) <= LONGEST_SEARCH)?;
        let (filling, full) = (&mut self.filling[slot], &mut self.full[slot]);
        // A chunk is known by the list that it tops, or by an empty list if it is being filled.
        let (mut found, mut matches) = ((List::EMPTY, 0), 0);
        let (mut chunk, mut list, mut rest) = (&*filling, List::EMPTY, *full);
        loop {
            for (index, event) in chunk.iter().enumerate() {
                if event.id == key.id && event.stamp().is_of(key, address) {
                    (found, matches) = ((list, index), matches + 1 + u32::from(event.is_anti()));
                }
            }
            let Some((top, below)) = self.chunks.split_top(rest) else { break };
            (chunk, list, rest) = (top, rest, below);
        }
        if matches != 1 {
            return None;
        }
        // The bucket's newest event fills the gap.
        let mut event = filling.pop()?;
        let chunk = if found.0.len() > 0 { self.chunks.top_mut(found.0) } else { &mut *filling };
        if let Some(timer) = chunk.get_mut(found.1) {
            std::mem::swap(timer, &mut event);
        }
        if filling.is_empty() {
            let next = self.chunks.pop(full).unwrap_or_default();
            self.chunks.take_back(std::mem::replace(filling, next));
            if filling.capacity() == 0 {
                self.ring.vacate(slot);
            }
        }
        Some(event)
    }

    fn push_outside(&mut self, event: Event<E>) {
        self.misses += 1;
        Earliest::push(&mut self.outside, event);
    }

    #[inline(never)]
    fn push_in_new_chunk(&mut self, bin: usize, event: Event<E>) {
        let Some(full) = self.full.get_mut(bin) else { return self.filling[bin].push(event) };
        self.ring.occupy(bin);
        let filled = std::mem::replace(&mut self.filling[bin], self.chunks.lend());
        self.chunks.push(full, filled);
        self.filling[bin].push(event);
    }

    /// Stores each event, except those before `near_until` and those that are not `is_local`, which
    /// it returns in that order for the caller to take.
    ///
    /// Where an event belongs is unpredictable, so every case is a bin and the loop has no branch.
    #[inline(always)]
    pub fn sort(
        &mut self,
        events: &mut Vec<Event<E>>,
        near_until: u64,
        is_local: impl Fn(u32) -> bool + Copy,
    ) -> [&mut Chunk<E>; 2] {
        let (buckets, first, scale) = (self.ring.shape.buckets, self.ring.first, self.ring.scale);
        let bin_of = move |event: &Event<E>| {
            let number = whole_part(f64::from_bits(event.time) * scale);
            let is_inside = (number.wrapping_sub(first) as u64) < buckets as u64;
            let bin =
                select_unpredictable(is_inside, number as usize & (buckets - 1), buckets + OUTSIDE);
            let bin = select_unpredictable(event.time < near_until, buckets + NEAR, bin);
            select_unpredictable(is_local(event.address), bin, buckets + REMOTE)
        };
        let mut rest = &mut events[..];
        while let Some((bin, [event, later @ ..])) = fill(&mut self.filling, rest, bin_of) {
            self.push_in_new_chunk(bin, event.take());
            rest = later;
        }
        events.clear();
        let outside = &mut self.filling[buckets + OUTSIDE];
        self.misses += outside.len();
        if !outside.is_empty() {
            drain_releasing(outside, &mut |event| Earliest::push(&mut self.outside, event));
        }
        let [near, remote, _] = &mut self.filling[buckets..] else {
            unreachable!("there are three bins")
        };
        [near, remote]
    }

    /// No later than the earliest event, and in the same bucket. `u64::MAX` if there is none.
    pub fn earliest(&self) -> u64 {
        let inside = if self.chunks.lent() > 0 { self.ring.first_occupied() } else { u64::MAX };
        self.outside.peek().map_or(inside, |outside| inside.min(outside.0.time))
    }

    /// Turns the ring to the bucket holding `time`, before which there must be no event, and
    /// returns that bucket's end.
    pub fn turn_to(&mut self, time: u64) -> u64 {
        if self.ring.is_too_fine_at(time) {
            self.reshape(self.ring.shape, time);
        }
        let number = self.ring.number_of(time);
        if number > self.ring.first || self.chunks.lent() == 0 {
            self.ring.first = number;
        }
        // Events before the ring keep the later ones outside until they are gone.
        while let Some(event) = self.pop_outside_if(|this, time| this.ring.slot_at(time).is_some())
        {
            self.push(event);
        }
        self.ring.start_of(number + 1)
    }

    fn pop_outside_if(&mut self, test: impl FnOnce(&Self, u64) -> bool) -> Option<Event<E>> {
        let time = self.outside.peek()?.0.time;
        if test(self, time) { self.outside.pop().map(|event| event.0) } else { None }
    }

    /// Hands over, a chunk at a time, the events before `until`, which all lie in the bucket holding
    /// `time`. `take` must empty each chunk.
    #[inline]
    pub fn take(&mut self, time: u64, until: u64, mut take: impl FnMut(&mut Chunk<E>)) {
        let near = self.ring.shape.buckets + NEAR;
        while let Some(event) = self.pop_outside_if(|_, time| time < until) {
            self.filling[near].push(event);
            if self.filling[near].len() >= LARGEST_SCRATCH {
                take(&mut self.filling[near]);
            }
        }
        take(&mut self.filling[near]);
        let number = self.ring.number_of(time);
        let Some(slot) = self.ring.slot_at(time) else { return };
        let (is_whole, mut list) = (until >= self.ring.start_of(number + 1), self.empty_slot(slot));
        while let Some(mut chunk) = self.chunks.pop(&mut list) {
            if !is_whole {
                chunk
                    .extract_if(.., |event| event.time >= until)
                    .for_each(|event| self.push(event));
            }
            take(&mut chunk);
            self.chunks.take_back(chunk);
        }
    }

    #[inline(never)]
    fn empty_slot(&mut self, slot: usize) -> List {
        let mut list = std::mem::replace(&mut self.full[slot], List::EMPTY);
        self.chunks.push(&mut list, std::mem::take(&mut self.filling[slot]));
        self.ring.vacate(slot);
        list
    }

    /// How many events the bucket holding `time` has.
    pub fn len_at(&self, time: u64) -> usize {
        self.ring.slot_at(time).map_or(0, |slot| self.len_of(slot))
    }

    fn len_of(&self, slot: usize) -> usize {
        self.filling[slot].len() + self.full[slot].len() * self.ring.shape.chunk_len
    }

    /// How many events outside the ring are due within a bucket's width of `time`. If there are any, this
    /// reads them all.
    pub fn outside_len_at(&self, time: u64) -> usize {
        let until = (f64::from_bits(time) + self.ring.shape.width).next_up().to_bits();
        let is_due = |event: &&Earliest<E>| event.0.time < until;
        self.outside.peek().filter(is_due).map_or(0, |_| self.outside.iter().filter(is_due).count())
    }

    /// About `count` event times from the bucket holding `time`, sorted.
    pub fn sample_at(&self, time: u64, count: usize) -> Vec<f64> {
        let Some(slot) = self.ring.slot_at(time) else { return Vec::new() };
        let mut sample = Sample::of(count, self.len_at(time));
        self.visit_slot(slot, &mut |event| sample.offer(event.time));
        sample.into_sorted()
    }

    /// Deals the ring's events into a new one that starts at `time`.
    pub fn reshape(&mut self, shape: Shape, time: u64) {
        let mut old = std::mem::replace(self, Self::on(Ring::new(shape, time)));
        self.outside = std::mem::take(&mut old.outside);
        let is_dropped = shape.is_frugal && shape.chunk_len != old.ring.shape.chunk_len;
        old.for_each_chunk(is_dropped, &mut |mut chunk| {
            chunk.drain(..).for_each(|event| self.push(event));
            self.chunks.keep(chunk);
        });
        self.misses = 0;
    }

    /// Takes the ring apart. With `releases`, the chunks' memory goes back to the system as they are
    /// dropped.
    #[inline(never)]
    fn for_each_chunk(&mut self, releases: bool, take: &mut dyn FnMut(Chunk<E>)) {
        let (mut chunks, mut addresses) = (Vec::new(), Vec::new());
        for slot in 0..self.ring.shape.buckets {
            let mut list = self.empty_slot(slot);
            while let Some(chunk) = self.chunks.pop(&mut list) {
                if releases {
                    addresses.push(chunk.as_ptr().addr());
                    chunks.push(chunk);
                } else {
                    take(chunk);
                }
            }
        }
        let bytes = self.ring.shape.chunk_len * size_of::<Event<E>>();
        free_in_order(&addresses, bytes, &mut |index| take(std::mem::take(&mut chunks[index])));
    }

    /// Hands over every event, giving memory back along the way.
    pub fn drain(&mut self, take: &mut dyn FnMut(Event<E>)) {
        drain_releasing(&mut std::mem::take(&mut self.outside).into_vec(), &mut |event| {
            take(event.0)
        });
        self.for_each_chunk(true, &mut |mut chunk| chunk.drain(..).for_each(&mut *take));
    }

    #[inline(never)]
    pub fn visit<'a>(&'a self, visit: &mut dyn FnMut(&'a Event<E>)) {
        for slot in 0..self.ring.shape.buckets {
            self.visit_slot(slot, visit);
        }
        for event in self.outside.as_slice() {
            visit(&event.0);
        }
    }

    pub fn visit_mut(&mut self, visit: &mut dyn FnMut(&mut Event<E>)) {
        for chunk in self.chunks.all_mut().chain(&mut self.filling) {
            chunk.iter_mut().for_each(&mut *visit);
        }
        Earliest::retain(&mut self.outside, &mut |event| {
            visit(event);
            true
        });
    }

    #[inline(never)]
    fn visit_slot<'a>(&'a self, slot: usize, visit: &mut dyn FnMut(&'a Event<E>)) {
        for chunk in self.chunks.iter(self.full[slot]) {
            chunk.iter().for_each(&mut *visit);
        }
        self.filling[slot].iter().for_each(visit);
    }

    /// Passes every event through `keep`, which returns those that stay.
    #[inline(never)]
    pub fn sift(&mut self, keep: &mut dyn FnMut(Event<E>) -> Option<Event<E>>) {
        for slot in 0..self.ring.shape.buckets {
            let mut list = self.empty_slot(slot);
            while let Some(mut chunk) = self.chunks.pop(&mut list) {
                for event in chunk.drain(..) {
                    if let Some(event) = keep(event) {
                        self.push(event);
                    }
                }
                self.chunks.take_back(chunk);
            }
        }
        Earliest::retain(&mut self.outside, &mut |event| {
            keep(event.take()).map(|kept| *event = kept).is_some()
        });
    }

    /// Gives up the room that a burst left. Returns about how many events it was for.
    pub fn trim(&mut self) -> usize {
        let bins = self.filling[self.ring.shape.buckets..].iter_mut();
        bins.map(Trim::trim).fold(self.outside.trim(), usize::max)
    }

    /// Frees what is held only for reuse.
    pub fn shrink(&mut self) {
        self.chunks.shrink();
        self.outside.shrink_to(0);
    }
}

/// Puts events in their bins, until one finds its bin full. Returns that bin, and the events that are left.
#[inline(always)]
fn fill<'a, E>(
    bins: &mut [Chunk<E>],
    mut events: &'a mut [Event<E>],
    bin_of: impl Fn(&Event<E>) -> usize,
) -> Option<(usize, &'a mut [Event<E>])> {
    loop {
        let bin = bin_of(events.first()?);
        let chunk = &mut bins[bin];
        if chunk.len() == chunk.capacity() {
            return Some((bin, events));
        }
        events.split_off_first_mut()?.move_to(|event| chunk.push(event));
        prefetch_next_slot(chunk);
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn events_come_out_bucket_by_bucket_across_gaps_and_reshapes() {
        for seed in 0..50 {
            let mut rng = rand_pcg::Pcg64Mcg::seed_from_u64(seed);
            let mut buckets = Buckets::new(8);
            let (mut expected, mut now) = (Vec::<u64>::new(), 0.0f64);
            for _ in 0..300 {
                for _ in 0..rng.random_range(0..20) {
                    let time = (now + 10f64.powi(rng.random_range(-12..12)) * rng.random::<f64>())
                        .to_bits();
                    let stamp = Stamp::new(Key::first_at(time), 0, 0);
                    buckets.push(Event::new(stamp, Some(())));
                    expected.push(time);
                }
                if rng.random_bool(0.1) {
                    let width = 10f64.powi(rng.random_range(-15..9));
                    let start = now + width * rng.random_range(0.0..3.0);
                    buckets.reshape(
                        Shape { width, buckets: 128, chunk_len: 4, is_frugal: seed % 2 == 0 },
                        start.to_bits(),
                    );
                }
                expected.sort_unstable();
                let Some(&least) = expected.first() else { continue };
                let start = buckets.earliest();
                assert!(start <= least);
                let until = buckets.turn_to(start);
                let mut taken = Vec::new();
                buckets.take(start, until, |chunk| {
                    taken.extend(chunk.drain(..).map(|event| event.time))
                });
                taken.sort_unstable();
                let due = expected.partition_point(|&time| time < until);
                assert_eq!(taken, expected.drain(..due).collect::<Vec<_>>());
                let mut left = 0;
                buckets.visit(&mut |_| left += 1);
                assert_eq!(left, expected.len());
                now = f64::from_bits(start);
            }
        }
    }
}

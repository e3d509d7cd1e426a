//! Committed records that are kept a while longer, in one ring.
//!
//! Coasting forward needs them. They also let events that own heap data be dropped a few at a time, so
//! that each block goes to the allocator's cache for this thread and is reused at once. Hundreds at a time
//! overflow that cache, and go back, under a lock, to the threads that made them.

use std::collections::VecDeque;

use super::Originals;
use super::segment::{Record, SEGMENT_LEN};

pub(super) struct Fossils<E> {
    records: VecDeque<Record<E>>,
    /// How many records have left the ring.
    dropped: u64,
    /// The position of the oldest segment that may have records here.
    first_position: u64,
    /// For that segment and each later one, how many records entered the ring before it.
    starts: VecDeque<u64>,
}

impl<E> Fossils<E> {
    pub fn new() -> Self {
        Self { records: VecDeque::new(), dropped: 0, first_position: 0, starts: VecDeque::new() }
    }

    pub fn bytes(&self) -> usize {
        self.records.capacity() * size_of::<Record<E>>()
    }

    /// Takes the records of the segment at `position`. If the segment before it was not kept, no
    /// earlier record may be needed.
    pub fn keep(&mut self, position: u64, records: &mut Vec<Record<E>>) {
        if position != self.first_position + (self.starts.len() * SEGMENT_LEN) as u64 {
            self.starts.clear();
            self.first_position = position;
        }
        let len = self.records.len();
        if len + records.len() > self.records.capacity() {
            // The ring goes through all its room, so any to spare only fills caches.
            self.records.reserve_exact(records.len().max(len / 4));
        }
        self.starts.push_back(self.dropped + len as u64);
        self.records.extend(records.drain(..));
    }

    /// How many of the ring's records are before `position`.
    #[inline]
    fn count_before(&self, position: u64) -> usize {
        let offset = position.saturating_sub(self.first_position) as usize;
        self.starts.get(offset / SEGMENT_LEN).map_or(self.records.len(), |start| {
            (start + (offset % SEGMENT_LEN) as u64).saturating_sub(self.dropped) as usize
        })
    }

    #[inline]
    pub fn get(&self, position: u64) -> &Record<E> {
        &self.records[self.count_before(position)]
    }

    /// Drops at most `most` of the records before `position`.
    #[inline]
    pub fn drop_before(&mut self, position: u64, most: usize, originals: &mut Originals<E>) {
        for _ in 0..self.count_before(position).min(most) {
            self.dropped += 1;
            self.records.front_mut().into_iter().for_each(|it| originals.dispose_of(&mut it.event));
            self.records.pop_front();
        }
        while self.starts.get(1).is_some_and(|&next| next <= self.dropped) {
            self.starts.pop_front();
            self.first_position += SEGMENT_LEN as u64;
        }
    }

    /// Gives up the room that a longer ring left.
    pub fn trim(&mut self) {
        self.records.shrink_to(2 * self.records.len() + 8 * SEGMENT_LEN);
    }
}

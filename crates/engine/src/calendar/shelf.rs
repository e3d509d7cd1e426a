//! Timers that have been set in place of cancelled ones, and so will most likely be cancelled too.
//!
//! They wait here, found by key, and reach a bucket only if their time comes near. So a timeout that is
//! pushed back at every event costs one insertion and one removal, and leaves nothing behind.

use rustc_hash::FxHashMap;

use crate::event::{Event, Key};
use crate::opaque::Opaque;
use crate::sys::memory::Trim;

/// Which slot holds each timer. A type of its own, so that the hash table is compiled once.
#[derive(Default)]
struct Index {
    slots: FxHashMap<u64, u32>,
    free: Vec<u32>,
}

fn hash_of(key: Key) -> u64 {
    key.id ^ key.time
}

impl Index {
    #[inline(never)]
    fn new() -> Opaque<Self> {
        Opaque::new(Self::default())
    }

    /// A slot for the timer, which may be one past the last. `None` if another has its hash.
    fn insert(&mut self, key: Key) -> Option<usize> {
        let next = self.slots.len() as u32;
        let std::collections::hash_map::Entry::Vacant(entry) = self.slots.entry(hash_of(key))
        else {
            return None;
        };
        Some(*entry.insert(self.free.pop().unwrap_or(next)) as usize)
    }

    /// Frees the slot of the timer with this key's hash, if `is_wanted` agrees.
    fn remove(&mut self, key: Key, is_wanted: &dyn Fn(usize) -> bool) -> Option<usize> {
        let std::collections::hash_map::Entry::Occupied(entry) = self.slots.entry(hash_of(key))
        else {
            return None;
        };
        let slot = is_wanted(*entry.get() as usize).then(|| entry.remove())?;
        self.free.push(slot);
        Some(slot as usize)
    }

    fn clear(&mut self) {
        self.slots.clear();
        self.slots.trim();
        self.free.clear();
        self.free.trim();
    }
}

pub(super) struct Shelf<E> {
    /// A free slot has no payload.
    timers: Vec<Event<E>>,
    index: Opaque<Index>,
    /// No later than the time of any timer.
    earliest: u64,
}

impl<E> Shelf<E> {
    pub fn new() -> Self {
        Self { timers: Vec::new(), index: Index::new(), earliest: u64::MAX }
    }

    #[inline]
    pub fn earliest(&self) -> u64 {
        self.earliest
    }

    /// What a pass over it costs.
    pub fn slots(&self) -> usize {
        self.timers.len()
    }

    pub fn bytes(&self) -> usize {
        self.timers.capacity() * size_of::<Event<E>>() + self.index.slots.capacity() * 16
    }

    /// Takes the timer's payload, unless one with the same key is here already.
    #[inline]
    pub fn put(&mut self, timer: &mut Event<E>) {
        let Some(slot) = self.index.insert(timer.key()) else { return };
        self.earliest = self.earliest.min(timer.time);
        timer.move_to(|timer| match self.timers.get_mut(slot) {
            Some(free) => *free = timer,
            None => self.timers.push(timer),
        });
    }

    /// Takes out the timer with this key, if it passes the test.
    #[inline]
    pub fn take(&mut self, key: Key, test: impl Fn(&Event<E>) -> bool) -> Option<Event<E>> {
        if key.time < self.earliest {
            return None;
        }
        let is_wanted = |slot: usize| self.timers[slot].key() == key && test(&self.timers[slot]);
        let slot = self.index.remove(key, &is_wanted)?;
        Some(self.timers[slot].take())
    }

    /// Hands over the timers that are due before `until`.
    #[inline(never)]
    pub fn sweep(&mut self, until: u64, take: &mut dyn FnMut(Event<E>)) {
        self.earliest = u64::MAX;
        for timer in self.timers.iter_mut().filter(|timer| timer.payload.is_some()) {
            if timer.time < until {
                self.index.remove(timer.key(), &|_| true);
                take(timer.take());
            } else {
                self.earliest = self.earliest.min(timer.time);
            }
        }
        if self.earliest == u64::MAX {
            self.index.clear();
            self.timers.clear();
            self.timers.trim();
        }
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Event<E>> {
        self.timers.iter_mut().filter(|timer| timer.payload.is_some())
    }

    pub fn iter(&self) -> impl Iterator<Item = &Event<E>> {
        self.timers.iter().filter(|timer| timer.payload.is_some())
    }
}

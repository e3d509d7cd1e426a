//! The near tier: the events of the open bucket, in pairing heaps.
//!
//! Normally each LP has its own heap, and the LPs take turns without regard to one another's times.
//! That costs a rare local rollback and saves ordering them. Where it would cost more, the heaps are
//! melded into one and events come out in strict order.

use std::collections::VecDeque;

use super::pairing_heap::{Heap, PairingHeaps};
use crate::model::{Event, Key, Stamp};
use crate::timewarp::lps::Lps;

pub(crate) struct Open<E> {
    slab: PairingHeaps<E>,
    /// The addresses of the LPs whose heaps are not empty, in the order of their turns.
    ready: VecDeque<u32>,
    is_ordered: bool,
    /// The one heap, while `is_ordered`.
    melded: Heap,
}

impl<E> Open<E> {
    pub fn new() -> Self {
        Self {
            slab: PairingHeaps::new(),
            ready: VecDeque::new(),
            is_ordered: false,
            melded: Heap::EMPTY,
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.ready.is_empty() && self.melded.is_empty()
    }

    pub fn ready_lps(&self) -> usize {
        self.ready.len()
    }

    pub fn bytes(&self) -> usize {
        self.slab.bytes() + self.ready.capacity() * size_of::<u32>()
    }

    /// Gets ready for a new bucket. The tier must be empty.
    pub fn restart(&mut self, is_ordered: bool) {
        self.slab.reset();
        self.is_ordered = is_ordered;
    }

    /// Keeps strict order until the next bucket.
    pub fn order<S>(&mut self, lps: &mut Lps<S>) {
        self.is_ordered = true;
        for address in self.ready.drain(..) {
            let queue = std::mem::replace(&mut lps.get_mut(address).queue, Heap::EMPTY);
            self.slab.meld(&mut self.melded, queue);
        }
    }

    #[inline(always)]
    pub fn insert<S>(&mut self, lps: &mut Lps<S>, event: Event<E>) {
        let mut heap = &mut self.melded;
        if !self.is_ordered {
            heap = &mut lps.get_mut(event.address).queue;
            if heap.is_empty() {
                self.ready.push_back(event.address);
            }
        }
        self.slab.push(heap, event);
    }

    /// How many events can be popped before any of their sends must be delivered. In strict order
    /// that is one, and only if it is below `bound`.
    #[inline]
    pub fn available(&self, bound: Key) -> usize {
        match self.slab.peek(&self.melded) {
            Some(event) => usize::from(event.key() < bound),
            None => self.ready.len(),
        }
    }

    /// The next event; or, if that was an anti-message and its message together, their stamp.
    #[inline(always)]
    pub fn pop<S>(&mut self, lps: &mut Lps<S>) -> Result<Event<E>, Stamp> {
        let turn = self.ready.pop_front();
        let heap = turn.map_or(&mut self.melded, |address| &mut lps.get_mut(address).queue);
        let event = self.slab.pop(heap);
        let is_annihilated = event.is_anti() && annihilate(&mut self.slab, heap, &event);
        if turn.is_some() && !heap.is_empty() {
            self.ready.push_back(event.address);
        }
        if is_annihilated { Err(event.stamp()) } else { Ok(event) }
    }

    pub fn earliest<S>(&self, lps: &Lps<S>) -> Option<Key> {
        let heaps = self.ready.iter().map(|&address| &lps.get(address).queue).chain([&self.melded]);
        heaps.filter_map(|heap| self.slab.peek(heap)).map(Event::key).min()
    }

    pub fn drain<S>(&mut self, lps: &mut Lps<S>, mut take: impl FnMut(Event<E>)) {
        for address in self.ready.drain(..) {
            lps.get_mut(address).queue = Heap::EMPTY;
        }
        self.melded = Heap::EMPTY;
        self.slab.drain(&mut take);
    }
}

#[cold]
fn annihilate<E>(slab: &mut PairingHeaps<E>, heap: &mut Heap, anti: &Event<E>) -> bool {
    let is_next = slab.peek(heap).is_some_and(|next| next.stamp() == anti.stamp());
    if is_next {
        slab.pop(heap);
    }
    is_next
}

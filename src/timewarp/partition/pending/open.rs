//! The near tier: the events of the open bucket, in pairing heaps.
//!
//! Normally each LP has its own heap, and the LPs take turns without regard to one another's times.
//! That costs a rare local rollback and saves ordering them. Where it would cost more, the heaps are
//! melded into one and events come out in strict order.

use crate::memory::Trim;
use crate::model::{Event, Key, Stamp};
use crate::timewarp::partition::lps::{Lp, Lps};
use crate::timewarp::partition::pairing_heap::{Heap, PairingHeaps};

/// An event's links, its turn and its place in `displaced`.
const BYTES_TO_LINK: usize = 20;

pub(crate) struct Open<E> {
    slab: PairingHeaps<E>,
    /// `turns[next..end]` are the slots of the LPs whose heaps are not empty. Each turn pops a node,
    /// so one entry for each node is room enough, and entries can be written before they are wanted.
    turns: Vec<u32>,
    next: usize,
    end: usize,
    /// Scratch for `link`: heaps displaced from the LPs in these slots.
    displaced: Vec<(u32, Heap)>,
    is_ordered: bool,
    /// The one heap, while `is_ordered`.
    melded: Heap,
}

#[cold]
fn make_room(
    turns: &mut Vec<u32>,
    nodes: usize,
    displaced: &mut Vec<(u32, Heap)>,
    new_nodes: usize,
) {
    turns.resize(turns.len().max(nodes + 64), 0);
    displaced.resize(displaced.len().max(new_nodes), (0, Heap::EMPTY));
}

impl<E> Open<E> {
    pub fn new() -> Self {
        Self {
            slab: PairingHeaps::new(),
            turns: Vec::new(),
            next: 0,
            end: 0,
            displaced: Vec::new(),
            is_ordered: false,
            melded: Heap::EMPTY,
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.next == self.end && self.melded.is_empty()
    }

    #[inline]
    pub fn ready_lps(&self) -> usize {
        self.end - self.next
    }

    /// How many events have come in since the tier was last empty or compacted.
    #[inline]
    pub fn intake(&self) -> usize {
        self.slab.len()
    }

    pub fn bytes(&self) -> usize {
        self.slab.bytes() + size_of_val(&*self.turns) + size_of_val(&*self.displaced)
    }

    /// Gets ready for a new bucket. The tier must be empty.
    pub fn restart(&mut self, is_ordered: bool) {
        self.slab.clear();
        (self.next, self.end, self.is_ordered) = (0, 0, is_ordered);
    }

    /// Keeps strict order until the next bucket.
    #[inline(never)]
    pub fn order<S>(&mut self, lps: &mut Lps<S>) {
        self.is_ordered = true;
        for &slot in &self.turns[self.next..self.end] {
            let queue = std::mem::replace(&mut lps.at_mut(slot as usize).queue, Heap::EMPTY);
            self.melded = self.slab.meld(self.melded, queue);
        }
        self.next = self.end;
    }

    /// Takes in events. They join their heaps at the next `link`.
    #[inline]
    pub fn append(&mut self, events: &mut Vec<Event<E>>) {
        self.slab.append(events);
    }

    /// Puts the appended events in their heaps.
    ///
    /// Whether an LP already has an event is a coin toss, so the first pass has no branch on it:
    /// it makes each event its LP's whole heap, and notes what that displaced for the second.
    pub fn link<S>(&mut self, lps: &mut Lps<S>) {
        let (nodes, singletons) = (self.slab.len(), self.slab.singletons());
        if self.turns.len() <= nodes || self.displaced.len() < singletons.len() {
            make_room(&mut self.turns, nodes, &mut self.displaced, singletons.len());
        }
        if self.is_ordered {
            let count = self
                .displaced
                .iter_mut()
                .zip(singletons)
                .map(|(entry, single)| entry.1 = single.0)
                .count();
            self.melded = self.displaced[..count]
                .iter()
                .fold(self.melded, |all, &(_, single)| self.slab.meld(all, single));
            return;
        }
        let (turns, displaced, mut end, mut collisions) =
            (&mut self.turns[..], &mut self.displaced[..], self.end, 0);
        for (single, address) in singletons {
            let slot = lps.slot_of(address);
            let earlier = std::mem::replace(&mut lps.at_mut(slot).queue, single);
            turns[end] = slot as u32;
            displaced[collisions] = (slot as u32, earlier);
            end += usize::from(earlier.is_empty());
            collisions += usize::from(!earlier.is_empty());
        }
        self.end = end;
        for &(slot, earlier) in &displaced[..collisions] {
            let queue = &mut lps.at_mut(slot as usize).queue;
            *queue = self.slab.meld(*queue, earlier);
        }
    }

    /// How many events can be popped before any of their sends must be delivered. In strict order
    /// that is one, and only if it is below `bound` or an anti-message, which never does harm.
    #[inline]
    pub fn available(&self, bound: Key) -> usize {
        self.slab
            .peek(self.melded)
            .map_or(self.ready_lps(), |event| usize::from(event.key() < bound || event.is_anti()))
    }

    /// Unlinks the next event, for the caller to take, and finds its LP. Call `end_turns` after a batch.
    #[inline(always)]
    pub fn pop<'a, S>(&mut self, lps: &'a mut Lps<S>) -> (&mut Event<E>, &'a mut Lp<S>) {
        if self.is_ordered {
            let event = self.slab.pop(&mut self.melded);
            let lp = lps.get_mut(event.address);
            return (event, lp);
        }
        let slot = self.turns[self.next];
        self.next += 1;
        let lp = lps.at_mut(slot as usize);
        (self.slab.pop(&mut lp.queue), lp)
    }

    /// Gives another turn to those of the last `count` LPs that have events left.
    ///
    /// Where a turn goes depends on every pop before it. Some processors let no load pass a store
    /// whose address is unknown, so storing it at once would make each pop wait for the last.
    #[inline]
    pub fn end_turns<S>(&mut self, lps: &Lps<S>, count: usize) {
        let mut first = if self.is_ordered { self.next } else { self.next - count };
        while first < self.next {
            let (slots, mut waiting) = (&self.turns[first..self.next.min(first + 64)], 0u64);
            for &slot in slots.iter().rev() {
                waiting = 2 * waiting + u64::from(!lps.at(slot as usize).queue.is_empty());
            }
            while waiting != 0 {
                self.turns[self.end] = self.turns[first + waiting.trailing_zeros() as usize];
                self.end += 1;
                waiting &= waiting - 1;
            }
            first += 64;
        }
    }

    /// Given the anti-message just popped, removes its message if that is next in the same heap.
    pub fn annihilate<S>(&mut self, lps: &mut Lps<S>, anti: Stamp) -> bool {
        let heap =
            if self.is_ordered { &mut self.melded } else { &mut lps.get_mut(anti.address).queue };
        let is_next = self.slab.peek(*heap).is_some_and(|next| next.stamp() == anti);
        if is_next {
            self.slab.pop(heap).payload = None;
        }
        is_next
    }

    pub fn earliest<S>(&self, lps: &Lps<S>) -> Option<Key> {
        let heaps = self.turns[self.next..self.end].iter().map(|&slot| lps.at(slot as usize).queue);
        heaps
            .chain([self.melded])
            .filter_map(|heap| self.slab.peek(heap))
            .reduce(Event::earlier)
            .map(Event::key)
    }

    /// Frees the nodes of the events that have been popped.
    pub fn compact<S>(&mut self, lps: &mut Lps<S>) {
        self.forget_heaps(lps);
        self.slab.compact();
        self.link(lps);
    }

    /// Empties the tier.
    pub fn drain<S>(&mut self, lps: &mut Lps<S>, take: &mut dyn FnMut(Event<E>)) {
        self.forget_heaps(lps);
        self.slab.drain(take);
    }

    fn forget_heaps<S>(&mut self, lps: &mut Lps<S>) {
        for &slot in &self.turns[self.next..self.end] {
            lps.at_mut(slot as usize).queue = Heap::EMPTY;
        }
        (self.next, self.end, self.melded) = (0, 0, Heap::EMPTY);
    }

    /// The new memory that opening this many events would take.
    pub fn bytes_to_open(&self, events: usize) -> usize {
        events.saturating_sub(self.slab.capacity()) * (size_of::<Event<E>>() + BYTES_TO_LINK)
    }

    /// Gives up the room that a larger bucket left. Returns about how many events it was for.
    pub fn trim(&mut self) -> usize {
        self.turns.truncate(self.slab.len() + 64);
        self.displaced.truncate(self.slab.len());
        self.slab.trim().max(self.turns.trim()).max(self.displaced.trim())
    }
}

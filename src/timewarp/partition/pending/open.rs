//! The near tier: the events of the open bucket, in pairing heaps.
//!
//! Normally each LP has its own heap, and the LPs take turns without regard to one another's times.
//! That costs a rare local rollback and saves ordering them. Where it would cost more, the heaps are
//! melded into one and events come out in strict order.
//!
//! Most LPs have at most one event in a bucket. So a bucket's events first stay *fresh*, in no heap, and
//! only those that cannot run as they come are put in one.

use super::sorter::{Sortable, Sorter};
use crate::memory::Trim;
use crate::model::{Event, Key, Stamp};
use crate::opaque::Opaque;
use crate::timewarp::partition::lps::{Lp, Lps};
use crate::timewarp::partition::pairing_heap::{Heap, PairingHeaps};

/// An event's links and its turn.
const BYTES_TO_LINK: usize = 12;

pub(crate) struct Open<E> {
    /// Those from `next_fresh` on have not been taken.
    fresh: Vec<Event<E>>,
    next_fresh: usize,
    sorter: Opaque<Sorter>,
    slab: PairingHeaps<E>,
    /// `turns[next..end]` are the slots of the LPs whose heaps are not empty. Each turn pops a node,
    /// so one entry for each node is room enough, and entries can be written before they are wanted.
    turns: Vec<u32>,
    next: usize,
    end: usize,
    is_ordered: bool,
    /// The one heap, while `is_ordered`.
    melded: Heap,
}

#[cold]
fn make_room(turns: &mut Vec<u32>, nodes: usize) {
    turns.resize(nodes + 64, 0);
}

impl<E> Sortable for Vec<Event<E>> {
    fn key(&self, index: usize) -> Key {
        self[index].key()
    }

    fn swap(&mut self, first: usize, second: usize) {
        self[..].swap(first, second);
    }
}

impl<E> Open<E> {
    pub fn new() -> Self {
        Self {
            fresh: Vec::new(),
            next_fresh: 0,
            sorter: Sorter::new(),
            slab: PairingHeaps::new(),
            turns: Vec::new(),
            next: 0,
            end: 0,
            is_ordered: false,
            melded: Heap::EMPTY,
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.next == self.end && self.melded.is_empty() && self.fresh_len() == 0
    }

    #[inline]
    pub fn fresh_len(&self) -> usize {
        self.fresh.len() - self.next_fresh
    }

    #[inline]
    pub fn ready_lps(&self) -> usize {
        self.end - self.next
    }

    /// How many events have come in since the tier was last empty or compacted.
    #[inline]
    pub fn intake(&self) -> usize {
        self.slab.len() + self.fresh.len()
    }

    pub fn bytes(&self) -> usize {
        self.slab.bytes()
            + size_of_val(&*self.turns)
            + self.fresh.capacity() * size_of::<Event<E>>()
    }

    /// Gets ready for a new bucket. The tier must be empty.
    pub fn restart(&mut self, is_ordered: bool) {
        self.slab.clear();
        self.fresh.clear();
        self.next_fresh = 0;
        (self.next, self.end, self.is_ordered) = (0, 0, is_ordered);
    }

    /// Keeps strict order until the next bucket.
    #[inline(never)]
    pub fn order<S>(&mut self, lps: &mut Lps<S>) {
        self.is_ordered = true;
        for &slot in &self.turns[self.next..self.end] {
            let queue = std::mem::replace(&mut lps.at_mut(slot as usize).queue, Heap::EMPTY);
            self.slab.nodes().meld(&mut self.melded, queue);
        }
        self.next = self.end;
        self.link_fresh(lps);
    }

    #[inline]
    pub fn append_fresh(&mut self, events: &mut Vec<Event<E>>) {
        self.fresh.append(events);
    }

    /// Puts the fresh events in order. None may have been taken.
    pub fn sort_fresh(&mut self) {
        self.sorter.sort(self.fresh.len(), &mut self.fresh);
    }

    /// Hands over the next fresh events, and a list for any that are returned. Call `link` afterwards.
    #[inline(always)]
    pub fn take_fresh(&mut self, count: usize) -> (&mut [Event<E>], &mut Vec<Event<E>>) {
        self.next_fresh += count;
        (&mut self.fresh[self.next_fresh - count..self.next_fresh], self.slab.appended())
    }

    /// Puts the fresh events in their heaps.
    #[inline(never)]
    pub fn link_fresh<S>(&mut self, lps: &mut Lps<S>) {
        self.fresh.drain(..std::mem::take(&mut self.next_fresh));
        self.slab.append(&mut self.fresh);
        self.link(lps);
    }

    /// Takes in events. They join their heaps at the next `link`.
    #[inline]
    pub fn append(&mut self, events: &mut Vec<Event<E>>) {
        self.slab.append(events);
    }

    /// Puts the appended events in their heaps.
    #[inline(never)]
    pub fn link<S>(&mut self, lps: &mut Lps<S>) {
        if self.is_ordered {
            return self.slab.add_new(|_, heap| std::mem::replace(&mut self.melded, heap));
        }
        if self.turns.len() <= self.slab.len() {
            make_room(&mut self.turns, self.slab.len());
        }
        let ((slots, lps), turns, mut end) = (lps.parts(), &mut self.turns[..], self.end);
        self.slab.add_new(|address, heap| {
            let slot = slots.of(address);
            let earlier = std::mem::replace(&mut lps[slot].queue, heap);
            // Whether the LP needs a turn is a coin toss, so there is no branch on it.
            turns[end] = slot as u32;
            end += usize::from(earlier.is_empty());
            earlier
        });
        self.end = end;
    }

    /// How many events can be popped before any of their sends must be delivered. In strict order
    /// that is one, and only if it is below `bound` or an anti-message, which never does harm.
    #[inline]
    pub fn available(&mut self, bound: Key) -> usize {
        if self.melded.is_empty() {
            return self.ready_lps();
        }
        let event = self.slab.nodes().first(&mut self.melded).event;
        usize::from(event.key() < bound || event.is_anti())
    }

    /// Takes the next event.
    #[inline(always)]
    pub fn pop<S>(&mut self, lps: &mut Lps<S>) -> Event<E> {
        let heap = match self.is_ordered {
            true => &mut self.melded,
            false => &mut lps.at_mut(self.turns[self.next] as usize).queue,
        };
        let mut first = self.slab.nodes().first(heap);
        *heap = first.pop();
        if !self.is_ordered {
            self.turns[self.end] = self.turns[self.next];
            (self.next, self.end) = (self.next + 1, self.end + usize::from(!heap.is_empty()));
        }
        first.event.take()
    }

    /// Offers `take` the events of the next `count` turns, each with its LP and that LP's slot, until it
    /// declines one. Returns how many it took. In strict order it is offered none.
    #[inline(always)]
    pub fn pop_while<S>(
        &mut self,
        lps: &mut [Lp<S>],
        count: usize,
        mut take: impl FnMut(&mut Event<E>, &mut Lp<S>, u32) -> bool,
    ) -> usize {
        let (count, mut nodes) = (count.min(self.ready_lps()), self.slab.nodes());
        let (turns, later_turns) = self.turns.split_at_mut(self.end);
        let (mut turns, mut added) = (&turns[self.next..][..count], 0);
        while let [slot, rest @ ..] = turns {
            let lp = &mut lps[*slot as usize];
            let mut first = nodes.reborrow().first(&mut lp.queue);
            if !take(first.event, lp, *slot) {
                break;
            }
            (lp.queue, turns) = (first.pop(), rest);
            if !lp.queue.is_empty() {
                later_turns[added] = *slot;
                added += 1;
            }
        }
        let taken = count - turns.len();
        (self.next, self.end) = (self.next + taken, self.end + added);
        taken
    }

    /// Given the anti-message just popped, removes its message if that is next in the same heap.
    pub fn annihilate<S>(&mut self, lps: &mut Lps<S>, anti: Stamp) -> bool {
        let heap =
            if self.is_ordered { &mut self.melded } else { &mut lps.get_mut(anti.address).queue };
        if heap.is_empty() {
            return false;
        }
        let mut first = self.slab.nodes().first(heap);
        let is_next = first.event.stamp() == anti;
        if is_next {
            (*heap, first.event.payload) = (first.pop(), None);
            // The turn that the anti-message's has just led to.
            self.end -= usize::from(heap.is_empty() && !self.is_ordered);
        }
        is_next
    }

    pub fn earliest<S>(&self, lps: &Lps<S>) -> Option<Key> {
        let mut earliest = self.slab.earliest(self.melded);
        for &slot in &self.turns[self.next..self.end] {
            let first = self.slab.earliest(lps.at(slot as usize).queue);
            earliest = first.map_or(earliest, |it| Some(it.earlier(earliest.unwrap_or(it))));
        }
        for event in &self.fresh[self.next_fresh..] {
            earliest = Some(event.earlier(earliest.unwrap_or(event)));
        }
        earliest.map(Event::key)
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

    #[inline(never)]
    fn forget_heaps<S>(&mut self, lps: &mut Lps<S>) {
        self.link_fresh(lps);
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
        self.slab.trim().max(self.turns.trim())
    }
}

//! Pairing heaps of events. All of a worker's heaps keep their nodes in one slab.
//!
//! They are lazy: a heap is a list of trees, which are paired up only when its earliest event is wanted.
//! So adding an event compares nothing, and nor does taking an LP's only one.

use std::hint::select_unpredictable;

use crate::memory::{Trim, drain_releasing};
use crate::model::Event;

/// Nodes count from 1. Node 0 has links and no event, so that "no node" needs no special case.
const NIL: u32 = 0;

/// One heap: the root of its first tree.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Heap(u32);

impl Heap {
    pub const EMPTY: Self = Self(NIL);

    #[inline]
    pub fn is_empty(self) -> bool {
        self.0 == NIL
    }
}

#[derive(Clone, Copy)]
struct Links {
    /// `POPPED` once the node has left its heap.
    child: u32,
    /// In a root, the next tree.
    sibling: u32,
}

const POPPED: u32 = u32::MAX;
const UNLINKED: Links = Links { child: NIL, sibling: NIL };

/// Nodes are only ever appended, a chunk of events at a time, and are all freed together.
pub(crate) struct PairingHeaps<E> {
    events: Vec<Event<E>>,
    links: Vec<Links>,
}

impl<E> PairingHeaps<E> {
    pub fn new() -> Self {
        Self { events: Vec::new(), links: vec![UNLINKED] }
    }

    /// The nodes made since the last `clear`, popped ones included.
    #[inline]
    pub fn len(&self) -> usize {
        self.events.len()
    }

    pub fn bytes(&self) -> usize {
        self.events.capacity() * (size_of::<Event<E>>() + size_of::<Links>())
    }

    /// Frees every node. The caller must forget all heaps.
    pub fn clear(&mut self) {
        self.events.clear();
        self.links.truncate(1);
    }

    /// Frees the popped nodes, and leaves the rest as if just appended. The caller must forget all
    /// heaps.
    #[inline(never)]
    pub fn compact(&mut self) {
        let mut kept = 0;
        for node in 1..self.links.len() {
            if self.links[node].child != POPPED {
                self.events.swap(kept, node - 1);
                kept += 1;
            }
        }
        self.events.truncate(kept);
        self.links.truncate(1);
    }

    /// Hands over the events of every heap, in no order. The caller must forget all heaps.
    pub fn drain(&mut self, take: &mut dyn FnMut(Event<E>)) {
        self.compact();
        drain_releasing(&mut self.events, take);
    }

    pub fn capacity(&self) -> usize {
        self.events.capacity()
    }

    pub fn trim(&mut self) -> usize {
        self.events.trim().max(self.links.trim())
    }

    /// Makes a node of each event. Put them in heaps with `add_new`.
    #[inline]
    pub fn append(&mut self, events: &mut Vec<Event<E>>) {
        self.events.append(events);
    }

    /// To append to. The events that are there already must stay as they are.
    #[inline(always)]
    pub fn appended(&mut self) -> &mut Vec<Event<E>> {
        &mut self.events
    }

    /// Adds the nodes appended since this was last called to their heaps. `swap` gets each one's LP's
    /// address and that LP's new heap, and returns its old one.
    #[inline(always)]
    pub fn add_new(&mut self, mut swap: impl FnMut(u32, Heap) -> Heap) {
        let mut node = self.links.len() as u32 - 1;
        self.links.extend(self.events[node as usize..].iter().map(move |event| {
            node += 1;
            Links { child: NIL, sibling: swap(event.address, Heap(node)).0 }
        }));
    }

    /// A heap's earliest event, by a look at each of its trees.
    pub fn earliest(&self, heap: Heap) -> Option<&Event<E>> {
        let (mut node, mut earliest) =
            (heap.0, self.events.get((heap.0 as usize).wrapping_sub(1))?);
        while self.links[node as usize].sibling != NIL {
            node = self.links[node as usize].sibling;
            earliest = earliest.earlier(&self.events[node as usize - 1]);
        }
        Some(earliest)
    }

    #[inline(always)]
    pub fn nodes(&mut self) -> Nodes<'_, E> {
        let links = &mut self.links[..];
        Nodes { events: &mut self.events[..links.len() - 1], links }
    }
}

/// The slab as plain slices, which a loop can keep in registers.
pub(crate) struct Nodes<'a, E> {
    events: &'a mut [Event<E>],
    links: &'a mut [Links],
}

impl<'a, E> Nodes<'a, E> {
    #[inline(always)]
    pub fn reborrow(&mut self) -> Nodes<'_, E> {
        Nodes { events: self.events, links: self.links }
    }

    /// Makes the heap one tree, and returns its earliest event. The heap must not be empty.
    #[inline(always)]
    pub fn first(self, heap: &mut Heap) -> First<'a, E> {
        if self.links[heap.0 as usize].sibling != NIL {
            heap.0 = pair_up(self.events, self.links, heap.0);
        }
        let root = heap.0 as usize;
        First { event: &mut self.events[root - 1], links: &mut self.links[root] }
    }

    /// Adds the events of `other` to `heap`.
    pub fn meld(self, heap: &mut Heap, mut other: Heap) {
        if !other.is_empty() {
            self.first(&mut other).links.sibling = heap.0;
            *heap = other;
        }
    }
}

/// The root of a heap that is one tree.
pub(crate) struct First<'a, E> {
    pub event: &'a mut Event<E>,
    links: &'a mut Links,
}

impl<E> First<'_, E> {
    /// Unlinks it, and returns the rest of its heap. The event is the caller's to take.
    #[inline(always)]
    pub fn pop(&mut self) -> Heap {
        Heap(std::mem::replace(&mut self.links.child, POPPED))
    }
}

/// Makes the later of two roots the first child of the earlier, and returns the earlier.
#[inline(always)]
fn link<E>(events: &[Event<E>], links: &mut [Links], a: u32, b: u32) -> u32 {
    let a_wins = events[a as usize - 1].precedes(&events[b as usize - 1]);
    let winner = select_unpredictable(a_wins, a, b);
    let loser = a ^ b ^ winner;
    links[loser as usize].sibling = std::mem::replace(&mut links[winner as usize].child, loser);
    winner
}

/// The two-pass merge of a list of trees: pairs from the left, then folds from the right.
#[inline(never)]
fn pair_up<E>(events: &[Event<E>], links: &mut [Links], mut next: u32) -> u32 {
    let mut pairs = NIL;
    while next != NIL {
        let (first, second) = (next, links[next as usize].sibling);
        let pair;
        (next, pair) = match second {
            NIL => (NIL, first),
            _ => (links[second as usize].sibling, link(events, links, first, second)),
        };
        links[pair as usize].sibling = std::mem::replace(&mut pairs, pair);
    }
    let mut root = pairs;
    next = links[root as usize].sibling;
    while next != NIL {
        let pair = next;
        next = links[pair as usize].sibling;
        root = link(events, links, root, pair);
    }
    links[root as usize].sibling = NIL;
    root
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::model::{Key, Stamp};

    #[test]
    fn heaps_sharing_a_slab_each_pop_in_order() {
        let mut rng = rand_pcg::Pcg64Mcg::seed_from_u64(1);
        let mut slab = PairingHeaps::new();
        let mut heaps: [(Heap, BTreeSet<Key>); 3] =
            std::array::from_fn(|_| (Heap::EMPTY, BTreeSet::new()));
        for id in 0..20_000 {
            let (heap, expected) = &mut heaps[rng.random_range(0..3)];
            if rng.random_bool(0.52) {
                let (time, rank) = (rng.random_range(0..50), rng.random_range(0..3));
                let key = Key { time, rank, priority: rng.random_range(0..2), id };
                slab.append(&mut vec![Event::new(Stamp::new(key, 0, 0), Some(id))]);
                slab.add_new(|_, new| std::mem::replace(heap, new));
                expected.insert(key);
            } else if let Some(key) = expected.pop_first() {
                let mut first = slab.nodes().first(heap);
                *heap = first.pop();
                assert_eq!((first.event.key(), first.event.payload), (key, Some(key.id)));
            }
            assert_eq!(slab.earliest(*heap).map(Event::key), expected.first().copied());
        }
    }
}

//! Pairing heaps of events. All of a worker's heaps keep their nodes in one slab.

use std::hint::select_unpredictable;

use crate::memory::{Trim, drain_releasing};
use crate::model::Event;

/// Nodes count from 1. Node 0 has links and no event, so that "no node" needs no special case.
const NIL: u32 = 0;

/// One heap: the index of its root.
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
    /// Meaningless in a root.
    sibling: u32,
}

const POPPED: u32 = u32::MAX;
const UNLINKED: Links = Links { child: NIL, sibling: NIL };

/// Gives every node its links. It is apart from the generic code so as to be compiled once.
fn add_links(links: &mut Vec<Links>, nodes: usize) {
    links.resize(nodes + 1, UNLINKED);
}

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

    /// Makes a node of each event. Get them as heaps of one from `singletons`.
    #[inline]
    pub fn append(&mut self, events: &mut Vec<Event<E>>) {
        self.events.append(events);
    }

    /// The nodes appended since this was last called, each as a heap with its LP's address.
    #[inline]
    pub fn singletons(&mut self) -> impl ExactSizeIterator<Item = (Heap, u32)> {
        let first = self.links.len() - 1;
        add_links(&mut self.links, self.events.len());
        self.events[first..]
            .iter()
            .enumerate()
            .map(move |(index, event)| (Heap((first + index + 1) as u32), event.address))
    }

    #[inline]
    pub fn peek(&self, heap: Heap) -> Option<&Event<E>> {
        self.events.get((heap.0 as usize).wrapping_sub(1))
    }

    /// Unlinks the earliest event, for the caller to take. The heap must not be empty.
    #[inline(always)]
    pub fn pop(&mut self, heap: &mut Heap) -> &mut Event<E> {
        let root = heap.0;
        let child = std::mem::replace(&mut self.links[root as usize].child, POPPED);
        // One test covers no child and one child, which are nearly every case and hard to predict.
        let has_several = self.links[child as usize].sibling != NIL;
        heap.0 = if has_several { self.pair_up(child) } else { child };
        &mut self.events[root as usize - 1]
    }

    /// Joins two heaps.
    #[inline(always)]
    pub fn meld(&mut self, first: Heap, second: Heap) -> Heap {
        if first.is_empty() || second.is_empty() {
            Heap(first.0 | second.0)
        } else {
            Heap(self.link(first.0, second.0))
        }
    }

    /// Makes the later of two roots the first child of the earlier, and returns the earlier.
    #[inline(always)]
    fn link(&mut self, a: u32, b: u32) -> u32 {
        let a_wins = self.events[a as usize - 1].precedes(&self.events[b as usize - 1]);
        let winner = select_unpredictable(a_wins, a, b);
        let loser = a ^ b ^ winner;
        self.links[loser as usize].sibling =
            std::mem::replace(&mut self.links[winner as usize].child, loser);
        winner
    }

    /// The two-pass merge of a list of siblings: pairs from the left, then folds from the right.
    fn pair_up(&mut self, mut next: u32) -> u32 {
        let mut pairs = NIL;
        while next != NIL {
            let (first, second) = (next, self.links[next as usize].sibling);
            let pair;
            (next, pair) = match second {
                NIL => (NIL, first),
                _ => (self.links[second as usize].sibling, self.link(first, second)),
            };
            self.links[pair as usize].sibling = std::mem::replace(&mut pairs, pair);
        }
        let mut root = pairs;
        next = self.links[root as usize].sibling;
        while next != NIL {
            let pair = next;
            next = self.links[pair as usize].sibling;
            root = self.link(root, pair);
        }
        root
    }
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
                let (single, _) = slab.singletons().next().unwrap();
                *heap = slab.meld(*heap, single);
                expected.insert(key);
            } else if let Some(key) = expected.pop_first() {
                let event = slab.pop(heap);
                assert_eq!((event.key(), event.payload), (key, Some(key.id)));
            }
            assert_eq!(slab.peek(*heap).map(Event::key), expected.first().copied());
        }
    }
}

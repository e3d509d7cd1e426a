//! Pairing heaps of events. All of a worker's heaps keep their nodes in one slab.

use std::hint::select_unpredictable;

use crate::model::Event;

const NIL: u32 = u32::MAX;

/// One heap: the index of its root.
#[derive(Debug)]
pub(crate) struct Heap(u32);

impl Heap {
    pub const EMPTY: Self = Self(NIL);

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0 == NIL
    }
}

struct Node<E> {
    event: Event<E>,
    child: u32,
    /// Also links the free nodes. Meaningless in a root.
    sibling: u32,
}

pub(crate) struct PairingHeaps<E> {
    nodes: Vec<Node<E>>,
    free: u32,
}

impl<E> PairingHeaps<E> {
    pub fn new() -> Self {
        Self { nodes: Vec::new(), free: NIL }
    }

    pub fn bytes(&self) -> usize {
        self.nodes.capacity() * size_of::<Node<E>>()
    }

    /// Starts the slab again, so that nodes are handed out in memory order. Every heap must be empty.
    pub fn reset(&mut self) {
        self.nodes.clear();
        self.free = NIL;
    }

    /// Hands over the events of every heap, in no order. The caller must forget those heaps.
    pub fn drain(&mut self, mut take: impl FnMut(Event<E>)) {
        const FREE: u32 = NIL - 1;
        while let Some(node) = self.nodes.get_mut(self.free as usize) {
            (node.child, self.free) = (FREE, node.sibling);
        }
        self.nodes.drain(..).filter(|node| node.child != FREE).for_each(|node| take(node.event));
    }

    #[inline]
    pub fn peek(&self, heap: &Heap) -> Option<&Event<E>> {
        self.nodes.get(heap.0 as usize).map(|node| &node.event)
    }

    #[inline(always)]
    pub fn push(&mut self, heap: &mut Heap, event: Event<E>) {
        let node = Node { event, child: NIL, sibling: NIL };
        let index = match self.nodes.get_mut(self.free as usize) {
            Some(slot) => std::mem::replace(&mut self.free, std::mem::replace(slot, node).sibling),
            None => {
                self.nodes.push(node);
                self.nodes.len() as u32 - 1
            }
        };
        heap.0 = if heap.is_empty() { index } else { self.link(heap.0, index) };
    }

    /// Removes the earliest event. The heap must not be empty.
    #[inline(always)]
    pub fn pop(&mut self, heap: &mut Heap) -> Event<E> {
        let root = &mut self.nodes[heap.0 as usize];
        let (event, child) = (root.event.take(), root.child);
        root.sibling = std::mem::replace(&mut self.free, heap.0);
        // One test covers no child and one child, which are nearly every case and hard to predict.
        let probe = select_unpredictable(child == NIL, heap.0, child);
        let has_several = (self.nodes[probe as usize].sibling != NIL) & (child != NIL);
        heap.0 = if has_several { self.pair_up(child) } else { child };
        event
    }

    /// Moves all of `other` into `heap`.
    pub fn meld(&mut self, heap: &mut Heap, other: Heap) {
        if !other.is_empty() {
            heap.0 = if heap.is_empty() { other.0 } else { self.link(heap.0, other.0) };
        }
    }

    /// Makes the later of two roots the first child of the earlier, and returns the earlier.
    #[inline(always)]
    fn link(&mut self, a: u32, b: u32) -> u32 {
        let a_wins = self.nodes[a as usize].event.precedes(&self.nodes[b as usize].event);
        let (winner, loser) = select_unpredictable(a_wins, (a, b), (b, a));
        self.nodes[loser as usize].sibling =
            std::mem::replace(&mut self.nodes[winner as usize].child, loser);
        winner
    }

    /// The two-pass merge of a list of siblings: pairs from the left, then folds from the right.
    fn pair_up(&mut self, mut next: u32) -> u32 {
        let mut pairs = NIL;
        while next != NIL {
            let (first, second) = (next, self.nodes[next as usize].sibling);
            let pair;
            (next, pair) = match second {
                NIL => (NIL, first),
                _ => (self.nodes[second as usize].sibling, self.link(first, second)),
            };
            self.nodes[pair as usize].sibling = std::mem::replace(&mut pairs, pair);
        }
        let mut root = pairs;
        next = self.nodes[root as usize].sibling;
        while next != NIL {
            let pair = next;
            next = self.nodes[pair as usize].sibling;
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
                let key = Key { time: rng.random_range(0..50), rank: rng.random_range(0..3), id };
                slab.push(heap, Event::new(Stamp { key, serial: 0, address: 0 }, Some(id)));
                expected.insert(key);
            } else if let Some(key) = expected.pop_first() {
                let event = slab.pop(heap);
                assert_eq!((event.key(), event.payload), (key, Some(key.id)));
            }
            assert_eq!(slab.peek(heap).map(Event::key), expected.first().copied());
        }
    }
}

//! Pairing heaps of events. All of a worker's heaps keep their nodes in one slab.
//!
//! Events that are added latest first make a chain, from which each is popped with no comparison at all.

use std::hint::select_unpredictable;

use crate::event::Event;
use crate::sys::hints::prefetch_value;
use crate::sys::memory::{Trim, drain_releasing};

/// Nodes count from 1. Node 0 has no event and loses to every other, so that "no node" needs no special case.
const NIL: u32 = 0;

/// One heap: its root.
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
struct Node {
    /// Its event's, so that only a tie needs a look at that.
    time: u64,
    /// `POPPED` once the node has left its heap.
    child: u32,
    /// It means nothing in a root.
    sibling: u32,
}

const POPPED: u32 = u32::MAX;

/// Nodes are only ever appended, a chunk of events at a time, and are all freed together.
pub(crate) struct PairingHeaps<E> {
    events: Vec<Event<E>>,
    nodes: Vec<Node>,
}

impl<E> PairingHeaps<E> {
    pub const BYTES_PER_EVENT: usize = size_of::<Event<E>>() + size_of::<Node>();

    pub fn new() -> Self {
        Self { events: Vec::new(), nodes: vec![Node { time: u64::MAX, child: NIL, sibling: NIL }] }
    }

    /// The events appended since the last `clear`, popped ones included.
    #[inline]
    pub fn events(&self) -> &[Event<E>] {
        &self.events
    }

    /// The time of the latest node.
    #[inline]
    pub fn latest(&self) -> u64 {
        self.nodes[1..].iter().fold(0, |latest, node| node.time.max(latest))
    }

    /// Frees every node. The caller must forget all heaps.
    pub fn clear(&mut self) {
        self.events.clear();
        self.nodes.truncate(1);
    }

    /// Frees the popped nodes, and leaves the rest as if just appended. The caller must forget all
    /// heaps.
    #[inline(never)]
    pub fn compact(&mut self) {
        let mut kept = 0;
        for node in 1..self.nodes.len() {
            if self.nodes[node].child != POPPED {
                self.events.swap(kept, node - 1);
                kept += 1;
            }
        }
        self.events.truncate(kept);
        self.nodes.truncate(1);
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
        self.events.trim().max(self.nodes.trim())
    }

    /// To append to. The events that are there already must stay as they are.
    #[inline(always)]
    pub fn appended(&mut self) -> &mut Vec<Event<E>> {
        &mut self.events
    }

    #[inline]
    pub fn has_new(&self) -> bool {
        self.events.len() >= self.nodes.len()
    }

    /// Makes a node of each event that has been appended since this was last called, and returns their indexes.
    /// Each must then be added to a heap.
    #[inline(always)]
    pub fn make_nodes(&mut self) -> std::ops::Range<usize> {
        let new = self.nodes.len() - 1..self.events.len();
        let node = |event: &Event<E>| Node { time: event.time, child: NIL, sibling: NIL };
        self.nodes.extend(self.events[new.clone()].iter().map(node));
        new
    }

    #[inline]
    pub fn first(&self, heap: Heap) -> Option<&Event<E>> {
        self.events.get((heap.0 as usize).wrapping_sub(1))
    }

    #[inline(always)]
    pub fn slab(&mut self) -> Slab<'_, E> {
        let nodes = &mut self.nodes[..];
        Slab { events: &mut self.events[..nodes.len() - 1], nodes }
    }
}

/// The slab as plain slices, which a loop can keep in registers.
pub(crate) struct Slab<'a, E> {
    events: &'a mut [Event<E>],
    nodes: &'a mut [Node],
}

impl<E> Slab<'_, E> {
    #[inline(always)]
    pub fn address_at(&self, index: usize) -> u32 {
        self.events[index].address
    }

    /// Adds the new node of the event at `index`.
    #[inline(always)]
    pub fn add(&mut self, heap: &mut Heap, index: usize) {
        heap.0 = link(self.events, self.nodes, heap.0, index as u32 + 1);
    }

    /// Adds the events of `other` to `heap`.
    pub fn meld(&mut self, heap: &mut Heap, other: Heap) {
        heap.0 = match (heap.0, other.0) {
            (root, NIL) | (NIL, root) => root,
            (a, b) => link(self.events, self.nodes, a, b),
        };
    }

    /// The time of the heap's earliest event; `u64::MAX` if it is empty.
    #[inline(always)]
    pub fn first_time(&self, heap: Heap) -> u64 {
        self.nodes[heap.0 as usize].time
    }

    #[inline(always)]
    pub fn peek(&self, heap: Heap) -> Option<&Event<E>> {
        self.events.get((heap.0 as usize).wrapping_sub(1))
    }

    /// Starts fetching the heap's earliest event, if it has one.
    #[inline(always)]
    fn prefetch_first(&self, heap: Heap) {
        prefetch_value(self.events.as_ptr().wrapping_add(heap.0 as usize).wrapping_sub(1));
    }

    /// Takes the earliest event off as a heap of its own. The heap must not be empty.
    #[inline(always)]
    pub fn split_first(&mut self, heap: &mut Heap) -> Heap {
        Heap(self.unlink(heap, NIL) as u32)
    }

    /// Unlinks the earliest event, which is the caller's to take. The heap must not be empty.
    #[inline(always)]
    pub fn pop(&mut self, heap: &mut Heap) -> &mut Event<E> {
        let root = self.unlink(heap, POPPED);
        self.prefetch_first(*heap);
        &mut self.events[root - 1]
    }

    #[inline(always)]
    fn unlink(&mut self, heap: &mut Heap, mark: u32) -> usize {
        let root = heap.0 as usize;
        heap.0 = std::mem::replace(&mut self.nodes[root].child, mark);
        if self.nodes[heap.0 as usize].sibling != NIL {
            heap.0 = pair_up(self.events, self.nodes, heap.0);
        }
        root
    }
}

/// Makes the later of two roots the first child of the earlier, and returns the earlier. If one is `NIL`, the
/// other must have no child.
#[inline(always)]
fn link<E>(events: &[Event<E>], nodes: &mut [Node], a: u32, b: u32) -> u32 {
    let (a_time, b_time) = (nodes[a as usize].time, nodes[b as usize].time);
    let a_wins = match a_time == b_time {
        true => events[a as usize - 1].precedes(&events[b as usize - 1]),
        false => a_time < b_time,
    };
    let winner = select_unpredictable(a_wins, a, b);
    let loser = a ^ b ^ winner;
    nodes[loser as usize].sibling = std::mem::replace(&mut nodes[winner as usize].child, loser);
    winner
}

/// The two-pass merge of a list of trees: pairs from the left, then folds from the right.
#[inline(never)]
fn pair_up<E>(events: &[Event<E>], nodes: &mut [Node], mut next: u32) -> u32 {
    let mut pairs = NIL;
    while next != NIL {
        let (first, second) = (next, nodes[next as usize].sibling);
        let pair;
        (next, pair) = match second {
            NIL => (NIL, first),
            _ => (nodes[second as usize].sibling, link(events, nodes, first, second)),
        };
        nodes[pair as usize].sibling = std::mem::replace(&mut pairs, pair);
    }
    let mut root = pairs;
    next = nodes[root as usize].sibling;
    while next != NIL {
        let pair = next;
        next = nodes[pair as usize].sibling;
        root = link(events, nodes, root, pair);
    }
    root
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::event::{Key, Stamp};

    #[test]
    fn heaps_sharing_a_slab_each_pop_in_order() {
        let mut rng = rand_pcg::Pcg64Mcg::seed_from_u64(1);
        let mut slab = PairingHeaps::new();
        let mut heaps: [(Heap, BTreeSet<Key>); 3] =
            std::array::from_fn(|_| (Heap::EMPTY, BTreeSet::new()));
        for id in 0..20_000 {
            let (heap, expected) = &mut heaps[rng.random_range(0..3)];
            if rng.random_bool(0.52) {
                let (time, tie_break) = (rng.random_range(0..50), rng.random_range(0..3));
                let key = Key { time, tie_break, priority: rng.random_range(0..2), id };
                slab.appended().push(Event::new(Stamp::new(key, 0, 0), Some(id)));
                slab.make_nodes().for_each(|index| slab.slab().add(heap, index));
                expected.insert(key);
            } else if let Some(key) = expected.pop_first() {
                let first = slab.slab().pop(heap).take();
                assert_eq!((first.key(), first.payload), (key, Some(key.id)));
            }
            assert_eq!(slab.first(*heap).map(Event::key), expected.first().copied());
        }
    }
}

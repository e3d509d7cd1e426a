//! A priority queue whose changes can be undone one by one.
//!
//! `BinaryHeap` cannot serve: the order of its ties depends on its layout, which no undo restores.

use std::collections::BTreeMap;

use super::Part;

/// A queue that gives out the least priority first, and among equals the earliest to come.
///
/// Change it plainly, or through [`Journal::part`](super::Journal::part) to save one element at a time.
///
/// ```
/// # use straggler_engine as straggler;
/// let mut ward = straggler::PriorityQueue::new();
/// ward.push(2, "sprain");
/// ward.push(1, "fracture");
/// ward.push(2, "cut");
/// assert_eq!(ward.pop(), Some((1, "fracture")));
/// assert_eq!(ward.peek(), Some((&2, &"sprain")));
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(
    feature = "serde",
    serde(bound(deserialize = "P: Ord + serde::Deserialize<'de>, T: serde::Deserialize<'de>"))
)]
pub struct PriorityQueue<P, T> {
    /// By priority and by the number of arrivals before.
    items: BTreeMap<(P, u64), T>,
    arrivals: u64,
}

impl<P, T> Default for PriorityQueue<P, T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<P, T> PriorityQueue<P, T> {
    /// An empty queue.
    pub const fn new() -> Self {
        Self { items: BTreeMap::new(), arrivals: 0 }
    }

    /// How many items are waiting.
    pub fn len(&self) -> usize {
        self.items.len()
    }

    /// Whether none is.
    pub fn is_empty(&self) -> bool {
        self.items.is_empty()
    }

    /// The items with their priorities, in the order that they would come out.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (&P, &T)> + ExactSizeIterator {
        self.items.iter().map(|((priority, _), item)| (priority, item))
    }

    /// The item that would come out next.
    pub fn peek(&self) -> Option<(&P, &T)> {
        self.iter().next()
    }
}

impl<P: Ord, T> PriorityQueue<P, T> {
    /// Adds an item.
    pub fn push(&mut self, priority: P, item: T) {
        self.items.insert((priority, self.arrivals), item);
        self.arrivals += 1;
    }

    /// Removes the next item.
    pub fn pop(&mut self) -> Option<(P, T)> {
        self.items.pop_first().map(|((priority, _), item)| (priority, item))
    }

    /// Keeps only the items that `keep` accepts.
    pub fn retain(&mut self, mut keep: impl FnMut(&P, &T) -> bool) {
        self.items.retain(|(priority, _), item| keep(priority, item));
    }
}

impl<S, P, T, F> Part<'_, S, PriorityQueue<P, T>, F>
where
    P: Ord + Clone + Send + 'static,
    T: Clone + Send + 'static,
    F: Fn(&mut S) -> &mut PriorityQueue<P, T> + Copy + Send + 'static,
{
    /// Adds an item.
    pub fn push(&mut self, priority: P, item: T) {
        let key = (priority.clone(), self.arrivals);
        self.change(
            |_| key,
            |queue| queue.push(priority, item),
            |queue, key| {
                // A priority that the push never compared may panic if it is.
                if queue.len() == 1 {
                    queue.items.clear()
                } else {
                    drop(queue.items.remove(&key))
                }
                queue.arrivals = key.1;
            },
        );
    }

    /// Removes the next item.
    pub fn pop(&mut self) -> Option<(P, T)> {
        let first = |queue: &PriorityQueue<P, T>| {
            queue.items.first_key_value().map(|(key, item)| (key.clone(), item.clone()))
        };
        self.change(first, PriorityQueue::pop, |queue, first| queue.items.extend(first))
    }

    /// Keeps only the items that `keep` accepts.
    pub fn retain(&mut self, mut keep: impl FnMut(&P, &T) -> bool) {
        let unwanted = self.items.iter().filter(|(key, item)| !keep(&key.0, item));
        for key in unwanted.map(|(key, _)| key.clone()).collect::<Vec<_>>() {
            let save = |queue: &PriorityQueue<P, T>| (key.clone(), queue.items[&key].clone());
            self.save(save, |queue, removed| queue.items.extend([removed]));
            self.collection.items.remove(&key);
        }
    }
}

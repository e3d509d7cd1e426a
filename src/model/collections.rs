//! Changes to standard collections that save one element instead of the collection.

use std::collections::{BTreeMap, HashMap, VecDeque, btree_map, hash_map};
use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::ops::Deref;

use super::UndoLog;

/// A collection inside an LP's state, from [`Journal::part`](super::Journal::part).
///
/// Its methods are those of the collection, and each saves only what it adds or removes. To change
/// an element in place, use a map's `entry`, or [`Journal::edit`](super::Journal::edit) with a
/// selector that reaches it.
///
/// ```
/// use std::collections::VecDeque;
///
/// #[derive(Clone)]
/// struct Counter {
///     waiting: VecDeque<String>,
/// }
///
/// fn rotate(counter: &mut straggler::Journal<Counter>) {
///     let mut waiting = counter.part(|c| &mut c.waiting);
///     if let Some(first) = waiting.pop_front() {
///         waiting.push_back(first);
///     }
/// }
/// ```
///
/// A `HashMap` iterates in an order that changes from run to run. Use a `BTreeMap` if a handler
/// iterates.
pub struct Part<'a, S, C, F> {
    collection: &'a mut C,
    log: Option<&'a mut UndoLog<S>>,
    select: F,
}

impl<'a, S, C, F: Fn(&mut S) -> &mut C + Copy + Send + 'static> Part<'a, S, C, F> {
    pub(super) fn new(collection: &'a mut C, log: Option<&'a mut UndoLog<S>>, select: F) -> Self {
        Self { collection, log, select }
    }

    /// Makes a change and logs its undo. `save` copies what the change will lose; it runs first, so
    /// that a panicking `Clone` leaves nothing to undo.
    #[inline]
    fn change<T: Send + 'static, R>(
        &mut self,
        save: impl FnOnce(&C) -> T,
        change: impl FnOnce(&mut C) -> R,
        undo: impl FnOnce(&mut C, T) + Send + 'static,
    ) -> R {
        let Some(log) = &mut self.log else { return change(self.collection) };
        let (select, saved) = (self.select, save(self.collection));
        let result = change(self.collection);
        log.push(move |state| undo(select(state), saved));
        result
    }
}

/// Panics at the model's own line, and in the same words whether or not anything is being saved.
#[track_caller]
#[inline]
fn check_index(is_valid: bool, action: &str, index: usize, len: usize) {
    assert!(is_valid, "cannot {action} at index {index}, as the length is {len}");
}

impl<S, T, F> Part<'_, S, Vec<T>, F>
where
    T: Clone + Send + 'static,
    F: Fn(&mut S) -> &mut Vec<T> + Copy + Send + 'static,
{
    /// Appends an element.
    pub fn push(&mut self, value: T) {
        self.change(|_| (), |vec| vec.push(value), |vec, ()| drop(vec.pop()));
    }

    /// Removes the last element.
    pub fn pop(&mut self) -> Option<T> {
        self.change(|vec| vec.last().cloned(), Vec::pop, Vec::extend)
    }

    /// Inserts an element at `index`. Panics if that is past the end.
    #[track_caller]
    pub fn insert(&mut self, index: usize, value: T) {
        check_index(index <= self.len(), "insert", index, self.len());
        self.change(|_| (), |vec| vec.insert(index, value), move |vec, ()| drop(vec.remove(index)));
    }

    /// Removes the element at `index`. Panics if there is none.
    #[track_caller]
    pub fn remove(&mut self, index: usize) -> T {
        check_index(index < self.len(), "remove", index, self.len());
        let undo = move |vec: &mut Vec<T>, value| vec.insert(index, value);
        self.change(|vec| vec[index].clone(), |vec| vec.remove(index), undo)
    }

    /// Removes the element at `index` and puts the last in its place. Panics if there is none.
    #[track_caller]
    pub fn swap_remove(&mut self, index: usize) -> T {
        check_index(index < self.len(), "remove", index, self.len());
        let undo = move |vec: &mut Vec<T>, value| {
            let last = vec.len();
            vec.push(value);
            vec.swap(index, last);
        };
        self.change(|vec| vec[index].clone(), |vec| vec.swap_remove(index), undo)
    }
}

impl<S, T, F> Part<'_, S, VecDeque<T>, F>
where
    T: Clone + Send + 'static,
    F: Fn(&mut S) -> &mut VecDeque<T> + Copy + Send + 'static,
{
    /// Adds an element at the back.
    pub fn push_back(&mut self, value: T) {
        self.change(|_| (), |queue| queue.push_back(value), |queue, ()| drop(queue.pop_back()));
    }

    /// Adds an element at the front.
    pub fn push_front(&mut self, value: T) {
        self.insert(0, value);
    }

    /// Removes the back element.
    pub fn pop_back(&mut self) -> Option<T> {
        self.change(|queue| queue.back().cloned(), VecDeque::pop_back, VecDeque::extend)
    }

    /// Removes the front element.
    pub fn pop_front(&mut self) -> Option<T> {
        self.remove(0)
    }

    /// Inserts an element at `index`. Panics if that is past the end.
    #[track_caller]
    pub fn insert(&mut self, index: usize, value: T) {
        check_index(index <= self.len(), "insert", index, self.len());
        let undo = move |queue: &mut VecDeque<T>, ()| drop(queue.remove(index));
        self.change(|_| (), |queue| queue.insert(index, value), undo);
    }

    /// Removes the element at `index`, if there is one.
    pub fn remove(&mut self, index: usize) -> Option<T> {
        let undo = move |queue: &mut VecDeque<T>, removed| {
            if let Some(value) = removed {
                queue.insert(index, value);
            }
        };
        self.change(|queue| queue.get(index).cloned(), |queue| queue.remove(index), undo)
    }
}

macro_rules! map_part {
    ($map:ty, $entry:ty, [$($key_bound:tt)+], [$($hasher:tt)*]) => {
        impl<S, K, V, F, $($hasher)*> Part<'_, S, $map, F>
        where
            K: $($key_bound)+ + Clone + Send + 'static,
            V: Clone + Send + 'static,
            F: Fn(&mut S) -> &mut $map + Copy + Send + 'static,
        {
            /// Sets the value of `key`, and returns the one it had.
            pub fn insert(&mut self, key: K, value: V) -> Option<V> {
                let saved_key = key.clone();
                let save = |map: &$map| (map.get(&saved_key).cloned(), saved_key);
                self.change(save, |map| map.insert(key, value), |map, (old, key)| match old {
                    Some(value) => drop(map.insert(key, value)),
                    None => drop(map.remove(&key)),
                })
            }

            /// Saves what the map holds for `key`, and returns its entry for any change:
            /// `*state.part(|s| &mut s.counts).entry(key).or_insert(0) += 1`.
            pub fn entry(&mut self, key: K) -> $entry {
                if let Some(log) = &mut self.log {
                    let (select, key) = (self.select, key.clone());
                    let old = self.collection.get_key_value(&key).map(|(k, v)| (k.clone(), v.clone()));
                    log.push(move |state| {
                        let map = select(state);
                        map.remove(&key);
                        map.extend(old);
                    });
                }
                self.collection.entry(key)
            }

            /// Removes `key`, and returns the value it had.
            pub fn remove(&mut self, key: &K) -> Option<V> {
                let save = |map: &$map| map.get_key_value(key).map(|(k, v)| (k.clone(), v.clone()));
                self.change(save, |map| map.remove(key), |map, removed| map.extend(removed))
            }
        }
    };
}

map_part!(BTreeMap<K, V>, btree_map::Entry<'_, K, V>, [Ord], []);
map_part!(HashMap<K, V, H>, hash_map::Entry<'_, K, V>, [Eq + Hash], [H: BuildHasher]);

impl<S, K, V, F> Part<'_, S, BTreeMap<K, V>, F>
where
    K: Ord + Clone + Send + 'static,
    V: Clone + Send + 'static,
    F: Fn(&mut S) -> &mut BTreeMap<K, V> + Copy + Send + 'static,
{
    /// Removes the entry with the least key, which makes the map a priority queue.
    pub fn pop_first(&mut self) -> Option<(K, V)> {
        let save = |map: &BTreeMap<K, V>| {
            map.first_key_value().map(|(key, value)| (key.clone(), value.clone()))
        };
        self.change(save, BTreeMap::pop_first, BTreeMap::extend)
    }
}

impl<S, C, F> Deref for Part<'_, S, C, F> {
    type Target = C;

    fn deref(&self) -> &C {
        self.collection
    }
}

impl<S, C: fmt::Debug, F> fmt::Debug for Part<'_, S, C, F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.collection.fmt(f)
    }
}

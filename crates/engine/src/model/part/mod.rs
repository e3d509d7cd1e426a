//! Changes to standard collections that save one element instead of the collection.

mod lists;
mod maps;
mod sets;

use std::fmt;
use std::ops::Deref;

use crate::saving::Writer;

/// A collection inside an LP's state, from [`Journal::part`](super::Journal::part).
///
/// It reads like the collection. The methods below change it, and each saves only the elements that it
/// touches. For any other change, such as sorting, save the whole collection with
/// [`Journal::edit`](super::Journal::edit).
///
/// ```
/// # use straggler_engine as straggler;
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
/// A `HashMap` or `HashSet` iterates in an order that changes from run to run, with any hasher, and in
/// `retain` too. Use a `BTreeMap` or `BTreeSet` if that order matters.
pub struct Part<'a, S, C, F> {
    pub(super) collection: &'a mut C,
    log: Option<Writer<'a, S>>,
    select: F,
}

impl<'a, S, C, F: Fn(&mut S) -> &mut C + Copy + Send + 'static> Part<'a, S, C, F> {
    pub(super) fn new(collection: &'a mut C, log: Option<Writer<'a, S>>, select: F) -> Self {
        Self { collection, log, select }
    }

    /// Makes a change and logs its undo. `save` copies what the change will lose; it runs first, so
    /// that a panicking `Clone` leaves nothing to undo.
    #[inline]
    pub(super) fn change<T: Send + 'static, R>(
        &mut self,
        save: impl FnOnce(&C) -> T,
        change: impl FnOnce(&mut C) -> R,
        undo: impl FnOnce(&mut C, T) + Send + 'static,
    ) -> R {
        let Some(log) = &mut self.log else { return change(self.collection) };
        log.make_room_for::<T>();
        let (select, saved) = (self.select, save(self.collection));
        let result = change(self.collection);
        log.push(move |state| undo(select(state), saved));
        result
    }

    /// Logs an undo ahead of its change, given what `save` copies from the collection. Use it if the
    /// change drops anything, which may panic.
    #[inline]
    pub(super) fn save<T: Send + 'static>(
        &mut self,
        save: impl FnOnce(&C) -> T,
        undo: impl FnOnce(&mut C, T) + Send + 'static,
    ) {
        self.change(save, |_| (), undo);
    }

    /// Removes elements, and keeps them for the undo to put back. `remove` must not call model code.
    #[inline]
    fn take<T: Send + 'static>(
        &mut self,
        remove: impl FnOnce(&mut C) -> T,
        undo: impl FnOnce(&mut C, T) + Send + 'static,
    ) {
        self.log.iter_mut().for_each(Writer::make_room_for::<T>);
        let (select, removed) = (self.select, remove(self.collection));
        if let Some(log) = &mut self.log {
            log.push(move |state| undo(select(state), removed));
        }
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

#[cfg(test)]
mod tests {
    use std::cmp::Ordering;
    use std::collections::{BTreeMap, BTreeSet};

    use crate::containment::contain;
    use crate::model::{Journal, PriorityQueue};
    use crate::saving::UndoLog;

    /// Panics when it is compared if it is NaN, and when the original is dropped if it is negative.
    #[derive(Debug, PartialEq)]
    struct Touchy(f64, bool);

    impl Clone for Touchy {
        fn clone(&self) -> Self {
            Self(self.0, false)
        }
    }

    impl Drop for Touchy {
        fn drop(&mut self) {
            assert!(!self.1 || self.0.is_sign_positive());
        }
    }

    impl Eq for Touchy {}

    impl PartialOrd for Touchy {
        fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
            Some(self.cmp(other))
        }
    }

    impl Ord for Touchy {
        fn cmp(&self, other: &Self) -> Ordering {
            self.0.partial_cmp(&other.0).unwrap()
        }
    }

    /// The state after `write`, which may panic, has been undone.
    fn undone<S>(mut state: S, write: impl FnOnce(&mut Journal<S>)) -> S {
        let mut log = UndoLog::new();
        _ = contain(|| write(&mut Journal::new(&mut state, Some(&mut log))));
        log.undo(0..log.len(), &mut state);
        state
    }

    #[test]
    fn undoing_the_first_insertion_compares_nothing() {
        let nan = || Touchy(f64::NAN, false);
        assert!(undone(BTreeSet::new(), |it| _ = it.part(|it| it).insert(nan())).is_empty());
        assert!(undone(BTreeMap::new(), |it| _ = it.part(|it| it).insert(nan(), 1)).is_empty());
        let enter =
            |it: &mut Journal<BTreeMap<_, u8>>| _ = it.part(|it| it).entry(nan()).or_default();
        assert!(undone(BTreeMap::new(), enter).is_empty());
        assert!(undone(PriorityQueue::new(), |it| it.part(|it| it).push(nan(), 1)).is_empty());
    }

    #[test]
    fn a_removal_is_undone_even_if_its_drop_panics() {
        let (key, original) = (Touchy(-1.0, false), || Touchy(-1.0, true));
        let set = undone(BTreeSet::from([original()]), |it| _ = it.part(|it| it).remove(&key));
        let map = undone(BTreeMap::from([(original(), 1)]), |it| _ = it.part(|it| it).remove(&key));
        let mut queue = PriorityQueue::new();
        queue.push(original(), 1);
        let queue = undone(queue, |it| it.part(|it| it).retain(|_, _| false));
        assert_eq!([set.len(), map.len(), queue.len()], [1; 3]);
    }
}

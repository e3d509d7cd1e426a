//! Changes to standard collections that save one element instead of the collection.

mod lists;
mod maps;
mod sets;

use std::fmt;
use std::ops::Deref;

use super::Writer;

/// A collection inside an LP's state, from [`Journal::part`](super::Journal::part).
///
/// It reads like the collection. The methods below change it, and each saves only the elements that it
/// touches. For any other change, such as sorting, save the whole collection with
/// [`Journal::edit`](super::Journal::edit).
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
/// A `HashMap` or `HashSet` iterates in an order that changes from run to run, in `retain` too. Use
/// a `BTreeMap` or `BTreeSet` if that order matters.
pub struct Part<'a, S, C, F> {
    collection: &'a mut C,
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
        let (select, saved) = (self.select, save(self.collection));
        let result = change(self.collection);
        log.push(move |state| undo(select(state), saved));
        result
    }

    /// Logs an undo ahead of its change, given what `save` copies from the collection.
    #[inline]
    fn save<T: Send + 'static>(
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

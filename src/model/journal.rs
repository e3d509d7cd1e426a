//! An LP's state, with every write recorded so that it can be undone.

use std::fmt;
use std::ops::{Deref, DerefMut};
use std::panic::Location;

use super::{Part, UndoLog};

/// Tries out a selector that the model uses at this place in its source.
pub(crate) type Audit<S> = fn(&S, &dyn Fn(&mut S), &'static Location<'static>);

/// An LP's state as a handler sees it. Read it like an `&S`, and write it in any of three ways:
///
/// | Write | Saves | Suits |
/// |---|---|---|
/// | `state.count += 1` | the whole state, once an event | small states |
/// | `*state.edit(\|s\| &mut s.count) += 1` | that field | large states |
/// | `state.part(\|s\| &mut s.queue).push_back(job)` | that one change | collections |
///
/// A selector is called again, after the write, to undo it, and must then pick the same part. So it
/// should name a place and not search for one: find an index first, and capture it with `move`.
/// It may `match` on an enum. It must not write, as what it writes is never undone.
/// [Check mode](crate::Builder::check) catches a selector that strays or writes.
///
/// ```
/// fn assign(loads: &mut straggler::Journal<Vec<u32>>) {
///     let idlest = (0..loads.len()).min_by_key(|&server| loads[server]).unwrap();
///     *loads.edit(move |loads| &mut loads[idlest]) += 1;
/// }
/// ```
///
/// A state cannot hide writes in a `Cell`:
///
/// ```compile_fail,E0277
/// # use straggler::{Context, Journal, Model};
/// # struct Sneaky;
/// impl Model for Sneaky {
///     type State = std::cell::Cell<u32>;
/// #   type Event = ();
/// #   type Output = ();
/// #   fn lp_count(&self) -> usize { 1 }
/// #   fn init(&self, _: &mut Context<Self>) -> Self::State { 0.into() }
/// #   fn handle(&self, _: &mut Journal<Self::State>, _: &(), _: &mut Context<Self>) {}
/// }
/// ```
///
/// Nor can a selector borrow something that is gone by the time of the undo:
///
/// ```compile_fail,E0373
/// fn bump(state: &mut straggler::Journal<Vec<u32>>, index: usize) {
///     *state.edit(|counts| &mut counts[index]) += 1; // needs `move`
/// }
/// ```
pub struct Journal<'a, S> {
    pub(super) state: &'a mut S,
    /// `None` where nothing more needs saving: the executor never undoes, or has the whole state.
    pub(super) log: Option<&'a mut UndoLog<S>>,
    /// Check mode's, while it looks for the cause of a failed undo.
    audit: Option<Audit<S>>,
    /// Whether the handler has made a plain write, which could have changed any of the state.
    pub(crate) was_written_whole: bool,
}

impl<'a, S> Journal<'a, S> {
    #[inline]
    pub(crate) fn new(state: &'a mut S, log: Option<&'a mut UndoLog<S>>) -> Self {
        Self { state, log, audit: None, was_written_whole: false }
    }

    pub(crate) fn audited(state: &'a mut S, audit: Audit<S>) -> Self {
        Self { state, log: None, audit: Some(audit), was_written_whole: false }
    }

    #[inline(always)]
    #[track_caller]
    fn submit<T>(&self, select: &impl Fn(&mut S) -> &mut T) {
        if let (None, Some(audit)) = (&self.log, self.audit) {
            audit(self.state, &|state| _ = select(state), Location::caller());
        }
    }

    /// Saves the part of the state that `select` picks, and returns it for writing.
    ///
    /// The selector must only pick, and never write: `|s| s.map.entry(key).or_insert(0)` inserts a
    /// key that no rollback removes, and results then differ between runs. For that, use
    /// [`part`](Self::part):
    ///
    /// ```
    /// use std::collections::BTreeMap;
    ///
    /// fn count(words: &mut straggler::Journal<BTreeMap<String, u32>>, word: &str) {
    ///     *words.part(|words| words).entry(word.to_owned()).or_insert(0) += 1;
    /// }
    /// ```
    #[inline(always)]
    #[track_caller]
    pub fn edit<T, F>(&mut self, select: F) -> &mut T
    where
        T: Clone + Send + 'static,
        F: Fn(&mut S) -> &mut T + Send + 'static,
    {
        self.submit(&select);
        let part = select(self.state);
        if let Some(log) = &mut self.log {
            let old = part.clone();
            log.push(move |state| *select(state) = old);
        }
        part
    }

    /// Opens the `Vec`, `VecDeque`, `BTreeMap` or `HashMap` that `select` picks, for changes that
    /// save one element each. As with [`edit`](Self::edit), the selector must not write.
    #[inline]
    #[track_caller]
    pub fn part<C, F>(&mut self, select: F) -> Part<'_, S, C, F>
    where
        F: Fn(&mut S) -> &mut C + Copy + Send + 'static,
    {
        self.submit(&select);
        Part::new(select(self.state), self.log.as_deref_mut(), select)
    }
}

impl<S> Deref for Journal<'_, S> {
    type Target = S;

    #[inline]
    fn deref(&self) -> &S {
        self.state
    }
}

impl<S: Clone + Send + 'static> DerefMut for Journal<'_, S> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut S {
        if let Some(log) = &mut self.log {
            let old = self.state.clone();
            log.push(move |state| *state = old);
            self.log = None;
        }
        self.was_written_whole = true;
        self.state
    }
}

impl<S: fmt::Debug> fmt::Debug for Journal<'_, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.state.fmt(f)
    }
}

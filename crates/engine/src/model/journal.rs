//! An LP's state, with every write recorded so that it can be undone.

use std::fmt;
use std::ops::{Deref, DerefMut};
use std::panic::Location;

use super::Part;
use crate::saving::{UndoLog, Writer, may_be_expensive_to_copy};

/// Tries out a selector that the model uses at this place in its source.
pub(crate) type Audit<S> = fn(&S, &dyn Fn(&mut S), &'static Location<'static>);

/// An LP's state as a handler sees it. Read it like an `&S`, and write it in any of three ways:
///
/// | Write | Saves |
/// |---|---|
/// | `state.count += 1` | the whole state: once an event, or if that is expensive, once in many |
/// | `*state.edit(\|s\| &mut s.count) += 1` | that field |
/// | `state.part(\|s\| &mut s.queue).push_back(job)` | that one change |
///
/// Start with plain writes. The other two can be faster on a large state, and
/// [`narrow`](Self::narrow) lets a helper use them on a part of it.
///
/// A selector is called again, after the write, to undo it, and must then pick the same part. So it
/// should name a place and not search for one: find an index first, and capture it with `move`.
/// It may `match` on an enum. It must not write, as what it writes is never undone.
/// [Check mode](crate::Builder::check) catches a selector that strays or writes.
///
/// ```
/// # use straggler_engine as straggler;
/// fn assign(loads: &mut straggler::Journal<Vec<u32>>) {
///     let idlest = (0..loads.len()).min_by_key(|&server| loads[server]).unwrap();
///     *loads.edit(move |loads| &mut loads[idlest]) += 1;
/// }
/// ```
///
/// A state cannot hide writes in a `Cell`:
///
/// ```compile_fail,E0277
/// # use straggler_engine as straggler;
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
/// # use straggler_engine as straggler;
/// fn bump(state: &mut straggler::Journal<Vec<u32>>, index: usize) {
///     *state.edit(|counts| &mut counts[index]) += 1; // needs `move`
/// }
/// ```
pub struct Journal<'a, S> {
    state: &'a mut S,
    /// `None` where nothing more needs saving: the executor never undoes, or has the whole state.
    log: Option<Writer<'a, S>>,
    /// Check mode's, while it looks for the cause of a failed undo.
    audit: Option<Audit<S>>,
    /// Set by a plain write, for an executor that is deciding whether to take snapshots.
    was_written_whole: Option<&'a mut bool>,
}

impl<'a, S> Journal<'a, S> {
    #[inline]
    pub(crate) fn new(state: &'a mut S, log: Option<&'a mut UndoLog<S>>) -> Self {
        Self { state, log: log.map(UndoLog::writer), audit: None, was_written_whole: None }
    }

    #[inline]
    pub(crate) fn watched(self, was_written_whole: &'a mut bool) -> Self {
        Self { was_written_whole: Some(was_written_whole), ..self }
    }

    pub(crate) fn audited(state: &'a mut S, audit: Audit<S>) -> Self {
        Self { state, log: None, audit: Some(audit), was_written_whole: None }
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
    /// # use straggler_engine as straggler;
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
            log.make_room_for::<T>();
            log.push_with(|| {
                let old = part.clone();
                move |state| *select(state) = old
            });
        }
        part
    }

    /// A journal of the field or element that `select` picks, for a helper that knows only that part.
    /// A plain write to it saves just the part. As with [`edit`](Self::edit), the selector must not write.
    ///
    /// ```
    /// # use straggler_engine as straggler;
    /// use straggler::Journal;
    ///
    /// #[derive(Clone)]
    /// struct Lane {
    ///     cars: Vec<u32>,
    ///     entries: u64,
    /// }
    ///
    /// impl Lane {
    ///     fn enter(lane: &mut Journal<Self>, car: u32) {
    ///         lane.part(|lane| &mut lane.cars).push(car);
    ///         *lane.edit(|lane| &mut lane.entries) += 1;
    ///     }
    /// }
    ///
    /// fn arrive(road: &mut Journal<Vec<Lane>>, lane: usize, car: u32) {
    ///     Lane::enter(&mut road.narrow(move |road| &mut road[lane]), car);
    /// }
    /// ```
    #[inline]
    #[track_caller]
    pub fn narrow<T: 'static, F>(&mut self, select: F) -> Journal<'_, T>
    where
        F: Fn(&mut S) -> &mut T + Copy + Send + 'static,
    {
        self.submit(&select);
        Journal {
            state: select(self.state),
            log: self.log.as_mut().map(|log| {
                // A plain write to it will save the whole part.
                log.make_room_for::<T>();
                log.narrow(select)
            }),
            audit: None,
            was_written_whole: self
                .was_written_whole
                .as_deref_mut()
                .filter(|_| may_be_expensive_to_copy::<T>()),
        }
    }

    /// As [`narrow`](Self::narrow), for a part that may not be there, such as one variant of an enum.
    ///
    /// ```
    /// # use straggler_engine as straggler;
    /// use straggler::Journal;
    ///
    /// enum Place {
    ///     Road(Vec<u32>),
    ///     Junction,
    /// }
    ///
    /// fn enter(place: &mut Journal<Place>, car: u32) {
    ///     let road = place.try_narrow(|place| match place {
    ///         Place::Road(cars) => Some(cars),
    ///         Place::Junction => None,
    ///     });
    ///     if let Some(mut cars) = road {
    ///         cars.part(|cars| cars).push(car);
    ///     }
    /// }
    /// ```
    #[inline]
    #[track_caller]
    pub fn try_narrow<T: 'static, F>(&mut self, select: F) -> Option<Journal<'_, T>>
    where
        F: Fn(&mut S) -> Option<&mut T> + Copy + Send + 'static,
    {
        if let (None, Some(audit)) = (&self.log, self.audit) {
            audit(self.state, &|state| _ = select(state), Location::caller());
        }
        select(self.state)?;
        Some(self.narrow(move |state| select(state).expect("a selector picks the same part again")))
    }

    /// Opens the list, map, set or [`PriorityQueue`](super::PriorityQueue) that `select` picks, for
    /// changes that save one element each. As with [`edit`](Self::edit), the selector must not write.
    #[inline]
    #[track_caller]
    pub fn part<C, F>(&mut self, select: F) -> Part<'_, S, C, F>
    where
        F: Fn(&mut S) -> &mut C + Copy + Send + 'static,
    {
        self.submit(&select);
        Part::new(select(self.state), self.log.as_mut().map(Writer::reborrow), select)
    }
}

/// For a state that is journalled in two parts at once.
#[cfg(feature = "process")]
impl<'a, S> Journal<'a, S> {
    #[inline]
    pub(crate) fn parts(&mut self) -> (&mut S, Option<Writer<'_, S>>, Option<&mut bool>) {
        (self.state, self.log.as_mut().map(Writer::reborrow), self.was_written_whole.as_deref_mut())
    }

    #[inline]
    pub(crate) fn of_parts(
        state: &'a mut S,
        log: Option<Writer<'a, S>>,
        was_written_whole: Option<&'a mut bool>,
    ) -> Self {
        Self { state, log, audit: None, was_written_whole }
    }

    /// Whether further writes need no saving.
    #[inline]
    pub(crate) fn is_saved(&self) -> bool {
        self.log.is_none()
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
            log.push_with(|| {
                let old = self.state.clone();
                move |state| *state = old
            });
            self.log = None;
        }
        if let Some(flag) = &mut self.was_written_whole {
            **flag = true;
        }
        self.state
    }
}

impl<S: fmt::Debug> fmt::Debug for Journal<'_, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.state.fmt(f)
    }
}

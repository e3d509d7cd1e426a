//! A log of one-shot undo closures, kept in a bump arena.
//!
//! Unsafe because closures of many types, for many parts of a state, share one arena without a `Box`
//! each. The types are erased here, and nowhere else.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::ops::Range;
use std::ptr::NonNull;

use bumpalo::Bump;

use super::undo_limit::{UndoLimit, Watch};

type Erased = NonNull<u8>;

/// Runs the closure at the pointer on the state, or with no state just drops it.
type Consume = unsafe fn(Erased, Option<Erased>);

struct Entry {
    closure: Erased,
    /// `None` once the closure has been consumed.
    consume: Option<Consume>,
}

/// The way from a whole state to a part of it: a selector, to be applied after those before it.
struct Path {
    before: Option<NonNull<Path>>,
    selector: Erased,
    apply: unsafe fn(Erased, Erased) -> Erased,
}

/// An entry for the part at the end of a path.
struct Behind(NonNull<Path>, Entry);

struct Entries {
    arena: Bump,
    entries: Vec<Entry>,
    /// Whether any closure has a destructor; if none does, clearing need not visit them.
    owns_values: bool,
    watch: Watch,
}

/// Neither longer nor shorter lifetimes may be substituted in `T`.
type Exactly<T> = PhantomData<fn(T) -> T>;

/// Every entry undoes a write to an `S`.
pub(crate) struct UndoLog<S>(Entries, Exactly<S>);

/// Adds entries to a log that undo writes to a `T`: the log's state, or a part of it.
pub(crate) struct Writer<'a, T> {
    log: &'a mut Entries,
    /// In the log's arena, which cannot be reset while this borrows it.
    path: Option<NonNull<Path>>,
    part: Exactly<T>,
}

// SAFETY: entries and paths point only into the log's own arena, at closures that `push` and `narrow`
// require to be `Send`. They are reached only through exclusive access to the log.
unsafe impl<S> Send for UndoLog<S> {}
// SAFETY: as above.
unsafe impl<T> Send for Writer<'_, T> {}

/// # Safety
/// `closure` must point to a live `F` that is never used again, and `state` to an exclusive `T`.
unsafe fn consume<T, F: FnOnce(&mut T)>(closure: Erased, state: Option<Erased>) {
    // SAFETY: the caller's promises.
    unsafe {
        let closure = closure.cast::<F>().read();
        if let Some(state) = state {
            closure(state.cast().as_mut());
        }
    }
}

/// # Safety
/// `selector` must point to a live `F`, and `whole` to an exclusive `T`.
unsafe fn apply<T, U, F: Fn(&mut T) -> &mut U>(selector: Erased, whole: Erased) -> Erased {
    // SAFETY: the caller's promises.
    unsafe { NonNull::from(selector.cast::<F>().as_ref()(whole.cast().as_mut())).cast() }
}

/// # Safety
/// `path` must be live, and `state` must point to an exclusive value of the type that it starts from.
unsafe fn follow(path: NonNull<Path>, state: Erased) -> Erased {
    // SAFETY: `narrow` paired each function with its selector, whose input is the output of those before.
    unsafe {
        let Path { before, selector, apply } = *path.as_ptr();
        apply(selector, before.map_or(state, |before| follow(before, state)))
    }
}

/// # Safety
/// As for `consume`, with a `Behind` for the closure.
unsafe fn consume_behind(behind: Erased, state: Option<Erased>) {
    // SAFETY: `push` paired the entry with the path to a value of its type.
    unsafe {
        let Behind(path, mut entry) = behind.cast().read();
        entry.consume(state.map(|state| follow(path, state)));
    }
}

impl Entry {
    /// # Safety
    /// `state` must point to an exclusive value of the type that the entry was made for.
    unsafe fn consume(&mut self, state: Option<Erased>) {
        if let Some(consume) = self.consume.take() {
            // SAFETY: `push` paired this function with a closure of its type. The arena is reset
            // only after the entries are gone, and `take` makes this the only use, even on a panic.
            unsafe { consume(self.closure, state) }
        }
    }
}

impl Entries {
    #[inline(never)]
    fn put_behind(&mut self, path: NonNull<Path>, entry: Entry) -> Entry {
        let closure = NonNull::from(self.arena.alloc(Behind(path, entry))).cast();
        Entry { closure, consume: Some(consume_behind) }
    }

    fn used_bytes(&self) -> usize {
        self.arena.allocated_bytes() - self.arena.chunk_capacity() + size_of_val(&*self.entries)
    }

    #[cold]
    fn enforce_limit(&mut self) {
        if self.watch.look(self.used_bytes(), self.owns_values) {
            self.watch.overflows.push(self.entries.len());
            self.entries.push(Entry { closure: NonNull::dangling(), consume: None });
            std::panic::resume_unwind(Box::new(()));
        }
    }

    fn clear(&mut self) {
        if self.owns_values {
            // SAFETY: no state is passed.
            self.entries.iter_mut().for_each(|entry| unsafe { entry.consume(None) });
            self.owns_values = false;
        }
        self.entries.clear();
        self.arena.reset();
    }
}

impl Drop for Entries {
    fn drop(&mut self) {
        self.clear();
    }
}

impl<S> UndoLog<S> {
    pub fn new() -> Self {
        let (arena, entries) = (Bump::new(), Vec::new());
        Self(Entries { arena, entries, owns_values: false, watch: Watch::NEW }, PhantomData)
    }

    /// Past this, a handler that writes is cut off by unwinding.
    pub fn set_limit(&mut self, limit: UndoLimit) {
        self.0.watch.limit = Some(Box::new(limit));
    }

    pub fn pass_limit_to(&mut self, next: &mut Self) {
        std::mem::swap(&mut self.0.watch.limit, &mut next.0.watch.limit);
    }

    #[inline]
    pub fn has_overflowed(&self) -> bool {
        !self.0.watch.overflows.is_empty()
    }

    /// The index of an entry of a handler that has been cut off.
    pub fn next_overflow(&mut self) -> Option<usize> {
        self.0.watch.overflows.pop()
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.0.entries.len()
    }

    pub fn used_bytes(&self) -> usize {
        self.0.used_bytes()
    }

    pub fn held_bytes(&self) -> usize {
        self.0.arena.allocated_bytes() + self.0.entries.capacity() * size_of::<Entry>()
    }

    #[inline(always)]
    pub fn writer(&mut self) -> Writer<'_, S> {
        Writer { log: &mut self.0, path: None, part: PhantomData }
    }

    /// Runs the entries in `range` that have not run yet, newest first.
    pub fn undo(&mut self, range: Range<usize>, state: &mut S) {
        for entry in self.0.entries[range].iter_mut().rev() {
            // SAFETY: every writer of this log began as a `Writer<S>`.
            unsafe { entry.consume(Some(NonNull::from(&mut *state).cast())) }
        }
    }

    /// Drops the entries that never ran, and reuses the arena.
    pub fn clear(&mut self) {
        self.0.clear();
    }
}

impl<T> Writer<'_, T> {
    /// Call before a write that saves a `U`. It unwinds if the log is past its limit.
    #[inline(always)]
    pub fn make_room_for<U>(&mut self) {
        if self.log.watch.is_due::<U>() {
            self.log.enforce_limit();
        }
    }

    #[inline(always)]
    pub fn push<F: FnOnce(&mut T) + Send + 'static>(&mut self, undo: F) {
        self.push_with(|| undo);
    }

    /// Makes the closure in its place in the arena, which spares a copy of what it holds.
    #[inline(always)]
    pub fn push_with<F: FnOnce(&mut T) + Send + 'static>(&mut self, make: impl FnOnce() -> F) {
        self.log.owns_values |= std::mem::needs_drop::<F>();
        let closure = NonNull::from(self.log.arena.alloc_with(make)).cast();
        let entry = Entry { closure, consume: Some(consume::<T, F>) };
        let entry = match self.path {
            None => entry,
            Some(path) => self.log.put_behind(path, entry),
        };
        self.log.entries.push(entry);
    }

    #[inline(always)]
    pub fn reborrow(&mut self) -> Writer<'_, T> {
        Writer { log: self.log, path: self.path, part: PhantomData }
    }

    /// A writer for the part that `select` picks. Being `Copy`, the selector never needs dropping.
    #[inline]
    pub fn narrow<U: 'static, F>(&mut self, select: F) -> Writer<'_, U>
    where
        F: Fn(&mut T) -> &mut U + Copy + Send + 'static,
    {
        let selector = NonNull::from(self.log.arena.alloc(select)).cast();
        let path =
            self.log.arena.alloc(Path { before: self.path, selector, apply: apply::<T, U, F> });
        Writer { path: Some(path.into()), log: self.log, part: PhantomData }
    }
}

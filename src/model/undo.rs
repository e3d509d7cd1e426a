//! A log of one-shot undo closures, kept in a bump arena.
//!
//! Unsafe because closures of many types share one arena without a `Box` each.
#![allow(unsafe_code)]

use std::ops::Range;
use std::ptr::NonNull;

use bumpalo::Bump;

/// Runs the closure at the pointer on the state, or with no state just drops it.
type Consume<S> = unsafe fn(NonNull<u8>, Option<&mut S>);

struct Entry<S> {
    closure: NonNull<u8>,
    /// `None` once the closure has been consumed.
    consume: Option<Consume<S>>,
}

pub(crate) struct UndoLog<S> {
    arena: Bump,
    entries: Vec<Entry<S>>,
    /// Whether any closure has a destructor; if none does, clearing need not visit them.
    owns_values: bool,
}

// SAFETY: the entries point only into the log's own arena, at closures that `push` requires to be
// `Send`.
unsafe impl<S> Send for UndoLog<S> {}

/// # Safety
/// `closure` must point to a live `F` that is never used again.
unsafe fn consume<S, F: FnOnce(&mut S)>(closure: NonNull<u8>, state: Option<&mut S>) {
    // SAFETY: the caller's promise.
    let closure = unsafe { closure.cast::<F>().read() };
    if let Some(state) = state {
        closure(state);
    }
}

impl<S> UndoLog<S> {
    pub fn new() -> Self {
        Self { arena: Bump::new(), entries: Vec::new(), owns_values: false }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn used_bytes(&self) -> usize {
        self.arena.allocated_bytes() - self.arena.chunk_capacity() + size_of_val(&*self.entries)
    }

    pub fn held_bytes(&self) -> usize {
        self.arena.allocated_bytes() + self.entries.capacity() * size_of::<Entry<S>>()
    }

    #[inline(always)]
    pub fn push<F: FnOnce(&mut S) + Send + 'static>(&mut self, undo: F) {
        self.owns_values |= std::mem::needs_drop::<F>();
        let closure = NonNull::from(self.arena.alloc(undo)).cast();
        self.entries.push(Entry { closure, consume: Some(consume::<S, F>) });
    }

    /// Runs the entries in `range` that have not run yet, newest first.
    pub fn undo(&mut self, range: Range<usize>, state: &mut S) {
        for entry in self.entries[range].iter_mut().rev() {
            entry.consume(Some(state));
        }
    }

    /// Drops the entries that never ran, and reuses the arena.
    pub fn clear(&mut self) {
        if self.owns_values {
            self.entries.iter_mut().for_each(|entry| entry.consume(None));
            self.owns_values = false;
        }
        self.entries.clear();
        self.arena.reset();
    }
}

impl<S> Entry<S> {
    fn consume(&mut self, state: Option<&mut S>) {
        if let Some(consume) = self.consume.take() {
            // SAFETY: `push` paired this function with a closure of its type. The arena is reset
            // only after the entries are gone, and `take` makes this the only use, even on a panic.
            unsafe { consume(self.closure, state) }
        }
    }
}

impl<S> Drop for UndoLog<S> {
    fn drop(&mut self) {
        self.clear();
    }
}

//! The waker that processes are polled with. No wait of ours touches it, so one that does is foreign.
//!
//! Unsafe because only a raw waker can tell that it has been cloned.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::task::{RawWaker, RawWakerVTable, Waker};

thread_local! {
    static HAS_SPRUNG: Cell<bool> = const { Cell::new(false) };
}

static METHODS: RawWakerVTable = RawWakerVTable::new(clone, spring, spring, |_| ());
// SAFETY: the methods ignore the pointer, and touch only the calling thread's own flag.
static TRAP: Waker = unsafe { Waker::new(std::ptr::null(), &METHODS) };

fn spring(_: *const ()) {
    HAS_SPRUNG.set(true);
}

fn clone(data: *const ()) -> RawWaker {
    spring(data);
    RawWaker::new(data, &METHODS)
}

#[inline(always)]
pub(super) fn waker() -> &'static Waker {
    &TRAP
}

#[inline(always)]
pub(super) fn set() {
    HAS_SPRUNG.set(false);
}

/// Whether the waker has been woken or cloned on this thread since the trap was set.
#[inline(always)]
pub(super) fn has_sprung() -> bool {
    HAS_SPRUNG.get()
}

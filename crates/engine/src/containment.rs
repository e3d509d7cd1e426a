//! Turns a handler's panic into a value, silently: a speculative panic may never have happened.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use crate::{Error, FaultKind};

thread_local! {
    static IS_QUIET: Cell<bool> = const { Cell::new(false) };
    static LAST_LOCATION: RefCell<Option<String>> = const { RefCell::new(None) };
}

/// While this lives, panics on this thread print nothing. Other threads keep the earlier hook.
pub(crate) struct Quiet {
    was_quiet: bool,
}

impl Quiet {
    pub fn begin() -> Self {
        static HOOK: Once = Once::new();
        // The hook cannot be changed during a panic, as when a destructor runs a simulation.
        if !HOOK.is_completed() && !std::thread::panicking() {
            HOOK.call_once(install_hook);
        }
        Self { was_quiet: IS_QUIET.replace(true) }
    }

    /// Runs the user's own callback, whose panics are real and must be seen.
    pub fn aloud<T>(&self, callback: impl FnOnce() -> T) -> T {
        let _restore = Self { was_quiet: IS_QUIET.replace(self.was_quiet) };
        callback()
    }
}

impl Drop for Quiet {
    fn drop(&mut self) {
        IS_QUIET.set(self.was_quiet);
    }
}

fn install_hook() {
    // Where a panic aborts, its message is the user's only clue.
    if cfg!(panic = "abort") {
        return;
    }
    let earlier = panic::take_hook();
    panic::set_hook(Box::new(move |info| {
        if IS_QUIET.get() {
            let location = info.location().map(ToString::to_string);
            let _ = LAST_LOCATION.try_with(|last| last.replace(location));
        } else {
            earlier(info);
        }
    }));
}

/// Runs model code, catching a panic.
#[inline(always)]
pub(crate) fn contain<T>(call: impl FnOnce() -> T) -> Result<T, FaultKind> {
    panic::catch_unwind(AssertUnwindSafe(call)).map_err(describe)
}

/// Ends the running handler with a fault, as it has no value to go on with.
#[cold]
pub(crate) fn raise(fault: FaultKind) -> ! {
    if cfg!(panic = "abort") {
        // Its message is then the user's only clue.
        panic!("{fault}");
    }
    panic::resume_unwind(Box::new(fault))
}

impl Error {
    pub(crate) fn from_panic(panic: Box<dyn Any + Send>) -> Self {
        Self::Aborted(describe(panic).to_string().replacen(
            "the handler panicked",
            "a panic outside any handler",
            1,
        ))
    }
}

/// A caught panic's message and, if it was quiet, its place in the source.
#[cold]
fn describe(panic: Box<dyn Any + Send>) -> FaultKind {
    if let Some(fault) = panic.downcast_ref::<FaultKind>() {
        return fault.clone();
    }
    let message = match (panic.downcast_ref::<&str>(), panic.downcast_ref::<String>()) {
        (Some(text), _) => text,
        (_, Some(text)) => text.as_str(),
        _ => "no message",
    };
    FaultKind::Panic { message: message.to_owned(), location: LAST_LOCATION.take() }
}

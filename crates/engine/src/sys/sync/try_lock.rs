//! A value that one thread at a time looks after, for which a worker never waits.
#![allow(clippy::disallowed_types, reason = "it serves only clusters, which loom does not run")]

use parking_lot::MutexGuard as Held;

pub(crate) struct TryLock<T>(parking_lot::Mutex<T>);

impl<T> TryLock<T> {
    pub fn new(value: T) -> Self {
        Self(parking_lot::Mutex::new(value))
    }

    /// `None` if another thread has it.
    pub fn try_take(&self) -> Option<Held<'_, T>> {
        self.0.try_lock()
    }

    /// Waits for it, so this is not for the event path.
    pub fn take(&self) -> Held<'_, T> {
        self.0.lock()
    }
}

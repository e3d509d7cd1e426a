//! The only door to atomics, locks and shared cells: those of `std` and `parking_lot`, or loom's
//! under `straggler_loom`. `clippy.toml` forbids them everywhere else.
#![allow(clippy::disallowed_types, clippy::disallowed_methods)]

#[cfg(straggler_loom)]
use {loom as provider, loom::sync as locks};
#[cfg(not(straggler_loom))]
use {parking_lot as locks, std as provider};

pub(super) use provider::sync::atomic::Ordering;

// Aliases rather than re-exports, which clippy would see through.
pub(super) type AtomicBool = provider::sync::atomic::AtomicBool;
pub(super) type AtomicPtr<T> = provider::sync::atomic::AtomicPtr<T>;
pub(super) type AtomicU64 = provider::sync::atomic::AtomicU64;
pub(super) type Condvar = locks::Condvar;
pub(super) type Mutex<T> = locks::Mutex<T>;
type Guard<'a, T> = locks::MutexGuard<'a, T>;

pub(super) fn lock<T>(mutex: &Mutex<T>) -> Guard<'_, T> {
    #[cfg(straggler_loom)]
    return mutex.lock().expect("nothing panics under a lock");
    #[cfg(not(straggler_loom))]
    mutex.lock()
}

pub(super) fn wait<'a, T>(condvar: &Condvar, guard: Guard<'a, T>) -> Guard<'a, T> {
    #[cfg(straggler_loom)]
    return condvar.wait(guard).expect("nothing panics under a lock");
    #[cfg(not(straggler_loom))]
    {
        let mut guard = guard;
        condvar.wait(&mut guard);
        guard
    }
}

pub(crate) fn spin_loop() {
    provider::hint::spin_loop();
}

pub fn yield_now() {
    provider::thread::yield_now();
}

#[cfg(straggler_loom)]
pub(super) type UnsafeCell<T> = loom::cell::UnsafeCell<T>;

/// `std`'s cell behind loom's interface.
#[cfg(not(straggler_loom))]
pub(super) struct UnsafeCell<T>(std::cell::UnsafeCell<T>);

#[cfg(not(straggler_loom))]
impl<T> UnsafeCell<T> {
    pub fn new(value: T) -> Self {
        Self(std::cell::UnsafeCell::new(value))
    }

    pub fn with<R>(&self, read: impl FnOnce(*const T) -> R) -> R {
        read(self.0.get())
    }

    pub fn with_mut<R>(&self, write: impl FnOnce(*mut T) -> R) -> R {
        write(self.0.get())
    }
}

/// A thread's running time. Loom must be able to replay a run, so there it advances by fixed steps.
pub(crate) struct Clock {
    #[cfg(not(straggler_loom))]
    started: std::time::Instant,
    #[cfg(straggler_loom)]
    elapsed: std::time::Duration,
}

#[cfg(not(straggler_loom))]
impl Clock {
    pub fn start() -> Self {
        Self { started: std::time::Instant::now() }
    }

    #[inline]
    pub fn read(&mut self) -> std::time::Duration {
        self.started.elapsed()
    }
}

#[cfg(straggler_loom)]
impl Clock {
    pub fn start() -> Self {
        Self { elapsed: std::time::Duration::ZERO }
    }

    pub fn read(&mut self) -> std::time::Duration {
        self.elapsed += std::time::Duration::from_millis(3);
        self.elapsed
    }
}

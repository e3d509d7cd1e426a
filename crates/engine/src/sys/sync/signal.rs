//! Shared values that order nothing: a reader may see an old one for a while.

use super::shim::{AtomicBool, AtomicU64, Ordering::Relaxed};

/// A request from one thread to another.
#[derive(Debug, Default)]
pub struct Flag(AtomicBool);

impl Flag {
    pub fn raise(&self) {
        self.0.store(true, Relaxed);
    }

    #[inline]
    pub fn is_raised(&self) -> bool {
        self.0.load(Relaxed)
    }

    /// Lowers the flag, and says whether it was raised.
    pub fn take(&self) -> bool {
        self.0.swap(false, Relaxed)
    }
}

/// A number published for others to glance at.
#[derive(Debug, Default)]
pub(crate) struct Gauge(AtomicU64);

impl Gauge {
    pub fn new(value: u64) -> Self {
        Self(AtomicU64::new(value))
    }

    pub fn set(&self, value: u64) {
        self.0.store(value, Relaxed);
    }

    /// Adds to the number, and returns the sum.
    pub fn add(&self, amount: u64) -> u64 {
        self.0.fetch_add(amount, Relaxed) + amount
    }

    #[cfg(feature = "mpi")]
    pub fn subtract(&self, amount: u64) {
        self.0.fetch_sub(amount, Relaxed);
    }

    #[inline]
    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

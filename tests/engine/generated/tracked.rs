//! Values that count their copies, so that a leak or a second drop shows.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, AtomicU64, Ordering::Relaxed};

/// What the model's values have been up to, outside the simulation.
#[derive(Debug, Default)]
pub struct Census {
    pub live_values: AtomicI64,
    pub max_live_values: AtomicI64,
    pub speculative_faults: AtomicU64,
}

/// A number on the heap that counts its copies.
pub struct Tracked(pub Box<u64>, Arc<Census>);

impl fmt::Debug for Tracked {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl Tracked {
    pub fn new(value: u64, census: &Arc<Census>) -> Self {
        census.max_live_values.fetch_max(census.live_values.fetch_add(1, Relaxed) + 1, Relaxed);
        Self(Box::new(value), Arc::clone(census))
    }
}

impl Clone for Tracked {
    fn clone(&self) -> Self {
        Self::new(*self.0, &self.1)
    }
}

impl Drop for Tracked {
    fn drop(&mut self) {
        self.1.live_values.fetch_sub(1, Relaxed);
    }
}

impl PartialEq for Tracked {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

pub fn stir(hash: u64, value: u64) -> u64 {
    (hash ^ value).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(23)
}

#[cfg(feature = "checkpoint")]
impl serde::Serialize for Tracked {
    fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        self.0.serialize(to)
    }
}

/// A value that has been read is not counted with its model's.
#[cfg(feature = "checkpoint")]
impl<'de> serde::Deserialize<'de> for Tracked {
    fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        u64::deserialize(from).map(|value| Self::new(value, &Arc::default()))
    }
}

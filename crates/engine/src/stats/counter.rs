//! Counting.

/// A count of occurrences.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Counter(u64);

impl Counter {
    /// A counter at zero.
    pub fn new() -> Self {
        Self::default()
    }

    /// Counts one more.
    pub fn increment(&mut self) {
        self.add(1);
    }

    /// Counts this many more. The count stops at `u64::MAX`.
    pub fn add(&mut self, count: u64) {
        self.0 = self.0.saturating_add(count);
    }

    /// The count.
    pub fn get(&self) -> u64 {
        self.0
    }

    /// Goes back to zero.
    pub fn reset(&mut self) {
        self.0 = 0;
    }

    /// Adds another counter's count.
    pub fn merge(&mut self, other: &Self) {
        self.add(other.0);
    }
}

//! Whether a site's own state is worth snapshots of the whole site.
//!
//! A snapshot copies every process at the LP, and a rollback to it replays them all. Where they are many, it is better to
//! copy the model's state at every event that writes it, unless that is far larger, as a list that only grows soon is.

/// With no more processes than this, snapshots are always allowed.
const FEW_PROCESSES: usize = 64;
/// With more, a copy of the state must take this long for each. That is about a quarter of what a snapshot takes for it.
const NANOS_PER_PROCESS: u64 = 15;
/// One copy in so many is timed.
const TIMED_EVERY: u8 = 128;

#[derive(Default)]
pub(super) struct CopyCost {
    nanos: u64,
    untimed: u8,
}

impl CopyCost {
    #[inline]
    pub fn allows_snapshots(&self, processes: usize) -> bool {
        processes <= FEW_PROCESSES || self.nanos > NANOS_PER_PROCESS * processes as u64
    }

    /// Call after an event has had to copy the state.
    #[inline]
    pub fn note_copy(&mut self, time_copy: &dyn Fn() -> u64) {
        self.untimed = self.untimed.checked_sub(1).unwrap_or_else(|| {
            // A cache miss or an interrupt can make one reading long, and seldom two.
            self.nanos = time_copy().min(time_copy());
            TIMED_EVERY
        });
    }
}

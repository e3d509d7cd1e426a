//! What a GVT round suggests: how far and how boldly to run until the next. None of it can change a result.

use super::window::{Horizon, Throttle};
use super::work::Work;
use crate::event::Key;
use crate::executor::Pauses;

/// The slowest of some workers: its time, its bucket width, and the events in such a bucket.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Rear {
    pub time: u64,
    pub width: f64,
    pub occupancy: u32,
}

impl Rear {
    pub const NONE: Self = Self { time: u64::MAX, width: 0.0, occupancy: 1 };

    #[inline]
    pub fn or(self, other: Self) -> Self {
        if other.time < self.time { other } else { self }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Advice {
    /// The slowest worker's time. It runs ahead of GVT, which must allow for messages in transit,
    /// and serves only to pace the workers.
    pub slowest: u64,
    pub horizon: Horizon,
    /// How far past the slowest worker the horizon reaches.
    pub window: f64,
    /// How far it may move before the next round ends, as the workers pace one another.
    pub farthest: u64,
    pub throttle: Throttle,
    /// What is left of the memory limit.
    pub free_bytes: u64,
    pub hungry_workers: u32,
    is_pausing: bool,
}

impl Advice {
    /// Before the first round nothing may run, as nobody knows who is slowest.
    pub fn first(time: u64, throttle: Throttle) -> Self {
        Self {
            slowest: time,
            horizon: Horizon { reach: 0, cut: 0 },
            window: 0.0,
            farthest: 0,
            throttle,
            free_bytes: 0,
            hungry_workers: 0,
            is_pausing: false,
        }
    }

    /// Whether the run should pause for a review, after this much work. Once it should, that stays so.
    pub fn is_pause_due(&mut self, work: &Work, pauses: Pauses) -> bool {
        let Self { throttle, .. } = self;
        let is_history_expensive = || work.saving_nanos > 0 || throttle.has_busy_lps();
        self.is_pausing |= work.executed >= pauses.always
            || work.executed >= pauses.to_regroup && work.may_be_badly_placed()
            || work.executed >= pauses.to_assume
                && is_history_expensive()
                && throttle.can_certify(throttle.lookahead());
        self.is_pausing
    }

    /// Sets the horizon by the slowest worker.
    pub fn pace(&mut self, rear: Rear, end: u64) {
        let window = self.throttle.window(rear.width, rear.occupancy as usize);
        let from = Key::first_at(rear.time).seconds();
        let cut = (from + 3.0 * window).next_up().to_bits().min(end);
        self.horizon = Horizon { reach: (from + window).to_bits(), cut };
        self.farthest = (from + window * self.throttle.slack()).to_bits();
        (self.slowest, self.window) = (rear.time, window);
    }
}

//! A cheap clock for a loop of calls whose length is unknown.

use std::time::{Duration, Instant};

const PERIOD: Duration = Duration::from_millis(1);
const GLANCE_EVERY: u32 = 64;

/// Comes due about every millisecond, without reading the clock at every event.
pub(crate) struct Metronome {
    stride: u32,
    longest_stride: u32,
    left: u32,
    last: Instant,
}

impl Metronome {
    pub fn new() -> Self {
        Self::unless_constant(false)
    }

    /// A constant one is due at every call.
    pub fn unless_constant(is_constant: bool) -> Self {
        let longest_stride = if is_constant { 1 } else { 1024 };
        Self { stride: 1, longest_stride, left: 1, last: Instant::now() }
    }

    #[inline]
    pub fn is_due(&mut self) -> bool {
        self.left -= 1;
        self.left.is_multiple_of(GLANCE_EVERY) && self.glance()
    }

    fn glance(&mut self) -> bool {
        // Calls can turn slow at any moment, and may be filling memory.
        if self.left > 0 && self.last.elapsed() <= 2 * PERIOD {
            return false;
        }
        let took = std::mem::replace(&mut self.last, Instant::now()).elapsed();
        let is_quick = took < PERIOD;
        self.stride =
            if is_quick { self.stride * 2 } else { self.stride / 2 }.clamp(1, self.longest_stride);
        self.left = self.stride;
        true
    }
}

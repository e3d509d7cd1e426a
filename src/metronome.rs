//! A cheap clock for a loop of calls whose length is unknown.

use std::time::{Duration, Instant};

/// Comes due about every millisecond, without reading the clock at every event.
pub(crate) struct Metronome {
    stride: u32,
    left: u32,
    last: Instant,
}

impl Metronome {
    pub fn new() -> Self {
        Self { stride: 1, left: 1, last: Instant::now() }
    }

    #[inline]
    pub fn is_due(&mut self) -> bool {
        self.left -= 1;
        if self.left > 0 {
            return false;
        }
        let took = std::mem::replace(&mut self.last, Instant::now()).elapsed();
        let is_quick = took < Duration::from_millis(1);
        self.stride = if is_quick { self.stride * 2 } else { self.stride / 2 }.clamp(1, 1024);
        self.left = self.stride;
        true
    }
}

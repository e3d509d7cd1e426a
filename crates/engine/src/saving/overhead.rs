//! Times work that is done inside a handler only because of speculation: replaying a process, or copying a shared value.

use std::hint::black_box;
use std::time::Instant;

use crate::sys::sync::Clock;

/// After work that took less than this, so much more is taken to be like it, as reading the clock would show.
const QUICK_NANOS: u64 = 2000;
const UNTIMED: u32 = 15;

#[derive(Default)]
pub(crate) struct Overhead {
    /// Since an executor last took it.
    pub nanos: u64,
    /// Whether times may decide how states are saved. Under an interleaving they must not.
    pub is_real: bool,
    last_nanos: u64,
    untimed: u32,
}

impl Overhead {
    /// Give what it returns to `stop`.
    #[inline]
    pub fn start(&mut self) -> Option<Clock> {
        let Some(untimed) = self.untimed.checked_sub(1) else { return Some(Clock::start()) };
        self.untimed = untimed;
        None
    }

    #[inline]
    pub fn stop(&mut self, clock: Option<Clock>) {
        if let Some(mut clock) = clock {
            self.last_nanos = clock.read().as_nanos() as u64;
            self.untimed = if self.last_nanos < QUICK_NANOS { UNTIMED } else { 0 };
        }
        self.nanos += self.last_nanos;
    }
}

/// How much longer a state takes to copy and drop than a byte does, in nanoseconds.
#[inline(never)]
pub(crate) fn time_copy<S: Clone>(state: &S) -> u64 {
    let started = Instant::now();
    drop(black_box(Box::new(0u8)));
    let between = Instant::now();
    drop(black_box(Box::new(state.clone())));
    between.elapsed().saturating_sub(between - started).as_nanos() as u64
}

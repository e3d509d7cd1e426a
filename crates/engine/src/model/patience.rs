//! How long a speculative handler that asks [`is_doomed`](super::Context::is_doomed) may go on.
//!
//! The straggler that would free a handler stuck on an impossible state may itself be waiting for
//! that handler's worker. So one that runs far longer than any before it is given up, and run again
//! once its event is certain.

use std::time::Duration;

use crate::event::Key;
use crate::sys::sync::Clock;

const MIN_PATIENCE: Duration = Duration::from_millis(1);

#[derive(Default)]
pub(crate) struct Patience {
    /// The event known to commit, which is never given up.
    pub certain: Option<Key>,
    asking_since: Option<Clock>,
    longest_finished: Duration,
    given_up: bool,
}

impl Patience {
    pub(super) fn gives_up(&mut self, key: Key, overtaken: impl FnOnce() -> bool) -> bool {
        let waited = self.asking_since.get_or_insert_with(Clock::start).read();
        if !self.given_up && self.certain != Some(key) {
            self.given_up = waited > MIN_PATIENCE.max(4 * self.longest_finished) || overtaken();
        }
        self.given_up
    }

    /// Whether the last handler never asked.
    #[inline]
    pub(super) fn is_idle(&self) -> bool {
        self.asking_since.is_none()
    }

    /// Call when a handler has returned. Says whether it was told to give up.
    pub fn finish(&mut self) -> bool {
        if let Some(mut since) = self.asking_since.take().filter(|_| !self.given_up) {
            self.longest_finished = self.longest_finished.max(since.read());
        }
        std::mem::take(&mut self.given_up)
    }
}

//! What each process holds and awaits, as a site notes it for those who ask. Nothing here decides a result.

use std::cell::Cell;

use serde::{Deserialize, Serialize};

use super::id::Serial;
use super::records::Letter;
use super::ticket::Side;

/// Something that a process holds or awaits, other than what `Awaits` counts.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) enum Stake {
    Holds {
        station: u32,
        units: u32,
        since: f64,
    },
    InLine {
        station: u32,
        side: Side,
    },
    /// One of the lines of a joint request, whether it stands there or not.
    Joint {
        station: u32,
        side: Side,
    },
    Condition,
    Join {
        lp: u32,
        of: Serial,
    },
    /// The answer to an errand.
    Errand {
        lp: u32,
        ticket: u64,
        side: Side,
    },
    /// The units that an errand has won.
    HoldsAt {
        lp: u32,
        ticket: u64,
        since: f64,
    },
}

/// The commonest waits. They are only counted, and are saved and undone with the turn.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Awaits {
    /// When the process last moved on.
    pub since: f64,
    /// The exclusive or of the bits of its timers' times, which is the time itself if there is only one.
    pub due: u64,
    pub timers: u32,
    /// By `Letter`.
    pub listeners: [u8; 2],
    /// Whether the lap comes from a checkpoint that did not record all this.
    pub is_partial: bool,
}

/// What a turn has added to its process's `Awaits`.
#[derive(Default)]
pub(super) struct AwaitsChange {
    due: Cell<u64>,
    timers: Cell<u32>,
    listeners: Cell<[u8; 2]>,
}

impl AwaitsChange {
    /// Counts a timer in, by 1, or out, by -1.
    #[inline(always)]
    pub fn count_timer(&self, time: u64, by: i32) {
        if time < f64::INFINITY.to_bits() {
            self.due.update(|due| due ^ time);
            self.timers.update(|timers| timers.wrapping_add_signed(by));
        }
    }

    #[inline]
    pub fn count_listener(&self, letter: Letter, by: i8) {
        let mut counts = self.listeners.get();
        counts[letter as usize] = counts[letter as usize].wrapping_add_signed(by);
        self.listeners.set(counts);
    }

    /// Moves it all to `awaits`.
    #[inline(always)]
    pub fn apply(&self, awaits: &mut Awaits) {
        awaits.due ^= self.due.take();
        awaits.timers = awaits.timers.wrapping_add(self.timers.take());
        if self.listeners.get() != [0; 2] {
            let changes = self.listeners.take();
            awaits.listeners = [0, 1].map(|at| awaits.listeners[at].wrapping_add(changes[at]));
        }
    }
}

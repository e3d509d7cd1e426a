//! The name of one process.

use std::fmt;

use serde::{Deserialize, Serialize};

/// Tells a process from every other: who made it, and that maker's count.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(super) struct Serial {
    pub maker: u32,
    pub number: u64,
}

impl Serial {
    /// The maker of processes that are spawned between runs.
    pub const OUTSIDE: u32 = u32::MAX;
}

/// Names a process for all its laps, and no other after it. Keep it in a state, a role or a message.
///
/// It displays as a short name that no other process of its LP has: `#12`, or `#12@3` if LP 3 spawned it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ProcessId {
    pub(super) lp: u32,
    pub(super) serial: Serial,
    /// The bits of the time at which it starts.
    pub(super) start: u64,
}

impl ProcessId {
    /// The LP that it lives at.
    pub fn lp(&self) -> usize {
        self.lp as usize
    }

    /// When it starts, or started.
    pub fn start_time(&self) -> f64 {
        f64::from_bits(self.start)
    }

    #[inline]
    pub(super) fn to_words(self) -> [u64; 3] {
        [u64::from(self.lp) << 32 | u64::from(self.serial.maker), self.serial.number, self.start]
    }

    #[inline]
    pub(super) fn from_words([places, number, start]: [u64; 3]) -> Self {
        Self { lp: (places >> 32) as u32, serial: Serial { maker: places as u32, number }, start }
    }

    #[inline]
    pub(super) fn check(self) -> u64 {
        self.to_words()[0].rotate_left(20) ^ self.serial.number
    }
}

impl fmt::Display for ProcessId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "#{}", self.serial.number)?;
        match self.serial.maker {
            maker if maker == self.lp => Ok(()),
            Serial::OUTSIDE => f.write_str("@outside"),
            maker => write!(f, "@{maker}"),
        }
    }
}

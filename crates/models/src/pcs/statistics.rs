//! A cell's state, and the statistics read from it.

use std::iter::Sum;
use std::ops::{Add, Sub};

/// What call arrivals and completions write. They are most events, so it is kept small.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Calls {
    pub in_use: u32,
    /// The times at which channels were released, less the times at which they were taken.
    pub released_less_taken: f64,
    pub attempts: u64,
    pub busy_lines: u64,
    pub blocked: u64,
    pub completed: u64,
}

impl Calls {
    #[inline]
    pub fn take_channel(&mut self, now: f64) {
        self.in_use = self.in_use.wrapping_add(1);
        self.released_less_taken -= now;
    }

    /// Wraps, since a speculative run may release a channel that it has not yet seen taken.
    #[inline]
    pub fn release_channel(&mut self, now: f64) {
        self.in_use = self.in_use.wrapping_sub(1);
        self.released_less_taken += now;
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Movement {
    pub portables: u64,
    pub moves: u64,
    pub handoffs: u64,
    pub forced_terminations: u64,
}

/// The state of one cell.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Cell {
    pub(super) calls: Calls,
    pub(super) movement: Movement,
    /// When each portable here will leave, latest first. Kept only with a least residence time,
    /// which is what makes it useful as lookahead.
    pub(super) departures: Vec<f64>,
}

impl Cell {
    /// The channels carrying a call.
    pub fn channels_in_use(&self) -> u32 {
        self.calls.in_use
    }

    /// The portables in the cell, with any callers of a Poisson stream.
    pub fn portables(&self) -> u64 {
        self.movement.portables
    }

    /// What has happened here from time 0 to `now`, the time that the simulation has reached.
    pub fn statistics(&self, now: f64) -> Statistics {
        let Self { calls, movement, .. } = self;
        Statistics {
            call_attempts: calls.attempts,
            busy_lines: calls.busy_lines,
            blocked: calls.blocked,
            completed: calls.completed,
            moves: movement.moves,
            handoffs: movement.handoffs,
            forced_terminations: movement.forced_terminations,
            channel_seconds: calls.released_less_taken + f64::from(calls.in_use) * now,
        }
    }
}

/// Counts for a cell or, summed, for many. Subtract earlier ones to get those of a period.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(default))]
#[non_exhaustive]
pub struct Statistics {
    /// Calls to an idle portable.
    pub call_attempts: u64,
    /// Calls to a portable that was already in one.
    pub busy_lines: u64,
    /// Attempts that found no channel.
    pub blocked: u64,
    /// Calls that ended of their own accord.
    pub completed: u64,
    /// Portables that moved in, busy or idle.
    pub moves: u64,
    /// Portables that moved in during a call.
    pub handoffs: u64,
    /// Handoffs that found no channel.
    pub forced_terminations: u64,
    /// The time that channels spent carrying calls.
    pub channel_seconds: f64,
}

impl Statistics {
    /// Blocked attempts over attempts; 0 if there were none.
    pub fn blocking_probability(&self) -> f64 {
        self.blocked as f64 / self.call_attempts.max(1) as f64
    }

    /// Forced terminations over handoffs; 0 if there were none.
    pub fn handoff_failure_probability(&self) -> f64 {
        self.forced_terminations as f64 / self.handoffs.max(1) as f64
    }

    fn combine(self, other: Self, count: fn(u64, u64) -> u64, channel_seconds: f64) -> Self {
        Self {
            call_attempts: count(self.call_attempts, other.call_attempts),
            busy_lines: count(self.busy_lines, other.busy_lines),
            blocked: count(self.blocked, other.blocked),
            completed: count(self.completed, other.completed),
            moves: count(self.moves, other.moves),
            handoffs: count(self.handoffs, other.handoffs),
            forced_terminations: count(self.forced_terminations, other.forced_terminations),
            channel_seconds,
        }
    }
}

impl Add for Statistics {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        self.combine(other, u64::saturating_add, self.channel_seconds + other.channel_seconds)
    }
}

impl Sub for Statistics {
    type Output = Self;

    fn sub(self, earlier: Self) -> Self {
        self.combine(earlier, u64::saturating_sub, self.channel_seconds - earlier.channel_seconds)
    }
}

impl Sum for Statistics {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::default(), Add::add)
    }
}

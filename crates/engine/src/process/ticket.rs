//! A request's place in a line, and what it wants there.

use serde::{Deserialize, Serialize};

/// One of a facility's two lines.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Side {
    Taking,
    Putting,
}

impl Side {
    #[inline]
    pub fn other(self) -> Self {
        if self == Self::Taking { Self::Putting } else { Self::Taking }
    }
}

/// A place in a line: by priority, and then by arrival.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Ticket {
    pub rank: u64,
    pub number: u64,
}

impl Ticket {
    pub const USUAL_RANK: u64 = Self::rank_of(0.0);

    /// A number that sorts as the priority does. All that are not numbers come last.
    #[inline]
    pub const fn rank_of(priority: f64) -> u64 {
        let bits = (priority + 0.0).to_bits();
        if priority < 0.0 { !bits } else { bits | 1 << 63 }
    }

    #[inline]
    pub fn is_nan(rank: u64) -> bool {
        rank > Self::rank_of(f64::INFINITY)
    }

    /// One of priority 0.
    #[inline]
    pub fn usual(number: u64) -> Self {
        Self { rank: Self::USUAL_RANK, number }
    }
}

/// One request's station, its line and its ticket.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Place {
    pub station: u32,
    pub side: Side,
    pub ticket: Ticket,
}

/// What a process wants of a facility.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Want {
    /// The process's, or for one at another LP, `Want::errands_at` the station.
    pub slot: u32,
    pub may_preempt: bool,
    /// What serving it adds to the level.
    pub change: f64,
    pub since: f64,
}

impl Want {
    const ERRANDS: u32 = 1 << 31;

    /// Stands for a slot. Its turn serves what other LPs have asked of this station.
    pub fn errands_at(station: u32) -> u32 {
        Self::ERRANDS | station
    }

    /// The inverse of that.
    #[inline]
    pub fn station_of_errands(slot: u32) -> Option<u32> {
        slot.checked_sub(Self::ERRANDS)
    }
}

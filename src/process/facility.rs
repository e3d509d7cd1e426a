//! What an LP keeps for a resource, a store or a container: a level, and lines of processes that want to move it.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::handles::Facility;
use super::id::Serial;
use super::ordered::Ordered;
use super::packets::Packets;
use super::usage::Usage;
use crate::stats::TimeWeighted;

/// One of a facility's two lines.
#[derive(Clone, Copy)]
pub(super) enum Side {
    Taking,
    Putting,
}

/// A place in a line: by priority, and then by arrival.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Ticket {
    pub rank: u64,
    pub number: u64,
}

impl Ticket {
    /// A number that sorts as the priority does.
    #[inline]
    pub fn rank_of(priority: f64) -> u64 {
        let bits = (priority + 0.0).to_bits();
        if priority < 0.0 { !bits } else { bits | 1 << 63 }
    }
}

/// What a process wants of a facility.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Want {
    pub slot: u32,
    pub may_preempt: bool,
    /// What serving it adds to the level.
    pub change: f64,
    pub since: f64,
}

/// How a request can be served now.
pub(super) enum Opening {
    Room,
    /// By taking the unit that this ticket holds.
    Preempting(Ticket, Serial),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Station {
    key: (u64, usize),
    pub usage: Usage,
    /// By `Side`.
    pub lines: [Ordered<Ticket, Want>; 2],
    /// `None` unless it is a pre-emptive resource.
    pub holders: Option<Ordered<Ticket, Serial>>,
    pub items: Packets,
}

impl Station {
    pub fn new(facility: Facility, capacity: f64, level: f64) -> Self {
        let [capacity, level] = [capacity, level].map(TimeWeighted::new);
        let usage = Usage { capacity, level, ..Usage::default() };
        Self {
            key: facility.key,
            usage,
            lines: Default::default(),
            holders: None,
            items: Packets::default(),
        }
    }

    #[inline]
    pub fn has_room_for(&self, change: f64) -> bool {
        let level = self.usage.level.level() + change;
        if change > 0.0 { level <= self.usage.capacity.level() } else { level >= 0.0 }
    }

    /// For a request at the head of its line.
    #[inline]
    pub fn opening(&self, ticket: Ticket, want: &Want) -> Option<Opening> {
        if self.has_room_for(want.change) {
            return Some(Opening::Room);
        }
        // After a cut in capacity, the next unit to be given up is not to be used again.
        let may_preempt =
            want.may_preempt && self.usage.level.level() <= self.usage.capacity.level();
        let &(worst, holder) = self.holders.as_ref().filter(|_| may_preempt)?.last()?;
        (worst.rank > ticket.rank).then_some(Opening::Preempting(worst, holder))
    }

    /// Adds the heads of lines that can be served.
    #[inline(never)]
    pub fn wake_heads(&self, ready: &mut VecDeque<u32>) {
        for line in &self.lines {
            if let Some((ticket, want)) = line.first()
                && self.opening(*ticket, want).is_some()
            {
                ready.push_back(want.slot);
            }
        }
    }
}

/// An LP's facilities, in order of key. None is added after `init`, so their places are fixed.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Stations(pub Vec<Station>);

impl Stations {
    #[inline]
    pub fn find(&self, facility: Facility) -> Option<usize> {
        if self.0.first()?.key == facility.key {
            return Some(0);
        }
        self.0.binary_search_by_key(&facility.key, |station| station.key).ok()
    }

    pub fn usage(&self, facility: Facility) -> Option<&Usage> {
        self.find(facility).map(|at| &self.0[at].usage)
    }
}

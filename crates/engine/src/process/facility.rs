//! What an LP keeps for a resource, a store or a container: a level, and lines of processes that want to move it.

use std::any::{TypeId, type_name};
use std::collections::VecDeque;
use std::fmt;

use serde::{Deserialize, Serialize};

use super::handles::{Facility, is_container};
use super::id::Serial;
use super::ordered::Ordered;
use super::packets::Packets;
use super::usage::Usage;
use crate::stats::TimeWeighted;

/// A container overlooks a shortfall of this share of the amount, or of the next share of its capacity, as rounding errors
/// add up. It never overlooks more than the last share of the amount.
const SLACK_OF_AMOUNT: f64 = 1e-8;
const SLACK_OF_CAPACITY: f64 = 1e-10;
const MAX_SLACK: f64 = 1e-4;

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

/// What a store holds. No name of a type is stable enough for a checkpoint, so after one it is `None` until the store is
/// next used. It is therefore neither compared nor printed.
#[derive(Clone, Copy, Default)]
pub(super) struct ItemType(pub Option<(TypeId, &'static str)>);

impl ItemType {
    pub fn of<T: 'static>() -> Self {
        Self(Some((TypeId::of::<T>(), type_name::<T>())))
    }
}

impl PartialEq for ItemType {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl fmt::Debug for ItemType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("_")
    }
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
    #[serde(skip)]
    pub item_type: ItemType,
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
            item_type: ItemType::default(),
        }
    }

    #[inline]
    pub fn has_room_for(&self, change: f64) -> bool {
        let level = self.usage.level.level() + change;
        let excess = if change > 0.0 { level - self.usage.capacity.level() } else { -level };
        excess <= 0.0 || is_container(self.key) && self.is_rounding(excess, change.abs())
    }

    /// Whether a container's being short by `excess`, for this amount, may be put down to rounding.
    #[inline(never)]
    pub fn is_rounding(&self, excess: f64, amount: f64) -> bool {
        let capacity = Some(self.usage.capacity.level()).filter(|it| it.is_finite()).unwrap_or(0.0);
        let slack = (SLACK_OF_AMOUNT * amount).max(SLACK_OF_CAPACITY * capacity);
        // Whole numbers are exact.
        excess <= slack.min(MAX_SLACK * amount) && excess.fract() != 0.0
    }

    /// Moves the level by what there is room for.
    #[inline(always)]
    pub fn move_level(&mut self, now: f64, change: f64) {
        let Usage { level, capacity, .. } = &mut self.usage;
        let moved = level.level() + change;
        level.set(
            now,
            if is_container(self.key) { moved.min(capacity.level()).max(0.0) } else { moved },
        );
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

//! What an LP keeps for a facility: a level, and lines of processes that want to move it.

use std::any::{TypeId, type_name};
use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::cache::Remark;
use super::handles::{Facility, FacilityKind, Label};
use super::monitor::Monitor;
use super::ordered::Ordered;
use super::packets::Packets;
use super::records::{Holder, Sweep};
use super::shifts::Shifts;
use super::ticket::{Place, Side, Ticket, Want};
use super::usage::Usage;
use crate::stats::TimeWeighted;

/// A container overlooks a shortfall of this share of the amount, or of the next share of its capacity, as rounding errors
/// add up. It never overlooks more than the last share of the amount.
const SLACK_OF_AMOUNT: f64 = 1e-8;
const SLACK_OF_CAPACITY: f64 = 1e-10;
const MAX_SLACK: f64 = 1e-4;

/// What a store holds. No name of a type is stable enough for a checkpoint, so after one it is unknown until the store is
/// next used.
#[derive(Clone, Copy, Debug)]
pub struct ItemType {
    pub(super) id: TypeId,
    pub(super) name: fn() -> &'static str,
}

impl ItemType {
    #[inline(always)]
    pub(super) fn of<T: 'static>() -> Self {
        Self { id: TypeId::of::<T>(), name: type_name::<T> }
    }
}

/// What a resource uses at each request comes first.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[repr(C)]
pub(super) struct Station {
    pub key: (u64, usize),
    pub monitor: Option<Box<Monitor>>,
    /// `None` unless it is a pre-emptive resource.
    pub holders: Option<Box<Ordered<Ticket, Holder>>>,
    /// By `Side`.
    pub lines: [Ordered<Ticket, Want>; 2],
    pub usage: Usage,
    /// `None` unless it is a filter store.
    pub sweep: Option<Box<Sweep>>,
    pub items: Packets,
    pub shifts: Option<Box<Shifts>>,
    #[serde(skip)]
    pub item_type: Remark<Option<ItemType>>,
    pub name: Remark<Cow<'static, str>>,
}

impl Station {
    pub fn new(facility: Facility, capacity: f64, level: f64) -> Self {
        let [capacity, level] = [capacity, level].map(TimeWeighted::new);
        let usage = Usage { capacity, level, ..Usage::default() };
        Self { key: facility.key, usage, name: Remark(facility.text.into()), ..Self::default() }
    }

    #[inline]
    pub fn kind(&self) -> FacilityKind {
        FacilityKind::of(self.key)
    }

    pub fn label(&self) -> Label<'_> {
        Label(&self.name.0, self.key)
    }

    #[inline(always)]
    pub fn has_room_for(&self, change: f64) -> bool {
        let level = self.usage.level.level() + change;
        let excess = if change > 0.0 { level - self.usage.capacity.level() } else { -level };
        excess <= 0.0
            || self.kind() == FacilityKind::Container && self.is_rounding(excess, change.abs())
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
        let is_container = self.kind() == FacilityKind::Container;
        let Usage { level, capacity, .. } = &mut self.usage;
        let moved = level.level() + change;
        level.set(now, if is_container { moved.min(capacity.level()).max(0.0) } else { moved });
    }

    /// Whether a request at the head of its line can be served now.
    #[inline]
    pub fn has_opening(&self, ticket: Ticket, want: &Want) -> bool {
        self.has_room_for(want.change)
            || want.may_preempt && self.holders.is_some() && self.can_preempt(ticket, want.change)
    }

    /// The same, for one that may be anywhere in its line, or about to join it.
    #[inline]
    pub fn can_serve(&self, Place { side, ticket, .. }: Place, want: &Want) -> bool {
        self.lines[side as usize].first().is_none_or(|head| ticket <= head.0)
            && self.has_opening(ticket, want)
    }

    /// The slot of the request in this line that should now have a turn.
    #[inline]
    pub fn ready_head(&self, side: Side) -> Option<u32> {
        let line = &self.lines[side as usize];
        let (ticket, want) = line.first()?;
        match &self.sweep {
            Some(sweep) if side == Side::Taking => sweep.next(line).map(|next| next.1.slot),
            _ => self.has_opening(*ticket, want).then_some(want.slot),
        }
    }
}

/// An LP's facilities, in order of key. None is added after `init`, so their places are fixed.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Stations(pub Vec<Station>);

impl Stations {
    /// So few are searched in turn.
    const FEW: usize = 4;

    #[inline]
    pub fn find(&self, facility: Facility) -> Option<usize> {
        if self.0.len() <= Self::FEW {
            return self.0.iter().position(|station| station.key == facility.key);
        }
        self.0.binary_search_by_key(&facility.key, |station| station.key).ok()
    }

    pub fn get(&self, facility: Facility) -> Option<&Station> {
        self.find(facility).map(|at| &self.0[at])
    }
}

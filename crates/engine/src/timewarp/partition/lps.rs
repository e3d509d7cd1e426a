//! The LPs that one worker hosts, found by address.

use std::ops::Range;

use super::groups::{Group, Groups, Slots};
use super::pairing_heap::Heap;
use super::position::Position;
use crate::event::{Event, Origin, Stamp};
use crate::sys::hints::use_huge_pages;
use crate::timewarp::mail::Layout;

// In this order, so that the header and the start of the state share a cache line.
#[repr(C)]
pub(crate) struct Lp<S> {
    /// With `last_tie_break`, no earlier than the LP's latest uncommitted event.
    pub last_time: u64,
    /// That event's record.
    pub last: Position,
    /// The LP's input queue, as far as it has been opened.
    pub queue: Heap,
    /// Counts executions, rolled-back ones included. It stamps the LP's messages, as any execution may send a key
    /// that an undone one has sent.
    pub executions: u32,
    pub last_tie_break: u32,
    pub number: u32,
    pub state: S,
}

impl<S> Lp<S> {
    pub fn new(number: u32, state: S) -> Self {
        Self {
            last_time: 0,
            last: Position::NONE,
            queue: Heap::EMPTY,
            executions: 0,
            last_tie_break: 0,
            number,
            state,
        }
    }

    /// Whether all that this LP has run precedes `event`. If not, it may be a straggler, and `must_undo` decides.
    #[inline(always)]
    pub fn is_surely_behind<E>(&self, event: &Event<E>) -> bool {
        self.last_time < event.time
            || self.last_time == event.time && self.last_tie_break < event.tie_break
    }

    /// This LP's latest execution, which is of this event.
    #[inline(always)]
    pub fn origin_of(&self, event: Stamp) -> Origin {
        let (serial, position) = (Stamp::serial_of(self.executions), self.last.0);
        Origin { key: event.key(), lp: self.number, address: event.address, serial, position }
    }
}

pub(crate) struct Lps<S> {
    lps: Vec<Lp<S>>,
    pub groups: Groups,
}

fn executions<S>(lps: &[Lp<S>]) -> impl Fn(Range<usize>) -> u32 {
    |slots| lps[slots].iter().fold(0, |sum, lp| sum.wrapping_add(lp.executions))
}

impl<S> Lps<S> {
    pub fn new(layout: &Layout, worker: usize) -> Self {
        let mut lps = Vec::with_capacity(layout.lps_on(worker));
        use_huge_pages(&mut lps);
        Self { lps, groups: Groups::new(layout) }
    }

    pub fn len(&self) -> usize {
        self.lps.len()
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&*self.lps) + self.groups.bytes()
    }

    #[inline(always)]
    pub fn hosts(&self, address: u32) -> bool {
        self.groups.slots().hosts(address)
    }

    /// Where a hosted LP is, until a group next leaves.
    #[inline(always)]
    pub fn slot_of(&self, address: u32) -> usize {
        self.groups.slots().of(address)
    }

    /// The LPs by slot, and the way from an address to its slot.
    #[inline(always)]
    pub fn parts(&mut self) -> (Slots<'_>, &mut [Lp<S>]) {
        (self.groups.slots(), &mut self.lps)
    }

    #[inline(always)]
    pub fn at(&self, slot: usize) -> &Lp<S> {
        &self.lps[slot]
    }

    #[inline(always)]
    pub fn at_mut(&mut self, slot: usize) -> &mut Lp<S> {
        &mut self.lps[slot]
    }

    #[inline(always)]
    pub fn get(&self, address: u32) -> &Lp<S> {
        self.at(self.slot_of(address))
    }

    #[inline(always)]
    pub fn get_mut(&mut self, address: u32) -> &mut Lp<S> {
        self.at_mut(self.slot_of(address))
    }

    pub fn iter(&self) -> impl Iterator<Item = &Lp<S>> {
        self.lps.iter()
    }

    /// Each hosted group, in order, with the events it has run since this was last called.
    pub fn take_loads(&mut self) -> Vec<(usize, u64)> {
        self.groups.take_loads(&executions(&self.lps))
    }

    /// Adds an LP, which cannot be found until `adopt` has named its group.
    pub fn push(&mut self, lp: Lp<S>) {
        self.lps.push(lp);
    }

    /// Says that the first `len` LPs that have no group yet make up this one.
    pub fn adopt(&mut self, group: usize, len: usize) {
        self.groups.add(group, len, &executions(&self.lps));
    }

    /// Removes the LPs of the groups that have just been removed, by slot. No LP may have an open event.
    pub(super) fn give_up(&mut self, is_leaving: &[bool]) -> Vec<Lp<S>> {
        let (mut is_leaving, mut leaving) = (is_leaving.iter(), Vec::new());
        for lp in self.lps.extract_if(.., |_| is_leaving.next() == Some(&true)) {
            leaving.push(Lp { last: Position::NONE, ..lp });
        }
        leaving
    }

    pub(super) fn append(&mut self, groups: &[Group], lps: &mut Vec<Lp<S>>) {
        self.lps.append(lps);
        for group in groups {
            self.adopt(group.index, group.len);
        }
    }

    /// Removes every LP, after which nothing else may be called.
    pub fn take_all(&mut self) -> Vec<Lp<S>> {
        std::mem::take(&mut self.lps)
    }
}

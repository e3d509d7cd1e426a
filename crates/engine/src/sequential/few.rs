//! A handful of pending events.
//!
//! Each stays in its slot, and the earliest is found by a scan that takes no branch on a time. A heap this small spends
//! most of its time on mispredicted branches, and on moving whole events.

use crate::event::{Event, Key};

const SLOTS: usize = u32::BITS as usize;
/// The bits of a rank that hold its slot.
const SLOT_MASK: u64 = SLOTS as u64 - 1;
/// Slots are scanned in groups, so that the scan's length seldom changes.
const GROUP: usize = 4;
const VACANT: u64 = u64::MAX;

pub(super) struct Few<E> {
    /// Each event's time, with its slot in place of the last bits.
    ranks: [u64; SLOTS],
    events: Vec<Event<E>>,
    /// A bit for each slot in use.
    used: u32,
}

impl<E> Few<E> {
    pub fn new() -> Self {
        Self { ranks: [VACANT; SLOTS], events: Vec::new(), used: 0 }
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.used == u32::MAX
    }

    /// Takes the event's payload. There must be room.
    #[inline(always)]
    pub fn push(&mut self, event: &mut Event<E>) {
        let slot = self.used.trailing_ones() as usize % SLOTS;
        if slot >= self.events.len() {
            self.grow();
        }
        self.ranks[slot] = event.time & !SLOT_MASK | slot as u64;
        self.used |= 1 << slot;
        self.events[slot].take_from(event);
    }

    #[cold]
    fn grow(&mut self) {
        self.events.push(Event::NONE);
    }

    /// Moves the earliest event to `next`, and says whether there was one.
    #[inline(always)]
    pub fn pop_into(&mut self, next: &mut Event<E>) -> bool {
        let groups = (SLOTS - self.used.leading_zeros() as usize).div_ceil(GROUP);
        let (mut first, mut second) = (VACANT, VACANT);
        for &rank in self.ranks.as_chunks::<GROUP>().0[..groups].as_flattened() {
            (first, second) = (first.min(rank), second.min(first.max(rank)));
        }
        let slot = match (first ^ second) > SLOT_MASK {
            true => Some((first & SLOT_MASK) as usize),
            false => self.earliest_up_to(first | SLOT_MASK),
        };
        slot.map(|slot| next.take_from(self.vacate(slot))).is_some()
    }

    /// Does what `push` and then `pop_into` would, where there is one event. A branch then costs less than the wait for a scan.
    #[inline(always)]
    pub fn exchange_with_only(&mut self, sent: &mut Event<E>, next: &mut Event<E>) {
        let slot = self.used.trailing_zeros() as usize % SLOTS;
        if self.events[slot].precedes(sent) {
            next.take_from(self.vacate(slot));
            self.push(sent);
        } else {
            next.take_from(sent);
        }
    }

    /// Settles by whole keys what ranks cannot.
    #[inline(never)]
    fn earliest_up_to(&self, rank: u64) -> Option<usize> {
        let precedes = |one: usize, other: usize| self.events[one].precedes(&self.events[other]);
        let tied = self.slots().filter(|&slot| self.ranks[slot] <= rank);
        tied.reduce(|best, slot| if precedes(slot, best) { slot } else { best })
    }

    fn slots(&self) -> impl Iterator<Item = usize> + use<E> {
        let rest = |bits: &u32| Some(bits & (bits - 1)).filter(|&it| it > 0);
        let all = std::iter::successors(Some(self.used).filter(|&it| it > 0), rest);
        all.map(|bits| bits.trailing_zeros() as usize)
    }

    #[inline(always)]
    fn vacate(&mut self, slot: usize) -> &mut Event<E> {
        (self.ranks[slot], self.used) = (VACANT, self.used & !(1 << slot));
        &mut self.events[slot]
    }

    /// Takes out the event with this key, if it is here.
    #[inline(never)]
    pub fn withdraw(&mut self, key: Key) -> Option<Event<E>> {
        let slot = self.slots().find(|&slot| self.events[slot].key() == key)?;
        Some(self.vacate(slot).take())
    }

    pub fn iter(&self) -> impl Iterator<Item = &Event<E>> {
        self.slots().map(|slot| &self.events[slot])
    }

    pub fn into_iter(self) -> impl Iterator<Item = Event<E>> {
        self.events.into_iter().filter(|event| event.payload.is_some())
    }
}

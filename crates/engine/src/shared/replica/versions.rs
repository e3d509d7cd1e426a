//! The versions of a variable's elements.
//!
//! An element holds its newest value, and each version holds the value that was there before it. So most
//! reads look no further than the element, and a version that has committed is simply dropped.

use std::cell::Cell;

use super::log::{Effect, Moment};
use super::ring::{GONE, Link, NONE, Ring};
use crate::event::Key;

/// A ring this short is not worth a search for committed versions that wait behind a later one.
const MIN_SIFTED: usize = 4096;

pub(super) struct Slot<V> {
    /// The time of the newest version. A later execution sees `value`.
    pub written: u64,
    newest: Link,
    /// The list of those who have read it.
    pub readers: Cell<Link>,
    pub value: V,
}

struct Version<V> {
    /// `Moment::FIRST` once it has been retracted.
    moment: Moment,
    older: Link,
    slot: u32,
    before: V,
}

/// Where a moment falls among an element's versions.
#[derive(Clone, Copy)]
pub(super) struct Gap {
    slot: usize,
    /// The first version after the moment, and the last that is not.
    newer: Link,
    older: Link,
}

pub(super) struct Versions<V> {
    pub slots: Vec<Slot<V>>,
    /// In the order of their arrival, which is roughly that of their keys.
    ring: Ring<Version<V>>,
    /// The length at which it is next sifted.
    sift_at: usize,
}

impl<V: Clone> Versions<V> {
    /// What a version takes, with its entry in its writer's log.
    pub const VERSION_BYTES: usize = size_of::<Version<V>>() + size_of::<Effect>();

    pub fn new() -> Self {
        Self { slots: Vec::new(), ring: Ring::default(), sift_at: MIN_SIFTED }
    }

    /// Adds slots for these values, which the list `readers` has read.
    pub fn extend(&mut self, values: &[V], readers: Link) {
        let slot = |value: &V| Slot {
            written: 0,
            newest: NONE,
            readers: Cell::new(readers),
            value: value.clone(),
        };
        self.slots.extend(values.iter().map(slot));
    }

    #[inline]
    pub fn find(&self, slot: usize, moment: Moment) -> Gap {
        let mut gap = Gap { slot, newer: NONE, older: self.slots[slot].newest };
        if self.slots[slot].written >= moment.key.time {
            while let Some(version) = self.ring.get(gap.older).filter(|it| it.moment > moment) {
                (gap.newer, gap.older) = (gap.older, version.older);
            }
        }
        gap
    }

    /// The moment of the uncommitted version that is seen from a gap.
    #[inline]
    pub fn writer(&self, gap: Gap) -> Option<Moment> {
        self.ring.get(gap.older).map(|version| version.moment)
    }

    /// The last moment from which the same version is seen.
    #[inline]
    pub fn end_of(&self, gap: Gap) -> Moment {
        self.ring.get(gap.newer).map_or(Moment::LAST, |version| version.moment)
    }

    #[inline]
    pub fn value(&self, gap: Gap) -> &V {
        self.ring.get(gap.newer).map_or(&self.slots[gap.slot].value, |version| &version.before)
    }

    #[inline]
    pub fn value_mut(&mut self, gap: Gap) -> &mut V {
        match self.ring.get_mut(gap.newer) {
            Some(version) => &mut version.before,
            None => &mut self.slots[gap.slot].value,
        }
    }

    /// Adds a version in a gap. It starts with the value that was seen from there.
    #[inline]
    pub fn insert(&mut self, gap: Gap, moment: Moment) {
        let before = self.value(gap).clone();
        let link =
            self.ring.push(Version { moment, older: gap.older, slot: gap.slot as u32, before });
        self.link(gap, link, moment.key.time);
    }

    /// Adds a version that is later than all of an element's others.
    #[inline(always)]
    pub fn append(&mut self, slot: usize, moment: Moment) {
        let element = &mut self.slots[slot];
        let (older, before) = (element.newest, element.value.clone());
        element.newest = self.ring.push(Version { moment, older, slot: slot as u32, before });
        element.written = moment.key.time;
    }

    /// Removes the version that is seen from a gap.
    pub fn remove(&mut self, gap: Gap) {
        let version = self.ring.get_mut(gap.older).expect("only a standing version is retracted");
        let (before, older) = (version.before.clone(), version.older);
        version.moment = Moment::FIRST;
        *self.value_mut(gap) = before;
        self.link(gap, older, self.ring.get(older).map_or(0, |older| older.moment.key.time));
    }

    /// Makes the version `link`, which is of this time, the one that is seen from a gap.
    #[inline]
    fn link(&mut self, gap: Gap, link: Link, time: u64) {
        match self.ring.get_mut(gap.newer) {
            Some(newer) => newer.older = link,
            None => (self.slots[gap.slot].newest, self.slots[gap.slot].written) = (link, time),
        }
    }

    /// Shows `visit` an element's versions, newest first, and then with no moment the value before them,
    /// unless that is still its first.
    pub fn visit(&self, slot: usize, mut visit: impl FnMut(Option<Moment>, &V)) {
        let (mut link, mut value) = (self.slots[slot].newest, &self.slots[slot].value);
        while let Some(version) = self.ring.get(link) {
            visit(Some(version.moment), value);
            (link, value) = (version.older, &version.before);
        }
        if link != NONE {
            visit(None, value);
        }
    }

    /// Drops versions below `gvt`.
    pub fn collect(&mut self, gvt: Key) {
        let is_spent = |link: &Link| self.ring.get(*link).is_some_and(|it| it.moment.key < gvt);
        let first = (self.ring.first..).find(|link| !is_spent(link)).unwrap_or(self.ring.end);
        self.ring.drop_before(first);
        if self.ring.len() >= self.sift_at {
            self.sift(gvt);
            self.sift_at = 2 * self.ring.len() + MIN_SIFTED;
        } else {
            self.sift_at = self.sift_at.min(4 * self.ring.len() + MIN_SIFTED);
        }
    }

    /// Drops all the versions below `gvt`, and numbers the rest again.
    #[cold]
    fn sift(&mut self, gvt: Key) {
        let (first, end, mut links) = (self.ring.first, self.ring.end, Vec::new());
        for _ in first..end {
            let kept = self.ring.pop_front().filter(|version| version.moment.key >= gvt);
            links.push(kept.map_or(GONE, |version| self.ring.push(version)));
        }
        let relink = |link: &mut Link| {
            if (first..end).contains(link) {
                *link = links[(*link - first) as usize];
            }
        };
        for link in end..self.ring.end {
            let version = self.ring.get_mut(link).expect("it has just been added");
            relink(&mut version.older);
            relink(&mut self.slots[version.slot as usize].newest);
        }
    }

    pub fn bytes(&self) -> usize {
        self.ring.held_bytes() + size_of_val(&*self.slots)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn write(versions: &mut Versions<u64>, slot: usize, time: u64) {
        let moment = Moment { key: Key::first_at(time), execution: 1 };
        let gap = versions.find(slot, moment);
        versions.insert(gap, moment);
        *versions.value_mut(gap) = time;
    }

    #[test]
    fn a_version_far_ahead_does_not_keep_committed_ones() {
        let mut versions = Versions::new();
        versions.extend(&[0, 0], NONE);
        write(&mut versions, 0, 1_000_000);
        for time in 10..50_000 {
            write(&mut versions, time as usize % 2, time);
            versions.collect(Key::first_at(time - 5));
            let seen = |slot, time| {
                *versions.value(versions.find(slot, Moment::before(Key::first_at(time))))
            };
            assert!(time < 20 || seen(time as usize % 2, time - 3) == time - 4);
            assert_eq!(seen(0, 1_000_001), 1_000_000);
            assert!(versions.ring.len() < 2 * MIN_SIFTED);
        }
    }
}

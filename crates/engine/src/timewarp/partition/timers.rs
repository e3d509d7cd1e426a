//! Timers that have been cancelled and not withdrawn. They stay in the queue until their time, or a
//! purge, as the execution that cancelled them may be rolled back.

use rustc_hash::FxHashMap;

use super::antis::Antis;
use super::notes::Notes;
use super::position::Position;
use crate::event::{Event, Key, Stamp};
use crate::sys::memory::Trim;

/// In a table with no more room than this, timers whose time has passed are forgotten without a purge.
const SMALL_TABLE: usize = 128;

/// A handler's call to cancel a timer.
#[derive(Clone, Copy)]
pub(super) struct Cancel {
    pub timer: Key,
    pub address: u32,
    /// The execution that made it.
    pub by: Key,
    pub position: Position,
}

/// What is known about a cancelled timer.
#[derive(Clone, Copy, Debug)]
pub(super) struct Cancelled {
    /// A cancelled message to another LP may have had the same key.
    address: u32,
    /// Whether the execution that cancelled it has committed.
    is_committed: bool,
    /// Whether its time has come, so that a rollback could return it to the queue.
    was_skipped: bool,
}

pub(super) struct Timers {
    /// The present batch's calls, which have yet to be carried out.
    pub asked: Vec<Cancel>,
    /// Where among its sends the timers are that were set in their place.
    pub rearmed: Vec<usize>,
    cancelled: FxHashMap<Key, Cancelled>,
    /// Their keys, by the executions that cancelled them; `None` for a repeat.
    cancels: Notes<Option<Key>>,
    /// No later than the time of any of them.
    earliest: u64,
}

impl Timers {
    pub fn new() -> Self {
        let cancelled = FxHashMap::default();
        Self {
            asked: Vec::new(),
            rearmed: Vec::new(),
            cancelled,
            cancels: Notes::new(),
            earliest: u64::MAX,
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.cancelled.len()
    }

    #[inline]
    pub fn earliest(&self) -> u64 {
        self.earliest
    }

    fn insert(&mut self, timer: Key, entry: Cancelled) {
        self.earliest = self.earliest.min(timer.time);
        self.cancelled.insert(timer, entry);
    }

    fn retain(&mut self, keep: &dyn Fn(Key, &Cancelled) -> bool) {
        self.cancelled.retain(|&key, timer| keep(key, timer));
        self.earliest = self.cancelled.keys().map(|key| key.time).fold(u64::MAX, u64::min);
    }

    pub fn bytes(&self) -> usize {
        self.cancelled.capacity() * size_of::<(Key, Cancelled)>()
    }

    /// Takes the timers that an execution wants cancelled.
    #[inline]
    pub fn ask(&mut self, timers: &mut Vec<Key>, by: Stamp, position: Position) {
        for &timer in &*timers {
            self.asked.push(Cancel { timer, address: by.address, by: by.key(), position });
        }
        timers.clear();
    }

    #[inline]
    pub fn is_cancelled(&self, timer: Key) -> bool {
        !self.cancelled.is_empty() && self.contains(timer)
    }

    /// Whether this event may be a cancelled timer, or the message of one of these anti-messages.
    #[inline(never)]
    pub fn may_concern<E>(&self, event: &Event<E>, early_antis: &Antis) -> bool {
        self.is_cancelled(event.key())
            || !early_antis.is_empty() && early_antis.contains(event.stamp())
    }

    fn contains(&self, timer: Key) -> bool {
        self.cancelled.contains_key(&timer)
    }

    pub fn cancel(&mut self, Cancel { timer, address, by, position }: Cancel) {
        let is_new = !self.contains(timer);
        if is_new {
            self.insert(timer, Cancelled { address, is_committed: false, was_skipped: false });
        }
        self.cancels.push(position, by, is_new.then_some(timer));
    }

    /// Takes the timers that an LP's `init` cancelled, which nothing can undo.
    pub fn cancel_for_good(&mut self, timers: &mut Vec<Key>, address: u32) {
        let entry = Cancelled { address, is_committed: true, was_skipped: false };
        timers.drain(..).for_each(|timer| self.insert(timer, entry));
    }

    /// Whether any cancellation is not final.
    #[inline]
    pub fn may_be_revived(&self) -> bool {
        self.cancels.earliest() != Key::NEVER
    }

    /// Revives what the execution at `position` cancelled, and says whether it cancelled anything.
    pub fn undo(&mut self, position: Position) -> bool {
        let revive = |timer: Option<Key>| timer.and_then(|timer| self.cancelled.remove(&timer));
        self.cancels.undo(position).map(revive).count() > 0
    }

    /// Whether this event, whose time has come, is a cancelled timer.
    pub fn skips(&mut self, event: Stamp) -> bool {
        let timer = self.cancelled.get_mut(&event.key());
        let timer = timer.filter(|timer| timer.address == event.address);
        timer.map(|timer| timer.was_skipped = true).is_some()
    }

    /// Makes the cancellations below `gvt` final, and returns how many they were.
    pub fn commit(&mut self, gvt: Key) -> usize {
        let mut count = 0;
        self.cancels.commit(gvt, |_, timer| {
            if let Some(entry) = timer.and_then(|timer| self.cancelled.get_mut(&timer)) {
                entry.is_committed = true;
                count += 1;
            }
        });
        if self.earliest < gvt.time && self.cancelled.capacity() <= SMALL_TABLE {
            self.retain(&|key, timer| !timer.is_committed || key >= gvt);
        }
        count
    }

    /// Whether this is a timer that no rollback can revive.
    pub fn is_dead(&self, event: Stamp) -> bool {
        let timer = self.cancelled.get(&event.key());
        timer.is_some_and(|timer| timer.is_committed && timer.address == event.address)
    }

    /// Forgets the dead timers, once they have been taken out of the queue.
    pub fn forget_dead(&mut self, gvt: Key) {
        self.retain(&|key, timer| !timer.is_committed || timer.was_skipped && key >= gvt);
        self.cancelled.trim();
    }

    /// Gives up the room that a burst left. Returns about how many timers it was for.
    pub fn trim(&mut self) -> usize {
        self.cancels.trim().max(self.asked.trim())
    }

    /// Frees what is held only for reuse. Every cancellation must be final.
    pub fn shrink(&mut self) {
        self.cancelled.shrink_to_fit();
        (self.cancels, self.asked) = (Notes::new(), Vec::new());
    }

    /// Gives up the timers of LPs that are leaving. Their cancellations have committed, or are certain to.
    pub fn give_up(&mut self, is_leaving: &dyn Fn(u32) -> bool) -> Vec<(Key, Cancelled)> {
        let leaving = self.cancelled.extract_if(|_, timer| is_leaving(timer.address));
        leaving.map(|(key, timer)| (key, Cancelled { is_committed: true, ..timer })).collect()
    }

    pub fn adopt(&mut self, timers: &[(Key, Cancelled)]) {
        timers.iter().for_each(|&(timer, entry)| self.insert(timer, entry));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_timer_that_changes_workers_stays_cancelled_for_good() {
        let ([mut old, mut new], timer) = ([Timers::new(), Timers::new()], Key::first_at(9));
        old.cancel(Cancel { timer, address: 0, by: Key::first_at(1), position: Position::NONE });
        new.adopt(&old.give_up(&|_| true));
        assert!(new.is_dead(Stamp::new(timer, 0, 0)));
    }

    #[test]
    fn a_burst_of_cancels_does_not_make_later_purges_expensive() {
        let (mut timers, mut keys) = (Timers::new(), (0..100_000).map(Key::first_at).collect());
        timers.cancel_for_good(&mut keys, 0);
        timers.forget_dead(Key::ZERO);
        assert!(timers.cancelled.capacity() < 2000);
    }
}

//! Timers that have been cancelled. They stay in the queue until their time, or a purge, as the
//! execution that cancelled them may be rolled back.

use rustc_hash::FxHashMap;

use super::history::Position;
use super::notes::Notes;
use crate::memory::Trim;
use crate::model::{Key, Origin, Stamp};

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
    cancelled: FxHashMap<Key, Cancelled>,
    /// Their keys, by the executions that cancelled them; `None` for a repeat.
    cancels: Notes<Option<Key>>,
}

impl Timers {
    pub fn new() -> Self {
        Self { cancelled: FxHashMap::default(), cancels: Notes::new() }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.cancelled.len()
    }

    pub fn bytes(&self) -> usize {
        self.cancelled.capacity() * size_of::<(Key, Cancelled)>()
    }

    /// Takes the timers that an execution cancelled. `init` has no position, and commits at once.
    pub fn cancel(&mut self, timers: &mut Vec<Key>, by: Origin, position: Option<Position>) {
        let is_committed = position.is_none();
        for timer in timers.drain(..) {
            let is_new = !self.cancelled.contains_key(&timer);
            if is_new {
                let entry = Cancelled { address: by.address, is_committed, was_skipped: false };
                self.cancelled.insert(timer, entry);
            }
            if let Some(position) = position {
                self.cancels.push(position, by.key, is_new.then_some(timer));
            }
        }
    }

    /// Whether any cancellation is not final.
    #[inline]
    pub fn may_be_revived(&self) -> bool {
        self.cancels.earliest() != Key::NEVER
    }

    /// Revives what the execution at `position` cancelled, and says whether it cancelled anything.
    pub fn retract(&mut self, position: Position) -> bool {
        let revive = |timer: Option<Key>| timer.and_then(|timer| self.cancelled.remove(&timer));
        self.cancels.retract(position).map(revive).count() > 0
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
        count
    }

    /// Whether this is a timer that no rollback can revive.
    pub fn is_dead(&self, event: Stamp) -> bool {
        let timer = self.cancelled.get(&event.key());
        timer.is_some_and(|timer| timer.is_committed && timer.address == event.address)
    }

    /// Forgets the dead timers, once they have been taken out of the queue.
    pub fn forget_dead(&mut self, gvt: Key) {
        self.cancelled.retain(|&key, timer| !timer.is_committed || timer.was_skipped && key >= gvt);
        self.cancelled.trim();
    }

    /// Gives up the room that a burst left. Returns about how many timers it was for.
    pub fn trim(&mut self) -> usize {
        self.cancels.trim()
    }

    /// Frees what is held only for reuse. Every cancellation must be final.
    pub fn shrink(&mut self) {
        self.cancelled.shrink_to_fit();
        self.cancels = Notes::new();
    }

    /// Gives up the timers of LPs that are leaving, whose cancellations must all be final.
    pub fn give_up(&mut self, is_leaving: &dyn Fn(u32) -> bool) -> Vec<(Key, Cancelled)> {
        self.cancelled.extract_if(|_, timer| is_leaving(timer.address)).collect()
    }

    pub fn adopt(&mut self, timers: &[(Key, Cancelled)]) {
        self.cancelled.extend(timers.iter().copied());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_of_cancels_does_not_make_later_purges_dear() {
        let (mut timers, mut keys) = (Timers::new(), (0..100_000).map(Key::first_at).collect());
        timers.cancel(&mut keys, Origin::of_init(1, 0, 0), None);
        timers.forget_dead(Key::ZERO);
        assert!(timers.cancelled.capacity() < 2000);
    }
}

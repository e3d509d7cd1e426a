//! Clears out what would otherwise wait in far buckets until its time came: cancelled timers, and
//! messages paired with their anti-messages.

use rustc_hash::FxHashMap;

use super::Partition;
use crate::memory::Trim;
use crate::model::{Event, Model, Stamp};

/// What is known about a cancelled timer.
#[derive(Clone, Copy, Debug)]
pub(crate) struct DeadTimer {
    /// A cancelled message to another LP may have had the same key.
    pub address: u32,
    /// Whether the execution that cancelled it has committed.
    pub is_committed: bool,
    /// Whether its time has come, so that a rollback could return it to the queue.
    pub was_skipped: bool,
}

impl DeadTimer {
    pub fn speculative(address: u32) -> Self {
        Self { address, is_committed: false, was_skipped: false }
    }

    pub fn committed(address: u32) -> Self {
        Self { is_committed: true, ..Self::speculative(address) }
    }
}

impl<M: Model> Partition<M> {
    pub fn purge(&mut self) {
        self.release_all();
        self.litter = 0;
        self.pending.close(&mut self.lps);
        self.annihilate_pairs();
        if !self.cancelled.is_empty() {
            self.drop_dead_timers();
        }
        self.cancelled.trim();
    }

    fn drop_dead_timers(&mut self) {
        let is_dead = |event: &Event<M::Event>| {
            self.cancelled
                .get(&event.key())
                .is_some_and(|entry| entry.is_committed && entry.address == event.address)
        };
        self.pending
            .extract(is_dead, |event| self.population -= if event.is_anti() { -1 } else { 1 });
        self.cancelled
            .retain(|&key, entry| !entry.is_committed || entry.was_skipped && key >= self.gvt);
        self.update_wariness();
    }

    fn annihilate_pairs(&mut self) {
        let antis = self.pending.iter().filter(|event| event.is_anti());
        let mut is_paired: FxHashMap<Stamp, bool> =
            antis.map(|anti| (anti.stamp(), false)).collect();
        if is_paired.is_empty() {
            return;
        }
        let has_anti = |event: &Event<M::Event>| match is_paired.get_mut(&event.stamp()) {
            Some(is_paired) => {
                *is_paired |= !event.is_anti();
                true
            }
            None => false,
        };
        self.pending.extract(has_anti, drop);
        for (stamp, _) in is_paired.into_iter().filter(|&(_, is_paired)| !is_paired) {
            self.pending.store(Event::new(stamp, None));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Key;
    use crate::models::Phold;
    use crate::timewarp::layout::Layout;
    use crate::timewarp::pending::Pending;

    #[test]
    fn a_burst_of_cancels_does_not_make_later_purges_dear() {
        let layout = Layout::new(&Phold::default(), 1, 1).unwrap();
        let mut partition = Partition::<Phold>::new(&layout, 0, Pending::new(16, false), u64::MAX);
        let dead = |time| (Key::first_at(time), DeadTimer::committed(0));
        partition.cancelled.extend((0..100_000).map(dead));
        partition.purge();
        assert!(partition.cancelled.capacity() < 2000);
    }
}

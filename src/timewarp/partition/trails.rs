//! Snapshots of the states that are dear to copy, each with the events that have followed it.
//!
//! A *stretch* is a snapshot and the LP's next few executions, which save nothing. To undo one of
//! those, the snapshot is restored and the ones before it are run again; see `coast`. So a stretch
//! must keep its committed events for as long as it has, or may get, uncommitted ones.
//! Between two stretches an LP may run any number of executions that save their writes as usual.

use std::collections::VecDeque;
use std::time::Instant;

use super::history::Position;
use crate::model::Event;
use crate::timewarp::steering::{Saving, Snapshots};

/// Finished stretches are reused, snapshot and all, as `clone_from` can be the cheaper way to copy.
const MOST_SPARE: usize = 4;
/// How many plain writes pass before an LP whose copy was cheap is tried again.
const PATIENCE: i16 = 200;
/// An LP is quiet if it runs nothing while the mean LP runs this many events.
const QUIET_AFTER: u64 = 16;

pub(super) struct Stretch<S, E> {
    /// The state before the first of its events.
    pub snapshot: Box<S>,
    pub committed: Vec<Event<E>>,
    /// The rest of its events, which are still in the history.
    pub recorded: VecDeque<Position>,
    interval: usize,
}

/// One LP's stretches, oldest first.
struct Trail<S, E> {
    stretches: VecDeque<Stretch<S, E>>,
    /// Whether the newest one ends with the LP's latest execution, and may be added to.
    is_open: bool,
    /// Whether the state is yet to be rebuilt after a rollback.
    is_stale: bool,
    /// Whether it has run since the last sweep.
    is_active: bool,
    /// Counts plain writes. A stretch starts only while it is above zero.
    demand: i16,
}

pub(super) struct Trails<S, E> {
    /// By slot; empty until one is needed.
    trails: Vec<Trail<S, E>>,
    /// How many stretches they have in all.
    stretches: usize,
    spare: Vec<Stretch<S, E>>,
    /// The slots of the LPs that may be stale.
    stale: Vec<usize>,
    /// The count of executed events at which quiet LPs are next looked for.
    next_sweep: u64,
}

impl<S: Clone, E> Trails<S, E> {
    pub fn new() -> Self {
        Self {
            trails: Vec::new(),
            stretches: 0,
            spare: Vec::new(),
            stale: Vec::new(),
            next_sweep: 0,
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.stretches == 0
    }

    /// Leaves out the heap data that states and events own, and the events.
    pub fn bytes(&self) -> usize {
        size_of_val(&*self.trails) + (self.stretches + self.spare.len()) * size_of::<S>()
    }

    /// Makes sure that there is a trail for each of this many LPs.
    pub fn cover(&mut self, lps: usize) {
        while self.trails.len() < lps {
            let stretches = VecDeque::new();
            self.trails.push(Trail {
                stretches,
                is_open: false,
                is_stale: false,
                is_active: false,
                demand: 0,
            });
        }
    }

    /// Adds the execution at `position` to its LP's open stretch, if that has room.
    #[inline]
    pub fn extend(&mut self, slot: usize, position: Position, saving: &Saving) -> bool {
        let Some(trail) = self.trails.get_mut(slot).filter(|trail| trail.is_open) else {
            return false;
        };
        let has_room = |stretch: &&mut Stretch<S, E>| {
            stretch.committed.len() + stretch.recorded.len() < stretch.interval && saving.has_room
        };
        if let Some(stretch) = trail.stretches.back_mut().filter(has_room) {
            stretch.recorded.push_back(position);
            trail.is_active = true;
            return true;
        }
        self.close(slot);
        false
    }

    /// Starts a stretch with the execution at `position`, if its LP has a use for one.
    #[inline]
    pub fn start(
        &mut self,
        slot: usize,
        position: Position,
        state: &S,
        saving: &mut Saving,
    ) -> bool {
        let is_forced = matches!(saving.snapshots, Snapshots::Every(_));
        let is_wanted = saving.is_on()
            && self.trails.get(slot).is_some_and(|trail| trail.demand > 0 || is_forced);
        if is_wanted {
            self.take_snapshot(slot, position, state, saving);
        }
        is_wanted
    }

    #[inline(never)]
    fn take_snapshot(&mut self, slot: usize, position: Position, state: &S, saving: &mut Saving) {
        let started = Instant::now();
        let mut stretch = match self.spare.pop() {
            Some(mut spare) => {
                (*spare.snapshot).clone_from(state);
                spare
            }
            None => Stretch {
                snapshot: Box::new(state.clone()),
                committed: Vec::new(),
                recorded: VecDeque::new(),
                interval: 0,
            },
        };
        let nanos = started.elapsed().as_nanos() as u64;
        saving.note_snapshot(nanos);
        let (trail, interval) = (&mut self.trails[slot], saving.interval_for(nanos));
        // One plain write in a whole stretch is no reason for another.
        trail.demand = if interval.is_some() { -1 } else { -PATIENCE };
        stretch.interval = interval.unwrap_or(1) as usize;
        stretch.recorded.push_back(position);
        trail.stretches.push_back(stretch);
        (trail.is_open, trail.is_active) = (true, true);
        self.stretches += 1;
    }

    #[inline]
    pub fn note_plain_write(&mut self, slot: usize) {
        if let Some(trail) = self.trails.get_mut(slot) {
            trail.demand = trail.demand.saturating_add(1);
        }
    }

    fn close(&mut self, slot: usize) {
        self.trails[slot].is_open = false;
        self.retire_oldest(slot);
    }

    /// Drops an LP's oldest stretch if nothing can need it any more.
    fn retire_oldest(&mut self, slot: usize) {
        let Trail { stretches, is_open, .. } = &mut self.trails[slot];
        let is_closed = stretches.len() > 1 || !*is_open;
        if is_closed
            && stretches.front().is_some_and(|oldest| oldest.recorded.is_empty())
            && let Some(oldest) = stretches.pop_front()
        {
            self.retire(oldest);
        }
    }

    #[inline(never)]
    fn retire(&mut self, mut stretch: Stretch<S, E>) {
        self.stretches -= 1;
        if self.spare.len() < MOST_SPARE {
            stretch.committed.clear();
            self.spare.push(stretch);
        }
    }

    /// Takes the event of a record that is being collected, if a stretch needs it.
    pub fn commit(&mut self, slot: usize, position: Position, event: &mut Event<E>) {
        let oldest = self.trails.get_mut(slot).and_then(|trail| trail.stretches.front_mut());
        if let Some(oldest) = oldest.filter(|oldest| oldest.recorded.front() == Some(&position)) {
            oldest.recorded.pop_front();
            oldest.committed.push(event.take());
            self.retire_oldest(slot);
        }
    }

    /// Takes back an LP's latest execution, if it is in a stretch. That may leave `state` stale.
    pub fn undo(&mut self, slot: usize, position: Position, state: &mut S) {
        let Some(trail) = self.trails.get_mut(slot) else { return };
        let newest = trail.stretches.back_mut();
        let Some(newest) = newest.filter(|newest| newest.recorded.back() == Some(&position)) else {
            return;
        };
        newest.recorded.pop_back();
        let is_spent = newest.recorded.is_empty() && newest.committed.is_empty();
        (trail.is_open, trail.is_stale) = (!is_spent, !is_spent);
        if !is_spent {
            self.stale.push(slot);
        } else if let Some(mut newest) = trail.stretches.pop_back() {
            std::mem::swap(state, &mut newest.snapshot);
            trail.demand += 2 * i16::from(trail.demand == -1 || trail.demand == 0);
            self.retire(newest);
        }
    }

    /// An LP whose state must be rebuilt, and the stretch to do that from.
    pub fn next_stale(&mut self) -> Option<(usize, &Stretch<S, E>)> {
        loop {
            let slot = self.stale.pop()?;
            if std::mem::take(&mut self.trails[slot].is_stale) {
                return Some((slot, self.trails[slot].stretches.back()?));
            }
        }
    }

    /// Now and then, ends the stretches of LPs that have gone quiet; of all, if memory is short.
    pub fn sweep(&mut self, executed: u64, saving: &mut Saving) {
        if executed < self.next_sweep && (saving.has_room || self.spare.is_empty())
            || self.trails.is_empty()
        {
            return;
        }
        self.next_sweep = executed + QUIET_AFTER * self.trails.len().max(256) as u64;
        let mut is_used = false;
        for slot in 0..self.trails.len() {
            let trail = &mut self.trails[slot];
            let is_active =
                std::mem::take(&mut trail.is_active) && trail.is_open && saving.has_room;
            is_used |= is_active || trail.demand > 0;
            if !is_active {
                self.close(slot);
            }
        }
        self.spare.clear();
        if !is_used {
            saving.note_disuse();
        }
    }

    /// Removes the trails of the LPs that are leaving, by slot. These have nothing uncommitted.
    pub fn give_up(&mut self, is_leaving: &[bool]) {
        let mut is_leaving = is_leaving.iter();
        self.trails.retain(|trail| {
            let stays = is_leaving.next() != Some(&true);
            self.stretches -= if stays { 0 } else { trail.stretches.len() };
            stays
        });
    }
}

//! Snapshots of the states that are dear to copy.
//!
//! A *stretch* is a snapshot and the LP's next few executions, which save nothing. To undo one of
//! those, the snapshot is restored and the ones before it are run again; see `coast`. So the history
//! must keep a stretch's committed records for as long as it has, or may get, uncommitted ones.
//! Between two stretches an LP may run any number of executions that save their writes as usual.
//! An LP's *trail* leads to its stretches.

use std::collections::VecDeque;
use std::hint::black_box;
use std::ops::Range;
use std::time::Instant;

use super::lps::Lp;
use super::position::Position;
use crate::Counts;
use crate::timewarp::steering::{Saving, Snapshots, Spacing};

/// Snapshots are reused, as `clone_from` can be the cheaper way to copy.
const MOST_SPARE: usize = 4;
/// How many plain writes pass before an LP whose copy was cheap is tried again.
const PATIENCE: i16 = 200;

/// Stretches are numbered from 1, in the order in which they began.
type Number = u64;

/// How far a worker has come.
#[derive(Clone, Copy)]
pub(super) struct Moment {
    pub executed: u64,
    /// The first position that has not been collected.
    pub uncollected: Position,
}

struct Stretch<S> {
    /// The state before its first execution. `None` once nothing can need it.
    snapshot: Option<Box<S>>,
    /// Its executions are its LP's from `first`, and before `until`.
    first: Position,
    until: Position,
    began: Moment,
    spacing: Spacing,
    /// Its LP's slot, while it is open.
    slot: u32,
    /// The same LP's stretch before this one.
    earlier: Number,
}

#[derive(Clone, Copy, Default)]
struct Trail {
    newest: Number,
    /// How many more executions the newest stretch takes. It is *open* while this is above zero.
    room: u32,
    /// About how long its snapshots take, in nanoseconds; 0 unless that is dear.
    copy_nanos: u32,
    /// Counts plain writes. A stretch starts only while it is above zero.
    demand: i16,
    /// Whether the state is yet to be rebuilt after a rollback.
    is_stale: bool,
}

pub(super) struct Trails<S> {
    /// By slot; empty until one is needed.
    trails: Vec<Trail>,
    /// In order, from number `oldest` on.
    stretches: VecDeque<Stretch<S>>,
    oldest: Number,
    /// No stretch before this one is open.
    oldest_open: Number,
    /// The stretches that wait only for their last executions to commit.
    closed: VecDeque<(Position, Number)>,
    snapshots: usize,
    spare: Vec<Box<S>>,
    /// How many events the worker may run while one stretch stays open. This bounds the history that
    /// an LP which goes quiet can hold on to.
    reach: u64,
    /// The LPs that may be stale, each with an execution of its that was undone.
    stale: Vec<(usize, Position)>,
}

impl<S: Clone> Trails<S> {
    pub fn new() -> Self {
        Self {
            trails: Vec::new(),
            stretches: VecDeque::new(),
            oldest: 1,
            oldest_open: 1,
            closed: VecDeque::new(),
            snapshots: 0,
            spare: Vec::new(),
            reach: 0,
            stale: Vec::new(),
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.stretches.is_empty()
    }

    pub fn is_unused(&self) -> bool {
        self.trails.is_empty()
    }

    #[inline]
    pub fn has_open_stretch(&self) -> bool {
        self.reach > 0
    }

    /// The earliest record that coasting may need.
    #[inline]
    pub fn first_needed(&self) -> Position {
        self.stretches.front().map_or(Position::NEVER, |oldest| oldest.began.uncollected)
    }

    /// Leaves out the heap data that states own.
    pub fn bytes(&self) -> usize {
        size_of_val(&*self.trails)
            + self.stretches.capacity() * size_of::<Stretch<S>>()
            + (self.snapshots + self.spare.len()) * size_of::<S>()
    }

    /// How long a copy of each slot's state takes, where that is dear.
    pub fn copy_nanos(&self) -> Vec<u32> {
        self.trails.iter().map(|trail| trail.copy_nanos).collect()
    }

    /// Makes sure that there is a trail for each of this many LPs.
    pub fn cover(&mut self, lps: usize) {
        if self.trails.len() < lps {
            self.trails.resize(lps, Trail::default());
        }
    }

    fn stretch(&mut self, number: Number) -> Option<&mut Stretch<S>> {
        self.stretches.get_mut(number.checked_sub(self.oldest)? as usize)
    }

    /// Adds the execution at `position` to its LP's open stretch, if it has one.
    #[inline]
    pub fn extend(&mut self, slot: usize, position: Position) -> bool {
        match self.trails.get_mut(slot).map(|trail| &mut trail.room) {
            None | Some(0) => return false,
            Some(1) => self.close(slot, position.next()),
            Some(room) => *room -= 1,
        }
        true
    }

    /// Puts the LP's latest execution in a stretch: its open one, or given the moment, a new one if it has a use
    /// for that. Says whether it has.
    #[inline(always)]
    pub fn cover_execution(
        &mut self,
        slot: usize,
        lp: &Lp<S>,
        now: Option<&Moment>,
        saving: &mut Saving,
        counts: &mut Counts,
    ) -> bool {
        saving.note_dear_copy(self.trails.get(slot).map_or(0, |trail| trail.copy_nanos));
        if self.extend(slot, lp.last) {
            return true;
        }
        let is_forced = matches!(saving.snapshots, Snapshots::Every(_));
        let is_wanted = self.trails.get(slot).is_some_and(|trail| trail.demand > 0 || is_forced);
        let Some(now) = now.filter(|_| is_wanted && saving.is_on()) else { return false };
        self.start(slot, lp.last, *now, &lp.state, saving);
        counts.snapshots += 1;
        true
    }

    /// Starts a stretch with the execution at `first`.
    #[inline(never)]
    fn start(&mut self, slot: usize, first: Position, now: Moment, state: &S, saving: &mut Saving) {
        let started = Instant::now();
        let snapshot = match self.spare.pop() {
            Some(mut spare) => {
                (*spare).clone_from(state);
                spare
            }
            None => Box::new(state.clone()),
        };
        let (trail, nanos) = (&mut self.trails[slot], started.elapsed().as_nanos() as u64);
        let spacing = saving.note_snapshot(nanos, &mut trail.copy_nanos);
        // One plain write in a whole stretch is no reason for another.
        trail.demand = if spacing.pays { -1 } else { -PATIENCE };
        trail.copy_nanos *= u32::from(spacing.pays);
        self.snapshots += 1;
        self.open(slot, snapshot, first, now, spacing);
        self.extend(slot, first);
    }

    fn open(
        &mut self,
        slot: usize,
        snapshot: Box<S>,
        first: Position,
        now: Moment,
        spacing: Spacing,
    ) {
        let trail = &mut self.trails[slot];
        let earlier = trail.newest;
        (trail.newest, trail.room) = (self.oldest + self.stretches.len() as u64, spacing.interval);
        self.stretches.push_back(Stretch {
            snapshot: Some(snapshot),
            first,
            until: Position::NEVER,
            began: now,
            spacing,
            slot: slot as u32,
            earlier,
        });
        self.reach += u64::from(spacing.reach);
    }

    /// The snapshot of the LP's newest stretch has been brought up to date with its executions before
    /// `first`, which have committed. So it serves for a new stretch.
    pub fn renew(&mut self, slot: usize, first: Position, now: Moment) {
        let (number, is_open) = (self.trails[slot].newest, self.trails[slot].room > 0);
        let Some(stretch) = self.stretch(number) else { return };
        let first = first.max(now.uncollected);
        stretch.first = first;
        if is_open && let Some(snapshot) = stretch.snapshot.take() {
            let spacing = stretch.spacing;
            self.close(slot, first);
            self.open(slot, snapshot, first, now, spacing);
        }
    }

    /// An execution has written its LP's state plainly. If it was outside any stretch, it has copied all of `state`.
    #[inline]
    pub fn note_plain_write(&mut self, slot: usize, state: Option<&S>, saving: &mut Saving) {
        if let Some(state) = state.filter(|_| saving.wants_copy_timed()) {
            saving.note_copy(&|| time_copy(state));
        }
        let Some(trail) = self.trails.get_mut(slot).filter(|_| saving.is_on()) else { return };
        trail.demand = trail.demand.saturating_add(1);
        let Some(state) = state else { return };
        saving.snapshot_nanos += u64::from(trail.copy_nanos);
        if trail.demand > 0 && trail.copy_nanos == 0 {
            // One dear state is no reason to take snapshots of all the others.
            trail.copy_nanos = saving.note_copy(&|| time_copy(state));
            trail.demand = if trail.copy_nanos > 0 { 1 } else { -PATIENCE };
        }
    }

    /// Leaves the executions from `until` on out of the LP's newest stretch.
    #[inline(never)]
    pub fn close(&mut self, slot: usize, until: Position) {
        let Some(trail) = self.trails.get_mut(slot) else { return };
        let (number, was_open) = (trail.newest, std::mem::take(&mut trail.room) > 0);
        let Some(stretch) = self.stretch(number) else { return };
        stretch.until = stretch.until.min(until);
        if was_open {
            self.reach -= u64::from(stretch.spacing.reach);
            self.closed.push_back((until, number));
        }
    }

    fn retire(&mut self, snapshot: Box<S>) {
        self.snapshots -= 1;
        if self.spare.len() < MOST_SPARE {
            self.spare.push(snapshot);
        }
    }

    /// Takes back an LP's latest execution, if it is in a stretch. That may leave `state` stale.
    pub fn undo(&mut self, slot: usize, position: Position, state: &mut S) {
        let Some(number) = self.trails.get(slot).map(|trail| trail.newest) else { return };
        let Some(newest) = self.stretch(number).filter(|newest| position < newest.until) else {
            return;
        };
        let (is_first, earlier) = (position == newest.first, newest.earlier);
        if let Some(mut snapshot) = newest.snapshot.take_if(|_| is_first) {
            std::mem::swap(state, &mut snapshot);
            self.retire(snapshot);
            self.close(slot, position);
            let trail = &mut self.trails[slot];
            (trail.newest, trail.is_stale) = (earlier, false);
            trail.demand += 2 * i16::from(trail.demand == -1 || trail.demand == 0);
        } else {
            let trail = &mut self.trails[slot];
            (trail.room, trail.is_stale) = (trail.room + u32::from(trail.room > 0), true);
            self.stale.push((slot, position));
        }
    }

    /// An LP whose state must be rebuilt, its snapshot, and the executions that are to run again.
    pub fn next_stale(&mut self) -> Option<(usize, &mut S, Range<Position>)> {
        loop {
            let (slot, undone) = self.stale.pop()?;
            if std::mem::take(&mut self.trails[slot].is_stale) {
                let newest = self.stretch(self.trails[slot].newest);
                let stretch = newest.and_then(|it| Some((it.snapshot.as_deref_mut()?, it.first)));
                let (snapshot, first) = stretch.expect("an uncommitted stretch has its snapshot");
                return Some((slot, snapshot, first..undone));
            }
        }
    }

    /// Ends the stretches that have been open too long, or all if memory is short, and drops those
    /// that have committed. `recorded` is the part of the history that has not been collected.
    pub fn collect(&mut self, recorded: Range<Position>, executed: u64, saving: &mut Saving) {
        self.oldest_open = self.oldest_open.max(self.oldest);
        while let Some(&mut Stretch { until, began, slot, .. }) = self.stretch(self.oldest_open) {
            if until == Position::NEVER {
                saving.age = executed - began.executed;
                let is_recent = saving.age < saving.longest_age(self.reach);
                if is_recent && saving.is_on() {
                    break;
                }
                self.close(slot as usize, recorded.end);
            }
            self.oldest_open += 1;
        }
        while let Some(&(_, number)) = self.closed.front().filter(|it| it.0 <= recorded.start) {
            self.closed.pop_front();
            if let Some(snapshot) = self.stretch(number).and_then(|it| it.snapshot.take()) {
                self.retire(snapshot);
            }
        }
        while self.stretches.front().is_some_and(|oldest| oldest.snapshot.is_none()) {
            self.stretches.pop_front();
            self.oldest += 1;
        }
        if !saving.is_on() {
            self.spare.clear();
        }
    }

    /// Removes the trails of the LPs that are leaving, by slot. These have nothing uncommitted.
    pub fn give_up(&mut self, is_leaving: &[bool]) {
        let mut kept = 0;
        for (slot, &is_leaving) in is_leaving.iter().enumerate().take(self.trails.len()) {
            if is_leaving {
                self.close(slot, Position::NONE);
                continue;
            }
            self.trails[kept] = self.trails[slot];
            if let Some(newest) = self.stretch(self.trails[kept].newest) {
                newest.slot = kept as u32;
            }
            kept += 1;
        }
        self.trails.truncate(kept);
    }
}

/// How much longer a state takes to copy and drop than a byte does, in nanoseconds.
#[inline(never)]
fn time_copy<S: Clone>(state: &S) -> u64 {
    let started = Instant::now();
    drop(black_box(Box::new(0u8)));
    let between = Instant::now();
    drop(black_box(Box::new(state.clone())));
    between.elapsed().saturating_sub(between - started).as_nanos() as u64
}

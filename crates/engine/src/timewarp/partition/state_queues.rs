//! Snapshots of the states that are expensive to copy.
//!
//! A *checkpoint interval* is a snapshot and the LP's next few executions, which save nothing. To undo one of
//! those, the snapshot is restored and the ones before it are run again; see `coast`. So the history
//! must keep a checkpoint interval's committed records for as long as it has, or may get, uncommitted ones.
//! Between two intervals an LP may run any number of executions that save their writes as usual.
//! An LP's *state queue* leads to its intervals.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Instant;

use super::lps::Lp;
use super::position::Position;
use crate::Counts;
use crate::saving::time_copy;
use crate::timewarp::steering::{Saving, Snapshots, Spacing};

/// Snapshots are reused, as `clone_from` can be the cheaper way to copy.
const MAX_SPARE: usize = 4;
/// How many plain writes pass before an LP whose copy was cheap is tried again.
const PATIENCE: i16 = 200;

/// Intervals are numbered from 1, in the order in which they began.
type Number = u64;

/// How far a worker has come.
#[derive(Clone, Copy)]
pub(super) struct Moment {
    pub executed: u64,
    /// The first position that has not been collected.
    pub uncollected: Position,
}

struct Interval<S> {
    /// The state before its first execution. `None` once nothing can need it.
    snapshot: Option<Box<S>>,
    /// Its executions are its LP's from `first`, and before `until`.
    first: Position,
    until: Position,
    began: Moment,
    spacing: Spacing,
    /// Its LP's slot, while it is open.
    slot: u32,
    /// The same LP's interval before this one.
    earlier: Number,
}

#[derive(Clone, Copy, Default)]
struct StateQueue {
    newest: Number,
    /// How many more executions the newest interval takes. It is *open* while this is above zero.
    room: u32,
    /// About how long its snapshots take, in nanoseconds; 0 unless that is expensive.
    copy_nanos: u32,
    /// Counts plain writes. A checkpoint interval starts only while it is above zero.
    demand: i16,
    /// Whether the state is yet to be rebuilt after a rollback.
    is_stale: bool,
}

pub(super) struct StateQueues<S> {
    /// By slot; empty until one is needed.
    state_queues: Vec<StateQueue>,
    /// In order, from number `oldest` on.
    intervals: VecDeque<Interval<S>>,
    oldest: Number,
    /// No interval before this one is open.
    oldest_open: Number,
    /// The intervals that wait only for their last executions to commit.
    closed: VecDeque<(Position, Number)>,
    snapshots: usize,
    spare: Vec<Box<S>>,
    /// How many events the worker may run while one interval stays open. This bounds the history that
    /// an LP which goes quiet can hold on to.
    reach: u64,
    /// The LPs that may be stale, each with an execution of its that was undone.
    stale: Vec<(usize, Position)>,
}

impl<S: Clone> StateQueues<S> {
    pub fn new() -> Self {
        Self {
            state_queues: Vec::new(),
            intervals: VecDeque::new(),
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
        self.intervals.is_empty()
    }

    pub fn is_unused(&self) -> bool {
        self.state_queues.is_empty()
    }

    #[inline]
    pub fn has_open_interval(&self) -> bool {
        self.reach > 0
    }

    /// The earliest record that coasting may need.
    #[inline]
    pub fn first_needed(&self) -> Position {
        self.intervals.front().map_or(Position::NEVER, |oldest| oldest.began.uncollected)
    }

    /// Leaves out the heap data that states own.
    pub fn bytes(&self) -> usize {
        size_of_val(&*self.state_queues)
            + self.intervals.capacity() * size_of::<Interval<S>>()
            + (self.snapshots + self.spare.len()) * size_of::<S>()
    }

    /// How long a copy of each slot's state takes, where that is expensive.
    pub fn copy_nanos(&self) -> Vec<u32> {
        self.state_queues.iter().map(|queue| queue.copy_nanos).collect()
    }

    /// Makes sure that there is a state queue for each of this many LPs.
    pub fn cover(&mut self, lps: usize) {
        if self.state_queues.len() < lps {
            self.state_queues.resize(lps, StateQueue::default());
        }
    }

    fn interval(&mut self, number: Number) -> Option<&mut Interval<S>> {
        self.intervals.get_mut(number.checked_sub(self.oldest)? as usize)
    }

    /// Adds the execution at `position` to its LP's open interval, if it has one.
    #[inline]
    pub fn extend(&mut self, slot: usize, position: Position) -> bool {
        match self.state_queues.get_mut(slot).map(|queue| &mut queue.room) {
            None | Some(0) => return false,
            Some(1) => self.close(slot, position.next()),
            Some(room) => *room -= 1,
        }
        true
    }

    /// Puts the LP's latest execution in a checkpoint interval: its open one, or given the moment, a new one if it has a use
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
        saving.note_expensive_copy(self.state_queues.get(slot).map_or(0, |queue| queue.copy_nanos));
        if self.extend(slot, lp.last) {
            return true;
        }
        let is_forced = matches!(saving.snapshots, Snapshots::Every(_));
        let is_wanted =
            self.state_queues.get(slot).is_some_and(|queue| queue.demand > 0 || is_forced);
        let Some(now) = now.filter(|_| is_wanted && saving.is_on()) else { return false };
        self.start(slot, lp.last, *now, &lp.state, saving);
        counts.snapshots += 1;
        true
    }

    /// Starts a checkpoint interval with the execution at `first`.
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
        let (queue, nanos) = (&mut self.state_queues[slot], started.elapsed().as_nanos() as u64);
        let spacing = saving.note_snapshot(nanos, &mut queue.copy_nanos);
        // One plain write in a whole interval is no reason for another.
        queue.demand = if spacing.pays { -1 } else { -PATIENCE };
        queue.copy_nanos *= u32::from(spacing.pays);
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
        let queue = &mut self.state_queues[slot];
        let earlier = queue.newest;
        (queue.newest, queue.room) = (self.oldest + self.intervals.len() as u64, spacing.interval);
        self.intervals.push_back(Interval {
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

    /// The snapshot of the LP's newest interval has been brought up to date with its executions before
    /// `first`, which have committed. So it serves for a new interval.
    pub fn renew(&mut self, slot: usize, first: Position, now: Moment) {
        let (number, is_open) = (self.state_queues[slot].newest, self.state_queues[slot].room > 0);
        let Some(interval) = self.interval(number) else { return };
        let first = first.max(now.uncollected);
        interval.first = first;
        if is_open && let Some(snapshot) = interval.snapshot.take() {
            let spacing = interval.spacing;
            self.close(slot, first);
            self.open(slot, snapshot, first, now, spacing);
        }
    }

    /// An execution has written its LP's state plainly. If it was outside any interval, it has copied all of `state`.
    #[inline]
    pub fn note_plain_write(&mut self, slot: usize, state: Option<&S>, saving: &mut Saving) {
        if let Some(state) = state.filter(|_| saving.wants_copy_timed()) {
            saving.note_copy(&|| time_copy(state));
        }
        let Some(queue) = self.state_queues.get_mut(slot).filter(|_| saving.is_on()) else {
            return;
        };
        queue.demand = queue.demand.saturating_add(1);
        let Some(state) = state else { return };
        saving.snapshot_nanos += u64::from(queue.copy_nanos);
        if queue.demand > 0 && queue.copy_nanos == 0 {
            // One expensive state is no reason to take snapshots of all the others.
            queue.copy_nanos = saving.note_copy(&|| time_copy(state));
            queue.demand = if queue.copy_nanos > 0 { 1 } else { -PATIENCE };
        }
    }

    /// Leaves the executions from `until` on out of the LP's newest interval.
    #[inline(never)]
    pub fn close(&mut self, slot: usize, until: Position) {
        let Some(queue) = self.state_queues.get_mut(slot) else { return };
        let (number, was_open) = (queue.newest, std::mem::take(&mut queue.room) > 0);
        let Some(interval) = self.interval(number) else { return };
        interval.until = interval.until.min(until);
        if was_open {
            self.reach -= u64::from(interval.spacing.reach);
            self.closed.push_back((until, number));
        }
    }

    fn retire(&mut self, snapshot: Box<S>) {
        self.snapshots -= 1;
        if self.spare.len() < MAX_SPARE {
            self.spare.push(snapshot);
        }
    }

    /// Takes back an LP's latest execution, if it is in a checkpoint interval. That may leave `state` stale.
    pub fn undo(&mut self, slot: usize, position: Position, state: &mut S) {
        let Some(number) = self.state_queues.get(slot).map(|queue| queue.newest) else { return };
        let Some(newest) = self.interval(number).filter(|newest| position < newest.until) else {
            return;
        };
        let (is_first, earlier) = (position == newest.first, newest.earlier);
        if let Some(mut snapshot) = newest.snapshot.take_if(|_| is_first) {
            std::mem::swap(state, &mut snapshot);
            self.retire(snapshot);
            self.close(slot, position);
            let queue = &mut self.state_queues[slot];
            (queue.newest, queue.is_stale) = (earlier, false);
            queue.demand += 2 * i16::from(queue.demand == -1 || queue.demand == 0);
        } else {
            let queue = &mut self.state_queues[slot];
            (queue.room, queue.is_stale) = (queue.room + u32::from(queue.room > 0), true);
            self.stale.push((slot, position));
        }
    }

    /// An LP whose state must be rebuilt, its snapshot, and the executions that are to run again.
    pub fn next_stale(&mut self) -> Option<(usize, &mut S, Range<Position>)> {
        loop {
            let (slot, undone) = self.stale.pop()?;
            if std::mem::take(&mut self.state_queues[slot].is_stale) {
                let newest = self.interval(self.state_queues[slot].newest);
                let interval = newest.and_then(|it| Some((it.snapshot.as_deref_mut()?, it.first)));
                let (snapshot, first) = interval.expect("an uncommitted interval has its snapshot");
                return Some((slot, snapshot, first..undone));
            }
        }
    }

    /// Ends the intervals that have been open too long, or all if memory is short, and drops those
    /// that have committed. `recorded` is the part of the history that has not been collected.
    pub fn collect(&mut self, recorded: Range<Position>, executed: u64, saving: &mut Saving) {
        self.oldest_open = self.oldest_open.max(self.oldest);
        while let Some(&mut Interval { until, began, slot, .. }) = self.interval(self.oldest_open) {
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
            if let Some(snapshot) = self.interval(number).and_then(|it| it.snapshot.take()) {
                self.retire(snapshot);
            }
        }
        while self.intervals.front().is_some_and(|oldest| oldest.snapshot.is_none()) {
            self.intervals.pop_front();
            self.oldest += 1;
        }
        if !saving.is_on() {
            self.spare.clear();
        }
    }

    /// Removes the trails of the LPs that are leaving, by slot. These have nothing uncommitted.
    pub fn give_up(&mut self, is_leaving: &[bool]) {
        let mut kept = 0;
        for (slot, &is_leaving) in is_leaving.iter().enumerate().take(self.state_queues.len()) {
            if is_leaving {
                self.close(slot, Position::NONE);
                continue;
            }
            self.state_queues[kept] = self.state_queues[slot];
            if let Some(newest) = self.interval(self.state_queues[kept].newest) {
                newest.slot = kept as u32;
            }
            kept += 1;
        }
        self.state_queues.truncate(kept);
    }
}

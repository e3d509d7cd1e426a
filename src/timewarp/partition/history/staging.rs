//! The newest records: those of the batch that is being staged or run.

use std::ops::Range;
use std::slice::IterMut;

use super::{History, Position, Record, SKIPPED, Segment};
use crate::model::{Event, UndoLog};
use crate::timewarp::partition::lps::Lp;

/// Until a record's handler is called, its `first_sent` holds its LP's slot, or this if it is to be skipped.
const NO_SLOT: u32 = u32::MAX;

/// Appends records, for which room must have been reserved.
pub(crate) struct Stager<'a, E> {
    records: &'a mut Vec<Record<E>>,
    base: u64,
}

impl<E> Stager<'_, E> {
    /// Takes an event as the latest of the LP in `slot`.
    #[inline(always)]
    pub fn push<S>(&mut self, event: &mut Event<E>, lp: &mut Lp<S>, slot: usize) {
        let (index, link, first_sent) = (self.records.len(), lp.last.0, slot as u32);
        // Which spares every caller the code to grow it.
        assert!(index < self.records.capacity(), "room was reserved");
        (lp.last, lp.last_time) = (Position(self.base + index as u64), event.time);
        lp.executions = lp.executions.wrapping_add(1);
        event.move_to(|event| self.records.push(Record { event, link, first_sent, first_undo: 0 }));
    }
}

/// The staged records whose handlers are yet to be called.
pub(crate) struct Staged<'a, S, E> {
    records: IterMut<'a, Record<E>>,
    logged_sends: u32,
    undo: &'a mut UndoLog<S>,
}

impl<S, E> Staged<'_, S, E> {
    /// The next record's event and slot, and the log for its writes. It will own the sends after
    /// `unlogged_sends`. If it is to be skipped, it has no payload or no LP has that slot.
    #[inline(always)]
    pub fn next(&mut self, unlogged_sends: usize) -> Option<(&Event<E>, usize, &mut UndoLog<S>)> {
        let record = self.records.next()?;
        let slot = record.first_sent as usize;
        (record.first_sent, record.first_undo) =
            (self.logged_sends + unlogged_sends as u32, self.undo.len() as u32);
        Some((&record.event, slot, self.undo))
    }

    /// The slot and payload of a record that is to come, as `next` would give them.
    #[inline(always)]
    pub fn peek(&self, ahead: usize) -> Option<(usize, &E)> {
        let record = self.records.as_slice().get(ahead)?;
        Some((record.first_sent as usize, record.event.payload.as_ref()?))
    }

    #[inline(always)]
    pub fn remaining(&self) -> usize {
        self.records.len()
    }
}

impl<S, E> History<S, E> {
    #[inline(always)]
    pub fn stager(&mut self) -> Stager<'_, E> {
        Stager { records: &mut self.current.records, base: self.base }
    }

    /// Makes way for an event that was not staged, if it precedes the one that has just been for its LP.
    /// The two change places if they can. Otherwise the staged one is returned, and leaves a gap.
    /// No event that has been collected is later than `gvt`.
    #[inline(always)]
    pub fn make_way(&mut self, event: &mut Event<E>, lp: &mut Lp<S>, gvt: u64) -> Option<Event<E>> {
        let index = (lp.last.0 - self.base) as usize;
        let staged = &self.current.records[index];
        if !event.precedes(&staged.event) {
            return None;
        }
        let previous = staged.previous();
        let last_time = self.get(previous).map_or(gvt, |event| event.time);
        let staged = &mut self.current.records[index].event;
        if event.time > last_time && !event.is_anti() {
            lp.last_time = event.time;
            std::mem::swap(event, staged);
            return None;
        }
        (lp.last, lp.last_time, lp.executions) =
            (previous, last_time, lp.executions.wrapping_sub(1));
        Some(staged.take())
    }

    /// Drops the staged records, which must all be gaps, as no handlers will be called for them.
    pub fn drop_staged(&mut self) {
        self.current.records.truncate(self.called);
    }

    /// Where the next record will go in the current segment.
    #[inline]
    pub fn next_index(&self) -> usize {
        self.current.records.len()
    }

    pub fn position_at(&self, index: usize) -> Position {
        Position(self.base + index as u64)
    }

    /// The staged records whose handlers are yet to be called. Say with `leave_staged` how many are left.
    #[inline(always)]
    pub fn staged(&mut self) -> Staged<'_, S, E> {
        let Segment { records, sent, undo, .. } = &mut self.current;
        Staged { records: records[self.called..].iter_mut(), logged_sends: sent.len() as u32, undo }
    }

    #[inline(always)]
    pub fn leave_staged(&mut self, remaining: usize) {
        self.called = self.current.records.len() - remaining;
    }

    /// The index of the record whose handler was called last.
    pub fn last_called(&self) -> usize {
        self.called - 1
    }

    /// Says that the newest record's handler is not to be called.
    pub fn skip_newest(&mut self) {
        let index = self.next_index() - 1;
        self.current.records[index].link |= SKIPPED;
        self.current.records[index].first_sent = NO_SLOT;
    }

    /// Counts the newest record as handled after all. Returns the log for the writes made in its name.
    pub fn handle_newest(&mut self) -> &mut UndoLog<S> {
        if let Some(record) = self.current.records.last_mut() {
            record.link &= !SKIPPED;
        }
        &mut self.current.undo
    }

    /// Undoes the writes of the handler that was called last, whose record is at `position`.
    pub fn undo_newest_writes(&mut self, position: Position, state: &mut S) {
        let first = self.current.records[(position.0 - self.base) as usize].first_undo as usize;
        self.current.undo.undo(first..self.current.undo.len(), state);
    }

    /// The event at `index`, whose handler has been called, and how many unlogged sends came before it.
    #[inline]
    pub fn called(&self, index: usize) -> (&Event<E>, usize) {
        let record = &self.current.records[index];
        (&record.event, record.first_sent as usize - self.current.sent.len())
    }

    /// The address of the LP that made the `index`th of the sends that have yet to be logged.
    pub fn sender_of_unlogged(&self, index: usize) -> Option<u32> {
        let (records, logged) = (&self.current.records, self.current.sent.len());
        let started =
            records.partition_point(|record| record.first_sent as usize <= logged + index);
        Some(records.get(started.checked_sub(1)?)?.event.address)
    }

    /// The events of the records from `index` on, each with its part of the `count` sends that have yet
    /// to be logged.
    #[inline]
    pub fn unlogged_sends(
        &self,
        index: usize,
        count: usize,
    ) -> impl Iterator<Item = (&Event<E>, Range<usize>)> {
        let (records, logged) = (&self.current.records, self.current.sent.len());
        let start = move |index: usize| {
            records.get(index).map_or(count, |it| it.first_sent as usize - logged)
        };
        (index..records.len())
            .map(move |index| (&records[index].event, start(index)..start(index + 1)))
    }

    /// Says that the records from `index` on sent nothing after all.
    pub fn forget_unlogged_sends(&mut self, index: usize) {
        let logged = self.current.sent.len() as u32;
        self.current.records[index..].iter_mut().for_each(|record| record.first_sent = logged);
    }
}

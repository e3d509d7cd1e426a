//! The newest records: those of the batch that is being run.

use std::ops::Range;

use super::{History, Originals, Position, Record, SKIPPED, Segment};
use crate::event::{Event, Stamp};
use crate::saving::{UndoLimit, UndoLog};
use crate::timewarp::partition::lps::Lp;

/// Appends records, for which room must have been reserved.
pub(crate) struct Recorder<'a, S, E> {
    records: &'a mut Vec<Record<E>>,
    undo: &'a mut UndoLog<S>,
    base: u64,
    logged_sends: usize,
}

impl<S, E> Recorder<'_, S, E> {
    /// Takes an event as the latest of `lp`. It will own the sends after `unlogged_sends`. Returns it in its new place,
    /// with the log for its writes.
    #[inline(always)]
    pub fn push(
        &mut self,
        event: &mut Event<E>,
        lp: &mut Lp<S>,
        unlogged_sends: usize,
    ) -> (&mut Event<E>, &mut UndoLog<S>) {
        let (index, link) = self.advance(event, lp);
        let (first_sent, first_undo) =
            ((self.logged_sends + unlogged_sends) as u32, self.undo.len() as u32);
        let event = event.take();
        // Which spares every caller the code to grow it.
        assert!(self.records.len() < self.records.capacity(), "room was reserved");
        self.records.push(Record { event, link, first_sent, first_undo });
        (&mut self.records[index].event, self.undo)
    }

    /// Takes an event as the latest of the LP in `slot`, for [`History::staged`] to yield.
    #[inline(always)]
    pub fn stage(&mut self, event: &mut Event<E>, lp: &mut Lp<S>, slot: usize) {
        let (link, first_sent) = (self.advance(event, lp).1, slot as u32);
        assert!(self.records.len() < self.records.capacity(), "room was reserved");
        event.move_to(|event| self.records.push(Record { event, link, first_sent, first_undo: 0 }));
    }

    /// Returns the next record's index and link.
    #[inline(always)]
    fn advance(&mut self, event: &Event<E>, lp: &mut Lp<S>) -> (usize, u64) {
        let (index, link) = (self.records.len(), lp.last.0);
        (lp.last, lp.last_time, lp.last_tie_break) =
            (Position(self.base + index as u64), event.time, event.tie_break);
        lp.executions = lp.executions.wrapping_add(1);
        (index, link)
    }

    /// As `push`, for an event that is certain, and so stays where it is with no record.
    #[inline(always)]
    pub fn pass_over<'e>(
        &'e mut self,
        event: &'e mut Event<E>,
        lp: &mut Lp<S>,
    ) -> (&'e mut Event<E>, &'e mut UndoLog<S>) {
        (lp.last_time, lp.executions) = (event.time, lp.executions.wrapping_add(1));
        (event, self.undo)
    }
}

impl<S, E> History<S, E> {
    #[inline(always)]
    pub fn recorder(&mut self) -> Recorder<'_, S, E> {
        self.recorder_and_originals().0
    }

    #[inline(always)]
    pub fn recorder_and_originals(&mut self) -> (Recorder<'_, S, E>, &mut Originals<E>) {
        let Segment { records, sent, undo, .. } = &mut self.current;
        (Recorder { records, undo, base: self.base, logged_sends: sent.len() }, &mut self.originals)
    }

    /// Where the next record will go in the current segment.
    #[inline]
    pub fn next_index(&self) -> usize {
        self.current.records.len()
    }

    #[inline]
    pub fn newest_position(&self) -> Position {
        Position(self.base + self.next_index() as u64 - 1)
    }

    /// Adds a record of nothing, whose position can stand for executions that leave none.
    #[inline]
    pub fn push_gap(&mut self) {
        let Segment { records, sent, undo, .. } = &mut self.current;
        let (first_sent, first_undo) = (sent.len() as u32, undo.len() as u32);
        records.push(Record { event: Event::NONE, link: SKIPPED, first_sent, first_undo });
    }

    pub fn position_at(&self, index: usize) -> Position {
        Position(self.base + index as u64)
    }

    /// Says that the newest record's handler is not to be called.
    pub fn skip_newest(&mut self) {
        let index = self.next_index() - 1;
        self.current.records[index].link |= SKIPPED;
    }

    /// Counts the newest record as handled after all. Returns the log for the writes made in its name.
    pub fn handle_newest(&mut self) -> &mut UndoLog<S> {
        if let Some(record) = self.current.records.last_mut() {
            record.link &= !SKIPPED;
        }
        &mut self.current.undo
    }

    /// Undoes the writes of the handler that was called last, whose record is at `index`.
    pub fn undo_newest_writes(&mut self, index: usize, state: &mut S) {
        let first = self.current.records[index].first_undo as usize;
        self.current.undo.undo(first..self.current.undo.len(), state);
    }

    pub fn limit_undo(&mut self, limit: UndoLimit) {
        self.current.undo.set_limit(limit);
    }

    #[inline]
    pub fn has_overflowed(&self) -> bool {
        self.current.undo.has_overflowed()
    }

    /// An execution, from index `first` on, that the undo log has cut off.
    pub fn next_overflow(&mut self, first: usize) -> Option<(Stamp, Position)> {
        let (entry, records) = (self.current.undo.next_overflow()?, &self.current.records);
        let index =
            first + records[first..].partition_point(|it| it.first_undo as usize <= entry) - 1;
        Some((records[index].event.stamp(), self.position_at(index)))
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

    /// Says that the records from `index` on will never be undone, so that their sends need no logging.
    #[inline]
    pub fn certify(&mut self, index: usize) {
        let Segment { records, sent, .. } = &mut self.current;
        records[index..].iter_mut().for_each(|record| record.first_sent = sent.len() as u32);
    }

    /// Takes note of the time of an event that is certain and has no record.
    #[inline]
    pub fn note_unrecorded(&mut self, time: u64) {
        self.latest_committed = self.latest_committed.map(|latest| latest.max(time));
    }
}

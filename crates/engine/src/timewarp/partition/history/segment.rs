//! A run of records, with the undo arena and the sent messages that belong to them.

use super::Position;
use crate::event::{Event, Key, Stamp};
use crate::saving::UndoLog;

pub(super) const SEGMENT_LEN: usize = 512;
/// A segment of up to this size is reused whatever it last held.
const SMALL_SEGMENT: usize = 96 << 10;

pub(crate) struct Record<E> {
    /// Loses its payload when it is rolled back.
    pub event: Event<E>,
    /// The position of the LP's previous record, and `SKIPPED`.
    pub(super) link: u64,
    /// Where the record's sends and undo entries start; they end where the next record's start.
    pub(super) first_sent: u32,
    pub(super) first_undo: u32,
}

/// Marks the record of an event whose handler is not called: a cancelled timer, which is recorded only
/// so that a rollback can bring it back, or for a while an event that lazy cancellation jumps over.
pub(super) const SKIPPED: u64 = 1 << 63;

impl<E> Record<E> {
    #[inline]
    pub(super) fn was_handled(&self) -> bool {
        self.link & SKIPPED == 0
    }

    #[inline]
    pub(super) fn previous(&self) -> Position {
        Position(self.link & !SKIPPED)
    }
}

pub(super) struct Segment<S, E> {
    pub(super) records: Vec<Record<E>>,
    pub(super) sent: Vec<Stamp>,
    pub(super) undo: UndoLog<S>,
    /// The latest time of any record.
    pub(super) latest: u64,
    /// Whether any record was undone or not handled, so that `latest` may overstate.
    pub(super) has_gaps: bool,
}

impl<S, E> Segment<S, E> {
    pub(super) fn new() -> Self {
        Self {
            records: Vec::new(),
            sent: Vec::new(),
            undo: UndoLog::new(),
            latest: 0,
            has_gaps: false,
        }
    }

    pub(super) fn standing(&self) -> impl DoubleEndedIterator<Item = &Record<E>> {
        self.records.iter().filter(|record| !record.event.is_anti())
    }

    pub(super) fn is_fossil(&self, gvt: Key) -> bool {
        let may_be = self.has_gaps || self.latest == gvt.time;
        self.latest < gvt.time
            || may_be && self.standing().rev().all(|record| record.event.key() < gvt)
    }

    pub(super) fn used_bytes(&self) -> usize {
        size_of_val(&*self.records) + size_of_val(&*self.sent) + self.undo.used_bytes()
    }

    /// Whether it has far more room than records like its present ones would fill.
    pub(super) fn is_oversized(&self, used_bytes: usize) -> bool {
        let held = self.held_bytes();
        held > SMALL_SEGMENT && held / 4 > used_bytes * SEGMENT_LEN / self.records.len().max(1)
    }

    pub(super) fn held_bytes(&self) -> usize {
        let records = self.records.capacity() * size_of::<Record<E>>();
        records + self.sent.capacity() * size_of::<Stamp>() + self.undo.held_bytes()
    }
}

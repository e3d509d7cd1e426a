//! What a worker has executed and not yet committed.
//!
//! Records are appended to segments in the order they ran, and each links back to its LP's previous
//! one. A segment owns the undo arena and the list of sent messages for its records, so fossil
//! collection frees a whole segment at a time without reading it.

mod fossils;
mod originals;
mod recorder;
mod segment;
mod staging;

use std::collections::VecDeque;
use std::mem::ManuallyDrop;
use std::ops::Range;

use super::lps::Lp;
use super::position::Position;
use crate::event::{Event, Key, Stamp};
use crate::saving::may_be_expensive_to_copy;
use fossils::Fossils;
use originals::Originals;
use segment::{Record, SEGMENT_LEN, SKIPPED, Segment};

/// The most events in a batch.
pub(crate) const MAX_AT_ONCE: usize = 256;

/// A record taken back out of the history.
pub(crate) struct Undone<'a, E> {
    pub event: Event<E>,
    pub was_handled: bool,
    pub sent: &'a [Stamp],
    pub previous: Position,
}

pub(crate) struct History<S, E> {
    current: Segment<S, E>,
    /// Oldest first, each with the bytes it uses.
    sealed: VecDeque<(Segment<S, E>, usize)>,
    spare: Vec<Segment<S, E>>,
    /// Emptied by `free_fossils`, so that a model which keeps none needs no code to drop them.
    fossils: ManuallyDrop<Fossils<E>>,
    pub originals: Originals<E>,
    /// How many spare segments have lain unused since `trim` was last called.
    idle_spares: usize,
    /// The position of the current segment's first record.
    base: u64,
    sealed_records: usize,
    sealed_sends: usize,
    sealed_bytes: usize,
    /// The undo entries of all the segments that have ever been sealed.
    saved_bytes: u64,
    /// The memory of the sealed and spare segments.
    resting_bytes: usize,
    /// The time of the latest committed event, if that is wanted: only a run with no end time needs it.
    pub latest_committed: Option<u64>,
}

impl<S, E> History<S, E> {
    /// Whether there can be a reason to keep fossils. If not, no code for them is compiled.
    pub const MAY_KEEP_FOSSILS: bool =
        may_be_expensive_to_copy::<S>() || std::mem::needs_drop::<E>();

    pub fn new() -> Self {
        Self {
            current: Segment::new(),
            sealed: VecDeque::new(),
            spare: Vec::new(),
            fossils: ManuallyDrop::new(Fossils::new()),
            originals: Originals::NONE,
            idle_spares: 0,
            base: SEGMENT_LEN as u64,
            sealed_records: 0,
            sealed_sends: 0,
            sealed_bytes: 0,
            saved_bytes: 0,
            resting_bytes: 0,
            latest_committed: None,
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.sealed_records + self.current.records.len()
    }

    /// What the records take, along with the messages that they sent.
    pub fn used_bytes(&self) -> usize {
        self.sealed_bytes + self.current.used_bytes() + self.sent_bytes()
    }

    /// What the records' messages take, and so what their anti-messages would.
    pub fn sent_bytes(&self) -> usize {
        self.sends() * size_of::<Event<E>>()
    }

    #[inline]
    pub fn sends(&self) -> usize {
        self.sealed_sends + self.current.sent.len()
    }

    /// How many bytes have ever gone into the undo log.
    pub fn saved_bytes(&self) -> u64 {
        self.saved_bytes + self.current.undo.used_bytes() as u64
    }

    pub fn held_bytes(&self) -> usize {
        self.resting_bytes
            + self.current.held_bytes()
            + self.fossils.bytes()
            + self.originals.bytes()
    }

    /// Makes room in the current segment for up to this many records, at most `MAX_AT_ONCE`. Returns for how many,
    /// which is fewer only if that is still as many as are `needed`.
    #[inline]
    pub fn reserve(&mut self, records: usize, needed: usize) -> usize {
        if self.current.records.len() + records.min(needed) > SEGMENT_LEN {
            self.seal();
        }
        let (len, capacity) = (self.current.records.len(), self.current.records.capacity());
        let end = SEGMENT_LEN.min(len + records);
        if end > capacity {
            self.current.records.reserve_exact(end.next_power_of_two() - len);
        }
        end - len
    }

    fn seal(&mut self) {
        let next = self.spare.pop().inspect(|spare| self.resting_bytes -= spare.held_bytes());
        let mut segment = std::mem::replace(&mut self.current, next.unwrap_or_else(Segment::new));
        segment.undo.pass_limit_to(&mut self.current.undo);
        let used = segment.used_bytes();
        self.idle_spares = self.idle_spares.min(self.spare.len());
        self.sealed_sends += segment.sent.len();
        self.sealed_records += segment.records.len();
        self.sealed_bytes += used;
        self.saved_bytes += segment.undo.used_bytes() as u64;
        self.resting_bytes += segment.held_bytes();
        self.sealed.push_back((segment, used));
        self.base += SEGMENT_LEN as u64;
    }

    /// Says that the time given to the next `log_sent` may not be that of a handled event.
    pub fn note_gap(&mut self) {
        self.current.has_gaps = true;
    }

    /// Logs the sends of the records just pushed, the latest of which was at time `latest`.
    #[inline]
    pub fn log_sent(&mut self, sent: impl Iterator<Item = Stamp>, latest: u64) {
        self.current.sent.extend(sent);
        self.current.latest = self.current.latest.max(latest);
    }

    fn first_position(&self) -> u64 {
        self.base - (self.sealed.len() * SEGMENT_LEN) as u64
    }

    /// Which sealed segment holds a position (one past them for the current one), and where in it.
    #[inline]
    fn locate(&self, position: Position) -> Option<(usize, usize)> {
        let offset = position.0.checked_sub(self.first_position())? as usize;
        Some((offset / SEGMENT_LEN, offset % SEGMENT_LEN))
    }

    /// The event recorded at `position`, unless it has been collected or undone.
    #[inline]
    pub fn get(&self, position: Position) -> Option<&Event<E>> {
        let (segment, index) = self.locate(position)?;
        let segment = self.sealed.get(segment).map_or(&self.current, |sealed| &sealed.0);
        // An undone record has lost its payload, and so looks like an anti-message.
        segment.records.get(index).map(|record| &record.event).filter(|event| !event.is_anti())
    }

    /// The record at `position`, which is uncommitted or a fossil that has been kept.
    #[inline]
    fn record(&self, position: Position) -> &Record<E> {
        let Some((segment, index)) = self.locate(position) else {
            return self.fossils.get(position.0);
        };
        &self.sealed.get(segment).map_or(&self.current, |sealed| &sealed.0).records[index]
    }

    /// The event whose handler was called at `position`, committed or not.
    #[inline]
    pub fn handled(&self, position: Position) -> Option<&Event<E>> {
        Some(self.record(position))
            .filter(|record| record.was_handled())
            .map(|record| &record.event)
    }

    /// The key of the record at `position`, even if it has been committed or undone.
    #[inline]
    pub fn key_at(&self, position: Position) -> Key {
        self.record(position).event.key()
    }

    /// The position of the same LP's record before this one.
    #[inline]
    pub fn previous(&self, position: Position) -> Position {
        self.record(position).previous()
    }

    /// Makes the record at `position` the LP's latest again. No event that has been collected is later than `gvt`.
    #[inline]
    pub fn step_back(&self, lp: &mut Lp<S>, position: Position, gvt: Key) {
        lp.last = position;
        (lp.last_time, lp.last_tie_break) = self
            .get(position)
            .map_or((gvt.time, gvt.tie_break), |event| (event.time, event.tie_break));
    }

    /// The positions that have been used and not collected.
    pub fn positions(&self) -> Range<Position> {
        Position(self.first_position())..Position(self.base + self.current.records.len() as u64)
    }

    /// Every position that may hold a record, newest first.
    pub fn positions_newest_first(&self) -> impl Iterator<Item = Position> + use<S, E> {
        (self.first_position()..self.base + self.current.records.len() as u64).rev().map(Position)
    }

    /// Restores `state` to what it was before the record at `position`, which must be its LP's last.
    pub fn undo(&mut self, position: Position, state: &mut S) -> Undone<'_, E> {
        let (segment, index) = self.locate(position).expect("only uncollected records are undone");
        let segment =
            self.sealed.get_mut(segment).map_or(&mut self.current, |sealed| &mut sealed.0);
        let next = segment.records.get(index + 1);
        let (sent_end, undo_end) = match next {
            Some(next) => (next.first_sent as usize, next.first_undo as usize),
            None => (segment.sent.len(), segment.undo.len()),
        };
        let record = &mut segment.records[index];
        segment.has_gaps = true;
        segment.undo.undo(record.first_undo as usize..undo_end, state);
        Undone {
            event: record.event.take(),
            was_handled: record.was_handled(),
            sent: &segment.sent[record.first_sent as usize..sent_end],
            previous: record.previous(),
        }
    }

    /// A time that GVT need not pass by more for something to be collected.
    pub fn next_fossil_time(&self) -> u64 {
        self.sealed.front().map_or(self.current.latest, |sealed| sealed.0.latest)
    }

    /// Fossil collection: frees the oldest segments, as far as all their records are below `gvt`.
    /// With `keeps_fossils`, the records stay until `drop_fossils` gets to them.
    pub fn collect(&mut self, gvt: Key, keeps_fossils: bool) {
        while self.sealed.front().is_some_and(|oldest| oldest.0.is_fossil(gvt)) {
            self.free_oldest(keeps_fossils);
        }
        if self.sealed.is_empty() && !self.current.records.is_empty() && self.current.is_fossil(gvt)
        {
            self.seal();
            self.free_oldest(keeps_fossils);
        }
    }

    /// Drops at most `most` of the fossils before `position`.
    #[inline]
    pub fn drop_fossils(&mut self, position: Position, most: usize) {
        self.fossils.drop_before(position.0, most, &mut self.originals);
    }

    /// Must be called before the history is dropped, if it has kept any.
    pub fn free_fossils(&mut self) {
        if Self::MAY_KEEP_FOSSILS {
            self.drop_fossils(Position::NEVER, usize::MAX);
            *self.fossils = Fossils::new();
        }
    }

    fn free_oldest(&mut self, keeps_fossils: bool) {
        let first = self.first_position();
        let Some((mut segment, used)) = self.sealed.pop_front() else { return };
        if let Some(committed) = &mut self.latest_committed {
            let handled = segment
                .standing()
                .filter(|record| record.was_handled())
                .map(|record| record.event.time);
            *committed = if segment.has_gaps {
                handled.fold(*committed, u64::max)
            } else {
                segment.latest.max(*committed)
            };
        }
        self.sealed_records -= segment.records.len();
        self.sealed_bytes -= used;
        self.sealed_sends -= segment.sent.len();
        self.resting_bytes -= segment.held_bytes();
        let is_oversized = segment.is_oversized(used);
        if Self::MAY_KEEP_FOSSILS && keeps_fossils {
            self.fossils.keep(first, &mut segment.records);
        } else if self.originals.are_kept() {
            segment.records.iter_mut().for_each(|it| self.originals.dispose_of(&mut it.event));
        }
        if is_oversized {
            return;
        }
        segment.records.clear();
        segment.sent.clear();
        segment.undo.clear();
        (segment.latest, segment.has_gaps) = (0, false);
        self.resting_bytes += segment.held_bytes();
        self.spare.push(segment);
    }

    /// Frees the spare segments that have not been needed since the last call.
    pub fn trim(&mut self) {
        // They are at the bottom of the stack.
        for segment in self.spare.drain(..self.idle_spares) {
            self.resting_bytes -= segment.held_bytes();
        }
        self.idle_spares = self.spare.len();
        if Self::MAY_KEEP_FOSSILS {
            self.fossils.trim();
        }
    }

    /// Frees all memory. The history must be empty.
    pub fn shrink(&mut self) {
        assert_eq!(self.len(), 0);
        (self.current, self.spare) = (Segment::new(), Vec::new());
        (self.idle_spares, self.resting_bytes) = (0, 0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Runs and commits `records` events at `time`, each of which sends `sends` messages.
    fn commit(history: &mut History<(), ()>, time: u64, records: usize, sends: usize) {
        let stamp = Stamp::new(Key::first_at(time), 0, 0);
        for _ in 0..records {
            history.reserve(1, 1);
            history.recorder().push(&mut Event::new(stamp, Some(())), &mut Lp::new(0, ()), 0);
            history.log_sent(std::iter::repeat_n(stamp, sends), time);
        }
        history.collect(Key::first_at(time + 1), false);
    }

    #[test]
    fn a_burst_of_sends_does_not_leave_a_segment_large() {
        let mut history = History::new();
        commit(&mut history, 1, 1, 100_000);
        assert!(history.held_bytes() > 3_000_000);
        (2..6).for_each(|time| commit(&mut history, time, 200, 1));
        assert!(history.held_bytes() < 100_000, "{}", history.held_bytes());
    }

    #[test]
    fn segments_that_one_long_history_needed_are_freed() {
        let mut history = History::new();
        commit(&mut history, 1, 50_000, 1);
        for time in 2..4 {
            commit(&mut history, time, 200, 1);
            history.trim();
        }
        assert!(history.held_bytes() < 100_000, "{}", history.held_bytes());
    }
}

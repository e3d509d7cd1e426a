//! Records whose handlers are yet to be called.

use std::slice::IterMut;

use super::{History, Record, Segment};
use crate::event::{Event, Key};
use crate::saving::UndoLog;
use crate::timewarp::partition::lps::Lp;

/// Until its handler is called, a record's `first_sent` holds its LP's slot.
pub(crate) struct Staged<'a, S, E> {
    records: IterMut<'a, Record<E>>,
    logged_sends: u32,
    undo: &'a mut UndoLog<S>,
}

impl<S, E> Staged<'_, S, E> {
    /// The next record's event and slot, and the log for its writes. It will own the sends after
    /// `unlogged_sends`. If it is a gap, it has no payload.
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
    /// The staged records from this index of the current segment on.
    #[inline(always)]
    pub fn staged(&mut self, from: usize) -> Staged<'_, S, E> {
        let Segment { records, sent, undo, .. } = &mut self.current;
        Staged { records: records[from..].iter_mut(), logged_sends: sent.len() as u32, undo }
    }

    /// Drops the staged records from this index on, which must all be gaps.
    pub fn drop_from(&mut self, index: usize) {
        self.current.records.truncate(index);
    }

    /// Makes way for an event that was not staged, if it precedes the one that has just been for its LP.
    /// The two change places if they can. Otherwise the staged one is returned, and leaves a gap.
    #[inline(always)]
    pub fn make_way(&mut self, event: &mut Event<E>, lp: &mut Lp<S>, gvt: Key) -> Option<Event<E>> {
        let (position, index) = (lp.last, (lp.last.0 - self.base) as usize);
        let staged = &self.current.records[index];
        if !event.precedes(&staged.event) {
            return None;
        }
        self.step_back(lp, staged.previous(), gvt);
        let staged = &mut self.current.records[index].event;
        if lp.is_surely_behind(event) && !event.is_anti() {
            (lp.last, lp.last_time, lp.last_tie_break) = (position, event.time, event.tie_break);
            std::mem::swap(event, staged);
            return None;
        }
        Some(staged.take())
    }
}

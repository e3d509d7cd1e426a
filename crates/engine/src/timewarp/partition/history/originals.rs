//! The events that were pending at the restore point, kept as the worker finishes with them.
//!
//! A payload need not be `Clone`, so a restore point cannot copy them. It marks them, and each is moved here in place of
//! being dropped.

use crate::event::Event;

pub(crate) struct Originals<E> {
    /// `None` while there is no restore point.
    kept: Option<Vec<Event<E>>>,
    /// How many events have been marked here. Others may be kept here too.
    pub marked: usize,
}

impl<E> Originals<E> {
    pub(super) const NONE: Self = Self { kept: None, marked: 0 };

    /// Starts keeping marked events, having marked this many.
    pub fn start(&mut self, marked: usize) {
        *self = Self { kept: Some(Vec::with_capacity(marked)), marked };
    }

    /// A source cannot be read again, so its items count as having been pending.
    #[inline]
    pub fn adopt(&mut self, event: &mut Event<E>) {
        if self.are_kept() {
            event.mark();
            self.marked += 1;
        }
    }

    pub fn stop(&mut self) -> Vec<Event<E>> {
        self.kept.take().unwrap_or_default()
    }

    #[inline]
    pub fn are_kept(&self) -> bool {
        self.kept.is_some()
    }

    /// Keeps an event that has run or been cancelled for good, if it is marked. Otherwise it drops any heap data.
    #[inline(always)]
    pub fn dispose_of(&mut self, event: &mut Event<E>) {
        if event.is_marked() {
            self.keep(event);
        } else if std::mem::needs_drop::<E>() {
            event.payload = None;
        }
    }

    #[inline(never)]
    fn keep(&mut self, event: &mut Event<E>) {
        if let (Some(kept), event @ Event { payload: Some(_), .. }) = (&mut self.kept, event.take())
        {
            kept.push(event);
        }
    }

    pub fn bytes(&self) -> usize {
        self.kept.as_ref().map_or(0, |kept| size_of_val(&**kept))
    }
}

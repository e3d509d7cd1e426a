//! The events that were pending at the restore point, kept as the worker finishes with them.
//!
//! A payload need not be `Clone`, so a restore point cannot copy them. It marks them, and each is moved here in place of
//! being dropped.

use crate::event::Event;

pub(crate) struct Originals<E> {
    /// `None` while there is no restore point.
    kept: Option<Vec<Event<E>>>,
}

impl<E> Originals<E> {
    pub(super) const NONE: Self = Self { kept: None };

    /// Starts keeping marked events. About this many are to come.
    pub fn start(&mut self, expected: usize) {
        self.kept = Some(Vec::with_capacity(expected));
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

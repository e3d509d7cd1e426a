//! Moves an event as one block of memory.
//!
//! Unsafe because `Event::take` is copied field by field, by way of the stack, and an event is moved
//! several times on its way.
#![allow(unsafe_code)]

use std::mem::needs_drop;
use std::ptr;

use super::{Event, Stamp};

/// A payload that has been moved out. However that ends, it is not dropped here too.
struct Vacated<'a, E>(&'a mut Option<E>);

impl<E> Drop for Vacated<'_, E> {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: a reference is valid for a write.
        unsafe { ptr::write(self.0, None) }
    }
}

impl<E> Event<E> {
    /// Does what `put(self.take())` does.
    #[inline(always)]
    pub fn move_to<T>(&mut self, put: impl FnOnce(Self) -> T) -> T {
        // SAFETY: the header is plain numbers. The payload's first place is borrowed, and not read, until
        // it has been overwritten.
        let event = unsafe { ptr::read(self) };
        let _vacated = Vacated(&mut self.payload);
        put(event)
    }

    /// Becomes `other`, which loses its payload. The header is copied field by field, as a processor is slow to read
    /// as a block what it has just written in parts.
    #[inline(always)]
    pub fn take_from(&mut self, other: &mut Self) -> &mut Self {
        (self.time, self.id, self.tie_break) = (other.time, other.id, other.tie_break);
        (self.address, self.tag) = (other.address, other.tag);
        if needs_drop::<E>() {
            self.payload = None;
        }
        // SAFETY: the two are distinct. This one has nothing to drop, and the other is overwritten without a drop.
        unsafe {
            ptr::copy_nonoverlapping(&other.payload, &mut self.payload, 1);
            ptr::write(&mut other.payload, None);
        }
        self
    }

    /// The same as `stamp`.
    #[inline(always)]
    pub fn copy_header(&self) -> Stamp {
        const { assert!(size_of::<Self>() >= size_of::<Stamp>()) };
        // SAFETY: both are `repr(C)`, and an event starts with a stamp's fields. Any bytes will do for the
        // stamp's padding.
        unsafe { ptr::from_ref(self).cast::<Stamp>().read() }
    }
}

#[cfg(test)]
mod tests {
    use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
    use std::sync::Arc;

    use super::*;
    use crate::event::Key;

    #[test]
    fn a_payload_has_one_owner_even_if_its_taker_panics() {
        let (value, stamp) =
            (Arc::new(()), Stamp::new(Key { time: 7, tie_break: 3, priority: 4, id: 5 }, 1, 2));
        let mut event = Event::new(stamp, Some(Arc::clone(&value)));
        let mut moved = Event::new(Stamp::new(Key::ZERO, 0, 0), None);
        event.move_to(|event| moved = event);
        assert!(event.is_anti() && moved.copy_header() == stamp && Arc::strong_count(&value) == 2);
        let fail = AssertUnwindSafe(|| moved.move_to(|_| resume_unwind(Box::new(()))));
        assert!(catch_unwind(fail).is_err() && moved.is_anti() && Arc::strong_count(&value) == 1);
    }
}

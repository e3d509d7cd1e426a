//! A boxed trait object that can be cast back to its type without a call.
//!
//! Unsafe because `Any` asks the object for its type each time, which is a fifth of the cost of a read.
#![allow(unsafe_code)]

use std::any::{Any, TypeId};
use std::ops::{Deref, DerefMut};

/// A trait object whose trait extends `Any`.
pub(super) trait Object {
    fn as_any(&self) -> &dyn Any;
}

/// `T` must be a trait object, which cannot be replaced through a reference to it.
pub(super) struct Typed<T: ?Sized> {
    /// That of the value in the box.
    type_id: TypeId,
    object: Box<T>,
}

impl<T: ?Sized + Object> Typed<T> {
    pub fn new(object: Box<T>) -> Self {
        assert!(std::ptr::addr_eq(object.as_any(), &*object));
        Self { type_id: object.as_any().type_id(), object }
    }

    pub fn into_box(self) -> Box<T> {
        self.object
    }

    #[inline(always)]
    pub fn get<U: Any>(&self) -> Option<&U> {
        // SAFETY: `new` saw a `U` at this address, and the box has held the same object since.
        (self.type_id == TypeId::of::<U>())
            .then(|| unsafe { &*(&raw const *self.object).cast::<U>() })
    }

    #[inline(always)]
    pub fn get_mut<U: Any>(&mut self) -> Option<&mut U> {
        if self.type_id != TypeId::of::<U>() {
            return None;
        }
        // SAFETY: as in `get`, and the box is borrowed exclusively.
        Some(unsafe { &mut *(&raw mut *self.object).cast::<U>() })
    }
}

impl<T: ?Sized> Deref for Typed<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.object
    }
}

impl<T: ?Sized> DerefMut for Typed<T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.object
    }
}

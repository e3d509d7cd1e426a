//! Keeps the code that drops the engine's own types out of every user's program.

use std::mem::ManuallyDrop;
use std::ops::{Deref, DerefMut};

/// A value whose destructor is compiled where it was made.
///
/// Generic code that may drop a value has that value's whole destructor compiled again for each model. So
/// make this in a function that is neither generic nor inlined.
pub(crate) struct Opaque<T> {
    value: ManuallyDrop<Option<T>>,
    release: fn(&mut Option<T>),
}

impl<T> Opaque<T> {
    pub fn new(value: T) -> Self {
        Self { value: ManuallyDrop::new(Some(value)), release: |value| *value = None }
    }

    pub fn into_inner(mut self) -> T {
        self.value.take().unwrap_or_else(|| gone())
    }
}

#[cold]
fn gone() -> ! {
    unreachable!("the value is there until the end")
}

impl<T> Deref for Opaque<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        match &*self.value {
            Some(value) => value,
            None => gone(),
        }
    }
}

impl<T> DerefMut for Opaque<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut T {
        match &mut *self.value {
            Some(value) => value,
            None => gone(),
        }
    }
}

impl<T> Drop for Opaque<T> {
    fn drop(&mut self) {
        (self.release)(&mut self.value);
    }
}

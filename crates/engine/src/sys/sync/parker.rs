//! Parks a thread until another unparks it. If that comes first, it is remembered.

use super::shim::{Condvar, Mutex, lock, wait};

#[derive(Default)]
pub struct Parker {
    is_unparked: Mutex<bool>,
    changed: Condvar,
}

impl Parker {
    pub fn unpark(&self) {
        *lock(&self.is_unparked) = true;
        self.changed.notify_one();
    }

    pub fn park(&self) {
        let mut is_unparked = lock(&self.is_unparked);
        while !*is_unparked {
            is_unparked = wait(&self.changed, is_unparked);
        }
        *is_unparked = false;
    }
}

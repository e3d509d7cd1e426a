//! Parks a thread until another rings. A ring before the wait is remembered.

use super::shim::{Condvar, Mutex, lock, wait};

#[derive(Default)]
pub struct Bell {
    rung: Mutex<bool>,
    changed: Condvar,
}

impl Bell {
    pub fn ring(&self) {
        *lock(&self.rung) = true;
        self.changed.notify_one();
    }

    pub fn wait(&self) {
        let mut rung = lock(&self.rung);
        while !*rung {
            rung = wait(&self.changed, rung);
        }
        *rung = false;
    }
}

//! Anti-messages that are waiting to meet their messages.

use rustc_hash::FxHashSet;

use crate::event::Stamp;
use crate::sys::memory::Trim;

/// A type of its own, so that the hash table is compiled once and not for each model.
#[derive(Default)]
pub(super) struct Antis(FxHashSet<Stamp>);

impl Antis {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn contains(&self, anti: Stamp) -> bool {
        self.0.contains(&anti)
    }

    pub fn insert(&mut self, anti: Stamp) {
        self.0.insert(anti);
    }

    /// Removes this message's anti-message, and says whether it was here.
    pub fn annihilate(&mut self, message: Stamp) -> bool {
        self.0.remove(&message)
    }

    pub fn drain(&mut self, take: &mut dyn FnMut(Stamp)) {
        self.0.drain().for_each(take);
        self.0.trim();
    }
}

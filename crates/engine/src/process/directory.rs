//! Finds the slot of a process.

use std::sync::OnceLock;

use rustc_hash::FxHashMap;

use super::id::{ProcessId, Serial};

/// It is made when it is first asked, as most processes are never written to. From then on it is kept up to date.
#[derive(Default)]
pub(super) struct Directory(OnceLock<Box<Index>>);

#[derive(Default)]
struct Index {
    slots: FxHashMap<Serial, u32>,
    /// Whether two processes have had one id. One was then spawned by an execution that has been undone, and its
    /// anti-message will undo the rest.
    has_had_twins: bool,
}

impl Index {
    fn insert(&mut self, serial: Serial, slot: u32) {
        self.has_had_twins |= self.slots.insert(serial, slot).is_some();
    }
}

impl Directory {
    /// `ids` has the process in each slot.
    pub fn find(
        &self,
        serial: Serial,
        ids: impl Iterator<Item = Option<ProcessId>>,
    ) -> Option<u32> {
        let index = self.0.get_or_init(|| {
            let mut index = Box::<Index>::default();
            let live = (0..).zip(ids).filter_map(|(slot, id)| Some((slot, id?)));
            live.for_each(|(slot, id)| index.insert(id.serial, slot));
            index
        });
        index.slots.get(&serial).copied()
    }

    #[inline]
    pub fn insert(&mut self, serial: Serial, slot: u32) {
        self.0.get_mut().into_iter().for_each(|index| index.insert(serial, slot));
    }

    #[inline]
    pub fn remove(&mut self, serial: Serial) {
        match self.0.get_mut() {
            Some(index) if index.has_had_twins => *self = Self::default(),
            Some(index) => _ = index.slots.remove(&serial),
            None => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_process_is_still_found_when_a_twin_that_speculation_spawned_has_gone() {
        let (id, mut directory) = (ProcessId::from_words([0, 7, 0]), Directory::default());
        assert_eq!(directory.find(id.serial, [Some(id)].into_iter()), Some(0));
        directory.insert(id.serial, 1);
        directory.remove(id.serial);
        assert_eq!(directory.find(id.serial, [Some(id)].into_iter()), Some(0));
    }
}

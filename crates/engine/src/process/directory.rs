//! Finds the slot of a process.

use std::sync::OnceLock;

use rustc_hash::FxHashMap;

use super::id::Serial;
use super::site::Tables;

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

impl Tables {
    /// `None` unless the process is alive here.
    pub fn slot_of(&self, serial: Serial) -> Option<u32> {
        let index = self.directory.0.0.get_or_init(|| {
            let mut index = Box::<Index>::default();
            let ids = (0..).zip(&self.slots).filter_map(|(at, slot)| Some((at, slot.id?)));
            ids.for_each(|(slot, id)| index.insert(id.serial, slot));
            index
        });
        index.slots.get(&serial).copied()
    }

    /// How many processes are alive.
    #[inline]
    pub fn processes(&self) -> usize {
        self.slots.len() - self.vacant.len()
    }
}

#[cfg(test)]
mod tests {
    use super::super::id::ProcessId;
    use super::super::site::Slot;
    use super::*;

    #[test]
    fn a_process_is_still_found_when_a_twin_that_speculation_spawned_has_gone() {
        let id = ProcessId::from_words([0, 7, 0]);
        let slot = || Slot { id: Some(id), ..Slot::default() };
        let mut tables = Tables { slots: vec![slot()], ..Tables::default() };
        assert_eq!(tables.slot_of(id.serial), Some(0));
        tables.slots.push(slot());
        tables.directory.0.insert(id.serial, 1);
        tables.slots.pop();
        tables.directory.0.remove(id.serial);
        assert_eq!(tables.slot_of(id.serial), Some(0));
    }
}

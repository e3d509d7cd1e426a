//! The values that executions saw, kept for as long as coasting may run them again. The versions
//! themselves will not do: they may have been collected or retracted by then.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;

/// One rerun: its execution's position, and a number that no other rerun has.
#[derive(Clone, Copy)]
pub(super) struct Rerun {
    pub position: u64,
    pub number: u64,
}

pub(super) struct ReadLog<V> {
    /// Those of the present batch, and those before, each with its execution's position.
    fresh: RefCell<Vec<(u64, V)>>,
    kept: VecDeque<(u64, V)>,
    /// The last rerun to have looked here, and where it has got to.
    cursor: Cell<(u64, usize)>,
    /// What a rerun writes to.
    scratch: Option<V>,
}

impl<V: Clone> ReadLog<V> {
    pub fn new() -> Self {
        Self {
            fresh: RefCell::default(),
            kept: VecDeque::new(),
            cursor: Cell::new((0, 0)),
            scratch: None,
        }
    }

    /// Says whether it is the first of its batch.
    pub fn record(&self, position: u64, value: &V) -> bool {
        let value = value.clone();
        let mut fresh = self.fresh.borrow_mut();
        fresh.push((position, value));
        fresh.len() == 1
    }

    pub fn end_batch(&mut self) {
        self.kept.extend(self.fresh.get_mut().drain(..));
    }

    /// What the execution saw at its next access, if it got that far.
    pub fn next(&self, rerun: Rerun) -> Option<&V> {
        let index = match self.cursor.get() {
            (number, index) if number == rerun.number => index,
            _ => self.kept.partition_point(|read| read.0 < rerun.position),
        };
        self.cursor.set((rerun.number, index + 1));
        self.kept.get(index).filter(|read| read.0 == rerun.position).map(|read| &read.1)
    }

    pub fn next_mut(&mut self, rerun: Rerun) -> Option<&mut V> {
        self.scratch = self.next(rerun).cloned();
        self.scratch.as_mut()
    }

    pub fn drop_before(&mut self, position: u64) {
        self.kept.drain(..self.kept.partition_point(|read| read.0 < position));
        self.kept.shrink_to(4 * self.kept.len() + 4096);
    }

    pub fn bytes(&self) -> usize {
        (self.kept.capacity() + self.fresh.borrow().capacity()) * size_of::<(u64, V)>()
    }
}

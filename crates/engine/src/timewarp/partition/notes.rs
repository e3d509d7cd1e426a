//! Values that belong to uncommitted executions, and stand or fall with them.

use super::position::Position;
use crate::event::Key;
use crate::sys::memory::Trim;
use crate::timewarp::mail::Records;

/// Says whose each value is. It is apart from the values so as to be compiled once.
struct Owners {
    /// In order of position. The key becomes `NEVER` when the execution is undone.
    owners: Vec<(Position, Key)>,
    /// No later than the earliest key.
    earliest: Key,
}

impl Owners {
    #[inline]
    fn push(&mut self, position: Position, key: Key) {
        self.earliest = self.earliest.min(key);
        self.owners.push((position, key));
    }

    /// Marks the values of the execution at `position` as gone, and returns their indexes.
    fn undo(&mut self, position: Position) -> std::ops::Range<usize> {
        let [first, end] =
            [position, position.next()].map(|at| self.owners.partition_point(|it| it.0 < at));
        self.owners[first..end].iter_mut().for_each(|owner| owner.1 = Key::NEVER);
        first..end
    }

    /// Tells `settle` of each standing value's index and key, and its new index unless it commits.
    /// Returns how many remain.
    fn commit(&mut self, gvt: Key, settle: &mut dyn FnMut(usize, Key, Option<usize>)) -> usize {
        let mut kept = 0;
        self.earliest = Key::NEVER;
        for index in 0..self.owners.len() {
            let key = self.owners[index].1;
            if key < gvt {
                settle(index, key, None);
            } else if key != Key::NEVER {
                settle(index, key, Some(kept));
                (self.owners[kept], self.earliest) = (self.owners[index], self.earliest.min(key));
                kept += 1;
            }
        }
        self.owners.truncate(kept);
        kept
    }
}

pub(super) struct Notes<T> {
    owners: Owners,
    values: Vec<Option<T>>,
}

impl<T> Notes<T> {
    pub fn new() -> Self {
        Self { owners: Owners { owners: Vec::new(), earliest: Key::NEVER }, values: Vec::new() }
    }

    pub fn earliest(&self) -> Key {
        self.owners.earliest
    }

    pub fn len(&self) -> usize {
        self.values.len()
    }

    pub fn capacity(&self) -> usize {
        self.values.capacity()
    }

    pub fn trim(&mut self) -> usize {
        self.owners.owners.trim().max(self.values.trim())
    }

    pub fn push(&mut self, position: Position, key: Key, value: T) {
        self.owners.push(position, key);
        self.values.push(Some(value));
    }

    /// Takes back the values of the execution at `position`.
    pub fn undo(&mut self, position: Position) -> impl Iterator<Item = T> {
        let indexes = if self.values.is_empty() { 0..0 } else { self.owners.undo(position) };
        self.values[indexes].iter_mut().filter_map(Option::take)
    }

    /// Hands over the values of executions below `gvt`, in the order they were pushed.
    pub fn commit(&mut self, gvt: Key, mut take: impl FnMut(Key, T)) {
        if self.owners.earliest >= gvt {
            return;
        }
        let kept = self.owners.commit(gvt, &mut |index, key, new_index| match (
            self.values[index].take(),
            new_index,
        ) {
            (value, Some(new_index)) => self.values[new_index] = value,
            (Some(value), None) => take(key, value),
            (None, None) => {}
        });
        self.values.truncate(kept);
    }
}

impl<T: Send + 'static> Notes<T> {
    /// Commits the values below `gvt`, for the caller's thread.
    pub fn take_records(&mut self, gvt: Key) -> Option<Box<dyn Records>> {
        let mut records = Vec::new();
        self.commit(gvt, |key, value| records.push((key, Some(value))));
        if records.is_empty() { None } else { Some(Box::new(records)) }
    }
}

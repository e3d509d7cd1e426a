//! Values that belong to uncommitted executions, and stand or fall with them.

use super::history::Position;
use crate::memory::Trim;
use crate::model::Key;

pub(super) struct Notes<T> {
    /// In order of position. A value is taken when its execution is undone.
    notes: Vec<(Position, Key, Option<T>)>,
    /// No later than the earliest key.
    earliest: Key,
}

impl<T> Notes<T> {
    pub fn new() -> Self {
        Self { notes: Vec::new(), earliest: Key::NEVER }
    }

    pub fn earliest(&self) -> Key {
        self.earliest
    }

    pub fn capacity(&self) -> usize {
        self.notes.capacity()
    }

    pub fn trim(&mut self) -> usize {
        self.notes.trim()
    }

    pub fn push(&mut self, position: Position, key: Key, value: T) {
        self.earliest = self.earliest.min(key);
        self.notes.push((position, key, Some(value)));
    }

    /// Takes back the values of the execution at `position`.
    pub fn retract(&mut self, position: Position) -> impl Iterator<Item = T> {
        let first = self.notes.partition_point(|note| note.0 < position);
        let own = self.notes[first..].iter_mut().take_while(move |note| note.0 == position);
        own.filter_map(|note| note.2.take())
    }

    /// Hands over the values of executions below `gvt`, in the order they were pushed.
    pub fn commit(&mut self, gvt: Key, mut take: impl FnMut(Key, T)) {
        if self.earliest >= gvt {
            return;
        }
        self.earliest = Key::NEVER;
        self.notes.retain_mut(|(_, key, value)| {
            if let Some(value) = value.take_if(|_| *key < gvt) {
                take(*key, value);
            } else if value.is_some() {
                self.earliest = self.earliest.min(*key);
            }
            value.is_some()
        });
    }
}

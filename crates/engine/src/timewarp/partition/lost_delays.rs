//! Counts the delays that uncommitted executions have lost to rounding.

use super::notes::Notes;
use super::position::Position;
use crate::event::Key;
use crate::opaque::Opaque;

pub(super) struct LostDelays(Opaque<Notes<u64>>);

impl LostDelays {
    #[inline(never)]
    pub fn new() -> Self {
        Self(Opaque::new(Notes::new()))
    }

    #[inline(never)]
    pub fn add(&mut self, position: Position, key: Key, count: u64) {
        self.0.push(position, key, count);
    }

    /// Says whether the execution at `position` had lost any.
    #[inline(never)]
    pub fn undo(&mut self, position: Position) -> bool {
        self.0.undo(position).count() > 0
    }

    /// How many the executions below `gvt` have lost, since this was last called.
    #[inline(never)]
    pub fn commit(&mut self, gvt: Key) -> u64 {
        let mut total = 0;
        self.0.commit(gvt, |_, count| total += count);
        total
    }
}

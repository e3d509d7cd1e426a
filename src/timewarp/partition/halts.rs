//! Executions that the run cannot go past unless they are rolled back.

use super::position::Position;
use crate::FaultKind;
use crate::model::Key;

#[derive(Debug)]
pub(crate) struct Halt {
    pub key: Key,
    pub lp: u32,
    pub reason: HaltReason,
    pub(super) position: Position,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum HaltReason {
    Fault(FaultKind),
    Stop,
    /// The handler was told it was doomed, or sent or read too much to be worth the risk. It runs again once
    /// nothing can precede it.
    GivenUp,
    /// It is certain, and with the rest of its batch sends or writes more than the workers have memory for.
    TooLarge,
}

#[derive(Default)]
pub(crate) struct Halts(Vec<Halt>);

impl Halts {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn first(&self) -> Option<&Halt> {
        self.0.iter().min_by_key(|halt| halt.key)
    }

    pub(super) fn position_of(&self, key: Key) -> Option<Position> {
        self.0.iter().find(|halt| halt.key == key).map(|halt| halt.position)
    }

    pub(super) fn push(&mut self, halt: Halt) {
        self.0.push(halt);
    }

    /// Removes the halt of the execution at `position`, and says whether it had one.
    pub(super) fn retract(&mut self, position: Position) -> bool {
        self.0.extract_if(.., |halt| halt.position == position).count() > 0
    }

    pub(super) fn clear(&mut self) {
        self.0.clear();
    }
}

//! Executions that the run cannot go past unless they are rolled back.

use super::position::Position;
use crate::FaultKind;
use crate::event::{Key, Stamp};
use crate::timewarp::mail::Unreadable;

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
    /// These are no executions here, but a message and a shared value from another rank, which serde has refused for this reason.
    /// Its anti-message or retraction removes each.
    UnreadableMessage(Stamp, String),
    UnreadableWrite(String),
}

impl HaltReason {
    pub fn is_unreadable(&self) -> bool {
        matches!(self, Self::UnreadableMessage(..) | Self::UnreadableWrite(_))
    }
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
    pub(super) fn undo(&mut self, position: Position) -> bool {
        self.0.extract_if(.., |halt| halt.position == position).count() > 0
    }

    /// Unreadable messages stay, as their anti-messages may come only once the run is at rest.
    pub(super) fn clear(&mut self) {
        self.0.retain(|halt| matches!(halt.reason, HaltReason::UnreadableMessage(..)));
    }

    pub(super) fn push_unreadable(&mut self, key: Key, reason: HaltReason) {
        self.0.push(Halt { key, lp: 0, reason, position: Position::NONE });
    }

    /// Removes the unreadable messages that `is_wanted` picks.
    pub fn take_unreadable(&mut self, is_wanted: &dyn Fn(Stamp) -> bool) -> Vec<Unreadable> {
        let mut taken = Vec::new();
        self.0.retain_mut(|halt| match &mut halt.reason {
            &mut HaltReason::UnreadableMessage(message, ref mut why) if is_wanted(message) => {
                taken.push(Unreadable { message, why: std::mem::take(why) });
                false
            }
            _ => true,
        });
        taken
    }

    /// Says which is now the earliest unreadable write to a shared variable.
    pub fn set_unreadable_write(&mut self, write: Option<(Key, &str)>) {
        self.0.retain(|halt| !matches!(halt.reason, HaltReason::UnreadableWrite(_)));
        if let Some((key, why)) = write {
            self.push_unreadable(key, HaltReason::UnreadableWrite(why.into()));
        }
    }
}

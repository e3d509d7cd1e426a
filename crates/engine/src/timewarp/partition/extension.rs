//! The seam at which a partition does more than plain Time Warp.
//!
//! Lazy cancellation, computed lookaheads, a trace and a profile's sampler are each an [`Extension`] in a
//! file of their own. One is compiled only for a model that asks for it, and the loops over events
//! never look for one.

use super::Partition;
use super::lps::{Lp, Lps};
use super::notes::Notes;
use super::position::Position;
use crate::FaultKind;
use crate::event::{Event, Stamp};
use crate::model::Model;

/// An execution that has just been undone.
pub(crate) struct Undoing<'a, M: Model> {
    pub event: Stamp,
    pub position: Position,
    pub sent: &'a [Stamp],
    /// The LP's state, as it was before the execution.
    pub state: &'a M::State,
    /// Whether it did no more than write its state, send and emit.
    pub is_plain: bool,
    /// Whatever it emitted is dropped, unless it is taken from here.
    pub(super) outputs: &'a mut Notes<M::Output>,
}

/// What becomes of an event whose turn has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Admission {
    Run,
    /// It runs, and ends its batch.
    RunLast,
    /// It is recorded, and its handler is not called.
    Skip,
    SkipLast,
    /// It is annihilated, and leaves no record.
    Drop,
}

#[expect(unused_variables, reason = "every hook does nothing by default")]
pub(crate) trait Extension<M: Model>: Send {
    /// Whether it must see every event. Batches then hold one event each.
    fn is_stepwise(&self, model: &M, lps: &Lps<M::State>) -> bool {
        false
    }

    /// Whether `after_undo` may take on cancelling messages.
    fn may_hold_antis(&self) -> bool {
        false
    }

    /// Whether it has done so for an event that has yet to run again.
    fn is_holding(&self) -> bool {
        false
    }

    /// Can be relied on only while it is stepwise or holding.
    fn before_handler(&mut self, model: &M, event: Stamp, lp: &Lp<M::State>) -> Admission {
        Admission::Run
    }

    /// Stepwise. What is wrong with the sends that LP `lp`'s handler has just made.
    fn objection(&self, lp: u32, sends: &[Event<M::Event>]) -> Option<FaultKind> {
        None
    }

    /// A batch is about to run, and be recorded from this index of the history's current segment on.
    fn before_handlers(&mut self, first_record: usize) {}

    /// A batch's handlers have returned, and their sends are yet to be logged and delivered.
    fn after_batch(&mut self, model: &M, partition: &mut Partition<M>) {}

    /// A straggler or an anti-message is about to undo something.
    fn before_rollback(&mut self) {}

    /// The latest execution of this LP is about to be undone.
    fn before_undo(&mut self, address: u32, state: &M::State) {}

    /// Says whether it takes on cancelling the execution's messages.
    fn after_undo(&mut self, undoing: &mut Undoing<M>) -> bool {
        false
    }

    /// LP `lp` has lost `undone` events, to the straggler with this id or else an anti-message.
    fn after_rollback(&mut self, lp: u32, undone: u64, straggler: Option<u64>) {}

    /// If it may hold anti-messages: this event will not run, being annihilated or a cancelled timer.
    /// With `None`, any pending event may be about to leave without notice.
    fn on_removal(&mut self, partition: &mut Partition<M>, event: Option<Stamp>) {}

    /// The records before this position have been collected.
    fn on_collection(&mut self, first_kept: Position) {}

    /// The LP's lookahead from time `from`, if it computes one from its state.
    fn computed_send(&self, model: &M, lp: &Lp<M::State>, from: f64) -> Option<f64> {
        None
    }
}

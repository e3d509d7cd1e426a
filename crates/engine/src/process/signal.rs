//! The events of a simulation of processes.

use std::fmt::{self, Debug};

use serde::{Deserialize, Serialize};

use super::id::{ProcessId, Serial};
use super::records::{Errand, Letter};
use super::ticket::Side;
use crate::When;

/// An event of a [`Processes`](super::Processes) simulation: one of the model's plain events, or the
/// engine's business with a process.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Signal<Role, Message, Event>(pub(super) Kind<Role, Message, Event>);

/// Checkpoints hold these, so new ones go last.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) enum Kind<Role, Message, Event> {
    Plain(Event),
    /// A timer of the process in this slot.
    Wake(u32),
    Spawn(Serial, Role),
    Letter(Serial, Letter, Message),
    /// The holder of this ticket at that LP starts or stops waiting for a process to end.
    Join {
        of: Serial,
        lp: u32,
        ticket: u64,
        is_waiting: bool,
    },
    Ended {
        ticket: u64,
    },
    /// The state has been changed between runs.
    Recheck,
    /// A letter that is due before its process starts.
    Early(Serial, Letter, Message),
    /// Another LP's request, with its item if it is a put.
    Errand(Errand, Option<Message>),
    /// Takes back the errand of this LP and ticket.
    Withdrawal(Serial),
    /// The start of the shift that follows `count` others.
    Shift {
        station: u32,
        count: u64,
    },
    /// Number 0 is a turn that was put behind the starts of its time.
    Hop {
        slot: u32,
        number: u64,
    },
    Grant(u32, Side),
}

/// A signal, with the LP that it is for and when.
pub(super) type Addressed<R, M, E> = (usize, When, Signal<R, M, E>);

impl<R, M, E> Signal<R, M, E> {
    /// A plain event, to [inject](crate::Simulation::inject).
    pub fn plain(event: E) -> Self {
        Self(Kind::Plain(event))
    }

    /// The plain event, if this is one.
    pub fn as_plain(&self) -> Option<&E> {
        if let Kind::Plain(event) = &self.0 { Some(event) } else { None }
    }

    /// It has the first priority, so that nothing for the new process can come before it.
    #[inline]
    pub(super) fn spawn(
        serial: Serial,
        now: f64,
        lp: usize,
        when: When,
        role: R,
    ) -> (ProcessId, Addressed<R, M, E>) {
        let id = ProcessId { lp: lp as u32, serial, start: when.time(now).to_bits() };
        (id, (lp, when.priority(i8::MIN).in_order(), Self(Kind::Spawn(serial, role))))
    }

    #[inline]
    pub(super) fn letter(
        to: ProcessId,
        now: f64,
        when: When,
        letter: Letter,
        message: M,
    ) -> Addressed<R, M, E> {
        if when.time(now) < to.start_time() && to.start_time().is_finite() {
            return (to.lp(), when.in_order(), Self(Kind::Early(to.serial, letter, message)));
        }
        Self(Kind::Letter(to.serial, letter, message)).for_process(to, now, when)
    }

    /// It is held until the process has started.
    #[inline]
    pub(super) fn for_process(self, to: ProcessId, now: f64, when: When) -> Addressed<R, M, E> {
        (to.lp(), when.not_before(now, to.start_time()).in_order(), self)
    }
}

impl<R: Debug, M: Debug, E: Debug> Debug for Signal<R, M, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Kind::Plain(event) => event.fmt(f),
            Kind::Wake(_) => f.write_str("the end of a process's wait"),
            Kind::Spawn(_, role) => write!(f, "the start of the process `{role:?}`"),
            Kind::Letter(_, letter, message) | Kind::Early(_, letter, message) => {
                write!(f, "{letter:?}({message:?}) for a process")
            }
            Kind::Join { .. } | Kind::Ended { .. } => {
                f.write_str("a process's join, or the answer to its request")
            }
            Kind::Errand(_, Some(item)) => write!(f, "{item:?} for a store"),
            Kind::Errand(_, None) => f.write_str("a request for a resource"),
            Kind::Withdrawal(_) => f.write_str("the end of a request or a claim"),
            Kind::Shift { .. } => f.write_str("the start of a shift"),
            Kind::Hop { .. } | Kind::Grant(..) => f.write_str("the next step at this time"),
            Kind::Recheck => f.write_str("a change between runs"),
        }
    }
}

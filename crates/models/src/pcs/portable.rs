//! A portable's three clocks, and the event that carries them.

use std::hint::select_unpredictable as select;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) enum Kind {
    CallArrival,
    CallCompletion,
    MoveOut,
    MoveIn,
    /// A new portable comes in over an open edge.
    Entry,
    /// The next of a cell's Poisson stream of calls.
    NewCall,
}

/// The `arrival` of a portable that exists for one call. Its bits sort after every time's, so it never comes.
const CALLER: f64 = -1.0;

/// When the portable's next call arrives, its present call ends, and it leaves its cell.
#[derive(Clone, Copy)]
pub(super) struct Portable {
    pub arrival: f64,
    /// Infinite while it is idle.
    pub completion: f64,
    pub move_out: f64,
}

/// The next thing to happen to one portable. Each portable has exactly one pending event.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
// Packed, so that it fills the padding after the engine's header: a seventh less memory an event.
#[repr(Rust, packed(4))]
pub struct Event {
    pub(super) kind: Kind,
    /// The two clocks that are not the event's own time, in `Portable`'s order.
    clocks: (f64, f64),
}

impl Portable {
    #[inline]
    pub fn is_busy(&self) -> bool {
        self.completion < f64::INFINITY
    }

    #[inline]
    pub fn is_caller(&self) -> bool {
        self.arrival.is_sign_negative()
    }

    /// The time and the event of its earliest clock.
    #[inline(always)]
    pub fn next_event(self) -> (f64, Event) {
        // Times are not negative, so their bits compare as they do, and integers select without a branch.
        let [arrival, completion, move_out] =
            [self.arrival, self.completion, self.move_out].map(f64::to_bits);
        let time = arrival.min(completion).min(move_out);
        let (completes, moves) = (completion == time, move_out == time);
        let kind = select(
            completes,
            Kind::CallCompletion,
            select(moves, Kind::MoveOut, Kind::CallArrival),
        );
        let first = select(kind == Kind::CallArrival, completion, arrival);
        let second = select(kind == Kind::MoveOut, completion, move_out);
        (
            f64::from_bits(time),
            Event { kind, clocks: (f64::from_bits(first), f64::from_bits(second)) },
        )
    }

    pub fn moving_in(self) -> Event {
        Event { kind: Kind::MoveIn, clocks: (self.arrival, self.completion) }
    }
}

impl Event {
    pub(super) const ENTRY: Self =
        Self { kind: Kind::Entry, clocks: (f64::INFINITY, f64::INFINITY) };
    pub(super) const NEW_CALL: Self = Self { kind: Kind::NewCall, clocks: (CALLER, f64::INFINITY) };

    #[inline(always)]
    pub(super) fn portable(&self, now: f64) -> Portable {
        let (first, second) = self.clocks;
        match self.kind {
            Kind::CallArrival => Portable { arrival: now, completion: first, move_out: second },
            Kind::CallCompletion => Portable { arrival: first, completion: now, move_out: second },
            Kind::MoveOut | Kind::MoveIn | Kind::Entry | Kind::NewCall => {
                Portable { arrival: first, completion: second, move_out: now }
            }
        }
    }
}

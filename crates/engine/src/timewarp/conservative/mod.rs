//! Conservative synchronization. The workers are the same; a gate holds each one to the events that
//! nothing can precede any more, so no rollback happens.

mod channels;
mod contract;
mod gate;

pub(crate) use contract::Contract;
pub(crate) use gate::Gate;

/// A protocol that never runs an event until it is safe. See
/// [`Builder::conservative`](crate::Builder::conservative).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Conservative {
    /// Chandy, Misra and Bryant's: workers promise their neighbours, in null messages, to send
    /// nothing before a time. Deadlock on a cycle with no lookahead is detected and broken.
    NullMessage,
    /// Synchronous rounds: all workers run up to the earliest time that any could send for, and
    /// then meet again.
    Windowed,
}

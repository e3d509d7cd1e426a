//! Conservative synchronization. The workers are the same; a gate holds each one to the events that
//! nothing can precede any more, so no rollback happens.

mod channels;
mod contract;
mod declarations;
mod gate;

pub(crate) use contract::Contract;
pub use declarations::Conservative;
pub(crate) use declarations::Declarations;
pub(crate) use gate::Gate;

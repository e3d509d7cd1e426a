//! What calls the workers' `step`: pinned threads, or one thread in an order that a seed fixes.

mod crowding;
mod interleaving;
pub(super) mod threads;
mod timed;

pub use interleaving::Interleaving;

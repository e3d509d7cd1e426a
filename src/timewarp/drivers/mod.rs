//! What calls the workers' `step`: pinned threads, or one thread in an order that a seed fixes.

mod interleaving;
pub(super) mod threads;

pub use interleaving::Interleaving;

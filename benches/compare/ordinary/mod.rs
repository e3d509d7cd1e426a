//! Models written the way a newcomer writes them, with no thought for the engine.

pub mod chain;
pub mod factory;
pub mod heap;
pub mod scalefree;

//! Ways in for the benchmarks and model checks, which the public API cannot give.

#[cfg(feature = "_bench")]
pub mod bench;
#[cfg(straggler_loom)]
pub mod loom;

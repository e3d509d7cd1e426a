//! The library, tested through its public API against the sequential executor.
#![allow(clippy::disallowed_types, reason = "the tests watch the engine with plain atomics")]

mod check_mode;
#[cfg(feature = "checkpoint")]
mod checkpoint;
#[cfg(feature = "checkpoint")]
mod cluster;
mod coasting;
#[cfg(feature = "checkpoint")]
mod components;
mod control;
mod dynamic;
mod fabric;
mod faults;
mod generated;
mod kit;
mod many_workers;
mod memory;
mod multiclass;
mod oracle;
mod ordering;
mod pcs;
#[cfg(all(feature = "process", feature = "checkpoint"))]
mod processes;
mod profile;
mod protocols;
mod queueing;
#[cfg(target_os = "linux")]
mod resident;
mod runaway;
mod runs;
mod shared;
mod sources;
mod start_and_end;
mod stripes;
mod support;
mod traces;

#![cfg_attr(any(not(doctest), feature = "process"), doc = include_str!("tutorial.md"))]
#![cfg_attr(
    straggler_loom,
    allow(
        missing_docs,
        missing_debug_implementations,
        reason = "the internals are exported to loom-tests alone"
    )
)]

mod calendar;
mod check;
#[cfg(feature = "checkpoint")]
mod cluster;
mod error;
mod executor;
mod hints;
mod link;
mod memory;
mod metronome;
mod model;
pub mod models;
mod opaque;
mod placement;
#[cfg(feature = "process")]
pub mod process;
pub mod profile;
#[cfg(feature = "checkpoint")]
mod replacement;
mod sequential;
mod simulation;
pub mod stats;
pub mod stripes;
mod sync;
mod threads;
mod timewarp;
pub mod topology;

#[cfg(feature = "checkpoint")]
pub use cluster::{Cluster, SimulatedNetwork};
pub use error::{BoxError, Error, Fault, FaultKind};
pub use executor::Counts;
pub use model::{
    Context, Declared, Journal, Lookahead, Model, Part, PriorityQueue, Shared, SharedArray,
    SharedValue, Stream, Summand, Timer, Total, Variables, When,
};
#[cfg(feature = "mpi")]
pub use mpi;
pub use rand;
pub use rand_distr;
pub use simulation::{
    Builder, ChangeReason, Outcome, PendingEvent, Progress, Replications, Runner, Simulation,
    StopHandle, StopReason, WorkerChange,
};
#[cfg(feature = "checkpoint")]
pub use simulation::{Checkpoint, Resumable};
#[cfg(feature = "_bench")]
#[doc(hidden)]
pub use timewarp::rigs::bench as bench_rig;
pub use timewarp::{Cancellation, Conservative, Interleaving};

/// What the `straggler` command shares with the library. Not part of the API.
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod for_command {
    pub use crate::replacement::{Replacement, follow_links};

    /// The bytes that the process can still plan on, and how many threads it has room to start.
    pub fn room() -> (u64, usize) {
        let meter = crate::memory::Meter::new(None);
        (meter.limit, meter.most_threads())
    }
}

/// The internals that `loom-tests` checks.
#[cfg(straggler_loom)]
#[doc(hidden)]
pub mod internals {
    pub use crate::sync::{Bell, Envelope, Rounds, Seat, mailbox};
    pub use crate::timewarp::rigs::loom::{Ended, Finished, Rig, Setup, Thread};
}

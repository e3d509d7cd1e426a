//! Straggler's engine. Use it through the `straggler` package, whose paths are the stable ones.
//!
//! `docs/architecture.md` in the repository has a map of these modules.
#![cfg_attr(
    not(all(feature = "cluster", feature = "process")),
    allow(dead_code, unused_imports, reason = "some of the engine serves only those two")
)]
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
#[cfg(feature = "cluster")]
mod cluster;
mod comparison;
pub mod component;
mod containment;
#[cfg(any(feature = "checkpoint", feature = "process"))]
mod encoding;
mod error;
mod event;
mod executor;
mod model;
mod opaque;
mod peers;
mod placement;
#[cfg(feature = "process")]
pub mod process;
pub mod profile;
mod saving;
mod sequential;
mod shared;
mod simulation;
pub mod stats;
#[allow(missing_docs, missing_debug_implementations, reason = "only `unstable` exports any of it")]
mod sys;
mod timewarp;
pub mod trace;
mod tuning;

#[cfg(feature = "cluster")]
pub use cluster::{Cluster, SimulatedNetwork};
pub use error::{BoxError, Error, Fault, FaultKind};
pub use executor::Counts;
pub use model::{
    Context, Journal, Line, Lookahead, Model, Part, PriorityQueue, Stream, Timer, When,
};
#[cfg(feature = "mpi")]
pub use mpi;
pub use placement::Placement;
pub use rand;
pub use rand_distr;
pub use shared::{Declared, Shared, SharedArray, SharedValue, Summand, Total, Variables};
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

/// What the command and the striped simulation, which is no [`Model`], need besides the public API. The `straggler` package
/// does not export it.
#[doc(hidden)]
pub mod unstable {
    pub use crate::event::{fingerprint_of, scramble};
    pub use crate::stats::interval::student_quantile;
    pub use crate::stats::ratio::{scatter, skewed_interval};
    pub use crate::sys::memory::Meter;
    #[cfg(feature = "checkpoint")]
    pub use crate::sys::replacement::{Replacement, follow_links};
    pub use crate::sys::sync::{
        Affinity, Envelope, Flag, Parker, Receiver, Sender, mailbox, yield_now,
    };
    pub use crate::sys::threads::on_pinned_threads;
    pub use crate::trace::writer::guarded_from_spreadsheets;
}

/// The internals that `loom-tests` checks.
#[cfg(straggler_loom)]
#[doc(hidden)]
pub mod internals {
    pub use crate::sys::sync::{Envelope, Parker, Participant, Rounds, mailbox};
    pub use crate::timewarp::rigs::loom::{Ended, Finished, Rig, Setup, Thread};
}

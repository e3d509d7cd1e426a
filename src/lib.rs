#![cfg_attr(any(not(doctest), feature = "process"), doc = include_str!("tutorial.md"))]

#[cfg(feature = "mpi")]
pub use straggler_engine::mpi;
#[cfg(feature = "process")]
#[doc(inline)]
pub use straggler_engine::process;
#[doc(inline)]
pub use straggler_engine::{
    BoxError, Builder, Cancellation, ChangeReason, Conservative, Context, Counts, Declared, Error,
    Fault, FaultKind, Interleaving, Journal, Line, Lookahead, Model, Outcome, Part, PendingEvent,
    PriorityQueue, Progress, Replications, Runner, Shared, SharedArray, SharedValue, Simulation,
    StopHandle, StopReason, Stream, Summand, Timer, Total, Variables, When, WorkerChange,
    component, kinds, profile, stats, trace,
};
#[cfg(feature = "checkpoint")]
#[doc(inline)]
pub use straggler_engine::{Checkpoint, Cluster, Resumable, SimulatedNetwork};
pub use straggler_engine::{rand, rand_distr};
#[doc(inline)]
pub use straggler_models::{stripes, topology};

/// Ready-made models. They use only the public API, so each is also an example.
pub mod models {
    #[doc(inline)]
    pub use straggler_models::{HashedPhold, Law, Phold, airport, highway, pcs, queueing};

    #[doc = include_str!("fabric.md")]
    pub mod fabric {
        #[cfg(feature = "cli")]
        #[doc(inline)]
        pub use straggler_cli::{read_flows, read_sizes, read_topology};
        #[doc(inline)]
        pub use straggler_models::fabric::*;
    }
}

/// The engine's examples that need a ready-made model. It does not depend on those, so they are run here.
#[cfg(all(doctest, feature = "checkpoint"))]
#[doc = include_str!("../crates/engine/doc/cluster.md")]
#[doc = include_str!("../crates/engine/doc/pending_events.md")]
#[doc = include_str!("../crates/engine/doc/replications.md")]
#[doc = include_str!("../crates/engine/doc/resumable.md")]
mod engine_examples {}

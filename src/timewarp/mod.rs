//! The Time Warp executor. `docs/architecture.md` follows one event through it.

mod balance;
#[cfg(feature = "_bench")]
pub mod bench_rig;
mod build;
mod cluster;
mod conservative;
mod driver;
mod gvt;
mod hints;
mod history;
mod layout;
mod link;
#[cfg(straggler_loom)]
pub mod loom_rig;
mod lps;
mod output;
mod partition;
mod pending;
mod probe;
mod profiled;
mod round;
mod run;
mod scheduler;
mod throttle;
mod worker;

pub(crate) use cluster::Cluster;
pub use conservative::Conservative;
pub(crate) use conservative::Declarations;
pub use partition::Cancellation;
pub(crate) use partition::Laziness;
pub(crate) use run::{Options, Plan};
pub use scheduler::Interleaving;

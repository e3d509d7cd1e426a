//! The Time Warp executor. `docs/architecture.md` follows one event through it.

mod balance;
mod cluster;
mod gvt;
mod history;
mod layout;
mod link;
mod lps;
mod output;
mod partition;
mod pending;
mod round;
mod run;
mod scheduler;
mod threads;
mod throttle;
mod worker;

pub(crate) use cluster::Cluster;
pub(crate) use run::Plan;
pub use scheduler::Schedule;

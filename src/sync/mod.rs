//! Everything that threads share. The primitives come from `shim`, so loom can check all of it.

mod affinity;
mod baton;
mod bell;
mod machine;
mod mailbox;
mod pinning;
mod rounds;
mod shim;
mod signal;

#[cfg(feature = "checkpoint")]
pub(crate) use affinity::allowed as cpu_mask;
pub(crate) use affinity::time_descheduled;
pub(crate) use baton::Baton;
pub use bell::Bell;
pub use mailbox::{Envelope, Receiver, Sender, mailbox};
pub(crate) use pinning::{Berth, Cores, allowed_cpus};
pub use rounds::{Rounds, Seat};
pub(crate) use shim::{Clock, spin_loop, yield_now};
pub(crate) use signal::{Flag, Gauge};

//! Everything that threads share. The primitives come from `shim`, so loom can check all of it.

mod affinity;
mod bell;
mod machine;
mod mailbox;
mod pinning;
mod rounds;
mod shim;
mod signal;

pub(crate) use affinity::time_descheduled;
pub use bell::Bell;
pub use mailbox::{Envelope, Receiver, Sender, mailbox};
pub(crate) use pinning::{Berth, Cores, allowed_cpus};
pub use rounds::{Rounds, Seat};
pub(crate) use shim::{Clock, spin_loop, yield_now};
pub(crate) use signal::{Flag, Gauge};

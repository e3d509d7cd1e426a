//! Everything that threads share. The primitives come from `shim`, so loom can check all of it.

mod bell;
mod mailbox;
mod pinning;
mod rounds;
mod shim;
mod signal;

pub use bell::Bell;
pub use mailbox::{Envelope, Receiver, Sender, mailbox};
pub(crate) use pinning::{Cores, allowed_cpus};
pub use rounds::{Rounds, Seat};
pub(crate) use shim::{Clock, spin_loop, yield_now};
pub(crate) use signal::{Flag, Gauge};

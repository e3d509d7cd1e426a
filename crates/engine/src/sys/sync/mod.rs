//! Everything that threads share. The primitives come from `shim`, so loom can check all of it.

mod affinity;
mod machine;
mod mailbox;
mod parker;
mod pinning;
mod rounds;
mod shim;
mod signal;
mod try_lock;

pub(crate) use affinity::allowed as cpu_mask;
pub(crate) use affinity::time_descheduled;
pub use mailbox::{Envelope, Receiver, Sender, mailbox};
pub use parker::Parker;
pub use pinning::Affinity;
pub(crate) use pinning::{Cores, allowed_cpus};
pub use rounds::{Participant, Rounds};
pub use shim::yield_now;
pub(crate) use shim::{Clock, spin_loop};
pub use signal::Flag;
pub(crate) use signal::Gauge;
pub(crate) use try_lock::TryLock;

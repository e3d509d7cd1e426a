//! The Time Warp executor. `docs/architecture.md` follows one event through it.
//!
//! Only a partition and its mail know the model's types, and so only they are compiled again for
//! each model. The rest reaches them through [`worker::Host`].

mod conservative;
mod drivers;
mod gvt;
mod mail;
mod partition;
mod probe;
pub(crate) mod rigs;
mod steering;
mod team;
#[cfg(test)]
mod tests;
mod worker;

pub use conservative::Conservative;
pub use drivers::Interleaving;
pub(crate) use gvt::{Bounds, Conclusion, Summary};
pub(crate) use mail::{
    Batch, Exchange, Joined, Layout, Notice, Post, Records, Remote, RemoteMail, Unreadable,
};
pub use partition::Cancellation;
pub(crate) use steering::Rear;
pub(crate) use team::{Extensions, Grouping, Options, RestorePoint, Team, min_bytes};
pub(crate) use worker::TypedHost;

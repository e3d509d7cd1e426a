//! The process's real memory: how much it may have, how much it has, and giving it back.

mod available;
mod groups;
mod meter;
mod os;
mod overrun;
#[cfg(feature = "cluster")]
mod pools;
mod release;

pub use meter::Meter;
pub(crate) use meter::{SLACK, STACK};
pub(crate) use os::return_freed_memory;
pub(crate) use overrun::Overrun;
#[cfg(feature = "cluster")]
pub(crate) use pools::Pools;
pub(crate) use release::{TRIM_EVERY, Trim, drain_releasing, free_in_order, is_large};

//! What crosses between workers, and from them to the caller; and who hosts what.

mod border;
mod layout;
mod output;
mod post;
#[cfg(feature = "checkpoint")]
mod wire;

pub(crate) use border::Border;
pub(crate) use layout::Layout;
pub(crate) use output::{Delivery, Merger, Outlet, Records};
pub(crate) use post::{AnyPost, Notice, Post, Unreadable};
#[cfg(feature = "checkpoint")]
pub(crate) use wire::{put_event, read_event, weight};

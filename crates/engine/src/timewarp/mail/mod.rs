//! What crosses between workers, and from them to the caller; and who hosts what.

mod layout;
mod output;
mod post;
mod remote;

pub(crate) use layout::Layout;
pub(crate) use output::{Delivery, Merger, Outlet, Records};
pub(crate) use post::{AnyPost, Batch, Notice, Post, RemoteMail, Unreadable};
pub(crate) use remote::{Exchange, Remote};

//! What crosses between workers, and between them and the caller; and who hosts what.

mod input;
mod layout;
mod output;
mod post;
mod remote;

pub(crate) use input::{Feeder, Intake, connect_source};
pub(crate) use layout::Layout;
pub(crate) use output::{Delivery, Joined, Merger, Outlet, Records};
pub(crate) use post::{AnyPost, Batch, Notice, Post, RemoteMail, Unreadable};
pub(crate) use remote::{Exchange, Remote};

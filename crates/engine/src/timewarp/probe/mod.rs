//! How workers feed a profile. They answer requests at GVT rounds, and otherwise pay only at
//! rollbacks and for one message in sixteen.

mod board;
mod profiled;
mod sampler;

pub(crate) use board::{Board, Probe};
pub(crate) use profiled::Profiled;
pub(crate) use sampler::{Sampler, Samples};

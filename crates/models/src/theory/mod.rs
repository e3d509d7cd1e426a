//! What theory says of cellular and queueing networks. It serves the command, and the `straggler` package does not export it.
#![allow(missing_docs, missing_debug_implementations, reason = "it is no public interface")]

pub mod analytic;
pub mod carried;
pub mod crowding;
mod diffusion;
pub mod kinds;
mod mean_values;
pub mod movement;
pub mod queues;
pub mod ratio;
pub mod search;

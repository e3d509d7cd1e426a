//! Straggler's ready-made models. Use them through the `straggler` package, whose paths are the stable ones.

pub mod airport;
pub mod fabric;
pub mod highway;
mod law;
pub mod olvt;
pub mod pcs;
mod phold;
pub mod queueing;
pub mod stripes;
pub mod theory;
pub mod topology;

pub use law::Law;
pub use phold::{HashedPhold, Phold};

use straggler_engine::Error;

/// Refuses the parameter `name` unless `is_valid`.
fn require(is_valid: bool, name: &str, reason: &str) -> Result<(), Error> {
    if is_valid { Ok(()) } else { Err(Error::invalid(name, reason)) }
}

fn require_positive(name: &str, value: f64) -> Result<(), Error> {
    require(value > 0.0 && value.is_finite(), name, "must be more than 0, and finite")
}

fn require_not_negative(name: &str, value: f64) -> Result<(), Error> {
    require(value >= 0.0 && value.is_finite(), name, "must be 0 or more, and finite")
}

/// The index that a uniform draw from 0 to 1 picks among `weights`, which must not all be zero.
fn pick(weights: impl Iterator<Item = f64> + Clone, draw: f64) -> usize {
    let mut left = draw * weights.clone().sum::<f64>();
    let mut picked = 0;
    for (index, weight) in weights.enumerate().filter(|&(_, weight)| weight > 0.0) {
        (picked, left) = (index, left - weight);
        if left < 0.0 {
            break;
        }
    }
    picked
}

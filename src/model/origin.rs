//! Which execution a handler is.

use super::Key;
use super::key::scramble;

/// The execution that a [`Context`](super::Context) speaks for.
#[derive(Clone, Copy)]
pub(crate) struct Origin {
    pub key: Key,
    pub lp: u32,
    pub address: u32,
    pub serial: u32,
}

impl Origin {
    /// The imaginary event that runs `init` at `lp`.
    pub fn of_init(seed: u64, lp: u32, address: u32) -> Self {
        Self { key: Key { id: scramble(seed), ..Key::ZERO }, lp, address, serial: 0 }
    }

    /// The id of the `count`th event injected from outside.
    pub fn injected_id(seed: u64, count: u64) -> u64 {
        scramble(scramble(!seed).wrapping_add(count))
    }
}

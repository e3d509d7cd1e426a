//! Which execution a handler is, and what its random numbers come from.

use super::Key;
use super::key::scramble;

/// The execution that a [`Context`](crate::Context) speaks for.
#[derive(Clone, Copy)]
pub(crate) struct Origin {
    pub key: Key,
    pub lp: u32,
    pub address: u32,
    pub serial: u32,
    /// Where its record is in its worker's history; 0 if it has none.
    pub position: u64,
}

impl Origin {
    /// An execution that leaves no record.
    #[inline(always)]
    pub fn unrecorded(key: Key, lp: u32, address: u32) -> Self {
        Self { key, lp, address, serial: 0, position: 0 }
    }

    /// The imaginary event that runs `init` at `lp`.
    pub fn of_init(seed: u64, lp: u32, address: u32) -> Self {
        Self::unrecorded(Key { id: scramble(seed), ..Key::ZERO }, lp, address)
    }
}

/// A simulation's part in every draw and id. Users' stored results depend on every bit of how it is used.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Seeds {
    /// The first seed, scrambled.
    first: u64,
    /// Stands for all the seeds that it has been given since; 0 if there are none.
    salt: u64,
}

impl Seeds {
    pub fn new(seed: u64, salt: u64) -> Self {
        Self { first: scramble(seed), salt }
    }

    #[inline]
    pub fn of_init(origin: &Origin) -> Self {
        Self { first: origin.key.id, salt: 0 }
    }

    /// The salt once a simulation with this one has been given `seed`.
    pub fn next_salt(salt: u64, seed: u64) -> u64 {
        scramble(scramble(!salt).wrapping_add(seed)).max(1)
    }

    /// What an event's generator and its children's ids start from.
    #[inline(always)]
    pub fn of_event(&self, origin: &Origin) -> u64 {
        origin.key.fingerprint(origin.lp) ^ self.salt
    }

    #[inline]
    pub fn of_streams(&self, lp: u32) -> u64 {
        scramble((self.first ^ self.salt).wrapping_add(scramble(!u64::from(lp))))
    }

    /// The id of a source's `count`th item. Those of one time keep their order.
    #[inline]
    pub fn id_of_item(seed: u64, time: f64, count: u64) -> u64 {
        Key::id_in_line(scramble(scramble(seed).rotate_left(32) ^ time.to_bits()), count)
    }

    /// The id of the `count`th event injected from outside.
    pub fn injected_id(seed: u64, count: u64, is_in_order: bool) -> u64 {
        if is_in_order {
            Key::id_in_line(scramble(!seed), count)
        } else {
            scramble(scramble(!seed).wrapping_add(count))
        }
    }
}

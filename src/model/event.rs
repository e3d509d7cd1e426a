//! An event as the executors store and move it.

use std::cmp::Ordering;

use super::Key;
use super::key::lot;

const SERIAL_BITS: u32 = 24;

/// A message, or with no payload an anti-message. The fields are flat so that a small payload
/// packs into the header's padding.
#[derive(Debug, PartialEq)]
pub(crate) struct Event<E> {
    pub time: u64,
    pub id: u64,
    pub rank: u32,
    /// Where the executor keeps the receiving LP.
    pub address: u32,
    /// The key's priority, above the stamp's serial.
    pub tag: u32,
    pub payload: Option<E>,
}

/// What a message and its anti-message have in common, and no other message has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Stamp {
    pub key: Key,
    /// A message sent again after a rollback has the same key, and this tells the two apart.
    pub serial: u32,
    pub address: u32,
}

impl Stamp {
    /// The serial after `serial`. It comes round again after 16,777,216 undone or tied events at one LP.
    pub fn next_serial(serial: u32) -> u32 {
        (serial + 1) % (1 << SERIAL_BITS)
    }
}

impl<E> Event<E> {
    #[inline]
    pub fn new(Stamp { key, serial, address }: Stamp, payload: Option<E>) -> Self {
        let tag = u32::from(key.priority) << SERIAL_BITS | serial;
        Self { time: key.time, id: key.id, rank: key.rank, address, tag, payload }
    }

    #[inline]
    pub fn key(&self) -> Key {
        let priority = (self.tag >> SERIAL_BITS) as u8;
        Key { time: self.time, rank: self.rank, priority, id: self.id }
    }

    #[inline]
    pub fn stamp(&self) -> Stamp {
        Stamp { key: self.key(), serial: self.tag % (1 << SERIAL_BITS), address: self.address }
    }

    #[inline]
    pub fn is_anti(&self) -> bool {
        self.payload.is_none()
    }

    /// Moves the event out, leaving its header behind.
    #[inline]
    pub fn take(&mut self) -> Self {
        Self { payload: self.payload.take(), ..*self }
    }

    /// Queue order: by stamp, with an anti-message just before its message.
    #[inline]
    pub fn precedes(&self, other: &Self) -> bool {
        if self.time == other.time { self.wins_tie(other) } else { self.time < other.time }
    }

    #[inline]
    fn wins_tie(&self, other: &Self) -> bool {
        let order = |event: &Self| {
            let rank = u64::from(event.rank) << 8 | u64::from(event.tag >> SERIAL_BITS);
            u128::from(rank) << 64 | u128::from(lot(event.id))
        };
        if order(self) != order(other) {
            return order(self) < order(other);
        }
        (self.tag, self.address, !self.is_anti()) < (other.tag, other.address, !other.is_anti())
    }
}

/// Makes `BinaryHeap` yield the earliest event first.
pub(crate) struct Earliest<E>(pub Event<E>);

impl<E> Ord for Earliest<E> {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        other.0.key().cmp(&self.0.key())
    }
}

impl<E> PartialOrd for Earliest<E> {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }

    /// The comparison that the heap's sift uses; this form compiles without a branch on time.
    #[inline]
    fn le(&self, other: &Self) -> bool {
        !self.0.precedes(&other.0)
    }
}

impl<E> PartialEq for Earliest<E> {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl<E> Eq for Earliest<E> {}

//! An event as the executors store and move it.

mod key;
mod moving;
mod origin;

use std::cmp::Ordering;
use std::collections::BinaryHeap;

pub(crate) use key::Key;
use key::lot;
pub use key::{fingerprint_of, scramble};
pub(crate) use origin::{Origin, Seeds};

const SERIAL_BITS: u32 = 24;
/// The top bit of a serial, which no execution uses. It marks an event that was pending at the restore point.
const MARK: u32 = 1 << (SERIAL_BITS - 1);

/// A message, or with no payload an anti-message. The fields are flat so that a small payload
/// packs into the header's padding.
#[derive(Debug, PartialEq)]
#[repr(C)]
pub(crate) struct Event<E> {
    pub time: u64,
    pub id: u64,
    pub tie_break: u32,
    /// Where the executor keeps the receiving LP.
    pub address: u32,
    /// The key's priority, above the stamp's serial.
    pub tag: u32,
    pub payload: Option<E>,
}

/// What a message and its anti-message have in common, and no other message has. It is the event's
/// header as it stands, since one is copied for every send.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(C)]
pub(crate) struct Stamp {
    time: u64,
    id: u64,
    tie_break: u32,
    pub address: u32,
    tag: u32,
}

impl Stamp {
    /// A message sent again after a rollback has the same key, and `serial` tells the two apart.
    #[inline]
    pub fn new(Key { time, tie_break, priority, id }: Key, serial: u32, address: u32) -> Self {
        Self { time, id, tie_break, address, tag: u32::from(priority) << SERIAL_BITS | serial }
    }

    /// The serial of an LP's execution. It comes round again after 8,388,608 of them.
    #[inline]
    pub fn serial_of(executions: u32) -> u32 {
        executions % MARK
    }

    #[inline]
    pub fn serial(self) -> u32 {
        self.tag % (1 << SERIAL_BITS)
    }

    #[inline]
    pub fn key(self) -> Key {
        Key {
            time: self.time,
            tie_break: self.tie_break,
            priority: (self.tag >> SERIAL_BITS) as u8,
            id: self.id,
        }
    }

    /// Whether this is of a message with that key and address, whatever its serial.
    #[inline(never)]
    pub fn is_of(self, key: Key, address: u32) -> bool {
        self.key() == key && self.address == address
    }

    /// Whether this sorts first: by key, and then by serial and address.
    #[inline]
    pub fn precedes(self, other: Self) -> bool {
        if self.time == other.time {
            self.wins_tie(other, || false)
        } else {
            self.time < other.time
        }
    }

    #[inline]
    fn wins_tie(self, other: Self, if_equal: impl FnOnce() -> bool) -> bool {
        let order = |stamp: Self| {
            let tie_break = u64::from(stamp.tie_break) << 8 | u64::from(stamp.tag >> SERIAL_BITS);
            u128::from(tie_break) << 64 | u128::from(lot(stamp.id))
        };
        if order(self) != order(other) {
            return order(self) < order(other);
        }
        (self.tag, self.address)
            .cmp(&(other.tag, other.address))
            .then_with(|| false.cmp(&if_equal()))
            .is_lt()
    }
}

impl<E> Event<E> {
    /// Holds a place.
    pub const NONE: Self = Self { time: 0, id: 0, tie_break: 0, address: 0, tag: 0, payload: None };

    #[inline]
    pub fn new(Stamp { time, id, tie_break, address, tag }: Stamp, payload: Option<E>) -> Self {
        Self { time, id, tie_break, address, tag, payload }
    }

    #[inline]
    pub fn key(&self) -> Key {
        self.stamp().key()
    }

    #[inline]
    pub fn stamp(&self) -> Stamp {
        let Self { time, id, tie_break, address, tag, .. } = *self;
        Stamp { time, id, tie_break, address, tag }
    }

    #[inline]
    pub fn is_anti(&self) -> bool {
        self.payload.is_none()
    }

    /// The payload of an event that is known to be a message.
    #[inline(always)]
    pub fn message(&self) -> &E {
        self.payload.as_ref().expect("it is a message")
    }

    /// That changes its stamp, so no anti-message may be coming for it.
    #[inline]
    pub fn mark(&mut self) {
        self.tag |= MARK;
    }

    #[inline(always)]
    pub fn is_marked(&self) -> bool {
        self.tag & MARK != 0
    }

    /// Moves the event out, leaving its header behind.
    #[inline]
    pub fn take(&mut self) -> Self {
        Self { payload: self.payload.take(), ..*self }
    }

    #[inline]
    pub fn earlier<'a>(&'a self, other: &'a Self) -> &'a Self {
        if other.precedes(self) { other } else { self }
    }

    /// Queue order: by stamp, with an anti-message just before its message.
    #[inline]
    pub fn precedes(&self, other: &Self) -> bool {
        if self.time == other.time {
            self.stamp().wins_tie(other.stamp(), || self.is_anti() && !other.is_anti())
        } else {
            self.time < other.time
        }
    }
}

/// Makes `BinaryHeap` yield the earliest event first.
pub(crate) struct Earliest<E>(pub Event<E>);

/// For where speed matters less than compiling each of the heap's algorithms only once.
impl<E> Earliest<E> {
    #[inline(never)]
    pub fn push(heap: &mut BinaryHeap<Self>, event: Event<E>) {
        heap.push(Self(event));
    }

    #[inline(never)]
    pub fn heap_of(events: Vec<Self>) -> BinaryHeap<Self> {
        events.into()
    }

    #[inline(never)]
    pub fn retain(heap: &mut BinaryHeap<Self>, keep: &mut dyn FnMut(&mut Event<E>) -> bool) {
        let mut events = std::mem::take(heap).into_vec();
        events.retain_mut(|event| keep(&mut event.0));
        *heap = Self::heap_of(events);
    }
}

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

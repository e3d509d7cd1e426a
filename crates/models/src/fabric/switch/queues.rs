//! A switch's waiting packets, in one pool. A place that is freed is the next to be used, so few are ever out of the cache.

use crate::fabric::packet::Packet;

const NONE: u32 = u32::MAX;

/// First in, first out.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Queue {
    first: u32,
    last: u32,
}

impl Default for Queue {
    fn default() -> Self {
        Self { first: NONE, last: NONE }
    }
}

#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Pool {
    /// Each with the next place of its queue, or the next free one.
    places: Vec<(Packet, u32)>,
    free: u32,
}

impl Pool {
    pub fn new() -> Self {
        Self { places: Vec::new(), free: NONE }
    }

    #[inline]
    pub fn push(&mut self, queue: &mut Queue, packet: Packet) {
        let place = self.free.min(self.places.len() as u32);
        match self.places.get_mut(place as usize) {
            Some(free) => self.free = std::mem::replace(free, (packet, NONE)).1,
            None => self.places.push((packet, NONE)),
        }
        match queue.first {
            NONE => queue.first = place,
            _ => self.places[queue.last as usize].1 = place,
        }
        queue.last = place;
    }

    #[inline]
    pub fn pop(&mut self, queue: &mut Queue) -> Option<Packet> {
        let (packet, next) = self.places.get_mut(queue.first as usize)?;
        (queue.first, *next, self.free) = (*next, self.free, queue.first);
        Some(*packet)
    }

    pub fn word_of_each_line(&self) -> impl Iterator<Item = u64> {
        self.places.iter().step_by(2).map(|place| place.1.into())
    }

    #[inline]
    pub fn iter(&self, queue: &Queue) -> impl Iterator<Item = &Packet> {
        let mut next = queue.first;
        std::iter::from_fn(move || {
            let (packet, after) = self.places.get(next as usize)?;
            next = *after;
            Some(packet)
        })
    }
}

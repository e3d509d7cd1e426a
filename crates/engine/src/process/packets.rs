//! Encoded values in order: a process's messages, or a store's items.

use std::fmt;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::ordered::Ordered;
use super::tape::append;
use super::ticket::Ticket;

/// So much garbage is never worth collecting.
const SLACK_BYTES: usize = 512;

/// All are in one buffer, so that none allocates.
#[derive(Clone, Default)]
pub(super) struct Packets {
    /// Where each starts and ends.
    extents: Ordered<Ticket, (usize, usize)>,
    bytes: Vec<u8>,
    /// How many of those belong to packets that have gone.
    garbage: usize,
}

impl Packets {
    #[inline]
    pub fn first(&self) -> Option<Ticket> {
        self.extents.first().map(|entry| entry.0)
    }

    pub fn get(&self, ticket: Ticket) -> Option<&[u8]> {
        self.extents.get(ticket).map(|(start, end)| &self.bytes[start..end])
    }

    pub fn iter(&self) -> impl Iterator<Item = (Ticket, &[u8])> {
        self.extents.iter().map(|&(ticket, (start, end))| (ticket, &self.bytes[start..end]))
    }

    /// The place behind all those of this rank.
    #[inline]
    pub fn next_ticket(&self, rank: u64) -> Ticket {
        let last = match self.extents.last() {
            Some(last) if last.0.rank > rank => {
                self.extents.last_before(Ticket { rank, number: u64::MAX })
            }
            last => last,
        };
        Ticket { rank, number: last.map_or(0, |last| last.0.number + 1) }
    }

    /// Adds a packet, under a ticket that none has.
    #[inline]
    pub fn insert(&mut self, ticket: Ticket, packet: &[u8]) {
        let start = self.bytes.len();
        append(&mut self.bytes, packet);
        self.extents.insert(ticket, (start, start + packet.len()));
    }

    /// Shows a packet to `read`, and removes it.
    #[inline]
    pub fn remove<T>(&mut self, ticket: Ticket, read: impl FnOnce(&[u8]) -> T) -> Option<T> {
        let (start, end) = self.extents.remove(ticket)?;
        let result = read(&self.bytes[start..end]);
        self.garbage += end - start;
        if 2 * self.garbage > self.bytes.len() + self.extents.len() + SLACK_BYTES {
            self.collect_garbage();
        }
        Some(result)
    }

    #[inline(never)]
    fn collect_garbage(&mut self) {
        let old_len = self.bytes.len();
        for (start, end) in self.extents.values_mut() {
            let new_start = self.bytes.len() - old_len;
            self.bytes.extend_from_within(*start..*end);
            (*start, *end) = (new_start, self.bytes.len() - old_len);
        }
        self.bytes.drain(..old_len);
        self.garbage = 0;
        if self.bytes.capacity() > 8 * (old_len + SLACK_BYTES) || old_len > 1 << 20 {
            self.bytes.shrink_to(3 * self.bytes.len() + SLACK_BYTES);
        }
    }

    /// Numbers only keep the order, and start anew in a checkpoint of an earlier format.
    fn contents(&self) -> impl Iterator<Item = (u64, &[u8])> {
        self.iter().map(|(ticket, packet)| (ticket.rank, packet))
    }
}

impl PartialEq for Packets {
    fn eq(&self, other: &Self) -> bool {
        self.contents().eq(other.contents())
    }
}

impl fmt::Debug for Packets {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.contents()).finish()
    }
}

impl Serialize for Packets {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        Vec::from_iter(self.iter()).serialize(to)
    }
}

impl<'de> Deserialize<'de> for Packets {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let (mut packets, stored) = (Self::default(), Vec::<(Ticket, Vec<u8>)>::deserialize(from)?);
        stored.iter().for_each(|(ticket, packet)| packets.insert(*ticket, packet));
        Ok(packets)
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;
    use rand_pcg::Pcg64Mcg;

    use super::*;

    #[test]
    fn packets_keep_their_order_and_their_bytes_in_bounded_room() {
        let (mut rng, mut packets) = (Pcg64Mcg::new(1), Packets::default());
        let mut list = Vec::<(u64, Vec<u8>)>::new();
        for step in 0..20_000 {
            if list.is_empty() || rng.random_bool(if step % 2000 < 700 { 0.7 } else { 0.35 }) {
                let (rank, packet) = (rng.random_range(0..3), vec![step as u8; step % 40]);
                packets.insert(packets.next_ticket(rank), &packet);
                list.insert(list.partition_point(|it| it.0 <= rank), (rank, packet));
            } else {
                let at = rng.random_range(0..list.len());
                let ticket = packets.iter().nth(at).unwrap().0;
                assert_eq!(packets.remove(ticket, <[u8]>::to_vec), Some(list.remove(at).1));
            }
            assert!(packets.bytes.len() <= 82 * list.len() + SLACK_BYTES, "at step {step}");
        }
        assert!(packets.contents().eq(list.iter().map(|it| (it.0, &it.1[..]))));
    }
}

//! A queue of encoded values: a process's messages, or a store's items.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

const HEADER: usize = size_of::<u64>();

/// Each is its length and then its bytes, all in one buffer, so that none allocates.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Packets(VecDeque<u8>);

impl Packets {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Returns what `truncate` needs to undo it.
    pub fn push(&mut self, packet: &[u8]) -> usize {
        let before = self.0.len();
        self.0.extend((packet.len() as u64).to_le_bytes());
        self.0.extend(packet);
        before
    }

    pub fn truncate(&mut self, bytes: usize) {
        self.0.truncate(bytes);
    }

    /// Moves the first into `packet`. There must be one.
    pub fn pop(&mut self, packet: &mut Vec<u8>) {
        let len = u64::from_le_bytes(std::array::from_fn(|at| self.0[at])) as usize;
        packet.clear();
        packet.extend(self.0.drain(..HEADER + len).skip(HEADER));
        if self.0.capacity() > 4 * self.0.len() + 1024 {
            self.0.shrink_to(2 * self.0.len());
        }
    }

    pub fn unpop(&mut self, packet: &[u8]) {
        let header = (packet.len() as u64).to_le_bytes();
        header.iter().chain(packet).rev().for_each(|&byte| self.0.push_front(byte));
    }
}

//! Bounds the output that is on its way to rank 0, in bytes.
//!
//! A slow sink holds GVT back, so a worker commits at most one history of events each round. Its history is kept to as
//! many as emit its share of the memory.

use crate::tuning::TUNING;

#[derive(Clone, Copy, Debug)]
pub(super) struct Backlog {
    max_bytes: u64,
    /// The most uncommitted events.
    pub max_records: usize,
    /// The output since that was last reviewed, and the count of standing events then.
    bytes: u64,
    events: u64,
}

impl Backlog {
    /// It starts short, as nothing is yet known of the records.
    pub fn new(memory_limit: u64, all_workers: usize) -> Self {
        let max_bytes = (memory_limit / TUNING.backlog.share_of_memory / all_workers as u64)
            .min(TUNING.backlog.max_bytes);
        Self { max_bytes, max_records: TUNING.backlog.min_records as usize, bytes: 0, events: 0 }
    }

    /// Takes note of output that has committed, and of how many events stand by now.
    pub fn note(&mut self, bytes: usize, events: u64) {
        self.bytes += bytes as u64;
        let new = events.saturating_sub(self.events);
        if new >= self.max_records as u64 || self.bytes >= self.max_bytes {
            let affordable = self.max_bytes.saturating_mul(new) / self.bytes.max(1);
            let records = affordable.min(2 * new).max(TUNING.backlog.min_records);
            *self = Self { max_records: records as usize, bytes: 0, events, ..*self };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_history_comes_to_hold_its_share_of_bytes_whatever_the_size_of_a_record() {
        let (mut backlog, mut events) = (Backlog::new(64 << 20, 2), 0);
        for record in [16, 1 << 16, 1 << 10] {
            for _ in 0..20 {
                events += backlog.max_records as u64;
                backlog.note(backlog.max_records * record, events);
            }
            assert_eq!(backlog.max_records * record, 1 << 20);
        }
    }
}

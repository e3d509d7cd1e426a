//! What carries bytes between ranks: MPI, or a simulated network.

#[cfg(feature = "mpi")]
mod mpi;
mod simulated;

use std::time::Duration;

pub use simulated::SimulatedNetwork;

/// Carries messages between ranks, each once and in any order. No method waits for another rank.
///
/// `now` is the rank's running time in nanoseconds, which only a simulated network needs.
pub(crate) trait Transport: Send {
    fn send(&mut self, to: usize, message: &[u8], now: u64);
    /// Puts a message that has arrived in place of `message`, and returns its sender.
    fn receive(&mut self, message: &mut Vec<u8>, now: u64) -> Option<usize>;
    /// Whether any message that has been sent still needs `receive` to be called here.
    fn is_sending(&self) -> bool;
    /// Why it can carry nothing more, if that is so.
    fn problem(&self) -> Option<&'static str>;
    /// Passes the time between runs, when nothing has come for so long.
    fn idle(&self, so_far: Duration);
    /// Ends every rank by force, if that can be done.
    fn abort(&mut self, reason: &str);
}

/// Emptied buffers, for use again.
#[derive(Default)]
pub(super) struct Buffers(Vec<Vec<u8>>);

impl Buffers {
    const MAX_KEPT: usize = 16;
    const MAX_BYTES: usize = 1 << 20;

    pub fn take(&mut self) -> Vec<u8> {
        self.0.pop().unwrap_or_default()
    }

    pub fn keep(&mut self, mut buffer: Vec<u8>) {
        if self.0.len() < Self::MAX_KEPT && buffer.capacity() <= Self::MAX_BYTES {
            buffer.clear();
            self.0.push(buffer);
        }
    }
}

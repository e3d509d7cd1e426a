//! A stand-in for a network, between threads.
//!
//! Each rank has a clock, which is its own running time. No message takes less than some latency, so a rank may go
//! that far beyond the slowest of the others and know all that arrives. That makes a run repeatable.
#![allow(clippy::disallowed_types, reason = "it serves only clusters, which loom does not run")]

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::panic::resume_unwind;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::Transport;
use crate::Cluster;
use crate::sys::memory::STACK;

const MAX_RANKS: usize = 1024;

/// Runs the ranks of a [`Cluster`] as threads of this process, for testing or study.
///
/// If each also runs under an [`Interleaving`](crate::Interleaving), every rollback and count is repeatable. The ranks keep
/// in step with one another, so this is never a way to go faster.
#[derive(Clone, Copy, Debug)]
pub struct SimulatedNetwork {
    seed: u64,
    /// In nanoseconds: what every message takes, and the most that one may take besides.
    latency: u64,
    jitter: u64,
}

impl SimulatedNetwork {
    /// For testing: messages are late by chance and overtake one another, as `seed` dictates.
    pub fn hostile(seed: u64) -> Self {
        let mut rng = Pcg64Mcg::seed_from_u64(seed);
        Self { seed, latency: 1 << rng.random_range(11..15), jitter: 1 << rng.random_range(10..17) }
    }

    /// Every message takes this long, from 1 ns to 1 s, on the clocks of [`Interleaving::timed`](crate::Interleaving::timed).
    pub fn timed(latency: Duration) -> Self {
        Self { seed: 0, latency: latency.as_nanos().clamp(1, 1_000_000_000) as u64, jitter: 0 }
    }

    /// Runs `program` as each of this many ranks, and returns their results in order.
    ///
    /// # Panics
    /// If the program does, or unless there are 1 to 1,024 ranks and a thread can be started for each.
    pub fn run<T: Send>(self, ranks: usize, program: impl Fn(&Cluster) -> T + Sync) -> Vec<T> {
        assert!((1..=MAX_RANKS).contains(&ranks), "{ranks} ranks are not from 1 to {MAX_RANKS}");
        let ether = Ether { clocks: vec![0; ranks], inboxes: vec![Vec::new(); ranks] };
        let (ether, program) = (Arc::new((Mutex::new(ether), Condvar::new())), &program);
        std::thread::scope(|scope| {
            let spawn = |rank: usize| {
                let end = Box::new(End {
                    rank,
                    network: self,
                    rng: Pcg64Mcg::seed_from_u64(self.seed ^ (rank as u64) << 32),
                    ether: Arc::clone(&ether),
                    sent: 0,
                    known_until: 0,
                    coming: BinaryHeap::new(),
                });
                let thread = std::thread::Builder::new().stack_size(STACK as usize);
                thread.spawn_scoped(scope, move || program(&Cluster::new(rank, ranks, end)))
            };
            let threads: Vec<_> = (0..ranks).map(spawn).collect();
            let join = |thread: std::io::Result<std::thread::ScopedJoinHandle<T>>| {
                thread
                    .expect("a rank's thread did not start")
                    .join()
                    .unwrap_or_else(|panic| resume_unwind(panic))
            };
            threads.into_iter().map(join).collect()
        })
    }
}

/// When it arrives, its sender, how many that had sent before, and its bytes.
type Message = Reverse<(u64, usize, u64, Vec<u8>)>;

struct Ether {
    /// No rank will send anything before its clock.
    clocks: Vec<u64>,
    inboxes: Vec<Vec<Message>>,
}

struct End {
    rank: usize,
    network: SimulatedNetwork,
    rng: Pcg64Mcg,
    ether: Arc<(Mutex<Ether>, Condvar)>,
    sent: u64,
    /// Every message that arrives before this time is in `coming`.
    known_until: u64,
    coming: BinaryHeap<Message>,
}

impl Transport for End {
    fn send(&mut self, to: usize, message: &[u8], now: u64) {
        let SimulatedNetwork { latency, jitter, .. } = self.network;
        let lateness = self.rng.random_range(0..=jitter) >> self.rng.random_range(0..4);
        self.sent += 1;
        let message = Reverse((now + latency + lateness, self.rank, self.sent, message.to_vec()));
        self.ether.0.lock().inboxes[to].push(message);
    }

    fn receive(&mut self, message: &mut Vec<u8>, now: u64) -> Option<usize> {
        if now >= self.known_until {
            let mut ether = self.ether.0.lock();
            ether.clocks[self.rank] = now;
            self.ether.1.notify_all();
            loop {
                let slowest = ether.clocks.iter().fold(now, |slowest, &clock| slowest.min(clock));
                self.known_until = slowest + self.network.latency;
                if now < self.known_until {
                    break;
                }
                self.ether.1.wait(&mut ether);
            }
            self.coming.extend(ether.inboxes[self.rank].drain(..));
        }
        self.coming.peek().filter(|next| next.0.0 <= now)?;
        let Reverse((_, from, _, bytes)) = self.coming.pop()?;
        *message = bytes;
        Some(from)
    }

    fn is_sending(&self) -> bool {
        false
    }

    fn problem(&self) -> Option<&'static str> {
        None
    }

    fn idle(&self, _: Duration) {}

    fn abort(&mut self, _: &str) {}
}

impl Drop for End {
    fn drop(&mut self) {
        self.ether.0.lock().clocks[self.rank] = u64::MAX;
        self.ether.1.notify_all();
    }
}

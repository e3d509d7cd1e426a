//! Three kinds of real system, each with plain writes to its states, and each beside the loop that an expert would
//! write for one core. Time is in whole ticks.

pub mod circuit;
pub mod fabric;
#[allow(dead_code, reason = "it is an example too, with a `main`")]
#[path = "../../../examples/fat_tree.rs"]
pub mod fat_tree;
pub mod netlist;
pub mod storage;
mod transport;

use rand_pcg::Pcg64Mcg;
use straggler::rand::{RngExt, SeedableRng};
use straggler::{Context, Model};

use crate::queues::Queue;

/// What a handler needs of whatever runs it, so that the engine and the plain loop run the same code.
pub trait World<E> {
    fn now(&self) -> u64;
    fn me(&self) -> u32;
    fn send(&mut self, to: u32, delay: u64, event: E);
    /// A random number from 0 to 1.
    fn unit(&mut self) -> f64;
}

impl<M: Model> World<M::Event> for Context<'_, M> {
    fn now(&self) -> u64 {
        Context::now(self) as u64
    }

    fn me(&self) -> u32 {
        self.lp() as u32
    }

    fn send(&mut self, to: u32, delay: u64, event: M::Event) {
        Context::send(self, to as usize, delay as f64, event);
    }

    fn unit(&mut self) -> f64 {
        self.uniform(0.0..1.0)
    }
}

/// A plain loop's world.
pub struct Plain<Q> {
    queue: Q,
    now: u64,
    me: u32,
    rng: Pcg64Mcg,
}

impl<Q> Plain<Q> {
    fn new(queue: Q) -> Self {
        Self { queue, now: 0, me: 0, rng: Pcg64Mcg::seed_from_u64(1) }
    }
}

impl<E, Q: Queue<(u32, E)>> World<E> for Plain<Q> {
    fn now(&self) -> u64 {
        self.now
    }

    fn me(&self) -> u32 {
        self.me
    }

    fn send(&mut self, to: u32, delay: u64, event: E) {
        self.queue.push(self.now + delay, (to, event));
    }

    fn unit(&mut self) -> f64 {
        self.rng.random()
    }
}

/// A hash of two numbers.
pub fn mix(a: u64, b: u64) -> u64 {
    let mut z = (a ^ b.wrapping_mul(0x9e37_79b9_7f4a_7c15)).wrapping_add(0x632b_e59b_d9b4_e019);
    z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ (z >> 31)
}

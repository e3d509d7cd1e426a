//! A handler's random numbers: the event's own, and streams that the model names.

use std::cell::Cell;
use std::convert::Infallible;
use std::hash::{Hash, Hasher};

use rand::distr::Distribution;
use rand::distr::uniform::{SampleRange, SampleUniform};
use rand::{Rng, RngExt, TryRng};
use rand_pcg::Pcg64Mcg;

use super::Model;
use super::context::Context;
use crate::event::scramble;

/// Random numbers. A handler draws the same ones however often its event is rolled back and run again.
///
/// All but [`stream`](Self::stream) draw from the event's own generator, which is seeded from its time and
/// ancestry.
impl<M: Model> Context<'_, M> {
    /// This event's generator, for any method of [`rand::RngExt`].
    #[inline]
    pub fn rng(&mut self) -> &mut (impl Rng + use<M>) {
        self.rng.get_mut()
    }

    /// Draws from any [`rand`] or [`rand_distr`] distribution.
    #[inline]
    pub fn sample<T>(&self, distribution: impl Distribution<T>) -> T {
        Lent(self.rng).sample(distribution)
    }

    /// Draws an exponential time with this mean.
    #[inline]
    pub fn exponential(&self, mean: f64) -> f64 {
        mean * self.sample::<f64>(rand_distr::Exp1)
    }

    /// Draws evenly from a range of whole or real numbers, such as `0..lps` or `1.0..=2.5`.
    #[inline]
    #[track_caller]
    pub fn uniform<T: SampleUniform>(&self, range: impl SampleRange<T>) -> T {
        Lent(self.rng).random_range(range)
    }

    /// True with this probability, which must be from 0 to 1.
    #[inline]
    #[track_caller]
    pub fn chance(&self, probability: f64) -> bool {
        Lent(self.rng).random_bool(probability)
    }

    /// The random numbers that belong to `key` at this LP, under this seed, and depend on nothing else.
    /// They give two variants of a model *common random numbers*.
    ///
    /// One key always gives the same numbers, so put a counter in it, as in
    /// `cx.stream(("service", job)).exponential(mean)`. See [the tutorial](index.html#comparing-variants).
    #[inline]
    pub fn stream(&self, key: impl Hash) -> Stream {
        Stream::starting_at(self.start_of_stream(key))
    }

    #[inline]
    pub(crate) fn start_of_stream(&self, key: impl Hash) -> u64 {
        self.effects.seeds.of_streams(self.origin.lp) ^ Stream::hash(key)
    }
}

/// An event's generator, reached through a shared reference so that a draw can be an argument of a send.
struct Lent<'a>(&'a Cell<Pcg64Mcg>);

impl Lent<'_> {
    #[inline(always)]
    fn with<T>(&self, draw: impl FnOnce(&mut Pcg64Mcg) -> T) -> Result<T, Infallible> {
        let mut rng = self.0.replace(Pcg64Mcg::new(0));
        let drawn = draw(&mut rng);
        self.0.set(rng);
        Ok(drawn)
    }
}

impl TryRng for Lent<'_> {
    type Error = Infallible;

    #[inline(always)]
    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        self.with(Rng::next_u32)
    }

    #[inline(always)]
    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        self.with(Rng::next_u64)
    }

    #[inline]
    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Infallible> {
        self.with(|rng| rng.fill_bytes(bytes))
    }
}

/// A sequence of random numbers, from [`Context::stream`]. It is a [`rand::Rng`].
///
/// It cannot be kept in a state, where it would not notice a [new seed](crate::Simulation::reseed). Keep a
/// counter there.
#[derive(Debug)]
pub struct Stream(Pcg64Mcg);

impl Stream {
    #[inline]
    pub(crate) fn starting_at(start: u64) -> Self {
        Self(Pcg64Mcg::new(u128::from(scramble(start)) << 64 | u128::from(scramble(!start))))
    }

    #[inline]
    fn hash(key: impl Hash) -> u64 {
        let mut hasher = KeyHasher(0);
        key.hash(&mut hasher);
        hasher.finish()
    }

    /// Draws from any [`rand`] or [`rand_distr`] distribution.
    #[inline]
    pub fn sample<T>(&mut self, distribution: impl Distribution<T>) -> T {
        self.0.sample(distribution)
    }

    /// Draws an exponential time with this mean.
    #[inline]
    pub fn exponential(&mut self, mean: f64) -> f64 {
        mean * self.sample::<f64>(rand_distr::Exp1)
    }

    /// Draws evenly from a range of whole or real numbers.
    #[inline]
    #[track_caller]
    pub fn uniform<T: SampleUniform>(&mut self, range: impl SampleRange<T>) -> T {
        self.0.random_range(range)
    }

    /// True with this probability, which must be from 0 to 1.
    #[inline]
    #[track_caller]
    pub fn chance(&mut self, probability: f64) -> bool {
        self.0.random_bool(probability)
    }
}

impl TryRng for Stream {
    type Error = Infallible;

    #[inline]
    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        self.0.try_next_u32()
    }

    #[inline]
    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        self.0.try_next_u64()
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Infallible> {
        self.0.try_fill_bytes(bytes)
    }
}

/// Users' stored results depend on every bit of this. A whole number hashes alike whatever its type.
struct KeyHasher(u64);

macro_rules! widen {
    ($($method:ident($number:ty)),*) => {$(
        #[inline]
        fn $method(&mut self, number: $number) {
            self.write_u64(number as u64);
        }
    )*};
}

impl Hasher for KeyHasher {
    #[inline]
    fn finish(&self) -> u64 {
        self.0
    }

    #[inline]
    fn write(&mut self, bytes: &[u8]) {
        for word in bytes.chunks(7) {
            self.write_u64(word.iter().fold(1, |word, &byte| word << 8 | u64::from(byte)));
        }
    }

    #[inline]
    fn write_u64(&mut self, number: u64) {
        self.0 = scramble(self.0.wrapping_add(0x9e37_79b9_7f4a_7c15) ^ number);
    }

    widen!(write_u8(u8), write_u16(u16), write_u32(u32), write_usize(usize));
    widen!(write_i8(i8), write_i16(i16), write_i32(i32), write_i64(i64), write_isize(isize));
}

//! Runs one model under many seeds, side by side.

use std::panic::resume_unwind;

use super::fork::Original;
use super::{Builder, Simulation};
use crate::sys::memory::STACK;
use crate::sys::sync::{Flag, Gauge, allowed_cpus};
use crate::{Error, Model};

const MAX_REPLICATIONS: usize = 1 << 32;

/// Independent runs of one model, which share the machine's cores. They have seeds 1, 2, 3 and so on, and
/// their results come back in that order, the same on any machine.
///
#[cfg_attr(not(doctest), doc = include_str!("../../doc/replications.md"))]
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Replications {
    count: usize,
    first_seed: u64,
    seed_step: u64,
    at_once: usize,
}

impl Replications {
    /// This many runs, at most 2³².
    pub fn new(count: usize) -> Self {
        Self { count, first_seed: 1, seed_step: 1, at_once: usize::MAX }
    }

    /// The first run's seed.
    pub fn first_seed(self, first_seed: u64) -> Self {
        Self { first_seed, ..self }
    }

    /// How much each run's seed is above the one before; 1 by default. With a large step, sets of runs whose first seeds are
    /// close share no run.
    pub fn seed_step(self, seed_step: u64) -> Self {
        Self { seed_step, ..self }
    }

    /// The runs' seeds, in order. A program that must take its runs in turn, as in a cluster, can loop over these.
    pub fn seeds(&self) -> impl ExactSizeIterator<Item = u64> + use<> {
        let this = *self;
        (0..self.count).map(move |index| this.seed(index as u64))
    }

    fn seed(&self, index: u64) -> u64 {
        self.first_seed.wrapping_add(index.wrapping_mul(self.seed_step))
    }

    /// Has at most this many in memory at a time, each with its share of the cores. The default is one for
    /// each core.
    pub fn at_once(self, at_once: usize) -> Self {
        Self { at_once, ..self }
    }

    /// Builds each replication, and hands it to `measure` to run it and say what it found.
    ///
    /// If any fails, the result is an [`Error::Replication`] for the first seed that does.
    pub fn run<M: Model + Clone, T: Send>(
        &self,
        model: &M,
        measure: impl Fn(&mut Simulation<M>) -> Result<T, Error> + Sync,
    ) -> Result<Vec<T>, Error> {
        self.each(&|seed| measure(&mut self.builder(model).seed(seed).build()?))
    }

    /// As [`run`](Self::run), but each replication is a [fork](Simulation::fork) of `original`, so that one
    /// warm-up serves them all. They are independent only of one another, given that start.
    pub fn run_forks<M: Model<Event: Clone> + Clone, T: Send>(
        &self,
        original: &mut Simulation<M>,
        measure: impl Fn(&mut Simulation<M>) -> Result<T, Error> + Sync,
    ) -> Result<Vec<T>, Error> {
        original.engine.executor.purge();
        let original = Original::of(original)?.without_protocol();
        self.each(&|seed| measure(&mut original.copy(self.builder(original.model), seed)?))
    }

    fn threads(&self) -> usize {
        allowed_cpus().min(self.count).min(self.at_once).max(1)
    }

    fn builder<M: Model + Clone>(&self, model: &M) -> Builder<M> {
        let mut builder = Builder::new(model.clone());
        builder.settings.max_workers =
            builder.settings.max_workers.min(allowed_cpus() / self.threads());
        builder
    }

    fn each<T: Send>(
        &self,
        run: &(dyn Fn(u64) -> Result<T, Error> + Sync),
    ) -> Result<Vec<T>, Error> {
        if self.count > MAX_REPLICATIONS {
            return Err(Error::invalid("replications", "must not be more than 2^32"));
        }
        let (taken, is_over) = (Gauge::new(0), Flag::default());
        // They are taken in order and each one taken is finished, so the first failure is always found.
        let work = || {
            let (_halt_on_panic, mut results) = (Raise(&is_over), Vec::new());
            while !is_over.is_raised()
                && let index = taken.add(1) - 1
                && index < self.count as u64
            {
                let seed = self.seed(index);
                let result = run(seed).map_err(|error| {
                    is_over.raise();
                    Error::Replication { seed, error: Box::new(error) }
                });
                results.push((index, result));
            }
            results
        };
        let mut results = std::thread::scope(|scope| {
            let spawn = |_| {
                std::thread::Builder::new().stack_size(STACK as usize).spawn_scoped(scope, work)
            };
            // A thread that cannot start leaves its share to the others.
            let threads: Vec<_> = (1..self.threads()).flat_map(spawn).collect();
            let mut results = work();
            for thread in threads {
                results.extend(thread.join().unwrap_or_else(|panic| resume_unwind(panic)));
            }
            results
        });
        results.sort_unstable_by_key(|result| result.0);
        results.into_iter().map(|result| result.1).collect()
    }
}

/// Raises a flag when its thread leaves the work, which is then over for all or has panicked.
struct Raise<'a>(&'a Flag);

impl Drop for Raise<'_> {
    fn drop(&mut self) {
        self.0.raise();
    }
}

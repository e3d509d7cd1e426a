//! Runs one model under many seeds, side by side.

use std::panic::resume_unwind;

use super::fork::Original;
use super::{Builder, Simulation};
use crate::memory::STACK;
use crate::sync::{Flag, Gauge, allowed_cpus};
use crate::{Error, Model};

const MOST_REPLICATIONS: usize = 1 << 32;

/// Independent runs of one model, which share the machine's cores. They have seeds 1, 2, 3 and so on, and
/// their results come back in that order, the same on any machine.
///
/// ```
/// use straggler::Replications;
/// use straggler::models::queueing::Network;
/// use straggler::stats::Summary;
///
/// let busy = Replications::new(20).run(&Network::default(), |simulation| {
///     simulation.run_until(5000.0)?;
///     Ok(simulation.state(0).busy_servers().mean(5000.0))
/// })?;
/// let interval = Summary::from_iter(busy).interval(0.99).unwrap();
/// // Queueing theory gives 0.9253.
/// assert!(interval.contains(0.9253) && interval.half_width() < 0.01, "{interval}");
/// # Ok::<(), straggler::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Replications {
    count: usize,
    first_seed: u64,
    at_once: usize,
}

impl Replications {
    /// This many runs, at most 2³².
    pub fn new(count: usize) -> Self {
        Self { count, first_seed: 1, at_once: usize::MAX }
    }

    /// The first run's seed. Each of the others has one more than the run before it.
    pub fn first_seed(self, first_seed: u64) -> Self {
        Self { first_seed, ..self }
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
        builder.settings.most_workers =
            builder.settings.most_workers.min(allowed_cpus() / self.threads());
        builder
    }

    fn each<T: Send>(
        &self,
        run: &(dyn Fn(u64) -> Result<T, Error> + Sync),
    ) -> Result<Vec<T>, Error> {
        if self.count > MOST_REPLICATIONS {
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
                let seed = self.first_seed.wrapping_add(index);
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

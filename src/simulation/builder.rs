//! A simulation's settings.

use std::fmt::{self, Debug};
use std::sync::Arc;

use super::engine::{Engine, Workers};
use super::{Governor, MemoryGuard, Position, Simulation};
use crate::check::{Checker, handle_twice};
use crate::executor::{Tally, ensure_fits};
use crate::memory::Meter;
use crate::model::Key;
use crate::profile::Recorder;
use crate::sync::allowed_cpus;
use crate::timewarp::{Cluster, Declarations, Laziness, Options};
use crate::{Cancellation, Conservative, Error, Interleaving, Lookahead, Model};

const MOST_LPS: usize = 1 << 31;
const MOST_WORKERS: usize = 1024;

type Declare<M> = fn(&M, usize, Conservative) -> Result<Declarations<M>, Error>;

pub(super) struct Settings<M: Model> {
    pub options: Options<M>,
    pub checker: Option<Checker<M>>,
}

/// Chooses a simulation's settings. Only the seed affects its results.
#[must_use]
pub struct Builder<M: Model> {
    pub(super) model: M,
    seed: u64,
    workers: Option<usize>,
    is_sequential: bool,
    memory_limit: Option<u64>,
    settings: Settings<M>,
    conservative: Option<(Conservative, Declare<M>)>,
}

impl<M: Model> Builder<M> {
    pub(super) fn new(model: M) -> Self {
        let settings = Settings { options: Options::default(), checker: None };
        Self {
            model,
            seed: 1,
            workers: None,
            is_sequential: false,
            memory_limit: None,
            settings,
            conservative: None,
        }
    }

    /// Seeds every random draw, and the order of tied events. The default is 1.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Uses exactly this many workers, from 1 to 1,024. Workers beyond the allowed CPUs share threads.
    ///
    /// By default there is one for each allowed CPU, and fewer while more turn out not to pay.
    pub fn workers(self, workers: usize) -> Self {
        Self { workers: Some(workers), ..self }
    }

    /// Uses the sequential executor: one heap on the calling thread, with no rollback.
    pub fn sequential(self) -> Self {
        Self { is_sequential: true, ..self }
    }

    /// Chooses what a rollback does about messages already sent. The default is aggressive.
    ///
    /// The lazy kinds treat values that are `==` as the same, so they need an `==` that looks at
    /// everything a handler does. They copy every message, and the state at every rollback.
    pub fn cancellation(mut self, cancellation: Cancellation) -> Self
    where
        M: Model<State: PartialEq, Event: Clone + PartialEq>,
    {
        self.settings.options.laziness = Laziness::of(cancellation);
        self
    }

    /// Uses a conservative protocol in place of Time Warp.
    pub fn conservative(self, protocol: Conservative) -> Self
    where
        M: Lookahead,
    {
        Self { conservative: Some((protocol, Declarations::of)), ..self }
    }

    /// Records a [`Profile`](crate::profile::Profile). The number of workers then stays fixed.
    pub fn profile(mut self) -> Self {
        self.settings.options.recorder = Some(Recorder::default());
        self
    }

    /// Limits how much the process may grow for this simulation, in bytes: states, events, history,
    /// and the heap data that they own. The default is nine tenths of what the machine, the
    /// process's control groups and `ulimit` leave available.
    ///
    /// Near the limit the engine speculates less, and in the end runs sequentially. Only a run that
    /// does not fit even so fails, with [`Error::OutOfMemory`].
    ///
    /// What the caller allocates is not counted. Under the sequential executor a sink's data cannot
    /// be told from the states' heap data, so with a sink only the machine's limit holds for either.
    pub fn memory_limit(self, bytes: u64) -> Self {
        Self { memory_limit: Some(bytes), ..self }
    }

    /// Runs all workers on the calling thread in a repeatable order, for testing or study.
    pub fn interleave(mut self, schedule: Interleaving) -> Self {
        self.settings.options.schedule = Some(schedule);
        self
    }

    /// Check mode: runs sequentially, and runs, undoes and runs again each event. If the two runs
    /// differ, the result is a [`FaultKind::NotRepeatable`](crate::FaultKind::NotRepeatable) that
    /// names the LP and the event.
    pub fn check(mut self) -> Self
    where
        M: Model<State: PartialEq, Event: PartialEq + Debug, Output: PartialEq>,
    {
        self.settings.checker = Some(handle_twice::<M>);
        self.sequential()
    }

    /// Runs every LP's [`init`](Model::init), and returns the simulation at time 0.
    pub fn build(self) -> Result<Simulation<M>, Error> {
        let position =
            Position { frontier: Key::ZERO, seed: self.seed, injected: 0, tally: Tally::default() };
        self.assemble(position, None, |model, lps, workers, limit, meter| {
            Engine::init(model, lps, workers, position.seed, limit, meter)
        })
    }

    /// Checks the settings and the size, then has `make_engine` supply the LPs and their events.
    pub(super) fn assemble(
        self,
        position: Position,
        events: Option<u64>,
        make_engine: impl FnOnce(&M, usize, Workers, u64, Option<&Meter>) -> Result<Engine<M>, Error>,
    ) -> Result<Simulation<M>, Error> {
        let Self { model, mut settings, .. } = self;
        model.validate()?;
        if let Some(workers) = self.workers.filter(|workers| !(1..=MOST_WORKERS).contains(workers))
        {
            return Err(Error::invalid(
                "workers",
                format!("{workers} is not from 1 to {MOST_WORKERS}"),
            ));
        }
        let memory = MemoryGuard::new(self.memory_limit);
        let (lp_count, events) =
            (model.lp_count(), events.unwrap_or_else(|| model.initial_events()));
        ensure_fits::<M>(lp_count, events, memory.limit())?;
        if lp_count > MOST_LPS {
            return Err(Error::invalid(
                "lp_count",
                format!("{lp_count} LPs are more than the limit of 2^31"),
            ));
        }

        let workers = match self.workers {
            _ if self.is_sequential
                || Cluster::<M>::least_bytes(lp_count, events) > memory.limit() =>
            {
                0
            }
            Some(workers) => workers,
            None => allowed_cpus().min(lp_count).clamp(1, MOST_WORKERS),
        };
        let most_threads = memory.meter.most_threads();
        let workers = if workers > most_threads && allowed_cpus() > most_threads {
            most_threads
        } else {
            workers
        };
        let options = &mut settings.options;
        options.meter = options.schedule.is_none().then(|| Arc::clone(&memory.meter));
        let declare = |(protocol, declare): (_, Declare<M>)| {
            declare(&model, lp_count, protocol).map(Arc::new)
        };
        options.declarations = self.conservative.map(declare).transpose()?;
        let is_studied = options.schedule.is_some()
            || options.recorder.is_some()
            || options.declarations.is_some();
        let engine =
            make_engine(&model, lp_count, workers, memory.limit(), options.meter.as_deref())?;
        memory.meter.pause();
        let is_free = self.workers.is_none() && engine.workers() > 0 && !is_studied;
        let governor = is_free.then(|| Governor::new(workers));
        Ok(Simulation {
            model,
            lp_count,
            settings,
            engine,
            position,
            memory,
            governor,
            stop: Arc::default(),
            failure: None,
        })
    }
}

impl<M: Model> Debug for Builder<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder")
            .field("seed", &self.seed)
            .field("workers", &self.workers)
            .finish_non_exhaustive()
    }
}

//! The user's handle on a simulation, over whichever executor is running it.

mod builder;
#[cfg(feature = "checkpoint")]
mod checkpoint;
mod engine;
mod governor;
mod inspect;
mod memory;
mod outcome;
mod run;
mod watch;

use std::fmt;
use std::sync::Arc;

pub use builder::Builder;
#[cfg(feature = "checkpoint")]
pub use checkpoint::{Checkpoint, Resumable};
pub use inspect::PendingEvent;
pub use outcome::{Outcome, Progress, StopReason};
pub use run::{Runner, StopHandle};

use crate::executor::Tally;
use crate::model::{Event, Key, Origin, Stamp};
use crate::profile::Profile;
use crate::sync::Flag;
use crate::{Error, FaultKind, Model, When};
use builder::Settings;
use engine::Engine;
use governor::Governor;
use memory::MemoryGuard;

/// A model with its LPs' states and pending events.
///
/// Between runs it is at rest: every event before [`now`](Self::now) has committed and nothing is
/// speculative. Running in several stretches gives the same result as running in one.
pub struct Simulation<M: Model> {
    model: M,
    lp_count: usize,
    settings: Settings<M>,
    engine: Engine<M>,
    position: Position,
    memory: MemoryGuard,
    /// Present if the number of workers is the engine's to choose.
    governor: Option<Governor>,
    stop: Arc<Flag>,
    /// The error that ended a run, after which the states cannot be trusted.
    failure: Option<String>,
}

/// How far a simulation has come.
#[derive(Clone, Copy, Debug)]
struct Position {
    /// Every event below this key has committed, and every pending one is at or after it.
    frontier: Key,
    seed: u64,
    injected: u64,
    tally: Tally,
}

impl<M: Model> Simulation<M> {
    /// Builds a simulation with the default settings: seed 1, and all the cores that pay.
    pub fn new(model: M) -> Result<Self, Error> {
        Self::builder(model).build()
    }

    /// Starts choosing a simulation's settings.
    pub fn builder(model: M) -> Builder<M> {
        Builder::new(model)
    }

    /// Runs until no event is left, or something stops the run.
    pub fn run(&mut self) -> Result<Outcome, Error> {
        self.runner().run()
    }

    /// Runs the events before time `end`. Those exactly at it stay pending.
    pub fn run_until(&mut self, end: f64) -> Result<Outcome, Error> {
        self.runner().until(end).run()
    }

    /// Starts describing a run that has an output sink or a progress callback.
    pub fn runner(&mut self) -> Runner<'_, M> {
        Runner::new(self)
    }

    /// The model.
    pub fn model(&self) -> &M {
        &self.model
    }

    /// The simulated time reached.
    pub fn now(&self) -> f64 {
        self.position.frontier.seconds()
    }

    /// The state of `lp`. After a failed run it may be one that was never committed.
    ///
    /// # Panics
    /// If there is no such LP, or a run ended in [`Error::Aborted`].
    #[track_caller]
    pub fn state(&self, lp: usize) -> &M::State {
        assert!(lp < self.lp_count, "there is no LP {lp}: the model has {}", self.lp_count);
        self.engine.state(lp)
    }

    /// Every LP's state, in LP order, which makes sums over them repeatable.
    pub fn states(&self) -> impl ExactSizeIterator<Item = &M::State> + Clone {
        (0..self.lp_count).map(|lp| self.engine.state(lp))
    }

    /// Adds an event from outside. `when` is a delay from [`now`](Self::now), or a [`When`].
    pub fn inject(
        &mut self,
        lp: usize,
        when: impl Into<When>,
        event: M::Event,
    ) -> Result<(), Error> {
        self.ensure_usable()?;
        let refuse = |fault: FaultKind| Error::invalid("inject", fault.to_string());
        if lp >= self.lp_count {
            return Err(refuse(FaultKind::UnknownLp(lp)));
        }
        let id = Origin::injected_id(self.position.seed, self.position.injected);
        let key = when.into().key(self.position.frontier, id).map_err(refuse)?;
        self.position.injected += 1;
        if key.seconds().is_finite() {
            self.engine.inject(Event::new(Stamp::new(key, 0, lp as u32), Some(event)));
        }
        Ok(())
    }

    /// A handle with which another thread, or a signal handler, can stop a run.
    pub fn stop_handle(&self) -> StopHandle {
        StopHandle(Arc::clone(&self.stop))
    }

    /// The profile of the runs so far, if [`Builder::profile`] asked for one.
    pub fn profile(&self) -> Option<Profile> {
        let executions = || match &self.engine {
            Engine::Parallel(cluster) => cluster.executions().collect(),
            Engine::Sequential(_) => Default::default(),
        };
        self.settings.options.recorder.as_ref().map(|recorder| recorder.profile(&executions()))
    }

    fn ensure_usable(&self) -> Result<(), Error> {
        self.failure.clone().map_or(Ok(()), |failure| Err(Error::AlreadyFailed(failure)))
    }
}

impl<M: Model> fmt::Debug for Simulation<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Simulation")
            .field("lps", &self.lp_count)
            .field("now", &self.now())
            .finish_non_exhaustive()
    }
}

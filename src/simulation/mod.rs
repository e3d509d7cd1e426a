//! The user's handle on a simulation, over whichever executor is running it.

mod builder;
#[cfg(feature = "checkpoint")]
mod checkpoint;
mod control;
mod engine;
mod governor;
mod inspect;
mod memory;
mod outcome;
mod runner;
mod settings;
mod variables;
mod watch;

use std::fmt;
use std::sync::Arc;

pub use builder::Builder;
#[cfg(feature = "checkpoint")]
pub use checkpoint::{Checkpoint, Resumable};
pub use inspect::PendingEvent;
pub use outcome::{ChangeReason, Outcome, Progress, StopReason, WorkerChange};
pub use runner::{Runner, StopHandle};

use crate::model::Event;
use crate::opaque::Opaque;
use crate::profile::Profile;
use crate::{Error, Model, When};
use control::Control;
use engine::{AnyEngine, Engine};

/// A model with its LPs' states and pending events.
///
/// Between runs it is at rest: every event before [`now`](Self::now) has committed and nothing is
/// speculative. Running in several stretches gives the same result as running in one.
pub struct Simulation<M: Model> {
    engine: Engine<M>,
    control: Opaque<Box<Control>>,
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
        &self.engine.model
    }

    /// The simulated time reached.
    pub fn now(&self) -> f64 {
        self.control.position.frontier.seconds()
    }

    /// The state of `lp`. After a failed run it may be one that was never committed.
    ///
    /// # Panics
    /// If there is no such LP, or a run ended in [`Error::Aborted`].
    #[track_caller]
    pub fn state(&self, lp: usize) -> &M::State {
        let count = self.control.resources.lp_count;
        assert!(lp < count, "there is no LP {lp}: the model has {count}");
        self.engine.executor.state(lp)
    }

    /// Every LP's state, in LP order, which makes sums over them repeatable.
    pub fn states(&self) -> impl ExactSizeIterator<Item = &M::State> + Clone {
        (0..self.control.resources.lp_count).map(|lp| self.engine.executor.state(lp))
    }

    /// Adds an event from outside. `when` is a delay from [`now`](Self::now), or a [`When`].
    pub fn inject(
        &mut self,
        lp: usize,
        when: impl Into<When>,
        event: M::Event,
    ) -> Result<(), Error> {
        if let Some(stamp) = self.control.stamp_injected(lp, when.into())? {
            self.engine.executor.inject(Event::new(stamp, Some(event)));
        }
        Ok(())
    }

    /// A handle with which another thread, or a signal handler, can stop a run.
    pub fn stop_handle(&self) -> StopHandle {
        StopHandle(Arc::clone(&self.control.stop))
    }

    /// The profile of the runs so far, if [`Builder::profile`] asked for one.
    pub fn profile(&self) -> Option<Profile> {
        let recorder = self.control.options.recorder.as_ref()?;
        Some(recorder.profile(&|visit| self.engine.visit_executions(visit)))
    }
}

impl<M: Model> fmt::Debug for Simulation<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Simulation")
            .field("lps", &self.control.resources.lp_count)
            .field("now", &self.now())
            .finish_non_exhaustive()
    }
}

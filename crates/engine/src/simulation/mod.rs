//! The user's handle on a simulation, over whichever executor is running it.

mod builder;
#[cfg(feature = "checkpoint")]
pub(crate) mod checkpoint;
pub(crate) mod control;
pub(crate) mod engine;
mod fork;
mod governor;
mod inspect;
mod lookout;
mod memory;
mod outcome;
mod replications;
mod runner;
pub(crate) mod settings;
mod source;
mod tracing;
mod variables;
mod watch;

use std::fmt;
use std::sync::Arc;
use std::time::Instant;

pub use builder::Builder;
#[cfg(feature = "checkpoint")]
pub use checkpoint::{Checkpoint, Resumable};
pub use inspect::PendingEvent;
pub use outcome::{ChangeReason, Outcome, Progress, StopReason, WorkerChange};
pub use replications::Replications;
pub use runner::{Runner, StopHandle};

use crate::event::Event;
use crate::opaque::Opaque;
use crate::peers::Purpose;
use crate::profile::Profile;
use crate::{Error, Model, When};
use control::Control;
use engine::{AnyEngine, Engine};

/// A model with its LPs' states and pending events.
///
/// Between runs it is at rest: every event before [`now`](Self::now) has committed and nothing is
/// speculative. Several short runs give the same result as one long one.
pub struct Simulation<M: Model> {
    pub(crate) engine: Engine<M>,
    pub(crate) control: Opaque<Box<Control>>,
    #[cfg(feature = "checkpoint")]
    pub(crate) save_in_cluster: Option<checkpoint::SaveInCluster>,
}

/// What a builder keeps of its cluster. Only a program that names one has the code behind `build` compiled.
#[cfg(feature = "checkpoint")]
pub(crate) struct Membership<M: Model> {
    pub peers: Arc<dyn crate::peers::Peers>,
    pub build: BuildInCluster<M>,
}

#[cfg(feature = "checkpoint")]
type BuildInCluster<M> = fn(
    Builder<M>,
    &Arc<dyn crate::peers::Peers>,
    Option<Checkpoint>,
) -> Result<Simulation<M>, Error>;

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

    /// Runs the events up to time `last`, and those exactly at it too. An event that is then injected for
    /// that time comes after them all.
    pub fn run_through(&mut self, last: f64) -> Result<Outcome, Error> {
        self.runner().through(last).run()
    }

    /// Runs the next event, and returns with [`StopReason::Stepped`], or [`StopReason::NoEvents`] if there
    /// was none. [`pending_events`](Self::pending_events) shows which it will be.
    ///
    /// Steps are taken by the sequential executor. The first moves the whole simulation there. If the number of
    /// workers was given, the next longer run moves it back; otherwise it goes back once runs are long enough to gain.
    pub fn step(&mut self) -> Result<Outcome, Error> {
        self.runner().step()
    }

    /// When the next event is due, if there is one. On workers this looks at every pending event. In a cluster,
    /// every rank must ask.
    pub fn next_time(&mut self) -> Option<f64> {
        let workers = self.engine.workers();
        let started = (workers > 0).then(Instant::now);
        let own = Vec::from_iter(self.engine.executor.next_key().map(|key| key.time));
        if let Some(started) = started {
            self.control.note_search(started.elapsed(), workers);
        }
        self.control.pool(Purpose::Gather, own).first().copied().map(f64::from_bits)
    }

    /// Starts describing a run that has a source, an output sink, a trace or a progress callback.
    pub fn runner(&mut self) -> Runner<'_, M> {
        Runner::new(self)
    }

    /// The model.
    pub fn model(&self) -> &M {
        &self.engine.model
    }

    /// The simulated time reached. A run that fails may have gone further: a fault has its own time.
    pub fn now(&self) -> f64 {
        self.control.position.frontier.seconds()
    }

    /// The state of `lp`. After a failed run it may be one that was never committed.
    ///
    /// # Panics
    /// If there is no such LP, it is on another rank, or a run ended in [`Error::Aborted`].
    #[track_caller]
    pub fn state(&self, lp: usize) -> &M::State {
        let count = self.control.resources.lp_count;
        assert!(lp < count, "there is no LP {lp}: the model has {count}");
        assert!(
            self.holds(lp),
            "LP {lp} is on another rank; use `gather`, `reduce` or `own_states`"
        );
        self.engine.executor.state(lp)
    }

    /// Whether `lp` is in this process, as all are unless it is one rank of a cluster. That never changes.
    pub fn holds(&self, lp: usize) -> bool {
        lp < self.control.resources.lp_count && self.engine.executor.holds(lp)
    }

    /// The number and state of each LP that this process [`holds`](Self::holds), in LP order.
    pub fn own_states(&self) -> impl Iterator<Item = (usize, &M::State)> + Clone {
        let own = (0..self.control.resources.lp_count).filter(|&lp| self.engine.executor.holds(lp));
        own.map(|lp| (lp, self.engine.executor.state(lp)))
    }

    /// The state of `lp`, to change between runs. Every event that has yet to run sees the change.
    ///
    /// # Panics
    /// As [`state`](Self::state) does. In a cluster, also if a process there waits for a condition, which needs
    /// [`change_states`](Self::change_states).
    #[track_caller]
    pub fn state_mut(&mut self, lp: usize) -> &mut M::State {
        if let Some(event) = self.model().on_outside_change(self.state(lp)) {
            assert!(
                self.control.resources.peers().is_none(),
                "in a cluster, only `change_states` can change LP {lp}"
            );
            // It is refused only by a simulation that cannot run again.
            _ = self.inject(lp, 0.0, event);
        }
        self.engine.executor.state_mut(lp)
    }

    /// Calls `change` with each LP's number and state, in order: to reset statistics after a warm-up, say.
    ///
    /// In a cluster every rank must call this, and each is shown its own LPs.
    pub fn change_states(&mut self, mut change: impl FnMut(usize, &mut M::State)) {
        let mut told = Vec::new();
        for (lp, state) in self.own_states() {
            told.extend(self.model().on_outside_change(state).map(|_| lp as u64));
        }
        // Injected events are numbered, so every rank counts them all.
        for lp in self.control.pool(Purpose::Change, told).into_iter().map(|lp| lp as usize) {
            let stamp = self
                .control
                .stamp_injected(lp, 0.0.into())
                .ok()
                .flatten()
                .filter(|_| self.holds(lp));
            if let Some(stamp) = stamp
                && let Some(event) = self.model().on_outside_change(self.state(lp))
            {
                self.engine.executor.inject(Event::new(stamp, Some(event)));
            }
        }
        for lp in 0..self.control.resources.lp_count {
            if self.holds(lp) {
                change(lp, self.engine.executor.state_mut(lp));
            }
        }
    }

    /// Every LP's state, in LP order, which makes sums over them repeatable.
    ///
    /// # Panics
    /// As [`state`](Self::state) does, and so in a cluster at the first LP of another rank.
    pub fn states(&self) -> impl ExactSizeIterator<Item = &M::State> + Clone {
        (0..self.control.resources.lp_count).map(|lp| self.state(lp))
    }

    /// Adds an event from outside. `when` is a delay from [`now`](Self::now), or a [`When`]. In a
    /// cluster, every rank must inject it.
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

    /// How many items have been taken from [sources](Runner::source), a bad one included once it has been reported. After a
    /// checkpoint is resumed, skip this many.
    pub fn items_read(&self) -> usize {
        self.control.position.bookmark.items as usize
    }

    /// How many events have been injected.
    #[cfg(feature = "process")]
    pub(crate) fn injected(&self) -> u64 {
        self.control.position.injected
    }

    /// A handle with which another thread, or a signal handler, can stop a run.
    pub fn stop_handle(&self) -> StopHandle {
        StopHandle(Arc::clone(&self.control.stop))
    }

    /// The profile of the runs so far, if [`Builder::profile`] asked for one.
    pub fn profile(&self) -> Option<Profile> {
        let recorder = self.control.options.recorder.as_ref()?;
        let profile = recorder.profile(&|visit| self.engine.visit_executions(visit));
        Some(profile.named_by(&|lp| self.model().lp_name(lp)))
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

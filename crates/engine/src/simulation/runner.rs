//! Describes one run: its end, its callbacks, and how to stop it from outside.

use std::any::Any;
use std::convert::Infallible;
use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Simulation;
use super::control::End;
use super::outcome::{Outcome, Progress};
use super::source::erase;
use super::watch::Callbacks;
use crate::sys::sync::Flag;
use crate::trace::Entry;
use crate::{BoxError, Error, Model, When};

/// Stops a run from another thread. See [`Simulation::stop_handle`].
#[derive(Clone, Debug)]
pub struct StopHandle(pub(super) Arc<Flag>);

impl StopHandle {
    /// Makes the present run, or else the next, return with
    /// [`StopReason::Interrupted`](crate::StopReason::Interrupted). What has committed by then is a
    /// prefix of the full run, and running again continues from it.
    pub fn stop(&self) {
        self.0.raise();
    }
}

/// A run being described. See [`Simulation::runner`]. Its callbacks run on the calling thread.
#[must_use = "nothing happens until `run` is called"]
pub struct Runner<'a, M: Model> {
    simulation: &'a mut Simulation<M>,
    end: End,
    callbacks: Callbacks<'a>,
}

impl<'a, M: Model> Runner<'a, M> {
    pub(super) fn new(simulation: &'a mut Simulation<M>) -> Self {
        let callbacks = Callbacks {
            source: None,
            sink: None,
            trace: None,
            progress: None,
            started: Instant::now(),
            next_progress: Duration::ZERO,
        };
        Self { simulation, end: End::Before(f64::INFINITY), callbacks }
    }

    /// Runs only the events before time `end`. Those exactly at it stay pending.
    pub fn until(self, end: f64) -> Self {
        Self { end: End::Before(end), ..self }
    }

    /// Runs only the events up to time `last`, and those exactly at it too.
    pub fn through(self, last: f64) -> Self {
        Self { end: End::After(last), ..self }
    }

    /// Reads events from outside as the run goes on, a few thousand ahead of it. Each item is an LP, a time and an event, as for
    /// [`inject`](Simulation::inject), except that the time always counts from 0. Times must not fall, and items that tie run in their order.
    ///
    /// The simulation keeps what it has read. So until the source has ended, lend it to every run, as `&mut items`. Each asks it for more,
    /// so `fuse` one that could go on after a `None`. In a cluster every rank must
    /// be given the same items. See [the tutorial](index.html#sources).
    pub fn source<W: Into<When>>(
        self,
        items: impl IntoIterator<Item = (usize, W, M::Event), IntoIter: 'a>,
    ) -> Self {
        let mut items = items.into_iter();
        self.try_source(std::iter::from_fn(move || items.next().map(Ok::<_, Infallible>)))
    }

    /// As [`source`](Self::source), for items whose reading can fail. An error ends the run as [`Error::Source`].
    pub fn try_source<W: Into<When>, E: Into<BoxError>>(
        mut self,
        items: impl IntoIterator<Item = Result<(usize, W, M::Event), E>, IntoIter: 'a>,
    ) -> Self {
        self.callbacks.source = Some(erase(items.into_iter()));
        self
    }

    /// Takes each entry of the [trace](super::Builder::trace), as a [`sink`](Self::sink) takes output. An event that faults is the last.
    pub fn trace(mut self, take: impl FnMut(&Entry) -> Result<(), BoxError> + 'a) -> Self {
        self.callbacks.trace = Some(Box::new(take));
        self
    }

    /// Takes each [emitted](crate::Context::emit) record once, after it commits, in the sequential
    /// order. A slow sink holds the run back; an error from it ends the run as [`Error::Sink`].
    pub fn sink(mut self, mut sink: impl FnMut(M::Output) -> Result<(), BoxError> + 'a) -> Self {
        self.callbacks.sink = Some(Box::new(move |record: &mut dyn Any| {
            sink(record.downcast_mut().and_then(Option::take).expect("it is this model's output"))
        }));
        self
    }

    /// Calls `callback` as the run starts, and then about ten times a second.
    pub fn progress(mut self, callback: impl FnMut(&Progress) + 'a) -> Self {
        self.callbacks.progress = Some(Box::new(callback));
        self
    }

    /// Runs. After an error other than [`Error::Invalid`] or [`Error::Source`], the simulation cannot be run again.
    pub fn run(self) -> Result<Outcome, Error> {
        let Simulation { engine, control, .. } = self.simulation;
        let outcome = control.run(engine, self.end, self.callbacks);
        let mut outcome =
            outcome.map_err(|error| control.explain(error, &|lp| engine.model.lp_name(lp)))?;
        let (lps, executor) = (0..control.resources.lp_count, &engine.executor);
        let states = lps.filter(|&lp| executor.holds(lp)).map(|lp| (lp, executor.state(lp)));
        let look = |is_over| engine.model.blocked(states.clone(), is_over);
        control.lookout.review(&mut outcome, &look);
        Ok(outcome)
    }

    /// Runs just the next event, whenever it is due. See [`Simulation::step`].
    pub fn step(self) -> Result<Outcome, Error> {
        self.simulation.control.prepare_for_step(&mut self.simulation.engine)?;
        Self { end: End::Step, ..self }.run()
    }
}

impl<M: Model> fmt::Debug for Runner<'_, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Runner").field("end", &self.end).finish_non_exhaustive()
    }
}

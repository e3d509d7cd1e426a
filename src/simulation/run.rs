//! One call of `run`, with the pauses in it that the user never sees.

use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::engine::Workers;
use super::watch::{Callbacks, Request, Watch};
use super::{Outcome, Progress, Simulation, StopReason};
use crate::executor::{Pulse, Rest};
use crate::model::Key;
use crate::sync::Flag;
use crate::timewarp::Plan;
use crate::{BoxError, Error, Model};

/// Stops a run from another thread. See [`Simulation::stop_handle`].
#[derive(Clone, Debug)]
pub struct StopHandle(pub(super) Arc<Flag>);

impl StopHandle {
    /// Makes the present run, or else the next, return with [`StopReason::Interrupted`]. What has
    /// committed by then is a prefix of the full run, and running again continues from it.
    pub fn stop(&self) {
        self.0.raise();
    }
}

/// A run being described. See [`Simulation::runner`]. Its callbacks run on the calling thread.
#[must_use = "nothing happens until `run` is called"]
pub struct Runner<'a, M: Model> {
    simulation: &'a mut Simulation<M>,
    end: f64,
    callbacks: Callbacks<'a, M::Output>,
}

impl<'a, M: Model> Runner<'a, M> {
    pub(super) fn new(simulation: &'a mut Simulation<M>) -> Self {
        let callbacks = Callbacks {
            sink: None,
            progress: None,
            started: Instant::now(),
            next_progress: Duration::ZERO,
        };
        Self { simulation, end: f64::INFINITY, callbacks }
    }

    /// Runs only the events before time `end`. Those exactly at it stay pending.
    pub fn until(self, end: f64) -> Self {
        Self { end, ..self }
    }

    /// Takes each [emitted](crate::Context::emit) record once, after it commits, in the sequential
    /// order. A slow sink holds the run back; an error from it ends the run as [`Error::Sink`].
    pub fn sink(mut self, sink: impl FnMut(M::Output) -> Result<(), BoxError> + 'a) -> Self {
        self.callbacks.sink = Some(Box::new(sink));
        self
    }

    /// Calls `callback` as the run starts, and then about ten times a second.
    pub fn progress(mut self, callback: impl FnMut(&Progress) + 'a) -> Self {
        self.callbacks.progress = Some(Box::new(callback));
        self
    }

    /// Runs. After an error other than [`Error::Invalid`], the simulation cannot be run again.
    pub fn run(self) -> Result<Outcome, Error> {
        let Self { simulation, end, mut callbacks } = self;
        simulation.ensure_usable()?;
        if end.is_nan() || end < simulation.now() {
            return Err(Error::invalid(
                "end",
                format!("{end} is not at or after the present time, {}", simulation.now()),
            ));
        }
        callbacks.started = Instant::now();
        // Stands if a callback panics and the caller catches that.
        simulation.failure = Some("a callback panicked".into());
        simulation.memory.meter.resume();
        let result = simulation.run_to(end.abs().to_bits(), &mut callbacks);
        simulation.memory.meter.pause();
        simulation.failure = result.as_ref().err().map(Error::to_string);
        let tally = simulation.position.tally;
        Ok(Outcome {
            stop_reason: result?,
            time: simulation.now(),
            digest: tally.digest,
            counts: tally.counts,
            workers: simulation.engine.workers(),
            wall_time: callbacks.started.elapsed(),
        })
    }
}

impl<M: Model> fmt::Debug for Runner<'_, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Runner").field("end", &self.end).finish_non_exhaustive()
    }
}

impl<M: Model> Simulation<M> {
    fn run_to(
        &mut self,
        end: u64,
        callbacks: &mut Callbacks<M::Output>,
    ) -> Result<StopReason, Error> {
        let entered = self.position;
        loop {
            if self.stop.take() && self.engine.has_events() {
                return Ok(StopReason::Interrupted);
            }
            let committed_before = self.committed();
            let (rest, request) = self.run_stretch(end, callbacks)?;
            match rest {
                Rest::End => {
                    // Injected events derive from the frontier, so it must not depend on pauses.
                    self.position.frontier = match f64::from_bits(end) {
                        ..f64::INFINITY => Key::first_at(end).max(entered.frontier),
                        _ if self.committed() == entered.tally.counts.committed_events => {
                            entered.frontier
                        }
                        _ => Key::first_at(self.position.tally.latest),
                    };
                    return Ok(if self.engine.has_events() {
                        StopReason::EndTime
                    } else {
                        StopReason::NoEvents
                    });
                }
                Rest::Stopped(key) => {
                    self.position.frontier = key.successor();
                    return Ok(StopReason::Model);
                }
                Rest::OverMemory(key) => {
                    self.position.frontier = key;
                    self.retreat(self.committed() - committed_before)?;
                }
                Rest::Paused(key) => {
                    self.position.frontier = key;
                    match request {
                        Some(Request::Fail(error)) => return Err(error),
                        Some(Request::Workers(workers)) if self.has_room_for(workers) => {
                            self.change_workers(workers)?
                        }
                        Some(Request::Workers(_)) => self.governor = None,
                        Some(Request::Stop) | None => {}
                    }
                }
            }
        }
    }

    fn committed(&self) -> u64 {
        self.position.tally.counts.committed_events
    }

    fn run_stretch(
        &mut self,
        end: u64,
        callbacks: &mut Callbacks<M::Output>,
    ) -> Result<(Rest, Option<Request>), Error> {
        let (from, events_before) = (self.position.frontier, self.committed());
        let plan = Plan { from, end, most_records: self.memory.most_records.unwrap_or(usize::MAX) };
        let mut watch = Watch {
            callbacks,
            stop: &self.stop,
            memory: (self.settings.options.meter.is_some() && self.engine.workers() == 0)
                .then_some(&mut self.memory),
            governor: self.governor.as_mut(),
            workers: self.engine.workers(),
            population: self.engine.population(),
            events_before,
            last: (Instant::now(), Pulse::default()),
            request: None,
            is_in_callback: false,
        };
        // Model code also runs outside handlers: in destructors, undo selectors and lookaheads.
        let run =
            AssertUnwindSafe(|| self.engine.run(&self.model, &mut self.settings, plan, &mut watch));
        let (rest, tally) = catch_unwind(run).map_err(|panic| {
            if watch.is_in_callback { resume_unwind(panic) } else { Error::from_panic(panic) }
        })?;
        self.position.tally.add(&tally);
        Ok((rest?, watch.request))
    }

    pub(super) fn change_workers(&mut self, workers: Workers) -> Result<(), Error> {
        let started = Instant::now();
        self.engine.change(&self.model, workers, self.memory.limit())?;
        self.governor.iter_mut().for_each(|governor| governor.note_change(started.elapsed()));
        Ok(())
    }
}

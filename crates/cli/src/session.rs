//! Runs a simulation for the command line: run flags, progress, checkpoints and Ctrl-C.

use std::fmt::Debug;
use std::path::Path;
use std::rc::Rc;
use std::time::{Duration, Instant};

use indicatif::ProgressBar;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use straggler_engine::profile::Profile;
use straggler_engine::{
    Builder, Cancellation, Checkpoint, Conservative, Counts, Error, Lookahead, Outcome, Progress,
    Resumable, Simulation, StopHandle, StopReason,
};

use crate::failure::Result;
use crate::findings::{Ending, EngineFigures, Findings};
use crate::measurements::Measurements;
use crate::parameters::choices::{CancellationRule, Protocol};
use crate::parameters::key;
use crate::parameters::outline::Outline;
use crate::parameters::{Object, Parameters};
use crate::{interrupt, job, terminal};

/// A model that the run flags work on.
pub trait Bundled:
    Resumable<State: PartialEq + Debug, Event: Clone + PartialEq, Output: Serialize + DeserializeOwned>
{
}
impl<M> Bundled for M where
    M: Resumable<
            State: PartialEq + Debug,
            Event: Clone + PartialEq,
            Output: Serialize + DeserializeOwned,
        >
{
}

/// What the command keeps in a checkpoint's note, as JSON, so that `resume` needs nothing else.
#[derive(Debug, Serialize, Deserialize)]
pub struct Note<M = Measurements> {
    pub model: String,
    pub parameters: Object,
    #[serde(default)]
    pub network: M,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub title: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub outline: Option<Rc<Outline>>,
}

/// Which model to run, and how.
pub struct Request {
    pub model: &'static str,
    pub parameters: Parameters,
    pub resumed: Option<Checkpoint>,
    /// A network's, if they are not to start afresh from its cell table's file.
    pub measurements: Option<Measurements>,
    /// Whether the findings will go in a report's engine section.
    pub is_profiled: bool,
    /// Whether `--csv` is this run's to write as it goes, and not a table of many runs.
    pub streams_files: bool,
}

impl Request {
    pub fn new(model: &'static str, parameters: Parameters) -> Self {
        Self {
            model,
            parameters,
            resumed: None,
            measurements: None,
            is_profiled: false,
            streams_files: false,
        }
    }
}

/// What a session needs of a simulation, whatever its model.
pub trait Runnable {
    fn run(&mut self, end: f64, watch: &mut dyn FnMut(&Progress)) -> Result<Outcome, Error>;
    fn save(&mut self, path: &Path, note: &str) -> Result<(), Error>;
    fn state_digest(&self) -> u64;
    fn profile(&self) -> Option<Profile>;
}

impl<M: Bundled> Runnable for Simulation<M> {
    fn run(&mut self, end: f64, watch: &mut dyn FnMut(&Progress)) -> Result<Outcome, Error> {
        self.runner().until(end).progress(watch).run()
    }

    fn save(&mut self, path: &Path, note: &str) -> Result<(), Error> {
        self.save_with_note(path, note)
    }

    fn state_digest(&self) -> u64 {
        self.state_digest()
    }

    fn profile(&self) -> Option<Profile> {
        self.profile()
    }
}

/// A simulation whose output goes to a function.
pub struct WithSink<'a, M: Bundled>(pub &'a mut Simulation<M>, pub &'a mut dyn FnMut(M::Output));

impl<M: Bundled> Runnable for WithSink<'_, M> {
    fn run(&mut self, end: f64, watch: &mut dyn FnMut(&Progress)) -> Result<Outcome, Error> {
        let sink = |record| {
            self.1(record);
            Ok(())
        };
        self.0.runner().until(end).progress(watch).sink(sink).run()
    }

    fn save(&mut self, path: &Path, note: &str) -> Result<(), Error> {
        Runnable::save(self.0, path, note)
    }

    fn state_digest(&self) -> u64 {
        self.0.state_digest()
    }

    fn profile(&self) -> Option<Profile> {
        self.0.profile()
    }
}

pub struct Session<M: Bundled> {
    pub simulation: Simulation<M>,
    pub run: Run,
}

impl<M: Bundled> Session<M> {
    pub fn start(model: M, request: Request) -> Result<Self>
    where
        M: Lookahead,
    {
        let builder = Simulation::builder(model);
        let builder = match request.parameters.choice() {
            Protocol::NullMessage => builder.conservative(Conservative::NullMessage),
            Protocol::Windowed => builder.conservative(Conservative::Windowed),
            _ => builder,
        };
        Self::build(builder, request)
    }

    /// Applies every run flag but a conservative protocol.
    pub fn build(mut builder: Builder<M>, mut request: Request) -> Result<Self> {
        let (started, parameters) = (Instant::now(), &request.parameters);
        builder = job::spread(builder).seed(parameters.count(key::SEED));
        if parameters.is_given(key::WORKERS) {
            builder = builder.workers(parameters.count(key::WORKERS));
        }
        if let Some(limit) = parameters.optional_count(key::MEMORY_LIMIT) {
            builder = builder.memory_limit(limit);
        }
        if request.is_profiled {
            let is_asked_for = parameters.is_on(key::PROFILE);
            builder = if is_asked_for { builder.profile() } else { builder.profile_adaptively() };
        }
        builder = match (parameters.choice(), parameters.choice()) {
            (Protocol::Sequential, _) => builder.sequential(),
            (_, CancellationRule::Lazy) => builder.cancellation(Cancellation::Lazy),
            (_, CancellationRule::Adaptive) => builder.cancellation(Cancellation::Adaptive),
            _ => builder,
        };
        let built = match request.resumed.take() {
            Some(checkpoint) => builder.resume(checkpoint),
            None => builder.build(),
        };
        let mut simulation = built.map_err(|error| parameters.blame(error))?;
        // An empty run, for the counts that a checkpoint brought with it.
        let outcome = simulation.run_until(simulation.now())?;
        Ok(Self { run: Run::new(request, outcome, simulation.stop_handle(), started), simulation })
    }

    /// Runs the events before `time`, saving checkpoints with `measurements` on the way. Returns
    /// `false` if Ctrl-C came first.
    pub fn advance(&mut self, time: f64, measurements: &Measurements) -> Result<bool> {
        self.run.advance(&mut self.simulation, time, measurements)
    }

    /// Saves the last checkpoint, and describes the run. A failed save costs no result: it is in
    /// `failure`, to be raised once they are printed.
    pub fn finish(&mut self, results: Object, measurements: &Measurements) -> Findings {
        self.run.finish(&mut self.simulation, results, measurements)
    }
}

/// The part of a session that is compiled once for all models.
pub struct Run {
    model: &'static str,
    pub parameters: Parameters,
    /// The simulated time that the progress bar spans.
    pub expected_span: [f64; 2],
    outcome: Outcome,
    stop: StopHandle,
    events_before: u64,
    started: Instant,
    last_save: Instant,
    /// How long the last save took, and all of them.
    saving: (Duration, Duration),
    bar: ProgressBar,
}

impl Run {
    #[inline(never)]
    fn new(request: Request, outcome: Outcome, stop: StopHandle, started: Instant) -> Self {
        Self {
            model: request.model,
            expected_span: [0.0, request.parameters.number(key::END)],
            parameters: request.parameters,
            events_before: outcome.counts.committed_events,
            outcome,
            stop,
            started,
            last_save: started,
            saving: Default::default(),
            bar: if job::is_leader() { terminal::progress_bar() } else { ProgressBar::hidden() },
        }
    }

    #[inline(never)]
    pub fn advance(
        &mut self,
        simulation: &mut dyn Runnable,
        time: f64,
        measurements: &Measurements,
    ) -> Result<bool> {
        let [start, end] = self.expected_span;
        loop {
            let save_after = self.save_interval();
            let mut watch = |progress: &Progress| {
                let rate = progress.events.saturating_sub(self.events_before) as f64
                    / self.started.elapsed().as_secs_f64();
                let done = progress.time - start;
                // A run that ends by itself may outlast what was expected.
                terminal::show_progress(&self.bar, done / (end - start).max(done / 0.99), rate);
                // Not at the very start, or a short interval would leave no time to run in.
                let is_save_due = self.last_save.elapsed() > save_after
                    && progress.events > self.outcome.counts.committed_events;
                if interrupt::was_requested() || is_save_due {
                    self.stop.stop();
                }
            };
            self.outcome = simulation.run(time, &mut watch)?;
            let is_done = self.outcome.stop_reason != StopReason::Interrupted;
            if !is_done && job::was_interrupted()? {
                return Ok(false);
            } else if job::on_any_rank(self.last_save.elapsed() > save_after)? {
                self.save(simulation, measurements)?;
            }
            if is_done {
                return Ok(true);
            }
        }
    }

    fn save_interval(&self) -> Duration {
        let every = self
            .parameters
            .path(key::CHECKPOINT)
            .map(|_| self.parameters.number(key::CHECKPOINT_EVERY));
        every
            .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
            .unwrap_or(Duration::MAX)
            .max(10 * self.saving.0)
    }

    /// Writes the checkpoint, if there is to be one.
    fn save(&mut self, simulation: &mut dyn Runnable, measurements: &Measurements) -> Result<()> {
        let Some(path) = self.parameters.path(key::CHECKPOINT) else { return Ok(()) };
        let started = Instant::now();
        let note = Note {
            model: self.model.into(),
            parameters: self.parameters.to_json(),
            network: measurements,
            title: self.parameters.title(),
            outline: self.parameters.outline.clone(),
        };
        simulation.save(path, &serde_json::to_string(&note).expect("its keys are all text"))?;
        self.saving = (started.elapsed(), self.saving.1 + started.elapsed());
        self.last_save = Instant::now();
        Ok(())
    }

    pub fn is_drained(&self) -> bool {
        self.outcome.stop_reason == StopReason::NoEvents
    }

    pub fn committed_events(&self) -> u64 {
        self.outcome.counts.committed_events
    }

    #[inline(never)]
    pub fn finish(
        &mut self,
        simulation: &mut dyn Runnable,
        results: Object,
        measurements: &Measurements,
    ) -> Findings {
        self.bar.finish_and_clear();
        let Outcome { counts, digest, stop_reason, time, workers, .. } = self.outcome;
        let mut engine = EngineFigures::new(
            counts,
            workers,
            counts.committed_events - self.events_before,
            self.started.elapsed() - self.saving.1,
        );
        engine.worker_changes = Some(self.outcome.worker_changes.clone());
        engine.ranks = job::ranks();
        Findings {
            state_digest: self
                .parameters
                .is_on(key::STATE_DIGEST)
                .then(|| simulation.state_digest()),
            failure: self.save(simulation, measurements).err(),
            model: self.model,
            parameters: self.parameters.clone(),
            results,
            intervals: None,
            replications: Vec::new(),
            digest,
            ending: Ending::of(stop_reason),
            time,
            engine,
            network: None,
            fabric: None,
            queues: None,
            profile: simulation.profile(),
            warnings: self
                .parameters
                .warnings
                .iter()
                .cloned()
                .chain(lost_delay_warning(&counts))
                .collect(),
        }
    }
}

/// A long run loses a few of its shortest random delays, which does no harm.
fn lost_delay_warning(counts: &Counts) -> Option<String> {
    (counts.lost_delays > counts.committed_events / 1_000_000).then(|| {
        format!(
            "{} delays took no time, being too small beside the time reached; keep delays above 1e-15 of --end",
            counts.lost_delays
        )
    })
}

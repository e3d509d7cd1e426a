//! All of a simulation that does not depend on the model's types: how far it has come, and the pauses
//! in a run that the user never sees.

mod assumption;
mod feeding;
mod peers;
mod reviews;

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::engine::AnyEngine;
use super::governor::Governor;
use super::lookout::Lookout;
use super::memory::{MemoryGuard, has_room_to_move};
use super::outcome::{ChangeReason, Outcome, StopReason, WorkerChange};
use super::settings::{Settings, Workers};
use super::source::Bookmark;
use super::watch::{Callbacks, Request, Watch};
use crate::event::{Key, Seeds, Stamp};
use crate::executor::{Pauses, Plan, Pulse, Resources, Rest, Sizes, Tally};
use crate::opaque::Opaque;
use crate::peers::RankMap;
use crate::profile::Recorder;
use crate::shared::{Space, Store};
use crate::sys::memory::return_freed_memory;
use crate::sys::sync::Flag;
use crate::timewarp::Options;
use crate::trace::Collector;
use crate::tuning::Controller;
use crate::{BoxError, Error, FaultKind, Variables, When};
use feeding::reading;
use reviews::Reviews;

const MAX_CHANGES: usize = 64;

/// How far a simulation has come.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Position {
    /// Every event below this key has committed, and every pending one is at or after it.
    pub frontier: Key,
    pub seed: u64,
    /// See [`Seeds`].
    pub salt: u64,
    pub injected: u64,
    pub bookmark: Bookmark,
    pub tally: Tally,
}

/// Where a run is to end.
#[derive(Clone, Copy, Debug)]
pub(crate) enum End {
    Before(f64),
    After(f64),
    /// With the next event. The executor must be the sequential one.
    Step,
}

pub(crate) struct Control {
    pub settings: Settings,
    pub resources: Resources,
    pub options: Options,
    pub position: Position,
    /// Present under a trace.
    pub collector: Option<Collector>,
    /// What is wrong with the source's next item.
    pub(super) failed_read: Option<BoxError>,
    memory: MemoryGuard,
    /// Present if the number of workers is the engine's to choose.
    governor: Option<Governor>,
    /// What the governor has asked for, if a run ended before that could be done.
    wanted_workers: Option<Workers>,
    reviews: Reviews,
    /// The workers to go back to after single steps.
    workers_before_steps: Option<Workers>,
    changes: Vec<WorkerChange>,
    pub stop: Arc<Flag>,
    pub(super) lookout: Lookout,
    /// The error that ended a run, after which the states cannot be trusted.
    failure: Option<String>,
    /// Stands for the calls that have changed the simulation between runs, which every rank must make alike.
    pub calls: u64,
}

impl Control {
    /// For a simulation at time 0 with at least this many events. Also says how many workers to build.
    pub fn new(
        settings: &Settings,
        mut sizes: Sizes,
        (lp_count, events): (usize, u64),
        rank_map: Option<Arc<RankMap>>,
        share: &dyn Fn(&mut Variables),
    ) -> Result<(Opaque<Box<Self>>, Workers), Error> {
        let (memory, interleaving) =
            (MemoryGuard::new(settings.memory_limit), settings.interleaving);
        let store = Store::declared_by(share, memory.meter.limit)?;
        sizes.payload_owns_heap |= store.owns_heap;
        let resources = Resources {
            lp_count,
            sizes,
            variable_bytes: store.bytes,
            memory_limit: memory.meter.limit,
            meter: interleaving.is_none().then(|| Arc::clone(&memory.meter)),
            rank_map,
        };
        let workers =
            settings.first_workers(&resources, resources.share_of(events), &memory.meter)?;
        let recorder = settings.is_profiled.then(Recorder::default);
        let shared = Space::of_store(store);
        let control = Self {
            settings: *settings,
            resources,
            options: Options { interleaving, recorder, shared, ..Options::default() },
            position: Position {
                frontier: Key::ZERO,
                seed: settings.seed,
                salt: 0,
                injected: 0,
                bookmark: Bookmark::default(),
                tally: Tally::default(),
            },
            collector: None,
            failed_read: None,
            memory,
            governor: None,
            wanted_workers: None,
            reviews: Reviews::new(interleaving),
            workers_before_steps: None,
            changes: Vec::new(),
            stop: Arc::default(),
            lookout: Lookout::default(),
            failure: None,
            calls: 0,
        };
        Ok((Opaque::new(Box::new(control)), workers))
    }

    /// Refuses shared variables under a conservative protocol.
    pub fn ensure_unshared(&mut self) -> Result<(), Error> {
        let Some((name, _)) = self.options.shared.store().and_then(|store| store.arrays().next())
        else {
            return Ok(());
        };
        let reason = format!(
            "the model shares `{}`, and a read of a shared variable has no lookahead: only Time Warp \
             and the sequential executor can run it",
            name.text
        );
        Err(Error::invalid("conservative", reason))
    }

    /// Call once the engine has been built, on this many workers.
    pub fn begin(&mut self, workers: Workers) {
        let settings = self.settings;
        self.memory.meter.pause();
        let wanted = settings.wanted_workers(self.resources.lp_count);
        if workers < wanted {
            self.note_lack_of_memory(wanted, workers);
        }
        let Options { interleaving, protocol, .. } = &self.options;
        let is_fixed_for_profile = settings.is_profiled && !settings.adapts_while_profiled;
        let is_studied = interleaving.is_some() || is_fixed_for_profile || protocol.is_some();
        let is_free = settings.workers.is_none()
            && workers > 0
            && !is_studied
            && Controller::Governor.is_on();
        self.governor = is_free.then(|| Governor::new(workers, &self.resources));
        // Nothing shows the size of such a value, and the first few copies may take longer than the whole run.
        if let Some(governor) = &mut self.governor
            && self.options.shared.store().is_some_and(|store| store.owns_heap)
        {
            self.wanted_workers = Some(governor.start_without_workers());
        }
    }

    fn note_lack_of_memory(&mut self, from: Workers, to: Workers) {
        let time = self.position.frontier.seconds();
        self.changes.push(WorkerChange { time, from, to, reason: ChangeReason::Memory });
    }

    pub fn ensure_usable(&self) -> Result<(), Error> {
        self.failure.clone().map_or(Ok(()), |failure| Err(Error::AlreadyFailed(failure)))
    }

    /// The stamp of the next event from outside; `None` if it is never due.
    pub fn stamp_injected(&mut self, lp: usize, when: When) -> Result<Option<Stamp>, Error> {
        self.ensure_usable()?;
        let refuse = |fault: FaultKind| Error::invalid("inject", fault.to_string());
        if lp >= self.resources.lp_count {
            return Err(refuse(FaultKind::UnknownLp(lp)));
        }
        let id = Seeds::injected_id(self.position.seed, self.position.injected, when.is_in_order);
        let key = when.key(self.position.frontier, id).map_err(refuse)?;
        self.position.injected += 1;
        self.note_call(key.fingerprint(lp as u32));
        self.position.tally.counts.lost_delays += u64::from(when.is_lost(self.position.frontier));
        Ok(key.seconds().is_finite().then(|| Stamp::new(key, 0, lp as u32)))
    }

    /// The caller has waited this long for a search of the workers' events, which the sequential executor would not need.
    pub fn note_search(&mut self, took: Duration, workers: Workers) {
        self.governor.iter_mut().for_each(|governor| governor.note_standstill(took, workers));
    }

    /// Moves to the sequential executor until the next run that is not a single step, or until the governor sees fit.
    pub fn prepare_for_step(&mut self, engine: &mut dyn AnyEngine) -> Result<(), Error> {
        self.ensure_usable()?;
        self.ensure_alone("step")?;
        if engine.workers() > 0 {
            self.workers_before_steps = self.governor.is_none().then(|| engine.workers());
            self.wanted_workers = None;
            self.change_workers(engine, 0)?;
            self.governor.iter_mut().for_each(Governor::note_steps);
        }
        Ok(())
    }

    pub(super) fn run(
        &mut self,
        engine: &mut dyn AnyEngine,
        end: End,
        mut callbacks: Callbacks,
    ) -> Result<Outcome, Error> {
        self.ensure_usable()?;
        self.ensure_source_is_given(&callbacks)?;
        if callbacks.trace.is_some() && self.collector.is_none() {
            return Err(Error::invalid(
                "trace",
                "the simulation was built without `Builder::trace`",
            ));
        }
        if callbacks.source.is_some() {
            self.note_call(0);
        }
        self.ensure_ranks_are_in_step(Some(end))?;
        let now = self.position.frontier.seconds();
        if let End::Before(end) | End::After(end) = end
            && (end.is_nan() || end < now)
        {
            return Err(Error::invalid(
                "end",
                format!("{end} is not at or after the present time, {now}"),
            ));
        }
        self.position.bookmark.is_open = callbacks.source.is_some();
        callbacks.started = Instant::now();
        // Stands if a callback panics and the caller catches that.
        self.failure = Some("a callback panicked".into());
        self.memory.meter.resume();
        let result = match end {
            End::Before(end) => self.run_to(engine, end.abs(), end.abs(), &mut callbacks),
            End::After(last) => self.run_to(engine, last.next_up(), last.abs(), &mut callbacks),
            End::Step => self.step(engine, &mut callbacks),
        };
        self.memory.meter.pause();
        let is_fatal = |error: &&Error| !matches!(error, Error::Source { .. });
        self.failure = result.as_ref().err().filter(is_fatal).map(Error::to_string);
        self.changes.drain(..self.changes.len().saturating_sub(MAX_CHANGES));
        Ok(Outcome {
            worker_changes: self.changes.clone(),
            blocked: None,
            stop_reason: result?,
            time: self.position.frontier.seconds(),
            digest: self.position.tally.digest,
            counts: self.position.tally.counts,
            workers: self
                .resources
                .rank_map
                .as_ref()
                .map_or(engine.workers(), |it| it.all_workers()),
            wall_time: callbacks.started.elapsed(),
        })
    }

    fn step(
        &mut self,
        engine: &mut dyn AnyEngine,
        callbacks: &mut Callbacks,
    ) -> Result<StopReason, Error> {
        let Some(next) = self.next_key(engine, callbacks)? else {
            self.position.frontier = Key::first_at(self.position.frontier.time);
            return Ok(StopReason::NoEvents);
        };
        if self.stop.take() {
            return Ok(StopReason::Interrupted);
        }
        let plan = Plan { is_stepwise: true, ..self.plan(next.time + 1) };
        let (rest, request, _) = self.run_to_rest(engine, plan, callbacks)?;
        if let Some(Request::Fail(error)) = request {
            return Err(error);
        }
        self.position.frontier = next.successor();
        Ok(if let Rest::Stopped(_) = rest { StopReason::Model } else { StopReason::Stepped })
    }

    /// Runs the events before `end`, after which the time is `arrival`.
    fn run_to(
        &mut self,
        engine: &mut dyn AnyEngine,
        end: f64,
        arrival: f64,
        callbacks: &mut Callbacks,
    ) -> Result<StopReason, Error> {
        let entered = self.position;
        self.reviews.begin_run(entered.tally.counts.committed_events);
        if let Some(workers) = self.workers_before_steps.take() {
            self.move_if_room(engine, workers)?;
        }
        loop {
            self.ensure_source_is_sound(end.to_bits())?;
            if self.on_any_rank(self.stop.take())? && self.has_events(engine)? {
                return Ok(StopReason::Interrupted);
            }
            self.obey_governor(engine)?;
            self.review(engine)?;
            let committed_before = self.committed();
            let (rest, request) = self.run_on(engine, end.to_bits(), callbacks)?;
            if let Some(Request::Workers(workers)) = request {
                self.wanted_workers = Some(workers);
            }
            match rest {
                Rest::End => {
                    // Injected events derive from the frontier, so it must not depend on pauses or steps.
                    self.position.frontier = match end {
                        f64::INFINITY => {
                            Key::first_at(self.position.tally.latest.max(entered.frontier.time))
                        }
                        _ if arrival < end => Key::first_at(arrival.to_bits()),
                        // Steps may have gone partway through this instant.
                        _ => Key::first_at(end.to_bits()).max(entered.frontier),
                    };
                    return Ok(if self.has_events(engine)? {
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
                    self.position.tally.counts.memory_retreats += 1;
                    let committed = self.committed() - committed_before;
                    if !self.memory.retreat(engine, &self.resources, committed)? {
                        self.governor = None;
                        self.note_lack_of_memory(engine.workers(), 0);
                        self.change_workers(engine, 0)?;
                    }
                }
                Rest::Paused(key) | Rest::Unforeseen(key) => {
                    self.position.frontier = key;
                    if let Some(Request::Fail(error)) = request {
                        return Err(error);
                    }
                }
            }
        }
    }

    fn has_events(&self, engine: &mut dyn AnyEngine) -> Result<bool, Error> {
        self.on_any_rank(self.position.bookmark.is_open || engine.has_events())
    }

    fn obey_governor(&mut self, engine: &mut dyn AnyEngine) -> Result<(), Error> {
        let wanted = self.wanted_workers.take().filter(|_| self.governor.is_some());
        wanted.map_or(Ok(()), |workers| self.move_if_room(engine, workers))
    }

    fn move_if_room(&mut self, engine: &mut dyn AnyEngine, workers: Workers) -> Result<(), Error> {
        if has_room_to_move(workers, engine, &self.resources) {
            return self.change_workers(engine, workers);
        }
        self.governor = None;
        if workers > 0 {
            self.note_lack_of_memory(workers, 0);
        }
        Ok(())
    }

    fn committed(&self) -> u64 {
        self.position.tally.counts.committed_events
    }

    fn plan(&self, end: u64) -> Plan {
        Plan {
            from: self.position.frontier,
            end,
            unread_from: u64::MAX,
            seeds: Seeds::new(self.position.seed, self.position.salt),
            max_records: self.memory.max_records.unwrap_or(usize::MAX),
            pauses: Pauses::NEVER,
            is_stepwise: false,
            keeps_heap: self.settings.keeps_heap,
        }
    }

    fn run_to_rest(
        &mut self,
        engine: &mut dyn AnyEngine,
        mut plan: Plan,
        callbacks: &mut Callbacks,
    ) -> Result<(Rest, Option<Request>, Tally), Error> {
        let (events_before, end, started) = (self.committed(), plan.end, Instant::now());
        self.read_at_rest(engine, &mut plan, callbacks)?;
        let mut watch = Watch {
            reading: reading!(self, end, self.lot_len()),
            collector: self.collector.as_mut(),
            callbacks,
            stop: &self.stop,
            memory: (!self.resources.is_interleaved() && engine.workers() == 0)
                .then_some(&mut self.memory),
            governor: self.governor.as_mut(),
            changes: &mut self.changes,
            workers: engine.workers(),
            population: engine.population(),
            events_before,
            last: (started, Pulse::default()),
            is_step: plan.is_stepwise,
            request: None,
            is_in_callback: false,
        };
        // Model code also runs outside handlers: in destructors, undo selectors and lookaheads.
        let run = AssertUnwindSafe(|| {
            engine.run(plan, self.resources.rank_map.as_deref(), &mut self.options, &mut watch)
        });
        let (rest, tally) = catch_unwind(run).map_err(|panic| {
            if watch.is_in_callback { resume_unwind(panic) } else { Error::from_panic(panic) }
        })?;
        self.position.tally.add(&tally);
        if matches!(rest, Ok(Rest::End)) && !plan.is_stepwise {
            watch.note_end(&tally.counts, plan.end == end);
        }
        let rest = match rest? {
            Rest::End if plan.end < end => Rest::Paused(Key::first_at(plan.end).max(plan.from)),
            rest => rest,
        };
        Ok((rest, watch.request, tally))
    }

    fn change_workers(
        &mut self,
        engine: &mut dyn AnyEngine,
        workers: Workers,
    ) -> Result<(), Error> {
        let started = Instant::now();
        if let Some(recorder) = &mut self.options.recorder {
            engine.visit_executions(&mut |lp, events| recorder.add_executions(lp, events));
        }
        engine.change(workers, &self.resources)?;
        let has_room = || self.resources.measured_bytes() < self.resources.memory_limit / 4;
        if self.governor.is_some() && self.position.tally.counts.snapshots > 0 && has_room() {
            engine.gather_states();
        }
        return_freed_memory();
        self.governor.iter_mut().for_each(|governor| governor.note_change(started.elapsed()));
        Ok(())
    }
}

//! Watches a running executor: calls the user's callbacks, and decides when it should pause.

use std::any::Any;
use std::time::{Duration, Instant};

use super::governor::{Governor, Totals};
use super::memory::MemoryGuard;
use super::outcome::{Progress, WorkerChange};
use super::settings::Workers;
use super::source::{Reading, Source};
use crate::executor::{Lot, Observer, Pulse};
use crate::sys::sync::Flag;
use crate::trace::{Collector, Entry, Execution};
use crate::{BoxError, Counts, Error};

const PROGRESS_EVERY: Duration = Duration::from_millis(100);

/// Takes a record out of an `Option` of the model's output type.
type Sink<'a> = Box<dyn FnMut(&mut dyn Any) -> Result<(), BoxError> + 'a>;
type OnEntry<'a> = Box<dyn FnMut(&Entry) -> Result<(), BoxError> + 'a>;
type OnProgress<'a> = Box<dyn FnMut(&Progress) + 'a>;

pub(super) struct Callbacks<'a> {
    pub source: Option<Source<'a>>,
    pub sink: Option<Sink<'a>>,
    pub trace: Option<OnEntry<'a>>,
    pub progress: Option<OnProgress<'a>>,
    pub started: Instant,
    pub next_progress: Duration,
}

/// Why the engine was asked to pause.
pub(super) enum Request {
    Stop,
    Fail(Error),
    Workers(Workers),
}

/// Watches a run, from rest to rest.
pub(super) struct Watch<'a, 'c> {
    pub callbacks: &'a mut Callbacks<'c>,
    pub reading: Reading<'a>,
    pub collector: Option<&'a mut Collector>,
    pub stop: &'a Flag,
    /// Present for the sequential executor; workers watch memory themselves.
    pub memory: Option<&'a mut MemoryGuard>,
    pub governor: Option<&'a mut Governor>,
    pub changes: &'a mut Vec<WorkerChange>,
    pub workers: Workers,
    pub population: u64,
    pub events_before: u64,
    pub last: (Instant, Pulse),
    /// Whether the run is of exactly one event.
    pub is_step: bool,
    pub request: Option<Request>,
    /// Left set by a panic in the user's callback, which is the user's to catch.
    pub is_in_callback: bool,
}

impl Watch<'_, '_> {
    fn report_progress(&mut self, pulse: Pulse) {
        let Callbacks { progress: Some(progress), started, next_progress, .. } = self.callbacks
        else {
            return;
        };
        let wall_time = started.elapsed();
        if wall_time >= *next_progress {
            *next_progress = wall_time + PROGRESS_EVERY;
            let events = self.events_before + pulse.executed.saturating_sub(pulse.rolled_back);
            progress(&Progress { time: pulse.time, events, wall_time });
        }
    }

    fn check_memory(&mut self) -> Option<Error> {
        let MemoryGuard { meter, overrun, .. } = self.memory.as_mut()?;
        let Callbacks { source, sink, .. } = &self.callbacks;
        overrun.check(meter, source.is_some() || sink.is_some() || self.collector.is_some()).err()
    }

    /// Call if the run has come to the end of its plan, with these counts since it was last at rest. That may not be the end that
    /// the caller asked for.
    pub fn note_end(&mut self, counts: &Counts, is_over: bool) {
        let (executed, rolled_back) = (counts.executed_events, counts.rolled_back_events);
        if self.request.is_none() && self.governor.is_some() {
            let pulse = Pulse { executed, rolled_back, ..self.last.1 };
            self.request = self.consult_governor(pulse, is_over).map(Request::Workers);
        }
    }

    fn consult_governor(&mut self, pulse: Pulse, is_end: bool) -> Option<Workers> {
        let (then, earlier) = std::mem::replace(&mut self.last, (Instant::now(), pulse));
        let interval = Totals {
            wall: then.elapsed(),
            executed: pulse.executed.saturating_sub(earlier.executed),
            rolled_back: pulse.rolled_back.saturating_sub(earlier.rolled_back),
            lost: Duration::from_nanos(pulse.lost_nanos.saturating_sub(earlier.lost_nanos)),
            saving: Duration::from_nanos(pulse.saving_nanos.saturating_sub(earlier.saving_nanos)),
            descheduled: Duration::from_nanos(
                pulse.descheduled_nanos.saturating_sub(earlier.descheduled_nanos),
            ),
            runs: is_end.into(),
        };
        let governor = self.governor.as_mut()?;
        // The events may have multiplied since the start. A chunk of eight can hold just one.
        let next = governor.review(self.workers, interval, self.population.max(pulse.pending / 8));
        if let Some((from, reason)) = governor.victory.take() {
            self.changes.push(WorkerChange { time: pulse.time, from, to: self.workers, reason });
        }
        next
    }
}

impl Observer for Watch<'_, '_> {
    fn wants_output(&self) -> bool {
        self.callbacks.sink.is_some()
    }

    fn deliver(&mut self, record: &mut dyn Any) -> Result<(), Error> {
        self.is_in_callback = true;
        let Callbacks { sink, trace, .. } = &mut self.callbacks;
        let delivered = if let Some(collector) = &mut self.collector
            && let Some(execution) = record.downcast_mut().and_then(Option::<Execution>::take)
        {
            collector.add(execution).zip(trace.as_mut()).map_or(Ok(()), |(entry, take)| take(entry))
        } else {
            sink.as_mut().map_or(Ok(()), |sink| sink(record))
        };
        self.is_in_callback = false;
        delivered.map_err(Error::Sink)
    }

    fn keep_going(&mut self, pulse: Pulse) -> bool {
        self.is_in_callback = true;
        self.report_progress(pulse);
        self.is_in_callback = false;
        if self.is_step {
            self.request = self.check_memory().map(Request::Fail);
            return self.request.is_none() && pulse.executed == 0;
        } else if self.request.is_none() {
            self.request = (self.stop.is_raised().then_some(Request::Stop))
                .or_else(|| self.check_memory().map(Request::Fail))
                .or_else(|| self.consult_governor(pulse, false).map(Request::Workers));
        }
        self.request.is_none()
    }

    fn read_source(&mut self) -> Option<Lot> {
        let source = self.callbacks.source.as_mut().filter(|_| self.reading.wants_more())?;
        self.is_in_callback = true;
        let items = source(&mut self.reading);
        self.is_in_callback = false;
        Some((items, self.reading.unread_from()))
    }
}

//! A partition's part in a trace. An execution's note is like its output: it is dropped if that is undone, and handed over once it commits.

use std::fmt::Debug;
use std::sync::Arc;

use super::Partition;
use super::extension::{Admission, Extension};
use super::lps::{Lp, Lps};
use super::notes::Notes;
use super::position::Position;
use crate::event::{Key, Stamp};
use crate::model::Model;
use crate::timewarp::mail::{Joined, Layout, Records};
use crate::trace::{Execution, Filter, capture};

/// The notes that have not been handed over. A type of its own, so as to be compiled once.
pub(super) struct Traced(Notes<Execution>);

impl Traced {
    pub fn new() -> Self {
        Self(Notes::new())
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn earliest(&self) -> Key {
        self.0.earliest()
    }

    pub fn trim(&mut self) -> usize {
        self.0.trim()
    }

    /// Says whether the execution had a note.
    pub fn undo(&mut self, position: Position) -> bool {
        self.0.undo(position).count() > 0
    }

    /// Adds the notes below `bound` to `records`. They go first, as under the sequential executor.
    pub fn take(
        &mut self,
        bound: Key,
        records: Option<Box<dyn Records>>,
    ) -> Option<Box<dyn Records>> {
        match (records, self.0.take_records(bound)) {
            (Some(records), Some(notes)) => Some(Box::new(Joined::new(notes, records))),
            (records, notes) => records.or(notes),
        }
    }
}

/// Notes each execution. It goes one event at a time, as only then are all an event's sends in one place.
pub(crate) struct Tracing {
    filter: Arc<Filter>,
    layout: Arc<Layout>,
    running: Option<Stamp>,
}

impl Tracing {
    pub fn new(filter: Arc<Filter>, layout: Arc<Layout>) -> Self {
        Self { filter, layout, running: None }
    }
}

impl<M: Model<Event: Debug>> Extension<M> for Tracing {
    fn is_stepwise(&self, _: &M, _: &Lps<M::State>) -> bool {
        true
    }

    fn before_handler(&mut self, _: &M, event: Stamp, _: &Lp<M::State>) -> Admission {
        self.running = Some(event);
        Admission::RunLast
    }

    fn after_batch(&mut self, model: &M, partition: &mut Partition<M>) {
        let Some(running) = self.running.take() else { return };
        let Partition { history, lps, effects, side_effects, .. } = partition;
        let (event, earlier_sends) = history.called(history.next_index() - 1);
        debug_assert_eq!(event.stamp(), running, "it ended its batch");
        let lp_at = |address| self.layout.lp_at(address);
        let cancels = Vec::from_iter(side_effects.timers.asked.iter().map(|cancel| cancel.timer));
        if let Some(note) =
            capture(&self.filter, event, &effects.sends[earlier_sends..], &cancels, &lp_at)
        {
            let state = &lps.get(running.address).state;
            let note = note.with_activities(&|| model.activities(state, event.message()));
            side_effects.traced.0.push(history.newest_position(), running.key(), note);
        }
    }
}

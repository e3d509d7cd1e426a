//! All that an execution does besides writing its state and sending. Each is kept here under the execution's position, and
//! is undone or committed with it.

use super::halts::{Halt, HaltReason, Halts};
use super::lost_delays::LostDelays;
use super::notes::Notes;
use super::position::Position;
use super::timers::{Cancel, Timers};
use super::tracing::Traced;
use crate::Counts;
use crate::event::{Event, Key, Origin};
use crate::model::{Effects, Model};
use crate::opaque::Opaque;
use crate::shared::Space;
use crate::timewarp::mail::Records;

pub(crate) struct SideEffects<M: Model> {
    pub halts: Halts,
    /// Cancelled timers that are still among the pending events, and those that have been taken out.
    pub(super) timers: Timers,
    withdrawn: Notes<Event<M::Event>>,
    pub(super) outputs: Notes<M::Output>,
    pub(super) traced: Opaque<Traced>,
    lost_delays: LostDelays,
}

impl<M: Model> SideEffects<M> {
    pub(super) fn new() -> Self {
        Self {
            halts: Halts::default(),
            timers: Timers::new(),
            withdrawn: Notes::new(),
            outputs: Notes::new(),
            traced: Opaque::new(Traced::new()),
            lost_delays: LostDelays::new(),
        }
    }

    /// Takes the newest execution's output and cancellations. Returns a time beyond which its LP's run cannot go on.
    #[inline(never)]
    pub(super) fn keep_output_and_cancels(
        &mut self,
        effects: &mut Effects<M>,
        (event, position): (&Event<M::Event>, Position),
        earlier_sends: usize,
    ) -> u64 {
        let Self { timers, outputs, .. } = self;
        effects.notable = false;
        if !effects.outputs.is_empty() {
            for output in effects.outputs.drain(..) {
                outputs.push(position, event.key(), output);
            }
        }
        let limit = if std::mem::take(&mut effects.own.ends_run) { 0 } else { u64::MAX };
        let limit = effects.cancels.iter().fold(limit, |limit, timer| limit.min(timer.time));
        timers.rearmed.extend(effects.rearmed(event.address, earlier_sends));
        timers.ask(&mut effects.cancels, event.stamp(), position);
        limit
    }

    /// Keeps the newest execution's request to stop, and its count of delays that rounded to zero.
    pub(super) fn keep_stop_and_lost_delays(
        &mut self,
        effects: &mut Effects<M>,
        Origin { key, lp, position, .. }: Origin,
    ) {
        let position = Position(position);
        if std::mem::take(&mut effects.stop) {
            self.halts.push(Halt { key, lp, reason: HaltReason::Stop, position });
        }
        if effects.lost_delays > 0 {
            self.lost_delays.add(position, key, std::mem::take(&mut effects.lost_delays));
        }
    }

    pub(super) fn keep_withdrawn(&mut self, cancel: Cancel, timer: Event<M::Event>) {
        self.withdrawn.push(cancel.position, cancel.by, timer);
    }

    /// Takes back all that the execution at `position` did, its use of shared variables too. `revive` gets each timer that it had
    /// withdrawn. `inspect` is told whether it did no more than emit, and may take its output before that is dropped.
    #[inline]
    pub(super) fn undo(
        &mut self,
        position: Position,
        shared: &mut Space,
        revive: impl FnMut(Event<M::Event>),
        inspect: impl FnOnce(bool, &mut Notes<M::Output>),
    ) {
        let has_halted = !self.halts.is_empty() && self.halts.undo(position);
        let has_shared = shared.undo(position.0);
        let has_cancelled = self.timers.may_be_revived() && self.timers.undo(position);
        let is_traced = self.traced.len() > 0 && self.traced.undo(position);
        let did_more =
            has_halted | has_shared | has_cancelled | is_traced | self.lost_delays.undo(position);
        self.withdrawn.undo(position).for_each(revive);
        inspect(!did_more, &mut self.outputs);
        self.outputs.undo(position).for_each(drop);
    }

    /// Makes final what the executions below `gvt` did. `dispose` gets their withdrawn timers, and their output waits for
    /// `take_output`. Returns how many of the pending timers can now never run.
    #[inline]
    pub(super) fn commit(
        &mut self,
        gvt: Key,
        counts: &mut Counts,
        mut dispose: impl FnMut(&mut Event<M::Event>),
    ) -> usize {
        self.withdrawn.commit(gvt, |_, mut timer| dispose(&mut timer));
        counts.lost_delays += self.lost_delays.commit(gvt);
        self.timers.commit(gvt)
    }

    /// The key of the earliest output that has not been handed over.
    pub fn first_output(&self) -> Key {
        self.outputs.earliest().min(self.traced.earliest())
    }

    /// Hands over the output and the trace below `gvt`, if it holds at least this many records in all.
    #[inline(never)]
    pub(super) fn take_output(&mut self, gvt: Key, least: usize) -> Option<Box<dyn Records>> {
        if self.outputs.len() + self.traced.len() < least {
            return None;
        }
        self.traced.take(gvt, self.outputs.take_records(gvt))
    }

    pub(super) fn bytes(&self) -> usize {
        self.timers.bytes() + self.withdrawn.capacity() * size_of::<Event<M::Event>>()
    }

    /// Gives up the room that a burst left. Returns about how many values it was for.
    pub(super) fn trim(&mut self) -> usize {
        self.timers
            .trim()
            .max(self.withdrawn.trim())
            .max(self.outputs.trim())
            .max(self.traced.trim())
    }

    /// Frees what is held only for reuse. Everything must have committed.
    pub(super) fn shrink(&mut self) {
        self.timers.shrink();
        self.traced = Opaque::new(Traced::new());
        (self.outputs, self.withdrawn) = (Notes::new(), Notes::new());
    }
}

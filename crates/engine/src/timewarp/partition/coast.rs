//! Undoes executions that saved nothing, by coasting forward from a snapshot.

use std::time::Instant;

use super::Partition;
use super::position::Position;
use super::state_queues::{Moment, StateQueues};
use crate::event::Origin;
use crate::model::{Context, Effects, Journal, Model, unseeded};
use crate::saving::may_be_expensive_to_copy;

/// Scratch for coasting.
pub(super) struct Rerun<M: Model> {
    positions: Vec<Position>,
    effects: Option<Effects<M>>,
}

impl<M: Model> Rerun<M> {
    pub fn new() -> Self {
        Self { positions: Vec::new(), effects: None }
    }
}

impl<M: Model> Partition<M> {
    /// Whether the state could be expensive to copy. If not, none of this file's code is compiled.
    pub(super) const MAY_COAST: bool = may_be_expensive_to_copy::<M::State>();

    /// Whether any execution may be in a checkpoint interval.
    #[inline]
    pub(super) fn has_intervals(&self) -> bool {
        Self::MAY_COAST && !self.state_queues.is_empty()
    }

    /// The present moment, if the next batch may take snapshots, or run under one.
    #[inline]
    pub(super) fn snapshot_moment(&self, is_certain: bool) -> Option<Moment> {
        let may_start = || !is_certain && (self.saving.is_on() || self.saving.is_sampling());
        let (executed, uncollected) =
            (self.tally.counts.executed_events, self.history.positions().start);
        (Self::MAY_COAST && (self.state_queues.has_open_interval() || may_start()))
            .then_some(Moment { executed, uncollected })
    }

    /// Takes the execution at `position` out of its interval, if it is in one. Call `coast` before the
    /// LP's state is next used.
    #[inline]
    pub(super) fn leave_interval(&mut self, address: u32, position: Position) {
        if Self::MAY_COAST && self.has_intervals() && self.history.handled(position).is_some() {
            let slot = self.lps.slot_of(address);
            self.state_queues.undo(slot, position, &mut self.lps.at_mut(slot).state);
        }
    }

    /// Undoes the writes of an execution that has halted, if it is in a checkpoint interval. Its record stays.
    #[inline]
    pub(super) fn end_interval_before(&mut self, model: &M, address: u32, position: Position) {
        if Self::MAY_COAST {
            if self.is_sharing() && self.has_intervals() {
                // Coasting needs what the earlier executions of its run have read.
                self.end_shared_batch();
            }
            self.leave_interval(address, position);
            self.coast(model);
            self.state_queues.close(self.lps.slot_of(address), position);
        }
    }

    /// Rebuilds the states that rollbacks have left stale.
    #[inline]
    pub(super) fn coast(&mut self, model: &M) {
        if Self::MAY_COAST && self.has_intervals() {
            self.rebuild_stale(model);
        }
    }

    /// The executions that have committed run on the snapshot itself, so that they never run again.
    #[inline(never)]
    fn rebuild_stale(&mut self, model: &M) {
        let Self { state_queues, lps, history, effects, rerun, tally, saving, gvt, .. } = self;
        let Rerun { positions, effects: muted } = &mut **rerun;
        let muted = muted.get_or_insert_with(|| Effects::muted(effects.lp_count, effects.seeds));
        effects.shared.swap(&mut muted.shared);
        while let Some((slot, snapshot, executions)) = state_queues.next_stale() {
            let (lp, started, mut events) = (lps.at_mut(slot), Instant::now(), 0);
            positions.clear();
            let mut position = history.previous(executions.end);
            while position >= executions.start {
                positions.push(position);
                position = history.previous(position);
            }
            let mut run_again = |positions: &[Position], state: &mut M::State| {
                for &position in positions.iter().rev() {
                    let Some(event) = history.handled(position) else { continue };
                    muted.shared.rerun(position.0);
                    let (key, address, mut rng) = (event.key(), event.address, unseeded());
                    let origin = Origin::unrecorded(key, lp.number, address);
                    let cx = &mut Context::new(muted, origin, None, &mut rng);
                    let payload = event.payload.as_ref().expect("an interval's records stand");
                    model.handle(&mut Journal::new(state, None), payload, cx);
                    muted.discard(0);
                    events += 1;
                }
            };
            let uncommitted =
                positions.iter().take_while(|&&at| history.key_at(at) >= *gvt).count();
            run_again(&positions[uncommitted..], snapshot);
            let copying = Instant::now();
            lp.state.clone_from(snapshot);
            let copy = copying.elapsed();
            run_again(&positions[..uncommitted], &mut lp.state);
            if uncommitted < positions.len() {
                let (executed, uncollected) =
                    (tally.counts.executed_events, history.positions().start);
                state_queues.renew(
                    slot,
                    positions[uncommitted].next(),
                    Moment { executed, uncollected },
                );
            }
            tally.counts.coasted_events += events;
            let coasting = started.elapsed() - copy;
            saving.note_restore(copy.as_nanos() as u64, events, coasting.as_nanos() as u64);
        }
        effects.shared.swap(&mut muted.shared);
        effects.shared.record(None);
    }

    /// Gives the newest execution's LP the state that its handler, which was not called, would leave.
    pub(super) fn skip_to_state(&mut self, address: u32, state: M::State) {
        let (slot, log) = (self.lps.slot_of(address), self.history.handle_newest());
        let lp = self.lps.at_mut(slot);
        let is_in_interval = Self::MAY_COAST && self.state_queues.extend(slot, lp.last);
        *Journal::new(&mut lp.state, (!is_in_interval).then_some(log)) = state;
    }

    /// Drops every snapshot and fossil, after which nothing may be undone.
    pub(super) fn drop_intervals(&mut self) {
        if Self::MAY_COAST {
            if !self.state_queues.is_unused() {
                self.copy_nanos = self.state_queues.copy_nanos();
            }
            (*self.state_queues, *self.rerun) = (StateQueues::new(), Rerun::new());
        }
        self.history.free_fossils();
    }
}

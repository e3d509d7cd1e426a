//! Runs handlers without saving what they write, and coasts forward from a snapshot to undo them.

use std::time::Instant;

use super::Partition;
use super::execute::Notable;
use super::history::Position;
use super::trails::Trails;
use crate::model::{
    Context, Event, Journal, Model, Origin, Overtaken, contain, may_be_dear_to_copy,
};

/// Not inlined, so that running and coasting share one copy of the handler.
#[inline(never)]
fn handle<M: Model>(
    model: &M,
    journal: &mut Journal<M::State>,
    event: &M::Event,
    cx: &mut Context<M>,
) {
    model.handle(journal, event, cx);
}

impl<M: Model> Partition<M> {
    /// Whether the state could be dear to copy. If not, none of this file's code is compiled.
    pub(super) const MAY_COAST: bool = may_be_dear_to_copy::<M::State>();

    /// Whether any execution may be in a stretch.
    #[inline]
    pub(super) fn has_stretches(&self) -> bool {
        Self::MAY_COAST && !self.trails.is_empty()
    }

    /// Whether the next batch needs `call_handlers_sparingly`.
    #[inline]
    pub(super) fn saves_sparingly(&self) -> bool {
        self.has_stretches() || self.saving.is_on() || self.saving.is_sampling()
    }

    /// As `call_handlers`, but takes snapshots in place of saving writes, where that pays.
    #[inline(never)]
    pub(super) fn call_handlers_sparingly(
        &mut self,
        model: &M,
        next: &mut usize,
        overtaken: Option<Overtaken>,
    ) -> Option<Notable> {
        let Self { lps, history, effects, tally, trails, saving, .. } = self;
        if saving.is_on() {
            trails.cover(lps.len());
        }
        let (end, mut staged, mut unsaved) = (history.next_index(), history.staged(*next), 0);
        let mut copied = 0;
        let notable = loop {
            let earlier_sends = effects.sends.len();
            let Some(record) = staged.next(earlier_sends) else { break None };
            let (Some(payload), true) = (&record.event.payload, record.was_handled) else {
                continue;
            };
            let (key, address) = (record.event.key(), record.event.address);
            let slot = lps.slot_of(address);
            let lp = lps.at_mut(slot);
            let origin = Origin { key, lp: lp.number, address, serial: lp.serial };
            tally.digest = tally.digest.wrapping_add(key.fingerprint(lp.number));
            let returned = contain(|| {
                let is_extended = trails.extend(slot, lp.last, saving);
                let is_started = !is_extended && trails.start(slot, lp.last, &lp.state, saving);
                tally.counts.snapshots += u64::from(is_started);
                unsaved += u32::from(is_extended || is_started);
                let log = (!is_extended && !is_started).then_some(&mut *staged.undo);
                let mut was_written_whole = false;
                let mut journal = Journal::new(&mut lp.state, log).watched(&mut was_written_whole);
                handle(model, &mut journal, payload, &mut Context::new(effects, origin, overtaken));
                if was_written_whole {
                    trails.note_plain_write(slot);
                    copied += u32::from(!is_extended && !is_started);
                    if saving.wants_copy_timed() {
                        saving.note_copy(time_copy(&lp.state));
                    }
                }
            });
            if returned.is_err() || effects.notable {
                *next = end - staged.remaining();
                break Some((origin, earlier_sends, returned));
            }
        };
        saving.note_batch(unsaved, copied);
        notable
    }

    /// Takes the execution at `position` out of its stretch, if it is in one. Call `coast` before the
    /// LP's state is next used.
    #[inline]
    pub(super) fn leave_stretch(&mut self, address: u32, position: Position) {
        if Self::MAY_COAST && self.has_stretches() {
            let slot = self.lps.slot_of(address);
            self.trails.undo(slot, position, &mut self.lps.at_mut(slot).state);
        }
    }

    /// Rebuilds the states that rollbacks have left stale.
    #[inline]
    pub(super) fn coast(&mut self, model: &M) {
        if Self::MAY_COAST && self.has_stretches() {
            self.rebuild_stale(model);
        }
    }

    #[inline(never)]
    fn rebuild_stale(&mut self, model: &M) {
        while let Some((slot, stretch)) = self.trails.next_stale() {
            let (lp, started) = (self.lps.at_mut(slot), Instant::now());
            lp.state.clone_from(&stretch.snapshot);
            let (copied, mut effects) = (Instant::now(), self.effects.muted());
            let mut run_again = |event: &Event<M::Event>| {
                let origin =
                    Origin { key: event.key(), lp: lp.number, address: event.address, serial: 0 };
                let payload = event.payload.as_ref().expect("a stretch holds no anti-message");
                let cx = &mut Context::new(&mut effects, origin, None);
                handle(model, &mut Journal::new(&mut lp.state, None), payload, cx);
                effects.discard(0);
            };
            stretch.committed.iter().for_each(&mut run_again);
            for &position in &stretch.recorded {
                run_again(self.history.get(position).expect("a stretch's records stand"));
            }
            let events = stretch.committed.len() + stretch.recorded.len();
            self.tally.counts.coasted_events += events as u64;
            let (copy, coasting) = (copied - started, copied.elapsed());
            self.saving.note_restore(copy.as_nanos() as u64, events, coasting.as_nanos() as u64);
        }
    }

    /// Gives the newest execution's LP the state that its handler, which was not called, would leave.
    pub(super) fn skip_to_state(&mut self, address: u32, state: M::State) {
        let (slot, log) = (self.lps.slot_of(address), self.history.handle_newest());
        let lp = self.lps.at_mut(slot);
        let is_in_stretch = Self::MAY_COAST && self.trails.extend(slot, lp.last, &self.saving);
        *Journal::new(&mut lp.state, (!is_in_stretch).then_some(log)) = state;
    }

    /// Fossil collection, which leaves the stretches the events that they need.
    pub(super) fn collect(&mut self) {
        let Self { history, trails, lps, saving, tally, gvt, .. } = self;
        if !Self::MAY_COAST {
            return history.collect(*gvt, None);
        }
        let is_needed = !trails.is_empty();
        let keep: &mut dyn FnMut(Position, &mut Event<M::Event>) = &mut |position, event| {
            if lps.hosts(event.address) {
                trails.commit(lps.slot_of(event.address), position, event);
            }
        };
        history.collect(*gvt, is_needed.then_some(keep));
        trails.sweep(tally.counts.executed_events, saving);
    }

    /// Drops every snapshot. Nothing may be uncommitted.
    pub(super) fn drop_stretches(&mut self) {
        if Self::MAY_COAST {
            self.trails = Trails::new();
        }
    }
}

/// How long it takes to copy a state and drop the copy, in nanoseconds.
#[inline(never)]
fn time_copy<S: Clone>(state: &S) -> u64 {
    let started = Instant::now();
    drop(std::hint::black_box(Box::new(state.clone())));
    started.elapsed().as_nanos() as u64
}

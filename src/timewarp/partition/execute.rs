//! The forward path: runs a batch of events, then delivers what they sent.

use super::Partition;
use super::halts::{Halt, HaltReason};
use super::history::Position;
use super::pending::Span;
use crate::FaultKind;
use crate::model::{Context, Event, Journal, Key, Model, Origin, Overtaken, contain};
use crate::timewarp::hints::prefetch_start;

/// An execution that did more than write and send: its origin, the sends that came before it in the
/// batch, and whether it panicked.
pub(super) type Notable = (Origin, usize, Result<(), FaultKind>);

impl<M: Model> Partition<M> {
    /// Takes up to `most` events below `bound` from the open bucket, and returns how many it took.
    ///
    /// No LP comes up twice in a batch, so delivery can wait for the end of it. `overtaken` is `None`
    /// if nothing can precede these events.
    #[inline]
    pub fn run_batch(
        &mut self,
        model: &M,
        most: usize,
        mut bound: Key,
        overtaken: Option<Overtaken>,
    ) -> usize {
        if !self.halts.is_empty()
            && let Some(halt) = self.halts.first()
        {
            // Work beyond a halt is wasted, unless something at or before it undoes the halt.
            bound = bound.min(halt.key.successor());
            self.pending.open.order(&mut self.lps);
        }
        let count = self.pending.open.available(bound).min(most).min(self.batch_len);
        self.history.reserve(count);
        self.choose_path();
        let mut next = self.history.next_index();
        let span = self.stage(model, count);
        for extension in &mut *self.extensions {
            extension.before_handlers(next);
        }
        while let Some((origin, earlier_sends, returned)) =
            if Self::MAY_COAST && self.saves_sparingly() {
                self.call_handlers_sparingly(model, &mut next, overtaken)
            } else {
                self.call_handlers(model, &mut next, overtaken)
            }
        {
            self.take_note(model, origin, earlier_sends, returned, overtaken.is_none());
        }

        if !self.extensions.is_empty() {
            self.call_extensions(&|extension, this| extension.after_batch(this));
        }
        self.history.log_sent(self.effects.sends.iter().map(Event::stamp), span.latest);
        self.population += self.effects.sends.len() as i64;
        self.pending.deliver(&mut self.lps, &mut self.effects.sends, &mut self.remote);
        if !self.undone.is_empty() {
            self.deliver_undone();
        }
        if !self.timers.asked.is_empty() {
            self.cancel_timers();
        }
        if std::mem::needs_drop::<M::Event>() {
            // A little faster than they come.
            self.drop_fossils(count + count / 8 + 1);
        }
        self.pending.note_run(&mut self.lps, span);
        count
    }

    /// Moves `count` events from their heaps into the history, rolling back for any that are late.
    ///
    /// This loop is apart from the handlers' so that its cache misses overlap, instead of each
    /// waiting behind a branch that the model's randomness has mispredicted.
    #[inline(never)]
    fn stage(&mut self, model: &M, count: usize) -> Span {
        let (mut span, mut handled) = (Span::EMPTY, count as u64);
        while let Some(event) = self.stage_plain(count, &mut span) {
            if let Some(event) = self.admit(model, event) {
                let lp = self.lps.get_mut(event.address);
                (lp.last_time, lp.executions) = (event.time, lp.executions.wrapping_add(1));
                self.history.push(event, &mut lp.last);
            } else {
                self.history.note_gap();
                handled -= 1;
            }
        }
        self.pending.open.end_turns(&self.lps, count);
        self.tally.counts.executed_events += handled;
        self.population -= handled as i64;
        span
    }

    /// Stages events until `span` has `count`, or one needs `admit`. Its loop calls nothing, so that
    /// what it needs stays in registers.
    #[inline(always)]
    fn stage_plain(&mut self, count: usize, span: &mut Span) -> Option<Event<M::Event>> {
        while span.events < count {
            let (event, lp) = self.pending.open.pop(&mut self.lps);
            span.add(event.time);
            if (event.time <= lp.last_time) | event.is_anti() | self.needs_slow_path {
                return Some(event.take());
            }
            prefetch_start(&lp.state);
            (lp.last_time, lp.executions) = (event.time, lp.executions.wrapping_add(1));
            self.history.push(event.take(), &mut lp.last);
        }
        None
    }

    /// Calls the handlers of the staged records from `next` on, until one does something notable.
    #[inline(never)]
    fn call_handlers(
        &mut self,
        model: &M,
        next: &mut usize,
        overtaken: Option<Overtaken>,
    ) -> Option<Notable> {
        let Self { lps, history, effects, tally, .. } = self;
        let (end, mut staged) = (history.next_index(), history.staged(*next));
        loop {
            let earlier_sends = effects.sends.len();
            let record = staged.next(earlier_sends)?;
            let (Some(payload), true) = (&record.event.payload, record.was_handled) else {
                continue;
            };
            let (key, address) = (record.event.key(), record.event.address);
            let lp = lps.get_mut(address);
            let origin = Origin { key, lp: lp.number, address, serial: lp.serial };
            tally.digest = tally.digest.wrapping_add(key.fingerprint(lp.number));
            let returned = contain(|| {
                let cx = &mut Context::new(effects, origin, overtaken);
                model.handle(&mut Journal::new(&mut lp.state, Some(staged.undo)), payload, cx);
            });
            if returned.is_err() || effects.notable {
                *next = end - staged.remaining();
                return Some((origin, earlier_sends, returned));
            }
        }
    }

    /// Deals with whatever the newest execution did besides sending events.
    #[inline(never)]
    fn take_note(
        &mut self,
        model: &M,
        origin: Origin,
        earlier_sends: usize,
        returned: Result<(), FaultKind>,
        is_safe: bool,
    ) {
        let lp = self.lps.get_mut(origin.address);
        let position = lp.last;
        let mut fault = self.effects.verdict(returned).err();
        for extension in &*self.extensions {
            if fault.is_none() {
                fault = extension.objection(origin.lp, &self.effects.sends[earlier_sends..]);
            }
        }
        let is_certain = is_safe || self.effects.patience.certain == Some(origin.key);
        let reason = match (self.effects.patience.finish(), self.effects.has_overflowed()) {
            (false, false) => fault.map(HaltReason::Fault),
            (_, true) if is_certain => Some(HaltReason::TooLarge),
            _ => Some(HaltReason::GivenUp),
        };
        if self.effects.has_overflowed() && earlier_sends > 0 {
            self.batch_len = self.batch_len.div_ceil(2);
        }
        match reason {
            Some(reason) => {
                self.history.undo_newest_writes(position, &mut lp.state);
                self.end_stretch_before(model, origin.address, position);
                self.effects.discard(earlier_sends);
                self.halts.push(Halt { key: origin.key, lp: origin.lp, reason, position });
            }
            None => self.keep_effects(origin, position),
        }
    }

    fn keep_effects(&mut self, origin: Origin, position: Position) {
        let Origin { key, lp, .. } = origin;
        self.effects.notable = false;
        if std::mem::take(&mut self.effects.stop) {
            self.halts.push(Halt { key, lp, reason: HaltReason::Stop, position });
        }
        for output in self.effects.outputs.drain(..) {
            self.outputs.push(position, key, output);
        }
        self.timers.ask(&mut self.effects.cancels, origin, position);
    }
}

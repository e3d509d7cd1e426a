//! The forward path: runs a batch of events, then delivers what they sent.

use super::Partition;
use super::halts::{Halt, HaltReason};
use super::position::Position;
use crate::FaultKind;
use crate::model::{Context, Event, Journal, Key, Model, Origin, Overtaken, contain};

/// How the last of a run of handlers ended, if it did more than write and send.
pub(super) type Notable = Option<Result<(), FaultKind>>;

impl<M: Model> Partition<M> {
    /// Takes up to `most` events from the open bucket, in strict order none from `bound` on. Returns how
    /// many it took.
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
        let (first, span) = self.stage(model, most.min(self.batch_len), bound);
        for extension in &mut *self.extensions {
            extension.before_handlers(first);
        }
        while let Some(returned) = if Self::MAY_COAST && self.saves_sparingly() {
            self.call_handlers_sparingly(model, overtaken)
        } else {
            self.call_handlers(model, overtaken)
        } {
            self.take_note(model, returned, overtaken.is_none());
        }

        if !self.extensions.is_empty() {
            self.call_extensions(&|extension, this| extension.after_batch(model, this));
        }
        self.history.log_sent(self.effects.sends.iter().map(Event::copy_header), span.latest);
        self.population += self.effects.sends.len() as i64;
        self.pending.deliver(&mut self.lps, &mut self.effects.sends, &mut self.remote);
        if !self.undone.is_empty() {
            self.deliver_undone();
        }
        if !self.timers.asked.is_empty() {
            self.cancel_timers();
        }
        if self.is_sharing() {
            self.end_shared_batch();
            self.undo_victims(model);
        }
        if std::mem::needs_drop::<M::Event>() {
            // A little faster than they come.
            self.drop_fossils(span.events + span.events / 8 + 1);
        }
        self.pending.note_run(&mut self.lps, span);
        span.events
    }

    /// Calls the handlers of the staged records, until one does something notable.
    #[inline(never)]
    fn call_handlers(&mut self, model: &M, overtaken: Option<Overtaken>) -> Notable {
        let Self { lps, history, effects, tally, .. } = self;
        let (lps, mut staged) = (lps.parts().1, history.staged());
        let returned = contain(|| {
            loop {
                for (ahead, is_next) in [(2, false), (1, true)] {
                    if let Some((slot, payload)) = staged.peek(ahead)
                        && let Some(lp) = lps.get(slot)
                    {
                        M::prefetch(&lp.state, payload, is_next);
                    }
                }
                let (event, slot, undo) = staged.next(effects.sends.len())?;
                let (Some(payload), Some(lp)) = (&event.payload, lps.get_mut(slot)) else {
                    continue;
                };
                let (origin, mut rng) = (lp.origin_of(event), None);
                tally.digest = tally.digest.wrapping_add(origin.key.fingerprint(lp.number));
                let cx = &mut Context::new(effects, origin, overtaken, &mut rng);
                model.handle(&mut Journal::new(&mut lp.state, Some(undo)), payload, cx);
                if effects.notable {
                    return Some(());
                }
            }
        });
        let remaining = staged.remaining();
        history.leave_staged(remaining);
        returned.transpose()
    }

    /// Deals with whatever the newest execution did besides sending events.
    #[inline(never)]
    fn take_note(&mut self, model: &M, returned: Result<(), FaultKind>, is_safe: bool) {
        let (event, earlier_sends) = self.history.called(self.history.last_called());
        let lp = self.lps.get_mut(event.address);
        let origin = lp.origin_of(event);
        let position = lp.last;
        let mut fault = self.effects.verdict(returned).err();
        for extension in &*self.extensions {
            if fault.is_none() && self.is_stepwise {
                fault = extension.objection(origin.lp, &self.effects.sends[earlier_sends..]);
            }
        }
        self.effects.doubt(origin.address);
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
        if self.effects.lost_delays > 0 {
            self.lost_delays.add(position, key, std::mem::take(&mut self.effects.lost_delays));
        }
        for output in self.effects.outputs.drain(..) {
            self.outputs.push(position, key, output);
        }
        self.timers.ask(&mut self.effects.cancels, origin, position);
    }
}

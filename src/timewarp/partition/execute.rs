//! The forward path: runs a batch of events, then delivers what they sent.

use super::{DeadTimer, Halt, HaltReason, Partition};
use crate::FaultKind;
use crate::model::{Context, Event, Journal, Key, Model, Origin, Overtaken, contain};
use crate::timewarp::hints::prefetch_start;
use crate::timewarp::history::Position;
use crate::timewarp::pending::Span;
use crate::timewarp::probe::{is_batch_traced, is_traced};

impl<M: Model> Partition<M> {
    /// Takes up to `most` events below `bound` from the open bucket, and returns how many it took.
    ///
    /// No LP comes up twice in a batch, so delivery can wait for the end of it.
    #[inline]
    pub fn run_batch(
        &mut self,
        model: &M,
        most: usize,
        mut bound: Key,
        overtaken: Overtaken,
    ) -> usize {
        if let Some(halt) = self.first_halt() {
            // Work beyond a halt is wasted, unless something at or before it undoes the halt.
            bound = bound.min(halt.key.successor());
            self.pending.open.order(&mut self.lps);
        }
        // The lazy and conservative modes look at each event just before and after its handler.
        let most = if self.lazy.is_some() || self.contract.is_some() { 1 } else { most };
        let count = self.pending.open.available(bound).min(most).min(self.batch_len);
        self.history.reserve(count);
        let (mut next, span) = self.stage(model, count);
        while let Some((origin, earlier_sends, returned)) =
            self.call_handlers(model, &mut next, overtaken)
        {
            self.take_note(origin, earlier_sends, returned);
        }

        if self.probe.is_some() {
            self.trace_sends();
        }
        self.history.log_sent(self.effects.sends.iter().map(Event::stamp), span.latest);
        self.population += self.effects.sends.len() as i64;
        self.pending.deliver(&mut self.lps, &mut self.effects.sends, &mut self.remote);
        if !self.undone.is_empty() {
            self.deliver_undone();
        }
        self.pending.note_run(&mut self.lps, span);
        count
    }

    /// Moves `count` events from their heaps into the history, rolling back for any that are late.
    /// Returns the index of the first that needs its handler called.
    ///
    /// This loop is apart from the handlers' so that its cache misses overlap, instead of each
    /// waiting behind a branch that the model's randomness has mispredicted.
    #[inline(never)]
    fn stage(&mut self, model: &M, count: usize) -> (usize, Span) {
        let (mut first, mut span, mut handled) = (self.history.next_index(), Span::EMPTY, 0);
        for _ in 0..count {
            let (event, lp) = self.pending.open.pop(&mut self.lps);
            let time = event.time;
            span.add(time);
            if (time > lp.last_time) & !event.is_anti() & !self.is_wary {
                prefetch_start(&lp.state);
                (lp.last_time, lp.executions) = (time, lp.executions.wrapping_add(1));
                self.history.push(event.take(), &mut lp.last);
                handled += 1;
                continue;
            }
            let event = event.take();
            if let Some(event) = self.admit(model, event) {
                let lp = self.lps.get_mut(event.address);
                (lp.last_time, lp.executions) = (time, lp.executions.wrapping_add(1));
                self.history.push(event, &mut lp.last);
                handled += 1;
            } else {
                self.history.note_gap();
                // An event that was jumped over has a record and needs no call.
                first = if count == 1 { self.history.next_index() } else { first };
            }
        }
        self.tally.counts.executed_events += handled;
        self.population -= handled as i64;
        (first, span)
    }

    /// Calls the handlers of the staged records from `next` on, until one does something notable.
    /// Returns that one, with the sends that came before it and whether it panicked.
    #[inline(never)]
    fn call_handlers(
        &mut self,
        model: &M,
        next: &mut usize,
        overtaken: Overtaken,
    ) -> Option<(Origin, usize, Result<(), FaultKind>)> {
        let overtaken = self.contract.is_none().then_some(overtaken);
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
    fn take_note(&mut self, origin: Origin, earlier_sends: usize, returned: Result<(), FaultKind>) {
        let lp = self.lps.get_mut(origin.address);
        let position = lp.last;
        let sends = &self.effects.sends[earlier_sends..];
        let breach = self.contract.as_ref().and_then(|contract| contract.breach(origin.lp, sends));
        let fault = self.effects.verdict(returned).err().or(breach).map(HaltReason::Fault);
        let is_certain =
            self.contract.is_some() || self.effects.patience.certain == Some(origin.key);
        let reason = match (self.effects.patience.finish(), self.effects.has_overflowed()) {
            (false, false) => fault,
            (_, true) if is_certain => Some(HaltReason::TooLarge),
            _ => Some(HaltReason::GivenUp),
        };
        if self.effects.has_overflowed() && earlier_sends > 0 {
            self.batch_len = self.batch_len.div_ceil(2);
        }
        match reason {
            Some(reason) => {
                self.history.undo_newest_writes(position, &mut lp.state);
                self.effects.discard(earlier_sends);
                self.halts.push(Halt { key: origin.key, lp: origin.lp, reason, position });
            }
            None => self.keep_effects(origin, position),
        }
        if self.lazy.is_some()
            && let Some(event) = self.history.get(position)
        {
            self.reconcile(event.stamp(), position);
        }
    }

    fn keep_effects(&mut self, Origin { key, lp, address, .. }: Origin, position: Position) {
        self.effects.notable = false;
        if std::mem::take(&mut self.effects.stop) {
            self.halts.push(Halt { key, lp, reason: HaltReason::Stop, position });
        }
        for output in self.effects.outputs.drain(..) {
            self.outputs.push(position, key, output);
        }
        for timer in self.effects.cancels.drain(..) {
            let is_new = !self.cancelled.contains_key(&timer);
            if is_new {
                self.cancelled.insert(timer, DeadTimer::speculative(address));
                self.is_wary = true;
            }
            self.cancels.push(position, key, is_new.then_some(timer));
        }
    }

    /// For a profile, writes down the senders of a few of the messages that could be stragglers.
    #[inline(never)]
    fn trace_sends(&self) {
        let is_picked = self.effects.sends.first().is_some_and(|first| is_batch_traced(first.id));
        let Some(probe) = self.probe.as_ref().filter(|_| is_picked) else { return };
        for (index, event) in self.effects.sends.iter().enumerate() {
            if is_traced(event.id)
                && (self.pending.is_open_at(event.time) || !self.lps.hosts(event.address))
                && let Some(sender) = self.history.sender_of_unlogged(index)
            {
                probe.trace(event.id, self.lps.get(sender).number);
            }
        }
    }
}

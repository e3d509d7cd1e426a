//! The forward path: runs a batch of events, then delivers what they sent.

use super::{DeadTimer, Halt, HaltReason, Partition};
use crate::FaultKind;
use crate::model::{Context, Event, Journal, Key, Model, Origin, Overtaken, contain};
use crate::timewarp::history::Position;
use crate::timewarp::pending::Span;
use crate::timewarp::probe::TRACED;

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
        let count = self.pending.open.available(bound).min(most).min(self.history.room());
        let mut span = Span::EMPTY;
        for _ in 0..count {
            let Ok(mut event) =
                self.pending.open.pop(&mut self.lps).map_err(|gone| self.release(gone))
            else {
                continue;
            };
            span.add(event.time);
            let is_late = event.time <= self.lps.get(event.address).last_time;
            if is_late | event.is_anti() | self.is_wary {
                let Some(admitted) = self.admit(model, event) else {
                    self.history.note_gap();
                    continue;
                };
                event = admitted;
            }
            self.execute(model, event, overtaken);
        }
        if self.probe.is_some() {
            self.trace_sends();
        }
        self.history.log_sent(self.effects.sends.iter().map(Event::stamp), span.latest);
        self.deliver_sends();
        if !self.undone.is_empty() {
            self.deliver_undone();
        }
        self.pending.note_run(&mut self.lps, span);
        count
    }

    #[inline(always)]
    fn execute(&mut self, model: &M, event: Event<M::Event>, overtaken: Overtaken) {
        let (key, address) = (event.key(), event.address);
        let lp = self.lps.get_to_run(address);
        lp.last_time = key.time;
        lp.serial = lp.serial.wrapping_add(1);
        let origin = Origin { key, lp: lp.number, address, serial: lp.serial };
        self.tally.digest = self.tally.digest.wrapping_add(key.fingerprint(lp.number));
        self.tally.counts.executed_events += 1;
        self.population -= 1;

        let earlier_sends = self.effects.sends.len();
        let (record, undo) = self.history.push(event, &mut lp.last, earlier_sends);
        let Some(payload) = &record.event.payload else {
            unreachable!("anti-messages are not run")
        };
        let returned = contain(|| {
            let cx = &mut Context::new(&mut self.effects, origin, Some(overtaken));
            model.handle(&mut Journal::new(&mut lp.state, Some(undo)), payload, cx);
        });
        if returned.is_err() || self.effects.notable {
            self.take_note(origin, earlier_sends, returned);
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
        match self.effects.patience.finish().then_some(HaltReason::GivenUp).or(fault) {
            Some(reason) => {
                self.history.undo_newest_writes(&mut lp.state);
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
        let Some(probe) = &self.probe else { return };
        for (index, event) in self.effects.sends.iter().enumerate() {
            if event.id % TRACED == 0
                && (self.pending.is_open_at(event.time) || !self.lps.hosts(event.address))
                && let Some(sender) = self.history.sender_of_unlogged(index)
            {
                probe.trace(event.id, self.lps.get(sender).number);
            }
        }
    }

    /// Delivers the sends waiting in `effects`.
    #[inline]
    fn deliver_sends(&mut self) {
        let mut sends = std::mem::take(&mut self.effects.sends);
        self.population += sends.len() as i64;
        for event in sends.drain(..) {
            self.deliver(event);
        }
        self.effects.sends = sends;
    }
}

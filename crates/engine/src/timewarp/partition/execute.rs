//! The forward path: runs a batch of turns, deals with whatever is not plain in them, and delivers what they sent.

use super::Partition;
use super::extension::Admission;
use super::halts::{Halt, HaltReason};
use super::pending::Pending;
use super::position::Position;
use super::queues::Queues;
use super::rollback::UndoScope;
use super::run::{Admitted, Batch, LoopExit};
use crate::FaultKind;
use crate::calendar::Span;
use crate::event::{Event, Key, Origin};
use crate::model::{Model, Overtaken};

/// A batch of runs is cut short to fill a segment of the history, but to no fewer events than this.
const MIN_CUT_BATCH: usize = 64;
/// How many times the usual events a batch with no records may take to finish a run.
const MAX_UNRECORDED_GROWTH: usize = 4;

impl<M: Model> Partition<M> {
    /// Takes up to `most` events from the open bucket, in strict order none from `bound` on. Returns how
    /// many it took.
    ///
    /// No LP has two turns in a batch, so delivery can wait for the end of it. `overtaken` is `None`
    /// if nothing can precede these events.
    #[inline]
    pub fn run_batch(
        &mut self,
        model: &M,
        most: usize,
        bound: Key,
        overtaken: Option<Overtaken>,
    ) -> usize {
        let span =
            self.undoing(model, |this, scope| this.take_batch(scope, most, bound, overtaken));
        if !self.irregular.is_empty() {
            self.undoing(model, Self::admit_irregular);
        }
        if std::mem::needs_drop::<M::Event>() {
            // A little faster than they come.
            self.drop_fossils(span.events + span.events / 8 + 1);
        }
        self.pending.note_run(&mut self.lps, span);
        span.events
    }

    #[inline]
    fn take_batch(
        &mut self,
        scope: &UndoScope<M>,
        most: usize,
        mut bound: Key,
        overtaken: Option<Overtaken>,
    ) -> Span {
        if !self.side_effects.halts.is_empty()
            && let Some(halt) = self.side_effects.halts.first()
        {
            // Work beyond a halt is wasted, unless something at or before it undoes the halt.
            bound = bound.min(halt.key.successor());
            self.pending.open.order(&mut self.lps);
        }
        let mut batch = self.begin_batch(most.min(self.batch_len), overtaken);
        let (first, is_sampled) = (self.history.next_index(), self.traffic.is_due());
        for extension in &mut *self.extensions {
            extension.before_handlers(first);
        }
        if self.can_stage(&batch) {
            self.run_lone_events(scope.model, &mut batch);
        }
        if batch.span.events == 0 {
            self.run_turns(scope, &mut batch, bound, is_sampled);
        }
        if is_sampled {
            self.sample_traffic(first);
        }
        self.end_batch(scope.model, &batch, first);
        batch.span
    }

    /// Whether there are fresh events, most of them alone at their LPs, and nothing calls for more than the plain case.
    #[inline]
    fn can_stage(&self, batch: &Batch) -> bool {
        // Two fresh events of one LP are put in order only if they are in one batch, or else by a rollback.
        let max_unsorted = if batch.is_certain { 0 } else { self.pending.max_unsorted };
        let (open, has_runs) = (&self.pending.open, self.traffic.has_runs() && batch.until > 0);
        (1..=batch.most.max(max_unsorted).min(self.lps.len())).contains(&open.fresh_len())
            && !(self.admits_all | self.is_wary() | open.is_crowded | has_runs)
    }

    #[inline]
    fn run_lone_events(&mut self, model: &M, batch: &mut Batch) {
        let mut next = self.history.next_index();
        self.stage(batch);
        if !batch.is_certain && batch.overtaken.is_some() {
            self.pending.allow_carrying();
        }
        if batch.span.events == 0 {
            self.history.drop_from(next);
            // They have been taken, if only to be put back.
            batch.span.events = self.irregular.len();
            batch.annihilated = self.irregular.len();
            return;
        }
        // To log a small state is cheaper than to ask whether that is needed.
        let needs_care = batch.is_certain || self.snapshot_moment(false).is_some();
        while let Some(returned) = if Self::MAY_COAST && needs_care {
            self.call_handlers::<false>(model, batch, &mut next)
        } else {
            self.call_handlers::<true>(model, batch, &mut next)
        } {
            self.take_note(model, batch, next - 1, returned);
        }
    }

    #[inline(never)]
    fn run_turns(&mut self, scope: &UndoScope<M>, batch: &mut Batch, bound: Key, is_sampled: bool) {
        if batch.until > 0 && !self.admits_all {
            self.pending.group_fresh(&mut self.lps);
        } else if self.pending.open.fresh_len() > 0 || self.pending.open.has_sorted() {
            self.pending.open.link_all(&mut self.lps);
        }
        if self.pending.open.has_sorted() {
            self.take_sorted_turns(scope.model, batch, is_sampled);
        }
        if batch.span.events == 0 && !self.pending.open.has_sorted() {
            self.take_heap_turns(scope, batch, bound);
        }
    }

    #[inline]
    fn take_sorted_turns(&mut self, model: &M, batch: &mut Batch, is_sampled: bool) {
        // Snapshots and extensions need records too.
        let records = !batch.is_certain
            || is_sampled
            || self.snapshot_moment(true).is_some()
            || !self.extensions.is_empty();
        if !records {
            self.history.push_gap();
            // Runs are otherwise cut short for want of room for their records.
            batch.most *= MAX_UNRECORDED_GROWTH;
        }
        while let LoopExit::Notable(returned) = match records {
            true => self.run_sorted::<true>(model, batch),
            false => self.run_sorted::<false>(model, batch),
        } {
            self.end_notable_run(model, batch, returned);
        }
        if !records {
            self.history.note_unrecorded(batch.span.latest);
        }
        self.pending.open.link_set_aside(&mut self.lps);
    }

    #[inline]
    fn take_heap_turns(&mut self, scope: &UndoScope<M>, batch: &mut Batch, bound: Key) {
        let (first, open) = (self.history.next_index(), &mut self.pending.open);
        open.line_up(&mut self.lps, bound);
        if open.is_strict() && open.first_key(&self.lps).time < self.certain_until {
            self.certify_batch(batch);
        }
        let (model, mut admitted) = (scope.model, Admitted::NotYet);
        loop {
            match self.run_heaps(model, batch, std::mem::replace(&mut admitted, Admitted::NotYet)) {
                LoopExit::BatchIsOver => break,
                // A replica cannot undo an execution in the middle of a batch.
                LoopExit::NeedsAdmission
                    if self.is_sharing() && self.history.next_index() > first =>
                {
                    break;
                }
                LoopExit::NeedsAdmission => admitted = self.admit_next(scope, batch),
                LoopExit::Notable(returned) => self.end_notable_run(model, batch, returned),
            }
        }
    }

    fn end_notable_run(&mut self, model: &M, batch: &mut Batch, returned: Result<(), FaultKind>) {
        self.take_note(model, batch, self.history.next_index() - 1, returned);
        self.effects.own.end_run(&mut self.undone);
    }

    #[inline]
    fn begin_batch<'a>(&mut self, most: usize, overtaken: Option<Overtaken<'a>>) -> Batch<'a> {
        let needed = match self.pending.open.fresh_len() {
            0 => MIN_CUT_BATCH,
            fresh => fresh,
        };
        // One more, for a gap.
        let most = self.history.reserve(most + 1, needed + 1) - 1;
        let Pending { open, calendar, sorts_buckets, .. } = &self.pending;
        // An extension that holds anti-messages must copy each message before it runs.
        let is_single = open.is_strict() | *sorts_buckets | self.may_hold_antis | self.is_stepwise;
        self.effects.is_certain = false;
        self.admits_all = self.is_stepwise
            || self.may_hold_antis && self.extensions.iter().any(|it| it.is_holding());
        if Self::MAY_COAST && self.saving.is_on() {
            self.state_queues.cover(self.lps.len());
        }
        let mut batch = Batch {
            // The rest is for finishing a run.
            enough: most - most / 4,
            most,
            until: if is_single { 0 } else { calendar.open_until() },
            is_certain: false,
            overtaken,
            span: Span::EMPTY,
            annihilated: 0,
            skipped: 0,
        };
        if self.pending.is_all_before(self.certain_until) {
            self.certify_batch(&mut batch);
        }
        batch
    }

    #[inline]
    fn certify_batch(&mut self, batch: &mut Batch) {
        (batch.is_certain, batch.until) = (true, batch.until.min(self.certain_until));
        self.effects.is_certain = !self.effects.is_assuming();
        // A handler that fears an impossible state must not be left to run on a guess.
        batch.overtaken = if self.effects.is_certain { None } else { Some(&|_| true) };
    }

    /// Deals with the event whose turn it is, if it is not to run.
    #[inline(never)]
    fn admit_next(&mut self, scope: &UndoScope<M>, batch: &mut Batch) -> Admitted {
        let (mut queues, undone) = (self.pending.open.heap_turns(), self.undone.len());
        let slot = queues.next_slot().expect("it is a turn that needs admission");
        let lp = self.lps.at_mut(slot);
        let first = queues.first(lp);
        let (event, is_anti) = (first.stamp(), first.is_anti());
        if is_anti {
            queues.pop(lp);
        }
        let admission = self.admit(scope, event, is_anti);
        let (mut queues, lp) = (self.pending.open.heap_turns(), self.lps.at_mut(slot));
        if matches!(admission, Admission::RunLast | Admission::SkipLast) {
            queues.end_batch_here();
        }
        match admission {
            // What has been undone is not back in its heap yet.
            Admission::Run | Admission::RunLast if self.undone.len() != undone => {
                return Admitted::Alone;
            }
            Admission::Run | Admission::RunLast => return Admitted::WithRun,
            Admission::Skip | Admission::SkipLast => {
                self.history.recorder().push(queues.pop(lp), lp, self.effects.sends.len());
                self.history.skip_newest();
                self.history.log_sent(std::iter::empty(), event.key().time);
                batch.skipped += 1;
            }
            Admission::Drop => {
                if !is_anti {
                    queues.pop(lp).payload = None;
                }
                batch.annihilated += 1;
            }
        }
        queues.end_turn(lp, slot);
        batch.span.events += 1;
        self.history.note_gap();
        Admitted::NotYet
    }

    /// Deals with a rare thing that the handler which was called last has done. Its record is at `index`.
    #[inline(never)]
    fn take_note(
        &mut self,
        model: &M,
        batch: &mut Batch,
        index: usize,
        returned: Result<(), FaultKind>,
    ) {
        let (event, earlier_sends) = self.history.called(index);
        let origin @ Origin { key, lp, address, .. } =
            self.lps.get(event.address).origin_of(event.stamp());
        let (mut fault, position) =
            (self.effects.outcome(returned).err(), Position(origin.position));
        for extension in &*self.extensions {
            if fault.is_none() && self.is_stepwise {
                fault = extension.objection(lp, &self.effects.sends[earlier_sends..]);
            }
        }
        self.effects.doubt(origin.position);
        let is_certain = batch.is_certain
            || batch.overtaken.is_none()
            || self.effects.patience.certain == Some(key);
        let reason = match (self.effects.patience.finish(), self.effects.has_overflowed()) {
            (false, false) => fault.map(HaltReason::Fault),
            (_, true) if is_certain => Some(HaltReason::TooLarge),
            // It cannot be undone, so the run must come to rest.
            _ if batch.is_certain => Some(HaltReason::TooLarge),
            _ => Some(HaltReason::GivenUp),
        };
        if self.effects.has_overflowed() && earlier_sends > 0 {
            self.batch_len = self.batch_len.div_ceil(2);
        }
        if let Some(reason) = reason {
            self.history.undo_newest_writes(index, &mut self.lps.get_mut(address).state);
            self.effects.discard(earlier_sends);
            self.effects.own.discard(origin.serial);
            self.side_effects.halts.push(Halt { key, lp, reason, position });
            if !batch.is_certain {
                self.end_interval_before(model, address, position);
            }
        } else {
            self.side_effects.keep_stop_and_lost_delays(&mut self.effects, origin);
            let by = (self.history.called(index).0, position);
            self.side_effects.keep_output_and_cancels(&mut self.effects, by, earlier_sends);
        }
        batch.span.latest = batch.span.latest.max(key.time);
    }

    /// Logs and delivers the sends of the records from index `first` on.
    #[inline]
    fn end_batch(&mut self, model: &M, batch: &Batch, first: usize) {
        let (span, handled) = (batch.span, batch.span.events - batch.annihilated - batch.skipped);
        self.tally.counts.executed_events += handled as u64;
        self.population += std::mem::take(&mut self.effects.own.unlogged) as i64
            - (handled + batch.skipped) as i64;
        self.traffic.note_batch(handled);
        if Self::MAY_COAST && !batch.is_certain {
            self.saving.note_batch(handled);
        }
        if self.effects.overhead.nanos > 0 {
            self.saving.note_overhead(std::mem::take(&mut self.effects.overhead.nanos));
        }
        if self.history.has_overflowed() {
            self.give_up_overflows(first, batch.is_certain);
        }
        if !self.extensions.is_empty() {
            self.call_extensions(&|extension, this| extension.after_batch(model, this));
        }
        if batch.is_certain {
            self.tally.counts.certain_events += handled as u64;
            self.history.certify(first);
        }
        let logged = if batch.is_certain { &[] } else { &self.effects.sends[..] };
        self.history.log_sent(logged.iter().map(Event::copy_header), span.latest);
        self.population += self.effects.sends.len() as i64;
        if !self.side_effects.timers.rearmed.is_empty() {
            self.shelve_timers();
        }
        self.effects.drop_headers();
        self.pending.deliver(&mut self.lps, &mut self.effects.sends, &mut self.remote);
        if !self.undone.is_empty() {
            self.deliver_undone();
        }
        if !self.side_effects.timers.asked.is_empty() {
            self.cancel_timers(batch.is_certain);
        }
        if self.is_sharing() {
            self.end_shared_batch();
        }
    }

    /// Makes halts of the executions, from index `first` on, that were cut off for filling the undo log.
    #[cold]
    fn give_up_overflows(&mut self, first: usize, is_certain: bool) {
        let mut last = Position::NONE;
        while let Some((event, position)) = self.history.next_overflow(first) {
            // A model that catches the unwinding can be cut off again.
            if std::mem::replace(&mut last, position) == position {
                continue;
            }
            // Its unwinding was taken for a panic, unless the model caught that.
            let may_run_again = self.side_effects.halts.undo(position) || !is_certain;
            let reason = if may_run_again { HaltReason::GivenUp } else { HaltReason::TooLarge };
            let (key, lp) = (event.key(), self.lps.get(event.address).number);
            self.side_effects.halts.push(Halt { key, lp, reason, position });
            self.saved_whole = key;
        }
    }

    #[inline(never)]
    fn sample_traffic(&mut self, first_record: usize) {
        let (sends, mut own_sends) = (&self.effects.sends, 0);
        for (event, sent) in self.history.unlogged_sends(first_record, sends.len()) {
            for sent in &sends[sent] {
                if sent.address == event.address {
                    own_sends += usize::from(self.pending.is_open_at(sent.time));
                } else {
                    let delay = f64::from_bits(sent.time) - f64::from_bits(event.time);
                    self.traffic.note_message([event.address, sent.address], delay);
                }
            }
        }
        self.traffic.end_sample(self.history.next_index() - first_record, own_sends);
    }
}

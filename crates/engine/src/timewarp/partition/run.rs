//! The loop over events. LPs take turns, and in its turn an LP makes a *run*: it handles all that it has in the open
//! bucket, merged with what it sends itself for that span, while its state is in the cache.
//!
//! The loop knows only the plain case. For anything else it stops, and `execute` steps in.

use super::Partition;
use super::call::Calls;
use super::open::{HeapTurns, Open};
use super::queues::Queues;
use super::sorted::SortedTurns;
use super::timers::Timers;
use crate::FaultKind;
use crate::calendar::Span;
use crate::containment::contain;
use crate::event::Event;
use crate::model::{Journal, Model, Overtaken};
use crate::saving::UndoLog;

/// Turns whose sends are delivered together. No LP has two of them.
pub(super) struct Batch<'a> {
    /// No turn starts once it has taken this many events.
    pub enough: usize,
    /// No run goes on once it has taken this many.
    pub most: usize,
    /// A run goes through what its LP sends itself before this time. With 0, each turn is of one event.
    pub until: u64,
    /// Whether nothing can undo its events, so that they need no saving.
    pub is_certain: bool,
    /// `None` if nothing can precede its events.
    pub overtaken: Option<Overtaken<'a>>,
    /// The events that it has taken, and how many of them were annihilated or skipped.
    pub span: Span,
    pub annihilated: usize,
    pub skipped: usize,
}

/// Why the loop has stopped.
pub(super) enum LoopExit {
    BatchIsOver,
    /// The event whose turn it is may be a straggler, an anti-message, cancelled or otherwise special.
    NeedsAdmission,
    /// The newest record's handler has done something rare, or panicked. Its run has yet to be ended.
    Notable(Result<(), FaultKind>),
}

/// What `admit` has said of the event whose turn it is.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Admitted {
    NotYet,
    /// Its run ends with it.
    Alone,
    WithRun,
}

#[cold]
#[inline(never)]
fn save_whole<S: Clone + Send + 'static>(state: &mut S, log: &mut UndoLog<S>) {
    let _: &mut S = &mut Journal::new(state, Some(log));
}

impl<M: Model> Partition<M> {
    /// Without `RECORDS` the batch must be certain, and only a notable execution leaves a record.
    #[inline(never)]
    pub(super) fn run_sorted<const RECORDS: bool>(
        &mut self,
        model: &M,
        batch: &mut Batch,
    ) -> LoopExit {
        self.take_turns::<SortedTurns<_>, RECORDS>(
            Open::sorted_turns,
            model,
            batch,
            Admitted::NotYet,
        )
    }

    #[inline(never)]
    pub(super) fn run_heaps(
        &mut self,
        model: &M,
        batch: &mut Batch,
        admitted: Admitted,
    ) -> LoopExit {
        self.take_turns::<HeapTurns<_>, true>(Open::heap_turns, model, batch, admitted)
    }

    #[inline(always)]
    fn take_turns<'a, Q: Queues<M::Event>, const RECORDS: bool>(
        &'a mut self,
        queues_of: impl FnOnce(&'a mut Open<M::Event>) -> Q,
        model: &M,
        batch: &mut Batch,
        mut admitted: Admitted,
    ) -> LoopExit {
        let snapshot_moment = if RECORDS { self.snapshot_moment(batch.is_certain) } else { None };
        let (is_wary, admits_all) = (self.is_wary(), Q::ARE_HEAPS && self.admits_all);
        let Batch { enough, most, until, is_certain, overtaken, mut span, .. } = *batch;
        let most = if until == 0 { 0 } else { most };
        let Self { lps, pending, history, effects, tally, state_queues, saving, undone, .. } = self;
        let Self { side_effects, early_antis, is_stepwise, saved_whole, .. } = self;
        let (mut queues, lps) = (queues_of(&mut pending.open), lps.parts().1);
        let newest_position = history.newest_position();
        let (mut recorder, originals) = history.recorder_and_originals();
        let saves = RECORDS && !is_certain;
        let mut calls =
            Calls { model, tally, state_queues, saving, overtaken, until, saves, snapshot_moment };
        effects.own.are_logged = RECORDS;
        // Without a record, a queued event runs where it is, and one that its LP has just sent runs here.
        let (mut held, mut is_own, mut earlier_sends, mut slot) = (Event::NONE, false, 0, 0);
        let is_plain = |event: &Event<_>, timers: &Timers| {
            !(event.is_anti() || is_wary && timers.may_concern(event, early_antis))
        };
        let returned = contain(
            #[inline(always)]
            || {
                while span.events < enough
                    && let Some(next_slot) = queues.next_slot()
                {
                    slot = next_slot;
                    queues.prefetch(model, lps);
                    let (lp, mut most) = (&mut lps[slot], most);
                    let first = queues.first(lp);
                    if admitted != Admitted::NotYet {
                        let is_alone = admitted == Admitted::Alone;
                        (most, admitted) = (if is_alone { 0 } else { most }, Admitted::NotYet);
                    } else if admits_all
                        || !(lp.is_surely_behind(first) && is_plain(first, &side_effects.timers))
                        || !(Q::ARE_HEAPS || lp.queue.is_empty())
                    {
                        if Q::ARE_HEAPS {
                            return LoopExit::NeedsAdmission;
                        }
                        queues.end_turn(lp, slot);
                        continue;
                    }
                    span.earliest = span.earliest.min(first.time);
                    is_own = false;
                    loop {
                        (earlier_sends, span.events) = (effects.sends.len(), span.events + 1);
                        let (stamp, (running, undo)) = if RECORDS {
                            let event = if is_own { effects.own.pop() } else { queues.pop(lp) };
                            (event.stamp(), recorder.push(event, lp, earlier_sends))
                        } else {
                            let event = if is_own {
                                held.take_from(effects.own.pop())
                            } else {
                                queues.pop(lp)
                            };
                            (event.stamp(), recorder.pass_over(event, lp))
                        };
                        if Q::ARE_HEAPS {
                            calls.saves = saves;
                            if running.id == saved_whole.id
                                && effects.patience.certain == Some(running.key())
                                && saves
                            {
                                save_whole(&mut lp.state, undo);
                                calls.saves = false;
                            }
                        }
                        calls.call::<false>((lp, slot), (stamp, running.message()), undo, effects);
                        if effects.notable {
                            if *is_stepwise || !effects.is_routine() {
                                return LoopExit::Notable(Ok(()));
                            }
                            let last = if RECORDS { lp.last } else { newest_position };
                            let by = (&*running, last);
                            if side_effects.keep_output_and_cancels(effects, by, earlier_sends)
                                < until
                            {
                                most = 0;
                            }
                        }
                        if !RECORDS {
                            originals.dispose_of(running);
                        }
                        let (own, queued_time) = (&effects.own, queues.first_time(lp, slot));
                        if span.events >= most || own.first_time() & queued_time == u64::MAX {
                            break;
                        }
                        is_own = own.first_time() < queued_time
                            || own.first_time() == queued_time
                                && own.first().precedes(queues.first(lp));
                        if (is_wary || !is_own)
                            && !is_plain(
                                if is_own { own.first() } else { queues.first(lp) },
                                &side_effects.timers,
                            )
                        {
                            break;
                        }
                    }
                    span.latest = span.latest.max(lp.last_time);
                    effects.own.end_run(undone);
                    queues.end_turn(lp, slot);
                }
                LoopExit::BatchIsOver
            },
        );
        batch.span = span;
        let pause = returned.unwrap_or_else(|fault| LoopExit::Notable(Err(fault)));
        if matches!(pause, LoopExit::Notable(_)) {
            let lp = &mut lps[slot];
            if !RECORDS {
                let event = if is_own { Some(&mut held) } else { queues.last_popped() };
                // It is counted again.
                lp.executions = lp.executions.wrapping_sub(1);
                event.into_iter().for_each(|event| _ = recorder.push(event, lp, earlier_sends));
            }
            queues.end_turn(lp, slot);
        }
        pause
    }
}

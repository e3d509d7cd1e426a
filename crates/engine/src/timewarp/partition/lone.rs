//! Runs of one event. In a sparse bucket nearly every event is alone at its LP, and needs no queue.
//!
//! A batch of them is first *staged*: moved straight into the history. The handlers have a loop of their own, so that
//! the cache misses of staging overlap, instead of each waiting behind a branch that the model's randomness has
//! mispredicted.

use super::Partition;
use super::call::Calls;
use super::history::{History, MAX_AT_ONCE};
use super::lps::Lps;
use super::open::drop_recent;
use super::position::Position;
use super::rollback::UndoScope;
use super::run::Batch;
use crate::FaultKind;
use crate::calendar::Span;
use crate::containment::contain;
use crate::event::Event;
use crate::model::Model;
use crate::sys::hints::prefetch_start;

/// If more than one in this many of a batch's events are not alone, the rest of the bucket is sorted by LP.
const CROWDED_SHARE: usize = 3;
const MIN_CROWD: usize = 16;

impl<M: Model> Partition<M> {
    /// Stages those of the next fresh events that are plain, and their LPs' earliest among them.
    #[inline(never)]
    pub(super) fn stage(&mut self, batch: &mut Batch) {
        let Self { pending, lps, history, gvt, irregular, .. } = self;
        let (first, mut left) = (history.position_at(history.next_index()), [0; MAX_AT_ONCE]);
        let (events, later) = pending.open.take_fresh(batch.most);
        let (span, left_len) = stage_firsts(events, lps, history, first, &mut left);
        let count = events.len();
        batch.span = Span { events: count - left_len, ..span };
        for &index in &left[..left_len] {
            let event = &mut events[usize::from(index)];
            let lp = lps.get_mut(event.address);
            let is_second = lp.last >= first;
            if is_second && let Some(unstaged) = history.make_way(event, lp, *gvt) {
                irregular.push(unstaged);
                irregular.push(event.take());
                batch.span.events -= 1;
            } else {
                let list = if is_second { &mut *later } else { &mut *irregular };
                event.move_to(|event| list.push(event));
            }
        }
        if left_len > 0 {
            // Their times are in the span.
            history.note_gap();
            pending.open.is_crowded |= left_len >= MIN_CROWD && CROWDED_SHARE * left_len > count;
            pending.open.return_later();
        }
    }

    /// Call after a batch. Rolls back for the stragglers and anti-messages that were not staged, which mostly leaves only
    /// plain events. The rest go to the heaps.
    #[inline(never)]
    pub(super) fn admit_irregular(&mut self, scope: &UndoScope<M>) {
        while let Some(event) = self.irregular.pop() {
            let stamp = event.stamp();
            // An extension that holds anti-messages must see the straggler run next.
            if self.may_hold_antis || !self.lps.get(event.address).queue.is_empty() {
                self.pending.open.set_aside(event);
            } else if !event.is_anti() {
                self.roll_back(scope, stamp, Some(event.id));
                match self.lps.get(event.address).is_surely_behind(&event) {
                    true => self.pending.open.put_back(event),
                    false => self.pending.open.set_aside(event),
                }
            } else if self.undo_and_drop(scope, stamp)
                || drop_recent(&mut self.irregular, 0, stamp)
                || drop_recent(&mut self.undone, 0, stamp)
                || self.pending.open.drop_recent_fresh(stamp)
            {
                self.dead_events = self.dead_events.saturating_sub(2);
            } else {
                self.pending.open.set_aside(event);
            }
        }
        self.pending.open.link_set_aside(&mut self.lps);
    }

    /// Calls the handlers of the staged records from index `next` on, until one does something rare. See [`Calls::call`].
    #[inline(never)]
    pub(super) fn call_handlers<const IS_PLAIN: bool>(
        &mut self,
        model: &M,
        batch: &Batch,
        next: &mut usize,
    ) -> Option<Result<(), FaultKind>> {
        let snapshot_moment = self.snapshot_moment(batch.is_certain);
        let Self { lps, history, effects, tally, state_queues, saving, side_effects, .. } = self;
        let (end, overtaken, saves) = (history.next_index(), batch.overtaken, !batch.is_certain);
        let (lps, mut staged) = (lps.parts().1, history.staged(*next));
        let mut calls = Calls {
            model,
            tally,
            state_queues,
            saving,
            overtaken,
            until: 0,
            saves,
            snapshot_moment,
        };
        let returned = contain(
            #[inline(always)]
            || {
                loop {
                    for (ahead, is_next) in [(2, false), (1, true)] {
                        if let Some((slot, payload)) = staged.peek(ahead)
                            && let Some(lp) = lps.get(slot)
                        {
                            model.prefetch(lp.number, &lp.state, payload, is_next);
                        }
                    }
                    let earlier_sends = effects.sends.len();
                    let (event, slot, undo) = staged.next(earlier_sends)?;
                    let (Some(payload), Some(lp)) = (&event.payload, lps.get_mut(slot)) else {
                        continue;
                    };
                    calls.call::<IS_PLAIN>((lp, slot), (event.stamp(), payload), undo, effects);
                    if effects.notable {
                        if !effects.is_routine() {
                            return Some(());
                        }
                        side_effects.keep_output_and_cancels(
                            effects,
                            (event, lp.last),
                            earlier_sends,
                        );
                    }
                }
            },
        );
        *next = end - staged.remaining();
        returned.transpose()
    }
}

/// Stages each plain event whose LP has no queue, and no record from `first` on. Returns the times of all, and how many
/// others it has listed in `left`.
#[inline(never)]
fn stage_firsts<S, E>(
    events: &mut [Event<E>],
    lps: &mut Lps<S>,
    history: &mut History<S, E>,
    first: Position,
    left: &mut [u8; MAX_AT_ONCE],
) -> (Span, usize) {
    let ((slots, lps), mut recorder) = (lps.parts(), history.recorder());
    let (mut span, mut left_len) = (Span::EMPTY, 0);
    for (index, event) in events.iter_mut().enumerate() {
        let slot = slots.of(event.address);
        let lp = &mut lps[slot];
        prefetch_start(&lp.state);
        (span.earliest, span.latest) = (span.earliest.min(event.time), span.latest.max(event.time));
        if lp.last < first && lp.is_surely_behind(event) && lp.queue.is_empty() & !event.is_anti() {
            recorder.stage(event, lp, slot);
        } else {
            left[left_len % MAX_AT_ONCE] = index as u8;
            left_len += 1;
        }
    }
    (span, left_len)
}

//! Moves a batch of events from the open bucket into the history, rolling back for any that are late.
//!
//! These loops are apart from the handlers' so that their cache misses overlap, instead of each waiting
//! behind a branch that the model's randomness has mispredicted.

use super::Partition;
use super::extension::Admission;
use super::history::{History, MOST_AT_ONCE};
use super::lps::{Lp, Lps};
use super::pending::{Open, Span};
use super::position::Position;
use crate::model::{Event, Key, Model};
use crate::timewarp::hints::prefetch_start;

impl<M: Model> Partition<M> {
    /// Stages up to `most` events, none of them from `bound` on if the order is strict. Returns the index
    /// of the first record, and what was taken.
    #[inline(never)]
    pub(super) fn stage(&mut self, model: &M, most: usize, bound: Key) -> (usize, Span) {
        self.choose_path();
        let Self { pending, lps, history, .. } = self;
        let fresh = pending.open.fresh_len();
        // Two fresh events of one LP are put in order only if they are in one batch.
        if fresh > 0 && !self.needs_slow_path && fresh <= most.max(pending.most_unsorted) {
            history.reserve(fresh.min(most));
            let first = history.next_index();
            let span = stage_fresh(&mut pending.open, lps, history, fresh.min(most), self.gvt.time);
            self.tally.counts.executed_events += span.events as u64;
            self.population -= span.events as i64;
            if span.events > 0 {
                return (first, span);
            }
            history.drop_staged();
        } else if fresh > 0 {
            pending.open.link_fresh(lps);
        }
        let count = pending.open.available(bound).min(most);
        history.reserve(count);
        (history.next_index(), self.stage_from_heaps(model, count))
    }

    #[inline(always)]
    fn stage_from_heaps(&mut self, model: &M, count: usize) -> Span {
        let (mut span, mut unhandled) = (Span::EMPTY, 0);
        while span.events < count {
            if !self.needs_slow_path && self.pending.open.ready_lps() > 0 {
                let Self { pending, lps, history, .. } = self;
                let most = count - span.events;
                span.merge(stage_turns(&mut pending.open, lps.parts().1, history, most));
                if span.events == count {
                    break;
                }
            }
            let mut event = self.pending.open.pop(&mut self.lps);
            span.add(event.time);
            let is_late = event.time <= self.lps.get(event.address).last_time;
            let admission = match is_late | event.is_anti() | self.needs_slow_path {
                true => self.admit(model, event.stamp(), event.is_anti()),
                false => Admission::Run,
            };
            if admission != Admission::Drop {
                let slot = self.lps.slot_of(event.address);
                self.history.stager().push(&mut event, self.lps.at_mut(slot), slot);
            }
            if matches!(admission, Admission::Skip | Admission::SkipLast) {
                self.history.skip_newest();
                self.population -= 1;
            }
            if !matches!(admission, Admission::Run | Admission::RunLast) {
                self.history.note_gap();
                unhandled += 1;
            }
            if matches!(admission, Admission::RunLast | Admission::SkipLast) {
                break;
            }
        }
        self.tally.counts.executed_events += (span.events - unhandled) as u64;
        self.population -= (span.events - unhandled) as i64;
        span
    }
}

/// Stages those of the next `count` fresh events that are plain and their LPs' earliest among them. The
/// rest go to the heaps.
#[inline(never)]
fn stage_fresh<S, E>(
    open: &mut Open<E>,
    lps: &mut Lps<S>,
    history: &mut History<S, E>,
    count: usize,
    gvt: u64,
) -> Span {
    let (first, mut left) = (history.position_at(history.next_index()), [0; MOST_AT_ONCE]);
    let (events, returned) = open.take_fresh(count);
    let (mut span, left_len) = stage_firsts(events, lps, history, first, &mut left);
    span.events = count - left_len;
    for &index in &left[..left_len] {
        let event = &mut events[usize::from(index)];
        let lp = lps.get_mut(event.address);
        if lp.last >= first
            && let Some(later) = history.make_way(event, lp, gvt)
        {
            returned.push(later);
            span.events -= 1;
        }
        returned.push(event.take());
    }
    if left_len > 0 {
        // Their times are in the span.
        history.note_gap();
        open.link(lps);
    }
    span
}

/// Stages each plain event whose LP has no record from `first` on. Returns the times of all, and how many
/// others it has listed in `left`.
#[inline(never)]
fn stage_firsts<S, E>(
    events: &mut [Event<E>],
    lps: &mut Lps<S>,
    history: &mut History<S, E>,
    first: Position,
    left: &mut [u8; MOST_AT_ONCE],
) -> (Span, usize) {
    let ((slots, lps), mut stager) = (lps.parts(), history.stager());
    let (mut span, mut left_len) = (Span::EMPTY, 0);
    for (index, event) in events.iter_mut().enumerate() {
        let slot = slots.of(event.address);
        let lp = &mut lps[slot];
        prefetch_start(&lp.state);
        span.add(event.time);
        if lp.last < first && event.time > lp.last_time && !event.is_anti() {
            stager.push(event, lp, slot);
        } else {
            left[left_len % MOST_AT_ONCE] = index as u8;
            left_len += 1;
        }
    }
    (span, left_len)
}

/// Stages the events of up to `count` turns, until one needs `admit`.
#[inline(never)]
fn stage_turns<S, E>(
    open: &mut Open<E>,
    lps: &mut [Lp<S>],
    history: &mut History<S, E>,
    count: usize,
) -> Span {
    let (mut stager, mut span) = (history.stager(), Span::EMPTY);
    let events = open.pop_while(lps, count, |event, lp, slot| {
        let is_plain = event.time > lp.last_time && !event.is_anti();
        if is_plain {
            prefetch_start(&lp.state);
            span.add(event.time);
            stager.push(event, lp, slot as usize);
        }
        is_plain
    });
    Span { events, ..span }
}

//! Lazy cancellation and lazy re-evaluation.
//!
//! A rollback holds an execution's anti-messages back until its event runs again, and then sends
//! only those whose messages did not come out the same. The event waits in the input queue
//! meanwhile, and is earlier than anything it sent, so GVT cannot pass a held anti-message.
//! If the LP's state is as it was the first time, the handler is not even called. Such an event ends
//! its batch, so that it is the newest in the history while it is dealt with.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use super::Partition;
use super::extension::{Admission, Extension, Undoing};
use super::lps::Lp;
use super::position::Position;
use crate::containment::contain;
use crate::event::{Event, Stamp};
use crate::model::Model;
use crate::sys::memory::Trim;

/// How far one LP's run of hits or misses can tip its score.
const MAX_SCORE: i8 = 8;

/// What a rollback does about the messages that the undone events sent. See
/// [`Builder::cancellation`](crate::Builder::cancellation).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Cancellation {
    /// Cancels them at once.
    #[default]
    Aggressive,
    /// Cancels only those that are not sent again unchanged. An event whose LP's state is also
    /// unchanged is not run again at all.
    Lazy,
    /// Each LP is lazy while at least half its recent messages would have been sent again.
    Adaptive,
}

/// A comparison may panic on values that only speculation can reach, and "different" is always safe.
fn is_same<T: PartialEq>(first: &T, second: &T) -> bool {
    contain(|| first == second) == Ok(true)
}

/// What an undone execution did, besides sending.
struct Memo<S, O> {
    before: S,
    after: S,
    outputs: Vec<O>,
}

/// An undone execution, waiting for its event to run again.
struct Held<S, E, O> {
    sent: Vec<(Stamp, E)>,
    /// Whether the anti-messages have gone already, and `sent` serves only to count hits.
    is_cancelled: bool,
    memo: Option<Memo<S, O>>,
}

/// For each LP, by address, its hits less its misses. `None` if every LP is always lazy.
struct Scores(Option<FxHashMap<u32, i8>>);

impl Scores {
    fn is_lazy_at(&self, address: u32) -> bool {
        self.0.as_ref().and_then(|scores| scores.get(&address)).is_none_or(|&score| score >= 0)
    }

    fn add(&mut self, address: u32, is_hit: bool) {
        if let Some(scores) = &mut self.0 {
            let score = scores.entry(address).or_default();
            *score = (*score + if is_hit { 1 } else { -1 }).clamp(-MAX_SCORE, MAX_SCORE);
        }
    }
}

/// Over a model's state, event and output types.
pub(crate) struct Lazy<S, E, O> {
    /// The payloads of uncollected executions' messages, in order of position.
    copies: VecDeque<(Position, Option<E>)>,
    held: FxHashMap<Stamp, Held<S, E, O>>,
    scores: Scores,
    /// Where the present batch starts in the history.
    first_record: usize,
    /// The held event that ends it, and its memo if it is being jumped over.
    running: Option<(Stamp, Option<Memo<S, O>>)>,
    /// The state after the execution that is being undone, if its LP is lazy.
    after: Option<S>,
}

impl<S: Clone + Send + 'static, E: Clone + PartialEq, O> Lazy<S, E, O> {
    pub fn new(is_adaptive: bool) -> Self {
        Self {
            copies: VecDeque::new(),
            held: FxHashMap::default(),
            scores: Scores(is_adaptive.then(FxHashMap::default)),
            first_record: 0,
            running: None,
            after: None,
        }
    }

    fn copy_sends<M: Model<Event = E>>(&mut self, partition: &Partition<M>) {
        let Partition { history, effects, .. } = partition;
        let batch = history.unlogged_sends(self.first_record, effects.sends.len());
        for (index, (_, sends)) in (self.first_record..).zip(batch) {
            for sent in &effects.sends[sends] {
                self.copies.push_back((history.position_at(index), sent.payload.clone()));
            }
        }
    }

    /// Compares the newest execution's sends with its earlier ones, and delivers those that differ.
    fn reconcile<M: Model<Event = E>>(&mut self, partition: &mut Partition<M>, event: Stamp) {
        let held = self.held.remove(&event);
        let stands = held.as_ref().is_some_and(|held| !held.is_cancelled);
        let mut earlier = held.map_or(Vec::new(), |held| held.sent).into_iter();
        let mut sends = std::mem::take(&mut partition.effects.sends);
        for message in sends.drain(..) {
            let Some(payload) = &message.payload else { continue };
            if let Some((old, old_payload)) = earlier.next() {
                let is_hit = (old.key(), old.address) == (message.key(), message.address)
                    && is_same(&old_payload, payload);
                self.scores.add(event.address, is_hit);
                if stands && is_hit {
                    partition.history.log_sent([old].into_iter(), 0);
                    partition.tally.counts.lazy_hits += 1;
                    continue;
                } else if stands {
                    partition.cancel_message(old);
                }
            }
            partition.history.log_sent([message.stamp()].into_iter(), 0);
            partition.population += 1;
            partition.undone.push(message);
        }
        for (old, _) in earlier {
            self.scores.add(event.address, false);
            if stands {
                partition.cancel_message(old);
            }
        }
        partition.effects.sends = sends;
    }

    /// Does for the newest event, whose handler was not called, what that did the last time.
    fn jump_over<M: Model<State = S, Output = O>>(
        &mut self,
        partition: &mut Partition<M>,
        event: Stamp,
        memo: Memo<S, O>,
    ) {
        partition.skip_to_state(event.address, memo.after);
        let Partition { lps, history, side_effects, tally, .. } = partition;
        let (lp, key) = (lps.get_mut(event.address), event.key());
        memo.outputs.into_iter().for_each(|output| side_effects.outputs.push(lp.last, key, output));
        for (sent, payload) in self.held.remove(&event).map_or(Vec::new(), |held| held.sent) {
            history.log_sent([sent].into_iter(), 0);
            self.copies.push_back((lp.last, Some(payload)));
            self.scores.add(event.address, true);
            tally.counts.lazy_hits += 1;
        }
        tally.digest = tally.digest.wrapping_add(key.fingerprint(lp.number));
        tally.counts.executed_events += 1;
        tally.counts.jumped_events += 1;
    }
}

impl<M: Model<State: PartialEq, Event: Clone + PartialEq>> Extension<M>
    for Lazy<M::State, M::Event, M::Output>
{
    fn may_hold_antis(&self) -> bool {
        true
    }

    fn is_holding(&self) -> bool {
        !self.held.is_empty()
    }

    fn before_handler(&mut self, _: &M, event: Stamp, lp: &Lp<M::State>) -> Admission {
        let Some(held) = self.held.get_mut(&event) else { return Admission::Run };
        let memo = held.memo.take().filter(|memo| is_same(&memo.before, &lp.state));
        match self.running.insert((event, memo)).1 {
            Some(_) => Admission::SkipLast,
            None => Admission::RunLast,
        }
    }

    fn before_handlers(&mut self, first_record: usize) {
        self.first_record = first_record;
    }

    fn after_batch(&mut self, _: &M, partition: &mut Partition<M>) {
        self.copy_sends(partition);
        let Some((event, memo)) = self.running.take() else { return };
        // The log is in order of execution, so the sends of the batch's other events go first.
        let Partition { history, effects, undone, population, .. } = partition;
        let others = history.called(history.next_index() - 1).1;
        history.log_sent(effects.sends[..others].iter().map(Event::copy_header), 0);
        undone.extend(effects.sends.drain(..others));
        *population += others as i64;
        match memo {
            Some(memo) => self.jump_over(partition, event, memo),
            None => self.reconcile(partition, event),
        }
    }

    fn before_undo(&mut self, address: u32, state: &M::State) {
        self.after = self.scores.is_lazy_at(address).then(|| state.clone());
    }

    fn after_undo(&mut self, undoing: &mut Undoing<M>) -> bool {
        let is_lazy = self.after.is_some();
        let memo = self.after.take().filter(|_| undoing.is_plain).map(|after| Memo {
            before: undoing.state.clone(),
            after,
            outputs: undoing.outputs.undo(undoing.position).collect(),
        });
        let first = self.copies.partition_point(|copy| copy.0 < undoing.position);
        let copies = self.copies.range_mut(first..).map_while(|copy| copy.1.take());
        let sent = undoing.sent.iter().copied().zip(copies).collect();
        self.held.insert(undoing.event, Held { sent, is_cancelled: !is_lazy, memo });
        is_lazy
    }

    /// Cancels what an undone event sent, now that it may not run again.
    fn on_removal(&mut self, partition: &mut Partition<M>, event: Option<Stamp>) {
        let release = |held: Held<_, _, _>| {
            if !held.is_cancelled {
                held.sent.into_iter().for_each(|(stamp, _)| partition.cancel_message(stamp));
            }
        };
        if let Some(event) = event {
            return self.held.remove(&event).into_iter().for_each(release);
        }
        self.held.drain().map(|(_, held)| held).for_each(release);
        self.held.trim();
    }

    fn on_collection(&mut self, first_kept: Position) {
        self.copies.drain(..self.copies.partition_point(|copy| copy.0 < first_kept));
        self.copies.shrink_to(4 * self.copies.len() + 4096);
    }
}

//! Lazy cancellation and lazy re-evaluation.
//!
//! A rollback holds an execution's anti-messages back until its event runs again, and then sends
//! only those whose messages did not come out the same. The event waits in the input queue
//! meanwhile, and is earlier than anything it sent, so GVT cannot pass a held anti-message.
//! If the LP's state is as it was the first time, the handler is not even called.

use rustc_hash::FxHashMap;

use super::Partition;
use super::notes::Notes;
use crate::memory::Trim;
use crate::model::{Event, Journal, Key, Model, Stamp, contain};
use crate::timewarp::history::Position;
use crate::timewarp::probe::{is_batch_traced, is_traced};

/// How far one LP's run of hits or misses can tip its score.
const MOST_SCORE: i8 = 8;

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

/// The comparisons that laziness needs, as function pointers so that no other model needs the bounds.
pub(crate) struct Laziness<M: Model> {
    is_adaptive: bool,
    copy_event: fn(&M::Event) -> M::Event,
    same_event: fn(&M::Event, &M::Event) -> bool,
    same_state: fn(&M::State, &M::State) -> bool,
}

impl<M: Model<State: PartialEq, Event: Clone + PartialEq>> Laziness<M> {
    pub fn of(cancellation: Cancellation) -> Option<Self> {
        (cancellation != Cancellation::Aggressive).then_some(Self {
            is_adaptive: cancellation == Cancellation::Adaptive,
            copy_event: Clone::clone,
            same_event: PartialEq::eq,
            same_state: PartialEq::eq,
        })
    }
}

/// A comparison may panic on values that only speculation can reach, and "different" is always safe.
fn is_same<T>(same: fn(&T, &T) -> bool, first: &T, second: &T) -> bool {
    contain(|| same(first, second)) == Ok(true)
}

/// What an undone execution did, besides sending.
pub(super) struct Memo<M: Model> {
    pub before: M::State,
    pub after: M::State,
    pub outputs: Vec<M::Output>,
}

/// An undone execution, waiting for its event to run again.
struct Held<M: Model> {
    sent: Vec<(Stamp, M::Event)>,
    /// Whether the anti-messages have gone already, and `sent` serves only to count hits.
    is_cancelled: bool,
    memo: Option<Memo<M>>,
}

pub(crate) struct Lazy<M: Model> {
    rules: Laziness<M>,
    /// The payloads of uncommitted executions' messages.
    copies: Notes<M::Event>,
    held: FxHashMap<Stamp, Held<M>>,
    /// Hits less misses, by address.
    scores: FxHashMap<u32, i8>,
}

impl<M: Model> Lazy<M> {
    pub fn new(rules: &Laziness<M>) -> Self {
        Self {
            rules: Laziness { ..*rules },
            copies: Notes::new(),
            held: FxHashMap::default(),
            scores: FxHashMap::default(),
        }
    }

    pub(super) fn is_lazy_at(&self, address: u32) -> bool {
        self.scores.get(&address).is_none_or(|&score| score >= 0)
    }

    fn score(&mut self, address: u32, is_hit: bool) {
        if self.rules.is_adaptive {
            let score = self.scores.entry(address).or_default();
            *score = (*score + if is_hit { 1 } else { -1 }).clamp(-MOST_SCORE, MOST_SCORE);
        }
    }

    /// Remembers the execution of `event` at `position`, which has just been undone.
    pub(super) fn hold(
        &mut self,
        event: Stamp,
        position: Position,
        sent: &[Stamp],
        is_cancelled: bool,
        memo: Option<Memo<M>>,
    ) {
        let sent = sent.iter().copied().zip(self.copies.retract(position)).collect();
        self.held.insert(event, Held { sent, is_cancelled, memo });
    }

    pub(super) fn commit(&mut self, gvt: Key) {
        self.copies.commit(gvt, |_, _| ());
    }
}

impl<M: Model> Partition<M> {
    /// Cancels what an undone event sent, now that it will not run again.
    #[cold]
    pub(super) fn release(&mut self, event: Stamp) {
        if let Some(held) = self.lazy.as_mut().and_then(|lazy| lazy.held.remove(&event))
            && !held.is_cancelled
        {
            held.sent.into_iter().for_each(|(stamp, _)| self.cancel_message(stamp));
        }
    }

    pub(super) fn release_all(&mut self) {
        let events: Vec<Stamp> =
            self.lazy.iter().flat_map(|lazy| lazy.held.keys().copied()).collect();
        events.into_iter().for_each(|event| self.release(event));
        self.lazy.iter_mut().for_each(|lazy| _ = (lazy.held.trim(), lazy.copies.trim()));
        self.deliver_undone();
    }

    /// Compares the newest execution's sends with its earlier ones, and delivers those that differ.
    pub(super) fn reconcile(&mut self, event: Stamp, position: Position) {
        let Some(mut lazy) = self.lazy.take() else { return };
        let held = lazy.held.remove(&event);
        let stands = held.as_ref().is_some_and(|held| !held.is_cancelled);
        let mut earlier = held.into_iter().flat_map(|held| held.sent);
        let mut sends = std::mem::take(&mut self.effects.sends);
        for message in sends.drain(..) {
            let Some(payload) = &message.payload else { continue };
            lazy.copies.push(position, event.key(), (lazy.rules.copy_event)(payload));
            if let Some((old, old_payload)) = earlier.next() {
                let is_hit = (old.key(), old.address) == (message.key(), message.address)
                    && is_same(lazy.rules.same_event, &old_payload, payload);
                lazy.score(event.address, is_hit);
                if stands && is_hit {
                    self.history.log_sent([old].into_iter(), 0);
                    self.tally.counts.lazy_hits += 1;
                    continue;
                } else if stands {
                    self.cancel_message(old);
                }
            }
            self.history.log_sent([message.stamp()].into_iter(), 0);
            self.population += 1;
            if let Some(probe) =
                self.probe.as_ref().filter(|_| is_batch_traced(message.id) && is_traced(message.id))
            {
                probe.trace(message.id, self.lps.get(event.address).number);
            }
            self.undone.push(message);
        }
        for (old, _) in earlier {
            lazy.score(event.address, false);
            if stands {
                self.cancel_message(old);
            }
        }
        (self.effects.sends, self.lazy) = (sends, Some(lazy));
    }

    /// Jumps over `event` if it was undone and would only repeat itself. Otherwise gives it back.
    pub(super) fn jump_forward(&mut self, event: Event<M::Event>) -> Option<Event<M::Event>> {
        let Some(lazy) = &mut self.lazy else { return Some(event) };
        let (stamp, lp) = (event.stamp(), self.lps.get_mut(event.address));
        let memo = lazy.held.get_mut(&stamp).and_then(|held| held.memo.take());
        let Some(memo) =
            memo.filter(|memo| is_same(lazy.rules.same_state, &memo.before, &lp.state))
        else {
            return Some(event);
        };
        lp.last_time = stamp.key().time;
        self.history.push(event, &mut lp.last);
        *Journal::new(&mut lp.state, Some(self.history.undo_log())) = memo.after;
        memo.outputs.into_iter().for_each(|output| self.outputs.push(lp.last, stamp.key(), output));
        for (sent, payload) in lazy.held.remove(&stamp).into_iter().flat_map(|held| held.sent) {
            self.history.log_sent([sent].into_iter(), 0);
            lazy.copies.push(lp.last, stamp.key(), payload);
            lazy.score(stamp.address, true);
            self.tally.counts.lazy_hits += 1;
        }
        self.tally.digest = self.tally.digest.wrapping_add(stamp.key().fingerprint(lp.number));
        self.tally.counts.executed_events += 1;
        self.tally.counts.jumped_events += 1;
        self.population -= 1;
        None
    }
}

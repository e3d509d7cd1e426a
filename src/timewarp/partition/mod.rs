//! One worker's share of the simulation, as plain sequential code: its LPs, their pending events and
//! their history. Whatever is for another worker is left in `remote`.

mod execute;
mod lazy;
mod notes;
#[cfg(test)]
mod paper_examples;
mod purge;
mod rollback;
mod transfer;

use rustc_hash::{FxHashMap, FxHashSet};

pub use lazy::Cancellation;
pub(crate) use lazy::{Laziness, Lazy};
pub(crate) use transfer::Transfer;

use super::conservative::Contract;
use super::history::{History, MOST_AT_ONCE, Position};
use super::layout::Layout;
use super::lps::{Lp, Lps};
use super::pending::Pending;
use super::probe::Probe;
use crate::executor::Tally;
use crate::memory::{Trim, drain_releasing};
use crate::model::{Effects, Event, Key, Model, Origin, Stamp};
use crate::{Fault, FaultKind};
use notes::Notes;
use purge::DeadTimer;

/// The fewest events between two looks for spare room to give up.
const TRIM_EVERY: u64 = 1 << 18;

/// An execution that the run cannot go past unless it is rolled back.
#[derive(Debug)]
pub(crate) struct Halt {
    pub key: Key,
    pub lp: u32,
    pub reason: HaltReason,
    position: Position,
}

#[derive(Debug, PartialEq)]
pub(crate) enum HaltReason {
    Fault(FaultKind),
    Stop,
    /// The handler was told it was doomed, or sent too much to be worth the risk. It runs again once
    /// nothing can precede it.
    GivenUp,
    /// It is certain, and sends more than the workers have memory for.
    TooLarge,
}

// Aligned so that two workers' partitions never share a cache line.
#[repr(align(128))]
pub(crate) struct Partition<M: Model> {
    pub lps: Lps<M::State>,
    pub pending: Pending<M::Event>,
    pub history: History<M::State, M::Event>,
    pub effects: Effects<M>,
    /// Messages and anti-messages for other workers, not yet sent.
    pub remote: Vec<Event<M::Event>>,
    /// What the slow paths have for delivery at the end of the batch: mostly undone events and
    /// their anti-messages.
    undone: Vec<Event<M::Event>>,
    /// Whether every event must take the slow way, through `admit`. All that is not plain Time Warp
    /// hides behind this one test.
    is_wary: bool,
    pub lazy: Option<Box<Lazy<M>>>,
    pub contract: Option<Box<Contract<M>>>,
    pub probe: Option<Box<Probe>>,
    /// Anti-messages that arrived before their messages.
    early_antis: FxHashSet<Stamp>,
    cancelled: FxHashMap<Key, DeadTimer>,
    /// The keys of cancelled timers, by the executions that cancelled them; `None` for a repeat.
    cancels: Notes<Option<Key>>,
    outputs: Notes<M::Output>,
    halts: Vec<Halt>,
    /// Roughly how many waiting events a purge would remove: cancelled timers, and anti-messages with
    /// their messages.
    litter: usize,
    /// The count of executed events at which spare room is next given up.
    next_trim: u64,
    /// The most events in a batch. It falls when together they send more than is allowed.
    batch_len: usize,
    gvt: Key,
    pub tally: Tally,
    /// Events sent minus events consumed here. Only the sum over all partitions means anything.
    pub population: i64,
}

impl<M: Model> Partition<M> {
    pub fn new(
        layout: &Layout,
        worker: usize,
        pending: Pending<M::Event>,
        memory_limit: u64,
    ) -> Self {
        Self {
            lps: Lps::new(layout, worker),
            pending,
            history: History::new(),
            effects: Effects::new(layout.lp_count, layout.addresses.clone(), memory_limit),
            remote: Vec::new(),
            undone: Vec::new(),
            is_wary: false,
            lazy: None,
            contract: None,
            probe: None,
            early_antis: FxHashSet::default(),
            cancelled: FxHashMap::default(),
            cancels: Notes::new(),
            outputs: Notes::new(),
            halts: Vec::new(),
            litter: 0,
            batch_len: MOST_AT_ONCE,
            next_trim: TRIM_EVERY,
            gvt: Key::ZERO,
            tally: Tally::default(),
            population: 0,
        }
    }

    /// Runs the `init` of one LP. Its sends wait in `effects` for `store_first_sends`.
    pub fn init_lp(&mut self, model: &M, origin: Origin) -> Result<Lp<M::State>, Fault> {
        let state = self.effects.init_lp(model, origin)?;
        for key in self.effects.cancels.drain(..) {
            self.cancelled.insert(key, DeadTimer::committed(origin.address));
            self.is_wary = true;
        }
        Ok(Lp::new(origin.lp, state))
    }

    /// Stores what `init` has sent so far, before the LPs that `is_own` picks have all been adopted.
    pub fn store_first_sends(&mut self, is_own: impl Fn(u32) -> bool) {
        self.population += self.effects.sends.len() as i64;
        drain_releasing(&mut self.effects.sends, |event| {
            if is_own(event.address) { self.pending.store(event) } else { self.remote.push(event) }
        });
    }

    /// Takes in messages and anti-messages, and passes on any that are for LPs elsewhere.
    #[inline]
    pub fn receive(&mut self, events: &mut Vec<Event<M::Event>>) {
        debug_assert!(
            events.iter().all(|event| event.key() >= self.gvt),
            "a message arrived from below GVT"
        );
        if events.iter().any(Event::is_anti) {
            // A lazy rollback may be holding what such a message sent, and must see it go.
            if self.lazy.is_none() {
                self.pending.annihilate_recent(events);
            }
            self.litter += 2 * events
                .iter()
                .filter(|event| event.is_anti() && self.lps.hosts(event.address))
                .count();
        }
        self.pending.deliver(&mut self.lps, events, &mut self.remote);
    }

    /// Takes in one event for an LP here. The partition must be at rest.
    pub fn store(&mut self, event: Event<M::Event>) {
        self.litter += 2 * usize::from(event.is_anti());
        self.pending.store(event);
    }

    /// No unprocessed event here is below this key.
    pub fn earliest(&self) -> Key {
        self.pending.earliest(&self.lps)
    }

    pub fn first_halt(&self) -> Option<&Halt> {
        self.halts.iter().min_by_key(|halt| halt.key)
    }

    /// The key of the earliest output that has not been handed over.
    pub fn first_output(&self) -> Key {
        self.outputs.earliest()
    }

    /// Commits everything below `gvt`, handing over its output.
    pub fn commit(&mut self, gvt: Key, output: impl FnMut(Key, M::Output)) {
        self.gvt = gvt;
        self.outputs.commit(gvt, output);
        self.cancels.commit(gvt, |_, timer| {
            if let Some(entry) = timer.and_then(|timer| self.cancelled.get_mut(&timer)) {
                entry.is_committed = true;
                self.litter += 1;
            }
        });
        self.lazy.iter_mut().for_each(|lazy| lazy.commit(gvt));
        self.history.collect(gvt);
        if self.litter > 512.max(self.pending.cost_of_pass() / 2) {
            self.purge();
        }
        if self.tally.counts.executed_events >= self.next_trim {
            self.trim();
        }
    }

    /// Gives up the room that bursts have left. The more that was, the longer until the next time,
    /// so that a model which keeps needing it pays little for getting it back.
    #[cold]
    fn trim(&mut self) {
        self.batch_len = (2 * self.batch_len).min(MOST_AT_ONCE);
        self.history.trim();
        let places = [
            self.pending.trim(),
            self.effects.sends.trim(),
            self.effects.cancels.trim(),
            self.effects.outputs.trim(),
            self.remote.trim(),
            self.undone.trim(),
            self.cancels.trim(),
            self.outputs.trim(),
        ];
        let wait = TRIM_EVERY.max(32 * places.into_iter().fold(0, usize::max) as u64);
        self.next_trim = self.tally.counts.executed_events + wait;
    }

    pub fn bytes(&self) -> usize {
        let buffered =
            self.effects.sends.capacity() + self.remote.capacity() + self.undone.capacity();
        self.lps.bytes()
            + self.pending.bytes()
            + self.history.held_bytes()
            + buffered * size_of::<Event<M::Event>>()
            + self.cancelled.capacity() * size_of::<(Key, DeadTimer)>()
    }

    /// Frees what is held only for reuse. The partition must be at rest.
    pub fn shrink(&mut self) {
        self.purge();
        self.pending.shrink();
        self.history.shrink();
        self.cancelled.shrink_to_fit();
        (self.effects.sends, self.remote, self.undone) = Default::default();
        (self.cancels, self.outputs) = (Notes::new(), Notes::new());
    }

    pub fn cancelled_len(&self) -> usize {
        self.cancelled.len()
    }

    /// What was done since this was last called. The partition must be at rest.
    pub fn take_tally(&mut self) -> Tally {
        let mut tally = std::mem::take(&mut self.tally);
        let counts = &mut tally.counts;
        self.next_trim = self.next_trim.saturating_sub(counts.executed_events);
        counts.committed_events = counts.executed_events - counts.rolled_back_events;
        counts.executed_events -= counts.jumped_events;
        counts.rolled_back_events -= counts.jumped_events;
        Tally { latest: self.history.latest_committed.unwrap_or(0), ..tally }
    }
}

//! One worker's share of the simulation: its LPs, their pending events and their history. This is Time Warp itself, as plain
//! sequential code. Whatever is for another worker is left in `remote`.
//!
//! ```text
//! to run a batch (execute):
//!     take events from the earliest bucket (pending)
//!     for each:
//!         if its LP has already run a later one, it is a straggler (admission, lone):
//!             roll that LP back to just before it
//!         if it is an anti-message:
//!             roll back its message if that has run, and drop both
//!         else record it (history), and call its handler (run, lone), which logs how to undo each write
//!     log the stamps of the sends, and deliver them
//!
//! to roll an LP back (rollback), for each of its later executions, newest first:
//!     1. restore the state      run the undo log, or go back to a snapshot
//!     2. undo the side effects  output, cancellations, a stop or fault, shared variables
//!     3. cancel the sends       one anti-message for each logged stamp
//!     4. requeue the event
//!   and then coast forward from any snapshot (coast), and roll back whoever read a shared value that is now gone (sharing)
//!
//! to commit below GVT (commit):
//!     make the side effects final, and reuse the history's memory. The worker then fetches the output (take_output)
//! ```

mod admission;
mod antis;
mod call;
mod coast;
mod commit;
mod execute;
mod extension;
mod groups;
mod halts;
mod history;
mod lazy;
mod lone;
mod lost_delays;
mod lps;
mod notes;
mod open;
pub(super) mod pairing_heap;
pub(super) mod pending;
mod position;
mod purge;
mod queues;
mod rest;
mod restoring;
mod rollback;
mod run;
mod sharing;
mod side_effects;
mod sorted;
mod state_queues;
mod timers;
mod tracing;
mod transfer;
mod unreadable;
mod withdrawal;

use std::mem::ManuallyDrop;

pub(crate) use extension::{Admission, Extension};
pub(crate) use halts::{Halt, HaltReason};
pub(crate) use history::MAX_AT_ONCE;
pub use lazy::Cancellation;
pub(crate) use lazy::Lazy;
pub(crate) use lps::{Lp, Lps};
pub(crate) use restoring::Share;
pub(crate) use tracing::Tracing;
pub(crate) use transfer::Transfer;

use super::mail::Layout;
use super::steering::{Saving, Traffic};
use crate::Fault;
use crate::event::{Event, Key, Origin};
use crate::executor::Tally;
use crate::model::{Effects, Model, init_lp};
use crate::opaque::Opaque;
use crate::sys::memory::{TRIM_EVERY, drain_releasing};
use antis::Antis;
use coast::Rerun;
use history::History;
use pending::Pending;
use side_effects::SideEffects;
use state_queues::StateQueues;

// Aligned so that two workers' partitions never share a cache line.
#[repr(align(128))]
pub(crate) struct Partition<M: Model> {
    pub lps: Lps<M::State>,
    pub pending: Pending<M::Event>,
    pub history: History<M::State, M::Event>,
    /// These hold nothing between runs; see `end_run`. So a model that never coasts needs no code to
    /// drop them.
    state_queues: ManuallyDrop<StateQueues<M::State>>,
    rerun: ManuallyDrop<Rerun<M>>,
    pub saving: Saving,
    /// What `state_queues` last knew of the time to copy each slot's state.
    pub copy_nanos: Vec<u32>,
    pub traffic: Opaque<Traffic>,
    pub effects: Effects<M>,
    /// Messages and anti-messages for other workers, not yet sent.
    pub remote: Vec<Event<M::Event>>,
    /// What the slow paths have for delivery at the end of the batch: undone events and their
    /// anti-messages, and what a run that was cut short has sent its own LP.
    undone: Vec<Event<M::Event>>,
    /// The events that could not be staged, until the end of the batch.
    irregular: Vec<Event<M::Event>>,
    /// Whether every event of the present batch must go through `admit`.
    admits_all: bool,
    /// Empty between runs; see `end_run`. If this field were dropped with the partition, the
    /// compiler would hold a simulation's model to its borrows until the end of its scope.
    extensions: ManuallyDrop<Vec<Box<dyn Extension<M>>>>,
    /// Whether any of those is stepwise.
    pub is_stepwise: bool,
    /// Whether any of them may hold anti-messages back.
    may_hold_antis: bool,
    /// Anti-messages that arrived before their messages.
    early_antis: Antis,
    pub side_effects: SideEffects<M>,
    /// The last event whose writes were too many to log. When it runs again as the earliest anywhere, its whole state is saved instead.
    saved_whole: Key,
    /// Roughly how many waiting events a purge would remove: cancelled timers, and anti-messages with
    /// their messages.
    dead_events: usize,
    /// The count of executed events at which spare room is next given up.
    next_trim: u64,
    /// The most events in a batch. It falls when together they send more than is allowed.
    batch_len: usize,
    gvt: Key,
    /// No message or anti-message will be sent or arrive for a time before this.
    pub certain_until: u64,
    pub tally: Tally,
    /// The events undone by rollbacks that reached no further back than the open bucket.
    pub undone_in_bucket: u64,
    /// Events sent minus events consumed here. Only the sum over all partitions means anything.
    pub population: i64,
}

impl<M: Model> Partition<M> {
    #[inline(never)]
    pub fn new(
        layout: &Layout,
        worker: usize,
        bucket_target: usize,
        is_frugal: bool,
        memory_limit: u64,
    ) -> Box<Self> {
        Box::new(Self {
            lps: Lps::new(layout, worker),
            pending: Pending::new(bucket_target, is_frugal),
            history: History::new(),
            state_queues: ManuallyDrop::new(StateQueues::new()),
            rerun: ManuallyDrop::new(Rerun::new()),
            saving: Saving::new(size_of::<Event<M::Event>>(), std::mem::needs_drop::<M::Event>()),
            copy_nanos: Vec::new(),
            traffic: Traffic::new(layout.workers),
            effects: Effects::new(layout.lp_count, layout.addresses.clone(), memory_limit),
            remote: Vec::new(),
            undone: Vec::new(),
            irregular: Vec::new(),
            admits_all: false,
            extensions: ManuallyDrop::new(Vec::new()),
            is_stepwise: false,
            may_hold_antis: false,
            early_antis: Antis::default(),
            side_effects: SideEffects::new(),
            saved_whole: Key::NEVER,
            dead_events: 0,
            batch_len: MAX_AT_ONCE,
            next_trim: TRIM_EVERY,
            gvt: Key::ZERO,
            certain_until: 0,
            tally: Tally::default(),
            undone_in_bucket: 0,
            population: 0,
        })
    }

    /// Runs the `init` of one LP, and adds it to `lps`. Its sends wait for `store_first_sends`.
    pub fn init_lp(&mut self, model: &M, origin: Origin) -> Result<(), Fault> {
        let state = init_lp(model, origin, &mut self.effects)?;
        self.side_effects.timers.cancel_for_good(&mut self.effects.cancels, origin.address);
        self.lps.push(Lp::new(origin.lp, state));
        Ok(())
    }

    /// Stores what `init` has sent so far, before the LPs that `is_own` picks have all been adopted.
    pub fn store_first_sends(&mut self, is_own: impl Fn(u32) -> bool) {
        self.population += self.effects.sends.len() as i64;
        drain_releasing(&mut self.effects.sends, &mut |event| {
            if is_own(event.address) { self.pending.store(event) } else { self.remote.push(event) }
        });
    }

    /// Adds an extension for the next run. Hooks are called in the order of adding.
    pub fn extend(&mut self, model: &M, extension: Box<dyn Extension<M>>) {
        if extension.is_stepwise(model, &self.lps) {
            (self.is_stepwise, self.batch_len) = (true, 1);
        }
        self.may_hold_antis |= extension.may_hold_antis();
        self.extensions.push(extension);
    }

    /// Must be called when the run is over, however it ends.
    #[inline(never)]
    pub fn end_run(&mut self) {
        self.drop_intervals();
        (*self.extensions, self.may_hold_antis) = (Vec::new(), false);
        if std::mem::take(&mut self.is_stepwise) {
            self.batch_len = MAX_AT_ONCE;
        }
    }

    /// Calls a hook that needs the whole partition.
    #[inline(never)]
    fn call_extensions(&mut self, hook: &dyn Fn(&mut dyn Extension<M>, &mut Self)) {
        let mut extensions = std::mem::take(&mut *self.extensions);
        for extension in &mut extensions {
            hook(&mut **extension, self);
        }
        *self.extensions = extensions;
    }

    /// An LP's lookahead from time `from`, if it computes one from its state.
    pub fn computed_send(&self, model: &M, address: u32, from: f64) -> Option<f64> {
        let lp = self.lps.get(address);
        self.extensions.iter().find_map(|extension| extension.computed_send(model, lp, from))
    }

    /// Takes in messages and anti-messages, and passes on any that are for LPs elsewhere.
    #[inline(never)]
    pub fn receive(&mut self, events: &mut Vec<Event<M::Event>>) {
        debug_assert!(
            events.iter().all(|event| event.key() >= self.gvt),
            "a message arrived from below GVT"
        );
        if events.iter().any(Event::is_anti) {
            // An extension may be holding what such a message sent, and must see it go.
            if !self.may_hold_antis {
                self.pending.annihilate_recent(events);
            }
            for event in &*events {
                self.dead_events +=
                    2 * usize::from(event.is_anti() && self.lps.hosts(event.address));
            }
        }
        self.pending.deliver(&mut self.lps, events, &mut self.remote);
    }

    /// Call for an event that no handler has sent.
    #[inline]
    pub fn count_from_outside(&mut self, event: &mut Event<M::Event>) {
        self.population += 1;
        self.history.originals.adopt(event);
    }

    /// Takes in one event for an LP here. The partition must be at rest.
    pub fn store(&mut self, event: Event<M::Event>) {
        self.dead_events += 2 * usize::from(event.is_anti());
        self.pending.store(event);
    }

    /// No unprocessed event here is below this key.
    pub fn earliest(&self) -> Key {
        self.effects.shared.earliest(self.pending.earliest(&self.lps))
    }

    /// An extension that holds anti-messages needs every record.
    pub fn may_certify(&self) -> bool {
        !self.may_hold_antis
    }

    pub fn has_certain_event(&self) -> bool {
        self.certain_until > 0 && self.pending.earliest(&self.lps).time < self.certain_until
    }

    /// A shared variable that has caused a rollback has shown that LPs affect one another at once.
    pub fn observed_lookahead(&self) -> f64 {
        if self.tally.counts.late_writes > 0 { 0.0 } else { self.traffic.lookahead() }
    }

    #[inline(never)]
    pub fn bytes(&self) -> usize {
        let buffered =
            self.effects.sends.capacity() + self.remote.capacity() + self.undone.capacity();
        self.lps.bytes()
            + self.pending.bytes()
            + self.history.held_bytes()
            + buffered * size_of::<Event<M::Event>>()
            + if Self::MAY_COAST { self.state_queues.bytes() } else { 0 }
            + self.side_effects.bytes()
            + self.traffic.bytes()
            + self.effects.shared.held_bytes()
    }
}

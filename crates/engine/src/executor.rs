//! What every executor takes and gives back.

use std::any::Any;
use std::mem::needs_drop;
use std::sync::Arc;

use crate::Error;
use crate::event::{Earliest, Event, Key, Seeds};
use crate::model::Model;
use crate::peers::{Peers, RankMap};
use crate::sys::memory::Meter;

/// A simulation at rest, in a form that any executor can take up. Addresses are LP numbers.
pub(crate) struct AtRest<M: Model> {
    pub states: Vec<M::State>,
    /// In no order. They are wrapped so that the sequential heap can take over the vector.
    pub events: Vec<Earliest<M::Event>>,
}

/// What code that does not know a model's types must know of them.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sizes {
    pub state: u64,
    pub state_alignment: u64,
    pub event: u64,
    pub state_owns_heap: bool,
    /// Whether an event, an output or a shared variable may.
    pub payload_owns_heap: bool,
}

impl Sizes {
    pub const fn of<M: Model>() -> Self {
        Self {
            state: size_of::<M::State>() as u64,
            state_alignment: align_of::<M::State>() as u64,
            event: size_of::<Event<M::Event>>() as u64,
            state_owns_heap: needs_drop::<M::State>(),
            payload_owns_heap: needs_drop::<(M::Event, M::Output)>(),
        }
    }
}

/// How large a simulation is, and what it may use.
#[derive(Clone)]
pub(crate) struct Resources {
    pub lp_count: usize,
    pub sizes: Sizes,
    /// What one copy of the shared variables takes.
    pub variable_bytes: u64,
    pub memory_limit: u64,
    /// Absent under an interleaving, which must not depend on anything outside the simulation.
    pub meter: Option<Arc<Meter>>,
    /// Present on a rank of a cluster, to which the limit and the sizes then apply.
    pub rank_map: Option<Arc<RankMap>>,
}

impl Resources {
    /// About how much of something that goes with the LPs is in this process.
    pub fn share_of(&self, whole: u64) -> u64 {
        self.rank_map.as_ref().map_or(whole, |rank_map| rank_map.share_of(whole))
    }

    pub fn is_interleaved(&self) -> bool {
        self.meter.is_none()
    }

    /// Present on a rank of a cluster.
    pub fn peers(&self) -> Option<&dyn Peers> {
        self.rank_map.as_ref().map(|rank_map| &*rank_map.peers)
    }

    pub fn own_lps(&self) -> u64 {
        self.share_of(self.lp_count as u64)
    }

    /// The memory that the states, the variables and this many pending events take under the sequential executor.
    pub fn sequential_need(&self, events: u64) -> u64 {
        let states = self.own_lps().saturating_mul(self.sizes.state);
        states
            .saturating_add(self.variable_bytes)
            .saturating_add(events.saturating_mul(self.sizes.event))
    }

    /// The most pending events that fit sequentially.
    pub fn max_events(&self) -> u64 {
        self.memory_limit.saturating_sub(self.sequential_need(0)) / self.sizes.event
    }

    /// Refuses a population that does not fit even sequentially.
    pub fn ensure_fits(&self, events: u64) -> Result<(), Error> {
        self.ensure_within(self.sequential_need(events))
    }

    pub fn ensure_within(&self, needed: u64) -> Result<(), Error> {
        let limit = self.memory_limit;
        if needed > limit { Err(Error::OutOfMemory { needed, limit }) } else { Ok(()) }
    }

    /// How much of the limit is gone, as far as the system says.
    pub fn measured_bytes(&self) -> u64 {
        self.meter.as_deref().map_or(0, Meter::used)
    }
}

/// How one run goes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Plan {
    /// Every pending event is at or after this key.
    pub from: Key,
    pub end: u64,
    /// For workers: the time from which the observer has yet to read a source's items. `u64::MAX` if there are none.
    pub unread_from: u64,
    pub seeds: Seeds,
    /// The most uncommitted records on each worker, ties included.
    pub max_records: usize,
    pub pauses: Pauses,
    /// For the sequential executor: whether to ask its observer before every event.
    pub is_stepwise: bool,
    /// And whether to keep its events in a plain heap, which shares no code with the workers' queues.
    pub keeps_heap: bool,
}

/// After how many executed events workers pause of their own accord.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pauses {
    pub always: u64,
    /// Only if they lose enough to waiting and mail for another placement to be worth a look.
    pub to_regroup: u64,
    /// Only if they have seen a lookahead that may be worth assuming.
    pub to_assume: u64,
}

impl Pauses {
    pub const NEVER: Self = Self { always: u64::MAX, to_regroup: u64::MAX, to_assume: u64::MAX };
}

/// Why an executor came to rest.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Rest {
    /// No event is left before the end time.
    End,
    /// The model stopped the run, in the event with this key.
    Stopped(Key),
    /// The run was asked to pause. Exactly the events below this key have committed.
    Paused(Key),
    /// As `Paused`, because the engine passed the memory limit.
    OverMemory(Key),
    /// An assumed lookahead has failed. All output below this key has been delivered, but events beyond it have run
    /// and cannot be undone.
    Unforeseen(Key),
}

/// Counts of the work an engine did. Only `committed_events` and `lost_delays` are the same in every run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Counts {
    /// Events that ran and stand.
    pub committed_events: u64,
    /// Committed events plus rolled-back ones.
    pub executed_events: u64,
    /// Executions that were undone.
    pub rolled_back_events: u64,
    /// Times that a straggler, an anti-message or a write to a shared variable sent an LP back.
    pub rollbacks: u64,
    /// Anti-messages sent.
    pub anti_messages: u64,
    /// Messages and anti-messages that crossed between workers.
    pub remote_messages: u64,
    /// Batches that those messages travelled in.
    pub batches: u64,
    /// GVT rounds completed.
    pub gvt_rounds: u64,
    /// Groups of LPs that moved to another worker.
    pub migrations: u64,
    /// Times that the run passed its memory limit and gave up its speculation.
    pub memory_retreats: u64,
    /// Under lazy cancellation: messages that outlived a rollback, being sent again unchanged.
    pub lazy_hits: u64,
    /// Under lazy cancellation: undone events that were restored without calling the handler. They
    /// count neither as rolled back nor as executed again.
    pub jumped_events: u64,
    /// Under the null-message protocol: null messages sent.
    pub null_messages: u64,
    /// Under a conservative protocol: times that a stalled worker was freed by GVT, not lookahead.
    pub deadlock_recoveries: u64,
    /// Copies of a large state that each stood in for saving it at every event.
    pub snapshots: u64,
    /// Handler calls that only rebuilt a state from such a copy. They do not count as executed.
    pub coasted_events: u64,
    /// Rollbacks of executions that had read a shared variable before an earlier write to it arrived.
    pub late_writes: u64,
    /// Rollbacks of executions that had read a write which was then undone.
    pub retracted_writes: u64,
    /// Delays above zero that took no time, being too small beside the time that they were added to; see
    /// [exact time](index.html#exact-time). Only those of committed events and of `inject` count.
    pub lost_delays: u64,
    /// Events that workers ran with nothing saved, on the strength of a lookahead that was declared or had been observed.
    pub certain_events: u64,
    /// Times that all the LPs were placed anew, by the traffic that had been seen between them.
    pub regroupings: u64,
    /// Times that an observed lookahead failed, so that the run went back to a copy of the whole simulation.
    pub restores: u64,
}

impl Counts {
    /// The share of executed events that committed; 1 if none ran.
    pub fn efficiency(&self) -> f64 {
        match self.executed_events {
            0 => 1.0,
            executed => self.committed_events as f64 / executed as f64,
        }
    }

    /// Every count. Checkpoints store them in this order, so new ones go last.
    pub(crate) fn fields(&mut self) -> [&mut u64; 22] {
        [
            &mut self.committed_events,
            &mut self.executed_events,
            &mut self.rolled_back_events,
            &mut self.rollbacks,
            &mut self.anti_messages,
            &mut self.remote_messages,
            &mut self.batches,
            &mut self.gvt_rounds,
            &mut self.migrations,
            &mut self.memory_retreats,
            &mut self.lazy_hits,
            &mut self.jumped_events,
            &mut self.null_messages,
            &mut self.deadlock_recoveries,
            &mut self.snapshots,
            &mut self.coasted_events,
            &mut self.late_writes,
            &mut self.retracted_writes,
            &mut self.lost_delays,
            &mut self.certain_events,
            &mut self.regroupings,
            &mut self.restores,
        ]
    }
}

/// Adds each count, as for several runs together.
impl std::ops::AddAssign for Counts {
    fn add_assign(&mut self, mut other: Self) {
        self.fields().into_iter().zip(other.fields()).for_each(|(sum, more)| *sum += *more);
    }
}

/// What an executor has done since it was last asked.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Tally {
    pub counts: Counts,
    /// The wrapping sum of the committed events' fingerprints, which no order of addition changes.
    pub digest: u64,
    /// The time of the latest committed event. Only runs with no end time are sure to set it.
    pub latest: u64,
}

impl Tally {
    pub fn fields(&mut self) -> impl Iterator<Item = &mut u64> {
        self.counts.fields().into_iter().chain([&mut self.digest, &mut self.latest])
    }

    /// Counts all its events as undone.
    pub fn undone(self) -> Self {
        let rolled_back_events = self.counts.executed_events;
        let counts = Counts {
            committed_events: 0,
            rolled_back_events,
            lost_delays: 0,
            restores: 1,
            ..self.counts
        };
        Self { counts, digest: 0, latest: 0 }
    }

    pub fn add(&mut self, other: &Self) {
        self.counts += other.counts;
        self.digest = self.digest.wrapping_add(other.digest);
        self.latest = self.latest.max(other.latest);
    }
}

/// A running executor's rough position.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Pulse {
    pub time: f64,
    pub executed: u64,
    pub rolled_back: u64,
    /// The time that workers have spent waiting, on snapshots and on work that is done again, summed over them.
    pub lost_nanos: u64,
    /// The snapshots' part of that.
    pub saving_nanos: u64,
    /// The time for which their threads have been kept off a CPU.
    pub descheduled_nanos: u64,
    /// How many events the workers' queues have room in use for.
    pub pending: u64,
}

impl Pulse {
    fn counts(&mut self) -> [&mut u64; 6] {
        let Self {
            executed,
            rolled_back,
            lost_nanos,
            saving_nanos,
            descheduled_nanos,
            pending,
            ..
        } = self;
        [executed, rolled_back, lost_nanos, saving_nanos, descheduled_nanos, pending]
    }

    pub fn to_words(mut self) -> [u64; 7] {
        let mut words = [self.time.to_bits(); 7];
        words[1..].copy_from_slice(&self.counts().map(|count| *count));
        words
    }

    pub fn from_words([time, words @ ..]: [u64; 7]) -> Self {
        let mut pulse = Self { time: f64::from_bits(time), ..Self::default() };
        pulse.counts().into_iter().zip(words).for_each(|(count, word)| *count = word);
        pulse
    }
}

/// Some of a source's items, as a vector of the model's events. Addresses are LP numbers.
pub(crate) struct Items(Box<dyn Any + Send>);

impl Items {
    pub fn new<E: Send + 'static>(events: Vec<Event<E>>) -> Self {
        Self(Box::new(events))
    }

    pub fn into_events<E: 'static>(self) -> Vec<Event<E>> {
        *self.0.downcast().expect("they are this model's events")
    }
}

/// Items that were read together, and the time before which no later one is due.
pub(crate) type Lot = (Items, u64);

/// The caller's side of a run. It is called only on the caller's thread.
pub(crate) trait Observer {
    fn wants_output(&self) -> bool;

    /// Takes the next committed record out of an `Option` of the model's output type, or of a trace's note.
    fn deliver(&mut self, record: &mut dyn Any) -> Result<(), Error>;

    /// Called every few milliseconds. Returning `false` pauses the run.
    fn keep_going(&mut self, pulse: Pulse) -> bool;

    /// Called only if the plan says that items are unread. `None` if the source has failed.
    fn read_source(&mut self) -> Option<Lot> {
        None
    }
}

//! What a worker can ask of its partition and its mail without knowing the model's types.
//!
//! Each call stands for a whole batch or step, so that its being indirect costs next to nothing.

use crate::Counts;
use crate::calendar::Sizing;
use crate::event::Key;
use crate::executor::{Items, Plan, Tally};
use crate::saving::UndoLimit;
use crate::shared::Space;
use crate::timewarp::gvt::Ledger;
use crate::timewarp::mail::{AnyPost, Notice, Records};
use crate::timewarp::partition::Halt;
use crate::timewarp::partition::pending::Order;
use crate::timewarp::steering::{Horizon, Load, Saving};

/// How far one step may go.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stride {
    pub horizon: Horizon,
    /// In strict order, no event from this key on is run.
    pub bound: Key,
    pub order: Order,
    /// Whether nothing can precede the events below `bound`.
    pub is_safe: bool,
    /// It ends between two buckets once it has run this many events, as a report is cheapest there.
    pub enough_events: usize,
    pub max_events: usize,
    pub max_batches: usize,
    pub batch_len: usize,
    pub history: HistoryLimit,
}

/// When a history is full.
#[derive(Clone, Copy, Debug)]
pub(crate) struct HistoryLimit {
    /// Uncommitted records, not counting those of a bucket of ties.
    pub records: usize,
    /// Uncommitted records in all.
    pub records_with_ties: usize,
    pub bytes: usize,
}

/// How much memory the next steps may take.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ration {
    /// The sends of one batch.
    pub sends: usize,
    /// New bytes for opening a bucket.
    pub opening: usize,
    /// Whether memory matters more than speed from now on.
    pub is_frugal: bool,
}

/// A partition's figures.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Survey {
    /// Roughly how many events are pending.
    pub pending: usize,
    pub uncommitted: usize,
    /// The earliest output that has not been handed over.
    pub first_output: Key,
    /// A time that GVT need not pass by more for something to be collected.
    pub next_fossil_time: u64,
    /// The bucket width, and about how many events it spans.
    pub width: f64,
    pub occupancy: usize,
    /// The least delay that it has lately seen between two LPs.
    pub lookahead: f64,
    pub bytes: usize,
    /// The memory to undo the history and put the open bucket back.
    pub retreat_bytes: usize,
    /// What the next bucket would take, if it was kept shut for that.
    pub opening_need: usize,
    /// The events undone by rollbacks that reached no further back than the open bucket.
    pub undone_in_bucket: u64,
}

pub(crate) trait Host: Send {
    /// Gets ready for a run whose events are all at or after `from`.
    fn restart(&mut self, plan: &Plan, keeps_output: bool, undo_limit: UndoLimit);
    /// Comes to rest with exactly the events below `cut` committed. Says too whether the event there is a fault.
    fn settle(&mut self, cut: Key, is_fault: bool) -> (Option<Box<dyn Records>>, Tally);

    fn post(&mut self) -> &mut dyn AnyPost;
    /// Takes in the waiting mail, and tells `hear` of each batch's sender, clock and notice.
    fn read_mail(&mut self, ledger: &mut Ledger, hear: &mut dyn FnMut(usize, u64, Option<Notice>));
    /// Takes in a source's items, as if they were mail.
    fn take_items(&mut self, items: Items);
    /// Sends all mail for times up to `due`, and maybe some for later.
    fn send_mail(&mut self, clock: u64, due: u64, ledger: &mut Ledger);
    /// Mails `owner` those of `groups` (sorted) that are here.
    fn hand_over(&mut self, groups: &[usize], owner: usize, ledger: &mut Ledger);

    /// Runs events, and returns how many it took from the queues.
    fn advance(&mut self, stride: &Stride) -> usize;
    /// Keeps strict order until the next bucket.
    fn order(&mut self);
    /// Opens the next bucket, if none is open and it starts at or before `gvt`.
    fn open_at(&mut self, gvt: Key, horizon: Horizon, order: Order);
    /// Commits everything below `gvt`, and says what is certain and what buckets should be like from now on.
    fn commit(&mut self, gvt: Key, certain_until: u64, sizing: Sizing);
    /// Hands over the output that has committed, if it holds at least this many records.
    fn take_output(&mut self, least: usize) -> Option<Box<dyn Records>>;
    /// Undoes the given-up execution at `key`, so that it runs again. Says whether it was here.
    fn retry(&mut self, key: Key) -> bool;
    /// Undoes every execution that is neither committed nor certain.
    fn roll_back_all(&mut self);
    fn ration(&mut self, ration: Ration);
    fn saving(&mut self) -> &mut Saving;
    fn may_have_large_states(&self) -> bool;
    /// How many bytes have gone into the undo log, leaving out the heap data that they own.
    fn saved_bytes(&self) -> u64;
    /// Its replica of the shared variables, which it has for one run.
    fn shared(&mut self) -> &mut Space;

    /// Whether it can run events with no history.
    fn may_certify(&self) -> bool;
    /// Whether it holds the LPs to a lookahead that is only a guess.
    fn is_assuming(&self) -> bool;
    fn counts(&self) -> &Counts;
    /// No unprocessed event here is below this key.
    fn earliest(&self) -> Key;
    /// The same, but with no look at each open event.
    fn earliest_roughly(&self) -> Key;
    /// About how many events the open bucket has had.
    fn open_intake(&self) -> usize;
    /// About how far it has come, as the start and end of a span of time.
    fn present(&self) -> (u64, u64);
    fn first_halt(&self) -> Option<&Halt>;
    fn is_history_full(&self, limit: &HistoryLimit) -> bool;
    fn survey(&self) -> Survey;

    fn lp_count(&self) -> usize;
    /// The time of the latest event of the `index`th LP here.
    fn local_time(&self, index: usize) -> u64;
    /// Each hosted group, in order, with the events it has run since this was last called.
    fn take_loads(&mut self, wants_attachments: bool) -> Vec<Load>;
    /// An LP's lookahead from time `from`, if it computes one from its state.
    fn computed_send(&self, address: u32, from: f64) -> Option<f64>;
}

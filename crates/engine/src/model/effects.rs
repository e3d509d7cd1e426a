//! What handlers ask for, held until the executor knows that they returned normally.

use std::sync::Arc;

use super::patience::Patience;
use super::{Declarations, Model, OwnSends};
use crate::event::{Event, Key, Seeds};
use crate::saving::Overhead;
use crate::shared::Space;
use crate::{Fault, FaultKind};

const MIN_GROWTH: usize = 16;

impl Fault {
    pub(crate) fn at(lp: u32, key: Key, kind: FaultKind) -> Self {
        Self { lp: lp as usize, time: key.seconds(), kind, name: None, history: Box::default() }
    }
}

/// The running handler has passed the send allowance. It runs on, and its sends are thrown away.
struct Overflow {
    /// How long `sends` was at that moment.
    kept: usize,
    dropped: usize,
}

pub(crate) struct Effects<M: Model> {
    pub sends: Vec<Event<M::Event>>,
    /// Where among those there may be a mere header, for the log, whose payload has gone another way.
    pub headers: Vec<usize>,
    pub own: OwnSends<M::Event>,
    /// Set along with anything below, so that an ordinary event costs its executor one test.
    pub notable: bool,
    pub outputs: Vec<M::Output>,
    pub cancels: Vec<Key>,
    pub fault: Option<FaultKind>,
    pub stop: bool,
    /// Delays above zero that rounding has made nothing.
    pub lost_delays: u64,
    pub patience: Patience,
    pub shared: Space,
    pub overhead: Overhead,

    pub seeds: Seeds,
    pub keeps_output: bool,
    pub lp_count: usize,
    /// A send to an LP from this one on needs `check_send`. It is 0 under a contract, so that the one test
    /// serves for both.
    pub(super) first_checked_lp: usize,
    contract: Option<Arc<Declarations>>,
    /// Under it, a send with at least this delay needs no closer look. It is NaN if all do.
    pub(super) sure_delay: f64,
    /// Each LP's address; empty where addresses are the LP numbers.
    pub(super) addresses: Arc<[u32]>,
    max_sends: usize,
    /// How long `sends` was when the running handler started, if it has had to grow since.
    growing: Option<((u64, u64), usize)>,
    /// How many sends a worker can afford to hold. `None` for the sequential executor.
    send_allowance: Option<usize>,
    /// Whether the running handlers cannot be undone, so that no allowance holds for them.
    pub is_certain: bool,
    overflow: Option<Overflow>,
}

impl<M: Model> Effects<M> {
    pub fn new(lp_count: usize, addresses: Arc<[u32]>, memory_limit: u64) -> Self {
        let max_sends = memory_limit / size_of::<Event<M::Event>>() as u64;
        Self {
            sends: Vec::new(),
            headers: Vec::new(),
            own: OwnSends::new(),
            notable: false,
            outputs: Vec::new(),
            cancels: Vec::new(),
            fault: None,
            stop: false,
            lost_delays: 0,
            patience: Patience::default(),
            shared: Space::Empty,
            overhead: Overhead::default(),
            seeds: Seeds::default(),
            keeps_output: false,
            lp_count,
            first_checked_lp: lp_count,
            contract: None,
            sure_delay: f64::NAN,
            addresses,
            max_sends: usize::try_from(max_sends).unwrap_or(usize::MAX),
            growing: None,
            send_allowance: None,
            is_certain: false,
            overflow: None,
        }
    }

    /// Effects for handlers whose sends and output are to be dropped.
    pub fn muted(lp_count: usize, seeds: Seeds) -> Self {
        let effects = Self::new(lp_count, Arc::default(), u64::MAX);
        Self { send_allowance: Some(MIN_GROWTH), seeds, ..effects }
    }

    /// Makes it a fault for handlers to break these declarations.
    pub fn hold_to(&mut self, contract: Option<Arc<Declarations>>) {
        self.first_checked_lp = if contract.is_some() { 0 } else { self.lp_count };
        self.sure_delay =
            contract.as_ref().and_then(|it| it.uniform_lookahead()).unwrap_or(f64::NAN);
        self.contract = contract;
    }

    pub fn is_assuming(&self) -> bool {
        self.contract.as_ref().is_some_and(|contract| contract.is_assumed)
    }

    /// Puts in its place, and logs, what the event with this time and id has just sent its own LP.
    #[inline(never)]
    pub(super) fn place_own_send(&mut self, sender: (u64, u64)) {
        if let Some(excess) = self.own.pop_excess() {
            if self.sends.len() == self.sends.capacity() {
                self.grow_sends(sender);
            }
            self.notable = true;
            return self.sends.push(excess);
        }
        let Some(event) = self.own.events.last() else { return };
        let time = event.time;
        if self.own.are_logged {
            self.headers.push(self.sends.len());
            self.sends.push(Event::new(event.stamp(), None));
        }
        self.own.sift_last(time);
        self.notable |= self.own.ends_run;
    }

    /// Leaves only the sends that are to be delivered, in no order.
    #[inline]
    pub fn drop_headers(&mut self) {
        while let Some(index) = self.headers.pop() {
            while self.sends.get(index).is_some_and(Event::is_anti) {
                self.sends.swap_remove(index);
            }
        }
    }

    /// Checks the declarations for a send at `now` that is due at `time`. Says whether its LP exists.
    #[inline(never)]
    pub(super) fn check_send(&mut self, (from, now): (u32, f64), to: usize, time: f64) -> bool {
        let fault = match &self.contract {
            Some(declared) if to < self.lp_count => {
                // A time that is no time is another fault, or never comes.
                let is_due = (now..f64::INFINITY).contains(&time);
                let promised = now + declared.lookahead(from);
                declared.breach(from, to as u32, time, promised).filter(|_| is_due)
            }
            _ => Some(FaultKind::UnknownLp(to)),
        };
        fault.into_iter().for_each(|fault| self.fail(fault));
        to < self.lp_count
    }

    pub(super) fn ask_to_stop(&mut self) {
        (self.notable, self.stop) = (true, true);
        if self.contract.as_ref().is_some_and(|declared| !declared.may_stop) {
            self.fail(FaultKind::UndeclaredStop);
        }
    }

    /// Records the running handler's first fault.
    #[cold]
    pub fn fail(&mut self, fault: FaultKind) {
        self.notable = true;
        self.fault.get_or_insert(fault);
    }

    #[inline]
    pub(super) fn note_lost_delay(&mut self) {
        (self.notable, self.lost_delays) = (true, self.lost_delays + 1);
    }

    /// The first thing that went wrong in the call that has just returned or panicked.
    #[inline]
    pub fn outcome<T>(&mut self, returned: Result<T, FaultKind>) -> Result<T, FaultKind> {
        if self.fault.is_none() { returned } else { self.fault.take().map_or(returned, Err) }
    }

    /// The running handler, at this position, is not certain after all if it has seen a value that is not.
    pub fn doubt(&mut self, position: u64) {
        if self.shared.is_unsure(position) {
            self.patience.certain = None;
        }
    }

    /// Whether cancelling timers and emitting are all that made the last handler notable.
    #[inline]
    pub fn is_routine(&self) -> bool {
        let is_halt = self.fault.is_some() || self.stop || self.overflow.is_some();
        !is_halt && self.lost_delays == 0 && self.patience.is_idle()
    }

    /// If the last handler, at this address, has cancelled a timer: the index of the latest one that it has
    /// set, given how many sends came before its own.
    #[inline]
    pub fn rearmed(&self, address: u32, earlier_sends: usize) -> Option<usize> {
        let sends = if self.cancels.is_empty() { 0..0 } else { earlier_sends..self.sends.len() };
        let timers = sends
            .filter(|&index| self.sends[index].address == address && !self.sends[index].is_anti());
        timers.max_by_key(|&index| self.sends[index].time)
    }

    /// Forgets everything the last handler asked for, given how many sends came before it.
    pub fn discard(&mut self, earlier_sends: usize) {
        self.sends.truncate(earlier_sends);
        self.outputs.clear();
        self.cancels.clear();
        (self.notable, self.fault, self.stop) = (false, None, false);
        (self.overflow, self.lost_delays) = (None, 0);
    }

    /// Limits how many sends may wait here. There must be none now.
    pub fn allow_sends(&mut self, allowance: usize) {
        self.send_allowance = Some(allowance);
        // The allowance is looked at only when the buffer is full.
        if self.sends.capacity() / 2 > allowance {
            self.sends = Vec::new();
        }
    }

    /// Whether the last handler's sends passed the allowance, so that some are lost.
    pub fn has_overflowed(&self) -> bool {
        self.overflow.is_some()
    }

    /// Makes room for another send by the event with this time and id, or unwinds if it is sending without end.
    #[cold]
    pub(super) fn grow_sends(&mut self, sender: (u64, u64)) {
        let start = match self.growing {
            Some((key, start)) if key == sender => start,
            _ => self.sends.len(),
        };
        self.growing = Some((sender, start));
        let len = self.sends.len();
        let sent =
            len.saturating_sub(start) + self.overflow.as_ref().map_or(0, |over| over.dropped);
        let extra = len.min(self.max_sends / 8).max(MIN_GROWTH);
        let has_room = match (&mut self.overflow, self.send_allowance.filter(|_| !self.is_certain))
        {
            _ if sent > self.max_sends => false,
            (Some(overflow), _) => {
                overflow.dropped += len - overflow.kept;
                self.sends.truncate(overflow.kept);
                self.sends.reserve_exact(1);
                true
            }
            (None, Some(allowance)) => {
                if len >= allowance
                    || self.sends.try_reserve_exact(extra.min(allowance - len)).is_err()
                {
                    (self.notable, self.overflow) =
                        (true, Some(Overflow { kept: len, dropped: 0 }));
                    self.sends.reserve_exact(MIN_GROWTH);
                }
                true
            }
            (None, None) => self.sends.try_reserve_exact(extra).is_ok(),
        };
        if !has_room {
            self.fail(FaultKind::TooManySends);
            std::panic::resume_unwind(Box::new(()));
        }
    }
}

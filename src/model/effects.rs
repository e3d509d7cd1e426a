//! What handlers ask for, held until the executor knows that they returned normally.

use std::sync::Arc;

use super::patience::Patience;
use super::{Event, Key, Model, Seeds, Space};
use crate::{Fault, FaultKind};

const LEAST_GROWTH: usize = 16;

impl Fault {
    pub(crate) fn at(lp: u32, key: Key, kind: FaultKind) -> Self {
        Self { lp: lp as usize, time: key.seconds(), kind }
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

    pub seeds: Seeds,
    pub keeps_output: bool,
    pub(super) lp_count: usize,
    /// Each LP's address; empty where addresses are the LP numbers.
    pub(super) addresses: Arc<[u32]>,
    max_sends: usize,
    /// How long `sends` was when the running handler started, if it has had to grow since.
    growing: Option<(Key, usize)>,
    /// How many sends a worker can afford to hold. `None` for the sequential executor.
    send_allowance: Option<usize>,
    overflow: Option<Overflow>,
}

impl<M: Model> Effects<M> {
    pub fn new(lp_count: usize, addresses: Arc<[u32]>, memory_limit: u64) -> Self {
        let max_sends = memory_limit / size_of::<Event<M::Event>>() as u64;
        Self {
            sends: Vec::new(),
            notable: false,
            outputs: Vec::new(),
            cancels: Vec::new(),
            fault: None,
            stop: false,
            lost_delays: 0,
            patience: Patience::default(),
            shared: Space::Empty,
            seeds: Seeds::default(),
            keeps_output: false,
            lp_count,
            addresses,
            max_sends: usize::try_from(max_sends).unwrap_or(usize::MAX),
            growing: None,
            send_allowance: None,
            overflow: None,
        }
    }

    /// Effects for running handlers again whose sends and output have been had already.
    pub fn muted(&self) -> Self {
        let effects = Self::new(self.lp_count, Arc::default(), u64::MAX);
        Self { send_allowance: Some(LEAST_GROWTH), seeds: self.seeds, ..effects }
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
    pub fn verdict<T>(&mut self, returned: Result<T, FaultKind>) -> Result<T, FaultKind> {
        if self.fault.is_none() { returned } else { self.fault.take().map_or(returned, Err) }
    }

    /// The running handler, at this address, is not certain after all if it has seen a value that is not.
    pub fn doubt(&mut self, address: u32) {
        if self.shared.is_unsure(address) {
            self.patience.certain = None;
        }
    }

    /// Whether cancelling timers is all that made the last handler notable.
    #[inline]
    pub fn has_only_cancelled(&self) -> bool {
        let is_halt = self.fault.is_some() || self.stop || self.overflow.is_some();
        !is_halt && self.outputs.is_empty() && self.lost_delays == 0 && self.patience.is_idle()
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

    /// Makes room for another send by `sender`, or unwinds if it is sending without end.
    #[cold]
    pub(super) fn grow_sends(&mut self, sender: Key) {
        let start = match self.growing {
            Some((key, start)) if key == sender => start,
            _ => self.sends.len(),
        };
        self.growing = Some((sender, start));
        let len = self.sends.len();
        let sent =
            len.saturating_sub(start) + self.overflow.as_ref().map_or(0, |over| over.dropped);
        let extra = len.min(self.max_sends / 8).max(LEAST_GROWTH);
        let has_room = match (&mut self.overflow, self.send_allowance) {
            _ if sent > self.max_sends => false,
            (Some(overflow), _) => {
                overflow.dropped += len - overflow.kept;
                self.sends.truncate(overflow.kept);
                true
            }
            (None, Some(allowance)) => {
                if len >= allowance
                    || self.sends.try_reserve_exact(extra.min(allowance - len)).is_err()
                {
                    (self.notable, self.overflow) =
                        (true, Some(Overflow { kept: len, dropped: 0 }));
                    self.sends.reserve_exact(LEAST_GROWTH);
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

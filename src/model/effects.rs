//! What handlers ask for, held until the executor knows that they returned normally.

use std::sync::Arc;

use super::patience::Patience;
use super::{Context, Event, Key, Model, Origin, contain};
use crate::{Fault, FaultKind};

impl Fault {
    pub(crate) fn at(lp: u32, key: Key, kind: FaultKind) -> Self {
        Self { lp: lp as usize, time: key.seconds(), kind }
    }
}

pub(crate) struct Effects<M: Model> {
    pub sends: Vec<Event<M::Event>>,
    /// Set along with anything below, so that an ordinary event costs its executor one test.
    pub notable: bool,
    pub outputs: Vec<M::Output>,
    pub cancels: Vec<Key>,
    pub fault: Option<FaultKind>,
    pub stop: bool,
    pub patience: Patience,

    pub keeps_output: bool,
    pub(super) lp_count: usize,
    /// Each LP's address; empty where addresses are the LP numbers.
    pub(super) addresses: Arc<[u32]>,
    max_sends: usize,
    /// How long `sends` was when the running handler started, if it has had to grow since.
    growing: Option<(Key, usize)>,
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
            patience: Patience::default(),
            keeps_output: false,
            lp_count,
            addresses,
            max_sends: usize::try_from(max_sends).unwrap_or(usize::MAX),
            growing: None,
        }
    }

    /// Records the running handler's first fault.
    #[cold]
    pub fn fail(&mut self, fault: FaultKind) {
        self.notable = true;
        self.fault.get_or_insert(fault);
    }

    /// The first thing that went wrong in the call that has just returned or panicked.
    #[inline]
    pub fn verdict<T>(&mut self, returned: Result<T, FaultKind>) -> Result<T, FaultKind> {
        if self.fault.is_none() { returned } else { self.fault.take().map_or(returned, Err) }
    }

    /// Runs one LP's `init`, leaving its sends and cancellations here.
    pub fn init_lp(&mut self, model: &M, origin: Origin) -> Result<M::State, Fault> {
        let returned = contain(|| model.init(&mut Context::new(self, origin, None)));
        (self.notable, self.stop) = (false, false);
        self.verdict(returned).map_err(|kind| Fault::at(origin.lp, origin.key, kind))
    }

    /// Forgets everything the last handler asked for, given how many sends came before it.
    pub fn discard(&mut self, earlier_sends: usize) {
        self.sends.truncate(earlier_sends);
        self.outputs.clear();
        self.cancels.clear();
        (self.notable, self.fault, self.stop) = (false, None, false);
    }

    /// Makes room for another send by `sender`, or unwinds if it is sending without end.
    #[cold]
    pub(super) fn grow_sends(&mut self, sender: Key) {
        let start = match self.growing {
            Some((key, start)) if key == sender => start,
            _ => self.sends.len(),
        };
        self.growing = Some((sender, start));
        let sent = self.sends.len().saturating_sub(start);
        let extra = self.sends.len().min(self.max_sends / 8).max(16);
        if sent > self.max_sends || self.sends.try_reserve_exact(extra).is_err() {
            self.fail(FaultKind::TooManySends);
            std::panic::resume_unwind(Box::new(()));
        }
    }
}

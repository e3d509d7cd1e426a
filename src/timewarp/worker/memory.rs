//! Keeps a worker within its share of the memory limit.
//!
//! Each verdict says how much is free. A worker then takes no step that could use more than its share
//! of that: it shortens its batches, holds back large fan-outs, and asks before it opens a large
//! bucket. Once nothing is free it stands still, and the next verdict ends the run.

use std::mem::needs_drop;
use std::sync::Arc;

use super::Worker;
use crate::memory::{Meter, SLACK};
use crate::model::{Event, Model};
use crate::timewarp::partition::Partition;

/// However short memory is, a batch of ordinary events must be able to send.
const LEAST_SENDS: usize = 512;
/// What an event or an output that owns heap data is feared to own, until the next look shows.
const LARGE_PAYLOAD: u64 = 1 << 20;

/// How much a worker may risk, besides what the memory limit says.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Allowance {
    /// Uncommitted records, not counting those of a bucket of ties.
    pub records: usize,
    /// Uncommitted records in all.
    pub records_with_ties: usize,
    pub bytes: usize,
    /// The sends of one batch of speculative events.
    pub sends: usize,
}

/// A worker's view of memory.
#[derive(Default)]
pub(crate) struct Footprint {
    /// Absent where a run must not depend on anything outside the simulation.
    meter: Option<Arc<Meter>>,
    /// In the worker's running time.
    next_look: u64,
    pub(super) measured: u64,
    /// The most events in a step and in a batch, and the most batches in a step.
    pub(super) step_len: usize,
    pub(super) batch_len: usize,
    pub(super) batches: usize,
    /// The round in which memory to open a bucket was asked for, and how much.
    request: Option<(u64, usize)>,
}

impl Footprint {
    pub fn new(meter: Option<Arc<Meter>>) -> Self {
        Self { meter, ..Self::default() }
    }
}

impl<M: Model> Worker<M> {
    /// Measures the process, if it could have reached the limit since the last time.
    pub(super) fn look_at_memory(&mut self) {
        let (now, footprint) = (self.busy_nanos + self.idle_nanos, &mut self.footprint);
        let Some(meter) = footprint.meter.as_ref().filter(|_| now >= footprint.next_look) else {
            return;
        };
        footprint.measured = meter.used();
        let wait = meter.time_to_next_look(footprint.measured, self.link.network.layout.workers);
        footprint.next_look = now + wait.as_nanos() as u64;
        self.ration_memory();
    }

    /// About what saving one LP's whole state takes.
    fn copy_bytes(&self) -> u64 {
        let lps = self.link.network.layout.lp_count.max(1) as u64;
        let with_heap = if needs_drop::<M::State>() { self.footprint.measured / lps } else { 0 };
        with_heap.max(size_of::<M::State>() as u64)
    }

    /// Works out what the next steps may do.
    pub(super) fn ration_memory(&mut self) {
        let (network, measured) = (&self.link.network, self.footprint.measured);
        let (limit, copy) = (network.bounds.memory, self.copy_bytes());
        let free = self.verdict.free_bytes.min(limit.saturating_sub(measured + copy));
        let share = free / network.layout.workers as u64;
        let to_usize = |number: u64| usize::try_from(number).unwrap_or(usize::MAX);

        self.footprint.batch_len = to_usize(share / (2 * copy).max(1)).max(1);
        let has_payloads = needs_drop::<(M::Event, M::Output)>() && self.footprint.meter.is_some();
        self.footprint.step_len =
            if has_payloads { to_usize((share + SLACK) / (2 * LARGE_PAYLOAD)) } else { usize::MAX };
        // No LP comes up twice in a batch, so one can at most copy all the states that there are.
        let owns_heap = needs_drop::<M::State>();
        self.footprint.batches = match free {
            0 => 0,
            _ if owns_heap && self.footprint.meter.is_some() => {
                to_usize(share / (measured + SLACK)).max(1)
            }
            _ => usize::MAX,
        };

        // A message is copied several times on its way, and leaves a stamp behind.
        let bytes_per_send = 5 * size_of::<Event<M::Event>>() as u64 + 64;
        let is_certain = self.gate.is_some() || self.brake.is_on();
        let sends =
            to_usize(if is_certain { free } else { share } / bytes_per_send).max(LEAST_SENDS);
        self.partition.effects.allow_sends(if is_certain {
            sends
        } else {
            sends.min(self.allowance.sends)
        });

        let answered = self.footprint.request.filter(|request| request.0 < self.verdict.rounds);
        let pending = &mut self.partition.pending;
        pending.opening_allowance = answered.map_or(0, |request| request.1).max(to_usize(share));
        pending.is_frugal |= self.verdict.rounds > 0 && free < limit / 2;
    }

    /// For a report: the memory to undo the history, put the open bucket back, save a state, and
    /// open the next bucket.
    pub(super) fn reserve_memory(&mut self) -> u64 {
        let need = self.partition.pending.opening_need;
        self.footprint.request = match self.footprint.request {
            Some(request) if request.1 >= need && need > 0 => Some(request),
            _ => (need > 0).then_some((self.verdict.rounds, need)),
        };
        let Partition { history, pending, .. } = &*self.partition;
        let moved = (history.len() + pending.open.intake()) * size_of::<Event<M::Event>>();
        (history.sent_bytes() + moved + need) as u64 + self.copy_bytes()
    }

    pub(super) fn is_history_full(&self) -> bool {
        let (history, allowance) = (&self.partition.history, &self.allowance);
        // Out of order, a bucket of ties cannot commit until all of it has run.
        let most = allowance.records.min(self.verdict.throttle.most_records())
            + 2 * self.partition.pending.opened();
        history.len() >= most.min(allowance.records_with_ties)
            || history.len() > 0 && history.used_bytes() >= allowance.bytes
    }
}

//! Keeps a worker within its share of the memory limit.
//!
//! Each conclusion says how much is free. A worker then takes no step that could use more than its share
//! of that: it shortens its batches, holds back large fan-outs, and asks before it opens a large
//! bucket. Once nothing is free it stands still, and the next conclusion ends the run.

use std::sync::Arc;
use std::time::Duration;

use super::Worker;
use super::host::{HistoryLimit, Ration, Survey};
use crate::saving::UndoLimit;
use crate::sys::memory::{Meter, SLACK};
use crate::sys::sync::Clock;
use crate::timewarp::steering::Snapshots;

/// However short memory is, a batch of ordinary events must be able to send.
const MIN_SENDS: usize = 512;
/// The most memory for one speculative batch's use of shared variables: about a million reads.
const MAX_ACCESS_BYTES: usize = 16 << 20;
/// What an event or an output that owns heap data is feared to own, until the next look shows.
const LARGE_PAYLOAD: u64 = 1 << 20;
/// Snapshots keep such events, so a worker looks this often however much memory is free.
const LONGEST_UNWATCHED: Duration = Duration::from_millis(4);

/// How much a worker may risk, besides what the memory limit says.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Allowance {
    pub history: HistoryLimit,
    /// The sends of one batch of speculative events.
    pub sends: usize,
    pub snapshots: Snapshots,
    /// The undo log of a batch. It is more than a full history's, so only a handler with very many writes meets it.
    pub undo_bytes: usize,
}

impl Allowance {
    pub fn undo_limit(&self, meter: Option<Arc<Meter>>, workers: usize) -> UndoLimit {
        let (mut clock, mut next_look) = (Clock::start(), Duration::ZERO);
        let is_memory_gone = Box::new(move || {
            let Some(meter) = meter.as_ref().filter(|_| clock.read() >= next_look) else {
                return false;
            };
            let used = meter.used();
            next_look = clock.read() + meter.time_to_next_look(used, workers);
            used >= meter.limit
        });
        UndoLimit { bytes: self.undo_bytes, is_memory_gone }
    }
}

/// A worker's view of memory.
#[derive(Default)]
pub(super) struct Footprint {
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

impl Worker<'_> {
    /// Measures the process, if it could have reached the limit since the last time.
    pub(super) fn look_at_memory(&mut self) {
        let (now, footprint) = (self.busy_nanos + self.idle_nanos, &mut self.footprint);
        let Some(meter) = self.resources.meter.as_ref().filter(|_| now >= footprint.next_look)
        else {
            return;
        };
        footprint.measured = meter.used();
        let mut wait = meter.time_to_next_look(footprint.measured, self.workers);
        if self.resources.sizes.payload_owns_heap {
            self.host.saving().review_memory(footprint.measured);
            wait = wait.min(LONGEST_UNWATCHED);
        }
        footprint.next_look = now + wait.as_nanos() as u64;
        self.ration_memory();
    }

    /// About what saving one LP's whole state takes.
    fn copy_bytes(&self) -> u64 {
        let (sizes, lps) = (self.resources.sizes, self.resources.own_lps().max(1));
        sizes.state.max(if sizes.state_owns_heap { self.footprint.measured / lps } else { 0 })
    }

    /// Works out what the next steps may do.
    pub(super) fn ration_memory(&mut self) {
        let (sizes, is_metered) = (self.resources.sizes, self.resources.meter.is_some());
        let (limit, measured) = (self.resources.memory_limit, self.footprint.measured);
        let copy = self.copy_bytes();
        let free = self.round.advice.free_bytes.min(limit.saturating_sub(measured + copy));
        let share = free / self.workers as u64;
        let to_usize = |number: u64| usize::try_from(number).unwrap_or(usize::MAX);

        self.footprint.batch_len = to_usize(share / (2 * copy).max(1)).max(1);
        self.footprint.step_len = match sizes.payload_owns_heap && is_metered {
            true => to_usize((share + SLACK) / (2 * LARGE_PAYLOAD)),
            false => usize::MAX,
        };
        // No LP comes up twice in a batch, so one can at most copy all the states that there are.
        self.footprint.batches = match free {
            0 => 0,
            _ if sizes.state_owns_heap && is_metered => to_usize(share / (measured + SLACK)).max(1),
            _ => usize::MAX,
        };

        // A message is copied several times on its way, and leaves a stamp behind.
        let sends_in = |bytes: u64| to_usize(bytes / (5 * sizes.event + 64)).max(MIN_SENDS);
        let is_certain = self.gate.is_some() || self.brake.is_on();
        if self.round.result.rounds > 0 {
            // Each state may come to have two snapshots.
            let states = copy.saturating_mul(self.resources.own_lps());
            let saving = self.host.saving();
            saving.has_room =
                if saving.has_room { free > limit / 4 } else { free / 3 > states.max(limit / 6) };
        }
        if let Some(replica) = self.host.shared().replica_mut() {
            // A ring holds up to three times its items while it grows.
            replica.ration(to_usize(share / 8).min(MAX_ACCESS_BYTES), to_usize(free / 3));
        }
        let answered =
            self.footprint.request.filter(|request| request.0 < self.round.result.rounds);
        self.host.ration(Ration {
            sends: if is_certain {
                sends_in(free)
            } else {
                sends_in(share)
                    .min(self.allowance.sends)
                    .min(self.round.advice.throttle.max_sends())
            },
            opening: answered.map_or(0, |request| request.1).max(to_usize(share)),
            is_frugal: self.round.result.rounds > 0 && free < limit / 2,
        });
    }

    /// For a report: the memory to undo the history, put the open bucket back, save a state, and
    /// open the next bucket.
    pub(super) fn reserve_memory(&mut self, survey: &Survey) -> u64 {
        let need = survey.opening_need;
        self.footprint.request = match self.footprint.request {
            Some(request) if request.1 >= need && need > 0 => Some(request),
            _ => (need > 0).then_some((self.round.result.rounds, need)),
        };
        (survey.retreat_bytes + need) as u64 + self.copy_bytes()
    }

    pub(super) fn history_limit(&self) -> HistoryLimit {
        let mut limit = self.allowance.history;
        if self.is_amid_ties && self.host.counts().late_writes > 0 {
            limit.records_with_ties =
                limit.records_with_ties.min(self.round.advice.throttle.max_contended());
        }
        limit.records_with_ties = limit.records_with_ties.min(self.max_records_for_output);
        HistoryLimit {
            records: limit.records.min(self.round.advice.throttle.max_records()),
            ..limit
        }
    }

    pub(super) fn is_history_full(&self) -> bool {
        self.host.is_history_full(&self.history_limit())
    }
}

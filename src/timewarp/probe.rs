//! How workers feed a profile. They answer requests at GVT rounds, and otherwise pay only at
//! rollbacks and for one message in sixteen.

use std::sync::Arc;

use crossbeam_utils::CachePadded;
use rustc_hash::FxHashMap;

use super::lps::Lps;
use crate::profile::Reading;
use crate::stats::Summary;
use crate::sync::Gauge;

/// Messages do not name their senders, so some have their senders written down: one in this many,
/// in one batch in this many.
const TRACED: u64 = 4;
const TRACES_PER_WORKER: usize = 4096;
const MOST_LPS_READ: usize = 2048;

pub(super) fn is_traced(id: u64) -> bool {
    id.is_multiple_of(TRACED)
}

pub(super) fn is_batch_traced(first_id: u64) -> bool {
    is_traced(first_id >> 32)
}

/// What a profiled run's workers share with the caller's thread.
pub(crate) struct Board {
    requests: CachePadded<Gauge>,
    readings: Vec<CachePadded<[Gauge; Reading::WORDS]>>,
    /// The top half of a traced message's id over its sender's LP number. Newer entries overwrite.
    senders: Vec<Gauge>,
}

impl Board {
    pub fn new(workers: usize) -> Arc<Self> {
        Arc::new(Self {
            requests: CachePadded::new(Gauge::new(1)),
            readings: (0..workers).map(|_| CachePadded::default()).collect(),
            senders: (0..(workers * TRACES_PER_WORKER).next_power_of_two())
                .map(|_| Gauge::default())
                .collect(),
        })
    }

    /// Every worker's answer to the last request. Also makes the next request.
    pub fn read(&self) -> Vec<Reading> {
        let readings = self
            .readings
            .iter()
            .map(|words| Reading::from_words(words.each_ref().map(Gauge::get)))
            .collect();
        self.requests.add(1);
        readings
    }

    fn trace_of(&self, id: u64) -> &Gauge {
        &self.senders[(id / TRACED) as usize & (self.senders.len() - 1)]
    }
}

/// One worker's side.
pub(crate) struct Probe {
    board: Arc<Board>,
    worker: usize,
    answered: u64,
    /// Events undone, by the LP that sent the straggler (an estimate) and by the LP they were at.
    pub caused: FxHashMap<u32, u64>,
    pub suffered: FxHashMap<u32, u64>,
}

impl Probe {
    pub fn new(board: Arc<Board>, worker: usize) -> Self {
        Self {
            board,
            worker,
            answered: 0,
            caused: FxHashMap::default(),
            suffered: FxHashMap::default(),
        }
    }

    pub fn trace(&self, id: u64, sender: u32) {
        self.board.trace_of(id).set(id >> 32 << 32 | u64::from(sender));
    }

    /// Notes that `lp` lost `undone` events, to the straggler with this id or else an anti-message.
    pub fn note_rollback(&mut self, lp: u32, undone: u64, straggler: Option<u64>) {
        *self.suffered.entry(lp).or_default() += undone;
        if let Some(id) = straggler.filter(|&id| is_traced(id)) {
            let trace = self.board.trace_of(id).get();
            if trace >> 32 == id >> 32 {
                *self.caused.entry(trace as u32).or_default() += undone * TRACED * TRACED;
            }
        }
    }

    /// Whether there is a request that this worker has not answered.
    pub fn take_request(&mut self) -> bool {
        let requests = self.board.requests.get();
        std::mem::replace(&mut self.answered, requests) != requests
    }

    /// Publishes a reading, adding to it the local virtual times of the worker's LPs.
    pub fn answer<S>(&self, reading: Reading, lps: &Lps<S>) {
        let stride = lps.len().div_ceil(MOST_LPS_READ) | 1;
        let times: Summary =
            lps.iter().step_by(stride).map(|lp| f64::from_bits(lp.last_time)).collect();
        let count = times.count() as f64;
        let reading = Reading {
            lps: lps.len() as f64,
            lvt_mean: if count > 0.0 { times.mean() } else { 0.0 },
            lvt_square_width: if count > 1.0 {
                times.variance() * (count - 1.0) / count
            } else {
                0.0
            },
            ..reading
        };
        self.board.readings[self.worker]
            .iter()
            .zip(reading.to_words())
            .for_each(|(gauge, word)| gauge.set(word));
    }
}

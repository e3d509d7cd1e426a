//! Where workers post their figures when the caller's thread asks for them.

use std::sync::Arc;

use crossbeam_utils::CachePadded;

use crate::profile::Reading;
use crate::stats::Summary;
use crate::sys::sync::Gauge;

const MAX_LPS_READ: usize = 2048;

pub(crate) struct Board {
    requests: CachePadded<Gauge>,
    readings: Vec<CachePadded<[Gauge; Reading::WORDS]>>,
}

impl Board {
    pub fn new(workers: usize) -> Arc<Self> {
        Arc::new(Self {
            requests: CachePadded::new(Gauge::new(1)),
            readings: (0..workers).map(|_| CachePadded::default()).collect(),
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
}

/// One worker's side.
pub(crate) struct Probe {
    board: Arc<Board>,
    worker: usize,
    answered: u64,
}

impl Probe {
    pub fn new(board: Arc<Board>, worker: usize) -> Self {
        Self { board, worker, answered: 0 }
    }

    /// Whether there is a request that this worker has not answered.
    pub fn take_request(&mut self) -> bool {
        let requests = self.board.requests.get();
        std::mem::replace(&mut self.answered, requests) != requests
    }

    /// Publishes a reading, adding to it the local virtual times of the worker's LPs.
    pub fn answer(&self, reading: Reading, lps: usize, local_time: impl Fn(usize) -> u64) {
        let stride = lps.div_ceil(MAX_LPS_READ) | 1;
        let times: Summary = (0..lps).step_by(stride).map(local_time).map(f64::from_bits).collect();
        let count = times.count() as f64;
        let reading = Reading {
            lps: lps as f64,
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

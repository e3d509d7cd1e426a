//! Keeps a simulation within its memory limit, by giving up speculation and in the end workers.

use std::sync::Arc;

use super::Simulation;
use super::engine::{Engine, Workers};
use crate::executor::{ensure_fits, sequential_need};
use crate::memory::{Meter, Overrun};
use crate::timewarp::Cluster;
use crate::{Error, Model};

/// The first retreat leaves at least this much history, as spare room may have been the cause.
const FIRST_RECORDS: usize = 1024;
/// With less history than this, workers would do little but wait for GVT.
const LEAST_RECORDS: usize = 8;

pub(super) struct MemoryGuard {
    pub meter: Arc<Meter>,
    pub overrun: Overrun,
    /// The most uncommitted records on each worker, once the limit has been reached.
    pub most_records: Option<usize>,
}

impl MemoryGuard {
    pub fn new(limit: Option<u64>) -> Self {
        Self { meter: Arc::new(Meter::new(limit)), overrun: Overrun::default(), most_records: None }
    }

    pub fn limit(&self) -> u64 {
        self.meter.limit
    }

    /// Allows half the history that has just proved too much. Says whether that is worth having.
    fn tighten(&mut self, history: usize) -> bool {
        let half = history / 2;
        let most = self.most_records.map_or(half.max(FIRST_RECORDS), |most| half.min(most / 2));
        self.most_records = Some(most);
        most >= LEAST_RECORDS
    }
}

impl<M: Model> Simulation<M> {
    fn measured_bytes(&self) -> u64 {
        self.settings.options.meter.as_deref().map_or(0, Meter::used)
    }

    /// Whether there is memory to move to this many workers.
    pub(super) fn has_room_for(&self, workers: Workers) -> bool {
        let (lps, events) = (self.lp_count, self.engine.population());
        let (alone, shared) =
            (sequential_need::<M>(lps, events), Cluster::<M>::least_bytes(lps, events));
        workers == 0
            || self.engine.workers() > 0
            || self.measured_bytes().max(alone) + (shared - alone) < self.memory.limit()
    }

    /// The workers reached the memory limit, and have now undone all speculation. Decides how to go
    /// on, given how many events they committed first.
    pub(super) fn retreat(&mut self, committed: u64) -> Result<(), Error> {
        self.position.tally.counts.memory_retreats += 1;
        let Engine::Parallel(cluster) = &mut self.engine else { return Ok(()) };
        cluster.shrink();
        let (population, bytes, history) =
            (cluster.population(), cluster.bytes(), cluster.last_history);
        ensure_fits::<M>(self.lp_count, population, self.memory.limit())?;
        let was_a_rare_peak = committed > 100 * (population + 1024);
        let has_room = bytes.max(self.measured_bytes()) < self.memory.limit() / 20 * 19;
        if !(has_room && (was_a_rare_peak || self.memory.tighten(history))) {
            self.governor = None;
            self.change_workers(0)?;
        }
        Ok(())
    }
}

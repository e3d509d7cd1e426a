//! Keeps a simulation within its memory limit, by giving up speculation and in the end workers.

use std::sync::Arc;

use super::engine::AnyEngine;
use super::settings::Workers;
use crate::Error;
use crate::error::Bytes;
use crate::executor::Resources;
use crate::peers::Purpose;
use crate::sys::memory::{Meter, Overrun};
use crate::timewarp::min_bytes;

/// The first retreat leaves at least this much history, as spare room may have been the cause.
const FIRST_RECORDS: usize = 1024;
/// With less history than this, workers would do little but wait for GVT.
const MIN_RECORDS: usize = 8;

pub(super) struct MemoryGuard {
    pub meter: Arc<Meter>,
    pub overrun: Overrun,
    /// The most uncommitted records on each worker, once the limit has been reached.
    pub max_records: Option<usize>,
}

impl MemoryGuard {
    pub fn new(limit: Option<u64>) -> Self {
        Self { meter: Arc::new(Meter::new(limit)), overrun: Overrun::default(), max_records: None }
    }

    /// Allows half the history that has just proved too much. Says whether that is worth having.
    fn tighten(&mut self, history: usize) -> bool {
        let half = history / 2;
        let most = self.max_records.map_or(half.max(FIRST_RECORDS), |most| half.min(most / 2));
        self.max_records = Some(most);
        most >= MIN_RECORDS
    }

    /// The workers reached the memory limit, and have now undone all speculation. Says whether they
    /// can go on, given how many events they committed first. In a cluster all the ranks tighten alike.
    pub fn retreat(
        &mut self,
        engine: &mut dyn AnyEngine,
        resources: &Resources,
        committed: u64,
    ) -> Result<bool, Error> {
        let Some((bytes, history)) = engine.shrink() else { return Ok(true) };
        let used = bytes.max(resources.measured_bytes());
        let own = [used, resources.memory_limit, history as u64, engine.population()];
        let all = match resources.peers() {
            Some(peers) => peers.all_words(Purpose::Run, own)?,
            None => resources.ensure_fits(engine.population()).map(|()| vec![own])?,
        };
        let spare = |&[used, limit, ..]: &[u64; 4]| i128::from(limit / 20 * 19) - i128::from(used);
        let (rank, tightest) =
            all.iter().enumerate().min_by_key(|it| spare(it.1)).expect("there is a rank");
        let was_a_rare_peak = committed > 100 * (all.iter().map(|it| it[3]).sum::<u64>() + 1024);
        let history = all.iter().fold(0, |most, it| most.max(it[2] as usize));
        let can_go_on = spare(tightest) > 0 && (was_a_rare_peak || self.tighten(history));
        // A rank has no sequential executor to fall back on.
        if can_go_on || resources.peers().is_none() {
            return Ok(can_go_on);
        }
        let [used, limit] = [tightest[0], tightest[1]].map(Bytes);
        let reason = format!(
            "out of memory: with nothing speculative it holds {used} of its limit of {limit}, which leaves too little \
             to go on; use more ranks, or give each more memory"
        );
        Err(Error::Rank { rank, reason })
    }
}

/// Whether there is memory to move to this many workers, and back again.
pub(super) fn has_room_to_move(
    workers: Workers,
    engine: &dyn AnyEngine,
    resources: &Resources,
) -> bool {
    let events = engine.population();
    let (alone, shared) = (resources.sequential_need(events), min_bytes(resources, events));
    workers > 0 && engine.workers() > 0
        || resources.measured_bytes().max(alone) + (shared - alone) < resources.memory_limit
}

/// Whether there is memory to hold the simulation twice, and to spare.
pub(super) fn has_room_to_spare(engine: &dyn AnyEngine, resources: &Resources) -> bool {
    min_bytes(resources, engine.population()).max(resources.measured_bytes())
        < resources.memory_limit / 4
}

//! Steps workers under simulated clocks, as if each had a core.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Duration;

use rand::RngExt;
use rand_pcg::Pcg64Mcg;

use crate::Error;
use crate::executor::Sizes;
use crate::timewarp::steering::Snapshots;
use crate::timewarp::worker::{Step, Worker};

// All costs are in nanoseconds.
const STEP: u64 = 100;
const BATCH: u64 = 200;
const LATENCY: u64 = 500;
const REPORT: u64 = 300;
const REDUCTION_PER_WORKER: u64 = 40;
const CLOCK_POST: u64 = 50;
const CLOCK_LOOKUP: u64 = 100;
const IDLE_POLL: u64 = 1000;
/// For a state that may own heap data, of which a repeatable clock can know nothing.
const HEAP_COPY: u64 = 400;
const BYTES_SAVED_PER_NANO: u64 = 32;

/// The costs in which the cost models differ.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Costs {
    event: u64,
    /// What an event takes beside other workers, who share caches and memory with it.
    shared_percent: u64,
    remote: u64,
    pub undone: u64,
}

impl Costs {
    pub const PLAIN: Self = Self { event: 50, shared_percent: 100, remote: 0, undone: 0 };

    pub fn fitted(event: Duration) -> Self {
        Self {
            event: event.as_nanos().clamp(1, 1_000_000_000) as u64,
            shared_percent: 120,
            remote: 25,
            undone: 100,
        }
    }

    pub fn snapshots(self, sizes: Sizes) -> Snapshots {
        let copy =
            sizes.state / BYTES_SAVED_PER_NANO + if sizes.state_owns_heap { HEAP_COPY } else { 0 };
        Snapshots::Simulated { copy, event: self.event }
    }

    /// What all that a worker has done so far comes to, apart from its steps and their events.
    fn of_traffic(self, worker: &mut Worker, workers: usize) -> u64 {
        let Worker { member, pacer, host, .. } = worker;
        let copying = host.saving().snapshot_nanos + host.saving().restore_nanos;
        let counts = host.counts();
        copying
            + host.saved_bytes() / BYTES_SAVED_PER_NANO
            + member.ledger.batches * BATCH
            + member.reports * REPORT
            + member.reductions * REDUCTION_PER_WORKER * workers as u64
            + pacer.posts * CLOCK_POST
            + pacer.lookups * CLOCK_LOOKUP
            + counts.remote_messages * self.remote
            + counts.rolled_back_events * self.undone
    }
}

pub(super) fn drive_timed(
    workers: &mut [Worker],
    costs: Costs,
    mut rng: Pcg64Mcg,
    mut attend: impl FnMut() -> Result<(), Error>,
) -> Result<(), Error> {
    let count = workers.len();
    let percent = if count > 1 { costs.shared_percent } else { 100 };
    let mut clocks: BinaryHeap<_> = (0..count).map(|index| Reverse((0, index))).collect();
    // When each delayed batch arrives, and whose it is. Each worker's go in the order sent.
    let mut arrivals: BinaryHeap<Reverse<(u64, usize)>> = BinaryHeap::new();
    while let Some(Reverse((now, index))) = clocks.pop() {
        while let Some(&Reverse((_, sender))) = arrivals.peek().filter(|arrival| arrival.0.0 <= now)
        {
            arrivals.pop();
            workers[sender].host.post().release(0);
        }
        let worker = &mut workers[index];
        let (batches, traffic) = (worker.member.ledger.batches, costs.of_traffic(worker, count));
        let events = match worker.step(usize::MAX) {
            Step::Done => continue,
            Step::Worked(events) => events as u64,
            Step::Blocked | Step::Resting => 0,
        };
        let took = if events == 0 { IDLE_POLL } else { STEP }
            + events * costs.event * percent * rng.random_range(90..=110) / 10_000
            + (costs.of_traffic(worker, count) - traffic);
        worker.spend(took, events == 0);
        for _ in batches..worker.member.ledger.batches {
            arrivals.push(Reverse((now + took + LATENCY, index)));
        }
        clocks.push(Reverse((now + took, index)));
        attend()?;
    }
    Ok(())
}

//! Drives any number of real workers on one thread, in an order that a seed fixes.

use std::sync::Arc;
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::timed::{Costs, drive_timed};
use crate::Error;
use crate::containment::Quiet;
use crate::executor::{Observer, Sizes};
use crate::timewarp::mail::{Feeder, Merger, Outlet};
use crate::timewarp::steering::{Snapshots, Throttle};
use crate::timewarp::worker::{Allowance, Step, Worker};

/// Steps between two calls of the observer.
const STEPS_PER_PULSE: u64 = 256;
/// A hostile schedule is slow to read a source.
const STEPS_PER_LOT: u64 = 24;
/// Steps in a row without work, for each worker, after which a schedule counts as hung.
const MAX_IDLE_STEPS: usize = 100_000;
/// A hostile schedule is late with mail, but must keep up with it.
const MAX_DELAYED: usize = 6;
const LONGEST_FORCED_INTERVAL: u64 = 64;

/// A repeatable stand-in for threads: all workers take turns on the calling thread.
///
/// Results are the same as ever. What becomes repeatable is everything else: every rollback, every
/// round, every count, unless megabytes of pending events are rearranged, which goes by address. See [`Builder::interleave`](crate::Builder::interleave).
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interleaving {
    seed: u64,
    kind: Kind,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    Hostile,
    Timed { has_window: bool, costs: Costs },
}

impl Interleaving {
    /// For testing: workers stall, mail arrives late and out of order, histories are tiny and LPs
    /// change workers, all as `seed` dictates. With seeds 1, 3, 5 and so on to 127, and round again,
    /// a state that is large or owns heap data is saved by a snapshot every 1, 2, 3 and so on events.
    pub fn hostile(seed: u64) -> Self {
        Self { seed, kind: Kind::Hostile }
    }

    /// For studying more workers than the machine has cores. Each worker has a simulated clock, and
    /// the one that is furthest behind moves next.
    ///
    /// An event costs 50 ns (within 10%, as `seed` dictates), a step 100 ns, sending a batch 200 ns
    /// and a GVT report 300 ns. Closing a round costs 40 ns for each worker, posting a worker's clock
    /// 50 ns and looking up another's 100 ns. A batch arrives 500 ns after the step that sent it, and a
    /// worker with nothing to do looks again after 1 µs.
    ///
    /// Saving state costs 1 ns for each 32 bytes, and 400 ns more for each copy of a whole state that may own heap
    /// data. Coasting costs what its events do.
    pub fn timed(seed: u64) -> Self {
        Self { seed, kind: Kind::Timed { has_window: true, costs: Costs::PLAIN } }
    }

    /// As [`timed`](Self::timed), with harsher costs that were fitted to two real cores. An event
    /// takes `event`, which should be what it takes on one real worker, from 1 ns to 1 s, and a fifth
    /// more on several. Each message between workers adds 25 ns, and each event that is undone 100 ns.
    pub fn fitted(seed: u64, event: Duration) -> Self {
        Self { seed, kind: Kind::Timed { has_window: true, costs: Costs::fitted(event) } }
    }

    /// As [`timed`](Self::timed), with the optimism window off: only the size of its history holds
    /// a worker back.
    pub fn timed_without_window(seed: u64) -> Self {
        Self { seed, kind: Kind::Timed { has_window: false, costs: Costs::PLAIN } }
    }

    pub(crate) fn is_hostile(self) -> bool {
        self.kind == Kind::Hostile
    }

    /// After how many events a hostile schedule has the placement reviewed, and a new restore point taken.
    pub(crate) fn first_review(self) -> Option<u64> {
        self.is_hostile().then_some(64 << (self.seed % 11))
    }

    /// How many of a source's items a hostile schedule reads at a time.
    pub(crate) fn lot_len(self) -> Option<usize> {
        self.is_hostile().then_some(1 << (self.seed % 7))
    }

    /// Under a hostile schedule, replaces the engine's own settings with awkward ones.
    pub(crate) fn distort(
        self,
        sizes: Sizes,
        throttle: &mut Throttle,
        allowance: &mut Allowance,
        period: &mut u64,
    ) {
        if let Kind::Timed { has_window, costs } = self.kind {
            (throttle.has_window, allowance.snapshots) = (has_window, costs.snapshots(sizes));
            throttle.undo_nanos = costs.undone;
        } else {
            let mut rng = Pcg64Mcg::seed_from_u64(!self.seed);
            *throttle = throttle.with_lead(f64::from(1 << rng.random_range(4..12)));
            allowance.history.records = allowance.history.records.min(1 << rng.random_range(0..16));
            allowance.history.bytes = allowance.history.bytes.min(1 << rng.random_range(8..30));
            allowance.undo_bytes = allowance.undo_bytes.min(2 * allowance.history.bytes);
            if rng.random_bool(0.3) {
                allowance.history.records_with_ties =
                    allowance.history.records_with_ties.min(1 << rng.random_range(0..12));
                allowance.sends = 1 << rng.random_range(4..10);
            }
            *period = 1 << rng.random_range(8..20);
            allowance.snapshots = match self.seed % 2 {
                0 => Snapshots::Never,
                _ => Snapshots::Every(1 + (self.seed / 2 % LONGEST_FORCED_INTERVAL) as u32),
            };
        }
    }

    /// Runs the workers to their end.
    pub(crate) fn run(
        self,
        workers: &mut [Worker],
        (mut feeder, merger): (Feeder, &mut Merger),
        observer: &mut dyn Observer,
    ) -> Result<(), Error> {
        let (sender, deliveries) = crossbeam_channel::unbounded();
        for worker in workers.iter_mut() {
            worker.outlet = Some(Outlet::new(sender.clone()));
            worker.host.post().delay();
        }
        let (signals, quiet, mut steps) =
            (Arc::clone(&workers[0].member.signals), Quiet::begin(), 0);
        let mut attend = || {
            quiet.aloud(|| {
                deliveries.try_iter().try_for_each(|delivery| merger.accept(delivery, observer))?;
                if steps % STEPS_PER_PULSE == 0 && !observer.keep_going(signals.pulse()) {
                    signals.pause.raise();
                }
                if !self.is_hostile() || steps % STEPS_PER_LOT == 0 {
                    feeder.feed(observer, &signals);
                }
                steps += 1;
                Ok(())
            })
        };
        let rng = Pcg64Mcg::seed_from_u64(self.seed);
        match self.kind {
            Kind::Hostile => drive_hostile(workers, rng, &mut attend)?,
            Kind::Timed { costs, .. } => drive_timed(workers, costs, rng, &mut attend)?,
        }
        attend()
    }
}

fn drive_hostile(
    workers: &mut [Worker],
    mut rng: Pcg64Mcg,
    mut attend: impl FnMut() -> Result<(), Error>,
) -> Result<(), Error> {
    let mut running: Vec<usize> = (0..workers.len()).collect();
    let mut stalled_until = vec![0; workers.len()];
    let (promptness, restfulness) = (rng.random_range(0.1..1.0), rng.random_range(0.0..0.5));
    let (max_budget, mut idle_steps) = (1 << rng.random_range(0..9), 0);
    for tick in 0usize.. {
        if running.is_empty() {
            break;
        }
        let pick = rng.random_range(0..running.len());
        let (index, count) = (running[pick], workers.len());
        let worker = &mut workers[index];
        while worker.host.post().delayed_len()
            > if rng.random_bool(promptness) { 0 } else { MAX_DELAYED }
        {
            let choices = if worker.gate.is_some() { 1 } else { worker.host.post().delayed_len() };
            worker.host.post().release(rng.random_range(0..choices));
        }
        if tick < stalled_until[index] {
            continue;
        }
        if rng.random_ratio(1, 50) {
            stalled_until[index] = tick + rng.random_range(0..30 * count);
        }
        let gvt = worker.round.result.gvt;
        let step = worker.step(rng.random_range(1..=max_budget));
        match step {
            Step::Done => drop(running.swap_remove(pick)),
            Step::Blocked if rng.random_bool(restfulness) => drop(worker.try_rest()),
            _ => {}
        }
        // Made-up times, in which some workers seem idle for a while, keep LPs on the move.
        worker.spend(rng.random_range(0..1000), (index + tick / (200 * count)) % 3 == 0);
        // In a cluster, the work may all be on other ranks.
        let has_moved = matches!(step, Step::Worked(1..)) || worker.round.result.gvt > gvt;
        idle_steps = if has_moved { 0 } else { idle_steps + 1 };
        if idle_steps > MAX_IDLE_STEPS * count {
            return Err(Error::Aborted("no worker can make progress".into()));
        }
        attend()?;
    }
    Ok(())
}

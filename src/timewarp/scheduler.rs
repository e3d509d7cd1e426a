//! Drives any number of real workers on one thread, in an order that a seed fixes.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::throttle::Throttle;
use super::worker::{Allowance, Step, Worker};
use crate::{Error, Model};

/// Steps in a row without work, for each worker, after which a schedule counts as hung.
const MOST_IDLE_STEPS: usize = 100_000;
/// A hostile schedule is late with mail, but must keep up with it.
const MOST_DELAYED: usize = 6;

/// A repeatable stand-in for threads: all workers take turns on the calling thread.
///
/// Results are the same as ever. What becomes repeatable is everything else: every rollback, every
/// round, every count. See [`Builder::interleave`](crate::Builder::interleave).
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interleaving {
    seed: u64,
    kind: Kind,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    Hostile,
    Timed { has_window: bool },
}

/// The cost model of [`Interleaving::timed`], in nanoseconds.
mod cost {
    pub const EVENT: u64 = 50;
    pub const STEP: u64 = 100;
    pub const BATCH: u64 = 200;
    pub const LATENCY: u64 = 500;
    pub const REPORT: u64 = 300;
    pub const REDUCTION_PER_WORKER: u64 = 40;
    pub const IDLE_POLL: u64 = 1000;
}

impl Interleaving {
    /// For testing: workers stall, mail arrives late and out of order, histories are tiny and LPs
    /// change workers, all as `seed` dictates.
    pub fn hostile(seed: u64) -> Self {
        Self { seed, kind: Kind::Hostile }
    }

    /// For studying more workers than the machine has cores. Each worker has a simulated clock, and
    /// the one that is furthest behind moves next.
    ///
    /// An event costs 50 ns (within 10%, as `seed` dictates), a step 100 ns, sending a batch 200 ns
    /// and a GVT report 300 ns. Closing a round costs 40 ns for each worker. A batch arrives 500 ns
    /// after the step that sent it, and a worker with nothing to do looks again after 1 µs.
    pub fn timed(seed: u64) -> Self {
        Self { seed, kind: Kind::Timed { has_window: true } }
    }

    /// As [`timed`](Self::timed), with the optimism window off: only the size of its history holds
    /// a worker back.
    pub fn timed_without_window(seed: u64) -> Self {
        Self { seed, kind: Kind::Timed { has_window: false } }
    }

    /// Under a hostile schedule, replaces the engine's own settings with awkward ones.
    pub(crate) fn distort(
        self,
        throttle: &mut Throttle,
        allowance: &mut Allowance,
        period: &mut u64,
    ) {
        if let Kind::Timed { has_window } = self.kind {
            throttle.has_window = has_window;
        } else {
            let mut rng = Pcg64Mcg::seed_from_u64(!self.seed);
            *throttle = Throttle::with_lead(f64::from(1 << rng.random_range(4..12)));
            allowance.records = allowance.records.min(1 << rng.random_range(0..16));
            allowance.bytes = allowance.bytes.min(1 << rng.random_range(8..30));
            if rng.random_bool(0.3) {
                allowance.records_with_ties =
                    allowance.records_with_ties.min(1 << rng.random_range(0..12));
                allowance.sends = 1 << rng.random_range(4..10);
            }
            *period = 1 << rng.random_range(8..20);
        }
    }

    /// Steps the workers until they are done, calling `attend` after every step.
    pub(crate) fn drive<M: Model>(
        self,
        model: &M,
        workers: &mut [Worker<M>],
        attend: impl FnMut() -> Result<(), Error>,
    ) -> Result<(), Error> {
        workers.iter_mut().for_each(|worker| worker.link.delay_mail());
        let rng = Pcg64Mcg::seed_from_u64(self.seed);
        match self.kind {
            Kind::Hostile => drive_hostile(model, workers, rng, attend),
            Kind::Timed { .. } => drive_timed(model, workers, rng, attend),
        }
    }
}

fn drive_hostile<M: Model>(
    model: &M,
    workers: &mut [Worker<M>],
    mut rng: Pcg64Mcg,
    mut attend: impl FnMut() -> Result<(), Error>,
) -> Result<(), Error> {
    let mut running: Vec<usize> = (0..workers.len()).collect();
    let mut stalled_until = vec![0; workers.len()];
    let (promptness, restfulness) = (rng.random_range(0.1..1.0), rng.random_range(0.0..0.5));
    let (most_budget, mut idle_steps) = (1 << rng.random_range(0..9), 0);
    for tick in 0usize.. {
        if running.is_empty() {
            break;
        }
        let pick = rng.random_range(0..running.len());
        let (index, count) = (running[pick], workers.len());
        let worker = &mut workers[index];
        while worker.link.delayed_len() > if rng.random_bool(promptness) { 0 } else { MOST_DELAYED }
        {
            let choices = if worker.gate.is_some() { 1 } else { worker.link.delayed_len() };
            worker.link.release(rng.random_range(0..choices));
        }
        if tick < stalled_until[index] {
            continue;
        }
        if rng.random_ratio(1, 50) {
            stalled_until[index] = tick + rng.random_range(0..30 * count);
        }
        let step = worker.step(model, rng.random_range(1..=most_budget));
        match step {
            Step::Done => drop(running.swap_remove(pick)),
            Step::Blocked if rng.random_bool(restfulness) => drop(worker.try_rest(model)),
            _ => {}
        }
        // Made-up times, in which some workers seem idle for a while, keep LPs on the move.
        worker.spend(rng.random_range(0..1000), (index + tick / (200 * count)) % 3 == 0);
        idle_steps = if matches!(step, Step::Worked(1..)) { 0 } else { idle_steps + 1 };
        if idle_steps > MOST_IDLE_STEPS * count {
            return Err(Error::Aborted("no worker can make progress".into()));
        }
        attend()?;
    }
    Ok(())
}

fn drive_timed<M: Model>(
    model: &M,
    workers: &mut [Worker<M>],
    mut rng: Pcg64Mcg,
    mut attend: impl FnMut() -> Result<(), Error>,
) -> Result<(), Error> {
    let mut clocks: BinaryHeap<_> = (0..workers.len()).map(|index| Reverse((0, index))).collect();
    // When each delayed batch arrives, and whose it is. Each worker's go in the order sent.
    let mut arrivals: BinaryHeap<Reverse<(u64, usize)>> = BinaryHeap::new();
    let reduction = cost::REDUCTION_PER_WORKER * workers.len() as u64;
    while let Some(Reverse((now, index))) = clocks.pop() {
        while let Some(&Reverse((_, sender))) = arrivals.peek().filter(|arrival| arrival.0.0 <= now)
        {
            arrivals.pop();
            workers[sender].link.release(0);
        }
        let worker = &mut workers[index];
        let before = worker.link.traffic;
        let step = worker.step(model, usize::MAX);
        let events = match step {
            Step::Done => continue,
            Step::Worked(events) => events as u64,
            Step::Blocked | Step::Resting => 0,
        };
        let after = worker.link.traffic;
        let took = if events == 0 { cost::IDLE_POLL } else { cost::STEP }
            + events * cost::EVENT * rng.random_range(90..=110) / 100
            + (after.batches - before.batches) * cost::BATCH
            + (after.reports - before.reports) * cost::REPORT
            + (after.reductions - before.reductions) * reduction;
        worker.spend(took, events == 0);
        for _ in before.batches..worker.link.traffic.batches {
            arrivals.push(Reverse((now + took + cost::LATENCY, index)));
        }
        clocks.push(Reverse((now + took, index)));
        attend()?;
    }
    Ok(())
}

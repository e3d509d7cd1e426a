//! Drives workers on pinned threads, while the caller's thread looks after output and progress.
//!
//! There are never more threads than CPUs. Extra workers share a thread and take turns, which costs
//! far less than having the operating system switch between them.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError};

use super::link::Network;
use super::output::{Delivery, Merger};
use super::worker::{Step, Worker};
use crate::executor::{Observer, Pulse};
use crate::sync::{Bell, Clock, spin_loop, yield_now};
use crate::{Error, Model};

const TICK: Duration = Duration::from_millis(10);
/// A thread with nothing to do spins for this long, then yields, and in the end parks.
const SPIN_FOR: Duration = Duration::from_micros(30);
const PARK_AFTER: Duration = Duration::from_micros(200);
/// Steps are kept to about this long, so that slow events do not leave mail unread.
const STEP_TIME: Duration = Duration::from_micros(100);
const MOST_BUDGET: usize = 1024;

/// Steps the workers of one thread until they are done.
pub(crate) fn drive<M: Model>(model: &M, workers: &mut [Worker<M>], bell: &Bell) {
    let mut budget = 1;
    let mut stopwatch = Clock::start();
    let (mut clock, mut last_work) = (Duration::ZERO, Duration::ZERO);
    loop {
        let (mut has_worked, mut is_done) = (false, true);
        for worker in workers.iter_mut() {
            let step = worker.step(model, budget);
            let now = stopwatch.read();
            let took = now - std::mem::replace(&mut clock, now);
            worker.spend(took.as_nanos() as u64, !matches!(step, Step::Worked(1..)));
            if let Step::Worked(events) = step {
                has_worked = true;
                budget = next_budget(budget, events, took);
            }
            is_done &= step == Step::Done;
        }
        if is_done {
            return;
        } else if has_worked {
            last_work = clock;
        } else if clock - last_work < SPIN_FOR {
            spin_loop();
        } else if clock - last_work > PARK_AFTER
            && workers.iter_mut().all(|worker| worker.try_rest(model))
        {
            bell.wait();
        } else {
            yield_now();
        }
    }
}

fn next_budget(budget: usize, events: usize, took: Duration) -> usize {
    if took > 2 * STEP_TIME {
        (budget / 2).max(1)
    } else if took < STEP_TIME && events >= budget {
        (budget * 2).min(MOST_BUDGET)
    } else {
        budget
    }
}

/// Passes output and progress to the observer until every worker has hung up.
pub(crate) fn supervise<M: Model>(
    network: &Arc<Network<M>>,
    start: Pulse,
    deliveries: Receiver<Delivery<M::Output>>,
    merger: &mut Merger<M::Output>,
    observer: &mut dyn Observer<M::Output>,
) -> Result<(), Error> {
    /// However the supervisor leaves, by an error or a panic in the user's callback, the workers
    /// must stop.
    struct PauseOnExit<'a, M: Model>(&'a Network<M>);

    impl<M: Model> Drop for PauseOnExit<'_, M> {
        fn drop(&mut self) {
            self.0.pause.raise();
        }
    }

    let _pause = PauseOnExit(network);
    // The workers may be well under way by now, but the observer is first told where they started.
    let (mut next_tick, mut start) = (Instant::now(), Some(start));
    loop {
        if Instant::now() >= next_tick {
            if !observer.keep_going(start.take().unwrap_or_else(|| network.pulse())) {
                network.pause.raise();
            }
            next_tick = Instant::now() + TICK;
        }
        match deliveries.recv_deadline(next_tick) {
            Ok(delivery) => merger.accept(delivery, observer)?,
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return Ok(()),
        }
    }
}

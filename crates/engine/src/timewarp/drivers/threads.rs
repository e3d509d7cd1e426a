//! Drives workers on pinned threads, while the caller's thread looks after input, output and progress.
//!
//! There are never more threads than CPUs. Extra workers share a thread and take turns, which costs
//! far less than having the operating system switch between them.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Select, Sender};

use super::crowding::Crowding;
use crate::Error;
use crate::executor::{Observer, Pulse};
use crate::sys::memory::Meter;
use crate::sys::sync::{Affinity, Clock, Parker, spin_loop, time_descheduled, yield_now};
use crate::sys::threads::{on_pinned_threads, share_among};
use crate::timewarp::gvt::Signals;
use crate::timewarp::mail::{Delivery, Feeder, Merger, Outlet};
use crate::timewarp::worker::{Step, Worker};

const TICK: Duration = Duration::from_millis(10);
/// A thread with nothing to do spins for this long, then yields, and in the end parks. It is in no hurry
/// to park, as a virtual CPU that has gone idle can take milliseconds to come back.
const SPIN_FOR: Duration = Duration::from_micros(30);
const PARK_AFTER: Duration = Duration::from_millis(4);
/// Steps are kept to about this long, so that slow events do not leave mail unread.
const STEP_TIME: Duration = Duration::from_micros(100);
const MAX_BUDGET: usize = 1024;

/// Runs the workers to their end, dealt in order over one thread for each parker. The outer error means
/// that a thread failed, and the inner one that the observer did.
pub(crate) fn run(
    workers: &mut [Worker],
    parkers: &[Arc<Parker>],
    meter: Option<&Meter>,
    ends: (Feeder, &mut Merger),
    observer: &mut dyn Observer,
) -> Result<Result<(), Error>, Error> {
    let (sender, deliveries) = crossbeam_channel::bounded(2 * workers.len());
    let signals = Arc::clone(&workers[0].member.signals);
    let shares = share_among(parkers.len(), workers).into_iter().zip(parkers);
    let shares = shares.map(|(share, parker)| (share, parker, sender.clone())).collect();
    drop(sender);
    let job = |(share, parker, sender): (&mut [Worker], &Arc<Parker>, Sender<Delivery>),
               affinity: Affinity| {
        let share = Connected::new(share, &sender);
        drive(share.0, parker, affinity);
        meter.iter().for_each(|meter| _ = meter.charge_thread());
    };
    let (mut supervised, start) = (Ok(()), signals.pulse());
    let meanwhile = || supervised = supervise(&signals, start, deliveries, ends, observer);
    on_pinned_threads(shares, job, || signals.abort(), meanwhile)?;
    // What the caller has allocated in its sink is its own affair.
    Meter::let_off_thread();
    Ok(supervised)
}

/// Workers that have outlets. However their thread ends they hang up, as the caller waits for that.
struct Connected<'a, 'w>(&'a mut [Worker<'w>]);

impl<'a, 'w> Connected<'a, 'w> {
    fn new(workers: &'a mut [Worker<'w>], sender: &Sender<Delivery>) -> Self {
        workers.iter_mut().for_each(|worker| worker.outlet = Some(Outlet::new(sender.clone())));
        Self(workers)
    }
}

impl Drop for Connected<'_, '_> {
    fn drop(&mut self) {
        self.0.iter_mut().for_each(|worker| worker.outlet = None);
    }
}

/// Steps the workers of one thread until they are done.
pub(crate) fn drive(workers: &mut [Worker], parker: &Parker, affinity: Affinity) {
    let (mut budget, mut crowding) = (1, Crowding::default());
    let mut stopwatch = Clock::start();
    let (mut clock, mut last_work) = (Duration::ZERO, Duration::ZERO);
    loop {
        let (mut has_worked, mut is_done) = (false, true);
        for worker in workers.iter_mut() {
            let step = worker.step(budget);
            let now = stopwatch.read();
            let took = now - std::mem::replace(&mut clock, now);
            worker.spend(took.as_nanos() as u64, !matches!(step, Step::Worked(1..)));
            if let Step::Worked(events) = step {
                has_worked = true;
                budget = next_budget(budget, events, took);
            }
            is_done &= step == Step::Done;
        }
        if crowding.is_due(clock) {
            look_around(&mut crowding, clock, &mut workers[0], affinity);
        }
        // To yield a crowded CPU is to lose it for a whole time slice.
        let park_after = if crowding.is_crowded() { SPIN_FOR } else { PARK_AFTER };
        if is_done {
            return;
        } else if has_worked {
            last_work = clock;
        } else if clock - last_work < SPIN_FOR {
            spin_loop();
        } else if clock - last_work >= park_after
            && workers.iter_mut().all(|worker| worker.try_rest())
        {
            parker.park();
        } else {
            yield_now();
        }
    }
}

/// Gives up the thread's CPU while it is crowded, so that the system can find it a better one.
#[cold]
fn look_around(crowding: &mut Crowding, now: Duration, worker: &mut Worker, affinity: Affinity) {
    let was_crowded = crowding.is_crowded();
    let lost = crowding.look(now, time_descheduled().unwrap_or_default());
    worker.descheduled_nanos += lost.as_nanos() as u64;
    match (was_crowded, crowding.is_crowded()) {
        (false, true) => affinity.unpin(),
        (true, false) => affinity.pin(),
        _ => {}
    }
}

fn next_budget(budget: usize, events: usize, took: Duration) -> usize {
    if took > 2 * STEP_TIME {
        (budget / 2).max(1)
    } else if took < STEP_TIME && events >= budget {
        (budget * 2).min(MAX_BUDGET)
    } else {
        budget
    }
}

/// Passes output and progress to the observer, and its items to the workers, until every worker has hung up.
fn supervise(
    signals: &Signals,
    start: Pulse,
    deliveries: Receiver<Delivery>,
    (mut feeder, merger): (Feeder, &mut Merger),
    observer: &mut dyn Observer,
) -> Result<(), Error> {
    /// However the supervisor leaves, by an error or a panic in the user's callback, the workers
    /// must stop.
    struct PauseOnExit<'a>(&'a Signals);

    impl Drop for PauseOnExit<'_> {
        fn drop(&mut self) {
            self.0.pause.raise();
        }
    }

    let _pause = PauseOnExit(signals);
    // A plain `recv` first spins and yields, on a CPU that a worker needs.
    let mut waiting = Select::new();
    waiting.recv(&deliveries);
    // The workers may be well under way by now, but the observer is first told where they started.
    let (mut next_tick, mut start) = (Instant::now(), Some(start));
    loop {
        if Instant::now() >= next_tick {
            if !observer.keep_going(start.take().unwrap_or_else(|| signals.pulse())) {
                signals.pause.raise();
            }
            next_tick = Instant::now() + TICK;
        }
        // Output goes first, or it would pile up behind a source that is quick to run.
        let has_read = deliveries.is_empty() && feeder.feed(observer, signals);
        let deadline = if has_read { Instant::now() } else { next_tick };
        match waiting.select_deadline(deadline).map(|ready| ready.recv(&deliveries)) {
            Ok(Ok(delivery)) => merger.accept(delivery, observer)?,
            Err(_timeout) => {}
            Ok(Err(_hung_up)) => {
                // Or a run shorter than a tick would never be seen to do anything.
                observer.keep_going(signals.pulse());
                return Ok(());
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::event::Key;

    struct Times(Vec<f64>);

    impl Observer for Times {
        fn wants_output(&self) -> bool {
            false
        }

        fn deliver(&mut self, _: &mut dyn std::any::Any) -> Result<(), Error> {
            Ok(())
        }

        fn keep_going(&mut self, pulse: Pulse) -> bool {
            self.0.push(pulse.time);
            true
        }
    }

    #[test]
    fn a_run_that_is_over_before_the_first_tick_is_seen_at_its_start_and_its_end() {
        let (signals, mut times) =
            (Signals::new(Key::first_at(7f64.to_bits()), &[]), Times(vec![]));
        let hung_up = crossbeam_channel::bounded(1).1;
        let ends = (Feeder::default(), &mut Merger::new());
        supervise(&signals, Pulse::default(), hung_up, ends, &mut times).unwrap();
        assert_eq!(times.0, [0.0, 7.0]);
    }
}

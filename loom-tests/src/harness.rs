//! Runs tiny whole simulations on real workers, and compares them with the sequential executor.
//!
//! The engine asserts that no message arrives from below GVT and that nothing below it is rolled
//! back. If GVT stopped advancing, loom would report a deadlock or run out of branches.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use loom::thread;
use straggler_engine::internals::{Ended, Finished, Rig, Setup, Thread};
use straggler_engine::{Counts, Error, Simulation, StopReason};

use crate::explore;
use crate::relay::{Log, Relay};

pub const PAIR: Setup = Setup::PAIR;

pub type Ending = Result<Finished<Relay>, Error>;

fn oracle(model: Relay) -> (Ended, Vec<Log>, Vec<f64>) {
    let answer = Arc::new(std::sync::Mutex::new(None));
    let shared = Arc::clone(&answer);
    loom::model(move || {
        let (mut simulation, mut outputs) =
            (Simulation::builder(model).sequential().build().unwrap(), Vec::new());
        let sink = |time| {
            outputs.push(time);
            Ok(())
        };
        let ended = match simulation.runner().sink(sink).run().unwrap().stop_reason {
            StopReason::Model => Ended::Stopped,
            _ => Ended::NoEvents,
        };
        *shared.lock().unwrap() = Some((ended, simulation.states().cloned().collect(), outputs));
    });
    answer.lock().unwrap().take().unwrap()
}

pub type Pair = [Thread; 2];

/// Runs `opening` on both workers here; then worker 1 on a thread of its own, and worker 0 here
/// after `prelude`.
pub fn run_after(
    model: Relay,
    setup: Setup,
    opening: impl FnOnce(&mut Pair),
    prelude: impl FnOnce(&Rig<Relay>, &mut Thread),
) -> Ending {
    let (rig, threads) = Rig::start(model, setup);
    let mut pair: Pair = threads.try_into().ok().unwrap();
    opening(&mut pair);
    let [mut first, mut second] = pair;
    let other = spawn(move || {
        second.drive();
        second
    });
    prelude(&rig, &mut first);
    first.drive();
    rig.finish(vec![first, other.join().unwrap()])
}

pub fn run(model: Relay, setup: Setup, prelude: impl FnOnce(&Rig<Relay>, &mut Thread)) -> Ending {
    run_after(model, setup, |_| (), prelude)
}

/// Steps the two workers in turn, and stops straight after the step that makes `is_reached` true.
pub fn step_until(pair: &mut Pair, is_reached: impl Fn(&Pair) -> bool) {
    for worker in [0, 1].repeat(20) {
        pair[worker].step();
        if is_reached(pair) {
            return;
        }
    }
    panic!("the opening did not go as planned");
}

/// Delivers worker 1's straggler only after both have run ahead, and holds back what worker 0 sends
/// in answer.
pub fn deliver_old_straggler(pair: &mut Pair) {
    pair[1].delay_mail();
    step_until(pair, |pair| pair[1].counts().executed_events == 2);
    // The straggler's own colour must be too old to hold GVT back for it.
    (0..12).for_each(|turn| _ = pair[turn % 2].step());
    pair[0].delay_mail();
    pair[1].deliver_mail();
}

/// Lets rounds go by while worker 0's mail is held back, then delivers it and steps to the end.
pub fn deliver_late(first: &mut Thread, is_resting: bool) {
    for _ in 0..6 {
        if !is_resting {
            first.step();
        }
        thread::yield_now();
    }
    while first.step() {
        first.deliver_mail();
        thread::yield_now();
    }
}

pub fn spawn<T: Send + 'static>(job: impl FnOnce() -> T + Send + 'static) -> thread::JoinHandle<T> {
    thread::Builder::new().stack_size(1 << 15).spawn(job).unwrap()
}

/// Explores runs of `model`, checks each against the oracle, and returns the greatest `count`.
pub fn check(
    preemptions: usize,
    model: Relay,
    run: impl Fn(Relay) -> Ending + Send + Sync + 'static,
    count: fn(Counts) -> u64,
) -> u64 {
    let (expected, most) = (oracle(model), Arc::new(AtomicU64::new(0)));
    let seen = Arc::clone(&most);
    let run = Arc::new(run);
    explore(preemptions, move || {
        let run = Arc::clone(&run);
        let Finished { ended, states, outputs, counts } =
            spawn(move || run(model)).join().unwrap().unwrap();
        assert_eq!((ended, states, outputs), expected);
        seen.fetch_max(count(counts), Relaxed);
    });
    most.load(Relaxed)
}

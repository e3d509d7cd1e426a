//! Tiny whole simulations on two real workers, from start-up to termination.
//!
//! The engine asserts that no message arrives from below GVT and that nothing below it is rolled
//! back. If GVT stopped advancing, loom would report a deadlock or run out of branches.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use loom::thread;
use straggler::internals::{Rig, Thread};
use straggler::{
    Conservative, Context, Counts, Error, Journal, Lookahead, Model, Simulation, When,
};

use crate::explore;

/// LP `at` has an event at `time`. `then` lists the LPs and times that it is passed on to.
#[derive(Clone, Copy)]
struct Chain {
    at: usize,
    time: f64,
    then: &'static [(usize, f64)],
}

/// Each LP writes down the times of its events. The first half of the LPs are worker 0's.
#[derive(Clone, Copy)]
struct Relay {
    lps: usize,
    chains: &'static [Chain],
    /// An event at this time panics if it is its LP's first.
    trap: f64,
    /// An event at this time is passed on only if it is its LP's first.
    hasty: f64,
}

impl Model for Relay {
    type State = Vec<f64>;
    type Event = &'static [(usize, f64)];
    type Output = ();

    fn lp_count(&self) -> usize {
        self.lps
    }

    fn init(&self, cx: &mut Context<Self>) -> Vec<f64> {
        for chain in self.chains {
            if chain.at == cx.lp() {
                cx.schedule(chain.time, chain.then);
            }
        }
        Vec::new()
    }

    fn handle(&self, times: &mut Journal<Vec<f64>>, then: &Self::Event, cx: &mut Context<Self>) {
        if cx.now() == self.trap && times.is_empty() {
            std::panic::resume_unwind(Box::new("trapped"));
        }
        times.push(cx.now());
        if let [(lp, time), rest @ ..] = then
            && (cx.now() != self.hasty || times.len() == 1)
        {
            cx.send(*lp, When::at(*time), rest);
        }
    }
}

impl Lookahead for Relay {
    fn neighbours(&self, _: usize) -> Option<Vec<usize>> {
        None
    }

    fn lookahead(&self, _: usize) -> f64 {
        10.0
    }
}

/// LP 0's message is a straggler at LP 1, whose own message must then be cancelled.
const STRAGGLER: Relay = Relay {
    lps: 2,
    chains: &[
        Chain { at: 0, time: 1.0, then: &[(1, 1.1)] },
        Chain { at: 1, time: 1.2, then: &[(0, 1.3)] },
    ],
    trap: -1.0,
    hasty: -1.0,
};
/// One message goes there and back, so that at times all there is is in transit.
const ROUND_TRIP: Relay = Relay {
    lps: 2,
    chains: &[Chain { at: 0, time: 1.0, then: &[(1, 1.1), (0, 1.2)] }],
    trap: -1.0,
    hasty: -1.0,
};

type Finished = Result<(bool, Vec<Vec<f64>>, Counts), Error>;

fn oracle(model: Relay) -> Vec<Vec<f64>> {
    let states = Arc::new(std::sync::Mutex::new(Vec::new()));
    let shared = Arc::clone(&states);
    loom::model(move || {
        let mut simulation = Simulation::builder(model).sequential().build().unwrap();
        simulation.run().unwrap();
        *shared.lock().unwrap() = simulation.states().cloned().collect();
    });
    states.lock().unwrap().clone()
}

type Pair = [Thread<Relay>; 2];

/// Runs `opening` on both workers here; then worker 1 on a thread of its own, and worker 0 here
/// after `prelude`.
fn run_after(
    model: Relay,
    protocol: Option<Conservative>,
    opening: impl FnOnce(&mut Pair),
    prelude: impl FnOnce(&Rig<Relay>, &mut Thread<Relay>),
) -> Finished {
    let (rig, threads) = Rig::start(&model, 2, protocol);
    let mut pair: Pair = threads.try_into().ok().unwrap();
    opening(&mut pair);
    let [mut first, mut second] = pair;
    let other = spawn(move || {
        second.drive(&model);
        second
    });
    prelude(&rig, &mut first);
    first.drive(&model);
    rig.finish(vec![first, other.join().unwrap()])
}

fn run(
    model: Relay,
    protocol: Option<Conservative>,
    prelude: impl FnOnce(&Rig<Relay>, &mut Thread<Relay>),
) -> Finished {
    run_after(model, protocol, |_| (), prelude)
}

/// Steps the two workers in turn, and stops straight after the step that makes `is_reached` true.
fn step_until(model: Relay, pair: &mut Pair, is_reached: impl Fn(&Pair) -> bool) {
    for worker in [0, 1].repeat(20) {
        pair[worker].step(&model);
        if is_reached(pair) {
            return;
        }
    }
    panic!("the opening did not go as planned");
}

/// Lets rounds go by while worker 0's mail is held back, then delivers it and steps to the end.
fn deliver_late(model: Relay, first: &mut Thread<Relay>, is_resting: bool) {
    for _ in 0..6 {
        if !is_resting {
            first.step(&model);
        }
        thread::yield_now();
    }
    while first.step(&model) {
        first.deliver_mail();
        thread::yield_now();
    }
}

fn spawn<T: Send + 'static>(job: impl FnOnce() -> T + Send + 'static) -> thread::JoinHandle<T> {
    thread::Builder::new().stack_size(1 << 15).spawn(job).unwrap()
}

/// Explores runs of `model`, checks each against the oracle, and returns the greatest `count`.
fn check(
    preemptions: usize,
    model: Relay,
    run: impl Fn(Relay) -> Finished + Send + Sync + 'static,
    count: fn(Counts) -> u64,
) -> u64 {
    let (expected, most) = (oracle(model), Arc::new(AtomicU64::new(0)));
    let seen = Arc::clone(&most);
    let run = Arc::new(run);
    explore(preemptions, move || {
        let run = Arc::clone(&run);
        let (has_ended, states, counts) = spawn(move || run(model)).join().unwrap().unwrap();
        assert!(has_ended);
        assert_eq!(states, expected);
        seen.fetch_max(count(counts), Relaxed);
    });
    most.load(Relaxed)
}

#[test]
fn a_straggler_and_its_anti_message_give_the_sequential_result() {
    assert!(
        check(1, STRAGGLER, |model| run(model, None, |_, _| ()), |counts| counts.anti_messages) > 0
    );
}

#[test]
fn gvt_waits_for_a_message_in_transit() {
    assert_eq!(
        check(1, ROUND_TRIP, |model| run(model, None, |_, _| ()), |counts| counts.remote_messages),
        2
    );
}

#[test]
fn gvt_waits_for_a_message_delayed_over_many_rounds() {
    let delay = |model| {
        run_after(
            model,
            None,
            |pair| pair[0].delay_mail(),
            |_, first| deliver_late(model, first, false),
        )
    };
    assert!(check(1, ROUND_TRIP, delay, |counts| counts.gvt_rounds) > 8);
}

#[test]
fn gvt_waits_for_a_message_whose_sender_has_gone_to_rest() {
    let opening = |pair: &mut Pair| {
        pair[0].delay_mail();
        // Worker 0 then closes the first round, and so sends and rests within one epoch.
        pair[1].step(&ROUND_TRIP);
        step_until(ROUND_TRIP, pair, |pair| pair[0].counts().executed_events == 1);
        assert!(pair[0].try_rest(&ROUND_TRIP));
    };
    let delay =
        move |model| run_after(model, None, opening, |_, first| deliver_late(model, first, true));
    assert_eq!(check(1, ROUND_TRIP, delay, |counts| counts.committed_events), 3);
}

/// LP 0 runs too soon and sends what it then does not send again, so the anti-message travels alone.
#[test]
fn gvt_waits_for_an_anti_message_in_transit() {
    let chains = &[
        Chain { at: 1, time: 1.0, then: &[(0, 1.1)] },
        Chain { at: 0, time: 1.2, then: &[(1, 1.3)] },
    ];
    let model = Relay { chains, hasty: 1.2, ..STRAGGLER };
    let opening = move |pair: &mut Pair| {
        pair[1].delay_mail();
        step_until(model, pair, |pair| pair[1].counts().executed_events == 2);
        // The straggler's own colour must be too old to hold GVT back for it.
        (0..12).for_each(|turn| _ = pair[turn % 2].step(&model));
        pair[0].delay_mail();
        pair[1].deliver_mail();
        step_until(model, pair, |pair| pair[0].counts().anti_messages == 1);
    };
    let delay =
        move |model| run_after(model, None, opening, |_, first| deliver_late(model, first, false));
    assert_eq!(check(1, model, delay, |counts| counts.anti_messages), 1);
}

/// Handing LP 0 over undoes its event, and the worker then rests with the anti-message just made.
#[test]
fn gvt_waits_for_an_anti_message_that_was_not_yet_flushed() {
    let model =
        Relay { lps: 4, chains: &[Chain { at: 0, time: 1.0, then: &[(2, 1.1)] }], ..ROUND_TRIP };
    let opening = move |pair: &mut Pair| {
        step_until(model, pair, |pair| pair[0].counts().executed_events == 1);
        pair[1].claim(0, 0);
        pair[0].step(&model);
        assert!(pair[0].try_rest(&model));
    };
    assert_eq!(
        check(
            1,
            model,
            move |model| run_after(model, None, opening, |_, _| ()),
            |counts| counts.anti_messages
        ),
        1
    );
}

#[test]
fn a_run_with_no_events_starts_and_ends() {
    let empty = Relay { chains: &[], ..ROUND_TRIP };
    assert!(check(3, empty, |model| run(model, None, |_, _| ()), |counts| counts.gvt_rounds) > 0);
}

#[test]
fn a_worker_that_rests_at_once_is_woken_for_its_turn_and_for_the_end() {
    let late = Relay {
        chains: &[Chain { at: 1, time: 1.0, then: &[] }, Chain { at: 0, time: 1e6, then: &[] }],
        ..ROUND_TRIP
    };
    let rest_first = |model| run(model, None, |_, first| _ = first.try_rest(&model));
    assert_eq!(check(1, late, rest_first, |counts| counts.committed_events), 2);
}

#[test]
fn a_speculative_fault_is_rolled_back() {
    let trapped = Relay { trap: 1.2, ..STRAGGLER };
    assert!(
        check(1, trapped, |model| run(model, None, |_, _| ()), |counts| counts.rolled_back_events)
            > 0
    );
}

#[test]
fn a_real_fault_ends_the_run() {
    explore(1, || {
        let failed =
            spawn(|| run(Relay { trap: 1.1, ..ROUND_TRIP }, None, |_, _| ())).join().unwrap();
        assert!(matches!(failed, Err(Error::Model(fault)) if (fault.lp, fault.time) == (1, 1.1)));
    });
}

#[test]
fn a_pause_leaves_a_prefix_of_the_run() {
    explore(1, || {
        let pause = |rig: &Rig<Relay>, first: &mut Thread<Relay>| {
            for _ in 0..5 {
                first.step(&STRAGGLER);
                thread::yield_now();
            }
            rig.pause();
        };
        let (_, states, _) = spawn(move || run(STRAGGLER, None, pause)).join().unwrap().unwrap();
        let mut times = states.concat();
        times.sort_by(f64::total_cmp);
        assert!([1.0, 1.1, 1.2, 1.3].starts_with(&times));
    });
}

#[test]
fn an_abort_wakes_a_parked_worker() {
    explore(3, || {
        let abort = || {
            let (rig, mut threads) = Rig::start(&ROUND_TRIP, 2, None);
            let mut second = threads.pop().unwrap();
            let other = spawn(move || second.drive(&ROUND_TRIP));
            rig.abort();
            other.join().unwrap();
        };
        spawn(abort).join().unwrap();
    });
}

/// LP 2 moves to worker 0 with its history undone, while messages to and from it are under way.
#[test]
fn a_group_changes_workers_without_losing_or_doubling_an_event() {
    let model = Relay {
        lps: 4,
        chains: &[
            Chain { at: 2, time: 1.0, then: &[(3, 1.1)] },
            Chain { at: 0, time: 1.2, then: &[(2, 1.3)] },
        ],
        trap: -1.0,
        hasty: -1.0,
    };
    let steal = |model| {
        run(model, None, |_, first| {
            first.step(&model);
            first.claim(1, 2);
        })
    };
    assert_eq!(check(1, model, steal, |counts| counts.migrations), 1);
}

#[test]
fn conservative_protocols_never_roll_back() {
    let chains =
        &[Chain { at: 0, time: 1.0, then: &[(1, 11.0)] }, Chain { at: 1, time: 12.0, then: &[] }];
    for protocol in [Conservative::NullMessage, Conservative::Windowed] {
        assert_eq!(
            check(
                1,
                Relay { chains, ..STRAGGLER },
                move |model| run(model, Some(protocol), |_, _| ()),
                |counts| counts.rolled_back_events
            ),
            0
        );
    }
}

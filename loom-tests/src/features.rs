//! What else a run may meet: halts, timers, a short memory, and more workers than two.

use straggler_engine::internals::{Ended, Rig, Setup, Thread};

use crate::explore;
use crate::harness::{
    Ending, PAIR, Pair, check, deliver_late, deliver_old_straggler, run_after, spawn, step_until,
};
use crate::relay::{Chain, Quirk, ROUND_TRIP, Relay, STRAGGLER};

/// Runs both workers, once each has executed this many events with worker 0's mail held back.
fn run_after_executing(model: Relay, setup: Setup, events: [u64; 2]) -> Ending {
    let opening = |pair: &mut Pair| {
        pair[0].delay_mail();
        step_until(pair, |pair| pair.each_ref().map(|it| it.counts().executed_events) == events);
    };
    run_after(model, setup, opening, |_, first| deliver_late(first, true))
}

/// The anti-message has the very key of the fault, so GVT reaches that without making it certain.
#[test]
fn a_fault_does_not_count_while_its_own_anti_message_is_in_transit() {
    let model = Relay {
        lps: 4,
        chains: &[
            Chain { at: 2, time: 1.0, then: &[(0, 1.1)] },
            Chain { at: 0, time: 1.2, then: &[(3, 1.3)] },
        ],
        quirks: &[(1.2, Quirk::Hasty), (1.3, Quirk::Trap)],
    };
    let opening = |pair: &mut Pair| {
        deliver_old_straggler(pair);
        step_until(pair, |pair| pair[0].counts().executed_events == 3);
        // Long enough for GVT to catch up, and for a round or two at the fault's key.
        (0..12).for_each(|turn| _ = pair[turn % 2].step());
    };
    let late = move |model| run_after(model, PAIR, opening, |_, first| deliver_late(first, true));
    assert_eq!(check(1, model, late, |counts| counts.rolled_back_events), 2);
}

#[test]
fn a_stop_ends_the_run_at_its_event_and_undoes_what_came_after() {
    let model = Relay { quirks: &[(1.1, Quirk::Stops)], ..STRAGGLER };
    let stop = |model| run_after_executing(model, PAIR, [2, 1]);
    assert_eq!(check(1, model, stop, |counts| counts.committed_events), 2);
}

#[test]
fn a_timer_that_was_cancelled_too_soon_fires_after_all() {
    let chains = &[
        Chain { at: 0, time: 1.0, then: &[(1, 1.1)] },
        Chain { at: 1, time: 1.2, then: &[] },
        Chain { at: 1, time: 1.3, then: &[] },
    ];
    let model = Relay { lps: 2, chains, quirks: &[(1.2, Quirk::Cancels)] };
    let cancel = |model| run_after_executing(model, PAIR, [1, 1]);
    assert_eq!(check(1, model, cancel, |counts| counts.committed_events), 4);
}

/// It looks into the mailbox while the straggler is being put there.
#[test]
fn a_stuck_handler_is_told_that_it_is_doomed() {
    let chains =
        &[Chain { at: 0, time: 1.0, then: &[(1, 1.1)] }, Chain { at: 1, time: 1.2, then: &[] }];
    let model = Relay { lps: 2, chains, quirks: &[(1.2, Quirk::Stuck)] };
    let opening = |pair: &mut Pair| {
        pair[0].delay_mail();
        (0..4).for_each(|turn| _ = pair[[1, 0, 0, 0][turn]].step());
    };
    let stuck = move |model| run_after(model, PAIR, opening, |_, first| deliver_late(first, true));
    assert!(check(1, model, stuck, |counts| counts.rolled_back_events) > 0);
}

/// Its worker has nothing else to do, and nothing but the alarm for the halt will wake it.
#[test]
fn a_resting_worker_is_woken_to_run_a_given_up_event_again() {
    let chains = &[Chain { at: 1, time: 1.0, then: &[] }];
    let model = Relay { lps: 2, chains, quirks: &[(1.0, Quirk::Slow)] };
    let opening = |pair: &mut Pair| {
        step_until(pair, |pair| pair[1].counts().executed_events == 1);
        pair[1].try_rest();
    };
    let rest = move |model| run_after(model, PAIR, opening, |_, _| ());
    assert_eq!(check(1, model, rest, |counts| counts.rolled_back_events), 1);
}

/// Without this alarm the answer would be the same, but the workers would run one at a time.
#[test]
fn a_resting_worker_is_woken_as_soon_as_the_horizon_reaches_its_event() {
    let chains = &[
        Chain { at: 0, time: 1.0, then: &[(0, 1023.5)] },
        Chain { at: 1, time: 1024.0, then: &[] },
    ];
    let model = Relay { chains, ..STRAGGLER };
    let watch = move || {
        let mut pair: Pair = Rig::start(model, PAIR).1.try_into().ok().unwrap();
        pair[1].step();
        assert!(pair[1].try_rest());
        for _ in 0..20 {
            pair[0].step();
            if !pair[1].is_resting() {
                break;
            }
        }
        assert_eq!(pair[0].counts().executed_events, 1, "the slowest worker has yet to move on");
        assert!(!pair[1].is_resting());
    };
    explore(0, move || spawn(watch).join().unwrap());
}

/// Worker 1 fills its history with an event that the straggler must then undo.
#[test]
fn a_full_history_neither_blocks_a_straggler_nor_sleeps_for_ever() {
    let chains = &[
        Chain { at: 0, time: 1.0, then: &[(1, 1.1)] },
        Chain { at: 1, time: 1.2, then: &[(1, 1.3)] },
    ];
    let full = |model| run_after_executing(model, Setup { max_records: 1, ..PAIR }, [1, 1]);
    assert!(check(0, Relay { chains, ..STRAGGLER }, full, |counts| counts.rolled_back_events) > 0);
}

#[test]
fn a_fan_out_that_the_workers_cannot_hold_ends_their_run_just_before_it() {
    let model = Relay { quirks: &[(1.1, Quirk::FansOut(1500))], ..ROUND_TRIP };
    explore(1, move || {
        let opening =
            |pair: &mut Pair| step_until(pair, |pair| pair[1].counts().executed_events == 1);
        let setup = Setup { memory_limit: 300_000, ..PAIR };
        let finished =
            spawn(move || run_after(model, setup, opening, |_, _| ())).join().unwrap().unwrap();
        assert_eq!((finished.ended, finished.outputs), (Ended::OverMemory, vec![1.0]));
    });
}

const ROUND_OF_THREE: Relay = Relay {
    lps: 3,
    chains: &[Chain { at: 0, time: 1.0, then: &[(1, 1.1), (2, 1.2)] }],
    quirks: &[],
};

#[test]
fn two_workers_on_one_thread_share_its_parker() {
    let share = |model| {
        let (rig, mut threads) = Rig::start(model, Setup { workers: 3, ..PAIR });
        let mut third = threads.pop().unwrap();
        let other = spawn(move || {
            third.drive();
            third
        });
        let mut threads = Thread::drive_together(threads);
        threads.push(other.join().unwrap());
        rig.finish(threads)
    };
    assert_eq!(check(1, ROUND_OF_THREE, share, |counts| counts.remote_messages), 2);
}

#[test]
fn three_workers_on_three_threads_pass_a_message_on() {
    let three = |model| {
        let (rig, mut threads) = Rig::start(model, Setup { workers: 3, parkers: 3, ..PAIR });
        // The last message is just sent, and two of the workers are at rest.
        for worker in (0..3).cycle() {
            threads[worker].step();
            if threads[1].counts().executed_events == 1 {
                break;
            }
        }
        threads[..2].iter_mut().for_each(|thread| _ = thread.try_rest());
        let start = |mut thread: Thread| {
            spawn(move || {
                thread.drive();
                thread
            })
        };
        let started: Vec<_> = threads.into_iter().map(start).collect();
        rig.finish(started.into_iter().map(|thread| thread.join().unwrap()).collect())
    };
    assert_eq!(check(0, ROUND_OF_THREE, three, |counts| counts.remote_messages), 2);
}

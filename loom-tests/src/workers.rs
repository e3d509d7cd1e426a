//! Two workers from start-up to termination: mail, GVT, rest and hand-over.

use loom::thread;
use straggler_engine::internals::{Rig, Setup, Thread};
use straggler_engine::{Conservative, Error};

use crate::explore;
use crate::harness::{
    PAIR, Pair, check, deliver_late, deliver_old_straggler, run, run_after, spawn, step_until,
};
use crate::relay::{Chain, Quirk, ROUND_TRIP, Relay, STRAGGLER};

#[test]
fn a_straggler_and_its_anti_message_give_the_sequential_result() {
    assert!(
        check(1, STRAGGLER, |model| run(model, PAIR, |_, _| ()), |counts| counts.anti_messages) > 0
    );
}

#[test]
fn gvt_waits_for_a_message_in_transit() {
    assert_eq!(
        check(1, ROUND_TRIP, |model| run(model, PAIR, |_, _| ()), |counts| counts.remote_messages),
        2
    );
}

#[test]
fn gvt_waits_for_a_message_delayed_over_many_rounds() {
    let delay = |model| {
        run_after(model, PAIR, |pair| pair[0].delay_mail(), |_, first| deliver_late(first, false))
    };
    assert!(check(1, ROUND_TRIP, delay, |counts| counts.gvt_rounds) > 8);
}

#[test]
fn gvt_waits_for_a_message_whose_sender_has_gone_to_rest() {
    const SILENT: Relay = Relay { quirks: &[(1.0, Quirk::Silent)], ..ROUND_TRIP };
    let opening = |pair: &mut Pair| {
        pair[0].delay_mail();
        // Worker 0 then closes the first round, and so sends and rests within one epoch.
        pair[1].step();
        step_until(pair, |pair| pair[0].counts().executed_events == 1);
        assert!(pair[0].try_rest());
    };
    let delay = move |model| run_after(model, PAIR, opening, |_, first| deliver_late(first, true));
    assert_eq!(check(1, SILENT, delay, |counts| counts.committed_events), 3);
}

/// LP 0 runs too soon and sends what it then does not send again, so the anti-message travels alone.
#[test]
fn gvt_waits_for_an_anti_message_in_transit() {
    let chains = &[
        Chain { at: 1, time: 1.0, then: &[(0, 1.1)] },
        Chain { at: 0, time: 1.2, then: &[(1, 1.3)] },
    ];
    let model = Relay { chains, quirks: &[(1.2, Quirk::Hasty)], ..STRAGGLER };
    let opening = |pair: &mut Pair| {
        deliver_old_straggler(pair);
        step_until(pair, |pair| pair[0].counts().anti_messages == 1);
    };
    let delay = move |model| run_after(model, PAIR, opening, |_, first| deliver_late(first, false));
    assert_eq!(check(1, model, delay, |counts| counts.anti_messages), 1);
}

/// Handing LP 0 over undoes its event, and the worker then rests with the anti-message just made.
#[test]
fn gvt_waits_for_an_anti_message_that_was_not_yet_flushed() {
    let model =
        Relay { lps: 4, chains: &[Chain { at: 0, time: 1.0, then: &[(2, 1.1)] }], ..ROUND_TRIP };
    let opening = |pair: &mut Pair| {
        step_until(pair, |pair| pair[0].counts().executed_events == 1);
        pair[1].claim(0, 0);
        pair[0].step();
        assert!(pair[0].try_rest());
    };
    assert_eq!(
        check(
            1,
            model,
            move |model| run_after(model, PAIR, opening, |_, _| ()),
            |counts| counts.anti_messages
        ),
        1
    );
}

/// LP 0's message is far off, so its worker holds it and goes on to report.
#[test]
fn gvt_waits_for_a_message_that_its_sender_is_holding() {
    let chains = &[
        Chain { at: 0, time: 1.0, then: &[(1, 100.0)] },
        Chain { at: 0, time: 1.1, then: &[] },
        Chain { at: 1, time: 101.0, then: &[] },
    ];
    let quirks = &[(1.0, Quirk::Silent), (1.1, Quirk::Silent), (101.0, Quirk::Silent)];
    for rests in [false, true] {
        let opening = move |pair: &mut Pair| {
            step_until(pair, |pair| pair[0].counts().executed_events == 1);
            assert_eq!((pair[0].counts().remote_messages, pair[0].batches_sent()), (1, 0));
            if rests {
                pair[0].try_rest();
                assert_eq!(pair[0].batches_sent(), 1);
            }
        };
        let run = move |model| run_after(model, PAIR, opening, |_, _| ());
        assert_eq!(check(1, Relay { lps: 2, chains, quirks }, run, |it| it.committed_events), 4);
    }
}

#[test]
fn a_run_with_no_events_starts_and_ends() {
    let empty = Relay { chains: &[], ..ROUND_TRIP };
    assert!(check(3, empty, |model| run(model, PAIR, |_, _| ()), |counts| counts.gvt_rounds) > 0);
}

#[test]
fn a_worker_that_rests_at_once_is_woken_for_its_turn_and_for_the_end() {
    let late = Relay {
        chains: &[Chain { at: 1, time: 1.0, then: &[] }, Chain { at: 0, time: 1e6, then: &[] }],
        ..ROUND_TRIP
    };
    let rest_first = |model| run(model, PAIR, |_, first| _ = first.try_rest());
    assert_eq!(check(1, late, rest_first, |counts| counts.committed_events), 2);
}

#[test]
fn a_speculative_fault_is_rolled_back() {
    let trapped = Relay { quirks: &[(1.2, Quirk::Trap)], ..STRAGGLER };
    assert!(
        check(1, trapped, |model| run(model, PAIR, |_, _| ()), |counts| counts.rolled_back_events)
            > 0
    );
}

#[test]
fn a_real_fault_ends_the_run() {
    explore(1, || {
        let failed =
            spawn(|| run(Relay { quirks: &[(1.1, Quirk::Trap)], ..ROUND_TRIP }, PAIR, |_, _| ()))
                .join()
                .unwrap();
        assert!(matches!(failed, Err(Error::Model(fault)) if (fault.lp, fault.time) == (1, 1.1)));
    });
}

#[test]
fn a_pause_leaves_a_prefix_of_the_run() {
    explore(1, || {
        let pause = |rig: &Rig<Relay>, first: &mut Thread| {
            for _ in 0..5 {
                first.step();
                thread::yield_now();
            }
            rig.pause();
        };
        let finished = spawn(move || run(STRAGGLER, PAIR, pause)).join().unwrap().unwrap();
        let mut times: Vec<f64> = finished.states.into_iter().flat_map(|log| log.times).collect();
        times.sort_by(f64::total_cmp);
        assert!([1.0, 1.1, 1.2, 1.3].starts_with(&times) && times == finished.outputs);
    });
}

#[test]
fn an_abort_wakes_a_parked_worker() {
    explore(3, || {
        let abort = || {
            let (rig, mut threads) = Rig::start(ROUND_TRIP, PAIR);
            let mut second = threads.pop().unwrap();
            let other = spawn(move || second.drive());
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
        quirks: &[],
    };
    let steal = |model| {
        run(model, PAIR, |_, first| {
            first.step();
            first.claim(1, 2);
        })
    };
    assert_eq!(check(1, model, steal, |counts| counts.migrations), 1);
}

#[test]
fn conservative_protocols_never_roll_back() {
    let chains =
        &[Chain { at: 0, time: 1.0, then: &[(1, 11.0)] }, Chain { at: 1, time: 12.0, then: &[] }];
    // Output would add its own wake-ups, and many times as many interleavings.
    let quirks = &[(1.0, Quirk::Silent), (11.0, Quirk::Silent), (12.0, Quirk::Silent)];
    for protocol in [Conservative::NullMessage, Conservative::Windowed] {
        let run = move |model| {
            // Nothing runs before the first round, which other checks explore.
            let first_round =
                |pair: &mut Pair| pair.iter_mut().for_each(|worker| _ = worker.step());
            run_after(model, Setup { protocol: Some(protocol), ..PAIR }, first_round, |_, _| ())
        };
        let model = Relay { lps: 2, chains, quirks };
        assert_eq!(check(1, model, run, |counts| counts.rolled_back_events), 0);
    }
}

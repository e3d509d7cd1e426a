//! Mistakes in models: real ones are reported alike everywhere, and speculative ones vanish.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use straggler::stats::Histogram;
use straggler::topology::{Grid, Shape};
use straggler::{
    Builder, Context, Error, FaultKind, Interleaving, Journal, Model, Simulation, When,
};

use crate::support::{Sketch, assert_all_agree, executors, finish};

type Ticker = Sketch<u32, ()>;

fn failure<M: Model>(builder: Builder<M>) -> Error {
    builder.build().and_then(|mut simulation| simulation.run_until(100.0)).unwrap_err()
}

/// The message that every executor gives when LP 3 makes `mistake` at time 7.
fn message_for(mistake: fn(&mut Context<Ticker>)) -> String {
    let model = Ticker::new(
        6,
        |cx| {
            cx.schedule(1.0, ());
            0
        },
        move |ticks, (), cx| {
            **ticks += 1;
            cx.send((cx.lp() + 1) % 6, 1.0, ());
            // A later mistake elsewhere must not be the one reported.
            assert!(cx.now() < 8.0);
            if (cx.lp(), cx.now()) == (3, 7.0) {
                mistake(cx);
            }
        },
    );
    let messages: Vec<String> =
        executors(&model).map(|builder| failure(builder).to_string()).collect();
    assert!(messages.iter().all(|message| *message == messages[0]), "{messages:?}");
    messages[0].strip_prefix("LP 3 at time 7: ").expect(&messages[0]).to_owned()
}

#[test]
fn a_committed_panic_names_the_lp_the_time_the_message_and_the_line() {
    let message = message_for(|_| panic!("the {} is full", "queue"));
    assert!(
        message.starts_with("the handler panicked: the queue is full (tests/engine/faults.rs:"),
        "{message}"
    );
}

#[test]
fn misusing_the_library_reads_the_same_everywhere_and_names_the_models_line() {
    type Lists = (Vec<u8>, std::collections::VecDeque<u8>, Histogram);
    type Mistake = fn(&mut Journal<Lists>);
    let mistakes: [(&str, Mistake); 7] = [
        ("cannot remove at index 3", |s| _ = s.part(|s| &mut s.0).remove(3)),
        ("cannot remove at index 0", |s| _ = s.part(|s| &mut s.0).swap_remove(0)),
        ("cannot insert at index 1", |s| s.part(|s| &mut s.0).insert(1, 0)),
        ("cannot insert at index 2", |s| s.part(|s| &mut s.1).insert(2, 0)),
        ("make a histogram with", |s| Histogram::record_in(s, |s| &mut s.2, 1.0)),
        ("different bins", |_| Histogram::new(0.0, 1.0, 1).merge(&Histogram::new(0.0, 1.0, 2))),
        ("no direction 4", |_| _ = Grid::new(Shape::Square, 2, 2).neighbour(0, 4)),
    ];
    for (words, mistake) in mistakes {
        let init = |cx: &mut Context<Sketch<Lists, ()>>| {
            cx.schedule(1.0, ());
            Lists::default()
        };
        let model = Sketch::new(1, init, move |state, (), _| mistake(state));
        let builders = executors(&model).chain([Simulation::builder(model.clone()).check()]);
        let messages: Vec<String> = builders.map(|builder| failure(builder).to_string()).collect();
        assert!(messages.iter().all(|message| *message == messages[0]), "{messages:?}");
        assert!(messages[0].contains(words) && messages[0].contains(file!()), "{}", messages[0]);
    }
}

#[test]
fn bad_sends_name_their_cause() {
    assert!(message_for(|cx| cx.send(0, -0.5, ())).contains("delay -0.5"));
    assert!(message_for(|cx| cx.send(0, f64::NAN, ())).contains("delay NaN"));
    assert!(message_for(|cx| cx.send(0, When::at(6.0), ())).contains("for time 6"));
    assert!(message_for(|cx| cx.send(0, When::at(f64::NAN), ())).contains("for time NaN"));
    assert!(message_for(|cx| cx.send(6, 1.0, ())).contains("LP 6, which does not exist"));
}

#[test]
fn a_negative_delay_too_small_to_change_the_time_is_still_refused() {
    assert!(message_for(|cx| cx.send(0, -1e-300, ())).contains("a delay must be zero or more"));
}

#[test]
fn an_lp_cannot_cancel_anothers_timer() {
    let model = Sketch::<(), Option<straggler::Timer>>::new(
        2,
        |cx| {
            let timer = cx.schedule(5.0, None);
            cx.send(0, 1.0, Some(timer));
        },
        |_, timer, cx| timer.iter().for_each(|&timer| cx.cancel(timer)),
    );
    for builder in executors(&model) {
        assert!(
            matches!(failure(builder), Error::Model(fault) if fault.kind == FaultKind::ForeignTimer(1))
        );
    }
}

#[test]
fn an_endless_zero_delay_chain_is_an_error() {
    let model = Sketch::<(), ()>::new(
        1,
        |cx| _ = cx.schedule(2.0, ()),
        |_, (), cx| _ = cx.schedule(0.0, ()),
    );
    for builder in
        [Simulation::builder(model.clone()).sequential(), Simulation::builder(model).workers(2)]
    {
        assert!(
            failure(builder).to_string().starts_with("LP 0 at time 2: an endless zero-delay chain")
        );
    }
}

#[test]
fn the_lowest_lp_whose_init_fails_is_named() {
    let model = Sketch::<(), ()>::new(500, |cx| assert!(cx.lp() % 100 != 77), |_, (), _| ());
    for builder in executors(&model) {
        assert!(matches!(failure(builder), Error::Model(fault) if fault.lp == 77));
    }
}

#[test]
fn a_failed_simulation_refuses_to_go_on() {
    let mut simulation = Simulation::new(Sketch::<(), ()>::new(
        2,
        |cx| cx.send(0, 1.0, ()),
        |_, (), _| panic!("no"),
    ))
    .unwrap();
    assert!(matches!(simulation.run(), Err(Error::Model(_))));
    assert!(matches!(simulation.run(), Err(Error::AlreadyFailed(_))));
    assert!(matches!(simulation.inject(0, 1.0, ()), Err(Error::AlreadyFailed(_))));
}

#[test]
fn a_panic_in_a_destructor_aborts_the_run_without_hanging_it() {
    #[derive(Clone)]
    struct Bomb(Arc<AtomicU64>);
    impl Drop for Bomb {
        fn drop(&mut self) {
            assert!(self.0.fetch_add(1, Relaxed) != 5000, "boom");
        }
    }
    let bomb = Bomb(Arc::default());
    let model = Sketch::<(), Bomb>::new(
        4,
        move |cx| _ = cx.schedule(1.0, bomb.clone()),
        |_, bomb, cx| _ = cx.schedule(1.0, bomb.clone()),
    );
    let error = Simulation::builder(model).workers(2).build().unwrap().run().unwrap_err();
    assert!(matches!(&error, Error::Aborted(reason) if reason.contains("boom")), "{error}");
}

/// LP 0 sends LP 1 a coin just before each time that LP 1 spends one. A handler that finds none
/// is speculating, and calls `on_impossible`.
fn coins(
    on_impossible: impl Fn(&mut Context<Sketch<u32, bool>>) + Send + Sync + 'static,
) -> Sketch<u32, bool> {
    Sketch::new(
        2,
        |cx| {
            cx.schedule(1.0 + cx.lp() as f64 / 2.0, false);
            0
        },
        move |coins, &is_coin, cx| {
            if is_coin {
                return **coins += 1;
            }
            cx.schedule(1.0, false);
            if cx.lp() == 0 {
                cx.send(1, 0.25, true);
            } else if **coins > 0 {
                **coins -= 1;
            } else {
                **coins = 1000;
                cx.send(0, 0.0, true);
                on_impossible(cx);
            }
        },
    )
}

fn assert_survives(on_impossible: fn(&mut Context<Sketch<u32, bool>>), end: f64) {
    let occurrences = Arc::new(AtomicU64::new(0));
    let seen = Arc::clone(&occurrences);
    let model = coins(move |cx| {
        seen.fetch_add(1, Relaxed);
        on_impossible(cx);
    });
    assert_all_agree(executors(&model), end);
    assert!(occurrences.load(Relaxed) > 0, "speculation never reached the impossible state");
}

#[test]
fn a_speculative_panic_or_bad_send_leaves_no_trace() {
    assert_survives(|_| panic!("no coin"), 500.0);
    assert_survives(|cx| cx.send(9, -1.0, true), 500.0);
}

/// Runs the test above in a process of its own, where any printed panic would show.
#[test]
fn a_speculative_panic_prints_nothing() {
    let test = std::process::Command::new(std::env::current_exe().unwrap())
        .args(["--nocapture", "--exact", "faults::a_speculative_panic_or_bad_send_leaves_no_trace"])
        .output()
        .unwrap();
    assert!(String::from_utf8_lossy(&test.stdout).contains("1 passed"));
    assert_eq!(String::from_utf8_lossy(&test.stderr), "");
}

#[test]
fn a_handler_stuck_on_a_speculative_state_is_told_that_it_is_doomed() {
    assert_survives(|cx| while !cx.is_doomed() {}, 30.0);
}

#[test]
fn a_slow_handler_that_keeps_asking_is_allowed_to_finish() {
    let model = Sketch::<u32, ()>::new(
        4,
        |cx| {
            cx.schedule(1.0, ());
            0
        },
        |finished, (), cx| {
            let started = std::time::Instant::now();
            while started.elapsed().as_millis() < 3 {
                if cx.is_doomed() {
                    return;
                }
            }
            **finished += 1;
            cx.send((cx.lp() + 1) % 4, 1.0, ());
        },
    );
    let builder = || Simulation::builder(model.clone()).workers(2);
    for builder in [builder(), builder().interleave(Interleaving::hostile(1))] {
        let (outcome, states) = finish(builder, 4.0);
        assert_eq!(states, [3; 4]);
        assert!(
            outcome.counts.rolled_back_events > 0,
            "the first attempt outlasts the engine's patience"
        );
    }
}

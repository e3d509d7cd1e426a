//! Output, timers, and stopping and continuing.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use straggler::{Builder, Error, Model, Simulation, StopReason, Timer, When};

use crate::support::{
    Sketch, assert_all_agree, assert_rollbacks_happened, executors, finish, gossip,
};

fn output_of<M: Model>(builder: Builder<M>, end: f64) -> (Vec<M::Output>, straggler::Outcome) {
    let mut records = Vec::new();
    let sink = |record| {
        records.push(record);
        Ok(())
    };
    let outcome = builder.build().unwrap().runner().until(end).sink(sink).run().unwrap();
    (records, outcome)
}

#[test]
fn output_arrives_once_in_the_sequential_order() {
    let (records, outcomes): (Vec<_>, Vec<_>) =
        executors(&gossip(40)).map(|builder| output_of(builder, 200.0)).unzip();
    assert_eq!(records[0].len() as u64, outcomes[0].counts.committed_events);
    assert!(records.iter().all(|other| *other == records[0]));
    assert_rollbacks_happened(&outcomes.iter().map(|outcome| outcome.counts).collect::<Vec<_>>());
}

/// Each LP ticks for ever, counting its executions and emitting when `emits` says so.
fn ticker(executed: &Arc<AtomicU64>, emits: fn(f64) -> bool) -> Sketch<(), (), f64> {
    let executed = Arc::clone(executed);
    Sketch::new(
        64,
        |cx| _ = cx.schedule(1.0, ()),
        move |_, (), cx| {
            executed.fetch_add(1, Relaxed);
            if emits(cx.now()) {
                cx.emit(cx.now());
            }
            cx.schedule(1.0, ());
        },
    )
}

#[test]
fn a_failing_sink_ends_an_endless_run_even_if_output_is_rare() {
    for builder in executors(&ticker(&Arc::default(), |now| now == 50.0)) {
        let error = builder
            .build()
            .unwrap()
            .runner()
            .sink(|time| Err(format!("disk full at {time}").into()))
            .run()
            .unwrap_err();
        assert!(
            matches!(&error, Error::Sink(cause) if cause.to_string() == "disk full at 50"),
            "{error}"
        );
    }
}

#[test]
fn a_slow_sink_holds_the_run_back() {
    let executed = Arc::default();
    let mut simulation =
        Simulation::builder(ticker(&executed, |_| true)).workers(2).build().unwrap();
    let stalled_sink = |_| {
        // Waits until the workers stop of their own accord, which unbounded ones never would.
        let mut last = 0;
        while std::mem::replace(&mut last, executed.load(Relaxed)) != last && last < 1_000_000 {
            std::thread::sleep(std::time::Duration::from_millis(200));
        }
        Err(last.to_string().into())
    };
    let Err(Error::Sink(count)) = simulation.runner().sink(stalled_sink).run() else {
        panic!("the sink failed")
    };
    assert!(
        count.to_string().parse::<u64>().unwrap() < 200_000,
        "{count} events ran ahead of the sink"
    );
}

#[test]
fn a_panicking_sink_unwinds_to_the_caller_and_stops_the_workers() {
    let mut simulation = Simulation::builder(gossip(64)).workers(2).build().unwrap();
    let run =
        std::panic::AssertUnwindSafe(|| simulation.runner().sink(|_| panic!("in the sink")).run());
    assert!(std::panic::catch_unwind(run).is_err());
    assert!(matches!(simulation.run(), Err(Error::AlreadyFailed(_))));
}

#[test]
fn a_sink_that_panics_at_the_very_end_leaves_the_states() {
    let model = gossip(64);
    let (mut records, mut plain) =
        (0, Simulation::builder(model.clone()).sequential().build().unwrap());
    let count = |_| {
        records += 1;
        Ok(())
    };
    plain.runner().until(5.0).sink(count).run().unwrap();
    let mut simulation = Simulation::builder(model)
        .workers(2)
        .interleave(straggler::Interleaving::timed(1))
        .build()
        .unwrap();
    let sink = |_| {
        records -= 1;
        assert!(records > 0, "the last record");
        Ok(())
    };
    let run = std::panic::AssertUnwindSafe(|| simulation.runner().until(5.0).sink(sink).run());
    assert!(std::panic::catch_unwind(run).is_err());
    assert!(simulation.states().eq(plain.states()));
}

#[test]
fn a_model_stops_the_run_at_the_same_event_everywhere() {
    let model = Sketch::<u32, (), usize>::new(
        30,
        |cx| {
            cx.schedule(1.0, ());
            0
        },
        |count, (), cx| {
            **count += 1;
            cx.emit(cx.lp());
            cx.send((cx.lp() + 7) % 30, 1.0, ());
            if **count >= 20 && cx.lp() % 10 == 3 {
                cx.stop();
            }
        },
    );
    assert_rollbacks_happened(&assert_all_agree(executors(&model), 1000.0));
    let (records, outcome) = output_of(Simulation::builder(model).workers(2), 1000.0);
    assert_eq!(
        (outcome.stop_reason, outcome.time, records.last().unwrap() % 10),
        (StopReason::Model, 20.0, 3)
    );
}

#[test]
fn another_thread_can_stop_a_run_which_then_continues_unharmed() {
    for builder in executors(&gossip(32)) {
        let mut simulation = builder.build().unwrap();
        let (handle, (started, has_started)) =
            (simulation.stop_handle(), std::sync::mpsc::channel());
        let stopper = std::thread::spawn(move || has_started.recv().map(|()| handle.stop()));
        let outcome = simulation.runner().progress(|_| _ = started.send(())).run().unwrap();
        stopper.join().unwrap().unwrap();
        assert_eq!(outcome.stop_reason, StopReason::Interrupted);
        let end = outcome.time + 5.0;
        assert_eq!(
            simulation.run_until(end).unwrap().digest,
            finish(Simulation::builder(gossip(32)).sequential(), end).0.digest
        );
    }
}

#[test]
fn progress_moves_forward() {
    let mut simulation = Simulation::builder(gossip(64)).workers(2).build().unwrap();
    let (handle, mut times) = (simulation.stop_handle(), Vec::new());
    let watch = |progress: &straggler::Progress| {
        times.push(progress.time);
        if progress.time > 0.0 && progress.events > 0 {
            handle.stop();
        }
    };
    let outcome = simulation.runner().progress(watch).run().unwrap();
    assert!(
        times.is_sorted() && times[0] == 0.0 && times.last() <= Some(&outcome.time),
        "{times:?}"
    );
}

#[test]
fn run_until_leaves_events_at_the_end_time_pending_and_injection_continues_from_there() {
    let model = Sketch::<Vec<(f64, char)>, char>::new(
        2,
        |cx| {
            cx.schedule(5.0, 'a');
            Vec::new()
        },
        |seen, &name, cx| seen.push((cx.now(), name)),
    );
    for builder in executors(&model) {
        let mut simulation = builder.build().unwrap();
        assert_eq!(simulation.run_until(5.0).unwrap().stop_reason, StopReason::EndTime);
        assert_eq!((simulation.now(), simulation.state(1).len()), (5.0, 0));
        simulation.inject(1, 2.0, 'b').unwrap();
        assert!(matches!(simulation.inject(1, When::at(4.0), 'c'), Err(Error::Invalid { .. })));
        assert!(matches!(simulation.inject(2, 1.0, 'c'), Err(Error::Invalid { .. })));
        assert!(matches!(simulation.run_until(4.0), Err(Error::Invalid { .. })));
        assert!(matches!(simulation.run_until(f64::NAN), Err(Error::Invalid { .. })));
        let outcome = simulation.run().unwrap();
        assert_eq!((outcome.stop_reason, outcome.time), (StopReason::NoEvents, 7.0));
        assert_eq!(simulation.state(1), &[(5.0, 'a'), (7.0, 'b')]);
    }
}

#[test]
fn what_an_injected_event_draws_does_not_depend_on_how_its_time_was_reached() {
    type Drawing = Sketch<Vec<u32>, ()>;
    let model = Drawing::new(
        1,
        |cx| {
            (0..500).for_each(|_| _ = cx.schedule(When::at(5.0).priority(1), ()));
            Vec::new()
        },
        |drawn, (), cx| {
            drawn.push(cx.uniform(0..u32::MAX));
            cx.emit(());
        },
    );
    let ways: [fn(&mut Simulation<Drawing>); 6] = [
        |it| _ = it.run_through(5.0),
        |it| _ = it.run(),
        |it| _ = (it.step(), it.run_through(5.0)),
        |it| while it.step().unwrap().stop_reason == StopReason::Stepped {},
        |it| _ = ((0..500).for_each(|_| _ = it.step()), it.run()),
        |it| {
            let handle = it.stop_handle();
            it.runner().through(5.0).sink(|()| Ok(()).inspect(|()| handle.stop())).run().unwrap();
            while it.run_through(5.0).unwrap().stop_reason == StopReason::Interrupted {}
        },
    ];
    let mut draws = Vec::new();
    for (way, builder) in ways.iter().flat_map(|way| executors(&model).map(move |it| (way, it))) {
        let mut simulation = builder.build().unwrap();
        way(&mut simulation);
        assert_eq!((simulation.now(), simulation.state(0).len()), (5.0, 500));
        simulation.inject(0, 0.0, ()).unwrap();
        simulation.run().unwrap();
        draws.push(simulation.state(0)[500]);
    }
    assert!(draws.iter().all(|&draw| draw == draws[0]), "{draws:?}");
}

#[test]
fn steps_between_short_runs_do_not_move_a_simulation_to_and_fro() {
    let mut simulation = Simulation::new(gossip(1000)).unwrap();
    for _ in 0..3 {
        simulation.step().unwrap();
        let outcome = simulation.run_until(simulation.now() + 1e-9).unwrap();
        assert_eq!((outcome.workers, outcome.counts.gvt_rounds), (0, 0));
    }
}

#[test]
fn injected_events_take_no_more_rounds_than_those_from_init() {
    let time = |event: usize| When::at(30.0 + 200.0 * event as f64);
    let [sent, injected] = [(8000, 0), (0, 8000)].map(|(sent, injected)| {
        let init = move |cx: &mut straggler::Context<_>| {
            (cx.lp()..sent).step_by(256).for_each(|event| _ = cx.schedule(time(event), ()))
        };
        let builder = Simulation::builder(Sketch::<(), ()>::new(256, init, |_, (), _| ()));
        let timed = straggler::Interleaving::timed(1);
        let mut simulation = builder.workers(16).interleave(timed).build().unwrap();
        (0..injected).for_each(|event| simulation.inject(event % 256, time(event), ()).unwrap());
        simulation.run().unwrap().counts.gvt_rounds
    });
    assert!(injected <= 2 * sent, "{injected} against {sent}");
}

/// Each message that an LP gets restarts its timeout, which counts if it fires.
pub fn timeouts(timeout: f64) -> Sketch<(Option<Timer>, u32), bool> {
    Sketch::new(
        16,
        |cx| {
            cx.schedule(1.0, false);
            (None, 0)
        },
        move |state, &is_timeout, cx| {
            if is_timeout {
                return state.1 += 1;
            }
            state.0.into_iter().for_each(|timer| cx.cancel(timer));
            state.0 = Some(cx.schedule(timeout, true));
            let (delay, to) = (
                cx.exponential(1.0),
                cx.sample(straggler::rand::distr::Uniform::new(0, 16).unwrap()),
            );
            cx.send(to, delay, false);
        },
    )
}

#[test]
fn only_uncancelled_timeouts_fire() {
    assert_rollbacks_happened(&assert_all_agree(executors(&timeouts(2.0)), 500.0));
    let fired: u32 =
        finish(Simulation::builder(timeouts(2.0)), 500.0).1.iter().map(|state| state.1).sum();
    // The gaps between an LP's messages are near enough exponential with mean 1.
    assert!((0.11..0.16).contains(&(f64::from(fired) / 8000.0)), "{fired}");
}

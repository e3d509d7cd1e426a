//! Any number of workers, LPs, events and simulations.

use straggler::{ChangeReason, Context, Error, Journal, Model, Simulation, StopReason};

use crate::support::{Sketch, assert_all_agree, executors, finish, gossip};

#[test]
fn no_lps_and_no_events_end_at_once() {
    for lps in [0, 5] {
        for builder in executors(&Sketch::<(), ()>::new(lps, |_| (), |_, (), _| ())) {
            let outcome = builder.build().unwrap().run().unwrap();
            assert_eq!(
                (outcome.stop_reason, outcome.time, outcome.counts.committed_events),
                (StopReason::NoEvents, 0.0, 0)
            );
        }
    }
}

#[test]
fn more_workers_than_lps_or_cores_work() {
    let builder = || Simulation::builder(gossip(3));
    assert_all_agree(
        [builder().sequential(), builder().workers(64), builder().workers(1024)],
        20.0,
    );
}

#[test]
fn a_worker_count_out_of_range_is_refused() {
    for workers in [0, 1025] {
        let error = Simulation::builder(gossip(3)).workers(workers).build().unwrap_err();
        assert!(matches!(error, Error::Invalid { name, .. } if name == "workers"));
    }
}

#[test]
fn a_placement_on_a_missing_worker_is_refused() {
    struct Misplaced;
    impl Model for Misplaced {
        type State = ();
        type Event = ();
        type Output = ();
        fn lp_count(&self) -> usize {
            4
        }
        fn init(&self, _: &mut Context<Self>) {}
        fn handle(&self, _: &mut Journal<()>, (): &(), _: &mut Context<Self>) {}
        fn place(&self, lp: usize, _: usize) -> Option<usize> {
            Some(lp)
        }
    }
    let error = Simulation::builder(Misplaced).workers(2).build().unwrap_err();
    assert_eq!(error.to_string(), "placement: LP 2 is put on worker 2 of 2");
}

#[test]
fn starting_and_ending_over_and_over_never_hangs() {
    let mut simulation = Simulation::builder(gossip(16)).workers(3).build().unwrap();
    let outcomes = (1..=300).map(|step| simulation.run_until(f64::from(step) / 10.0).unwrap());
    assert_eq!(
        outcomes.last().unwrap().digest,
        finish(Simulation::builder(gossip(16)).sequential(), 30.0).0.digest
    );
}

#[test]
fn simulations_run_side_by_side_in_one_process() {
    let digest = |builder: straggler::Builder<_>, seed| finish(builder.seed(seed), 200.0).0.digest;
    std::thread::scope(|scope| {
        let runs = [1, 2, 3, 4].map(|seed| {
            (seed, scope.spawn(move || digest(Simulation::builder(gossip(100)).workers(2), seed)))
        });
        for (seed, run) in runs {
            assert_eq!(
                run.join().unwrap(),
                digest(Simulation::builder(gossip(100)).sequential(), seed)
            );
        }
    });
}

#[test]
fn changing_the_number_of_workers_by_trial_changes_no_result() {
    // One event at a time, so that a second worker can never pay, and slow enough for several trials.
    let model = Sketch::<u64, ()>::new(
        4,
        |cx| {
            if cx.lp() == 0 {
                cx.schedule(1.0, ());
            }
            0
        },
        |count, (), cx| {
            **count += 1;
            std::thread::sleep(std::time::Duration::from_micros(100));
            cx.send((cx.lp() + 1) % 4, 1.0, ());
        },
    );
    assert_all_agree(
        [Simulation::builder(model.clone()).sequential(), Simulation::builder(model)],
        2000.0,
    );
}

/// It is slow on any thread but the caller's, and yet the workers are never idle.
fn slow_on_workers() -> Sketch<u64, ()> {
    let caller = std::thread::current().id();
    Sketch::new(
        8192,
        |cx| {
            let delay = cx.exponential(1.0);
            cx.schedule(delay, ());
            0
        },
        move |_, (), cx| {
            if std::thread::current().id() != caller {
                std::thread::sleep(std::time::Duration::from_micros(20));
            }
            let delay = cx.exponential(1.0);
            cx.schedule(delay, ());
        },
    )
}

#[test]
fn workers_that_lose_are_given_up_however_short_the_runs() {
    let mut simulation = Simulation::new(slow_on_workers()).unwrap();
    // About eight events a run.
    let mut outcomes = (1..20_000).map(|run| simulation.run_until(f64::from(run) / 1e3).unwrap());
    let changes = outcomes.find_map(|it| {
        it.worker_changes.last().is_some_and(|last| last.to == 0).then_some(it.worker_changes)
    });
    assert!(changes.expect("the workers were given up").iter().all(|it| it.from != it.to));
}

#[test]
fn workers_that_lose_are_given_up_even_while_profiling_and_the_outcome_says_why() {
    let model = slow_on_workers();
    let mut simulation = Simulation::builder(model).profile_adaptively().build().unwrap();
    let outcome = simulation.run_until(200.0).unwrap();
    let change = outcome.worker_changes.last().expect("the workers were given up");
    assert!(matches!(change.reason, ChangeReason::Faster { before, after, .. } if after > before));
    assert!(
        change.to == 0 && change.to_string().contains("to the sequential executor"),
        "{change}"
    );
    assert!(!simulation.profile().unwrap().samples.is_empty());
}

#[cfg(target_os = "linux")]
#[test]
fn a_worker_with_nothing_to_do_parks() {
    use std::sync::Mutex;
    static THREAD: Mutex<Option<std::path::PathBuf>> = Mutex::new(None);
    let is_asleep = |thread: &std::path::Path| {
        std::fs::read_to_string(thread.join("status")).unwrap().contains("S (sleeping)")
    };
    let this_thread = || std::fs::canonicalize("/proc/thread-self").unwrap();
    let model = Sketch::<bool, ()>::new(
        2,
        |cx| {
            if cx.lp() == 0 {
                cx.schedule(1.0, ());
            }
            false
        },
        move |saw_it_sleep, (), cx| {
            if cx.lp() == 0 {
                *THREAD.lock().unwrap() = Some(this_thread());
                return cx.send(1, 1.0, ());
            }
            let other = THREAD.lock().unwrap().clone().unwrap();
            **saw_it_sleep = other == this_thread()
                || (0..10_000).any(|_| {
                    std::thread::sleep(std::time::Duration::from_millis(1));
                    is_asleep(&other)
                });
        },
    );
    assert!(finish(Simulation::builder(model).workers(2), 5.0).1[1]);
}

#[test]
fn the_pending_events_are_listed_in_order_without_cancelled_ones() {
    let model = crate::support::Gossip::new(
        3,
        |cx| {
            [1.0, 9.0 - cx.lp() as f64].into_iter().for_each(|time| _ = cx.schedule(time, 7));
            0
        },
        |_, _, cx| {
            let timer = cx.schedule(3.0, 0);
            cx.cancel(timer);
        },
    );
    for builder in executors(&model) {
        let mut simulation = builder.build().unwrap();
        simulation.run_until(2.0).unwrap();
        let pending = simulation.pending_events().map(|it| (it.lp, it.time, *it.event));
        assert_eq!(Vec::from_iter(pending), [(2, 7.0, 7), (1, 8.0, 7), (0, 9.0, 7)]);
    }
}

//! A process that breaks a rule is named in a fault.

use std::future::{pending, poll_fn};
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Poll;

use straggler::process::{Container, Process, Processes, Resource, first};
use straggler::{Error, FaultKind, Simulation};

use super::{Story, story};
use crate::support::executors;

const DESK: Resource = Resource::new("desk");
const TANK: Container = Container::new("tank");

/// One process, in role 77, beside a pre-emptive desk and a tank.
fn lone<F: Future<Output = Option<u32>> + Send + 'static>(
    run: impl Fn(u32, Process<Story>) -> F + Send + Sync + 'static,
) -> Processes<Story> {
    story(
        (1, 0),
        |cx| {
            cx.preemptive_resource(DESK, 1);
            cx.container(TANK, 10.0, 0.0);
            cx.spawn(77);
        },
        run,
    )
}

#[track_caller]
fn assert_names_it(error: Error, expected: &str) {
    let Error::Model(fault) = &error else { panic!("{error}") };
    let FaultKind::Process { process, problem, .. } = &fault.kind else { panic!("{error}") };
    assert!(process == "77" && problem.contains(expected), "{error}");
}

#[track_caller]
fn assert_fault(model: Processes<Story>, expected: &str) {
    for builder in executors(&model).step_by(3) {
        assert_names_it(builder.build().unwrap().run().unwrap_err(), expected);
    }
}

#[test]
fn a_foreign_future_is_a_fault_even_beside_one_of_ours() {
    assert_fault(lone(async |_, _| pending().await), "foreign future");
    let yielding = || {
        poll_fn(|task| {
            task.waker().wake_by_ref();
            Poll::<()>::Pending
        })
    };
    let beside = move |_, p: Process<Story>| async move {
        first(yielding(), p.wait(1.0)).await;
        None
    };
    assert_fault(lone(beside), "foreign future");
    let keeping = async |_, p: Process<Story>| {
        let mut kept = None;
        let keep = poll_fn(|task| {
            kept.get_or_insert_with(|| task.waker().clone());
            Poll::<()>::Pending
        });
        first(keep, p.wait(1.0)).await;
        None
    };
    assert_fault(lone(keeping), "foreign future");
}

#[test]
fn a_process_that_does_not_replay_is_a_fault() {
    let changes: [fn(u32, Process<Story>) -> f64; 3] = [
        |runs, _| runs.into(),
        |runs, p| if runs == 0 { p.now() } else { 0.0 },
        |runs, p| p.exponential(f64::from(runs) + 1.0),
    ];
    for change in changes {
        let runs = Arc::new(AtomicU32::new(0));
        let model = lone(move |_, p| {
            let runs = runs.fetch_add(1, Relaxed);
            async move {
                p.wait(1000.0 + change(runs, p)).await;
                None
            }
        });
        let mut simulation = Simulation::new(model).unwrap();
        simulation.run_until(1.0).unwrap();
        assert_names_it(simulation.fork(2).unwrap().run().unwrap_err(), "when it was replayed");
    }
}

#[test]
fn a_lap_that_grows_without_bound_is_a_fault() {
    let looping = async |_, p: Process<Story>| {
        loop {
            p.wait(1.0).await;
        }
    };
    assert_fault(lone(looping), "return `Some(role)`");
    assert_fault(lone(async |role, _| Some(role)), "go on and on");
    let reading = async |_, p: Process<Story>| {
        loop {
            p.state(|_| "x".repeat(1 << 20));
        }
    };
    assert_fault(lone(reading), "64 MiB");
}

#[test]
fn a_bad_request_is_a_fault() {
    let asking = |resource: Resource, priority: f64| {
        lone(move |_, p| async move {
            drop(p.acquire(resource).priority(priority).await);
            None
        })
    };
    assert_fault(asking(DESK.at(3), 0.0), "the resource `desk` number 3, which its LP did not");
    assert_fault(asking(DESK, f64::NAN), "not a number");
    for amount in [-1.0, 11.0, f64::NAN] {
        let filling = lone(move |_, p| async move {
            p.fill(TANK, amount).await;
            None
        });
        assert_fault(filling, "the container `tank` for an amount");
    }
    let twice = async |_, p: Process<Story>| {
        p.at_once([p.fill(TANK, 6.0), p.fill(TANK, 6.0)]).await;
        None
    };
    assert_fault(lone(twice), "the container `tank` for an amount of 12");
    let backwards = async |_, p: Process<Story>| {
        p.wait(-1.0).await;
        None
    };
    assert_fault(lone(backwards), "wait until time -1");
    let nested = async |_, p: Process<Story>| p.update(|_| p.state(|board| Some(board.count)));
    assert_fault(lone(nested), "inside the closure");
}

#[test]
fn working_on_without_a_preempted_unit_is_a_fault() {
    for goes_on_to_work in [false, true] {
        let model = lone(move |role, p| async move {
            let mut desk = p.acquire(DESK).priority(role).await;
            if role > 0 {
                p.spawn_at(0, 1.0, 0);
            }
            p.wait(5.0).await;
            if goes_on_to_work {
                desk.work(1.0).await;
            }
            None
        });
        assert_fault(model, "was pre-empted at time 1");
    }
}

#[test]
fn a_panic_names_its_process_and_its_line() {
    let model = lone(async |_, p| {
        let _desk = p.acquire(DESK).await;
        p.wait(2.0).await;
        panic!("out of parts")
    });
    let error = Simulation::new(model).unwrap().run().unwrap_err().to_string();
    assert!(
        error.contains("out of parts, in the process `77` (tests/engine/processes/"),
        "{error}"
    );
}

#[test]
fn destructors_do_not_turn_a_fault_into_an_abort() {
    struct Curious(Process<Story>);
    impl Drop for Curious {
        fn drop(&mut self) {
            self.0.state(|board| (board.count, board.known.clone()));
        }
    }
    let guarded = lone(async |_, p| {
        let _guards = (Curious(p), Curious(p));
        p.wait(2.0).await;
        drop(p.acquire(DESK.at(1)).await);
        None
    });
    Simulation::new(guarded.clone()).unwrap().run_until(1.0).unwrap();
    assert_fault(guarded, "did not declare");

    let twice = lone(async |_, p| {
        let _desk = p.acquire(DESK).await;
        p.wait(2.0).await;
        p.fill(TANK, 1.0).await;
        None
    });
    let mut simulation = Simulation::new(twice).unwrap();
    simulation.run_until(1.0).unwrap();
    simulation.state_mut(0).reset_usage(100.0);
    assert!(matches!(simulation.run(), Err(Error::Model(_))));
}

//! Destructors that use their process see only what some execution had, however their laps come to be dropped.

use std::num::NonZeroU32;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use straggler::process::{Process, Processes, Resource};
use straggler::{Cancellation, Interleaving, Simulation};

use super::{STAFF, Story, story};
use crate::support::{assert_all_agree, assert_rollbacks_happened, executors};

const DESK: Resource = Resource::new("desk");

/// It is counted in the state while it lasts, and its destructor would panic or spin on any other answers than real ones.
struct Guard {
    p: Process<Story>,
    since: f64,
    /// The guards that have been made and whose destructors have not run to their end.
    unfinished: Arc<AtomicU32>,
}

impl Guard {
    fn new(p: Process<Story>, unfinished: &Arc<AtomicU32>) -> Self {
        p.update(|board| *board.edit(|board| &mut board.count) += 1);
        let since = p.now();
        unfinished.fetch_add(1, Relaxed);
        Self { p, since, unfinished: Arc::clone(unfinished) }
    }
}

impl Drop for Guard {
    fn drop(&mut self) {
        let p = self.p;
        let count = p.state(|board| NonZeroU32::new(board.count).unwrap());
        assert_eq!(
            p.update(|board| std::mem::replace(&mut board.count, count.get() - 1)),
            count.get()
        );
        assert!(p.now() >= self.since && p.level(DESK) >= 1.0 && p.id().lp() == p.lp());
        while p.uniform(0..4) != 3 {}
        while p.edit(STAFF, |staff| std::mem::replace(staff, 1 + *staff % 3)) != 12 / 4 {
            assert_ne!(p.get(STAFF), 0);
        }
        assert_eq!(p.spawn_at(p.lp(), 0.0, 9).start_time(), p.now());
        self.unfinished.fetch_sub(1, Relaxed);
    }
}

/// Each process holds two guards through waits, the last of which is for a negative time if `is_wrong` says so.
fn guarded(unfinished: &Arc<AtomicU32>, is_wrong: fn(Process<Story>) -> bool) -> Processes<Story> {
    let unfinished = Arc::clone(unfinished);
    let declare = |cx: &mut straggler::process::Scope<Story>| {
        cx.resource(DESK, 9);
        cx.set(STAFF, 3);
    };
    let model = story((4, 3), declare, move |role, p| {
        let unfinished = Arc::clone(&unfinished);
        async move {
            if role == 9 {
                return None;
            }
            let _desk = p.acquire(DESK).await;
            let _guards = [(); 2].map(|()| Guard::new(p, &unfinished));
            p.wait(p.exponential(1.0)).await;
            p.spawn_at(p.uniform(0..4), 0.01, 9);
            p.wait(if is_wrong(p) { -1.0 } else { 0.5 }).await;
            Some(role)
        }
    });
    Processes::new(Story { has_staff: true, ..Story::clone(&model) })
}

#[test]
fn in_rollbacks_restores_and_at_the_end() {
    let unfinished = Arc::default();
    let model = guarded(&unfinished, |_| false);
    let builder = || Simulation::builder(model.clone());
    let hostile = (0..12).map(|seed| {
        let builder = builder().workers(3).interleave(Interleaving::hostile(seed));
        if seed % 3 == 0 { builder.cancellation(Cancellation::Lazy) } else { builder }
    });
    let counts =
        assert_all_agree(executors(&model).chain(hostile).chain([builder().check()]), 20.0);
    assert_rollbacks_happened(&counts);
    assert!(counts.iter().any(|counts| counts.coasted_events > 0));
    assert_eq!(unfinished.load(Relaxed), 0);
}

#[test]
fn in_a_lap_that_fails() {
    let unfinished = Arc::default();
    for builder in executors(&guarded(&unfinished, |p| p.now() > 10.0)) {
        let error = builder.build().unwrap().run().unwrap_err().to_string();
        assert!(error.contains("asked to wait until"), "{error}");
    }
    assert_eq!(unfinished.load(Relaxed), 0);
}

#[test]
fn a_second_panic_in_an_update_does_not_end_the_program() {
    struct Careless(Process<Story>);
    impl Drop for Careless {
        fn drop(&mut self) {
            self.0.level(DESK);
            self.0.update(|board| board.count = board.count.checked_sub(1).unwrap());
        }
    }
    let model = story(
        (1, 1),
        |_| (),
        async |_, p| {
            let _guards = [Careless(p), Careless(p)];
            p.wait(1.0).await;
            None
        },
    );
    Simulation::new(model.clone()).unwrap().run_until(0.5).unwrap();
    let error = Simulation::new(model).unwrap().run().unwrap_err().to_string();
    assert!(error.contains("did not declare"), "{error}");
}

//! Runs stay within their memory limit, and fail only if they could not fit sequentially.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use straggler::models::Phold;
use straggler::models::pcs::Pcs;
use straggler::topology::{Grid, Shape};
use straggler::{Context, Error, FaultKind, Interleaving, Journal, Model, Simulation};

use crate::control::timeouts;
use crate::support::{Sketch, assert_all_agree, executors, finish, gossip};

/// What the sequential executor needs to start `model`, as its refusal of less says.
fn sequential_need<M: Model>(model: M) -> u64 {
    match Simulation::builder(model).sequential().memory_limit(1).build() {
        Err(Error::OutOfMemory { needed, .. }) => needed,
        other => panic!("{other:?}"),
    }
}

/// PHOLD in which the second half of the LPs are slow.
#[derive(Clone)]
struct Lopsided {
    lps: usize,
}

impl Model for Lopsided {
    type State = u64;
    type Event = ();
    type Output = ();

    fn lp_count(&self) -> usize {
        self.lps
    }

    fn init(&self, cx: &mut Context<Self>) -> u64 {
        for _ in 0..16 {
            let delay = cx.exponential(1.0);
            cx.schedule(delay, ());
        }
        0
    }

    fn handle(&self, count: &mut Journal<u64>, (): &(), cx: &mut Context<Self>) {
        **count += 1;
        if cx.lp() >= self.lps / 2 {
            (0..500).for_each(|step| _ = std::hint::black_box(step));
        }
        let (delay, to) = (
            cx.exponential(1.0),
            cx.sample(straggler::rand::distr::Uniform::new(0, 4 * self.lps).unwrap()),
        );
        cx.send(if to < self.lps { to } else { cx.lp() }, delay, ());
    }

    fn initial_events(&self) -> u64 {
        16 * self.lps as u64
    }
}

/// Returns how many workers a repeatable run ends with.
fn assert_fits_in_half_as_much_again<M: Model<State: PartialEq + std::fmt::Debug> + Clone>(
    model: M,
    end: f64,
) -> usize {
    let limit = sequential_need(model.clone()) * 3 / 2;
    let (expected, states) =
        finish(Simulation::builder(model.clone()).sequential().memory_limit(limit), end);
    let builder = || Simulation::builder(model.clone()).workers(2).memory_limit(limit);
    let [_, repeatable] =
        [builder(), builder().interleave(Interleaving::timed(1))].map(|builder| {
            let (outcome, parallel_states) = finish(builder, end);
            assert!(outcome.digest == expected.digest && parallel_states == states);
            outcome
        });
    // On threads the engine also heeds resident memory, which other tests and sanitizers inflate.
    repeatable.workers
}

#[test]
fn phold_with_a_slow_worker_fits_in_half_as_much_again_as_it_needs_sequentially() {
    assert_eq!(assert_fits_in_half_as_much_again(Lopsided { lps: 16_384 }, 3.0), 2);
    // Half as much again is now only 266 kB, and the run may have to finish sequentially.
    assert_fits_in_half_as_much_again(Lopsided { lps: 1024 }, 20.0);
}

#[test]
fn a_large_pcs_network_fits_in_half_as_much_again_and_stays_parallel() {
    let mut model = Pcs::default();
    (model.grid, model.cell.portables, model.cell.channels) =
        (Grid::new(Shape::Square, 100, 100), 25, 10);
    assert_eq!(assert_fits_in_half_as_much_again(model, 600.0), 2);
}

#[test]
fn a_limit_too_tight_for_workers_is_met_sequentially() {
    let limit = sequential_need(Phold::default());
    let builder = || Simulation::builder(Phold::default());
    assert_all_agree(
        [
            builder().sequential(),
            builder().workers(2).memory_limit(limit),
            builder().workers(2).memory_limit(limit * 5 / 4),
        ],
        5.0,
    );
}

#[test]
fn a_population_that_grows_for_ever_fails_and_says_why() {
    let model = Sketch::<(), ()>::new(
        8,
        |cx| _ = cx.schedule(1.0, ()),
        |_, (), cx| (0..2).for_each(|to| cx.send((cx.lp() + to) % 8, 1.0, ())),
    );
    for builder in executors(&model) {
        let error = builder.memory_limit(1 << 20).build().unwrap().run().unwrap_err();
        assert!(
            error
                .to_string()
                .ends_with("the limit of 1.0 MiB; the run would not fit sequentially either"),
            "{error}"
        );
    }
}

#[test]
fn a_handler_that_sends_without_end_fails() {
    let flood = |_: &mut Journal<()>, (): &(), cx: &mut Context<Sketch<(), ()>>| loop {
        cx.schedule(1.0, ());
    };
    for builder in executors(&Sketch::new(1, |cx| _ = cx.schedule(1.0, ()), flood)) {
        let error = builder.memory_limit(1 << 20).build().unwrap().run().unwrap_err();
        assert!(
            matches!(&error, Error::Model(fault) if fault.kind == FaultKind::TooManySends),
            "{error}"
        );
    }
}

#[test]
fn a_model_too_large_for_the_machine_is_refused_before_it_is_built() {
    let mut model = Pcs::default();
    model.grid = Grid::new(Shape::Hex, 1_000_000, 1_000_000);
    assert!(matches!(
        Simulation::new(model),
        Err(Error::OutOfMemory { .. } | Error::Invalid { .. })
    ));
}

/// The limit is far below what the run's events would take if any kind of them piled up.
#[test]
fn history_dead_timeouts_and_cancelled_messages_do_not_pile_up() {
    for builder in executors(&timeouts(1e9)) {
        let (outcome, _) = finish(builder.memory_limit(3 << 20), 8000.0);
        assert!(outcome.counts.committed_events > 120_000);
        assert_eq!(outcome.counts.memory_retreats, 0);
    }
    let (outcome, _) =
        finish(Simulation::builder(gossip(256)).workers(2).memory_limit(16 << 20), 4000.0);
    assert_eq!((outcome.counts.memory_retreats, outcome.workers), (0, 2));
}

#[test]
fn an_event_saves_what_it_writes_and_not_the_whole_state() {
    struct Counted(Arc<AtomicUsize>);
    impl Clone for Counted {
        fn clone(&self) -> Self {
            self.0.fetch_add(1, Relaxed);
            Self(Arc::clone(&self.0))
        }
    }
    let copies = Arc::new(AtomicUsize::new(0));
    let counter = Arc::clone(&copies);
    let model = Sketch::<(u32, std::collections::VecDeque<Counted>), ()>::new(
        2,
        move |cx| {
            cx.schedule(1.0, ());
            (0, (0..1000).map(|_| Counted(Arc::clone(&counter))).collect())
        },
        |state, (), cx| {
            *state.edit(|state| &mut state.0) += 1;
            let mut queue = state.part(|state| &mut state.1);
            let first = queue.pop_front().unwrap();
            queue.push_back(first);
            cx.schedule(1.0, ());
        },
    );
    let outcome = Simulation::builder(model).workers(2).build().unwrap().run_until(100.0).unwrap();
    assert_eq!(copies.load(Relaxed) as u64, outcome.counts.executed_events);
}

//! How many workers behave, under simulated clocks. Nothing here depends on real time.

use std::time::Duration;

use straggler::models::Phold;
use straggler::models::pcs::{DynamicPcs, Pcs};
use straggler::topology::{Grid, Shape};
use straggler::{Counts, Interleaving, Model, Simulation};

use crate::support::{assert_rollbacks_happened, finish};

/// The counts and the simulated seconds of a run, which must end as the sequential one does.
fn simulate<M>(model: M, workers: usize, interleaving: Interleaving, end: f64) -> (Counts, f64)
where
    M: Model<State: PartialEq> + Clone,
{
    let (expected, states) = finish(Simulation::builder(model.clone()).sequential(), end);
    let builder = Simulation::builder(model).workers(workers).interleave(interleaving);
    let mut simulation = builder.profile().build().unwrap();
    let outcome = simulation.run_until(end).unwrap();
    assert!(outcome.digest == expected.digest && simulation.states().eq(&states));
    assert_rollbacks_happened(&[outcome.counts]);
    (outcome.counts, simulation.profile().unwrap().samples.last().unwrap().wall_seconds)
}

#[test]
fn the_window_widens_within_two_million_events_to_keep_64_workers_busy() {
    let mut model = Pcs::default();
    model.grid = Grid::new(Shape::Square, 32, 32);
    let (counts, seconds) = simulate(model, 64, Interleaving::timed(1), 10_000.0);
    let speed_up = counts.committed_events as f64 * 50e-9 / seconds;
    assert!(counts.committed_events < 2_000_000 && speed_up > 33.0, "{speed_up} {counts:?}");
}

#[test]
fn frequent_rollbacks_on_128_workers_are_not_taken_for_a_runaway_chain() {
    let mut model = Phold::default();
    (model.start_events, model.remote, model.lookahead) = (1, 1.0, 0.0);
    let (counts, seconds) = simulate(model.hashed(), 128, Interleaving::timed(1), 200.0);
    assert!(counts.committed_events as f64 * 50e-9 / seconds > 5.0, "{seconds} {counts:?}");
}

#[test]
fn nor_are_late_writes_to_shared_variables_on_64() {
    let mut network = Pcs::default();
    (network.grid, network.cell.channels) = (Grid::new(Shape::Hex, 64, 64), 110);
    let (counts, seconds) =
        simulate(DynamicPcs::new(network, 2).unwrap(), 64, Interleaving::timed(1), 400.0);
    assert!(counts.committed_events as f64 * 50e-9 / seconds > 6.0, "{seconds} {counts:?}");
}

#[test]
fn mail_for_many_workers_waits_to_fill_its_batches() {
    let (counts, _) = simulate(Phold::default().hashed(), 32, Interleaving::timed(1), 30.0);
    assert!(counts.remote_messages > 2 * counts.batches, "{counts:?}");
}

#[test]
fn the_fitted_costs_follow_the_event_and_charge_for_remote_and_undone_ones() {
    let mut model = Phold::default();
    (model.start_events, model.remote, model.lookahead) = (1, 1.0, 0.0);
    let run = |interleaving| simulate(model.clone().hashed(), 2, interleaving, 100.0);
    let fitted = |nanos| run(Interleaving::fitted(1, Duration::from_nanos(nanos)));
    assert!(fitted(50).1 > 1.35 * run(Interleaving::timed(1)).1);
    let (counts, seconds) = fitted(10_000);
    let busiest_case = counts.executed_events as f64 * 12e-6 / 2.0;
    assert!((0.95..1.2).contains(&(seconds / busiest_case)), "{seconds} {busiest_case}");
    assert!(fitted(0).1 > 0.0);
}

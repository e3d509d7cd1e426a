//! A few models against the oracle, under hostile schedules. It builds far sooner than `tests/engine`.

use std::fmt::Debug;

use straggler::models::Phold;
use straggler::models::pcs::{DynamicPcs, Pcs};
use straggler::topology::{Grid, Shape};
use straggler::{Builder, Counts, Interleaving, Model, Simulation};

/// Returns the counts of all the parallel runs together.
fn compare_with_oracle<M: Model<State: Debug> + Clone>(model: &M, end: f64) -> Counts {
    let run = |builder: Builder<M>| {
        let mut simulation = builder.build().unwrap();
        let outcome = simulation.run_until(end).unwrap();
        ((outcome.digest, simulation.state_digest()), outcome.counts)
    };
    let (expected, mut all) =
        (run(Simulation::builder(model.clone()).oracle()).0, Counts::default());
    for seed in 0..12 {
        let builder = Simulation::builder(model.clone()).workers(2 + seed as usize % 3);
        let (digests, counts) = run(builder.interleave(Interleaving::hostile(seed)));
        assert_eq!(digests, expected, "schedule {seed}");
        all += counts;
    }
    all
}

#[test]
fn stragglers_and_anti_messages_change_no_state() {
    let mut phold = Phold::default();
    (phold.lps, phold.remote, phold.lookahead) = (32, 0.5, 0.0);
    assert!(compare_with_oracle(&phold.hashed(), 20.0).anti_messages > 0);
}

#[test]
fn nor_do_late_writes_to_shared_variables() {
    let mut network = Pcs::default();
    (network.grid, network.cell.channels) = (Grid::new(Shape::Hex, 6, 6), 60);
    let counts = compare_with_oracle(&DynamicPcs::new(network, 2).unwrap(), 1000.0);
    assert!(counts.late_writes > 0 && counts.retracted_writes > 0);
}

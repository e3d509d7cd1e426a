//! Dynamic channel assignment against theory, and against its one rule.

use std::collections::BTreeSet;

use straggler::Simulation;
use straggler::models::Law;
use straggler::models::pcs::{DynamicPcs, Pcs, Statistics};
use straggler::topology::{Grid, Shape};

use crate::support::{assert_all_agree, executors};

fn network(grid: Grid, portables: u32, channels: u32, residence: f64) -> Pcs {
    let mut network = Pcs::default();
    network.grid = grid;
    (network.cell.portables, network.cell.channels, network.cell.residence) =
        (portables, channels, residence);
    network
}

/// Open edges, guard channels, a hot spot, and a pool that takes two words.
fn busy(shape: Shape, reuse: u32) -> DynamicPcs {
    let mut network = network(Grid::new(shape, 7, 5).open(), 140, 135, 300.0);
    (network.holding_law, network.cell.guard_channels) = (Law::Lognormal(2.0), 2);
    let mut hot = network.cell;
    (hot.interarrival, hot.channels) = (60.0, 40);
    network.exceptions.insert(10, hot);
    DynamicPcs::new(network, reuse).unwrap()
}

/// By a search of its own, as the model's table is under test.
fn cells_within(grid: &Grid, cell: usize, moves: u32) -> BTreeSet<usize> {
    let widen = |cells: BTreeSet<usize>, _| {
        cells.iter().flat_map(|&cell| grid.neighbours(cell).chain([cell])).collect()
    };
    (0..moves).fold(BTreeSet::from([cell]), widen)
}

#[test]
fn no_two_cells_within_the_reuse_distance_ever_hold_one_channel() {
    let torus = DynamicPcs::new(network(Grid::new(Shape::Hex, 7, 7), 40, 45, 200.0), 2).unwrap();
    for model in [torus, busy(Shape::Square, 2), busy(Shape::Hex, 2)] {
        let Pcs { grid, cell: plan, .. } = *model.network();
        let near =
            Vec::from_iter((0..grid.cells()).map(|cell| cells_within(&grid, cell, model.reuse())));
        let mut simulation = Simulation::builder(model).sequential().build().unwrap();
        let (mut max_holders, mut highest) = (0, 0);
        simulation.run_until(400.0).unwrap();
        // It looks after every event, or pair of a move out and in.
        for _ in 0..1000 {
            let next = simulation.pending_events().next().unwrap().time;
            simulation.run_until(next.next_up()).unwrap();
            let mut holders = vec![Vec::new(); plan.channels as usize];
            for (cell, near) in near.iter().enumerate() {
                let held = DynamicPcs::channels_in_use(&simulation, cell).unwrap();
                assert_eq!(held.len() as u32, simulation.state(cell).channels_in_use());
                for channel in held {
                    let others = &mut holders[channel as usize];
                    assert!(!others.iter().any(|other| near.contains(other)), "{cell} {others:?}");
                    others.push(cell);
                    (max_holders, highest) = (max_holders.max(others.len()), highest.max(channel));
                }
            }
        }
        assert!(max_holders > 2 && highest == plan.channels - 1, "{max_holders} {highest}");
    }
}

#[test]
fn a_call_takes_the_lowest_channel_that_is_free() {
    let model = DynamicPcs::new(network(Grid::new(Shape::Hex, 6, 6), 10, 200, f64::INFINITY), 2);
    let mut simulation = Simulation::builder(model.unwrap()).sequential().build().unwrap();
    let (grid, mut calls) = (simulation.model().network().grid, 0);
    for _ in 0..600 {
        let (cell, time) = simulation.pending_events().next().map(|it| (it.lp, it.time)).unwrap();
        let held = |simulation: &_, cell| DynamicPcs::channels_in_use(simulation, cell).unwrap();
        let near = cells_within(&grid, cell, 2).into_iter();
        let (taken, before): (BTreeSet<u32>, _) =
            (near.flat_map(|cell| held(&simulation, cell)).collect(), held(&simulation, cell));
        simulation.run_until(time.next_up()).unwrap();
        if let Some(channel) = held(&simulation, cell).into_iter().find(|it| !before.contains(it)) {
            assert_eq!(Some(channel), (0..).find(|channel| !taken.contains(channel)));
            calls += 1;
        }
    }
    assert!(calls > 200);
}

#[test]
fn it_is_the_same_on_any_number_of_workers() {
    let wide = DynamicPcs::new(network(Grid::new(Shape::Hex, 16, 16), 50, 110, 2700.0), 2).unwrap();
    for (model, end) in [(wide, 300.0), (busy(Shape::Hex, 2), 500.0)] {
        let counts = assert_all_agree(executors(&model), end);
        assert!(counts.iter().any(|counts| counts.late_writes > 0 && counts.retracted_writes > 0));
    }
}

#[test]
fn with_no_reuse_distance_it_is_fixed_assignment_to_the_last_bit() {
    let mut network = busy(Shape::Hex, 0).network().clone();
    network.cell.channels = 41;
    let mut fixed = Simulation::new(network.clone()).unwrap();
    let mut dynamic = Simulation::new(DynamicPcs::new(network, 0).unwrap()).unwrap();
    assert_eq!(fixed.run_until(3000.0).unwrap().digest, dynamic.run_until(3000.0).unwrap().digest);
    assert!(fixed.states().eq(dynamic.states()));
    let total: Statistics = fixed.states().map(|cell| cell.statistics(3000.0)).sum();
    assert!(total.blocked > 0 && total.forced_terminations > 0);
}

/// The tolerances are four standard errors or more.
#[test]
fn cells_that_are_all_within_reach_are_one_engset_group() {
    for (grid, portables, channels, reuse, engset, tolerance) in [
        (Grid::new(Shape::Square, 5, 5), 1, 10, 4, 0.021_589, 0.045),
        (Grid::new(Shape::Hex, 5, 2).open(), 5, 20, 9, 0.002_578_5, 0.12),
    ] {
        let model = DynamicPcs::new(network(grid, portables, channels, f64::INFINITY), reuse);
        let mut simulation = Simulation::builder(model.unwrap()).sequential().build().unwrap();
        simulation.run_until(2e7).unwrap();
        let total: Statistics = simulation.states().map(|cell| cell.statistics(2e7)).sum();
        let blocking = total.blocking_probability();
        assert!((blocking / engset - 1.0).abs() < tolerance, "{blocking} for {engset}");
    }
}

#[test]
fn a_pool_or_a_distance_past_its_limit_is_refused() {
    let refusal = |side, channels, reuse| {
        let network = network(Grid::new(Shape::Hex, side, side), 1, channels, 100.0);
        DynamicPcs::new(network, reuse).unwrap_err().to_string()
    };
    assert!(refusal(4, 100_001, 2).starts_with("channels: "));
    assert!(refusal(2000, 10, u32::MAX).starts_with("reuse: "));
    assert!(refusal(100_000, 10, 2).starts_with("grid: "));
}

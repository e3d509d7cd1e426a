//! The PCS model against theory and reference figures.

use straggler::models::Law;
use straggler::models::pcs::{Cell, DynamicPcs, LoadProfile, Neighbours, Pcs, Statistics};
use straggler::topology::{Grid, Shape};
use straggler::{Simulation, StopReason};

use crate::support::{assert_all_agree, assert_rollbacks_happened, executors};

fn network(side: usize, portables: u32, channels: u32, residence: f64) -> Pcs {
    let mut model = Pcs::default();
    model.grid = Grid::new(Shape::Square, side, side);
    (model.cell.portables, model.cell.channels, model.cell.residence) =
        (portables, channels, residence);
    model
}

fn total<'a>(cells: impl Iterator<Item = &'a Cell>, now: f64) -> Statistics {
    cells.map(|cell| cell.statistics(now)).sum()
}

/// The statistics from `warmup` to `end`.
fn measure(model: Pcs, warmup: f64, end: f64) -> Statistics {
    let mut simulation = Simulation::new(model).unwrap();
    let [before, after] = [warmup, end].map(|time| {
        simulation.run_until(time).unwrap();
        total(simulation.states(), time)
    });
    after - before
}

fn assert_near(measured: f64, expected: f64, tolerance: f64) {
    assert!(
        (measured / expected - 1.0).abs() < tolerance,
        "{measured} is not within {tolerance} of {expected}"
    );
}

#[test]
fn the_standard_networks_are_the_same_on_any_number_of_workers() {
    for (model, end) in [
        (network(32, 50, 20, 2700.0), 600.0),
        (network(32, 25, 10, 900.0), 1000.0),
        (network(80, 25, 10, 2700.0), 200.0),
    ] {
        assert_rollbacks_happened(&assert_all_agree(executors(&model), end));
    }
}

#[test]
fn every_option_at_once_is_the_same_on_any_number_of_workers() {
    let mut model = network(7, 12, 5, 300.0);
    model.grid = Grid::new(Shape::Hex, 7, 5).open();
    (model.holding_law, model.residence_law) = (Law::Lognormal(2.0), Law::Gamma(0.5));
    (model.min_residence, model.routing, model.cell.guard_channels) =
        (20.0, vec![5.0, 1.0, 0.0, 1.0, 2.0, 1.0], 1);
    let mut hot = model.cell;
    (hot.interarrival, hot.channels) = (60.0, 9);
    model.exceptions.insert(10, hot);
    assert_rollbacks_happened(&assert_all_agree(executors(&model), 10_000.0));
}

/// The tolerances here and below are four standard errors or more.
#[test]
fn without_movement_blocking_is_engsets_whatever_the_holding_times() {
    for law in [Law::Exponential, Law::Constant, Law::Gamma(3.0)] {
        let mut model = network(16, 25, 10, f64::INFINITY);
        model.holding_law = law;
        assert_near(measure(model, 2000.0, 80_000.0).blocking_probability(), 0.021_589, 0.045);
    }
    assert_near(
        measure(network(16, 50, 20, f64::INFINITY), 2000.0, 120_000.0).blocking_probability(),
        0.002_578_5,
        0.1,
    );
}

/// The reference figures come from an independent one-heap simulator, over 250,000 s.
#[test]
fn with_movement_the_statistics_match_the_reference() {
    let references = [
        (network(32, 50, 20, 2700.0), 0.007_184, 0.007_145, 4_740_800.0, 0.11),
        (network(32, 25, 10, 900.0), 0.037_649, 0.036_637, 7_111_000.0, 0.04),
    ];
    for (model, blocking, handoff_failure, moves, tolerance) in references {
        let measured = measure(model, 8000.0, 33_000.0);
        assert_near(measured.blocking_probability(), blocking, tolerance);
        assert_near(measured.handoff_failure_probability(), handoff_failure, 1.3 * tolerance);
        assert_near(measured.moves as f64, moves / 10.0, 0.007);
    }
}

#[test]
fn portables_and_channels_are_conserved() {
    for shape in [Shape::Square, Shape::Hex] {
        let mut model = network(9, 12, 3, 100.0);
        model.grid = Grid::new(shape, 9, 9);
        for builder in executors(&model) {
            let mut simulation = builder.build().unwrap();
            for end in [300.0, 1000.0] {
                assert_eq!(simulation.run_until(end).unwrap().stop_reason, StopReason::EndTime);
                let (cells, all) = (simulation.states(), total(simulation.states(), end));
                assert_eq!(cells.clone().map(Cell::portables).sum::<u64>(), 81 * 12);
                assert!(cells.clone().all(|cell| cell.channels_in_use() <= 3
                    && u64::from(cell.channels_in_use()) <= cell.portables()));
                let in_progress =
                    all.call_attempts - all.blocked - all.completed - all.forced_terminations;
                assert_eq!(
                    cells.map(|cell| u64::from(cell.channels_in_use())).sum::<u64>(),
                    in_progress
                );
                assert!(all.forced_terminations > 0);
            }
        }
    }
}

/// Two cells that swap their `n` portables: the exact Markov chain over (portables in the first
/// cell, calls in the first, calls in the second). Returns blocking, handoff failure and calls.
fn exact_two_cells(
    n: usize,
    channels: usize,
    guard: usize,
    [call, end, leave]: [f64; 3],
) -> [f64; 3] {
    let states: Vec<[usize; 3]> = (0..=n)
        .flat_map(|here| {
            (0..=channels.min(here))
                .flat_map(move |a| (0..=channels.min(n - here)).map(move |b| [here, a, b]))
        })
        .collect();
    let moves = |[here, a, b]: [usize; 3]| {
        // From the first cell's side; the second's are the mirror image.
        let one_side = |here: usize, a: usize, b: usize| {
            let idle = (here - a) as f64;
            [
                (idle * call, [here, a + usize::from(a < channels - guard), b]),
                (a as f64 * end, [here, a.wrapping_sub(1), b]),
                (idle * leave, [here.wrapping_sub(1), a, b]),
                (
                    a as f64 * leave,
                    [here.wrapping_sub(1), a.wrapping_sub(1), b + usize::from(b < channels)],
                ),
            ]
            .into_iter()
            .filter(|&(rate, _)| rate > 0.0)
        };
        one_side(here, a, b).chain(
            one_side(n - here, b, a).map(move |(rate, [there, b, a])| (rate, [n - there, a, b])),
        )
    };
    let index = |state| states.iter().position(|&other| other == state).unwrap();
    let flows: Vec<_> = states
        .iter()
        .flat_map(|&from| moves(from).map(move |(rate, to)| (index(from), index(to), rate)))
        .collect();
    let (mut chances, step) =
        (vec![1.0 / states.len() as f64; states.len()], 0.5 / (n as f64 * (call + end + leave)));
    for _ in 0..5000 {
        let before = chances.clone();
        for &(from, to, rate) in &flows {
            chances[from] -= before[from] * rate * step;
            chances[to] += before[from] * rate * step;
        }
    }
    let mean = |value: &dyn Fn([usize; 3]) -> usize| {
        states
            .iter()
            .zip(&chances)
            .map(|(&state, chance)| value(state) as f64 * chance)
            .sum::<f64>()
    };
    let blocking = mean(&|[here, a, _]| (here - a) * usize::from(a >= channels - guard))
        / mean(&|[here, a, _]| here - a);
    let calls = mean(&|[_, a, _]| a);
    [blocking, mean(&|[_, a, b]| a * usize::from(b == channels)) / calls, calls]
}

#[test]
fn guard_channels_match_an_exact_markov_chain() {
    for guard in [0, 1] {
        let mut model = network(1, 6, 3, 200.0);
        (model.grid, model.routing) = (Grid::new(Shape::Square, 2, 1), vec![1.0, 0.0, 1.0, 0.0]);
        (model.cell.guard_channels, model.cell.interarrival) = (guard, 300.0);
        let [blocking, handoff_failure, calls] =
            exact_two_cells(12, 3, guard as usize, [1.0 / 300.0, 1.0 / 180.0, 1.0 / 200.0]);
        let measured = measure(model, 0.0, 1.2e7);
        assert_near(measured.blocking_probability(), blocking, 0.02);
        assert_near(measured.handoff_failure_probability(), handoff_failure, 0.05);
        assert_near(measured.channel_seconds / 2.4e7, calls, 0.01);
    }
}

#[test]
fn open_edges_keep_the_population_but_understate_blocking() {
    let torus = network(3, 25, 10, 200.0);
    let mut open = torus.clone();
    open.grid = torus.grid.open();
    let [torus, open] = [torus, open].map(|model| measure(model, 0.0, 400_000.0));
    assert_near(
        (open.call_attempts + open.busy_lines) as f64,
        (torus.call_attempts + torus.busy_lines) as f64,
        0.02,
    );
    assert!(open.blocking_probability() < 0.7 * torus.blocking_probability());
}

#[test]
fn every_residence_law_keeps_the_mean_rate_of_moves() {
    for law in [Law::Exponential, Law::Gamma(4.0), Law::Lognormal(1.5), Law::Constant] {
        let mut model = network(16, 25, 10, 900.0);
        (model.residence_law, model.min_residence) = (law, 300.0);
        // From the very start, as the first stays are drawn from the steady state.
        assert_near(measure(model, 0.0, 2000.0).moves as f64, 256.0 * 25.0 * 2000.0 / 900.0, 0.035);
    }
}

/// Twelve cells in a ring, each with a link two ahead as well, and two loads.
fn ring() -> Pcs {
    let links = (0..12).flat_map(|it| {
        [(1, 2.0), (2, 1.0), (11, 1.0)].map(|(by, weight)| (it, (it + by) % 12, weight))
    });
    let mut model = network(1, 6, 5, 100.0);
    model.neighbours = Some(Neighbours::new(12, links).unwrap());
    model.load_profile = Some(LoadProfile::new((0..96).map(|part| f64::from(part % 3))).unwrap());
    let mut streamed = model.cell;
    streamed.erlangs = Some(4.0);
    model.exceptions.extend([0, 1, 5, 8].map(|cell| (cell, streamed)));
    model
}

#[test]
fn links_erlangs_and_a_load_profile_are_the_same_on_any_number_of_workers() {
    for min_residence in [0.0, 20.0] {
        let mut model = ring();
        model.min_residence = min_residence;
        assert_rollbacks_happened(&assert_all_agree(executors(&model), 20_000.0));
    }
    let pooled = DynamicPcs::new(ring(), 1).unwrap();
    assert_rollbacks_happened(&assert_all_agree(executors(&pooled), 10_000.0));
}

#[test]
fn a_stream_of_calls_is_blocked_as_erlang_b_says_whatever_the_holding_times() {
    for law in [Law::Exponential, Law::Constant] {
        let mut model = network(12, 0, 10, f64::INFINITY);
        (model.cell.erlangs, model.holding_law) = (Some(7.0), law);
        assert_near(measure(model, 2000.0, 60_000.0).blocking_probability(), 0.078_741, 0.04);
    }
}

#[test]
fn callers_of_a_stream_move_by_the_links_weights() {
    let mut model = network(1, 0, 1000, 90.0);
    let links = [(0, 1, 3.0), (0, 2, 1.0), (1, 0, 1.0), (2, 0, 1.0)];
    (model.neighbours, model.cell.erlangs) = (Some(Neighbours::new(3, links).unwrap()), Some(50.0));
    let mut simulation = Simulation::new(model).unwrap();
    simulation.run_until(1e5).unwrap();
    let handoffs = |cell: usize| simulation.state(cell).statistics(1e5).handoffs as f64;
    let all = total(simulation.states(), 1e5);
    assert_near(handoffs(1) / handoffs(2), 3.0, 0.04);
    assert_near(all.handoffs as f64 / all.call_attempts as f64, 180.0 / 90.0, 0.02);
    assert!(simulation.states().all(|cell| cell.portables() == u64::from(cell.channels_in_use())));
}

#[test]
fn an_index_of_plans_changes_nothing_and_is_refused_once_out_of_date() {
    let digest = |model: Pcs| {
        Simulation::new(model).and_then(|mut it| it.run_until(5000.0)).map(|it| it.digest)
    };
    let mut indexed = ring();
    indexed.index_plans();
    assert_eq!(digest(indexed.clone()).unwrap(), digest(ring()).unwrap());
    indexed.cell.channels += 1;
    assert!(digest(indexed).unwrap_err().to_string().contains("index_plans"));
}

//! Runs and certain events: the busy models, on workers and on ranks, each compared with the oracle.

use std::fmt::Debug;
use std::ops::Range;

use rand_pcg::Pcg64Mcg;
use serde::Serialize;
use serde::de::DeserializeOwned;
use straggler::process::Processes;
use straggler::rand::{RngExt, SeedableRng};
use straggler::{
    Builder, Cluster, Counts, Interleaving, Lookahead, Model, Resumable, SimulatedNetwork,
    Simulation, StopReason,
};

use super::busy::{Busy, MARKS, Visitors};
use super::{FIRST_THREADED_SEED, assert_some, check_all};

/// Everything that a user can see at the end of one run, with a fingerprint for the states.
#[derive(Debug, PartialEq)]
struct Stage {
    ending: Result<(StopReason, f64, [u64; 3]), String>,
    outputs: Vec<u64>,
}

fn play<M: Model<Output = u64, State: Debug>>(
    builder: Builder<M>,
    model: &Busy,
    seed: u64,
    interrupts: bool,
) -> (Vec<Stage>, Counts) {
    let (rng, mut stages, mut counts) =
        (&mut Pcg64Mcg::seed_from_u64(seed), Vec::new(), Counts::default());
    let mut simulation = builder.seed(seed).build().unwrap();
    let stop = simulation.stop_handle();
    loop {
        let span = if rng.random_bool(0.4) { rng.random_range(0.0..20.0) } else { f64::INFINITY };
        let (end, mut outputs) = (simulation.now() + span * model.lookahead, Vec::new());
        let result = loop {
            let sink = |output| {
                outputs.push(output);
                (interrupts && outputs.len() % 50 == 0).then(|| stop.stop());
                Ok(())
            };
            match simulation.runner().until(end).sink(sink).run() {
                Ok(outcome) if outcome.stop_reason == StopReason::Interrupted => {}
                result => break result,
            }
        };
        let ending = result.map_err(|error| error.to_string()).map(|outcome| {
            counts = outcome.counts;
            assert_eq!(simulation.read_all(MARKS).is_ok(), model.is_sharing);
            (
                outcome.stop_reason,
                outcome.time,
                [outcome.digest, counts.committed_events, simulation.state_digest()],
            )
        });
        let is_over = ending.as_ref().map_or(true, |ending| ending.0 == StopReason::NoEvents);
        stages.push(Stage { ending, outputs });
        if is_over {
            return (stages, counts);
        }
    }
}

/// What happened in one case.
#[derive(Clone, Debug, PartialEq)]
pub struct Coverage {
    counts: Counts,
    error: String,
    is_declared: bool,
    is_sharing: bool,
    has_processes: bool,
    has_ranks: bool,
}

fn compare<M>(subject: M, model: &Busy, seed: u64, rng: &mut Pcg64Mcg) -> Coverage
where
    M: Lookahead<
            Output = u64,
            State: Debug + Serialize + DeserializeOwned,
            Event: Serialize + DeserializeOwned,
        > + Resumable
        + Clone,
{
    let (is_declared, interrupts, variant) =
        (rng.random_bool(0.5), rng.random_bool(0.2), rng.random_range(0..12));
    let builder = || {
        let builder = Simulation::builder(subject.clone());
        if is_declared { builder.use_lookahead() } else { builder }
    };
    let (expected, _) = play(builder().oracle(), model, seed, false);
    let workers = [1, 2, 2, 3, 4, 8][rng.random_range(0..6)];
    let on_workers = |workers, seed| match variant {
        _ if seed >= FIRST_THREADED_SEED => builder().workers(workers),
        0 => builder().workers(workers).interleave(Interleaving::timed(seed)),
        _ => builder().workers(workers).interleave(Interleaving::hostile(seed)),
    };
    let on_rank = |cluster: &Cluster| {
        play(
            on_workers(workers.min(2), seed + 1000 * cluster.rank() as u64).cluster(cluster),
            model,
            seed,
            interrupts,
        )
    };
    let (stages, counts) = match variant {
        1 => play(builder().sequential(), model, seed, interrupts),
        2 => play(on_workers(workers, seed).profile(), model, seed, interrupts),
        3 | 4 => SimulatedNetwork::hostile(seed).run(variant - 1, on_rank).swap_remove(0),
        _ => play(on_workers(workers, seed), model, seed, interrupts),
    };
    for (index, (stage, expected)) in stages.iter().zip(&expected).enumerate() {
        assert_eq!(stage.ending, expected.ending, "stage {index} of {model:?}");
        assert!(stage.outputs == expected.outputs, "the outputs of stage {index} of {model:?}");
    }
    assert_eq!(counts.executed_events - counts.rolled_back_events, counts.committed_events);
    let error = stages.last().and_then(|stage| stage.ending.clone().err()).unwrap_or_default();
    let (is_sharing, has_ranks) = (model.is_sharing, matches!(variant, 3 | 4));
    Coverage { counts, error, is_declared, is_sharing, has_processes: false, has_ranks }
}

/// Runs the case of one seed.
pub fn check(seed: u64) -> Coverage {
    let rng = &mut Pcg64Mcg::seed_from_u64(seed);
    let events = if seed >= FIRST_THREADED_SEED {
        300_000
    } else {
        [1000, 3000, 10_000][rng.random_range(0..3)]
    };
    if rng.random_bool(0.25) {
        let model = Busy::new(rng, events / 2);
        Coverage {
            has_processes: true,
            ..compare(Processes::new(Visitors(model.clone())), &model, seed, rng)
        }
    } else {
        let model = Busy::new(rng, events);
        compare(model.clone(), &model, seed, rng)
    }
}

pub fn check_scheduled(seeds: Range<u64>) {
    let results = check_all(seeds, check);
    let among = |is_wanted: fn(&Coverage) -> bool| {
        Vec::from_iter(results.iter().filter(|it| is_wanted(it)).cloned())
    };
    let kinds = [
        ("handlers", among(|it| !it.has_processes && !it.has_ranks)),
        ("processes", among(|it| it.has_processes)),
        ("ranks", among(|it| it.has_ranks)),
        ("shared variables", among(|it| it.is_sharing)),
    ];
    for (kind, cases) in &kinds {
        let had = |what: &str, count: fn(&Coverage) -> u64| {
            assert_some(cases, &format!("{kind} and {what}"), count)
        };
        had("stragglers", |it| it.counts.rollbacks);
        had("a fault", |it| it.error.contains("a planted fault").into());
        had("a broken declaration", |it| it.error.contains("its lookahead promised").into());
        had("rollbacks under a declaration", |it| it.counts.rollbacks * u64::from(it.is_declared));
        if *kind != "shared variables" {
            had("certain events", |it| {
                it.counts.certain_events.min(it.counts.rollbacks) * u64::from(it.is_declared)
            });
        }
        if matches!(*kind, "handlers" | "processes") {
            had("an assumed lookahead", |it| it.counts.certain_events * u64::from(!it.is_declared));
            had("a failed assumption", |it| it.counts.restores);
        }
    }
    assert!(results.iter().all(|it| !it.is_sharing || it.counts.certain_events == 0));
    assert_some(&results, "an undeclared stop", |it| it.error.contains("may_stop").into());
    assert_some(&results, "regroupings", |it| it.counts.regroupings);
    assert_some(&results, "certain events amid coasting", |it| {
        it.counts.certain_events.min(it.counts.coasted_events)
    });
    assert_some(&results, "certain events amid migrations", |it| {
        it.counts.certain_events.min(it.counts.migrations)
    });
}

pub fn check_threaded(runs: u64) {
    let results = check_all(FIRST_THREADED_SEED..FIRST_THREADED_SEED + runs, check);
    assert_some(&results, "rollbacks", |it| it.counts.rollbacks);
    assert_some(&results, "certain events", |it| it.counts.certain_events);
}

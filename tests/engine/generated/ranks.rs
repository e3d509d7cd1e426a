//! The generated models on several ranks, over a network that delays and reorders.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use rand_pcg::Pcg64Mcg;
use straggler::rand::{RngExt, SeedableRng};
use straggler::{Cancellation, Cluster, Counts, Interleaving, SimulatedNetwork, Simulation};

use super::model::Generated;
use super::{FIRST_THREADED_SEED, assert_some, check_all, play};

/// Runs the case of one seed. Returns the counts, and whether every rank had just one worker.
pub fn check(seed: u64) -> (Counts, bool) {
    let rng = &mut Pcg64Mcg::seed_from_u64(seed);
    let events = [300, 600, 1500][rng.random_range(0..3)];
    let mut model = Generated::new(rng, events);
    if seed % 5 >= 3 {
        model = model.with_sharing(rng);
    }
    let builder = || Simulation::builder(model.clone());
    let (expected, _) = play(builder().oracle(), seed, (None, 0));

    let (ranks, max_workers) =
        ([1, 2, 2, 2, 3, 3, 5][rng.random_range(0..7)], rng.random_range(1..4));
    let workers = Vec::from_iter((0..ranks).map(|_| rng.random_range(1..=max_workers)));
    let (variant, interrupt_after) =
        (rng.random_range(0..8), rng.random_bool(0.2).then_some(events as usize / 20));
    let rank = |cluster: &Cluster| {
        let subject = builder().cluster(cluster).workers(workers[cluster.rank()]);
        let subject = match variant {
            _ if seed >= FIRST_THREADED_SEED => subject,
            0 => subject.interleave(Interleaving::timed(seed)),
            _ => subject.interleave(Interleaving::hostile(seed + 1000 * cluster.rank() as u64)),
        };
        play(
            if variant == 1 { subject.cancellation(Cancellation::Lazy) } else { subject },
            seed,
            (interrupt_after, 0),
        )
    };
    let mut parts = SimulatedNetwork::hostile(seed).run(ranks, rank).into_iter();

    let (mut stages, counts) = parts.next().unwrap();
    for (others, their_counts) in parts {
        assert_eq!((others.len(), their_counts), (stages.len(), counts), "{model:?}");
        for (stage, mut other) in stages.iter_mut().zip(others) {
            if let (Ok(ending), Ok(theirs)) = (&mut stage.ending, &mut other.ending) {
                ending.4.append(&mut theirs.4);
                ending.4.sort_by_key(|state| state.0);
                theirs.4.clone_from(&ending.4);
            }
            if let (Err(fault), Err(theirs)) = (&stage.ending, &mut other.ending)
                && let Some(history) = fault.find("\nThe")
            {
                *theirs += &fault[history..];
            }
            assert!(other.outputs.is_empty() && other.trace.is_empty(), "only rank 0 has those");
            assert_eq!(other.ending, stage.ending, "the ranks differ in {model:?}");
        }
    }
    super::assert_same(&stages, &expected, &model);
    drop((stages, expected));
    assert_eq!(model.census.live_values.load(Relaxed), 0, "values were leaked or dropped twice");
    (counts, max_workers == 1 && ranks > 1)
}

pub fn check_scheduled(seeds: Range<u64>) {
    let mut results = check_all(seeds, check);
    assert_some(&results, "migrations", |it| it.0.migrations);
    assert_some(&results, "coasting", |it| it.0.coasted_events);
    assert_some(&results, "lazy hits", |it| it.0.lazy_hits);
    results.retain(|it| it.1);
    assert_some(&results, "rollbacks between ranks", |it| it.0.rollbacks.min(it.0.remote_messages));
    assert_some(&results, "late writes between ranks", |it| it.0.late_writes);
    assert_some(&results, "retracted writes between ranks", |it| it.0.retracted_writes);
}

pub fn check_threaded(runs: u64) {
    let results = check_all(FIRST_THREADED_SEED..FIRST_THREADED_SEED + runs, check);
    assert_some(&results, "rollbacks", |it| it.0.rollbacks);
}

//! Ranks give the sequential executor's answers.

use std::fmt::Debug;

use serde::Serialize;
use serde::de::DeserializeOwned;
use straggler::models::Phold;
use straggler::models::pcs::{DynamicPcs, Pcs};
use straggler::topology::{Grid, Shape};
use straggler::{Checkpoint, Journal, Resumable, SimulatedNetwork, Simulation, StopReason};

use super::spread;
use crate::generated::ranks::{check, check_scheduled, check_threaded};
use crate::support::{Sketch, finish, gossip};

#[test]
fn generated_models_match_the_oracle_across_ranks() {
    check_scheduled(0..200);
}

#[test]
fn generated_models_match_the_oracle_across_ranks_of_threads() {
    check_threaded(15);
}

#[test]
fn replay_across_ranks_gives_the_same_counts() {
    for seed in crate::generated::seeds_to_replay(0..10) {
        assert_eq!(check(seed), check(seed), "seed {seed} is not repeatable");
    }
}

/// Runs a third of the way on three ranks, a third on two, and the rest without a cluster.
fn assert_survives_checkpoints<M>(model: M, end: f64)
where
    M: Resumable<State: PartialEq + Debug, Output: Serialize + DeserializeOwned> + Clone,
{
    let folder = tempfile::tempdir().unwrap();
    let paths = ["first", "second"].map(|name| folder.path().join(name));
    let mut oracle = Simulation::builder(model.clone()).sequential().seed(3).build().unwrap();
    for (stage, ranks) in [3, 2].into_iter().enumerate() {
        let time = end / 3.0 * (stage + 1) as f64;
        let expected =
            (oracle.run_until(time).unwrap().digest, oracle.state_digest(), oracle.next_time());
        let pending = Vec::from_iter(oracle.pending_events().map(|it| (it.lp, it.time)));
        SimulatedNetwork::hostile(7).run(ranks, |cluster| {
            let builder = spread(&model, cluster).seed(3);
            let built = if stage == 0 {
                builder.build()
            } else {
                builder.resume(Checkpoint::open(&paths[0]).unwrap())
            };
            let mut simulation = built.unwrap();
            let outcome = simulation.run_until(time).unwrap();
            assert!(outcome.counts.rolled_back_events > 0 && outcome.workers == 2 * ranks);
            assert_eq!(
                (outcome.digest, simulation.state_digest(), simulation.next_time()),
                expected
            );
            let push = |mut all: Vec<_>, one| {
                all.push(one);
                all
            };
            assert_eq!(
                simulation.reduce_pending(|it| Some((it.lp, it.time)), Vec::new(), push).unwrap(),
                pending
            );
            simulation.save(&paths[stage]).unwrap();
        });
    }
    let mut alone =
        Simulation::builder(model).resume(Checkpoint::open(&paths[1]).unwrap()).unwrap();
    assert_eq!(alone.run_until(end).unwrap().digest, oracle.run_until(end).unwrap().digest);
    assert_eq!(alone.state_digest(), oracle.state_digest());
}

#[test]
fn a_checkpoint_resumes_on_any_number_of_ranks_or_none() {
    let mut network = Pcs::default();
    network.grid = Grid::new(Shape::Hex, 8, 6);
    assert_survives_checkpoints(network.clone(), 900.0);
    network.cell.channels = 100;
    assert_survives_checkpoints(DynamicPcs::new(network, 2).unwrap(), 600.0);
    let mut phold = Phold::default();
    phold.lps = 600;
    assert_survives_checkpoints(phold, 0.9);
}

#[cfg(feature = "process")]
#[test]
fn processes_cross_ranks_and_notice_a_change_of_states() {
    let model = straggler::process::Processes::new(
        crate::generated::crowd::Crowd::<false>::of_first_kinds(48),
    );
    assert_survives_checkpoints(model.clone(), 24.0);
    let play = |builder: straggler::Builder<_>| {
        let mut simulation: Simulation<
            straggler::process::Processes<crate::generated::crowd::Crowd>,
        > = builder.build().unwrap();
        for end in 1..12 {
            simulation.run_until(end.into()).unwrap();
            simulation.change_states(|lp, site| site.memory += lp as u64);
        }
        (simulation.run().unwrap().digest, simulation.state_digest())
    };
    let expected = play(Simulation::builder(model.clone()).sequential());
    assert_eq!(
        SimulatedNetwork::hostile(1).run(3, |cluster| play(spread(&model, cluster))),
        [expected; 3]
    );
}

/// Only its own rank knows where an LP has moved, and all must still agree on each variable's home.
#[test]
fn shared_variables_keep_their_homes_when_lps_move_between_runs() {
    let mut network = Pcs::default();
    (network.grid, network.cell.channels) = (Grid::new(Shape::Hex, 8, 6), 100);
    let model = DynamicPcs::new(network, 2).unwrap();
    let play = |builder: straggler::Builder<DynamicPcs>| {
        let mut simulation = builder.build().unwrap();
        let outcomes =
            (1..=8).map(|stretch| simulation.run_until(f64::from(stretch) * 50.0).unwrap());
        (outcomes.fold(0, |_, outcome| outcome.counts.migrations), simulation.state_digest())
    };
    let expected = play(Simulation::builder(model.clone()).sequential()).1;
    let runs = (5..8).flat_map(|seed| {
        let schedule = straggler::Interleaving::hostile(seed);
        SimulatedNetwork::hostile(seed)
            .run(2, |it| play(spread(&model, it).workers(3).interleave(schedule)))
    });
    assert!(runs.inspect(|run| assert_eq!(run.1, expected)).map(|run| run.0).sum::<u64>() > 0);
}

/// Its first events take many lots, and its states grow too fast for one block to foretell the next.
#[test]
fn large_states_and_many_events_are_shipped_gathered_and_saved_in_lots() {
    let model = Sketch::<Vec<u8>, Vec<u8>>::new(
        60,
        |cx| {
            (0..60).for_each(|lp| cx.send(lp, cx.exponential(1.0), vec![lp as u8; 6000]));
            vec![cx.lp() as u8; if cx.lp() < 30 { 1 } else { 700_000 }]
        },
        |state: &mut Journal<Vec<u8>>, event, _| {
            state[0] = state[0].wrapping_mul(3).wrapping_add(event[5999])
        },
    );
    let (folder, (_, expected)) =
        (tempfile::tempdir().unwrap(), finish(Simulation::builder(model.clone()), 0.1));
    let path = folder.path().join("large");
    SimulatedNetwork::hostile(1).run(3, |cluster| {
        let mut simulation = spread(&model, cluster).build().unwrap();
        simulation.run_until(0.1).unwrap();
        assert!(simulation.gather(|_, state| state.clone()).unwrap() == expected);
        simulation.save(&path).unwrap();
    });
    let mut resumed =
        Simulation::builder(model.clone()).resume(Checkpoint::open(path).unwrap()).unwrap();
    assert_eq!(
        resumed.run().unwrap().digest,
        finish(Simulation::builder(model), f64::INFINITY).0.digest
    );
}

#[test]
fn each_rank_builds_and_holds_only_its_own_lps() {
    use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
    static BUILT: AtomicUsize = AtomicUsize::new(0);
    let model = Sketch::<f64, ()>::new(
        1000,
        |cx| (BUILT.fetch_add(1, Relaxed), cx.exponential(1e9)).1,
        |_, (), _| (),
    );
    let parts = SimulatedNetwork::hostile(1).run(4, |cluster| {
        let simulation = spread(&model, cluster).build().unwrap();
        let sum = simulation.reduce(|_, state| *state, 0.0, |sum, state| sum + state).unwrap();
        (simulation.own_states().count(), sum)
    });
    assert_eq!(BUILT.load(Relaxed), 1000);
    let sum: f64 = Simulation::new(model).unwrap().states().sum();
    assert!(parts.iter().all(|part| (240..260).contains(&part.0) && part.1 == sum), "{parts:?}");
}

#[test]
fn a_stop_on_one_rank_stops_all_and_every_rank_sees_the_progress() {
    let (expected, _) = finish(Simulation::builder(gossip(40)), 60.0);
    SimulatedNetwork::hostile(3).run(3, |cluster| {
        let mut simulation = spread(&gossip(40), cluster).build().unwrap();
        let (stop, mut calls) = (simulation.stop_handle(), 0);
        let watch = |_: &_| {
            calls += 1;
            if cluster.rank() == 2 {
                stop.stop();
            }
        };
        let outcome = simulation.runner().until(60.0).progress(watch).run().unwrap();
        assert!(outcome.stop_reason == StopReason::Interrupted && outcome.time < 60.0 && calls > 0);
        assert_eq!(simulation.run_until(60.0).unwrap().digest, expected.digest);
    });
}

#[test]
fn ranks_that_reach_their_memory_limit_retreat_together() {
    let (expected, _) = finish(Simulation::builder(gossip(300)), 20.0);
    let retreats = (30..90).step_by(5).map(|kilobytes| {
        let run = |cluster: &straggler::Cluster| {
            let builder = spread(&gossip(300), cluster);
            let builder =
                if cluster.rank() == 1 { builder.memory_limit(kilobytes * 2000) } else { builder };
            builder.build()?.run_until(20.0)
        };
        match &SimulatedNetwork::hostile(kilobytes).run(2, run)[..] {
            [Ok(first), Ok(second)] => {
                assert_eq!([first.digest, second.digest], [expected.digest; 2]);
                first.counts.memory_retreats
            }
            [Err(first), Err(_)] if first.to_string().starts_with("rank 1: out of memory") => 0,
            outcomes => panic!("{outcomes:?}"),
        }
    });
    assert!(retreats.sum::<u64>() > 0);
}

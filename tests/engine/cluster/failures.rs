//! Whatever goes wrong on one rank is an error on all, and never a hang.

use std::panic::{AssertUnwindSafe, catch_unwind};

use serde::{Deserialize, Serialize};
use straggler::models::Phold;
use straggler::{
    Builder, Checkpoint, Cluster, Conservative, Error, Shared, SimulatedNetwork, Simulation,
};

use super::spread;
use crate::support::{Gossip, Sketch, gossip};

/// Checks that each of three ranks fails, with these words.
#[track_caller]
fn assert_all_fail<T>(expected: &str, program: impl Fn(&Cluster) -> Result<T, Error> + Sync) {
    for error in SimulatedNetwork::hostile(5)
        .run(3, |cluster| program(cluster).err().map(|it| it.to_string()))
    {
        assert!(error.as_ref().is_some_and(|error| error.contains(expected)), "{error:?}");
    }
}

#[test]
fn ranks_that_differ_are_refused_at_the_start() {
    let phold = |lps, remote| {
        let mut model = Phold::default();
        (model.lps, model.remote) = (lps, remote);
        model
    };
    let odd = |cluster: &Cluster| cluster.rank() / 2;
    assert_all_fail("rank 2: its seed differs from rank 0's: it has `1`", |it| {
        spread(&gossip(9), it).seed(odd(it) as u64).build()
    });
    assert_all_fail("rank 2: its number of LPs", |it| spread(&gossip(9 + odd(it)), it).build());
    assert_all_fail("rank 2: its model's identity", |it| {
        spread(&phold(9, [0.1, 0.2][odd(it)]), it).build()
    });
    assert_all_fail("rank 2: its model differs", |it| match odd(it) {
        0 => spread(&gossip(9), it).build().map(drop),
        _ => spread(&phold(9, 0.1), it).build().map(drop),
    });
    let folder = tempfile::tempdir().unwrap();
    let path = |seed: usize| folder.path().join(seed.to_string());
    (0..2).for_each(|seed| {
        Simulation::builder(gossip(9)).seed(seed as u64).build().unwrap().save(path(seed)).unwrap()
    });
    assert_all_fail("rank 2: its checkpoint", |it| {
        spread(&gossip(9), it).resume(Checkpoint::open(path(odd(it)))?)
    });
}

#[test]
fn what_cannot_cross_ranks_is_refused() {
    type Choice = fn(Builder<Phold>) -> Builder<Phold>;
    let choices: [(Choice, &str); 5] = [
        (Builder::sequential, "sequential executor"),
        (Builder::check, "check mode"),
        (Builder::profile, "a profile"),
        (|it| it.conservative(Conservative::Windowed), "conservative"),
        (|it| it.workers(0), "workers: 0"),
    ];
    for (choose, expected) in choices {
        let builder = |cluster: &Cluster| spread(&Phold::default(), cluster);
        assert_all_fail(expected, |it| {
            if it.rank() == 1 { choose(builder(it)) } else { builder(it) }.build()
        });
    }
    let unsaved = gossip(9).sharing(|variables| _ = variables.single(Shared::new("price"), 1));
    assert_all_fail("`.saved()` is missing from the declaration of `price`", |it| {
        spread(&unsaved, it).build()
    });
    assert_all_fail("step: it needs", |it| spread(&gossip(9), it).build()?.step());
    assert_all_fail("fork: it needs", |it| spread(&gossip(9), it).build()?.fork(1));
}

fn going(cluster: &Cluster) -> Result<Simulation<Gossip>, Error> {
    let mut simulation = spread(&gossip(30), cluster).build()?;
    simulation.run_until(5.0).map(|_| simulation)
}

#[test]
fn ranks_that_make_different_calls_are_told_so() {
    assert_all_fail("rank 1: it was asked to run to another end", |it| {
        going(it)?.run_until(9.0 + it.rank() as f64)
    });
    assert_all_fail("rank 1: it has not injected", |cluster| {
        let mut simulation = going(cluster)?;
        simulation.inject(cluster.rank(), 1.0, 0)?;
        simulation.run_until(9.0)
    });
    let folder = tempfile::tempdir().unwrap();
    assert_all_fail("rank 1: it has not injected, set", |cluster| {
        let model =
            gossip(9).sharing(|variables| variables.single(Shared::new("price"), 0_usize).saved());
        let mut simulation = spread(&model, cluster).build()?;
        simulation.set(Shared::new("price"), cluster.rank())?;
        simulation.save(folder.path().join("saved"))
    });
    assert_all_fail("in a callback", |it| going(it)?.runner().progress(|_| _ = it.any(true)).run());
    assert_all_fail("every rank must make the same calls", |cluster| match cluster.rank() {
        0 => going(cluster)?.gather(|_, heard| *heard).map(drop),
        _ => going(cluster)?.run_until(9.0).map(drop),
    });
}

#[test]
fn a_rank_that_leaves_fails_or_panics_ends_the_others() {
    type Exit = fn(&Cluster);
    let exits: [(Exit, &str); 2] = [
        (|_| (), "rank 1: its `Cluster` was dropped"),
        (|it| it.fail("no disk"), "rank 1: no disk"),
    ];
    for (exit, expected) in exits {
        let errors = SimulatedNetwork::hostile(1).run(3, |cluster| {
            let mut simulation = going(cluster).unwrap();
            if cluster.rank() == 1 {
                exit(cluster);
                return expected.into();
            }
            simulation.run().unwrap_err().to_string()
        });
        assert!(errors.iter().all(|error: &String| error.starts_with(expected)), "{errors:?}");
    }
    assert_all_fail("rank 0: it", |cluster| {
        let mut simulation = going(cluster)?;
        let run = AssertUnwindSafe(|| simulation.runner().sink(|_| panic!("in the sink")).run());
        catch_unwind(run).unwrap_or_else(|_| cluster.any(true).map(|_| unreachable!()))
    });
}

#[test]
fn an_error_of_the_sink_or_of_a_save_reaches_every_rank() {
    assert_all_fail("the output sink failed: full", |cluster| {
        let mut simulation = Simulation::builder(gossip(30)).cluster(cluster).workers(2).build()?;
        simulation.runner().sink(|_| Err("full".into())).run()
    });
    SimulatedNetwork::hostile(1).run(3, |cluster| {
        let mut simulation = going(cluster).unwrap();
        let error = simulation.save("/no/such/folder/file").unwrap_err().to_string();
        assert!(error.contains("checkpoint /no/such/folder/file"), "{error}");
        simulation.run_until(9.0).unwrap();
    });
}

/// It is written one way and read another, once it is above zero.
#[derive(Clone, Serialize, Deserialize)]
struct Lopsided {
    #[serde(skip_serializing_if = "is_positive")]
    number: u32,
}

fn is_positive(number: &u32) -> bool {
    *number > 0
}

#[test]
fn a_batch_that_cannot_be_decoded_is_an_error() {
    let model = Sketch::<(), Lopsided>::new(
        6,
        |cx| _ = cx.schedule(1.0, Lopsided { number: 0 }),
        |_, _, cx| cx.send((cx.lp() + 1) % 6, 1.0, Lopsided { number: (cx.now() > 5.0).into() }),
    );
    assert_all_fail("cannot be decoded", |it| spread(&model, it).build()?.run());
    assert_all_fail("cannot be decoded", |it| {
        Simulation::builder(model.clone()).cluster(it).build()?.run()
    });
}

#[test]
fn a_state_that_one_rank_cannot_save_leaves_the_last_checkpoint() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("saved");
    let model = Sketch::<Lopsided, ()>::new(
        6,
        |cx| (cx.schedule(1.0, ()), Lopsided { number: 0 }).1,
        |state, (), cx| state.number = (cx.lp() == 5).into(),
    );
    assert_all_fail("cannot be saved", |cluster| {
        let mut simulation = spread(&model, cluster).build()?;
        simulation.save(&path).unwrap();
        simulation.run()?;
        simulation.save(&path)
    });
    assert_eq!(Checkpoint::open(&path).unwrap().time(), 0.0);
}

#[test]
fn a_panic_outside_a_handler_on_one_rank_ends_all() {
    #[derive(Clone, Serialize, Deserialize)]
    struct Brittle(bool);
    impl Drop for Brittle {
        fn drop(&mut self) {
            assert!(!self.0 || std::thread::panicking(), "it broke");
        }
    }
    let model = Sketch::<(), Brittle>::new(
        6,
        |cx| _ = cx.schedule(1.0, Brittle(false)),
        |_, _, cx| _ = cx.schedule(1.0, Brittle(cx.lp() == 5 && cx.now() == 9.0)),
    );
    assert_all_fail("it broke", |it| {
        Simulation::builder(model.clone()).cluster(it).workers(2).build()?.run()
    });
}

#[test]
fn a_fan_out_that_is_too_large_for_one_rank_ends_all() {
    let model = Sketch::<(), bool>::new(
        6,
        |cx| _ = cx.schedule(1.0, cx.lp() == 5),
        |_, &is_hub, cx| (0..u32::from(is_hub) * 20_000).for_each(|_| cx.send(0, 1.0, false)),
    );
    assert_all_fail("out of memory", |it| spread(&model, it).memory_limit(1 << 20).build()?.run());
}

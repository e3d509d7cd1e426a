//! The library over MPI. Each test launches this program again, to run its ignored twin as every rank.

use straggler::mpi::Threading;
use straggler::mpi::topology::{Color, Communicator};
use straggler::{Builder, Cluster, Context, Journal, Model, Resumable, Simulation};

use crate::{SHARED_MEMORY, TCP, mpirun};

fn launch(ranks: usize, transport: &str, twin: &str) -> (bool, String) {
    let mut command = mpirun(ranks, transport);
    command.arg(std::env::current_exe().unwrap()).args([
        "--ignored",
        "--exact",
        "--nocapture",
        &format!("library::{twin}"),
    ]);
    let output = command.output().unwrap();
    (
        output.status.success(),
        String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into(),
    )
}

#[track_caller]
fn assert_passes(ranks: usize, transport: &str, twin: &str) {
    let (has_passed, said) = launch(ranks, transport, twin);
    assert!(has_passed && said.matches("1 passed").count() == ranks, "{said}");
}

/// Rumours of this many bytes go round, and each hearing is output.
#[derive(Clone)]
struct Rumours {
    lps: usize,
    bytes: usize,
}

impl Model for Rumours {
    type State = u64;
    type Event = String;
    type Output = (usize, u64);

    fn lp_count(&self) -> usize {
        self.lps
    }

    fn init(&self, cx: &mut Context<Self>) -> u64 {
        cx.schedule(cx.exponential(1.0), "x".repeat(self.bytes));
        0
    }

    fn handle(&self, heard: &mut Journal<u64>, rumour: &String, cx: &mut Context<Self>) {
        **heard = rumour
            .bytes()
            .step_by(4099)
            .fold(**heard, |hash, byte| hash.wrapping_mul(31) ^ u64::from(byte));
        cx.emit((cx.lp(), **heard));
        let retold = format!("{}{}", **heard % 10, &rumour[..self.bytes - 1]);
        cx.send(cx.uniform(0..self.lps), cx.exponential(1.0), retold);
    }
}

impl Resumable for Rumours {
    fn identity(&self) -> String {
        format!("{} {}", self.lps, self.bytes)
    }
}

/// Returns the rollbacks.
fn assert_matches_oracle(cluster: &Cluster, model: &Rumours, workers: usize, end: f64) -> u64 {
    let play = |builder: Builder<Rumours>| {
        let (mut simulation, mut output) = (builder.build().unwrap(), Vec::new());
        let sink = |record| {
            output.push(record);
            Ok(())
        };
        let outcome = simulation.runner().until(end).sink(sink).run().unwrap();
        ((outcome.digest, simulation.gather(|_, heard| *heard).unwrap()), output, outcome.counts)
    };
    let (expected, mut all_output, _) = play(Simulation::builder(model.clone()).sequential());
    let (ending, output, counts) =
        play(Simulation::builder(model.clone()).cluster(cluster).workers(workers));
    assert!(!all_output.is_empty());
    all_output.retain(|_| cluster.rank() == 0);
    assert!(ending == expected && output == all_output);
    counts.rollbacks
}

#[test]
fn output_reaches_one_sink_in_order() {
    for (ranks, transport) in
        [1, 2, 3].into_iter().flat_map(|ranks| [(ranks, SHARED_MEMORY), (ranks, TCP)])
    {
        assert_passes(ranks, transport, "rank_with_output");
    }
}

#[test]
#[ignore = "it is one rank"]
fn rank_with_output() {
    let cluster = Cluster::join().unwrap();
    assert!(Cluster::join().unwrap_err().to_string().contains("already"));
    for workers in [1, 2] {
        let rollbacks =
            assert_matches_oracle(&cluster, &Rumours { lps: 300, bytes: 5 }, workers, 100.0);
        assert!(rollbacks > 0 || cluster.ranks() == 1);
    }
    // Each of these takes several chunks.
    assert_matches_oracle(&cluster, &Rumours { lps: 6, bytes: 3 << 20 }, 1, 4.0);
    drop(cluster);
    assert!(Cluster::join().unwrap_err().to_string().contains("finalized"));
}

#[test]
fn a_program_brings_its_own_communicators() {
    assert_passes(4, SHARED_MEMORY, "rank_of_two_teams");
    assert_passes(1, SHARED_MEMORY, "rank_without_threads");
}

#[test]
#[ignore = "it is one rank"]
fn rank_of_two_teams() {
    let universe = straggler::mpi::initialize_with_threading(Threading::Serialized).unwrap().0;
    let team = universe.world().rank() % 2;
    let communicator = universe.world().split_by_color(Color::with_value(team)).unwrap();
    let cluster = Cluster::over(&communicator).unwrap();
    assert_eq!(cluster.ranks(), 2);
    assert_matches_oracle(&cluster, &Rumours { lps: 50 + team as usize, bytes: 5 }, 1, 30.0);
    drop(cluster);
    assert_eq!(Cluster::join().unwrap().ranks(), 4);
    let late = Cluster::join().unwrap();
    drop((communicator, universe));
    assert!(late.any(true).unwrap_err().to_string().contains("finalized MPI"));
}

#[test]
#[ignore = "it is one rank"]
fn rank_without_threads() {
    let _universe = straggler::mpi::initialize().unwrap();
    assert!(Cluster::join().unwrap_err().to_string().contains("Threading::Serialized"));
}

#[test]
fn a_panic_on_one_rank_ends_the_job_even_if_another_is_stuck() {
    let (has_passed, said) = launch(3, SHARED_MEMORY, "rank_that_panics_or_sticks");
    assert!(
        !has_passed && said.contains("ending the job") && said.contains("rank 1: it panicked"),
        "{said}"
    );
}

#[test]
#[ignore = "it is one rank"]
fn rank_that_panics_or_sticks() {
    let cluster = Cluster::join().unwrap();
    match cluster.rank() {
        0 => assert!(cluster.any(true).is_err()),
        1 => panic!("in the program"),
        _ => std::thread::sleep(std::time::Duration::from_secs(1000)),
    }
}

/// It needs 16 GB: `mpirun -np 2 PROGRAM --ignored rank_with_a_message`.
#[test]
#[ignore = "it is one rank, and large"]
fn rank_with_a_message_over_2_gib() {
    let cluster = Cluster::join().unwrap();
    let simulation = Simulation::builder(Rumours { lps: 1, bytes: 1 })
        .cluster(&cluster)
        .workers(1)
        .build()
        .unwrap();
    let len = (2 << 30) + 5;
    let read = |_, _: &u64| "x".repeat(len - 1) + "y";
    let got = simulation.reduce(read, None, |_, text| Some((text.len(), text.find('y')))).unwrap();
    assert_eq!(got, Some((len, Some(len - 1))));
}

/// Those of its LPs that are on the last rank emit records of 100 kB.
struct Bulky;

impl Model for Bulky {
    type State = ();
    type Event = ();
    type Output = Vec<u8>;

    fn lp_count(&self) -> usize {
        100
    }

    fn init(&self, cx: &mut Context<Self>) {
        cx.schedule(1.0, ());
    }

    fn handle(&self, _: &mut Journal<()>, (): &(), cx: &mut Context<Self>) {
        (cx.lp() >= 50).then(|| cx.emit(vec![1; 100_000]));
        cx.schedule(1.0, ());
    }
}

impl Resumable for Bulky {
    fn identity(&self) -> String {
        "bulky".into()
    }
}

#[test]
fn a_slow_sink_holds_the_job_back() {
    [SHARED_MEMORY, TCP].into_iter().for_each(|it| assert_passes(2, it, "rank_with_a_slow_sink"));
}

#[test]
#[ignore = "it is one rank"]
fn rank_with_a_slow_sink() {
    let (cluster, mut records) = (Cluster::join().unwrap(), 0);
    let builder = Simulation::builder(Bulky).cluster(&cluster).workers(1).memory_limit(64 << 20);
    let sink = |_| {
        records += 1;
        std::thread::sleep(std::time::Duration::from_micros(300));
        Ok(())
    };
    let outcome = builder.build().unwrap().runner().through(60.0).sink(sink).run().unwrap();
    assert_eq!((records, outcome.counts.memory_retreats), ([3000, 0][cluster.rank()], 0));
}

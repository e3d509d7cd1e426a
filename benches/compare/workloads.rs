//! The workloads, and how each contestant is told to run one.

use std::fmt::Debug;
use std::hint::black_box;

use serde_json::{Value, json};
use straggler::models::Phold;
use straggler::{Builder, Error, Model, Outcome, Simulation};

use crate::baseline::{self, Loop};
use crate::ordinary::chain::{Ring, Star};
use crate::ordinary::factory::Factory;
use crate::ordinary::heap::Depots;
use crate::ordinary::scalefree::Outbreak;
use crate::queues::{Heap, Wheel};
use crate::sharing::{Scattered, pooled_network};
use crate::synthetic::{Synthetic, Timing};
use crate::systems::fabric::{self, Fabric};
use crate::systems::fat_tree::fat_tree;
use crate::systems::netlist::{self, Netlist, Recorded};
use crate::systems::storage::{self, Storage};
use crate::timeouts::Watchdogs;

#[derive(Clone, Copy)]
pub enum Job {
    /// Side, portables, channels, interarrival, holding, residence and end, on a square torus.
    Pcs([f64; 7]),
    /// LPs, start events, remote share, lookahead, mean and end.
    Phold([f64; 6]),
    /// A model that only this program has, run on the engine given.
    Library(fn(Setup) -> Value),
    /// The same, with the plain loops that have been written for it. Each returns how many events it ran.
    System(fn(Setup) -> Value, &'static [PlainLoop]),
}

type PlainLoop = (Loop, fn() -> u64);

/// How to run a job.
#[derive(Clone, Copy)]
pub struct Setup<'a> {
    pub engine: &'a str,
    /// Whether this is the short, untimed run whose final states are compared.
    pub is_check: bool,
}

impl Setup<'_> {
    fn end(self, end: f64) -> f64 {
        if self.is_check { end / 10.0 } else { end }
    }

    fn builder<M: Model>(self, model: M) -> Builder<M> {
        match (self.engine, self.engine.parse()) {
            ("sequential", _) => Simulation::builder(model).sequential(),
            (_, Ok(workers)) => Simulation::builder(model).workers(workers),
            _ => Simulation::builder(model),
        }
    }

    fn report<M: Model<State: Debug>>(
        self,
        builder: Builder<M>,
        run: impl FnOnce(&mut Simulation<M>) -> Result<Outcome, Error>,
    ) -> Value {
        let mut simulation = builder.build().expect("the workload builds");
        let outcome = run(&mut simulation).expect("the workload runs");
        json!({
            "digest": outcome.digest.to_string(),
            "state_digest": self.is_check.then(|| simulation.state_digest().to_string()),
            "engine": outcome.counts,
        })
    }

    fn report_storage(
        self,
        feed: fn(&mut Simulation<Storage>, usize) -> Result<Outcome, Error>,
    ) -> Value {
        let requests = self.end(storage::REQUESTS as f64) as usize;
        self.report(self.builder(Storage), |simulation| feed(simulation, requests))
    }

    fn report_with_sink<M: Model<State: Debug>>(self, builder: Builder<M>, end: u64) -> Value {
        self.report(builder, |simulation| {
            let runner = simulation.runner().until(self.end(end as f64));
            runner.sink(|record| black_box(Ok(record)).map(drop)).run()
        })
    }
}

const PHOLD: [f64; 6] = [1024.0, 16.0, 0.25, 0.1, 1.0, 2000.0];
const PHOLD_HARD: [f64; 6] = [1024.0, 1.0, 1.0, 0.0, 1.0, 20_000.0];

type Small = Synthetic<8>;
type Large = Synthetic<8192>;

const FABRIC_LOOPS: &[PlainLoop] = &[
    (Loop::Heap, || fabric::plain(Heap::new())),
    (Loop::Calendar, || fabric::plain(Wheel::new())),
];
const STORAGE_LOOPS: &[PlainLoop] = &[(Loop::Heap, storage::plain)];
const RECORDED_GATES: usize = 70_000;

/// Names for runs of `WORKLOADS`.
pub const GROUPS: [(&str, std::ops::Range<usize>); 4] =
    [("standard", 0..5), ("systems", 5..12), ("ordinary", 12..19), ("all", 0..WORKLOADS.len())];

pub const WORKLOADS: &[(&str, Job)] = &[
    ("pcs-paper", Job::Pcs([32.0, 50.0, 20.0, 600.0, 180.0, 2700.0, 250_000.0])),
    ("pcs-mobile", Job::Pcs([32.0, 25.0, 10.0, 600.0, 180.0, 900.0, 250_000.0])),
    ("pcs-metro", Job::Pcs([320.0, 25.0, 10.0, 600.0, 180.0, 2700.0, 2500.0])),
    ("phold", Job::Phold(PHOLD)),
    ("phold-hard", Job::Phold(PHOLD_HARD)),
    (
        "fabric",
        Job::System(
            |setup| setup.report_with_sink(setup.builder(Fabric), fabric::END),
            FABRIC_LOOPS,
        ),
    ),
    (
        "fabric-declared",
        Job::System(
            |setup| setup.report_with_sink(setup.builder(Fabric).use_lookahead(), fabric::END),
            FABRIC_LOOPS,
        ),
    ),
    (
        "fabric-wired",
        Job::System(
            |setup| {
                let system = fat_tree().expect("it is wired");
                setup.report_with_sink(setup.builder(system), fabric::END)
            },
            FABRIC_LOOPS,
        ),
    ),
    ("storage", Job::System(|setup| setup.report_storage(storage::feed), STORAGE_LOOPS)),
    ("storage-source", Job::System(|setup| setup.report_storage(storage::stream), STORAGE_LOOPS)),
    (
        "netlist",
        Job::System(
            |setup| {
                setup.report_with_sink(setup.builder(Netlist::new(netlist::GATES)), netlist::END)
            },
            &[(Loop::Calendar, || Netlist::new(netlist::GATES).plain())],
        ),
    ),
    (
        "netlist-recorded",
        Job::System(
            |setup| {
                let model = Recorded(Netlist::new(RECORDED_GATES));
                setup.report_with_sink(setup.builder(model), netlist::END)
            },
            &[(Loop::Calendar, || Netlist::new(RECORDED_GATES).plain())],
        ),
    ),
    ("heap", Job::Library(|setup| library(Depots::plain(256), 6000.0, setup))),
    ("heap-edit", Job::Library(|setup| library(Depots::piecemeal(256), 6000.0, setup))),
    ("factory", Job::Library(|setup| library(Factory { cells: 32 }, 62_500.0, setup))),
    ("scalefree", Job::Library(|setup| library(Outbreak::random(200_000), 40.0, setup))),
    ("chain", Job::Library(|setup| library(Ring { stations: 1000 }, 3e7, setup))),
    ("chain-server", Job::Library(|setup| library(Star { clients: 1000 }, 1e7, setup))),
    (
        "large-plain",
        Job::Library(|setup| {
            library(Large { writes_plainly: true, ..Large::PLAIN }, 2500.0, setup)
        }),
    ),
    ("phold-hashed", Job::Library(|setup| hashed_phold(PHOLD, setup))),
    ("hard-hashed", Job::Library(|setup| hashed_phold(PHOLD_HARD, setup))),
    ("tied", Job::Phold([1024.0, 16.0, 0.25, 1.0, 1.0, 1000.0])),
    ("eight-lps", Job::Phold([8.0, 16.0, 0.25, 0.1, 1.0, 200_000.0])),
    ("million-lps", Job::Phold([1e6, 4.0, 0.25, 0.1, 1.0, 4.0])),
    ("small-state", Job::Library(|setup| library(Small::PLAIN, 5000.0, setup))),
    ("large-state", Job::Library(|setup| library(Large::PLAIN, 5000.0, setup))),
    (
        "small-scattered",
        Job::Library(|setup| library(Small { is_scattered: true, ..Small::PLAIN }, 5000.0, setup)),
    ),
    (
        "large-scattered",
        Job::Library(|setup| library(Large { is_scattered: true, ..Large::PLAIN }, 2500.0, setup)),
    ),
    ("coarse", Job::Library(|setup| library(Small { work: 8000, ..Small::PLAIN }, 50.0, setup))),
    (
        "hot-spot",
        Job::Library(|setup| {
            library(Small { timing: Timing::HotSpot { lap: 200.0 }, ..Small::PLAIN }, 600.0, setup)
        }),
    ),
    (
        "burst",
        Job::Library(|setup| {
            library(Small { timing: Timing::Bursts { every: 1e9 }, ..Small::PLAIN }, 4e10, setup)
        }),
    ),
    ("timeouts", Job::Library(|setup| library(Watchdogs, 1000.0, setup))),
    ("pcs-dynamic", Job::Library(|setup| library(pooled_network(), 15_000.0, setup))),
    ("shared-map", Job::Library(|setup| scattered(10_000_000, 0.0, setup))),
    ("shared-price", Job::Library(|setup| scattered(1, 1e-4, setup))),
    ("shared-table", Job::Library(|setup| scattered(100_000, 1.0, setup))),
    ("shared-counter", Job::Library(|setup| scattered(1, 1.0, setup))),
];

fn scattered(len: usize, writes: f64, setup: Setup) -> Value {
    library(Scattered { len, writes }, 800.0, setup)
}

fn hashed_phold(
    [lps, start_events, remote, lookahead, mean, end]: [f64; 6],
    setup: Setup,
) -> Value {
    let mut model = Phold::default();
    (model.lps, model.start_events) = (lps as usize, start_events as u32);
    (model.remote, model.lookahead, model.mean) = (remote, lookahead, mean);
    library(model.hashed(), end, setup)
}

fn library<M: Model<State: Debug>>(model: M, end: f64, setup: Setup) -> Value {
    setup.report(setup.builder(model), |simulation| simulation.run_until(setup.end(end)))
}

impl Job {
    /// The same job with every time multiplied by `scale`.
    pub fn scaled(self, scale: f64) -> Self {
        let from = |first_time: usize| {
            move |(index, value): (usize, f64)| {
                if index >= first_time { value * scale } else { value }
            }
        };
        match self {
            Self::Pcs(values) => {
                Self::Pcs(std::array::from_fn(|index| from(3)((index, values[index]))))
            }
            Self::Phold(values) => {
                Self::Phold(std::array::from_fn(|index| from(3)((index, values[index]))))
            }
            library => library,
        }
    }

    /// The model's name and numbers, which are a peer's arguments.
    pub fn words(self) -> Option<Vec<String>> {
        let (name, values) = match &self {
            Self::Pcs(values) => ("pcs", &values[..]),
            Self::Phold(values) => ("phold", &values[..]),
            Self::Library(_) | Self::System(..) => return None,
        };
        Some([name.to_owned()].into_iter().chain(values.iter().map(f64::to_string)).collect())
    }

    /// The arguments of `straggler`, if that is what runs the job.
    pub fn command_line(self, setup: Setup) -> Option<String> {
        match self {
            // Its PHOLD has no state to compare.
            Self::Phold(_) if setup.is_check => None,
            Self::Pcs([side, portables, channels, interarrival, holding, residence, end]) => {
                let (end, check) =
                    (setup.end(end), if setup.is_check { " --state-digest" } else { "" });
                Some(format!(
                    "run pcs --json{check} --topology square --grid {side}x{side} --portables {portables} --channels {channels} \
                 --interarrival {interarrival} --holding {holding} --residence {residence} --end {end}"
                ))
            }
            Self::Phold([lps, start, remote, lookahead, mean, end]) => Some(format!(
                "run phold --json --lps {lps} --start-events {start} --remote {remote} --lookahead {lookahead} --mean {mean} --end {end}"
            )),
            Self::Library(_) | Self::System(..) => None,
        }
    }

    /// A plain loop for the job, if there is one with this queue.
    pub fn plain_loop(self, queue: Loop) -> Option<Box<dyn Fn() -> u64>> {
        match self {
            Self::Pcs(values) => Some(Box::new(move || baseline::pcs(queue, values))),
            Self::Phold(values) => Some(Box::new(move || baseline::phold(queue, values))),
            Self::Library(_) => None,
            Self::System(_, loops) => Some(Box::new(loops.iter().find(|it| it.0 == queue)?.1)),
        }
    }

    /// Runs in this process: a plain loop, or an engine where there is no command line.
    pub fn run_here(self, setup: Setup) -> Option<Value> {
        let queue = Loop::ALL.into_iter().find(|queue| queue.name() == setup.engine);
        match (self, queue) {
            (_, Some(queue)) => Some(json!({ "events": self.plain_loop(queue)?() })),
            (Self::Pcs(_), None) => None,
            (Self::Phold(values), None) => Some(hashed_phold(values, setup)),
            (Self::Library(run) | Self::System(run, _), None) => Some(run(setup)),
        }
    }
}

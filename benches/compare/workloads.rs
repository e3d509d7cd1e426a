//! The workloads, and how each contestant is told to run one.

use serde_json::{Value, json};
use straggler::{Model, Simulation};

use crate::baseline;
use crate::synthetic::{Synthetic, Timing};

#[derive(Clone, Copy)]
pub enum Job {
    /// Side, portables, channels, interarrival, holding, residence and end, on a square torus.
    Pcs([f64; 7]),
    /// LPs, start events, remote share, lookahead, mean and end.
    Phold([f64; 6]),
    /// A model that only this program has, run on the engine given.
    Library(fn(&str) -> Value),
}

type Small = Synthetic<8>;
type Large = Synthetic<8192>;

/// The first five are the standard ones.
pub const WORKLOADS: &[(&str, Job)] = &[
    ("pcs-paper", Job::Pcs([32.0, 50.0, 20.0, 600.0, 180.0, 2700.0, 250_000.0])),
    ("pcs-mobile", Job::Pcs([32.0, 25.0, 10.0, 600.0, 180.0, 900.0, 250_000.0])),
    ("pcs-metro", Job::Pcs([320.0, 25.0, 10.0, 600.0, 180.0, 2700.0, 2500.0])),
    ("phold", Job::Phold([1024.0, 16.0, 0.25, 0.1, 1.0, 2000.0])),
    ("phold-hard", Job::Phold([1024.0, 1.0, 1.0, 0.0, 1.0, 20_000.0])),
    ("tied", Job::Phold([1024.0, 16.0, 0.25, 1.0, 1.0, 1000.0])),
    ("eight-lps", Job::Phold([8.0, 16.0, 0.25, 0.1, 1.0, 200_000.0])),
    ("million-lps", Job::Phold([1e6, 4.0, 0.25, 0.1, 1.0, 4.0])),
    ("small-state", Job::Library(|engine| library(Small::PLAIN, 5000.0, engine))),
    ("large-state", Job::Library(|engine| library(Large::PLAIN, 5000.0, engine))),
    (
        "small-scattered",
        Job::Library(|engine| {
            library(Small { is_scattered: true, ..Small::PLAIN }, 5000.0, engine)
        }),
    ),
    (
        "large-scattered",
        Job::Library(|engine| {
            library(Large { is_scattered: true, ..Large::PLAIN }, 2500.0, engine)
        }),
    ),
    ("coarse", Job::Library(|engine| library(Small { work: 8000, ..Small::PLAIN }, 50.0, engine))),
    (
        "hot-spot",
        Job::Library(|engine| {
            library(Small { timing: Timing::HotSpot { lap: 200.0 }, ..Small::PLAIN }, 600.0, engine)
        }),
    ),
    (
        "burst",
        Job::Library(|engine| {
            library(Small { timing: Timing::Bursts { every: 1e9 }, ..Small::PLAIN }, 4e10, engine)
        }),
    ),
];

fn library<M: Model>(model: M, end: f64, engine: &str) -> Value {
    let builder = match (engine, engine.parse()) {
        ("sequential", _) => Simulation::builder(model).sequential(),
        (_, Ok(workers)) => Simulation::builder(model).workers(workers),
        _ => Simulation::builder(model),
    };
    let outcome = builder
        .build()
        .and_then(|mut simulation| simulation.run_until(end))
        .expect("the workload runs");
    json!({ "digest": outcome.digest.to_string(), "engine": outcome.counts })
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
            Self::Library(_) => return None,
        };
        Some([name.to_owned()].into_iter().chain(values.iter().map(f64::to_string)).collect())
    }

    /// The arguments of `straggler`.
    pub fn command_line(self) -> Option<String> {
        match self {
            Self::Pcs([side, portables, channels, interarrival, holding, residence, end]) => {
                Some(format!(
                    "run pcs --json --topology square --grid {side}x{side} --portables {portables} --channels {channels} \
                 --interarrival {interarrival} --holding {holding} --residence {residence} --end {end}"
                ))
            }
            Self::Phold([lps, start, remote, lookahead, mean, end]) => Some(format!(
                "run phold --json --lps {lps} --start-events {start} --remote {remote} --lookahead {lookahead} --mean {mean} --end {end}"
            )),
            Self::Library(_) => None,
        }
    }

    /// Runs in this process: the baseline, or for a library job the engine.
    pub fn run_here(self, engine: &str) -> Value {
        match self {
            Self::Pcs(values) => json!({ "events": baseline::pcs(values) }),
            Self::Phold(values) => json!({ "events": baseline::phold(values) }),
            Self::Library(run) => run(engine),
        }
    }
}

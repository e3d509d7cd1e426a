//! Runs the standard workloads, dynamic assignment and two packet networks on more workers than the machine has,
//! under simulated clocks:
//! `cargo bench --bench many_cores -- [fitted] [rates] [WORKLOAD...] [WORKERS...]`.
//!
//! `Interleaving::timed` states the costs. With `fitted` they are those of `Interleaving::fitted`, and
//! one and two real workers are timed first, to feed that model and to check it.
//!
//! With `--features _bench`, `without=all` or `without=CONTROLLER` repeats the table with each controller turned off. The tables then
//! give simulated rates, as one worker may change too.

#[path = "compare/ablation.rs"]
mod ablation;
#[allow(dead_code, reason = "the other benchmark uses the rest")]
#[path = "compare/queues.rs"]
mod queues;
#[allow(dead_code, reason = "the other benchmark uses the rest")]
#[path = "compare/systems/mod.rs"]
mod systems;

use std::process::Command;
use std::time::Duration;

use straggler::models::Phold;
use straggler::models::fabric::{
    self as packets, Dctcp, Network, Pattern, Routing, Topology, Traffic,
};
use straggler::models::pcs::{DynamicPcs, Pcs};
use straggler::topology::{Grid, Shape};
use straggler::{BoxError, Error, Interleaving, Model, Simulation};

use systems::fabric::{self, Fabric};

const WORKLOADS: [&str; 8] = [
    "pcs-paper",
    "pcs-mobile",
    "pcs-metro",
    "phold",
    "phold-hard",
    "pcs-dynamic",
    "fabric",
    "permutation",
];
const WORKERS: [usize; 8] = [2, 4, 8, 16, 32, 64, 128, 256];
const MAX_ABLATED_SECONDS: u32 = 300;
const REAL_REPEATS: usize = 9;

struct Study {
    is_fitted: bool,
    /// Whether to give millions of events a second, and not speed-ups.
    gives_rates: bool,
    workers: Vec<usize>,
}

fn pcs(side: usize, portables: u32, channels: u32, residence: f64) -> Pcs {
    let mut model = Pcs::default();
    model.grid = Grid::new(Shape::Square, side, side);
    (model.cell.portables, model.cell.channels, model.cell.residence) =
        (portables, channels, residence);
    model
}

fn pooled_pcs() -> Result<DynamicPcs, Error> {
    let mut network = Pcs::default();
    (network.grid, network.cell.channels) = (Grid::new(Shape::Hex, 64, 64), 110);
    DynamicPcs::new(network, 2)
}

fn hard_phold() -> Phold {
    let mut model = Phold::default();
    (model.start_events, model.remote, model.lookahead) = (1, 1.0, 0.0);
    model
}

/// 1,024 hosts at 200 Gb/s, each of which sprays 2 MB to another.
fn permutation() -> Result<Network<Dctcp>, Error> {
    let topology = Topology::fat_tree(16, 200e9, 1e-6)?;
    let traffic = Traffic::pattern(Pattern::Permutation(1), &topology, 2_000_000)?;
    let mut fabric = packets::Fabric::new(topology, traffic, Dctcp::default());
    fabric.routing = Routing::Spray;
    Ok(fabric.build()?)
}

/// The seconds that an event takes on one real worker, and on two. Each is the best of several runs,
/// as the cost models know nothing of what else the machine does.
fn time_real_workers<M: Model + Clone>(model: &M, end: f64) -> Result<[f64; 2], Error> {
    let mut best = [f64::INFINITY; 2];
    for workers in [1, 2].repeat(REAL_REPEATS) {
        let outcome =
            Simulation::builder(model.clone()).workers(workers).build()?.run_until(end)?;
        let seconds = outcome.wall_time.as_secs_f64() / outcome.counts.committed_events as f64;
        best[workers - 1] = seconds.min(best[workers - 1]);
    }
    Ok(best)
}

impl Study {
    fn print_row<M: Model + Clone>(&self, name: &str, model: M, end: f64) -> Result<(), Error> {
        let real = self.is_fitted.then(|| time_real_workers(&model, end)).transpose()?;
        let interleaving = real.map_or(Interleaving::timed(1), |[one, _]| {
            Interleaving::fitted(1, Duration::from_nanos((one * 1e9).round() as u64))
        });
        let simulate = |workers| -> Result<_, Error> {
            let builder = Simulation::builder(model.clone()).workers(workers);
            let mut simulation = builder.interleave(interleaving).profile().build()?;
            let outcome = simulation.run_until(end)?;
            let samples = simulation.profile().unwrap_or_default().samples;
            Ok((samples.last().map_or(f64::NAN, |sample| sample.wall_seconds), outcome))
        };
        let first = (!self.gives_rates).then(|| simulate(1)).transpose()?;
        let mut row = format!("| {name} |");
        if let Some([one, two]) = real {
            let (seconds, outcome) = simulate(2)?;
            let predicted = outcome.counts.committed_events as f64 / seconds;
            row += &format!(" {:.0} | {:.1} | {:.1} |", one * 1e9, 1e-6 / two, predicted / 1e6);
        }
        for &workers in &self.workers {
            let (seconds, outcome) = simulate(workers)?;
            assert!(first.as_ref().is_none_or(|first| outcome.digest == first.1.digest));
            let millions = outcome.counts.committed_events as f64 / 1e6;
            let figure = first.as_ref().map_or(millions, |first| first.0) / seconds;
            row += &format!(" {figure:.2} ({:.0}%) |", 100.0 * outcome.counts.efficiency());
        }
        println!("{row}");
        Ok(())
    }
}

/// Runs this program with every controller, and then without each of these.
fn ablate(without: &[String], words: &[String]) -> Result<(), BoxError> {
    let mut command = Command::new(std::env::current_exe()?);
    command.arg("rates").args(words).status()?;
    for controller in ablation::controllers(without)? {
        println!("\nWithout {controller}:");
        if !ablation::without(&controller, MAX_ABLATED_SECONDS, &command).status()?.success() {
            println!("It did not finish.");
        }
    }
    Ok(())
}

fn main() -> Result<(), Error> {
    let mut words: Vec<String> = std::env::args().skip(1).filter(|it| it != "--bench").collect();
    let is_fitted = words.extract_if(.., |word| word == "fitted").count() > 0;
    let gives_rates = words.extract_if(.., |word| word == "rates").count() > 0;
    let without = words.extract_if(.., |word| word.starts_with("without="));
    let without = Vec::from_iter(without.map(|word| word.replacen("without=", "", 1)));
    if !without.is_empty() {
        return ablate(&without, &words).map_err(|why| Error::invalid("without", why.to_string()));
    }
    let counts: Vec<usize> = words.iter().filter_map(|word| word.parse().ok()).collect();
    let names: Vec<&str> =
        words.iter().map(String::as_str).filter(|word| word.parse::<usize>().is_err()).collect();
    let study = Study {
        is_fitted,
        gives_rates,
        workers: if counts.is_empty() { WORKERS.to_vec() } else { counts },
    };

    let real = ["Real ns an event", "Real M/s on 2", "Predicted"].map(String::from);
    let columns: Vec<String> = (real.into_iter().filter(|_| is_fitted))
        .chain(study.workers.iter().map(usize::to_string))
        .collect();
    let figures = if gives_rates { "M events/s" } else { "speed-ups over one worker" };
    println!("Simulated {figures}, and the share of events that commit.\n");
    println!("| Workload | {} |\n|---|{}", columns.join(" | "), "---|".repeat(columns.len()));
    for &name in if names.is_empty() { &WORKLOADS[..] } else { &names } {
        match name {
            "pcs-paper" => study.print_row(name, pcs(32, 50, 20, 2700.0), 250_000.0),
            "pcs-mobile" => study.print_row(name, pcs(32, 25, 10, 900.0), 250_000.0),
            "pcs-metro" => study.print_row(name, pcs(320, 25, 10, 2700.0), 2500.0),
            "phold" => study.print_row(name, Phold::default(), 2000.0),
            "phold-hard" => study.print_row(name, hard_phold(), 20_000.0),
            "pcs-dynamic" => study.print_row(name, pooled_pcs()?, 3000.0),
            "fabric" => study.print_row(name, Fabric, fabric::END as f64),
            "permutation" => study.print_row(name, permutation()?.model(), f64::INFINITY),
            _ => Err(Error::invalid("workload", format!("{name} is none of {WORKLOADS:?}"))),
        }?;
    }
    Ok(())
}

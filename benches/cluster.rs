//! What a cluster gains, and what a network's delay costs.
//!
//! `cargo bench --features _bench --bench cluster` projects to many machines, under simulated clocks. With `mpi` too, the same
//! program under `mpirun -np 2 PROGRAM delay` times real ranks with delay added.

use std::time::Duration;

use straggler::models::pcs::Pcs;
use straggler::topology::{Grid, Shape};
use straggler::{Cluster, Error, Interleaving, SimulatedNetwork, Simulation};

const SIDE: usize = 1000;
const END: f64 = 400.0;
const WORKERS: usize = 64;
/// What one real worker takes for an event of a large network.
const EVENT: Duration = Duration::from_nanos(100);

fn network(side: usize) -> Pcs {
    let mut network = Pcs::default();
    network.grid = Grid::new(Shape::Square, side, side);
    if side == SIDE {
        (network.cell.portables, network.cell.channels) = (25, 10);
    }
    network
}

/// Millions of events a simulated second after a start-up, and the share of all events that committed.
fn project(cluster: &Cluster, side: usize, end: f64) -> Result<(f64, f64), Error> {
    let builder = Simulation::builder(network(side)).cluster(cluster).workers(WORKERS);
    let mut simulation = builder.interleave(Interleaving::fitted(1, EVENT)).build()?;
    let (before, started) = (simulation.run_until(end / 4.0)?.counts, cluster.simulated_time());
    let counts = simulation.run_until(end)?.counts;
    let seconds = (cluster.simulated_time() - started).as_secs_f64();
    Ok((
        (counts.committed_events - before.committed_events) as f64 / seconds / 1e6,
        counts.efficiency(),
    ))
}

fn print_projections() -> Result<(), Error> {
    println!("| Cells | Machines | Latency | M events/s | Efficiency |\n|---|---|---|---|---|");
    for (machines, micros) in [(1, 2), (4, 2), (16, 2), (16, 100)] {
        let latency = Duration::from_micros(micros);
        let mut ranks = SimulatedNetwork::timed(latency).run(machines, |it| project(it, SIDE, END));
        let (rate, efficiency) = ranks.swap_remove(0)?;
        println!(
            "| {SIDE}x{SIDE} | {machines} | {latency:?} | {rate:.0} | {:.0}% |",
            100.0 * efficiency
        );
    }
    Ok(())
}

#[cfg(feature = "mpi")]
fn print_delays() -> Result<(), Error> {
    let cluster = Cluster::join()?;
    for micros in [0, 100, 1000].repeat(3) {
        let delay = Duration::from_micros(micros);
        cluster.add_delay(delay);
        let mut simulation =
            Simulation::builder(network(32)).cluster(&cluster).workers(1).build()?;
        let outcome = simulation.run_until(250_000.0)?;
        let rate = outcome.counts.committed_events as f64 / outcome.wall_time.as_secs_f64() / 1e6;
        if cluster.rank() == 0 {
            println!(
                "| {delay:?} | {rate:.1} M events/s | {:.0}% |",
                100.0 * outcome.counts.efficiency()
            );
        }
    }
    Ok(())
}

fn main() -> Result<(), Error> {
    match std::env::args().skip(1).find(|word| word != "--bench").as_deref() {
        None => print_projections(),
        #[cfg(feature = "mpi")]
        Some("delay") => print_delays(),
        Some(word) => {
            Err(Error::invalid(word, "the only part is `delay`, which needs the `mpi` feature"))
        }
    }
}

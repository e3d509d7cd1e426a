//! Runs pcs-metro on more workers than the machine has, under simulated clocks:
//! `cargo bench --bench many_cores`. `Interleaving::timed` states the costs.

use straggler::models::pcs::Pcs;
use straggler::stats::Summary;
use straggler::topology::{Grid, Shape};
use straggler::{Error, Interleaving, Simulation};

fn main() -> Result<(), Error> {
    let mut metro = Pcs::default();
    (metro.grid, metro.cell.portables, metro.cell.channels) =
        (Grid::new(Shape::Square, 320, 320), 25, 10);
    println!("Simulated, not measured.\n");
    println!(
        "| Workers | Efficiency | Speed-up | GVT lag, events a worker | Shared operations an event |"
    );
    println!("|---|---|---|---|---|");
    let mut first = None;
    for workers in [1, 16, 64, 256] {
        let mut simulation = Simulation::builder(metro.clone())
            .workers(workers)
            .interleave(Interleaving::timed(1))
            .profile()
            .build()?;
        let outcome = simulation.run_until(2500.0)?;
        let (counts, samples) = (outcome.counts, simulation.profile().unwrap_or_default().samples);
        let seconds = samples.last().map_or(f64::NAN, |sample| sample.wall_seconds);
        let (digest, alone) = *first.get_or_insert((outcome.digest, seconds));
        assert_eq!(outcome.digest, digest);

        let lag: Summary = samples
            .iter()
            .map(|sample| sample.uncommitted_events as f64 / workers as f64)
            .collect();
        // A batch is pushed and taken. In a round each worker reads the verdict, reports, and is read.
        let shared = (2 * counts.batches + 3 * counts.gvt_rounds * workers as u64) as f64
            / counts.committed_events as f64;
        println!(
            "| {workers} | {:.1}% | {:.1} | {:.0} | {shared:.3} |",
            100.0 * counts.efficiency(),
            alone / seconds,
            lag.mean()
        );
    }
    Ok(())
}

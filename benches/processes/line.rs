//! Where to cut a production line into LPs.

use std::time::Instant;

use straggler::process::{Process, ProcessModel, Processes, Scope, Store};
use straggler::{Error, Simulation};

const BUFFER: Store<f64> = Store::new("buffer");
const STATIONS: usize = 256;
/// How long a part takes to reach the next station, and the news of that to come back. Work takes 1 on average.
const TRANSFER: f64 = 0.05;

/// Lines of `length` stations, with room for three parts before each.
#[derive(Clone, Copy)]
struct Plant {
    length: usize,
    per_lp: usize,
}

impl ProcessModel for Plant {
    /// How many operations have been done.
    type State = u64;
    /// The station.
    type Role = usize;
    /// A part, as the time at which it was begun.
    type Message = f64;
    type Event = ();
    type Output = ();

    fn lp_count(&self) -> usize {
        STATIONS / self.per_lp
    }

    fn init(&self, cx: &mut Scope<Self>) -> u64 {
        for station in cx.lp() * self.per_lp..(cx.lp() + 1) * self.per_lp {
            cx.store(BUFFER.at(station), 3, []);
            cx.spawn(station);
        }
        0
    }

    async fn run(&self, station: usize, p: Process<Self>) -> Option<usize> {
        let is_first = station.is_multiple_of(self.length);
        let part = if is_first { p.now() } else { p.take(BUFFER.at(station)).await };
        let (work, next) = (p.exponential(1.0), station + 1);
        if next.is_multiple_of(self.length) {
            p.wait(work).await;
        } else if next / self.per_lp == p.lp() {
            p.wait(work + 2.0 * TRANSFER).await;
            p.put(BUFFER.at(next), part).await;
        } else {
            p.wait(work).await;
            p.put(BUFFER.at(next), part).at_lp(p.lp() + 1, TRANSFER).await;
        }
        p.update(|operations| **operations += 1);
        Some(station)
    }
}

/// Millions of operations a second, on default settings.
fn rate(plant: Plant) -> Result<f64, Error> {
    let (started, mut simulation) = (Instant::now(), Simulation::new(Processes::new(plant))?);
    simulation.run_until(20_000.0)?;
    let operations: u64 = simulation.states().map(|site| **site).sum();
    Ok(operations as f64 / started.elapsed().as_secs_f64() / 1e6)
}

pub fn line() -> Result<(), Error> {
    const CUTS: [usize; 4] = [1, 8, 32, STATIONS];
    println!(
        "| M operations/s, with stations to an LP | 1 | 8 | 32 | 256 |\n|---|---|---|---|---|"
    );
    for length in [8, STATIONS] {
        let mut columns = CUTS.map(|_| Vec::new());
        for _ in 0..super::REPEATS {
            for (column, per_lp) in columns.iter_mut().zip(CUTS) {
                column.push(rate(Plant { length, per_lp })?);
            }
        }
        let medians = columns.map(|column| format!("{:.1}", super::median(column)));
        println!("| lines of {length} | {} |", medians.join(" | "));
    }
    Ok(())
}

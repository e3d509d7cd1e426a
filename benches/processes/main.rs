//! What processes cost: `cargo bench --bench processes -- [speed] [crowd] [steady] [waiters] [line]`.

mod line;
mod waiters;

use std::time::Instant;

use straggler::process::{Process, ProcessModel, Processes, Resource, Scope};
use straggler::stats::TimeWeighted;
use straggler::{Context, Error, Journal, Model, Simulation};

const SHOPS: usize = 256;
const MACHINES: usize = 17;
const MECHANICS: u32 = 2;
const REPEATS: usize = 5;
const CROWD: usize = 1_000_000;

const CREW: Resource = Resource::new("crew");

/// The model of `examples/repair_shop.rs`, with any number of shops and machines.
struct Shops {
    shops: usize,
    machines: usize,
    mechanics: usize,
}

#[derive(Clone, Default)]
struct Shop {
    down: TimeWeighted,
    repairs: u64,
}

impl ProcessModel for Shops {
    type State = Shop;
    type Role = ();
    type Message = ();
    type Event = ();
    type Output = ();

    fn lp_count(&self) -> usize {
        self.shops
    }

    fn init(&self, cx: &mut Scope<Self>) -> Shop {
        cx.resource(CREW, self.mechanics);
        (0..self.machines).for_each(|_| _ = cx.spawn(()));
        Shop::default()
    }

    async fn run(&self, (): (), p: Process<Self>) -> Option<()> {
        p.wait(p.exponential(300.0)).await;
        p.update(|shop| shop.down.add(p.now(), 1.0));
        let _mechanic = p.acquire(CREW).await;
        p.wait(p.exponential(30.0)).await;
        p.update(|shop| {
            shop.down.add(p.now(), -1.0);
            shop.repairs += 1;
        });
        Some(())
    }
}

/// The same by hand. The count of broken machines is all the queue that it needs.
struct ByEvents;

enum Event {
    Breakdown,
    Repaired,
}

impl Model for ByEvents {
    type State = Shop;
    type Event = Event;
    type Output = ();

    fn lp_count(&self) -> usize {
        SHOPS
    }

    fn init(&self, cx: &mut Context<Self>) -> Shop {
        (0..MACHINES).for_each(|_| _ = cx.schedule(cx.exponential(300.0), Event::Breakdown));
        Shop::default()
    }

    fn handle(&self, shop: &mut Journal<Shop>, event: &Event, cx: &mut Context<Self>) {
        let starts_a_repair = match event {
            Event::Breakdown => {
                shop.down.add(cx.now(), 1.0);
                shop.down.level() <= MECHANICS.into()
            }
            Event::Repaired => {
                shop.down.add(cx.now(), -1.0);
                shop.repairs += 1;
                cx.schedule(cx.exponential(300.0), Event::Breakdown);
                shop.down.level() >= MECHANICS.into()
            }
        };
        if starts_a_repair {
            cx.schedule(cx.exponential(30.0), Event::Repaired);
        }
    }
}

fn standard() -> Processes<Shops> {
    Processes::new(Shops { shops: SHOPS, machines: MACHINES, mechanics: MECHANICS as usize })
}

/// Millions of repairs a second. No workers means the sequential executor.
fn rate<M: Model>(model: M, workers: usize, repairs: fn(&M::State) -> u64) -> Result<f64, Error> {
    let (started, builder) = (Instant::now(), Simulation::builder(model));
    let mut simulation =
        if workers > 0 { builder.workers(workers) } else { builder.sequential() }.build()?;
    simulation.run_until(300_000.0)?;
    Ok(simulation.states().map(repairs).sum::<u64>() as f64 / started.elapsed().as_secs_f64() / 1e6)
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

fn speed() -> Result<(), Error> {
    println!("| Workers | Processes, M repairs/s | Events | Ratio |\n|---|---|---|---|");
    for workers in [0, 1, 2] {
        let mut columns = [const { Vec::new() }; 3];
        for _ in 0..REPEATS {
            let processes = rate(standard(), workers, |shop| shop.repairs)?;
            let events = rate(ByEvents, workers, |shop| shop.repairs)?;
            columns
                .iter_mut()
                .zip([processes, events, processes / events])
                .for_each(|(column, value)| column.push(value));
        }
        let [processes, events, ratio] = columns.map(median);
        println!("| {workers} | {processes:.2} | {events:.2} | {ratio:.2} |");
    }
    Ok(())
}

/// A field of the process's status, in MB.
fn megabytes(field: &str) -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let kilobytes = status
        .lines()
        .find_map(|line| line.strip_prefix(field)?.split_whitespace().next()?.parse().ok());
    kilobytes.unwrap_or(f64::NAN) * 1024.0 / 1e6
}

/// The peak only rises, so the line for each layout covers those before it.
fn crowd() -> Result<(), Error> {
    for shops in [100_000, 1000, 1] {
        let machines = CROWD / shops;
        let mut simulation =
            Simulation::new(Processes::new(Shops { shops, machines, mechanics: machines / 10 }))?;
        let outcome = simulation.run_until(1000.0)?;
        let (alive, seconds) = (
            simulation.states().map(|shop| shop.processes()).sum::<usize>(),
            outcome.wall_time.as_secs_f64(),
        );
        println!(
            "{alive} processes at {shops} LPs: {} events in {seconds:.1} s, peak {:.0} MB",
            outcome.counts.committed_events,
            megabytes("VmHWM:")
        );
    }
    Ok(())
}

fn steady() -> Result<(), Error> {
    let mut simulation = Simulation::builder(standard()).workers(2).build()?;
    for end in [1e4, 1e5, 1e6, 3e6] {
        simulation.run_until(end)?;
        println!("at time {end:e}: peak {:.1} MB", megabytes("VmHWM:"));
    }
    Ok(())
}

fn main() -> Result<(), Error> {
    let asked: Vec<String> = std::env::args().skip(1).filter(|word| word != "--bench").collect();
    let parts: [(&str, fn() -> _); 5] = [
        ("steady", steady),
        ("speed", speed),
        ("line", line::line),
        ("waiters", waiters::waiters),
        ("crowd", crowd),
    ];
    if let Some(word) = asked.iter().find(|word| parts.iter().all(|part| part.0 != *word)) {
        return Err(Error::invalid(
            "part",
            format!("{word} is not speed, crowd, steady, waiters or line"),
        ));
    }
    parts
        .into_iter()
        .filter(|part| asked.is_empty() || asked.iter().any(|word| word == part.0))
        .try_for_each(|part| part.1())
}

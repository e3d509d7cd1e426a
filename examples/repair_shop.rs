//! Machines that break down and queue for a mechanic, written as processes:
//! `cargo run --release --example repair_shop -- MACHINES MECHANICS WORKERS`.

use std::process::ExitCode;

use straggler::process::{Process, ProcessModel, Processes, Resource, Scope};
use straggler::stats::TimeWeighted;
use straggler::{Error, Simulation};

const SHOPS: usize = 256;
const END: f64 = 300_000.0;
const UP_TIME: f64 = 300.0;
const REPAIR_TIME: f64 = 30.0;

const MECHANICS: Resource = Resource::new("mechanics");

struct RepairShops {
    machines: usize,
    mechanics: usize,
}

#[derive(Clone, Debug, Default, PartialEq)]
struct Shop {
    down: TimeWeighted,
    repairs: u64,
}

impl ProcessModel for RepairShops {
    type State = Shop;
    /// Every process is a machine.
    type Role = ();
    type Message = ();
    type Event = ();
    type Output = ();

    fn lp_count(&self) -> usize {
        SHOPS
    }

    fn init(&self, cx: &mut Scope<Self>) -> Shop {
        cx.resource(MECHANICS, self.mechanics);
        for _ in 0..self.machines {
            cx.spawn(());
        }
        Shop::default()
    }

    async fn run(&self, (): (), p: Process<Self>) -> Option<()> {
        p.wait(p.exponential(UP_TIME)).await;
        p.update(|shop| shop.down.add(p.now(), 1.0));
        let _mechanic = p.acquire(MECHANICS).await;
        p.wait(p.exponential(REPAIR_TIME)).await;
        p.update(|shop| {
            shop.down.add(p.now(), -1.0);
            shop.repairs += 1;
        });
        Some(())
    }
}

/// The mean number of broken machines in a shop, and the repairs in all.
fn simulate(shops: RepairShops, workers: usize, end: f64) -> Result<(f64, u64), Error> {
    let mut simulation = Simulation::builder(Processes::new(shops)).workers(workers).build()?;
    simulation.run_until(end)?;
    let down: TimeWeighted = simulation.states().map(|shop| &shop.down).sum();
    Ok((down.mean(end) / SHOPS as f64, simulation.states().map(|shop| shop.repairs).sum()))
}

fn main() -> ExitCode {
    let numbers: Result<Vec<usize>, _> =
        std::env::args().skip(1).map(|text| text.parse()).collect();
    let Ok(&[machines, mechanics, workers]) = numbers.as_deref() else {
        eprintln!("give three whole numbers: MACHINES MECHANICS WORKERS");
        return ExitCode::from(2);
    };
    match simulate(RepairShops { machines, mechanics }, workers, END) {
        Ok((mean_down, repairs)) => {
            println!(r#"{{"mean_down": {mean_down:?}, "repairs": {repairs}}}"#)
        }
        Err(error) => {
            eprintln!("{error}");
            return ExitCode::FAILURE;
        }
    }
    ExitCode::SUCCESS
}

#[test]
fn the_mean_number_down_is_that_of_the_machine_repair_formula() {
    for (machines, mechanics) in [(17, 2), (5, 1), (4, 9)] {
        let step = |k: usize| {
            (machines - k) as f64 * REPAIR_TIME / (UP_TIME * mechanics.min(k + 1) as f64)
        };
        let weights =
            || (0..=machines).map(|down| (down as f64, (0..down).map(step).product::<f64>()));
        let expected = weights().map(|(down, weight)| down * weight).sum::<f64>()
            / weights().map(|it| it.1).sum::<f64>();
        let (down, repairs) = simulate(RepairShops { machines, mechanics }, 2, 30_000.0).unwrap();
        let failures = (machines as f64 - expected) / UP_TIME * 30_000.0 * SHOPS as f64;
        assert!((down / expected - 1.0).abs() < 0.02, "{down} against {expected}");
        assert!((repairs as f64 / failures - 1.0).abs() < 0.01, "{repairs} against {failures}");
    }
}

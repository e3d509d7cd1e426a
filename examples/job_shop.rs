//! A job shop, in minutes, written as processes. Each cell has 16 machines and one mechanic. Rush jobs pre-empt
//! others, a breakdown interrupts the job in hand until the mechanic has been, and a job that waits too long
//! for a machine is scrapped.

use serde::{Deserialize, Serialize};
use straggler::process::{Process, ProcessModel, Processes, Resource, Scope};
use straggler::stats::Summary;
use straggler::{Error, Simulation};

const MACHINES: usize = 16;
const STEPS: u32 = 5;
const PATIENCE: f64 = 240.0;
/// Priorities. Filler jobs come after normal ones.
const BREAKDOWN: u8 = 0;
const RUSH: u8 = 1;
const URGENCIES: [u8; 10] = [RUSH, 2, 2, 2, 2, 2, 2, 3, 3, 3];

const MACHINE: Resource = Resource::new("machine");
const MECHANIC: Resource = Resource::new("mechanic");

struct JobShop {
    cells: usize,
}

#[derive(Clone, Debug, Default, PartialEq)]
struct Cell {
    lead_time: Summary,
    scrapped: u64,
}

#[derive(Debug, Serialize, Deserialize)]
enum Role {
    Orders,
    Wear { machine: usize },
    Job { ordered: f64, urgency: u8, steps_left: u32 },
}

impl JobShop {
    /// A tenth of the steps are done in a random cell, five minutes away.
    fn route(&self, job: Role, p: Process<Self>) {
        let cell = if p.chance(0.1) { p.uniform(0..self.cells) } else { p.lp() };
        p.spawn_at(cell, if cell == p.lp() { 0.0 } else { 5.0 }, job);
    }

    /// Does one step of a job. It is `None` if the job is scrapped.
    async fn step(urgency: u8, p: Process<Self>) -> Option<()> {
        let (machine, mut work) = (MACHINE.at(p.uniform(0..MACHINES)), p.exponential(10.0));
        // By urgency and then by first arrival, so that an interrupted job keeps its place.
        let place = f64::from(urgency) * 1e7 + if urgency == RUSH { 0.0 } else { p.now() };
        loop {
            let request = p.acquire(machine).priority(place);
            let request = if urgency == RUSH { request } else { request.without_preempting() };
            let _machine = p.timeout(PATIENCE, request).await?;
            let started = p.now();
            match p.unless_interrupted(p.wait(work)).await {
                Ok(()) => return Some(()),
                Err(_) => work = (work - (p.now() - started)).max(0.0),
            }
        }
    }
}

impl ProcessModel for JobShop {
    type State = Cell;
    type Role = Role;
    type Message = ();
    type Event = ();
    type Output = ();

    fn lp_count(&self) -> usize {
        self.cells
    }

    fn init(&self, cx: &mut Scope<Self>) -> Cell {
        cx.resource(MECHANIC, 1);
        cx.spawn(Role::Orders);
        for machine in 0..MACHINES {
            cx.preemptive_resource(MACHINE.at(machine), 1);
            cx.spawn(Role::Wear { machine });
        }
        Cell::default()
    }

    async fn run(&self, role: Role, p: Process<Self>) -> Option<Role> {
        match role {
            Role::Orders => {
                p.wait(p.exponential(60.0 / MACHINES as f64)).await;
                let urgency = URGENCIES[p.uniform(0..URGENCIES.len())];
                self.route(Role::Job { ordered: p.now(), urgency, steps_left: STEPS }, p);
                return Some(role);
            }
            Role::Wear { machine } => {
                p.wait(p.exponential(600.0)).await;
                let _machine = p.acquire(MACHINE.at(machine)).priority(BREAKDOWN).await;
                let _mechanic = p.acquire(MECHANIC).await;
                p.wait(p.exponential(20.0)).await;
                return Some(role);
            }
            Role::Job { ordered, urgency, steps_left } => match Self::step(urgency, p).await {
                None => p.update(|cell| cell.scrapped += 1),
                Some(()) if steps_left == 1 => {
                    p.update(|cell| cell.lead_time.record(p.now() - ordered))
                }
                Some(()) => {
                    self.route(Role::Job { ordered, urgency, steps_left: steps_left - 1 }, p)
                }
            },
        }
        None
    }
}

/// The jobs' lead times, how many were scrapped, and the mean queue at a machine.
fn simulate(cells: usize, end: f64) -> Result<(Summary, u64, f64), Error> {
    let mut simulation = Simulation::new(Processes::new(JobShop { cells }))?;
    simulation.run_until(end)?;
    let machines = simulation
        .states()
        .flat_map(|cell| (0..MACHINES).filter_map(|at| cell.usage(MACHINE.at(at))));
    let waiting: f64 = machines.map(|machine| machine.queue().length().mean(end)).sum();
    Ok((
        simulation.states().map(|cell| &cell.lead_time).sum(),
        simulation.states().map(|cell| cell.scrapped).sum(),
        waiting / (cells * MACHINES) as f64,
    ))
}

fn main() -> Result<(), Error> {
    let (lead_time, scrapped, waiting) = simulate(64, 31_250.0)?;
    let (jobs, minutes) = (lead_time.count(), lead_time.mean());
    println!(
        "{jobs} jobs in {minutes:.0} min each, {scrapped} scrapped, {waiting:.1} waiting a machine"
    );
    Ok(())
}

#[cfg(test)]
#[path = "../benches/compare/ordinary/factory.rs"]
mod by_events;

#[test]
fn it_agrees_with_the_same_shop_written_as_events() {
    let (cells, end) = (64, 15_000.0);
    let mut simulation = Simulation::new(by_events::Factory { cells }).unwrap();
    simulation.run_until(end).unwrap();
    let machines = Vec::from_iter(simulation.states().filter_map(|resource| match resource {
        by_events::Resource::Machine(machine) => Some(machine),
        by_events::Resource::Mechanic(_) => None,
    }));
    let times: Summary = machines.iter().map(|machine| &machine.lead_time).sum();
    let queues: f64 = machines.iter().map(|machine| machine.queue_length.mean(end)).sum();
    let (lead_time, scrapped, waiting) = simulate(cells, end).unwrap();
    for (ours, theirs, tolerance) in [
        (lead_time.count() as f64, times.count() as f64, 0.01),
        (lead_time.mean(), times.mean(), 0.02),
        (scrapped as f64, machines.iter().map(|machine| machine.scrapped as f64).sum(), 0.06),
        (waiting, queues / machines.len() as f64, 0.04),
    ] {
        assert!((ours / theirs - 1.0).abs() < tolerance, "{ours} against {theirs}");
    }
}

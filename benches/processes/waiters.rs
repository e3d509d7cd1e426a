//! What it costs to serve or wake one process, as those who wait grow in number.

use std::time::Instant;

use straggler::process::{Broadcast, Process, ProcessModel, Processes, Resource, Scope, Store};
use straggler::{Error, Simulation};

const SERVED: usize = 400_000;

const DESK: Resource = Resource::new("desk");
const CLERK: Resource = Resource::new("clerk");
const SHELF: Store<u32> = Store::new("shelf");
const CRIB: Store<u32> = Store::new("crib");
const BELL: Broadcast<u32> = Broadcast::new("bell");

#[derive(Clone, Copy, Debug)]
enum Tool {
    /// With random priorities.
    Resource,
    /// Two resources at once.
    Joint,
    /// It holds as many items as there are processes, with random priorities.
    PriorityStore,
    /// The first in line takes each item.
    FilterStore,
    Broadcast,
}

/// So many processes go round and round, and all but one are always waiting.
struct Crowd(Tool, usize);

impl ProcessModel for Crowd {
    /// How many have been served.
    type State = usize;
    /// Whether it rings the bell.
    type Role = bool;
    type Message = ();
    type Event = ();
    type Output = ();

    fn lp_count(&self) -> usize {
        1
    }

    fn init(&self, cx: &mut Scope<Self>) -> usize {
        cx.resource(DESK, 1);
        cx.resource(CLERK, 1);
        cx.store(SHELF, usize::MAX, 0..self.1 as u32);
        cx.filter_store(CRIB, 1, [0]);
        cx.broadcast(BELL);
        (0..=self.1).for_each(|index| _ = cx.spawn(index == 0));
        0
    }

    async fn run(&self, rings: bool, p: Process<Self>) -> Option<bool> {
        let due = p.now() + p.uniform(0.0..self.1 as f64);
        match self.0 {
            Tool::Resource => p.acquire(DESK).priority(due).await.work(1.0).await,
            Tool::Joint => {
                let _both = p.at_once([DESK, CLERK].map(|it| p.acquire(it).priority(due))).await;
                p.wait(1).await;
            }
            Tool::PriorityStore if !rings => return None,
            Tool::PriorityStore => {
                p.put(SHELF, p.take(SHELF).await).priority(due).await;
                p.wait(1).await;
            }
            Tool::FilterStore => {
                let tool = p.take_if(CRIB, |&tool| tool == 0).await;
                p.wait(1).await;
                p.put(CRIB, tool).await;
            }
            Tool::Broadcast if rings => {
                p.wait(self.1).await;
                p.broadcast(BELL, 1);
            }
            Tool::Broadcast => _ = p.hear(BELL).await,
        }
        p.update(|served| **served += 1);
        Some(rings)
    }
}

pub fn waiters() -> Result<(), Error> {
    println!(
        "| ns for each one served, among | 100 | 1,000 | 10,000 | 100,000 |\n|---|---|---|---|---|"
    );
    for tool in
        [Tool::Resource, Tool::Joint, Tool::PriorityStore, Tool::FilterStore, Tool::Broadcast]
    {
        print!("| {tool:?} |");
        for waiters in [100, 1000, 10_000, 100_000] {
            let model = Processes::new(Crowd(tool, waiters));
            let mut simulation = Simulation::builder(model).sequential().build()?;
            simulation.run_until(0.5)?;
            let started = Instant::now();
            simulation.run_until(SERVED as f64 + 0.5)?;
            print!(" {:.0} |", started.elapsed().as_nanos() as f64 / **simulation.state(0) as f64);
        }
        println!();
    }
    Ok(())
}

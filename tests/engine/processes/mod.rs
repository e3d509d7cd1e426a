//! Models written as processes.

mod behaviour;
mod faults;
mod oracle;
mod theory;

use std::pin::Pin;
use std::sync::Arc;

use straggler::Simulation;
use straggler::process::{Process, ProcessId, ProcessModel, Processes, Scope};
use straggler::stats::Summary;

use crate::support::executors;

type Lap = Pin<Box<dyn Future<Output = Option<u32>> + Send>>;
type Init = dyn Fn(&mut Scope<Story>) + Send + Sync;

/// A model made of two closures. Its roles and messages are numbers.
#[derive(Clone)]
struct Story {
    lps: usize,
    init: Arc<Init>,
    run: Arc<dyn Fn(u32, Process<Self>) -> Lap + Send + Sync>,
}

#[derive(Clone, Debug, Default, PartialEq)]
struct Board {
    count: u32,
    known: Vec<ProcessId>,
    times: [Summary; 2],
}

impl ProcessModel for Story {
    type State = Board;
    type Role = u32;
    type Message = u32;
    type Event = ();
    type Output = String;

    fn lp_count(&self) -> usize {
        self.lps
    }

    fn init(&self, cx: &mut Scope<Self>) -> Board {
        (self.init)(cx);
        Board::default()
    }

    async fn run(&self, role: u32, p: Process<Self>) -> Option<u32> {
        (self.run)(role, p).await
    }
}

/// Each LP starts with processes in the roles from 0 up to `roles`.
fn story<F: Future<Output = Option<u32>> + Send + 'static>(
    (lps, roles): (usize, u32),
    declare: impl Fn(&mut Scope<Story>) + Send + Sync + 'static,
    run: impl Fn(u32, Process<Story>) -> F + Send + Sync + 'static,
) -> Processes<Story> {
    let init = move |cx: &mut Scope<Story>| {
        declare(cx);
        (0..roles).for_each(|role| _ = cx.spawn(role));
    };
    let run = move |role, p| Box::pin(run(role, p)) as Lap;
    Processes::new(Story { lps, init: Arc::new(init), run: Arc::new(run) })
}

fn say(p: Process<Story>, what: impl std::fmt::Display) {
    p.emit(format!("{} {what}", p.now()));
}

/// Checks what is said under every executor, and returns the last of the simulations.
#[track_caller]
fn assert_says(model: &Processes<Story>, expected: &str) -> Simulation<Processes<Story>> {
    let mut last = None;
    for builder in executors(model).chain([Simulation::builder(model.clone()).check()]) {
        let (mut simulation, mut said) = (builder.build().unwrap(), Vec::new());
        let sink = |line| {
            said.push(line);
            Ok(())
        };
        simulation.runner().sink(sink).run().unwrap();
        assert_eq!(said.join(", "), expected);
        last = Some(simulation);
    }
    last.unwrap()
}

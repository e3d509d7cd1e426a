//! Models written as processes.

mod behaviour;
mod destructors;
mod edges;
mod faults;
mod oracle;
mod ordered;
mod seeing;
mod theory;
mod tools;
mod twins;

use std::pin::Pin;
use std::sync::Arc;

use straggler::process::{Process, ProcessId, ProcessModel, Processes, Scope};
use straggler::stats::Summary;
use straggler::{Shared, Simulation, Variables};

use crate::support::executors;

type Lap = Pin<Box<dyn Future<Output = Option<u32>> + Send>>;
type Init<const ORDERED: bool> = dyn Fn(&mut Scope<Story<ORDERED>>) + Send + Sync;

/// It is declared as 0, in a story that `has_staff`.
const STAFF: Shared<u32> = Shared::new("staff");

/// A model made of two closures. Its roles and messages are numbers.
#[derive(Clone)]
struct Story<const ORDERED: bool = false> {
    lps: usize,
    has_staff: bool,
    init: Arc<Init<ORDERED>>,
    run: Arc<dyn Fn(u32, Process<Self>) -> Lap + Send + Sync>,
}

#[derive(Clone, Debug, Default, PartialEq)]
struct Board {
    count: u32,
    known: Vec<ProcessId>,
    times: [Summary; 2],
}

impl<const ORDERED: bool> ProcessModel for Story<ORDERED> {
    type State = Board;
    type Role = u32;
    type Message = u32;
    type Event = ();
    type Output = String;

    const ORDERED_TIES: bool = ORDERED;

    fn lp_count(&self) -> usize {
        self.lps
    }

    fn share(&self, variables: &mut Variables) {
        self.has_staff.then(|| variables.single(STAFF, 0));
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
    lps_and_roles: (usize, u32),
    declare: impl Fn(&mut Scope<Story>) + Send + Sync + 'static,
    run: impl Fn(u32, Process<Story>) -> F + Send + Sync + 'static,
) -> Processes<Story> {
    any_story(lps_and_roles, declare, run)
}

fn any_story<const ORDERED: bool, F: Future<Output = Option<u32>> + Send + 'static>(
    (lps, roles): (usize, u32),
    declare: impl Fn(&mut Scope<Story<ORDERED>>) + Send + Sync + 'static,
    run: impl Fn(u32, Process<Story<ORDERED>>) -> F + Send + Sync + 'static,
) -> Processes<Story<ORDERED>> {
    let init = move |cx: &mut Scope<Story<ORDERED>>| {
        declare(cx);
        (0..roles).for_each(|role| _ = cx.spawn(role));
    };
    let run = move |role, p| Box::pin(run(role, p)) as Lap;
    Processes::new(Story { lps, has_staff: false, init: Arc::new(init), run: Arc::new(run) })
}

fn say<const ORDERED: bool>(p: Process<Story<ORDERED>>, what: impl std::fmt::Display) {
    p.emit(format!("{} {what}", p.now()));
}

/// Checks what is said under every executor, and returns the last of the simulations.
#[track_caller]
fn assert_says<const ORDERED: bool>(
    model: &Processes<Story<ORDERED>>,
    expected: &str,
) -> Simulation<Processes<Story<ORDERED>>> {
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

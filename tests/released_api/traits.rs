//! The traits that users implement, with only what is required and with everything.

use straggler::rand::RngExt;
use straggler::{Context, Error, Journal, Lookahead, Model, Resumable, Simulation, rand_distr};

/// It borrows, and its types have no more traits than they must.
struct Least<'a>(&'a u8);
#[derive(Clone)]
struct State;
struct Event;
struct Output(std::cell::Cell<u8>);

impl Model for Least<'_> {
    type State = State;
    type Event = Event;
    type Output = Output;

    fn lp_count(&self) -> usize {
        1
    }

    fn init(&self, _: &mut Context<Self>) -> State {
        State
    }

    fn handle(&self, _: &mut Journal<State>, _: &Event, cx: &mut Context<Self>) {
        let _: (bool, f64) = (cx.rng().random(), cx.sample(rand_distr::Exp1));
    }
}

impl Lookahead for Least<'_> {
    fn neighbours(&self, _: usize) -> Option<Vec<usize>> {
        None
    }

    fn lookahead(&self, _: usize) -> f64 {
        0.0
    }
}

fn run_least(model: Least) -> Result<(), Error> {
    Simulation::builder(model).profile().build()?.runner().sink(|_| Ok(())).run().map(drop)
}

/// A simulation that is no longer used does not keep its model's borrows alive.
fn outlive_a_borrow(mut byte: u8) -> Result<u8, Error> {
    let mut simulation = Simulation::new(Least(&byte))?;
    simulation.run()?;
    byte += 1;
    Ok(byte)
}

struct Most;

impl Model for Most {
    type State = u8;
    type Event = u16;
    type Output = u32;

    fn lp_count(&self) -> usize {
        1
    }

    fn init(&self, _: &mut Context<Self>) -> u8 {
        0
    }

    fn handle(&self, _: &mut Journal<u8>, _: &u16, _: &mut Context<Self>) {}

    fn validate(&self) -> Result<(), Error> {
        Ok(())
    }

    fn place(&self, _: usize, _: usize) -> Option<usize> {
        None
    }

    fn initial_events(&self) -> u64 {
        0
    }
}

impl Lookahead for Most {
    fn neighbours(&self, _: usize) -> Option<Vec<usize>> {
        None
    }

    fn lookahead(&self, _: usize) -> f64 {
        0.0
    }

    fn earliest_send(&self, _: usize, _: &u8, _: f64) -> Option<f64> {
        None
    }
}

impl Resumable for Most {
    fn identity(&self) -> String {
        String::new()
    }
}

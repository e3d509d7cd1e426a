//! PHOLD: 16,384 events hop at random among 1,024 LPs.

use straggler::rand::RngExt;
use straggler::{Context, Error, Journal, Model, Simulation};

struct Phold;

impl Model for Phold {
    type State = u64;
    type Event = ();
    type Output = ();

    fn lp_count(&self) -> usize {
        1024
    }

    fn init(&self, cx: &mut Context<Self>) -> u64 {
        (0..16).for_each(|_| _ = cx.schedule(0.0, ()));
        0
    }

    fn handle(&self, visits: &mut Journal<u64>, _: &(), cx: &mut Context<Self>) {
        **visits += 1;
        let (to, delay) = (cx.rng().random_range(0..1024), cx.exponential(1.0));
        cx.send(to, delay, ());
    }
}

fn main() -> Result<(), Error> {
    let outcome = Simulation::new(Phold)?.run_until(500.0)?;
    println!("{} events in {:.2?}", outcome.counts.committed_events, outcome.wall_time);
    Ok(())
}

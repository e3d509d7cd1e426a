//! Data races for `scripts/sanitize` to find, so that its silence elsewhere means something.
#![allow(unsafe_code, reason = "a race cannot be written without it")]

use straggler::{Context, Journal, Model, Simulation};

static mut UNGUARDED: u64 = 0;

fn race() {
    // SAFETY: none. This is the race, and only a sanitizer should run it.
    unsafe { (&raw mut UNGUARDED).write_volatile(1) }
}

/// The handlers of the first `racers` of two LPs race.
struct Racy {
    racers: usize,
}

impl Model for Racy {
    type State = ();
    type Event = ();
    type Output = ();

    fn lp_count(&self) -> usize {
        2
    }

    fn init(&self, cx: &mut Context<Self>) {
        cx.schedule(1.0, ());
    }

    fn handle(&self, _: &mut Journal<()>, (): &(), cx: &mut Context<Self>) {
        if cx.lp() < self.racers {
            race();
        }
        cx.emit(());
        cx.schedule(1.0, ());
    }
}

fn simulation(racers: usize) -> Simulation<Racy> {
    Simulation::builder(Racy { racers }).workers(2).build().unwrap()
}

#[test]
#[ignore = "scripts/sanitize runs it, and needs it to be caught"]
fn between_two_handlers() {
    simulation(2).run_until(20_000.0).unwrap();
}

#[test]
#[ignore = "scripts/sanitize runs it, and needs it to be caught"]
fn between_a_handler_and_the_sink() {
    let sink = |()| {
        race();
        Ok(())
    };
    simulation(1).runner().until(20_000.0).sink(sink).run().unwrap();
}

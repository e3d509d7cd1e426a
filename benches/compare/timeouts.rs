//! A PHOLD in which every event pushes its LP's timeout back.

use straggler::rand::RngExt;
use straggler::{Context, Journal, Model, Timer};

const LPS: usize = 1024;
const TIMEOUT: f64 = 1000.0;

pub struct Watchdogs;

pub enum Event {
    Token,
    Timeout,
}

impl Model for Watchdogs {
    type State = Timer;
    type Event = Event;
    type Output = ();

    fn lp_count(&self) -> usize {
        LPS
    }

    fn init(&self, cx: &mut Context<Self>) -> Timer {
        for _ in 0..8 {
            let delay = cx.exponential(1.0);
            cx.schedule(delay, Event::Token);
        }
        cx.schedule(TIMEOUT, Event::Timeout)
    }

    fn handle(&self, timer: &mut Journal<Timer>, event: &Event, cx: &mut Context<Self>) {
        cx.cancel(**timer);
        **timer = cx.schedule(TIMEOUT, Event::Timeout);
        if let Event::Token = event {
            let (to, delay) = (cx.rng().random_range(0..LPS), 0.1 + cx.exponential(0.9));
            cx.send(to, delay, Event::Token);
        }
    }
}

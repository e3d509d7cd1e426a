//! Two models with almost no parallelism.

use straggler::stats::Summary;
use straggler::{Context, Journal, Model, When};

/// One token goes round a ring, so only one event is ever pending.
pub struct Ring {
    pub stations: usize,
}

#[derive(Debug)]
pub struct Token {
    hops: u64,
}

impl Model for Ring {
    /// The sum of the token's hop counts at its visits.
    type State = u64;
    type Event = Token;
    type Output = ();

    fn lp_count(&self) -> usize {
        self.stations
    }

    fn init(&self, cx: &mut Context<Self>) -> u64 {
        if cx.lp() == 0 {
            cx.schedule(0.0, Token { hops: 0 });
        }
        0
    }

    fn handle(&self, sum: &mut Journal<u64>, token: &Token, cx: &mut Context<Self>) {
        **sum += token.hops;
        let hold = cx.exponential(1.0);
        cx.send((cx.lp() + 1) % self.stations, hold, Token { hops: token.hops + 1 });
    }
}

const SERVER: usize = 0;
const LOAD: f64 = 0.9;
const LATENCY: f64 = 0.1;

/// Clients think, and then wait for one server, which handles half of all the events.
pub struct Star {
    pub clients: usize,
}

#[derive(Clone, Debug, Default)]
pub struct Host {
    /// When the server will have cleared its backlog.
    free_at: f64,
    /// A client's response times.
    response: Summary,
}

#[derive(Debug)]
pub enum Message {
    Request { client: usize, asked: f64 },
    Reply { asked: f64 },
}

impl Star {
    fn think_and_ask(&self, cx: &mut Context<Self>) {
        let asked = cx.now() + cx.exponential(self.clients as f64 / LOAD);
        cx.send(SERVER, When::at(asked + LATENCY), Message::Request { client: cx.lp(), asked });
    }
}

impl Model for Star {
    type State = Host;
    type Event = Message;
    type Output = ();

    fn lp_count(&self) -> usize {
        self.clients + 1
    }

    fn init(&self, cx: &mut Context<Self>) -> Host {
        if cx.lp() != SERVER {
            self.think_and_ask(cx);
        }
        Host::default()
    }

    fn handle(&self, host: &mut Journal<Host>, message: &Message, cx: &mut Context<Self>) {
        match *message {
            Message::Request { client, asked } => {
                host.free_at = host.free_at.max(cx.now()) + cx.exponential(1.0);
                cx.send(client, When::at(host.free_at + LATENCY), Message::Reply { asked });
            }
            Message::Reply { asked } => {
                host.response.record(cx.now() - asked);
                self.think_and_ask(cx);
            }
        }
    }
}

//! Clients send requests over a lossy link, and send them again if no reply comes in time.
//! It shows timers, and two kinds of LP in one model.

use straggler::rand::RngExt;
use straggler::stats::Summary;
use straggler::{Context, Error, Journal, Model, Simulation, Timer};

const SERVERS: usize = 8;
const LOSS: f64 = 0.1;
const TIMEOUT: f64 = 0.2;

struct Network {
    clients: usize,
}

#[derive(Clone)]
enum Host {
    Server,
    Client(Client),
}

#[derive(Clone, Default)]
struct Client {
    /// The number of the request under way, when it was first sent, and its timeout.
    request: u64,
    started: f64,
    timeout: Option<Timer>,
    retries: u64,
    latency: Summary,
}

enum Event {
    Start,
    Timeout,
    Request { client: usize, number: u64 },
    Reply { number: u64 },
}

fn transmit(to: usize, event: Event, cx: &mut Context<Network>) {
    if !cx.rng().random_bool(LOSS) {
        let delay = 0.01 + cx.exponential(0.02);
        cx.send(to, delay, event);
    }
}

impl Client {
    fn ask(&mut self, cx: &mut Context<Network>) {
        transmit(cx.lp() % SERVERS, Event::Request { client: cx.lp(), number: self.request }, cx);
        self.timeout = Some(cx.schedule(TIMEOUT, Event::Timeout));
    }

    fn handle(&mut self, event: &Event, cx: &mut Context<Network>) {
        match *event {
            Event::Start => {
                self.started = cx.now();
                self.ask(cx);
            }
            Event::Timeout => {
                self.retries += 1;
                self.ask(cx);
            }
            Event::Reply { number } if number == self.request => {
                if let Some(timeout) = self.timeout.take() {
                    cx.cancel(timeout);
                }
                self.latency.record(cx.now() - self.started);
                self.request += 1;
                let pause = cx.exponential(1.0);
                cx.schedule(pause, Event::Start);
            }
            // A second reply to a request that was sent twice.
            Event::Reply { .. } | Event::Request { .. } => {}
        }
    }
}

impl Model for Network {
    type State = Host;
    type Event = Event;
    type Output = ();

    fn lp_count(&self) -> usize {
        SERVERS + self.clients
    }

    fn init(&self, cx: &mut Context<Self>) -> Host {
        if cx.lp() < SERVERS {
            return Host::Server;
        }
        cx.schedule(0.0, Event::Start);
        Host::Client(Client::default())
    }

    fn handle(&self, host: &mut Journal<Host>, event: &Event, cx: &mut Context<Self>) {
        if let Event::Request { client, number } = *event {
            transmit(client, Event::Reply { number }, cx);
        } else if let Host::Client(client) = &mut **host {
            client.handle(event, cx);
        }
    }

    /// Each client lives with its server.
    fn place(&self, lp: usize, workers: usize) -> Option<usize> {
        Some(lp % SERVERS % workers)
    }
}

fn main() -> Result<(), Error> {
    let mut simulation = Simulation::new(Network { clients: 1000 })?;
    simulation.run_until(600.0)?;
    let clients = simulation.states().filter_map(|host| match host {
        Host::Client(client) => Some(client),
        Host::Server => None,
    });
    let latency: Summary = clients.clone().map(|client| &client.latency).sum();
    let retries: u64 = clients.map(|client| client.retries).sum();
    println!(
        "{} requests, {retries} retries, mean latency {:.3} s",
        latency.count(),
        latency.mean()
    );
    Ok(())
}

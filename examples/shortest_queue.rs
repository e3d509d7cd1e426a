//! Each job joins the shortest of a few queues. An LP cannot read another's state, so the job goes
//! round them as a query that takes no time.

use std::collections::VecDeque;

use straggler::rand::RngExt;
use straggler::stats::Summary;
use straggler::{Context, Error, Journal, Model, Simulation};

const SERVERS: usize = 256;
const LOAD: f64 = 0.9;

struct Farm {
    /// How many queues a job looks at.
    choices: u32,
}

#[derive(Clone, Default)]
struct Server {
    /// When each job arrived. The first is in service.
    jobs: VecDeque<f64>,
    response: Summary,
}

enum Event {
    NewJob,
    /// The shortest queue seen so far, as its length and its LP, and the queues left to ask.
    Query {
        shortest: (usize, usize),
        left: u32,
    },
    Join,
    Done,
}

fn serve(cx: &mut Context<Farm>) {
    let service = cx.exponential(1.0);
    cx.schedule(service, Event::Done);
}

fn ask_or_join(shortest: (usize, usize), left: u32, cx: &mut Context<Farm>) {
    if left == 0 {
        return cx.send(shortest.1, 0.0, Event::Join);
    }
    let next = cx.rng().random_range(0..SERVERS);
    cx.send(next, 0.0, Event::Query { shortest, left: left - 1 });
}

impl Model for Farm {
    type State = Server;
    type Event = Event;
    type Output = ();

    fn lp_count(&self) -> usize {
        SERVERS
    }

    fn init(&self, cx: &mut Context<Self>) -> Server {
        cx.schedule(0.0, Event::NewJob);
        Server::default()
    }

    fn handle(&self, server: &mut Journal<Server>, event: &Event, cx: &mut Context<Self>) {
        let here = (server.jobs.len(), cx.lp());
        match *event {
            Event::NewJob => {
                ask_or_join(here, self.choices - 1, cx);
                let gap = cx.exponential(1.0 / LOAD);
                cx.schedule(gap, Event::NewJob);
            }
            Event::Query { shortest, left } => {
                ask_or_join(if here.0 < shortest.0 { here } else { shortest }, left, cx)
            }
            Event::Join => {
                server.part(|server| &mut server.jobs).push_back(cx.now());
                if server.jobs.len() == 1 {
                    serve(cx);
                }
            }
            Event::Done => {
                let arrived = server
                    .part(|server| &mut server.jobs)
                    .pop_front()
                    .expect("a job is in service");
                server.edit(|server| &mut server.response).record(cx.now() - arrived);
                if !server.jobs.is_empty() {
                    serve(cx);
                }
            }
        }
    }
}

fn main() -> Result<(), Error> {
    for choices in 1..=3 {
        let mut simulation = Simulation::new(Farm { choices })?;
        simulation.run_until(5000.0)?;
        let response: Summary = simulation.states().map(|server| &server.response).sum();
        println!("shortest of {choices}: mean response time {:.2}", response.mean());
    }
    Ok(())
}

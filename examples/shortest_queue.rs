//! Each job joins the shortest of a few queues, written in two ways and timed.
//!
//! With shared variables, a job reads the queues' lengths and joins one. Without them an LP cannot see
//! another's queue, so the job goes round the queues as a query that takes no time.

use straggler::rand::RngExt;
use straggler::{Context, Error, Journal, Model, SharedArray, Simulation, Total, Variables};

const SERVERS: usize = 256;
const LOAD: f64 = 0.9;
const END: f64 = 20_000.0;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Queue {
    length: u32,
    /// When its last job will be done.
    free_at: f64,
}

impl Queue {
    /// Adds a job, and returns how long it will stay.
    fn join(&mut self, now: f64, service: f64) -> f64 {
        self.length += 1;
        self.free_at = self.free_at.max(now) + service;
        self.free_at - now
    }
}

/// A job looks at its own server's queue and at others drawn at random: this many in all.
struct Reads(u32);

const QUEUES: SharedArray<Queue> = SharedArray::new("queues");
const JOBS: Total<u64> = Total::new("jobs");
const RESPONSE: Total<f64> = Total::new("response time");

enum Job {
    New,
    Done,
}

impl Model for Reads {
    type State = ();
    type Event = Job;
    type Output = ();

    fn lp_count(&self) -> usize {
        SERVERS
    }

    fn share(&self, variables: &mut Variables) {
        variables.array(QUEUES, SERVERS, Queue::default());
        variables.total(JOBS);
        variables.total(RESPONSE);
    }

    fn init(&self, cx: &mut Context<Self>) {
        cx.schedule(0.0, Job::New);
    }

    fn handle(&self, _: &mut Journal<()>, job: &Job, cx: &mut Context<Self>) {
        let here = cx.lp();
        if let Job::Done = job {
            // Speculation may bring this before the job has joined.
            let queue = cx.edit(QUEUES.at(here));
            queue.length = queue.length.saturating_sub(1);
            return;
        }
        let mut shortest = (cx.get(QUEUES.at(here)).length, here);
        for _ in 1..self.0 {
            let other = cx.rng().random_range(0..SERVERS);
            let length = cx.get(QUEUES.at(other)).length;
            shortest = if length < shortest.0 { (length, other) } else { shortest };
        }
        let (now, service, gap) = (cx.now(), cx.exponential(1.0), cx.exponential(1.0 / LOAD));
        let stay = cx.edit(QUEUES.at(shortest.1)).join(now, service);
        cx.send(shortest.1, stay, Job::Done);
        cx.add(JOBS, 1);
        cx.add(RESPONSE, stay);
        cx.schedule(gap, Job::New);
    }
}

/// The same system, with each queue in its server's state.
struct Queries(u32);

#[derive(Clone, Default)]
struct Server {
    queue: Queue,
    jobs: u64,
    response: f64,
}

enum Message {
    NewJob,
    /// The shortest queue seen so far, as its length and its LP, and the queues left to ask.
    Query {
        shortest: (u32, usize),
        left: u32,
    },
    Join,
    Done,
}

fn ask_or_join(shortest: (u32, usize), left: u32, cx: &mut Context<Queries>) {
    if left == 0 {
        return cx.send(shortest.1, 0.0, Message::Join);
    }
    let next = cx.rng().random_range(0..SERVERS);
    cx.send(next, 0.0, Message::Query { shortest, left: left - 1 });
}

impl Model for Queries {
    type State = Server;
    type Event = Message;
    type Output = ();

    fn lp_count(&self) -> usize {
        SERVERS
    }

    fn init(&self, cx: &mut Context<Self>) -> Server {
        cx.schedule(0.0, Message::NewJob);
        Server::default()
    }

    fn handle(&self, server: &mut Journal<Server>, message: &Message, cx: &mut Context<Self>) {
        let here = (server.queue.length, cx.lp());
        match *message {
            Message::NewJob => {
                ask_or_join(here, self.0 - 1, cx);
                let gap = cx.exponential(1.0 / LOAD);
                cx.schedule(gap, Message::NewJob);
            }
            Message::Query { shortest, left } => {
                ask_or_join(if here.0 < shortest.0 { here } else { shortest }, left, cx)
            }
            Message::Join => {
                let stay = server.queue.join(cx.now(), cx.exponential(1.0));
                cx.schedule(stay, Message::Done);
                server.jobs += 1;
                server.response += stay;
            }
            Message::Done => server.queue.length -= 1,
        }
    }
}

fn main() -> Result<(), Error> {
    println!("choices   mean response time       million jobs a second");
    println!("          by reads   by queries    by reads   by queries");
    for choices in [1, 2, 3, 5, 10] {
        let mut reads = Simulation::new(Reads(choices))?;
        let seconds = reads.run_until(END)?.wall_time.as_secs_f64();
        let jobs = reads.total(JOBS)? as f64;
        let by_reads = [reads.total(RESPONSE)? / jobs, jobs / seconds / 1e6];

        let mut queries = Simulation::new(Queries(choices))?;
        let seconds = queries.run_until(END)?.wall_time.as_secs_f64();
        let jobs = queries.states().map(|server| server.jobs).sum::<u64>() as f64;
        let response: f64 = queries.states().map(|server| server.response).sum();
        let by_queries = [response / jobs, jobs / seconds / 1e6];

        let ([read, read_rate], [query, query_rate]) = (by_reads, by_queries);
        println!("{choices:7} {read:10.2} {query:12.2} {read_rate:11.1} {query_rate:12.1}");
    }
    Ok(())
}

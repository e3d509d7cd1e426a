//! Clients, servers with LRU caches, and SSDs, fed from a trace a stretch at a time. A tick is a nanosecond.

use std::hint::black_box;

use rand_pcg::Pcg64Mcg;
use rustc_hash::FxHashMap;
use straggler::rand::{RngExt, SeedableRng};
use straggler::rand_distr::Exp1;
use straggler::{Context, Error, Journal, Model, Outcome, Simulation, When};

use super::{Plain, World, mix};
use crate::queues::{Heap, Queue};

pub const REQUESTS: usize = 2_000_000;
const STRETCH: usize = 100_000;
const CLIENTS: u32 = 512;
const SERVERS: u32 = 128;
const DISKS: u32 = 512;
const LPS: u32 = CLIENTS + SERVERS + DISKS;
const CACHE_LINES: usize = 4096;
/// The times from a client to a server, back again, and between a server and a disk.
const ASKING: u64 = 5000;
const REPLYING: u64 = 6000;
const BUS: u64 = 2000;

#[derive(Clone, Copy)]
pub struct Request {
    issued: u64,
    block: u32,
    client: u16,
    is_write: bool,
}

impl Request {
    fn server(self) -> u32 {
        CLIENTS + mix(1, self.block.into()) as u32 % SERVERS
    }

    fn disk(self) -> u32 {
        CLIENTS + SERVERS + mix(1, self.block.into()) as u32 % DISKS
    }
}

/// A request every 200 ns, for blocks whose popularity falls as one over their number.
fn trace(len: usize) -> impl Iterator<Item = Request> {
    let (mut rng, mut issued) = (Pcg64Mcg::seed_from_u64(2), 0);
    (0..len).map(move |_| {
        issued += 1 + (200.0 * rng.sample::<f64, _>(Exp1)) as u64;
        let block = (1e3 * (1e4f32.ln() * rng.random::<f32>()).exp()) as u32;
        let (client, is_write) = (rng.random_range(0..CLIENTS as u16), rng.random_ratio(1, 5));
        Request { issued, block, client, is_write }
    })
}

#[derive(Clone, Copy, Debug, Default)]
struct Line {
    block: u32,
    previous: u32,
    next: u32,
}

/// A ring through `lines`, most recent first, in which line 0 is the sentinel.
#[derive(Clone, Debug)]
pub struct Cache {
    index: FxHashMap<u32, u32>,
    lines: Vec<Line>,
}

impl Cache {
    fn unlink(&mut self, line: u32) {
        let Line { previous, next, .. } = self.lines[line as usize];
        self.lines[previous as usize].next = next;
        self.lines[next as usize].previous = previous;
    }

    fn put_first(&mut self, line: u32, block: u32) {
        let next = std::mem::replace(&mut self.lines[0].next, line);
        self.lines[line as usize] = Line { block, previous: 0, next };
        self.lines[next as usize].previous = line;
    }

    /// Says whether the block was there.
    fn touch(&mut self, block: u32) -> bool {
        let Some(&line) = self.index.get(&block) else { return false };
        self.unlink(line);
        self.put_first(line, block);
        true
    }

    fn fill(&mut self, block: u32) {
        if self.touch(block) {
            return;
        }
        let line = if self.lines.len() <= CACHE_LINES {
            self.lines.push(Line::default());
            self.lines.len() as u32 - 1
        } else {
            let oldest = self.lines[0].previous;
            self.unlink(oldest);
            self.index.remove(&self.lines[oldest as usize].block);
            oldest
        };
        self.put_first(line, block);
        self.index.insert(block, line);
    }
}

#[derive(Clone, Debug)]
pub enum Node {
    /// With a count of its requests for each power of two of latency.
    Client {
        total_latency: u64,
        hash: u64,
        counts: [u32; 32],
    },
    Server(Cache),
    Disk {
        free_at: u64,
    },
}

pub enum Event {
    Issue(Request),
    Ask(Request),
    Access(Request),
    Fetched(Request),
    Reply(Request),
}

impl Node {
    fn new(lp: u32) -> Self {
        match lp.checked_sub(CLIENTS) {
            None => Self::Client { total_latency: 0, hash: 0, counts: [0; 32] },
            Some(..SERVERS) => {
                Self::Server(Cache { index: FxHashMap::default(), lines: vec![Line::default()] })
            }
            Some(_) => Self::Disk { free_at: 0 },
        }
    }

    fn step(&mut self, event: &Event, world: &mut impl World<Event>) {
        match (self, event) {
            (Self::Client { .. }, &Event::Issue(request)) => {
                world.send(request.server(), ASKING, Event::Ask(request))
            }
            (Self::Server(cache), &Event::Ask(request)) => {
                match !request.is_write && cache.touch(request.block) {
                    true => world.send(request.client.into(), REPLYING, Event::Reply(request)),
                    false => world.send(request.disk(), BUS, Event::Access(request)),
                }
            }
            (Self::Disk { free_at }, &Event::Access(request)) => {
                let mean = if request.is_write { 120_000.0 } else { 80_000.0 };
                *free_at = world.now().max(*free_at) + (mean * (0.5 + world.unit())) as u64;
                world.send(request.server(), *free_at - world.now() + BUS, Event::Fetched(request));
            }
            (Self::Server(cache), &Event::Fetched(request)) => {
                cache.fill(request.block);
                world.send(request.client.into(), REPLYING, Event::Reply(request));
            }
            (Self::Client { total_latency, hash, counts }, &Event::Reply(request)) => {
                let latency = world.now() - request.issued;
                *total_latency += latency;
                *hash = hash.wrapping_add(mix(latency, request.issued));
                counts[latency.ilog2().min(31) as usize] += 1;
            }
            _ => unreachable!("each kind of event goes to one kind of node"),
        }
    }
}

pub struct Storage;

impl Model for Storage {
    type State = Node;
    type Event = Event;
    type Output = ();

    fn lp_count(&self) -> usize {
        LPS as usize
    }

    fn init(&self, cx: &mut Context<Self>) -> Node {
        Node::new(cx.lp() as u32)
    }

    fn handle(&self, node: &mut Journal<Node>, event: &Event, cx: &mut Context<Self>) {
        node.step(event, cx);
    }
}

/// Injects a stretch of the trace, runs up to the next, and so on.
pub fn feed(simulation: &mut Simulation<Storage>, requests: usize) -> Result<Outcome, Error> {
    let mut trace = trace(requests).peekable();
    loop {
        for request in trace.by_ref().take(STRETCH) {
            let when = When::at(request.issued as f64);
            simulation.inject(request.client.into(), when, Event::Issue(request))?;
        }
        let Some(next) = trace.peek() else { return simulation.run() };
        simulation.run_until(next.issued as f64)?;
    }
}

/// Has one run read the trace as it goes.
pub fn stream(simulation: &mut Simulation<Storage>, requests: usize) -> Result<Outcome, Error> {
    let item = |it: Request| (it.client.into(), it.issued, Event::Issue(it));
    simulation.runner().source(trace(requests).map(item)).run()
}

/// Merges the trace with a heap that holds only what is under way. Returns how many events it ran.
pub fn plain() -> u64 {
    let (mut world, mut trace) = (Plain::new(Heap::new()), trace(REQUESTS).peekable());
    let (mut nodes, mut events) = (Vec::from_iter((0..LPS).map(Node::new)), 0);
    loop {
        let due = world.queue.next_time().unwrap_or(u64::MAX);
        let issue =
            |request: Request| (request.issued, (request.client.into(), Event::Issue(request)));
        let next = trace.next_if(|request| request.issued < due).map(issue);
        let Some((time, (lp, event))) = next.or_else(|| world.queue.pop()) else { break };
        world.now = time;
        nodes[lp as usize].step(&event, &mut world);
        events += 1;
    }
    black_box(nodes);
    events
}

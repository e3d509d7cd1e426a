//! A fat tree at 100 Gb/s, with ECMP and drop-tail ports that mark. A tick is a nanosecond.
//!
//! LPs are numbered by kind: hosts, then edge, aggregation and core switches. The model gives no placement.

use std::collections::VecDeque;
use std::hint::black_box;

use straggler::{Context, Journal, Lookahead, Model};

use super::transport::{Finished, Host, HostWorld, next_flow};
use super::{Plain, World, mix};
use crate::queues::Queue;

pub const END: u64 = 200_000;
const PORTS: u32 = 16;
const HALF: u32 = PORTS / 2;
pub(super) const HOSTS: u32 = PORTS * HALF * HALF;
const FIRST_AGGREGATION: u32 = HOSTS + PORTS * HALF;
const FIRST_CORE: u32 = FIRST_AGGREGATION + PORTS * HALF;
const LPS: u32 = FIRST_CORE + HALF * HALF;

const LATENCY: u64 = 1000;
/// How long a data packet and an acknowledgement take to send.
pub(super) const DATA_TIME: u64 = 120;
const ACK_TIME: u64 = 5;
/// The queue lengths at which a switch marks and drops.
const MARK_AT: usize = 30;
const DROP_AT: usize = 100;

#[derive(Clone, Copy, Debug)]
pub struct Packet {
    pub source: u32,
    pub destination: u32,
    pub flow: u32,
    pub sequence: u32,
    /// Its flow's count of packets.
    pub flow_len: u32,
    pub is_ack: bool,
    pub is_marked: bool,
}

pub enum Event {
    Arrive(Packet),
    /// This port has finished sending.
    Sent(u32),
    NewFlow,
    Timeout(u32),
}

#[derive(Clone, Debug, Default)]
pub struct Port {
    queue: VecDeque<Packet>,
    is_busy: bool,
}

#[derive(Clone, Debug)]
pub enum Node {
    Host(Host),
    Switch { ports: Vec<Port>, drops: u64 },
}

/// The LP at the other end of a port. A switch's lower ports lead down.
fn peer(lp: u32, port: u32) -> u32 {
    match lp {
        ..HOSTS => HOSTS + lp / HALF,
        HOSTS..FIRST_AGGREGATION if port < HALF => (lp - HOSTS) * HALF + port,
        HOSTS..FIRST_AGGREGATION => FIRST_AGGREGATION + (lp - HOSTS) / HALF * HALF + port - HALF,
        FIRST_AGGREGATION..FIRST_CORE => match lp - FIRST_AGGREGATION {
            switch if port < HALF => HOSTS + switch / HALF * HALF + port,
            switch => FIRST_CORE + switch % HALF * HALF + port - HALF,
        },
        FIRST_CORE.. => FIRST_AGGREGATION + port * HALF + (lp - FIRST_CORE) / HALF,
    }
}

fn route(switch: u32, packet: &Packet) -> u32 {
    let (edge, pod) = (packet.destination / HALF, packet.destination / (HALF * HALF));
    match switch {
        FIRST_CORE.. => pod,
        FIRST_AGGREGATION.. if pod == (switch - FIRST_AGGREGATION) / HALF => edge % HALF,
        ..FIRST_AGGREGATION if edge == switch - HOSTS => packet.destination % HALF,
        _ => {
            let flow = u64::from(packet.source) << 32 | u64::from(packet.flow);
            HALF + mix(flow, switch.into()) as u32 % HALF
        }
    }
}

impl Port {
    pub(super) fn transmit(&mut self, index: u32, packet: Packet, world: &mut impl World<Event>) {
        if self.is_busy {
            return self.queue.push_back(packet);
        }
        self.is_busy = true;
        let time = if packet.is_ack { ACK_TIME } else { DATA_TIME };
        world.send(world.me(), time, Event::Sent(index));
        world.send(peer(world.me(), index), time + LATENCY, Event::Arrive(packet));
    }

    pub(super) fn send_next(&mut self, index: u32, world: &mut impl World<Event>) {
        self.is_busy = false;
        if let Some(packet) = self.queue.pop_front() {
            self.transmit(index, packet, world);
        }
    }
}

impl Node {
    fn start(world: &mut impl World<Event>) -> Self {
        if world.me() >= HOSTS {
            return Self::Switch { ports: vec![Port::default(); PORTS as usize], drops: 0 };
        }
        next_flow(world);
        Self::Host(Host::default())
    }

    fn step(&mut self, event: &Event, world: &mut impl HostWorld) {
        match (self, event) {
            (Self::Host(host), _) => host.step(event, world),
            (Self::Switch { ports, drops }, &Event::Arrive(mut packet)) => {
                let index = route(world.me(), &packet);
                let port = &mut ports[index as usize];
                if port.queue.len() >= DROP_AT {
                    return *drops += 1;
                }
                packet.is_marked |= !packet.is_ack && port.queue.len() >= MARK_AT;
                port.transmit(index, packet, world);
            }
            (Self::Switch { ports, .. }, &Event::Sent(index)) => {
                ports[index as usize].send_next(index, world)
            }
            _ => unreachable!("only hosts have flows"),
        }
    }
}

#[derive(Clone)]
pub struct Fabric;

impl Model for Fabric {
    type State = Node;
    type Event = Event;
    type Output = Finished;

    fn lp_count(&self) -> usize {
        LPS as usize
    }

    fn init(&self, cx: &mut Context<Self>) -> Node {
        Node::start(cx)
    }

    fn handle(&self, node: &mut Journal<Node>, event: &Event, cx: &mut Context<Self>) {
        node.step(event, cx);
    }
}

impl Lookahead for Fabric {
    fn neighbours(&self, _: usize) -> Option<Vec<usize>> {
        None
    }

    fn lookahead(&self, _: usize) -> f64 {
        LATENCY as f64
    }
}

/// Returns how many events it ran.
pub fn plain(queue: impl Queue<(u32, Event)>) -> u64 {
    let mut world = Plain::new(queue);
    let start = |lp| {
        world.me = lp;
        Node::start(&mut world)
    };
    let (mut nodes, mut events) = (Vec::from_iter((0..LPS).map(start)), 0);
    while let Some((time, (lp, event))) = world.queue.pop()
        && time < END
    {
        (world.now, world.me) = (time, lp);
        nodes[lp as usize].step(&event, &mut world);
        events += 1;
    }
    black_box(nodes);
    events
}

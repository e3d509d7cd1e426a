//! The fabric's hosts: flows of Pareto sizes, under a transport like Reno.
//!
//! On the engine, each acknowledgement cancels the flow's timeout and sets another. The plain loop cannot cancel, so it
//! keeps one timer and moves a deadline.

use std::collections::{BTreeMap, BTreeSet};
use std::hint::black_box;

use straggler::{Context, Timer};

use super::fabric::{DATA_TIME, Event, Fabric, HOSTS, Packet, Port};
use super::{Plain, World};
use crate::queues::Queue;

const TIMEOUT: u64 = 200_000;
const LOAD: f64 = 0.4;
/// In packets.
const MEAN_FLOW: f64 = 70.0;

/// A flow's source, destination, packets, start and end.
pub type Finished = [u64; 5];

pub trait HostWorld: World<Event> {
    /// Has the flow time out `TIMEOUT` from now. `is_set` says whether a timeout is pending.
    fn set_timeout(&mut self, flow: u32, timer: &mut Option<Timer>, is_set: bool);
    fn finish(&mut self, timer: Option<Timer>, record: Finished);
}

impl HostWorld for Context<'_, Fabric> {
    fn set_timeout(&mut self, flow: u32, timer: &mut Option<Timer>, _: bool) {
        timer.iter().for_each(|&old| self.cancel(old));
        *timer = Some(self.schedule(TIMEOUT as f64, Event::Timeout(flow)));
    }

    fn finish(&mut self, timer: Option<Timer>, record: Finished) {
        timer.iter().for_each(|&old| self.cancel(old));
        self.emit(record);
    }
}

impl<Q: Queue<(u32, Event)>> HostWorld for Plain<Q> {
    fn set_timeout(&mut self, flow: u32, _: &mut Option<Timer>, is_set: bool) {
        if !is_set {
            self.send(self.me, TIMEOUT, Event::Timeout(flow));
        }
    }

    fn finish(&mut self, _: Option<Timer>, record: Finished) {
        black_box(record);
    }
}

#[derive(Clone, Debug, Default)]
struct Sender {
    flow: u32,
    destination: u32,
    len: u32,
    next: u32,
    acked: u32,
    duplicates: u32,
    /// The window is not cut again until this packet has been acknowledged.
    recovered_at: u32,
    window: f32,
    threshold: f32,
    start: u64,
    deadline: u64,
    timer: Option<Timer>,
}

#[derive(Clone, Debug, Default)]
struct Receiver {
    expected: u32,
    early: BTreeSet<u32>,
}

#[derive(Clone, Debug, Default)]
pub struct Host {
    nic: Port,
    flows: u32,
    senders: BTreeMap<u32, Sender>,
    /// By source and flow.
    receivers: BTreeMap<(u32, u32), Receiver>,
    received: BTreeSet<(u32, u32)>,
}

pub(super) fn next_flow(world: &mut impl World<Event>) {
    let gap = -(1.0 - world.unit()).ln() * MEAN_FLOW * DATA_TIME as f64 / LOAD;
    world.send(world.me(), gap as u64 + 1, Event::NewFlow);
}

impl Sender {
    fn send(&self, sequence: u32, nic: &mut Port, world: &mut impl HostWorld) {
        let Self { flow, destination, len: flow_len, .. } = *self;
        let (source, is_ack, is_marked) = (world.me(), false, false);
        let packet = Packet { source, destination, flow, sequence, flow_len, is_ack, is_marked };
        nic.transmit(0, packet, world);
    }

    fn fill_window(&mut self, nic: &mut Port, world: &mut impl HostWorld) {
        while self.next < self.len && self.next - self.acked < self.window as u32 {
            self.send(self.next, nic, world);
            self.next += 1;
        }
    }

    fn restart_timeout(&mut self, is_set: bool, world: &mut impl HostWorld) {
        self.deadline = world.now() + TIMEOUT;
        world.set_timeout(self.flow, &mut self.timer, is_set);
    }

    fn time_out(&mut self, nic: &mut Port, world: &mut impl HostWorld) {
        if self.deadline > world.now() {
            return world.send(world.me(), self.deadline - world.now(), Event::Timeout(self.flow));
        }
        (self.threshold, self.window) = ((self.window / 2.0).max(2.0), 1.0);
        (self.next, self.duplicates) = (self.acked, 0);
        self.fill_window(nic, world);
        self.restart_timeout(false, world);
    }

    fn take_ack(&mut self, ack: Packet, nic: &mut Port, world: &mut impl HostWorld) {
        let mut is_congested = ack.is_marked;
        if ack.sequence > self.acked {
            (self.acked, self.next, self.duplicates) =
                (ack.sequence, self.next.max(ack.sequence), 0);
            let growth = if self.window < self.threshold { 1.0 } else { 1.0 / self.window };
            self.window = (self.window + growth).min(160.0);
            self.restart_timeout(true, world);
        } else {
            self.duplicates += 1;
            if self.duplicates == 3 {
                is_congested = true;
                self.send(self.acked, nic, world);
            }
        }
        if is_congested && self.acked >= self.recovered_at {
            self.window = (self.window / 2.0).max(2.0);
            (self.threshold, self.recovered_at) = (self.window, self.next);
        }
        self.fill_window(nic, world);
    }
}

impl Host {
    pub(super) fn step(&mut self, event: &Event, world: &mut impl HostWorld) {
        match *event {
            Event::Sent(_) => self.nic.send_next(0, world),
            Event::NewFlow => self.start_flow(world),
            Event::Timeout(flow) => {
                if let Some(sender) = self.senders.get_mut(&flow) {
                    sender.time_out(&mut self.nic, world);
                }
            }
            Event::Arrive(data) if !data.is_ack => {
                let (source, destination, sequence) =
                    (data.destination, data.source, self.receive(data));
                let ack = Packet { source, destination, sequence, is_ack: true, ..data };
                self.nic.transmit(0, ack, world);
            }
            Event::Arrive(ack) => match self.senders.get_mut(&ack.flow) {
                Some(&mut Sender { destination, len, start, timer, .. }) if ack.sequence == len => {
                    let [source, destination, len] = [world.me(), destination, len].map(u64::from);
                    world.finish(timer, [source, destination, len, start, world.now()]);
                    self.senders.remove(&ack.flow);
                }
                Some(sender) => sender.take_ack(ack, &mut self.nic, world),
                None => {}
            },
        }
    }

    fn start_flow(&mut self, world: &mut impl HostWorld) {
        self.flows += 1;
        let mut sender = Sender {
            flow: self.flows,
            len: (15.0 / (1.0 - world.unit()).powf(1.0 / 1.2)).min(20_000.0) as u32,
            destination: (world.me() + 1 + (world.unit() * f64::from(HOSTS - 1)) as u32) % HOSTS,
            window: 10.0,
            threshold: 100.0,
            start: world.now(),
            ..Sender::default()
        };
        sender.fill_window(&mut self.nic, world);
        sender.restart_timeout(false, world);
        self.senders.insert(self.flows, sender);
        next_flow(world);
    }

    /// Returns the next packet that the flow lacks.
    fn receive(&mut self, data: Packet) -> u32 {
        let key = (data.source, data.flow);
        if !self.receivers.contains_key(&key) && self.received.contains(&key) {
            return data.flow_len;
        }
        let Receiver { expected, early } = self.receivers.entry(key).or_default();
        if data.sequence == *expected {
            *expected += 1;
            while early.remove(expected) {
                *expected += 1;
            }
        } else if data.sequence > *expected {
            early.insert(data.sequence);
        }
        let expected = *expected;
        if expected == data.flow_len {
            self.receivers.remove(&key);
            self.received.insert(key);
        }
        expected
    }
}

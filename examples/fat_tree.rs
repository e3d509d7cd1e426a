//! A fat tree of 1,024 hosts at 100 Gb/s, wired from two components. Switches spread flows by a hash, mark and drop; hosts
//! start flows of Pareto sizes, under a transport like Reno. A tick is a nanosecond.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::Range;

use straggler::component::{Assembly, Component, In, Instance, Out, Ports, Scope, System};
use straggler::stats::Percentiles;
use straggler::{Error, Journal, Simulation, Timer, kinds};

/// Half of a switch's ports.
const HALF: u32 = 8;
const HOSTS: u32 = 2 * HALF * HALF * HALF;
const LATENCY: u64 = 1000;
const TIMEOUT: u64 = 200_000;
/// The queue lengths at which a switch marks and drops.
const MARK_AT: usize = 30;
const DROP_AT: usize = 100;
/// Between a host's flows, for a load of 0.4.
const MEAN_GAP: f64 = 21_000.0;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Packet {
    from: u32,
    to: u32,
    flow: u32,
    number: u32,
    flow_len: u32,
    is_ack: bool,
    is_marked: bool,
}

/// The packets that wait for one output.
#[derive(Clone, Debug, Default)]
pub(crate) struct Queue {
    waiting: VecDeque<Packet>,
    is_busy: bool,
}

impl Queue {
    /// Adds a packet, or with none says that the last has been sent. The component gets `sent` once the next has.
    fn serve<C: Component>(
        &mut self,
        new: Option<Packet>,
        (output, sent): (Out<Packet>, C::Event),
        cx: &mut impl Scope<C>,
    ) {
        let next = match new {
            Some(packet) if self.is_busy => return self.waiting.push_back(packet),
            _ => new.or_else(|| self.waiting.pop_front()),
        };
        self.is_busy = next.is_some();
        if let Some(packet) = next {
            let ticks = if packet.is_ack { 5 } else { 120 };
            cx.schedule(ticks, sent);
            cx.send_after(output, ticks, packet);
        }
    }
}

#[derive(Clone)]
pub(crate) struct Switch {
    /// The hosts below it, which its first ports share evenly. Its other ports lead up.
    below: Range<u32>,
    hosts_per_port: u32,
    input: In<Packet>,
    outputs: Vec<Out<Packet>>,
}

pub(crate) enum SwitchEvent {
    Arrive(Packet),
    Sent(u32),
}

impl Switch {
    fn new(ports: &mut impl Ports<Self>, below: Range<u32>, hosts_per_port: u32) -> Self {
        let input = ports.input("input", SwitchEvent::Arrive);
        Self { below, hosts_per_port, input, outputs: ports.outputs("output", 2 * HALF as usize) }
    }
}

impl Component for Switch {
    type State = Vec<Queue>;
    type Event = SwitchEvent;
    type Output = ();

    fn init(&self, _: &mut impl Scope<Self>) -> Vec<Queue> {
        vec![Queue::default(); self.outputs.len()]
    }

    fn handle(
        &self,
        queues: &mut Journal<Vec<Queue>>,
        event: &SwitchEvent,
        cx: &mut impl Scope<Self>,
    ) {
        let (port, mut packet) = match *event {
            SwitchEvent::Sent(port) => (port, None),
            SwitchEvent::Arrive(it) if self.below.contains(&it.to) => {
                ((it.to - self.below.start) / self.hosts_per_port, Some(it))
            }
            SwitchEvent::Arrive(it) => {
                (HALF + cx.stream((it.from, it.flow)).uniform(0..HALF), Some(it))
            }
        };
        let queue = &mut queues[port as usize];
        match &mut packet {
            Some(_) if queue.waiting.len() >= DROP_AT => return,
            Some(packet) => packet.is_marked |= !packet.is_ack && queue.waiting.len() >= MARK_AT,
            None => {}
        }
        queue.serve(packet, (self.outputs[port as usize], SwitchEvent::Sent(port)), cx);
    }
}

#[derive(Clone)]
pub(crate) struct Host {
    address: u32,
    input: In<Packet>,
    output: Out<Packet>,
}

pub(crate) enum HostEvent {
    Arrive(Packet),
    Sent,
    NewFlow,
    Timeout(u32),
}

#[derive(Clone, Debug, Default)]
struct Flow {
    /// What its packets have in common.
    header: Packet,
    next: u32,
    acked: u32,
    duplicates: u32,
    recovered_at: u32,
    window: f32,
    threshold: f32,
    start: u64,
    timeout: Option<Timer>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Stack {
    nic: Queue,
    flows: u32,
    sending: BTreeMap<u32, Flow>,
    /// By sender and flow: the next packet that is lacking, and the later ones that have come.
    receiving: BTreeMap<(u32, u32), (u32, BTreeSet<u32>)>,
    received: BTreeSet<(u32, u32)>,
}

impl Stack {
    /// Returns the next packet that its flow lacks.
    fn receive(&mut self, Packet { from, flow, number, flow_len, .. }: Packet) -> u32 {
        if !self.receiving.contains_key(&(from, flow)) && self.received.contains(&(from, flow)) {
            return flow_len;
        }
        let (lacking, early) = self.receiving.entry((from, flow)).or_default();
        if number > *lacking {
            early.insert(number);
        }
        while number == *lacking || early.remove(lacking) {
            *lacking += 1;
        }
        if *lacking < flow_len {
            return *lacking;
        }
        self.receiving.remove(&(from, flow));
        self.received.insert((from, flow));
        flow_len
    }
}

impl Host {
    fn transmit(&self, nic: &mut Queue, packet: Option<Packet>, cx: &mut impl Scope<Self>) {
        nic.serve(packet, (self.output, HostEvent::Sent), cx);
    }

    /// Fills the flow's window, and starts its timeout again if it has `progressed`.
    fn pump(&self, nic: &mut Queue, flow: &mut Flow, progressed: bool, cx: &mut impl Scope<Self>) {
        if progressed {
            flow.timeout.into_iter().for_each(|old| cx.cancel(old));
            flow.timeout = Some(cx.schedule(TIMEOUT, HostEvent::Timeout(flow.header.flow)));
        }
        while flow.next < flow.header.flow_len.min(flow.acked + flow.window as u32) {
            self.transmit(nic, Some(Packet { number: flow.next, ..flow.header }), cx);
            flow.next += 1;
        }
    }

    fn take_ack(&self, nic: &mut Queue, flow: &mut Flow, ack: Packet, cx: &mut impl Scope<Self>) {
        let progressed = ack.number > flow.acked;
        flow.duplicates = if progressed { 0 } else { flow.duplicates + 1 };
        if progressed {
            (flow.acked, flow.next) = (ack.number, flow.next.max(ack.number));
            let growth = if flow.window < flow.threshold { 1.0 } else { flow.window.recip() };
            flow.window = (flow.window + growth).min(160.0);
        } else if flow.duplicates == 3 {
            self.transmit(nic, Some(Packet { number: flow.acked, ..flow.header }), cx);
        }
        if (ack.is_marked || flow.duplicates == 3) && flow.acked >= flow.recovered_at {
            flow.window = (flow.window / 2.0).max(2.0);
            (flow.threshold, flow.recovered_at) = (flow.window, flow.next);
        }
        self.pump(nic, flow, progressed, cx);
    }
}

impl Component for Host {
    type State = Stack;
    type Event = HostEvent;
    /// How long a flow has taken.
    type Output = u64;

    fn init(&self, cx: &mut impl Scope<Self>) -> Stack {
        cx.schedule(cx.exponential(MEAN_GAP).ceil(), HostEvent::NewFlow);
        Stack::default()
    }

    fn handle(&self, stack: &mut Journal<Stack>, event: &HostEvent, cx: &mut impl Scope<Self>) {
        let stack = &mut **stack;
        match *event {
            HostEvent::Sent => self.transmit(&mut stack.nic, None, cx),
            HostEvent::NewFlow => {
                stack.flows += 1;
                let flow_len = (15.0 * cx.exponential(1.0 / 1.2).exp()).min(20_000.0) as u32;
                let (from, to) = (self.address, (self.address + cx.uniform(1..HOSTS)) % HOSTS);
                let header = Packet { from, to, flow: stack.flows, flow_len, ..Packet::default() };
                let flow = Flow {
                    header,
                    window: 10.0,
                    threshold: 100.0,
                    start: cx.tick(),
                    ..Flow::default()
                };
                self.pump(
                    &mut stack.nic,
                    stack.sending.entry(stack.flows).or_insert(flow),
                    true,
                    cx,
                );
                cx.schedule(cx.exponential(MEAN_GAP).ceil(), HostEvent::NewFlow);
            }
            HostEvent::Timeout(flow) => {
                let Some(flow) = stack.sending.get_mut(&flow) else { return };
                (flow.threshold, flow.window) = ((flow.window / 2.0).max(2.0), 1.0);
                (flow.next, flow.duplicates) = (flow.acked, 0);
                self.pump(&mut stack.nic, flow, true, cx);
            }
            HostEvent::Arrive(data @ Packet { from, to, is_ack: false, .. }) => {
                let ack = Packet {
                    from: to,
                    to: from,
                    number: stack.receive(data),
                    is_ack: true,
                    ..data
                };
                self.transmit(&mut stack.nic, Some(ack), cx);
            }
            HostEvent::Arrive(ack) => match stack.sending.get_mut(&ack.flow) {
                Some(flow) if ack.number == ack.flow_len => {
                    flow.timeout.into_iter().for_each(|timeout| cx.cancel(timeout));
                    cx.emit(cx.tick() - flow.start);
                    stack.sending.remove(&ack.flow);
                }
                Some(flow) => self.take_ack(&mut stack.nic, flow, ack, cx),
                None => {}
            },
        }
    }
}

kinds!(pub(crate) FatTree: Host, Switch);

/// Joins a switch's port to one of the upward ports of a switch below it.
fn cable(
    tree: &mut Assembly<FatTree>,
    (upper, down): (&Switch, usize),
    (lower, up): (&Switch, usize),
) {
    tree.connect(upper.outputs[down], lower.input, LATENCY);
    tree.connect(lower.outputs[HALF as usize + up], upper.input, LATENCY);
}

/// Adds the hosts from this address on, and returns their switch.
fn rack(tree: &mut Assembly<FatTree>, first: u32) -> Instance<Switch> {
    let switch = tree.add("switch", |ports| Switch::new(ports, first..first + HALF, 1));
    let hosts = tree.add_array("host", HALF as usize, |ports, index| Host {
        address: first + index as u32,
        input: ports.input("input", HostEvent::Arrive),
        output: ports.output("output"),
    });
    for (host, &down) in hosts.iter().zip(&switch.outputs) {
        tree.connect(host.output, switch.input, LATENCY);
        tree.connect(down, host.input, LATENCY);
    }
    switch
}

pub(crate) fn fat_tree() -> Result<System<FatTree>, Error> {
    let (mut tree, half) = (System::assemble(), HALF as usize);
    let cores =
        tree.add_array("core", half * half, |ports, _| Switch::new(ports, 0..HOSTS, HALF * HALF));
    tree.group_array("pod", 2 * half, |tree, pod| {
        let hosts = pod as u32 * HALF * HALF..(pod as u32 + 1) * HALF * HALF;
        let racks = tree
            .group_array("rack", half, |tree, index| rack(tree, hosts.start + index as u32 * HALF));
        for (index, cores) in cores.chunks(half).enumerate() {
            let spine = tree
                .add(format!("spine[{index}]"), |ports| Switch::new(ports, hosts.clone(), HALF));
            for port in 0..half {
                cable(tree, (&spine, port), (&racks[port], index));
                cable(tree, (&cores[port], pod), (&spine, port));
            }
        }
    });
    tree.finish()
}

fn main() -> Result<(), Error> {
    let (mut simulation, mut times) = (Simulation::new(fat_tree()?)?, Percentiles::new());
    let runner = simulation.runner().until(200_000.0).sink(|record| {
        record.of::<Host>().into_iter().for_each(|&ticks| times.record(ticks as f64));
        Ok(())
    });
    let events = runner.run()?.counts.committed_events;
    let [median, tail] = [0.5, 0.999].map(|share| times.quantile(share).unwrap_or(f64::NAN));
    println!(
        "{} flows in {events} events: half within {median} ns, and 99.9% within {tail} ns",
        times.count()
    );
    Ok(())
}

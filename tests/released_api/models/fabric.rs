//! `straggler::models::fabric`.

use std::fmt::{Debug, Display};
use std::ops::AddAssign;

use serde::Serialize;
use serde::de::DeserializeOwned;
use straggler::component::{Kinds, Node, Record, System};
use straggler::models::fabric::{
    Ack, Census, CongestionControl, Dcqcn, DcqcnState, Dctcp, DctcpState, Egress, Fabric, Flow,
    FlowRecord, LineRate, Link, LinkFigures, Loss, Marking, Network, Parts, Path, Pattern,
    QueueSample, Refusal, Routing, Sizes, Status, Subject, Topology, Totals, Traffic, Trigger,
};
use straggler::{Error, Lookahead, Resumable, Simulation};

use crate::is;

type AnyFabric = Fabric<Dctcp>;
type State = Node<Parts<Dctcp>>;
type Model = System<Parts<Dctcp>>;

fields!(AnyFabric {
    topology: Topology, traffic: Traffic, control: Dctcp, routing: Routing, pfc: bool, buffer: Option<u64>, payload: u32,
    header: u32, timeout: Option<f64>, reroute: f64, watch: Vec<(usize, usize)>, sample_every: f64, ..
});
implements!(AnyFabric: Clone, Debug, Send, Sync);
const _: fn(Topology, Traffic, Dctcp) -> AnyFabric = Fabric::new;
const _: fn(AnyFabric) -> Result<Network<Dctcp>, Refusal> = Fabric::build;
const _: [Routing; 2] = [Routing::Ecmp, Routing::Spray];
implements!(Routing: Clone, Copy, Debug, Default, Eq, Send, Sync);

implements!(Network<Dctcp>: Clone, Debug, Send, Sync);
const _: fn(&Network<Dctcp>) -> Model = Network::model;
const _: fn(&Network<Dctcp>) -> &Topology = Network::topology;
const _: fn(&Network<Dctcp>) -> [f64; 2] = Network::expected_span;
const _: fn(&Network<Dctcp>, &Simulation<Model>) -> Census = Network::census;
const _: fn(&Network<Dctcp>, usize, &State, f64) -> Census = Network::census_of;
const _: fn(&Network<Dctcp>, &mut Simulation<Model>) = Network::reset_statistics;
implements!(Parts<Dctcp>: Kinds, PartialEq);
implements!(Model: Lookahead, Resumable);
implements!(System<Parts<Dcqcn>>: Resumable);
implements!(System<Parts<LineRate>>: Resumable);

fields!(Refusal { subject: Subject, reason: String, .. });
implements!(Refusal: Clone, Debug, Eq, std::error::Error, Into<Error>, Send, Sync);
const _: [Subject; 5] = [
    Subject::Control,
    Subject::Setting(""),
    Subject::Link(0usize),
    Subject::Flow(0usize),
    Subject::Point(0usize),
];
implements!(Subject: Clone, Copy, Debug, Display, Eq, Send, Sync);

fields!(Link { ends: [usize; 2], rate: f64, latency: f64, loss: f64, fails_at: f64, .. });
implements!(Link: Clone, Copy, Debug, PartialEq, Send, Sync);
implements!(Topology: Clone, Debug, Default, PartialEq, Send, Sync);
const _: [usize; 3] = [Topology::MAX_NODES, Topology::MAX_LINKS, Traffic::MAX_FLOWS];
const _: fn() -> Topology = Topology::new;
const _: fn(usize, f64, f64) -> Result<Topology, Refusal> = Topology::fat_tree;
const _: fn(&mut Topology, usize, usize, f64, f64) -> &mut Link = Topology::connect;
const _: fn(&Topology) -> usize = Topology::node_count;
const _: fn(&Topology, usize) -> &str = Topology::name;
const _: fn(&Topology, &str) -> Option<usize> = Topology::find;
const _: fn(&Topology, usize) -> bool = Topology::is_host;
const _: fn(&Topology) -> &[Link] = Topology::links;
const _: fn(&mut Topology) -> &mut [Link] = Topology::links_mut;

fn nodes(topology: &mut Topology, name: impl Into<String> + Clone) {
    is::<[usize; 2]>([topology.add_host(name.clone()), topology.add_switch(name, 0f64)]);
    is::<Vec<usize>>(topology.hosts().clone().collect());
}

implements!(Trigger: Clone, Copy, Debug, Eq, Send, Sync);
implements!(Flow: Clone, Copy, Debug, PartialEq, Send, Sync);
const _: fn(usize, usize, u64) -> Flow = Flow::new;
const _: fn(Flow, f64) -> Flow = Flow::at;
const _: [fn(Flow, Trigger) -> Flow; 3] = [Flow::after, Flow::when_delivered, Flow::when_completed];
const _: [Pattern; 4] =
    [Pattern::Permutation(0u64), Pattern::Incast, Pattern::AllToAll, Pattern::RingAllreduce];
implements!(Pattern: Clone, Copy, Debug, Eq, Send, Sync);
implements!(Traffic: Clone, Debug, Default, PartialEq, Send, Sync);
const _: fn() -> Traffic = Traffic::new;
const _: fn(Pattern, &Topology, u64) -> Result<Traffic, Refusal> = Traffic::pattern;
const _: fn(Traffic, Sizes, f64, f64) -> Traffic = Traffic::with_poisson;
const _: fn(&mut Traffic, Flow) -> usize = Traffic::add;
const _: fn(&mut Traffic, u32) -> Trigger = Traffic::barrier;
const _: fn(&mut Traffic) -> Trigger = Traffic::multishot;
implements!(Sizes: Clone, Debug, PartialEq, Send, Sync);
const _: fn(&Sizes) -> f64 = Sizes::mean;

fn sizes(points: impl IntoIterator<Item = (f64, f64)>) -> Result<Sizes, Refusal> {
    Sizes::new(points)
}

#[cfg(feature = "cli")]
fn files(path: impl AsRef<std::path::Path> + Copy, topology: &mut Topology) {
    use straggler::models::fabric::{read_flows, read_sizes, read_topology};

    is::<Result<(Topology, Vec<String>), Error>>(read_topology(path));
    is::<Result<(Traffic, Vec<String>), Error>>(read_flows(path, topology));
    is::<Result<(Sizes, Vec<String>), Error>>(read_sizes(path));
}

#[derive(Clone, Debug)]
struct Least;

impl CongestionControl for Least {
    type State = u8;

    fn start(&self, _: &Path) -> u8 {
        0
    }

    fn on_ack(&self, _: &mut u8, _: &Ack) {}
}

const _: [fn(&Least, &u8) -> f64; 2] = [Least::window, Least::rate];
const _: fn(&Least, &mut u8, f64, u32) = Least::on_send;
const _: fn(&Least, &mut u8, &Loss) = Least::on_loss;
const _: fn(&Least, &Egress) -> Marking = Least::marking;
const _: fn(&Least) -> Result<(), Error> = Least::validate;

fields!(Path {
    now: f64,
    bytes: u64,
    line_rate: f64,
    bottleneck: f64,
    round_trip: f64,
    payload: u32,
    header: u32,
    ..
});
const _: fn(&Path) -> f64 = Path::full_window;
fields!(Ack { now: f64, sent: f64, bytes: u32, is_marked: bool, in_flight: u64, .. });
fields!(Loss { now: f64, sent: f64, is_timeout: bool, .. });
fields!(Egress { rate: f64, round_trip: f64, packet: u32, buffer: u64, .. });
const _: fn(f64) -> Marking = Marking::above;
const _: fn(f64, f64, f64) -> Marking = Marking::ramp;
implements!((Path, Ack, Loss, Egress, Marking): Clone, Copy, Debug, PartialEq, Send, Sync);

const _: LineRate = LineRate;
implements!(LineRate: CongestionControl<State = ()>, Copy, Default, Eq);
fields!(Dctcp { gain: f64, mark_at: Option<f64>, initial_window: Option<u32>, .. });
implements!(Dctcp: CongestionControl<State = DctcpState>, Copy, Default, PartialEq);
fields!(Dcqcn {
    gain: f64, mark_at: Option<f64>, mark_all_at: Option<f64>, mark_chance: f64, notify_every: f64, timer: f64,
    byte_counter: u64, step: f64, hyper_step: f64, ..
});
implements!(Dcqcn: CongestionControl<State = DcqcnState>, Copy, Default, PartialEq);
implements!((DctcpState, DcqcnState): DeserializeOwned, Serialize);

const _: [Status; 4] =
    [Status::Completed, Status::Abandoned, Status::Unfinished, Status::NotStarted];
implements!(Status: Eq);
fields!(FlowRecord {
    index: Option<usize>, source: usize, destination: usize, bytes: u64, status: Status, start: Option<f64>,
    delivered: Option<f64>, completed: Option<f64>, slowdown: Option<f64>, resent_packets: u64, ..
});
const _: fn(&Record<Parts<Dctcp>>) -> Option<&FlowRecord> = FlowRecord::of;
fields!(QueueSample { time: f64, from: usize, to: usize, link: usize, bytes: u64, .. });
const _: fn(&Record<Parts<Dctcp>>) -> Option<&QueueSample> = QueueSample::of;
fields!(LinkFigures {
    from: usize,
    to: usize,
    link: usize,
    bytes: u64,
    busy_seconds: f64,
    packets: u64,
    drops: u64,
    losses: u64,
    marks: u64,
    pauses: u64,
    paused_seconds: f64,
    queued_byte_seconds: f64,
    max_queue: u64,
    ..
});
fields!(Totals {
    data_packets: u64,
    received_packets: u64,
    dropped_packets: u64,
    resent_packets: u64,
    marked_packets: u64,
    timeouts: u64,
    pauses: u64,
    delivered_bytes: u64,
    ..
});
implements!(Totals: AddAssign, Default, Eq);
implements!((Status, FlowRecord, QueueSample, LinkFigures, Totals): Clone, Copy, Debug, DeserializeOwned, PartialEq, Send, Serialize, Sync);
fields!(Census { totals: Totals, links: Vec<LinkFigures>, open_flows: Vec<FlowRecord>, .. });
implements!(Census: Clone, Debug, Default, DeserializeOwned, PartialEq, Send, Serialize, Sync);
const _: fn(Census, Census) -> Census = Census::merged;
const _: fn(&Census) -> Option<Vec<usize>> = Census::deadlock;

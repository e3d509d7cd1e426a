//! A data-centre network, packet by packet. `straggler::models::fabric` has its documentation.

mod census;
mod control;
mod dcqcn;
mod dctcp;
mod defaults;
mod figures;
mod host;
mod network;
mod packet;
mod path;
mod plan;
mod receiver;
mod refusal;
mod routes;
mod schedule;
mod sender;
mod sizes;
mod switch;
mod topology;
mod traffic;
mod wire;
mod wiring;

pub use census::Census;
pub use control::{Ack, CongestionControl, Egress, LineRate, Loss, Marking, Path};
pub use dcqcn::{Dcqcn, DcqcnState};
pub use dctcp::{Dctcp, DctcpState};
pub use figures::{FlowRecord, LinkFigures, QueueSample, Status, Totals};
pub use network::Network;
pub use refusal::{Refusal, Subject};
pub use sizes::Sizes;
pub use topology::{Link, Topology};
pub use traffic::{Flow, Pattern, Traffic, Trigger};
pub use wiring::Parts;

/// How a packet's way is picked among the shortest paths.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Routing {
    /// By a hash, so that a flow keeps to one path.
    #[default]
    Ecmp,
    /// At random for each packet.
    Spray,
}

/// A network, its traffic and its settings, from which [`build`](Self::build) makes a model.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Fabric<C> {
    /// The hosts, switches and links.
    pub topology: Topology,
    /// The flows.
    pub traffic: Traffic,
    /// Every flow's congestion control.
    pub control: C,
    /// By flow or by packet.
    pub routing: Routing,
    /// Whether switches use priority flow control, and so drop nothing.
    pub pfc: bool,
    /// Each switch's shared buffer. By default it holds 40 µs of all its ports' traffic, and at least four round trips of one's.
    pub buffer: Option<u64>,
    /// Of a full data packet; 4,096 by default.
    pub payload: u32,
    /// Of every packet, and so the size of an acknowledgement; 64 by default.
    pub header: u32,
    /// The least retransmission timeout. By default it is two round trips, and the time to drain the longest queue that a buffer allows.
    pub timeout: Option<f64>,
    /// From a link's failure until all routes avoid it; 0 by default.
    pub reroute: f64,
    /// The ports whose queues are [sampled](QueueSample): each a switch, and the node that it leads to.
    pub watch: Vec<(usize, usize)>,
    /// The time between samples; 1 µs by default.
    pub sample_every: f64,
}

impl<C: CongestionControl> Fabric<C> {
    /// With the default settings.
    pub fn new(topology: Topology, traffic: Traffic, control: C) -> Self {
        Self {
            topology,
            traffic,
            control,
            routing: Routing::default(),
            pfc: false,
            buffer: None,
            payload: 4096,
            header: 64,
            timeout: None,
            reroute: 0.0,
            watch: Vec::new(),
            sample_every: 1e-6,
        }
    }

    /// Finds the routes, and wires the hosts and switches. Refuses a bad setting or link, a pair with no path, and a flow that could never start.
    pub fn build(self) -> Result<Network<C>, Refusal> {
        Network::new(self)
    }
}

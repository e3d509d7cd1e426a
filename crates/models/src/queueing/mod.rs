//! A kit for queueing networks: sources, first-come-first-served queues and sinks, joined by routes
//! that jobs take at random. Each node is one LP. For classes, priorities, blocking, shifts and the rest of
//! what a scenario can describe, see [`multiclass`].
//!
//! ```
//! use straggler::Simulation;
//! use straggler::models::queueing::{Network, Node};
//!
//! // M/M/2/5: two servers, and room for three more jobs to wait.
//! let mut network = Network::new();
//! let source = network.add(Node::source(1.0));
//! let queue = network.add(Node::queue(1.5).servers(2).buffer(3));
//! let sink = network.add(Node::sink());
//! network.route(source, queue, 1.0).route(queue, sink, 1.0);
//!
//! let mut simulation = Simulation::new(network)?;
//! simulation.run_until(10_000.0)?;
//! let queue = simulation.state(queue);
//! assert!((0.06..0.11).contains(&(queue.lost() as f64 / queue.arrivals() as f64)));
//! # Ok::<(), straggler::Error>(())
//! ```

mod handlers;
pub mod multiclass;

pub use handlers::{Event, Station};

use super::{Law, require, require_not_negative, require_positive};
use straggler_engine::Error;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Role {
    Source,
    Queue,
    Sink,
}

/// One node of a [`Network`].
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Node {
    role: Role,
    /// Of the service time, or of the time between a source's jobs.
    mean: f64,
    law: Law,
    servers: u32,
    buffer: Option<u32>,
    jobs: u32,
    /// Nodes and their weights.
    routes: Vec<(usize, f64)>,
}

impl Node {
    fn new(role: Role, mean: f64) -> Self {
        Self {
            role,
            mean,
            law: Law::Exponential,
            servers: 1,
            buffer: None,
            jobs: 0,
            routes: Vec::new(),
        }
    }

    /// Makes jobs, with this mean time between them.
    pub fn source(interarrival: f64) -> Self {
        Self::new(Role::Source, interarrival)
    }

    /// Serves jobs in order of arrival, with this mean service time. It starts with one server, no
    /// jobs, and unlimited room to wait.
    pub fn queue(service: f64) -> Self {
        Self::new(Role::Queue, service)
    }

    /// Absorbs jobs, and records how long they were in the network.
    pub fn sink() -> Self {
        Self::new(Role::Sink, 1.0)
    }

    /// The distribution of a queue's or a source's times. The default is exponential.
    pub fn law(self, law: Law) -> Self {
        Self { law, ..self }
    }

    /// How many jobs a queue serves at once.
    pub fn servers(self, servers: u32) -> Self {
        Self { servers, ..self }
    }

    /// How many jobs can wait in a queue, besides those in service. Any more that arrive are lost.
    /// A job that leaves makes room for one that arrives at the same instant.
    pub fn buffer(self, places: u32) -> Self {
        Self { buffer: Some(places), ..self }
    }

    /// How many jobs arrive at a queue at time 0, as in a closed network.
    pub fn jobs(self, jobs: u32) -> Self {
        Self { jobs, ..self }
    }

    fn validate(&self, nodes: &[Self]) -> Result<(), Error> {
        require_positive(
            if self.role == Role::Source { "interarrival" } else { "service" },
            self.mean,
        )?;
        self.law.validate("distribution")?;
        require(self.servers > 0, "servers", "must be 1 or more")?;
        require(
            self.jobs == 0 || self.role == Role::Queue,
            "jobs",
            "only a queue can start with jobs",
        )?;
        for &(to, weight) in &self.routes {
            require(
                nodes.get(to).is_some_and(|to| to.role != Role::Source),
                "route",
                "must lead to a queue or a sink",
            )?;
            require_not_negative("route", weight)?;
        }
        let weight: f64 = self.routes.iter().map(|route| route.1).sum();
        match self.role {
            Role::Sink => require(self.routes.is_empty(), "route", "nothing leaves a sink"),
            _ => require(
                weight > 0.0 && weight.is_finite(),
                "route",
                "needs a route out, with a weight above 0",
            ),
        }
    }
}

/// A queueing network. The default is [`central_server`](Self::central_server) with ten jobs.
#[derive(Clone, Debug, PartialEq)]
pub struct Network {
    nodes: Vec<Node>,
    transit: f64,
    has_streams: bool,
    /// The first node that a route was said to leave and that does not exist.
    unknown_origin: Option<usize>,
}

impl Default for Network {
    fn default() -> Self {
        Self::central_server(10, [1.0, 1.25, 2.5].map(Node::queue))
    }
}

impl Network {
    /// A network with no nodes.
    pub fn new() -> Self {
        Self { nodes: Vec::new(), transit: 0.0, has_streams: false, unknown_origin: None }
    }

    /// Fujimoto's closed network of three queues, A, B and C. Seven in ten jobs go from A to B and
    /// the rest to C; all come back to A, where they start.
    pub fn central_server(jobs: u32, [a, b, c]: [Node; 3]) -> Self {
        let mut network = Self::new();
        let [a, b, c] = [a.jobs(jobs), b, c].map(|node| network.add(node));
        network.route(a, b, 0.7).route(a, c, 0.3).route(b, a, 1.0).route(c, a, 1.0);
        network
    }

    /// Adds a node, and returns its LP number.
    pub fn add(&mut self, node: Node) -> usize {
        self.nodes.push(node);
        self.nodes.len() - 1
    }

    /// Sends jobs that leave `from` to `to`, in proportion to `weight` among its routes.
    pub fn route(&mut self, from: usize, to: usize, weight: f64) -> &mut Self {
        match self.nodes.get_mut(from) {
            Some(node) => node.routes.push((to, weight)),
            None => _ = self.unknown_origin.get_or_insert(from),
        }
        self
    }

    /// How long every route takes. The default is 0.
    pub fn transit(&mut self, time: f64) -> &mut Self {
        self.transit = time;
        self
    }

    /// Has each node draw from [streams](straggler_engine::Context::stream): its *n*th time, and the route of its *n*th
    /// job, then depend only on the seed and the node's number. So two networks that differ in a mean, or in
    /// their servers, are compared on common random numbers. It is off by default.
    pub fn streams(&mut self, has_streams: bool) -> &mut Self {
        self.has_streams = has_streams;
        self
    }

    fn check(&self) -> Result<(), Error> {
        require_not_negative("transit", self.transit)?;
        if let Some(node) = self.unknown_origin {
            return Err(Error::invalid("route", format!("there is no node {node}")));
        }
        self.nodes.iter().enumerate().try_for_each(|(index, node)| {
            match node.validate(&self.nodes) {
                Err(Error::Invalid { name, reason, .. }) => {
                    Err(Error::invalid(name, format!("node {index}: {reason}")))
                }
                other => other,
            }
        })
    }
}

#[cfg(feature = "checkpoint")]
impl straggler_engine::Resumable for Network {
    fn identity(&self) -> String {
        let describe = |Node { role, mean, law, servers, buffer, jobs, routes }: &Node| {
            let routes: String =
                routes.iter().map(|(to, weight)| format!(" {to}:{weight}")).collect();
            format!(
                ", {} {mean} {law} {servers} {} {jobs}{routes}",
                *role as u8,
                buffer.map_or(-1, i64::from)
            )
        };
        let nodes: String = self.nodes.iter().map(describe).collect();
        format!(
            "queueing {}{nodes}{}",
            self.transit,
            if self.has_streams { ", streams" } else { "" }
        )
    }
}

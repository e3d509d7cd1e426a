//! How a user describes a network. Nodes and classes go by their names.

use std::sync::Arc;

use super::cycle::Cycle;
use super::distribution::Distribution;

/// A kind of job. It is closed if its jobs are there at time 0 and can never leave.
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Class {
    pub(super) name: String,
    pub(super) priority: u32,
}

impl Class {
    /// A class with priority 0.
    pub fn new(name: impl Into<String>) -> Self {
        Self { name: name.into(), priority: 0 }
    }

    /// At a node that goes by priority, the least is served first.
    pub fn priority(self, priority: u32) -> Self {
        Self { priority, ..self }
    }
}

/// Which job a node serves next.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Discipline {
    /// The one that has waited longest.
    #[default]
    FirstCome,
    /// The one that came last. No service is interrupted.
    LastCome,
    /// Any of those waiting.
    Random,
    /// All at once, in equal shares. No job has more than one server's worth.
    ProcessorSharing,
    /// By its class's priority, and then first come.
    Priority,
    /// The same, but an arrival takes the server of the latest job of the last priority, which later goes on where it left off.
    Preemptive,
}

/// What the servers do when a shift ends. A job in hand is always finished.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum ShiftChange {
    /// As many stay on as the next shift has.
    #[default]
    Stay,
    /// A whole new crew starts at once, beside those who are finishing.
    Relieve,
}

/// How a job picks one of the nodes that its route leads to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Choice {
    /// Each is as likely.
    #[default]
    Random,
    /// Round robin.
    InTurn,
    /// The one with the fewest jobs, counting those that this choice has sent on their way. Ties fall at random.
    ShortestQueue,
    /// The same, among this many that are drawn at random.
    ShortestOf(u32),
}

/// A way on from a node.
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Route {
    pub(super) nodes: Vec<String>,
    pub(super) share: f64,
    pub(super) travel: Option<Distribution>,
    pub(super) choice: Choice,
    pub(super) is_local: bool,
}

impl Route {
    /// To one of these nodes, where an array stands for all of its own. At first it takes every job, and no time.
    pub fn to(nodes: impl IntoIterator<Item: Into<String>>) -> Self {
        let nodes = nodes.into_iter().map(Into::into).collect();
        Self { nodes, share: 1.0, travel: None, choice: Choice::Random, is_local: false }
    }

    /// The chance that a job takes it. Those that take no route leave the network.
    pub fn share(self, share: f64) -> Self {
        Self { share, ..self }
    }

    /// How long it takes.
    pub fn travel(self, time: impl Into<Distribution>) -> Self {
        Self { travel: Some(time.into()), ..self }
    }

    /// How a job picks among its nodes.
    pub fn choose(self, choice: Choice) -> Self {
        Self { choice, ..self }
    }

    /// From an array, only to the matching part of each array: from the first of 10 racks to the first 20 of 200 servers,
    /// and back. One count must be a multiple of the other.
    pub fn local(self) -> Self {
        Self { is_local: true, ..self }
    }
}

/// What a node does with the jobs of a class.
#[derive(Clone, Debug, Default, PartialEq)]
#[must_use]
pub struct Handling {
    pub(super) service: Option<Distribution>,
    pub(super) patience: Option<Distribution>,
    pub(super) baulking: Vec<f64>,
    pub(super) becomes: Vec<(String, f64)>,
    pub(super) routes: Vec<Route>,
    pub(super) fork: Option<(Route, String)>,
}

impl Handling {
    /// Jobs pass through in no time, and leave the network.
    pub fn new() -> Self {
        Self::default()
    }

    /// How long a server takes over a job.
    pub fn service(self, time: impl Into<Distribution>) -> Self {
        Self { service: Some(time.into()), ..self }
    }

    /// A job whose service has not begun by then reneges: it leaves the network.
    pub fn patience(self, time: impl Into<Distribution>) -> Self {
        Self { patience: Some(time.into()), ..self }
    }

    /// The chance that a job which finds no free server leaves the network, if 0, 1, 2 and so on are waiting.
    /// The last stands for all longer queues.
    pub fn baulk(self, chances: impl IntoIterator<Item = f64>) -> Self {
        Self { baulking: chances.into_iter().collect(), ..self }
    }

    /// This share of the served jobs change to `class`, and go on by its routes from this node.
    pub fn becomes(mut self, class: impl Into<String>, share: f64) -> Self {
        self.becomes.push((class.into(), share));
        self
    }

    /// Adds a way on.
    pub fn route(mut self, route: Route) -> Self {
        self.routes.push(route);
        self
    }

    /// In place of routes: sends a task to every node of `branches`. A task is done when it would go to the node `join`,
    /// or leave the network. The job arrives at `join` when all are done, or is lost if any was.
    pub fn fork(self, branches: Route, join: impl Into<String>) -> Self {
        Self { fork: Some((branches, join.into())), ..self }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Timing {
    Renewal(Distribution),
    /// In order.
    Replay(Arc<[f64]>),
}

/// Jobs that come to a node from outside.
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Arrivals {
    pub(crate) timing: Timing,
    pub(super) class: Option<String>,
    pub(crate) batch: Option<Distribution>,
    pub(crate) profile: Option<Cycle>,
}

impl Arrivals {
    /// With this time between them.
    pub fn every(interarrival: impl Into<Distribution>) -> Self {
        Self {
            timing: Timing::Renewal(interarrival.into()),
            class: None,
            batch: None,
            profile: None,
        }
    }

    /// At these times, in any order, and then no more.
    pub fn replayed(times: impl IntoIterator<Item = f64>) -> Self {
        let mut times = Vec::from_iter(times);
        times.sort_by(f64::total_cmp);
        Self { timing: Timing::Replay(times.into()), ..Self::every(1.0) }
    }

    /// Their class. The default is the first.
    pub fn class(self, class: impl Into<String>) -> Self {
        Self { class: Some(class.into()), ..self }
    }

    /// How many come at once: a constant, geometric or listed whole number, up to 100,000.
    pub fn batch(self, size: Distribution) -> Self {
        Self { batch: Some(size), ..self }
    }

    /// Multiplies the rate by each of `factors` in turn, for equal parts of a `period` that repeats.
    pub fn profile(self, period: f64, factors: impl IntoIterator<Item = f64>) -> Self {
        let factors = Vec::from_iter(factors);
        let step = |(index, factor): (usize, &f64)| {
            [period * index as f64 / factors.len() as f64, *factor]
        };
        Self {
            profile: Some(Cycle::new(period, factors.iter().enumerate().map(step).collect())),
            ..self
        }
    }

    /// The mean number of jobs in a unit of time, in the long run.
    pub(crate) fn rate(&self) -> f64 {
        let Timing::Renewal(gap) = &self.timing else { return 0.0 };
        let batch = self.batch.as_ref().map_or(1.0, Distribution::mean);
        batch * self.profile.as_ref().map_or(1.0, Cycle::mean) / gap.mean
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Servers {
    Fixed(u32),
    Unlimited,
    Shifts(Cycle, ShiftChange),
}

/// A queue and its servers, or an array of like ones.
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Node {
    pub(crate) name: String,
    pub(crate) count: Option<u32>,
    pub(crate) servers: Servers,
    pub(crate) discipline: Discipline,
    pub(crate) buffer: Option<u32>,
    pub(crate) blocks: bool,
    pub(super) arrivals: Vec<Arrivals>,
    pub(super) jobs: Vec<(Option<String>, u32)>,
    pub(super) handling: Handling,
    pub(super) by_class: Vec<(String, Handling)>,
}

impl Node {
    /// It starts with one server, unlimited room to wait, and [`Handling::new`].
    pub fn new(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            count: None,
            servers: Servers::Fixed(1),
            discipline: Discipline::FirstCome,
            buffer: None,
            blocks: false,
            arrivals: Vec::new(),
            jobs: Vec::new(),
            handling: Handling::new(),
            by_class: Vec::new(),
        }
    }

    /// Makes it an array of this many. Each has all of its servers, buffer, arrivals and jobs.
    pub fn count(self, count: u32) -> Self {
        Self { count: Some(count), ..self }
    }

    /// How many jobs it serves at once.
    pub fn servers(self, servers: u32) -> Self {
        Self { servers: Servers::Fixed(servers), ..self }
    }

    /// A server for everyone, so that nobody waits.
    pub fn unlimited_servers(self) -> Self {
        Self { servers: Servers::Unlimited, ..self }
    }

    /// When each shift starts in a `period` that repeats, and its servers. The last goes on until the first.
    pub fn shifts(
        self,
        period: f64,
        shifts: impl IntoIterator<Item = (f64, u32)>,
        change: ShiftChange,
    ) -> Self {
        let steps = shifts.into_iter().map(|(start, servers)| [start, servers.into()]).collect();
        Self { servers: Servers::Shifts(Cycle::new(period, steps), change), ..self }
    }

    /// Which job it serves next.
    pub fn discipline(self, discipline: Discipline) -> Self {
        Self { discipline, ..self }
    }

    /// How many jobs it holds besides one for each server. Any more are lost. A job that leaves makes room for one that
    /// arrives at the same instant.
    pub fn buffer(self, places: u32) -> Self {
        Self { buffer: Some(places), ..self }
    }

    /// While the buffer is full, a job from another node is not lost: it keeps its server there until it has a place.
    /// Places go to those that asked first, and are kept for them while they travel.
    pub fn blocking(self) -> Self {
        Self { blocks: true, ..self }
    }

    /// Adds jobs from outside.
    pub fn arrivals(mut self, arrivals: Arrivals) -> Self {
        self.arrivals.push(arrivals);
        self
    }

    /// Adds jobs of the first class that are here at time 0.
    pub fn jobs(mut self, jobs: u32) -> Self {
        self.jobs.push((None, jobs));
        self
    }

    /// The same, of this class.
    pub fn jobs_of(mut self, class: impl Into<String>, jobs: u32) -> Self {
        self.jobs.push((Some(class.into()), jobs));
        self
    }

    /// What it does with every class that has no handling of its own.
    pub fn handling(self, handling: Handling) -> Self {
        Self { handling, ..self }
    }

    /// What it does with this class.
    pub fn handling_of(mut self, class: impl Into<String>, handling: Handling) -> Self {
        self.by_class.push((class.into(), handling));
        self
    }
}

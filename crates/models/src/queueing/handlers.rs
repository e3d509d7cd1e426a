//! How jobs move through a network's nodes.

use std::collections::VecDeque;

use rand::RngExt;

use super::{Network, Node, Role};
use crate::pick;
use straggler_engine::stats::{Summary, TimeWeighted};
use straggler_engine::{Context, Error, Journal, Lookahead, Model, Stream};

#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
struct Job {
    created: f64,
    /// When it reached its present node.
    arrived: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
enum Happening {
    Creation,
    Arrival { created: f64 },
    Completion(Job),
}

/// Something that happens to a job.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Event(Happening);

#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
struct Occupancy {
    arrivals: u64,
    lost: u64,
    present: TimeWeighted,
    in_service: TimeWeighted,
}

/// The state of one node.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Station {
    waiting: VecDeque<Job>,
    occupancy: Occupancy,
    sojourn: Summary,
    /// When the jobs in service will be done, soonest first. Kept only where jobs can be lost.
    #[cfg_attr(feature = "serde", serde(default, deserialize_with = "unless_absent"))]
    completions: VecDeque<f64>,
    #[cfg_attr(feature = "serde", serde(default, deserialize_with = "unless_absent"))]
    #[cfg_attr(feature = "serde", serde(skip_serializing_if = "Drawn::is_nothing"))]
    drawn: Drawn,
}

/// How many draws a node has taken from each of its streams.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
struct Drawn([u64; 2]);

#[cfg(feature = "serde")]
impl Drawn {
    fn is_nothing(&self) -> bool {
        *self == Self::default()
    }
}

/// What a draw is for.
#[derive(Clone, Copy)]
enum Purpose {
    Time,
    Route,
}

/// A stored station may end early: in version 1 before its `completions`, and without streams before `drawn`.
#[cfg(feature = "serde")]
fn unless_absent<'de, D: serde::Deserializer<'de>, T: serde::Deserialize<'de> + Default>(
    from: D,
) -> Result<T, D::Error> {
    Ok(T::deserialize(from).unwrap_or_default())
}

impl Station {
    /// Jobs that have arrived, lost ones included; at a source, jobs made.
    pub fn arrivals(&self) -> u64 {
        self.occupancy.arrivals
    }

    /// Jobs that found a queue full.
    pub fn lost(&self) -> u64 {
        self.occupancy.lost
    }

    /// The jobs at a queue, waiting or in service.
    pub fn jobs(&self) -> &TimeWeighted {
        &self.occupancy.present
    }

    /// A queue's busy servers.
    pub fn busy_servers(&self) -> &TimeWeighted {
        &self.occupancy.in_service
    }

    /// At a queue, the time from arrival to completion. At a sink, the time in the network.
    pub fn sojourn(&self) -> &Summary {
        &self.sojourn
    }

    /// Starts all of the above afresh at time `now`, as at the end of a warm-up. The jobs stay.
    #[track_caller]
    pub fn reset_statistics(&mut self, now: f64) {
        let Occupancy { arrivals, lost, present, in_service } = &mut self.occupancy;
        (*arrivals, *lost) = (0, 0);
        present.reset(now);
        in_service.reset(now);
        self.sojourn.reset();
    }
}

impl Network {
    /// The numbers for a node's next draw of this kind, if it is to take them from a stream.
    #[inline]
    fn next_stream(
        &self,
        purpose: Purpose,
        station: &mut Journal<Station>,
        cx: &Context<Self>,
    ) -> Option<Stream> {
        self.has_streams.then(|| {
            let drawn = station.edit(move |station| &mut station.drawn.0[purpose as usize]);
            *drawn += 1;
            cx.stream((purpose as u8, *drawn))
        })
    }

    /// Returns the time of the happening.
    fn after_draw(
        node: &Node,
        stream: Option<Stream>,
        happening: Happening,
        cx: &mut Context<Self>,
    ) -> f64 {
        let delay = match stream {
            Some(mut stream) => node.law.draw(node.mean, &mut stream),
            None => node.law.draw(node.mean, cx.rng()),
        };
        cx.schedule(delay, Event(happening)).time()
    }

    fn serve(&self, node: &Node, station: &mut Journal<Station>, job: Job, cx: &mut Context<Self>) {
        let stream = self.next_stream(Purpose::Time, station, cx);
        let done = Self::after_draw(node, stream, Happening::Completion(job), cx);
        if node.buffer.is_some() {
            let place = station.completions.partition_point(|&other| other <= done);
            station.part(|station| &mut station.completions).insert(place, done);
        }
    }

    fn forward(
        &self,
        node: &Node,
        station: &mut Journal<Station>,
        created: f64,
        cx: &mut Context<Self>,
    ) {
        let draw = match self.next_stream(Purpose::Route, station, cx) {
            Some(mut stream) => stream.random(),
            None => cx.rng().random(),
        };
        let route = pick(node.routes.iter().map(|route| route.1), draw);
        cx.send(node.routes[route].0, self.transit, Event(Happening::Arrival { created }));
    }

    fn join(&self, node: &Node, station: &mut Journal<Station>, job: Job, cx: &mut Context<Self>) {
        let has_server = station.occupancy.in_service.level() < node.servers.into();
        let has_room =
            has_server || node.buffer.is_none_or(|places| station.waiting.len() < places as usize);
        if !has_room && station.completions.front() == Some(&job.arrived) {
            // The job lets a completion at this instant go first. A priority on completions would
            // do the same, but would change every random draw in networks that have no ties.
            cx.schedule(0.0, Event(Happening::Arrival { created: job.created }));
            return;
        }
        let occupancy = station.edit(|station| &mut station.occupancy);
        occupancy.arrivals += 1;
        if !has_room {
            occupancy.lost += 1;
            return;
        }
        occupancy.present.add(job.arrived, 1.0);
        if has_server {
            occupancy.in_service.add(job.arrived, 1.0);
            self.serve(node, station, job, cx);
        } else {
            station.part(|station| &mut station.waiting).push_back(job);
        }
    }

    fn complete(
        &self,
        node: &Node,
        station: &mut Journal<Station>,
        job: Job,
        cx: &mut Context<Self>,
    ) {
        let now = cx.now();
        if station.completions.front() == Some(&now) {
            station.part(|station| &mut station.completions).pop_front();
        }
        station.edit(|station| &mut station.sojourn).record(now - job.arrived);
        station.edit(|station| &mut station.occupancy.present).add(now, -1.0);
        self.forward(node, station, job.created, cx);
        match station.part(|station| &mut station.waiting).pop_front() {
            Some(next) => self.serve(node, station, next, cx),
            None => station.edit(|station| &mut station.occupancy.in_service).add(now, -1.0),
        }
    }
}

impl Model for Network {
    type State = Station;
    type Event = Event;
    type Output = ();

    fn lp_count(&self) -> usize {
        self.nodes.len()
    }

    fn init(&self, cx: &mut Context<Self>) -> Station {
        let node = &self.nodes[cx.lp()];
        if node.role == Role::Source {
            let stream = self.has_streams.then(|| cx.stream((Purpose::Time as u8, 0)));
            Self::after_draw(node, stream, Happening::Creation, cx);
        }
        for _ in 0..node.jobs {
            cx.schedule(0.0, Event(Happening::Arrival { created: 0.0 }));
        }
        Station::default()
    }

    fn handle(&self, station: &mut Journal<Station>, event: &Event, cx: &mut Context<Self>) {
        let (node, now) = (&self.nodes[cx.lp()], cx.now());
        match event.0 {
            Happening::Creation => {
                *station.edit(|station| &mut station.occupancy.arrivals) += 1;
                self.forward(node, station, now, cx);
                let stream = self.next_stream(Purpose::Time, station, cx);
                Self::after_draw(node, stream, Happening::Creation, cx);
            }
            Happening::Arrival { created } if node.role == Role::Sink => {
                *station.edit(|station| &mut station.occupancy.arrivals) += 1;
                station.edit(|station| &mut station.sojourn).record(now - created);
            }
            Happening::Arrival { created } => {
                self.join(node, station, Job { created, arrived: now }, cx)
            }
            Happening::Completion(job) => self.complete(node, station, job, cx),
        }
    }

    fn validate(&self) -> Result<(), Error> {
        self.check()
    }

    fn initial_events(&self) -> u64 {
        self.nodes.iter().map(|node| u64::from(node.jobs)).sum()
    }
}

impl Lookahead for Network {
    fn neighbours(&self, lp: usize) -> Option<Vec<usize>> {
        Some(self.nodes[lp].routes.iter().map(|route| route.0).collect())
    }

    fn lookahead(&self, _: usize) -> f64 {
        self.transit
    }
}

//! What all the hosts and switches share, and none changes.

use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use super::control::CongestionControl;
use super::defaults::Sizing;
use super::path::Framing;
use super::refusal::{Refusal, Subject};
use super::routes::{Routes, mix};
use super::schedule::Schedule;
use super::traffic::Firing;
use super::{Fabric, Routing};

/// With the header, so that a packet's size fits 16 bits.
const MAX_PACKET: u32 = 65_535;

#[derive(Debug)]
pub struct Plan {
    pub routes: Routes,
    pub schedule: Schedule,
    pub hosts: Vec<u32>,
    /// Of random flows.
    pub mean_size: f64,
    pub framing: Framing,
    pub pfc: bool,
    pub buffer: Option<u64>,
    pub round_trip: f64,
    /// The least. `None` where nothing can be lost, so that a long pause is not taken for a loss.
    pub timeout: Option<f64>,
    /// No packet is in the network for longer.
    pub packet_life: f64,
    pub sample_every: f64,
    /// The span of time that a node is likely to run through in one go: half the least latency, rounded down to a power of two.
    pub run_span: f64,
    fingerprint: u64,
}

impl Plan {
    pub fn new<C: CongestionControl>(fabric: Fabric<C>) -> Result<Self, Refusal> {
        check_settings(&fabric)?;
        let fingerprint = fingerprint(&fabric);
        let Fabric { topology, traffic, payload, header, pfc, buffer, sample_every, .. } = fabric;
        let framing = Framing { payload, header, is_sprayed: fabric.routing == Routing::Spray };
        let routes = Routes::new(topology, fabric.reroute)?;
        let schedule = Schedule::new(traffic, &routes.topology, payload)?;
        check_paths(&routes, &schedule)?;

        let sizing = Sizing::new(&routes, framing, pfc, buffer);
        let (round_trip, drain) = (sizing.round_trip, sizing.longest_drain()?);
        let is_lossless = pfc
            && routes.topology.links().iter().all(|link| {
                link.loss == 0.0 && !(link.fails_at > 0.0 && link.fails_at.is_finite())
            });
        // One queue may take half of a buffer.
        let timeout = fabric.timeout.unwrap_or(2.0 * round_trip + drain / 2.0);
        // Pauses put no bound on a packet's life, so that has a wide margin.
        let margin = if pfc { 64.0 } else { 2.0 };
        let latency = routes.topology.links().iter().fold(1f64, |least, it| least.min(it.latency));
        Ok(Self {
            run_span: f64::from_bits((latency.max(1e-7) / 2.0).to_bits() >> 52 << 52),
            packet_life: margin * f64::from(routes.max_hops()) * (drain + round_trip),
            timeout: (!is_lossless).then_some(timeout),
            hosts: routes.topology.hosts().map(|host| host as u32).collect(),
            mean_size: schedule.traffic.arrivals.as_ref().map_or(0.0, |it| it.sizes.mean()),
            routes,
            schedule,
            framing,
            pfc,
            buffer,
            round_trip,
            sample_every,
            fingerprint,
        })
    }

    pub fn sizing(&self) -> Sizing<'_> {
        let &Self { framing, pfc, buffer, round_trip, .. } = self;
        Sizing { routes: &self.routes, framing, pfc, buffer, round_trip }
    }
}

/// A plan that prints as its fingerprint, since a system's identity hashes what each of its components prints.
#[derive(Clone)]
pub struct SharedPlan(pub Arc<Plan>);

impl Deref for SharedPlan {
    type Target = Plan;

    #[inline]
    fn deref(&self) -> &Plan {
        &self.0
    }
}

impl fmt::Debug for SharedPlan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.fingerprint)
    }
}

fn check_settings<C: CongestionControl>(fabric: &Fabric<C>) -> Result<(), Refusal> {
    let require = |name, is_valid, reason| Subject::Setting(name).require(is_valid, reason);
    require("header", fabric.header <= 1024, "must be 1,024 bytes at most")?;
    let fits = (1..=MAX_PACKET - fabric.header).contains(&fabric.payload);
    require("payload", fits, "must be a byte or more, and 65,535 at most with the header")?;
    let is_timeout = fabric.timeout.is_none_or(|it| it > 0.0 && it.is_finite());
    require("timeout", is_timeout, "must be more than 0, and finite")?;
    require("reroute", fabric.reroute >= 0.0, "must be 0 or more")?;
    let is_step = (1e-9..=1.0).contains(&fabric.sample_every);
    require("sample_every", is_step, "must be from 1 ns to 1 s")?;
    fabric.control.validate().map_err(|error| Subject::Control.refuse(error.to_string()))
}

fn check_paths(routes: &Routes, schedule: &Schedule) -> Result<(), Refusal> {
    let flows = schedule.traffic.flows.iter().map(|it| (it.source, it.destination));
    let listed = flows.enumerate().find(|(_, (from, to))| !routes.connects(*from, *to));
    let random = || schedule.traffic.arrivals.as_ref().and_then(|_| routes.parted_hosts());
    let found = listed.map(|(index, pair)| (Subject::Flow(index), pair));
    match found.or_else(|| Some((Subject::Setting("topology"), random()?))) {
        None => Ok(()),
        Some((subject, (from, to))) => {
            let [from, to] = [from, to].map(|host| routes.topology.name(host as usize));
            Err(subject.refuse(format!("no path leads from {from} to {to}")))
        }
    }
}

/// Of all but the names, the wiring and the congestion control, which a system's identity has anyway. Users' checkpoints depend on every bit of it.
fn fingerprint<C>(fabric: &Fabric<C>) -> u64 {
    let mut hash = 1;
    let mut add = |numbers: &[f64]| numbers.iter().for_each(|it| hash = mix(hash ^ it.to_bits()));
    let Fabric { topology, traffic, .. } = fabric;
    add(&[fabric.routing as u8, fabric.pfc.into()].map(f64::from));
    add(&[fabric.payload.into(), fabric.header.into(), fabric.buffer.unwrap_or(0) as f64]);
    add(&[fabric.timeout.unwrap_or(0.0), fabric.reroute, fabric.sample_every]);
    fabric.watch.iter().for_each(|&(from, to)| add(&[from as f64, to as f64]));
    topology.links().iter().for_each(|link| add(&[link.rate, link.loss, link.fails_at]));
    for flow in &traffic.flows {
        add(&[flow.source.into(), flow.destination.into(), flow.bytes as f64, flow.start]);
        let triggers = [flow.awaits, flow.on_delivered, flow.on_completed];
        add(&triggers.map(|it| it.map_or(-1.0, |it| it.index() as f64)));
    }
    for firing in &traffic.triggers {
        add(&[if let Firing::AllAt(count) = *firing { count.into() } else { -1.0 }]);
    }
    if let Some(arrivals) = &traffic.arrivals {
        add(&[arrivals.load, arrivals.until]);
        arrivals.sizes.points.iter().for_each(|point| add(&[point.0, point.1]));
    }
    hash
}

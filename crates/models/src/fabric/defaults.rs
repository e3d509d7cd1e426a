//! Settings that follow from the network: buffers, headroom and timeouts.

use super::path::{Framing, RoundTrip};
use super::refusal::{Refusal, Subject};
use super::routes::{Heading, Routes};
use super::topology::Port;

/// A default buffer holds this much of all its ports' traffic, as merchant switches' do.
const BUFFERED_SECONDS: f64 = 40e-6;
const MAX_BUFFER: u64 = 1 << 40;
/// How many hosts' paths are searched for the longest.
const PROBES: usize = 4;

/// What a switch's buffer is sized by.
#[derive(Debug)]
pub struct Sizing<'a> {
    pub routes: &'a Routes,
    pub framing: Framing,
    pub pfc: bool,
    pub buffer: Option<u64>,
    /// About the longest.
    pub round_trip: f64,
}

impl<'a> Sizing<'a> {
    pub fn new(routes: &'a Routes, framing: Framing, pfc: bool, buffer: Option<u64>) -> Self {
        let hosts = Vec::from_iter(routes.topology.hosts().map(|host| host as u32));
        let probes = (0..PROBES).map(|probe| hosts[probe * (hosts.len() - 1) / (PROBES - 1)]);
        let pairs =
            probes.flat_map(|from| hosts.iter().map(move |&to| Heading { from, to, entropy: 0 }));
        let pairs = pairs.filter(|it| it.from != it.to && routes.connects(it.from, it.to));
        let round_trip =
            pairs.map(|it| RoundTrip::new(routes, it, framing, 0.0).time()).fold(0.0, f64::max);
        Self { routes, framing, pfc, buffer, round_trip }
    }

    pub fn rate(&self, port: &Port) -> f64 {
        self.routes.topology.links()[port.link as usize].rate
    }

    /// What can still arrive at a port once it has chosen to pause its peer: what the link holds both ways, the packet that caused the
    /// pause, one that delays the frame, and two that the peer has begun.
    pub fn headroom(&self, node: usize, port: &Port) -> u64 {
        let topology = &self.routes.topology;
        let delays = topology.switching_delay(node) + topology.switching_delay(port.peer as usize);
        let in_flight =
            (2.0 * topology.links()[port.link as usize].latency + delays) * self.rate(port) / 8.0;
        if self.pfc {
            in_flight.ceil() as u64 + 4 * u64::from(self.framing.packet()) + 128
        } else {
            0
        }
    }

    /// A switch's buffer, less its ports' headroom.
    pub fn shared_buffer(&self, node: usize) -> Result<u64, Refusal> {
        let (ports, packet) = (&self.routes.ports[node], u64::from(self.framing.packet()));
        let headroom: u64 = ports.iter().map(|port| self.headroom(node, port)).sum();
        let Some(buffer) = self.buffer else {
            let bytes_a_second = ports.iter().map(|port| self.rate(port) / 8.0);
            let least = 4.0 * self.round_trip * bytes_a_second.clone().fold(0.0, f64::max);
            let usual = (BUFFERED_SECONDS * bytes_a_second.sum::<f64>()) as u64;
            return Ok(usual.saturating_sub(headroom).max(least as u64).max(64 * packet));
        };
        Subject::Setting("buffer").require(buffer <= MAX_BUFFER, "must be 1 TiB at most")?;
        buffer.checked_sub(headroom).filter(|&shared| shared >= packet).ok_or_else(|| {
            let (name, least) = (self.routes.topology.name(node), headroom + packet);
            let purpose =
                if self.pfc { "its ports' headroom and one packet" } else { "one packet" };
            Subject::Setting("buffer")
                .refuse(format!("switch {name} needs {least} bytes or more, for {purpose}"))
        })
    }

    /// The longest that any port would take to send its switch's whole shared buffer.
    pub fn longest_drain(&self) -> Result<f64, Refusal> {
        let mut switches =
            (0..self.routes.ports.len()).filter(|&it| !self.routes.topology.is_host(it));
        switches.try_fold(0f64, |longest, node| {
            let slowest = self.routes.ports[node]
                .iter()
                .map(|it| self.rate(it))
                .fold(f64::INFINITY, f64::min);
            Ok(longest.max(8.0 * self.shared_buffer(node)? as f64 / slowest))
        })
    }
}

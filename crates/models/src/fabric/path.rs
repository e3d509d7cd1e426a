//! How long a flow would take with the network to itself.

use super::control::Path;
use super::routes::{Heading, Routes};

/// The sizes of packets, and whether a flow's take many paths.
#[derive(Clone, Copy, Debug)]
pub struct Framing {
    pub payload: u32,
    pub header: u32,
    pub is_sprayed: bool,
}

impl Framing {
    /// Of a full data packet, on the wire.
    #[inline]
    pub fn packet(self) -> u32 {
        self.payload + self.header
    }

    pub fn packets(self, bytes: u64) -> u32 {
        bytes.div_ceil(self.payload.into()) as u32
    }

    /// The payload of one of a flow's packets.
    #[inline]
    pub fn payload_of(self, number: u32, bytes: u64) -> u32 {
        (bytes - u64::from(number) * u64::from(self.payload)).min(self.payload.into()) as u32
    }
}

#[derive(Clone, Copy)]
struct Hop {
    rate: f64,
    delay: f64,
    /// How many links the packet could have taken, if each choice so far led to others.
    width: f64,
}

/// A flow's path, and that of its acknowledgements.
pub struct RoundTrip {
    framing: Framing,
    there: Vec<Hop>,
    back: Vec<Hop>,
}

/// `None` if it does not arrive.
fn walk(routes: &Routes, heading: Heading, now: f64) -> Option<Vec<Hop>> {
    let (mut node, mut width, mut hops) = (heading.from, 1.0, Vec::with_capacity(8));
    while node != heading.to {
        let (port, choices) = routes.next(node, heading, now)?;
        let port = routes.ports[node as usize][usize::from(port)];
        let link = &routes.topology.links()[port.link as usize];
        (node, width) = (port.peer, width * choices as f64);
        let delay = link.latency + routes.topology.switching_delay(node as usize);
        hops.push(Hop { rate: link.rate, delay, width });
    }
    Some(hops)
}

fn crossing(hops: &[Hop], bytes: u32) -> f64 {
    hops.iter().map(|hop| 8.0 * f64::from(bytes) / hop.rate + hop.delay).sum()
}

impl RoundTrip {
    /// The hosts must be connected at time 0, whose routes stand in if they no longer are.
    pub fn new(routes: &Routes, heading: Heading, framing: Framing, now: f64) -> Self {
        let reverse = Heading { from: heading.to, to: heading.from, ..heading };
        let at = |time| walk(routes, heading, time).zip(walk(routes, reverse, time));
        let (there, back) = at(now).or_else(|| at(0.0)).expect("the hosts are connected");
        Self { framing, there, back }
    }

    /// For a flow of this size. If it is sprayed over paths that may differ, it is the best of a fixed sample of them.
    pub fn of_flow(
        routes: &Routes,
        heading: Heading,
        framing: Framing,
        (bytes, now): (u64, f64),
    ) -> Self {
        const SAMPLE: u16 = 8;
        if !framing.is_sprayed || routes.are_links_alike {
            return Self::new(routes, heading, framing, now);
        }
        let paths = (0..SAMPLE)
            .map(|entropy| Self::new(routes, Heading { entropy, ..heading }, framing, now));
        let timed = paths.map(|path| (path.ideal_time(bytes), path));
        timed.min_by(|a, b| a.0.total_cmp(&b.0)).expect("the sample has some").1
    }

    /// The rate at which each hop can carry the flow. When it is sprayed, that is over all the parallel links.
    fn capacities(&self) -> impl Iterator<Item = f64> {
        self.there.iter().zip(self.back.iter().rev()).map(|(there, back)| {
            there.rate * if self.framing.is_sprayed { there.width.min(back.width) } else { 1.0 }
        })
    }

    /// Of a full packet and its acknowledgement.
    pub fn time(&self) -> f64 {
        crossing(&self.there, self.framing.packet()) + crossing(&self.back, self.framing.header)
    }

    pub fn path(&self, bytes: u64, now: f64) -> Path {
        Path {
            now,
            bytes,
            line_rate: self.capacities().next().unwrap_or_default(),
            bottleneck: self.capacities().fold(f64::INFINITY, f64::min),
            round_trip: self.time(),
            payload: self.framing.payload,
            header: self.framing.header,
        }
    }

    /// From its start until the sender knows that it is delivered.
    pub fn ideal_time(&self, bytes: u64) -> f64 {
        let Framing { header, is_sprayed, .. } = self.framing;
        let full_packets = self.framing.packets(bytes) - 1;
        let last = 8.0 * f64::from(self.framing.payload_of(full_packets, bytes) + header);
        let full = if full_packets > 0 { 8.0 * f64::from(self.framing.packet()) } else { 0.0 };
        // When the first packet, the last full one and the very last leave each hop, latencies aside.
        let (mut first, mut slowest, mut last_full, mut end) = (0.0, 0f64, 0.0, 0f64);
        for (index, (hop, capacity)) in self.there.iter().zip(self.capacities()).enumerate() {
            (first, slowest) = (first + full / hop.rate, slowest.max(full / capacity));
            last_full = first + slowest * f64::from(full_packets.saturating_sub(1));
            let may_overtake = is_sprayed && (index > 0 || hop.width > 1.0);
            end = if may_overtake { end } else { end.max(last_full) } + last / hop.rate;
        }
        end.max(last_full) + crossing(&self.there, 0) + crossing(&self.back, header)
    }
}

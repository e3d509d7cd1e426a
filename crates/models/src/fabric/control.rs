//! What congestion control sees, and what it decides.

use std::fmt::Debug;

use straggler_engine::Error;

/// Decides how fast a flow may send. The value holds the parameters, and each flow has a [`State`](Self::State).
///
/// The transport finds losses and sends again by itself. There are no timers: an algorithm that has one catches up with it when it
/// is next called, as [`Dcqcn`](super::Dcqcn) does. Its methods keep [the one rule](../../index.html#the-one-rule).
/// `examples/congestion_control.rs` has a whole one.
pub trait CongestionControl: Clone + Debug + Send + Sync + 'static {
    /// What it remembers of one flow. Checkpoints and clusters need serde's traits too.
    type State: Clone + Debug + PartialEq + Send + Sync + 'static;

    /// A new flow's state.
    fn start(&self, path: &Path) -> Self::State;

    /// The most bytes of payload in flight. One packet is always allowed.
    fn window(&self, state: &Self::State) -> f64 {
        let _ = state;
        f64::INFINITY
    }

    /// The rate at which packets are paced, headers included. Less than 1 kb/s counts as that.
    fn rate(&self, state: &Self::State) -> f64 {
        let _ = state;
        f64::INFINITY
    }

    /// A packet has been acknowledged.
    fn on_ack(&self, state: &mut Self::State, ack: &Ack);

    /// A packet of this many bytes, header included, is leaving. The [`rate`](Self::rate) is read just after.
    fn on_send(&self, state: &mut Self::State, now: f64, bytes: u32) {
        let _ = (state, now, bytes);
    }

    /// Packets have been given up for lost.
    fn on_loss(&self, state: &mut Self::State, loss: &Loss) {
        let _ = (state, loss);
    }

    /// When a switch's port marks packets for ECN. By default it never does.
    fn marking(&self, egress: &Egress) -> Marking {
        let _ = egress;
        Marking::above(f64::INFINITY)
    }

    /// Checks the parameters. See [`Error::invalid`].
    fn validate(&self) -> Result<(), Error> {
        Ok(())
    }
}

/// A flow that is starting, and its path on an empty network.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Path {
    /// The time.
    pub now: f64,
    /// The flow's size.
    pub bytes: u64,
    /// The rate of the sender's link.
    pub line_rate: f64,
    /// The least rate on the way.
    pub bottleneck: f64,
    /// Of a full packet and its acknowledgement.
    pub round_trip: f64,
    /// Of a full packet.
    pub payload: u32,
    /// Of every packet.
    pub header: u32,
}

impl Path {
    /// The bandwidth-delay product: the least window, in bytes of whole packets' payload, that keeps the bottleneck busy.
    pub fn full_window(&self) -> f64 {
        let packets =
            self.bottleneck * self.round_trip / 8.0 / f64::from(self.payload + self.header);
        packets.ceil() * f64::from(self.payload)
    }
}

/// The acknowledgement of one packet.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Ack {
    /// The time.
    pub now: f64,
    /// When the packet left, so that `now - sent` is its round trip.
    pub sent: f64,
    /// Its payload.
    pub bytes: u32,
    /// Whether a switch marked it.
    pub is_marked: bool,
    /// The payload that was in flight, this packet's included.
    pub in_flight: u64,
}

/// Packets that will be sent again.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Loss {
    /// The time.
    pub now: f64,
    /// When the last of them left.
    pub sent: f64,
    /// Whether nothing was heard for a timeout. Otherwise later packets were acknowledged.
    pub is_timeout: bool,
}

/// A switch's port.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Egress {
    /// Its link's rate.
    pub rate: f64,
    /// About the longest in the network, when that is empty.
    pub round_trip: f64,
    /// The size of a full packet.
    pub packet: u32,
    /// The part of the switch's buffer that its ports share.
    pub buffer: u64,
}

/// The chance that a packet is marked, by the bytes that it finds waiting.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Marking {
    pub(super) from: f64,
    to: f64,
    chance: f64,
}

impl Marking {
    /// Marks each packet that finds more than this.
    pub fn above(bytes: f64) -> Self {
        Self::ramp(bytes, bytes, 1.0)
    }

    /// As RED: the chance rises from 0 at `from` bytes to `chance` at `to`, and is 1 beyond.
    pub fn ramp(from: f64, to: f64, chance: f64) -> Self {
        Self { from, to, chance }
    }

    /// For a queue beyond `from`. `draw` is even, from 0 to 1.
    #[inline]
    pub(super) fn marks(&self, queue: f64, draw: impl FnOnce() -> f64) -> bool {
        queue > self.to || draw() * (self.to - self.from) < self.chance * (queue - self.from)
    }
}

/// No window and no congestion control. What is lost is still sent again.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LineRate;

impl CongestionControl for LineRate {
    type State = ();

    fn start(&self, _: &Path) {}

    #[inline]
    fn on_ack(&self, (): &mut (), _: &Ack) {}
}

#[cfg(test)]
impl Path {
    pub(super) fn for_tests() -> Self {
        let (line_rate, bottleneck) = (40e9, 40e9);
        Self {
            now: 0.0,
            bytes: 1,
            line_rate,
            bottleneck,
            round_trip: 1e-5,
            payload: 1000,
            header: 0,
        }
    }
}

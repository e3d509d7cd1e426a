//! The sending side of a port, alike in hosts and switches.
//!
//! Only data waits in a queue. Nothing can overtake or pause an acknowledgement, so its time is known as it comes, and it is sent on at once.

use straggler_engine::When;
use straggler_engine::component::{Component, Out, Scope};

use super::figures::LinkFigures;
use super::packet::{Kind, Packet};
use super::routes::Routes;
use super::topology::{Link, Port};

/// Times that are nearer than this are one time, but for rounding.
pub const INSTANT: f64 = 1e-12;

/// What never changes.
#[derive(Clone, Copy, Debug)]
pub struct Outlet {
    pub output: Out<Packet>,
    pub seconds_per_byte: f64,
    loss: f64,
    /// What has not left by then never arrives.
    last_departure: f64,
    pub port: Port,
}

impl Outlet {
    pub fn new(output: Out<Packet>, port: Port, link: &Link, delay: f64) -> Self {
        let (seconds_per_byte, last_departure) = (8.0 / link.rate, link.fails_at - delay);
        Self { output, seconds_per_byte, loss: link.loss, last_departure, port }
    }

    /// Says whether it will arrive.
    #[inline(always)]
    fn send<C: Component>(&self, packet: Packet, end: f64, cx: &mut impl Scope<C>) -> bool {
        let is_at_risk = !matches!(packet.kind, Kind::Close | Kind::Pause | Kind::Resume);
        if end >= self.last_departure || self.loss > 0.0 && is_at_risk && cx.chance(self.loss) {
            return false;
        }
        cx.send_after(self.output, When::at(end), Packet { port: self.port.peer_port, ..packet });
        true
    }
}

/// What each packet needs comes first, so as to share a cache line.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[repr(C)]
pub struct Wire {
    /// When all that has been sent will have left, and when the last data packet will.
    pub free_at: f64,
    pub data_end: f64,
    pub is_paused: bool,
    bytes: u64,
    packets: u64,
    losses: u64,
    pauses: u64,
    /// Less the start of the present pause, if there is one.
    paused_seconds: f64,
}

impl Wire {
    /// Whether it would take a data packet now.
    #[inline]
    pub fn is_ready(&self, now: f64) -> bool {
        !self.is_paused && self.data_end <= now + INSTANT
    }

    /// When a packet would have left, if it were handed over at time `from`.
    #[inline]
    pub fn end_of(&self, outlet: &Outlet, packet: &Packet, from: f64) -> f64 {
        self.free_at.max(from) + f64::from(packet.bytes) * outlet.seconds_per_byte
    }

    /// Hands over a packet at time `from`. That may have passed, so long as its end has not.
    #[inline(always)]
    pub fn transmit<C: Component>(
        &mut self,
        outlet: &Outlet,
        packet: Packet,
        from: f64,
        cx: &mut impl Scope<C>,
    ) {
        self.free_at = self.end_of(outlet, &packet, from);
        self.bytes += u64::from(packet.bytes);
        let will_arrive = outlet.send(packet, self.free_at, cx);
        if let Kind::Data { .. } = packet.kind {
            (self.data_end, self.packets) = (self.free_at, self.packets + 1);
            self.losses += u64::from(!will_arrive);
        }
    }

    /// Sends a pause frame or its opposite. It waits for one packet of `full_size` at most, as the headroom counts on that.
    pub fn signal<C: Component>(
        &mut self,
        outlet: &Outlet,
        kind: Kind,
        full_size: u32,
        cx: &mut impl Scope<C>,
    ) {
        let (frame, now) = (Packet::frame(kind), cx.now());
        let [own_time, longest_wait] =
            [frame.bytes.into(), full_size].map(|it| f64::from(it) * outlet.seconds_per_byte);
        outlet.send(frame, self.free_at.clamp(now, now + longest_wait) + own_time, cx);
        self.free_at = self.free_at.max(now) + own_time;
        self.bytes += u64::from(frame.bytes);
    }

    pub fn set_paused(&mut self, is_paused: bool, now: f64) {
        if std::mem::replace(&mut self.is_paused, is_paused) != is_paused {
            // No data could be handed over before now.
            self.data_end = self.data_end.max(now);
            self.pauses += u64::from(is_paused);
            self.paused_seconds += if is_paused { -now } else { now };
        }
    }

    pub fn reset_statistics(&mut self, now: f64) {
        (self.bytes, self.packets, self.losses, self.pauses) = (0, 0, 0, 0);
        self.paused_seconds = if self.is_paused { -now } else { 0.0 };
    }

    pub fn figures(&self, outlet: &Outlet, from: u32, now: f64) -> LinkFigures {
        let to_come = (self.free_at - now).max(0.0);
        LinkFigures {
            from: from as usize,
            to: outlet.port.peer as usize,
            link: outlet.port.link as usize,
            bytes: self.bytes,
            busy_seconds: (self.bytes as f64 * outlet.seconds_per_byte - to_come).max(0.0),
            packets: self.packets,
            losses: self.losses,
            pauses: self.pauses,
            paused_seconds: self.paused_seconds + if self.is_paused { now } else { 0.0 },
            ..LinkFigures::default()
        }
    }
}

/// No pause is lifted over a link that has failed, so its port lifts it by itself.
pub fn resume_at_failures<C: Component>(
    routes: &Routes,
    node: u32,
    arrive: fn(Packet) -> C::Event,
    cx: &mut impl Scope<C>,
) {
    for (port, end) in (0..).zip(&routes.ports[node as usize]) {
        let fails_at = routes.topology.links()[end.link as usize].fails_at;
        if fails_at > 0.0 && fails_at.is_finite() {
            let when = When::at(fails_at + INSTANT);
            cx.schedule(when, arrive(Packet { port, ..Packet::frame(Kind::Resume) }));
        }
    }
}

//! A flow at its sender: what to send next, and what has been lost.
//!
//! Losses are found as in RACK (RFC 8985), by the acknowledgement of a packet that left later; or else by a timeout, as in RFC 6298.

use std::collections::VecDeque;

use straggler_engine::Timer;

use super::control::{Ack, CongestionControl, Loss};
use super::figures::FlowRecord;
use super::packet::{Kind, Packet};
use super::path::Framing;
use super::routes::Heading;

const MAX_TIMEOUTS: u8 = 16;
/// A timeout doubles this many times at most.
const MAX_BACKOFF: u8 = 6;

#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
struct Sent {
    at: f64,
    number: u32,
    is_acked: bool,
}

#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Sender<S> {
    control: S,
    pub to: u32,
    pub entropy: u16,
    pub bytes: u64,
    pub start: f64,
    pub ideal_time: f64,
    packets: u32,
    /// The first packet that has never been sent, and the first that the receiver is not known to have.
    fresh: u32,
    lacking: u32,
    /// In the order of their turns, from `first_turn`.
    sent: VecDeque<Sent>,
    first_turn: u32,
    /// The payload of those that are not acknowledged.
    in_flight: u64,
    lost: VecDeque<u32>,
    pub resent: u64,
    /// Whether it waits for its turn at a port, or for its pace.
    pub is_queued: bool,
    pub not_before: f64,
    round_trip: f64,
    variation: f64,
    /// When the timeout last started.
    last_heard: f64,
    pub timer: Option<Timer>,
    /// Whether its next packet may pass the window.
    is_probing: bool,
    backoff: u8,
    timeouts: u8,
}

impl<S> Sender<S> {
    pub fn new(
        control: S,
        heading: Heading,
        path: &super::Path,
        framing: Framing,
        ideal_time: f64,
    ) -> Self {
        Self {
            control,
            to: heading.to,
            entropy: heading.entropy,
            bytes: path.bytes,
            start: path.now,
            ideal_time,
            packets: framing.packets(path.bytes),
            fresh: 0,
            lacking: 0,
            sent: VecDeque::new(),
            first_turn: 0,
            in_flight: 0,
            lost: VecDeque::new(),
            resent: 0,
            is_queued: false,
            not_before: path.now,
            round_trip: path.round_trip,
            variation: path.round_trip / 2.0,
            last_heard: path.now,
            timer: None,
            is_probing: false,
            backoff: 0,
            timeouts: 0,
        }
    }

    #[inline]
    fn next_turn(&self) -> u32 {
        self.first_turn.wrapping_add(self.sent.len() as u32)
    }

    /// Of its next packet.
    #[inline]
    pub fn heading(&self, from: u32, framing: Framing) -> Heading {
        let spread = if framing.is_sprayed { self.next_turn() as u16 } else { 0 };
        Heading { from, to: self.to, entropy: self.entropy.wrapping_add(spread) }
    }

    /// The number of the next packet, if there is one and the window has room for it.
    #[inline]
    pub fn sendable(
        &mut self,
        control: &impl CongestionControl<State = S>,
        framing: Framing,
    ) -> Option<u32> {
        while self.lost.front().is_some_and(|&number| number < self.lacking) {
            self.lost.pop_front();
        }
        self.is_probing &= !self.lost.is_empty();
        let number =
            self.lost.front().copied().or((self.fresh < self.packets).then_some(self.fresh))?;
        let after = self.in_flight + u64::from(framing.payload_of(number, self.bytes));
        (self.in_flight == 0 || self.is_probing || after as f64 <= control.window(&self.control))
            .then_some(number)
    }

    /// Makes the packet that `sendable` has named, which leaves at `start`.
    #[inline]
    pub fn send(
        &mut self,
        (from, flow, number): (u32, u32, u32),
        start: f64,
        control: &impl CongestionControl<State = S>,
        framing: Framing,
    ) -> Packet {
        let (Heading { to, entropy, .. }, turn) = (self.heading(from, framing), self.next_turn());
        let payload = framing.payload_of(number, self.bytes);
        match self.lost.pop_front() {
            Some(_) => self.resent += 1,
            None => self.fresh += 1,
        }
        if std::mem::take(&mut self.is_probing) || self.in_flight == 0 {
            self.last_heard = start;
        }
        self.in_flight += u64::from(payload);
        self.sent.push_back(Sent { at: start, number, is_acked: false });
        let bytes = payload + framing.header;
        control.on_send(&mut self.control, start, bytes);
        self.not_before = start + 8.0 * f64::from(bytes) / control.rate(&self.control).max(1e3);
        let kind = Kind::Data { is_last: number + 1 == self.packets, is_marked: false };
        Packet { kind, from, to, flow, number, turn, entropy, bytes: bytes as u16, port: 0 }
    }

    #[inline]
    pub fn take_ack(
        &mut self,
        packet: &Packet,
        (now, may_lose): (f64, bool),
        control: &impl CongestionControl<State = S>,
        framing: Framing,
    ) {
        (self.lacking, self.last_heard, self.timeouts) = (self.lacking.max(packet.number), now, 0);
        let Some(sent) = self.sent.get_mut(packet.turn.wrapping_sub(self.first_turn) as usize)
        else {
            return;
        };
        sent.is_acked = true;
        let (sent, bytes) = (sent.at, framing.payload_of(sent.number, self.bytes));
        let is_marked = packet.kind == Kind::Ack { is_marked: true };
        control.on_ack(
            &mut self.control,
            &Ack { now, sent, bytes, is_marked, in_flight: self.in_flight },
        );
        (self.in_flight, self.backoff) = (self.in_flight - u64::from(bytes), 0);
        self.variation += ((now - sent - self.round_trip).abs() - self.variation) / 4.0;
        self.round_trip += (now - sent - self.round_trip) / 8.0;

        // On one path nothing overtakes. Sprayed packets are allowed a round trip, and what their delays vary by.
        let disorder =
            if framing.is_sprayed { self.round_trip + 4.0 * self.variation } else { 0.0 };
        let before = if may_lose { sent - disorder } else { f64::NEG_INFINITY };
        if let Some(sent) = self.give_up_before(before, framing) {
            control.on_loss(&mut self.control, &Loss { now, sent, is_timeout: false });
        }
    }

    /// Forgets the acknowledged packets, and takes those that left before `time` for lost. Returns when the last of these left.
    #[inline]
    fn give_up_before(&mut self, time: f64, framing: Framing) -> Option<f64> {
        let mut last_lost = None;
        while let Some(&Sent { at, number, is_acked }) =
            self.sent.front().filter(|it| it.is_acked || it.at < time)
        {
            self.sent.pop_front();
            self.first_turn = self.first_turn.wrapping_add(1);
            if !is_acked {
                self.in_flight -= u64::from(framing.payload_of(number, self.bytes));
            }
            // Below that, only its acknowledgement was lost.
            if !is_acked && number >= self.lacking {
                self.lost.push_back(number);
                last_lost = Some(at);
            }
        }
        last_lost
    }

    /// When it times out, if it has anything in flight.
    #[inline]
    pub fn deadline(&self, least_timeout: f64) -> Option<f64> {
        let usual = self.round_trip + (4.0 * self.variation).max(self.round_trip);
        let timeout = usual.max(least_timeout) * f64::from(1 << self.backoff);
        (self.in_flight > 0 && !self.is_probing).then_some(self.last_heard + timeout)
    }

    /// Takes all that is in flight for lost, and says whether to go on trying. If the packets `may_be_paused`, only the first is sent again,
    /// and its acknowledgement shows whether the others were lost.
    pub fn time_out(
        &mut self,
        (now, may_be_paused): (f64, bool),
        control: &impl CongestionControl<State = S>,
        framing: Framing,
    ) -> bool {
        if may_be_paused {
            while let Some(first) = self.sent.front()
                && self.give_up_before(first.at.next_up(), framing).is_none()
            {}
        } else {
            let sent = self.give_up_before(f64::INFINITY, framing).unwrap_or(now);
            control.on_loss(&mut self.control, &Loss { now, sent, is_timeout: true });
        }
        self.is_probing = may_be_paused && !self.lost.is_empty();
        (self.backoff, self.timeouts) = ((self.backoff + 1).min(MAX_BACKOFF), self.timeouts + 1);
        self.timeouts < MAX_TIMEOUTS
    }

    /// `index` is its place in the traffic, if it is listed.
    pub fn record(&self, from: u32, index: Option<usize>, status: super::Status) -> FlowRecord {
        let plain = FlowRecord::not_started(index, [from, self.to], self.bytes);
        FlowRecord { status, start: Some(self.start), resent_packets: self.resent, ..plain }
    }
}

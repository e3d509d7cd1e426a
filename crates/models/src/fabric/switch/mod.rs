//! A store-and-forward switch with a shared buffer.
//!
//! A packet that starts to leave need not be sent until it has left. So there is no event for each departure: a port *catches up* with
//! those that are due whenever it is looked at, and one timer sweeps all the ports just in time. No time is changed by that. Only a
//! switch that is pausing a neighbour sweeps at each departure, as any may be the one that lets it resume.

mod buffer;
mod queues;

use std::fmt;

use straggler_engine::component::{Component, Scope};
use straggler_engine::{Journal, When};

use super::census::{Census, Hold};
use super::control::Marking;
use super::figures::{LinkFigures, QueueSample};
use super::packet::{Kind, Packet};
use super::plan::SharedPlan;
use super::wire::{INSTANT, Outlet, Wire, resume_at_failures};
use buffer::Buffer;
use queues::{Pool, Queue};

const NEVER: f64 = f64::INFINITY;

#[derive(Clone, Debug)]
#[repr(C, align(64))]
pub struct SwitchPort {
    pub outlet: Outlet,
    pub is_watched: bool,
    pub marking: Marking,
    pub headroom: u64,
}

#[derive(Clone)]
pub struct Switch {
    pub node: u32,
    pub plan: SharedPlan,
    pub ports: Vec<SwitchPort>,
    pub shared_buffer: u64,
}

/// A system's identity hashes this, so it must stay as it is.
impl fmt::Debug for Switch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Switch")
    }
}

#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum SwitchEvent {
    Arrive(Packet),
    Sweep,
    Sample(u16),
}

/// A large network's ports do not fit in the cache, so here and above all that forwarding needs is in the first line.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[repr(C, align(64))]
struct Output {
    waiting: Queue,
    queued: u64,
    wire: Wire,
    /// The integral of `queued`, up to its last change.
    byte_seconds: f64,
    changed: f64,
    max_queue: u64,
    drops: u64,
    marks: u64,
    is_sampling: bool,
    /// Whether it is in the list to sweep.
    is_listed: bool,
}

impl Output {
    #[inline]
    fn set_queue(&mut self, bytes: u64, time: f64) {
        let time = time.max(self.changed);
        self.byte_seconds += self.queued as f64 * (time - self.changed);
        (self.queued, self.changed) = (bytes, time);
    }
}

#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct SwitchState {
    outputs: Vec<Output>,
    packets: Pool,
    buffer: Buffer,
    /// All the ports that have a packet to send, and some that had.
    busy: Vec<u16>,
    /// None of them has a departure before this time.
    next_departure: f64,
    next_sweep: f64,
    next_warming: f64,
    unroutable: u64,
}

impl Component for Switch {
    type State = SwitchState;
    type Event = SwitchEvent;
    type Output = QueueSample;

    fn init(&self, cx: &mut impl Scope<Self>) -> SwitchState {
        let (routes, ports) = (&self.plan.routes, self.ports.len());
        if self.plan.pfc {
            resume_at_failures(routes, self.node, SwitchEvent::Arrive, cx);
        }
        SwitchState {
            outputs: vec![Output::default(); ports],
            buffer: Buffer::new(self.shared_buffer, if self.plan.pfc { ports } else { 0 }),
            packets: Pool::new(),
            busy: Vec::new(),
            next_departure: NEVER,
            next_sweep: NEVER,
            next_warming: 0.0,
            unroutable: 0,
        }
    }

    #[inline]
    fn handle(
        &self,
        state: &mut Journal<SwitchState>,
        event: &SwitchEvent,
        cx: &mut impl Scope<Self>,
    ) {
        let state = &mut **state;
        if cx.now() >= state.next_warming {
            self.warm(state, cx.now());
        }
        match *event {
            SwitchEvent::Arrive(Packet {
                kind: kind @ (Kind::Pause | Kind::Resume), port, ..
            }) => {
                self.catch_up(state, port, cx);
                state.outputs[usize::from(port)].wire.set_paused(kind == Kind::Pause, cx.now());
                self.catch_up(state, port, cx);
                self.attend_to(state, port, cx);
            }
            SwitchEvent::Arrive(packet) => self.forward(state, packet, cx),
            SwitchEvent::Sweep if cx.now() >= state.next_sweep => {
                state.next_sweep = NEVER;
                self.sweep(state, cx);
            }
            // An earlier one took its place.
            SwitchEvent::Sweep => {}
            SwitchEvent::Sample(port) => self.sample(state, port, cx),
        }
    }
}

impl Switch {
    /// Reads all the ports of a busy switch as its run of events begins, so that their cache misses overlap. It changes no result, and
    /// saves a tenth of the time on 8,192 hosts.
    #[inline(never)]
    fn warm(&self, state: &mut SwitchState, now: f64) {
        state.next_warming = ((now / self.plan.run_span).floor() + 1.0) * self.plan.run_span;
        if 4 * state.busy.len() >= self.ports.len() {
            let ports = state.outputs.iter().zip(&self.ports);
            let words =
                ports.map(|(it, fixed)| it.queued ^ it.max_queue ^ u64::from(fixed.is_watched));
            let packets = state.packets.word_of_each_line().take(4 * self.ports.len());
            std::hint::black_box(words.chain(packets).fold(0, |all, word| all ^ word));
        }
    }

    #[inline]
    fn forward(&self, state: &mut SwitchState, mut packet: Packet, cx: &mut impl Scope<Self>) {
        let (now, is_data) = (cx.now(), matches!(packet.kind, Kind::Data { .. }));
        let Some((port, _)) = self.plan.routes.next(self.node, packet.heading(), now) else {
            state.unroutable += u64::from(is_data);
            return;
        };
        self.catch_up(state, port, cx);
        let (fixed, output) =
            (&self.ports[usize::from(port)], &mut state.outputs[usize::from(port)]);
        if !is_data || output.queued == 0 && output.wire.is_ready(now) {
            return output.wire.transmit(&fixed.outlet, packet, now, cx);
        }
        let queued = output.queued;
        if !state.buffer.try_to_keep(&packet, queued)
            && !self.keep_if_possible(state, &packet, queued, cx)
        {
            state.outputs[usize::from(port)].drops += 1;
            return;
        }
        let output = &mut state.outputs[usize::from(port)];
        if queued as f64 > fixed.marking.from
            && fixed.marking.marks(queued as f64, || cx.uniform(0.0..1.0))
            && let Kind::Data { is_marked, .. } = &mut packet.kind
        {
            (*is_marked, output.marks) = (true, output.marks + 1);
        }
        state.packets.push(&mut output.waiting, packet);
        output.set_queue(queued + u64::from(packet.bytes), now);
        output.max_queue = output.max_queue.max(output.queued);
        if queued == 0 || fixed.is_watched {
            self.attend_to(state, port, cx);
        }
    }

    /// For a packet that seems to have no room. Departures that are due may make some.
    #[inline(never)]
    fn keep_if_possible(
        &self,
        state: &mut SwitchState,
        packet: &Packet,
        queued: u64,
        cx: &mut impl Scope<Self>,
    ) -> bool {
        if state.next_departure <= cx.now() + INSTANT {
            self.sweep(state, cx);
            if state.buffer.try_to_keep(packet, queued) {
                return true;
            }
        }
        let from = usize::from(packet.port);
        let Some(is_first) = state.buffer.keep_in_headroom(packet, self.ports[from].headroom)
        else {
            return false;
        };
        if is_first {
            self.signal(state, packet.port, Kind::Pause, cx);
            self.sweep_by(state, state.next_departure, cx);
        }
        true
    }

    fn signal(&self, state: &mut SwitchState, port: u16, kind: Kind, cx: &mut impl Scope<Self>) {
        let (outlet, full_size) =
            (&self.ports[usize::from(port)].outlet, self.plan.framing.packet());
        state.outputs[usize::from(port)].wire.signal(outlet, kind, full_size, cx);
    }

    /// Sends the packets whose turns have come.
    #[inline(always)]
    fn catch_up(&self, state: &mut SwitchState, port: u16, cx: &mut impl Scope<Self>) {
        let output = &state.outputs[usize::from(port)];
        if output.queued > 0 && output.wire.is_ready(cx.now()) {
            self.depart(state, port, cx);
        }
    }

    #[inline(never)]
    fn depart(&self, state: &mut SwitchState, port: u16, cx: &mut impl Scope<Self>) {
        let (outlet, full_size) =
            (&self.ports[usize::from(port)].outlet, self.plan.framing.packet());
        while let output = &mut state.outputs[usize::from(port)]
            && output.wire.is_ready(cx.now())
            && let Some(packet) = state.packets.pop(&mut output.waiting)
        {
            let time = output.wire.data_end;
            output.wire.transmit(outlet, packet, time, cx);
            output.set_queue(output.queued - u64::from(packet.bytes), time);
            if state.buffer.release(&packet, full_size) {
                self.signal(state, packet.port, Kind::Resume, cx);
            }
        }
    }

    /// When a port must next catch up, if it has a packet to send.
    #[inline]
    fn deadline(&self, state: &SwitchState, port: u16) -> Option<f64> {
        let (outlet, output) =
            (&self.ports[usize::from(port)].outlet, &state.outputs[usize::from(port)]);
        let next = state.packets.iter(&output.waiting).next().filter(|_| !output.wire.is_paused)?;
        let departure = output.wire.data_end;
        Some(if state.buffer.is_pausing_any() {
            departure
        } else {
            output.wire.end_of(outlet, next, departure)
        })
    }

    /// Sees that a port whose queue has changed is swept in time, and sampled.
    #[inline]
    fn attend_to(&self, state: &mut SwitchState, port: u16, cx: &mut impl Scope<Self>) {
        if let Some(deadline) = self.deadline(state, port) {
            let output = &mut state.outputs[usize::from(port)];
            if !std::mem::replace(&mut output.is_listed, true) {
                state.busy.push(port);
            }
            state.next_departure = state.next_departure.min(output.wire.data_end);
            self.sweep_by(state, deadline, cx);
        }
        if self.ports[usize::from(port)].is_watched {
            self.sample_soon(state, port, cx.now(), cx);
        }
    }

    #[inline]
    fn sweep_by(&self, state: &mut SwitchState, deadline: f64, cx: &mut impl Scope<Self>) {
        if deadline < state.next_sweep {
            state.next_sweep = deadline.max(cx.now());
            cx.schedule(When::at(state.next_sweep), SwitchEvent::Sweep);
        }
    }

    fn sweep(&self, state: &mut SwitchState, cx: &mut impl Scope<Self>) {
        let (mut busy, mut earliest) = (std::mem::take(&mut state.busy), NEVER);
        state.next_departure = NEVER;
        busy.retain(|&port| {
            self.catch_up(state, port, cx);
            let (deadline, output) =
                (self.deadline(state, port), &mut state.outputs[usize::from(port)]);
            if let Some(deadline) = deadline {
                earliest = earliest.min(deadline);
                state.next_departure = state.next_departure.min(output.wire.data_end);
            }
            output.is_listed = deadline.is_some();
            output.is_listed
        });
        state.busy = busy;
        self.sweep_by(state, earliest, cx);
    }

    fn sample_soon(
        &self,
        state: &mut SwitchState,
        port: u16,
        from: f64,
        cx: &mut impl Scope<Self>,
    ) {
        if !std::mem::replace(&mut state.outputs[usize::from(port)].is_sampling, true) {
            let step = self.plan.sample_every;
            let next = ((from / step).ceil() * step).max(from);
            cx.schedule(When::at(next).priority(1), SwitchEvent::Sample(port));
        }
    }

    /// It sends nothing, so that watching a port changes no event's lot, and so no result.
    fn sample(&self, state: &mut SwitchState, port: u16, cx: &mut impl Scope<Self>) {
        let (outlet, output) =
            (&self.ports[usize::from(port)].outlet, &mut state.outputs[usize::from(port)]);
        let (mut wire, mut bytes) = (output.wire.clone(), output.queued);
        for packet in state.packets.iter(&output.waiting) {
            if !wire.is_ready(cx.now()) {
                break;
            }
            wire.data_end = wire.end_of(outlet, packet, wire.data_end);
            bytes -= u64::from(packet.bytes);
        }
        let [from, to, link] =
            [self.node, outlet.port.peer, outlet.port.link].map(|it| it as usize);
        cx.emit(QueueSample { time: cx.now(), from, to, link, bytes });
        output.is_sampling = false;
        if bytes > 0 && !wire.is_paused {
            self.sample_soon(state, port, cx.now() + self.plan.sample_every / 2.0, cx);
        }
    }

    pub fn census(&self, state: &SwitchState, now: f64) -> Census {
        let mut census = Census::default();
        census.totals.dropped_packets = state.unroutable;
        let ports = || self.ports.iter().map(|it| &it.outlet).zip(&state.outputs);
        census.links.extend(ports().map(|(outlet, output)| LinkFigures {
            drops: output.drops,
            marks: output.marks,
            queued_byte_seconds: output.byte_seconds
                + output.queued as f64 * (now - output.changed),
            max_queue: output.max_queue,
            ..output.wire.figures(outlet, self.node, now)
        }));
        for port in state.buffer.pausing() {
            let holding = ports()
                .filter(|it| state.packets.iter(&it.1.waiting).any(|packet| packet.port == port));
            let waits_for = holding.map(|(outlet, output)| {
                ((outlet.port.link as usize, self.node as usize), output.wire.is_paused)
            });
            let end = self.ports[usize::from(port)].outlet.port;
            census.holds.push(Hold {
                paused: (end.link as usize, end.peer as usize),
                waits_for: waits_for.collect(),
            });
        }
        census
    }
}

impl SwitchState {
    pub fn reset_statistics(&mut self, now: f64) {
        self.unroutable = 0;
        for output in &mut self.outputs {
            output.wire.reset_statistics(now);
            (output.byte_seconds, output.changed, output.max_queue) = (0.0, now, output.queued);
            (output.drops, output.marks) = (0, 0);
        }
    }
}

//! A host: its flows take turns at its ports, and it acknowledges each packet that it receives.

mod starting;

use std::collections::{BTreeMap, VecDeque};
use std::fmt;

use straggler_engine::component::{Component, Out, Scope};
use straggler_engine::{Journal, When};

use super::census::Census;
use super::control::CongestionControl;
use super::figures::{FlowRecord, Status, Totals};
use super::packet::{Kind, Packet};
use super::plan::SharedPlan;
use super::receiver::Receiver;
use super::routes::Heading;
use super::sender::Sender;
use super::wire::{INSTANT, Outlet, Wire, resume_at_failures};
pub use starting::Signal;
use starting::Starts;

#[derive(Clone)]
pub struct Host<C> {
    pub node: u32,
    pub plan: SharedPlan,
    pub control: C,
    pub outlets: Vec<Outlet>,
    /// The hosts that it tells of triggers, in order.
    pub signals: Vec<(u32, Out<Signal>)>,
}

/// A system's identity hashes this, so it must stay as it is.
impl<C: fmt::Debug> fmt::Debug for Host<C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Host({:?}, {:?})", self.plan, self.control)
    }
}

#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum HostEvent {
    Arrive(Packet),
    Free(u16),
    Paced(u32),
    Timeout(u32),
    ListedFlow,
    RandomFlow,
    Signal(Signal),
}

#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
struct Nic {
    wire: Wire,
    /// The flows that wait to send one packet.
    ready: VecDeque<u32>,
    is_waking: bool,
}

impl Nic {
    /// For one that has flows waiting and is not ready. Unless it is paused, it is woken when it is.
    #[inline]
    fn wake_when_free<C: CongestionControl>(&mut self, port: u16, cx: &mut impl Scope<Host<C>>) {
        if !self.wire.is_paused && !std::mem::replace(&mut self.is_waking, true) {
            cx.schedule(When::at(self.wire.data_end), HostEvent::Free(port));
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct HostState<S> {
    nics: Vec<Nic>,
    senders: BTreeMap<u32, Box<Sender<S>>>,
    /// By sender and flow.
    receivers: BTreeMap<(u32, u32), Receiver>,
    /// Flows that have ended with duplicates perhaps still on the way, and when those must be gone.
    closing: VecDeque<(f64, Packet)>,
    starts: Starts,
    totals: Totals,
}

impl<C: CongestionControl> Component for Host<C> {
    type State = HostState<C::State>;
    type Event = HostEvent;
    type Output = FlowRecord;

    fn init(&self, cx: &mut impl Scope<Self>) -> Self::State {
        if self.plan.pfc {
            resume_at_failures(&self.plan.routes, self.node, HostEvent::Arrive, cx);
        }
        HostState {
            nics: vec![Nic::default(); self.outlets.len()],
            senders: BTreeMap::new(),
            receivers: BTreeMap::new(),
            closing: VecDeque::new(),
            starts: self.begin(cx),
            totals: Totals::default(),
        }
    }

    #[inline]
    fn handle(
        &self,
        state: &mut Journal<Self::State>,
        event: &HostEvent,
        cx: &mut impl Scope<Self>,
    ) {
        let state = &mut **state;
        match *event {
            HostEvent::Arrive(packet) => self.arrive(state, &packet, cx),
            HostEvent::Free(port) => {
                state.nics[usize::from(port)].is_waking = false;
                self.serve(state, port, cx);
            }
            HostEvent::Paced(flow) => {
                state.senders.get_mut(&flow).into_iter().for_each(|it| it.is_queued = false);
                self.offer(state, flow, cx);
            }
            HostEvent::Timeout(flow) => self.check_timeout(state, flow, cx),
            HostEvent::ListedFlow => self.start_due_flows(state, cx),
            HostEvent::RandomFlow => self.start_random_flow(state, cx),
            HostEvent::Signal(signal) => self.take_signal(state, signal, cx),
        }
    }
}

impl<C: CongestionControl> Host<C> {
    #[inline]
    fn arrive(&self, state: &mut HostState<C::State>, packet: &Packet, cx: &mut impl Scope<Self>) {
        let (plan, now) = (&self.plan, cx.now());
        match packet.kind {
            Kind::Pause | Kind::Resume => {
                state.nics[usize::from(packet.port)]
                    .wire
                    .set_paused(packet.kind == Kind::Pause, now);
                self.serve(state, packet.port, cx);
            }
            // A neighbour that has no route left may send to the wrong host.
            kind if packet.to != self.node => {
                state.totals.dropped_packets += u64::from(matches!(kind, Kind::Data { .. }));
            }
            Kind::Data { is_last, is_marked } => {
                self.receive(state, packet, is_last, is_marked, cx)
            }
            Kind::Ack { .. } => {
                let Some(sender) = state.senders.get_mut(&packet.flow) else { return };
                sender.take_ack(packet, (now, plan.timeout.is_some()), &self.control, plan.framing);
                if let Some(port) = self.enqueue(&mut state.nics, sender, packet.flow, cx) {
                    self.serve(state, port, cx);
                }
            }
            Kind::Done => self.finish(state, packet.flow, Some(packet.delivered()), cx),
            Kind::Close => _ = state.receivers.remove(&(packet.from, packet.flow)),
        }
    }

    #[inline]
    fn receive(
        &self,
        state: &mut HostState<C::State>,
        data: &Packet,
        is_last: bool,
        is_marked: bool,
        cx: &mut impl Scope<Self>,
    ) {
        let (header, key) = (self.plan.framing.header as u16, (data.from, data.flow));
        let receiver = state.receivers.entry(key).or_default();
        let is_new = receiver.take(data.number, is_last, cx.now());
        state.totals.received_packets += 1;
        state.totals.marked_packets += u64::from(is_marked);
        state.totals.delivered_bytes += u64::from(if is_new { data.bytes - header } else { 0 });

        let (kind, delivered) = (Kind::Ack { is_marked }, receiver.delivered);
        let ack = Packet {
            kind,
            from: data.to,
            to: data.from,
            number: receiver.lacking,
            bytes: header,
            ..*data
        };
        self.send_at_once(&mut state.nics, delivered.map_or(ack, |time| ack.done(time)), cx);
        if is_new && delivered.is_some() {
            if self.plan.timeout.is_none() {
                state.receivers.remove(&key);
            }
            self.activate(
                state,
                self.plan.schedule.flow(data.flow).and_then(|it| it.on_delivered),
                cx,
            );
        }
    }

    /// With no route left it is the first, and the packet is lost on the way.
    #[inline]
    fn port_for(&self, heading: Heading, now: f64) -> u16 {
        match self.outlets.len() {
            1 => 0,
            _ => self.plan.routes.next(self.node, heading, now).map_or(0, |it| it.0),
        }
    }

    #[inline]
    fn send_at_once(&self, nics: &mut [Nic], packet: Packet, cx: &mut impl Scope<Self>) {
        let port = usize::from(self.port_for(packet.heading(), cx.now()));
        nics[port].wire.transmit(&self.outlets[port], packet, cx.now(), cx);
    }

    /// Puts a flow in line, if it may send. Returns the port, if that now has more to serve.
    #[inline]
    fn enqueue(
        &self,
        nics: &mut [Nic],
        sender: &mut Sender<C::State>,
        flow: u32,
        cx: &mut impl Scope<Self>,
    ) -> Option<u16> {
        let (framing, now) = (self.plan.framing, cx.now());
        if sender.is_queued || sender.sendable(&self.control, framing).is_none() {
            self.keep_timer(sender, flow, cx);
            return None;
        }
        sender.is_queued = true;
        let port = self.port_for(sender.heading(self.node, framing), now);
        let nic = &mut nics[usize::from(port)];
        if sender.not_before > nic.wire.free_at.max(now) + INSTANT {
            cx.schedule(When::at(sender.not_before), HostEvent::Paced(flow));
            return None;
        }
        nic.ready.push_back(flow);
        Some(port)
    }

    fn offer(&self, state: &mut HostState<C::State>, flow: u32, cx: &mut impl Scope<Self>) {
        let Some(sender) = state.senders.get_mut(&flow) else { return };
        if let Some(port) = self.enqueue(&mut state.nics, sender, flow, cx) {
            self.serve(state, port, cx);
        }
    }

    /// Sends a packet of the next flow, if the port is ready. That flow's next packet may be for another port, which is then served too.
    fn serve(&self, state: &mut HostState<C::State>, mut port: u16, cx: &mut impl Scope<Self>) {
        let (framing, now) = (self.plan.framing, cx.now());
        loop {
            let nic = &mut state.nics[usize::from(port)];
            let Some(&flow) = nic.ready.front() else { return };
            if !nic.wire.is_ready(now) {
                return nic.wake_when_free(port, cx);
            }
            nic.ready.pop_front();
            let Some(sender) = state.senders.get_mut(&flow) else { continue };
            sender.is_queued = false;
            let Some(number) = sender.sendable(&self.control, framing) else {
                self.keep_timer(sender, flow, cx);
                continue;
            };

            let (start, resent) = (nic.wire.free_at.max(now), sender.resent);
            let packet = sender.send((self.node, flow, number), start, &self.control, framing);
            nic.wire.transmit(&self.outlets[usize::from(port)], packet, now, cx);
            if !nic.ready.is_empty() {
                nic.wake_when_free(port, cx);
            }
            state.totals.data_packets += 1;
            state.totals.resent_packets += sender.resent - resent;
            self.keep_timer(sender, flow, cx);
            let Some(next) = self.enqueue(&mut state.nics, sender, flow, cx) else { return };
            port = next;
        }
    }

    /// A timer is not moved when its deadline is put off, but set again as it fires.
    #[inline]
    fn keep_timer(&self, sender: &mut Sender<C::State>, flow: u32, cx: &mut impl Scope<Self>) {
        if let Some(deadline) = self.plan.timeout.and_then(|least| sender.deadline(least))
            && sender.timer.is_none_or(|timer| deadline < timer.time())
        {
            let timer = cx.schedule(When::at(deadline.max(cx.now())), HostEvent::Timeout(flow));
            sender.timer.replace(timer).into_iter().for_each(|later| cx.cancel(later));
        }
    }

    fn check_timeout(&self, state: &mut HostState<C::State>, flow: u32, cx: &mut impl Scope<Self>) {
        let Some(sender) = state.senders.get_mut(&flow) else { return };
        sender.timer = None;
        let deadline = self.plan.timeout.and_then(|least| sender.deadline(least));
        if deadline.is_none_or(|deadline| deadline > cx.now()) {
            return self.keep_timer(sender, flow, cx);
        }
        state.totals.timeouts += 1;
        match sender.time_out((cx.now(), self.plan.pfc), &self.control, self.plan.framing) {
            true => self.offer(state, flow, cx),
            false => self.finish(state, flow, None, cx),
        }
    }

    /// Ends a flow that has been `delivered`, or else abandons it.
    fn finish(
        &self,
        state: &mut HostState<C::State>,
        flow: u32,
        delivered: Option<f64>,
        cx: &mut impl Scope<Self>,
    ) {
        let (Some(sender), now) = (state.senders.remove(&flow), cx.now()) else { return };
        sender.timer.into_iter().for_each(|timer| cx.cancel(timer));
        let status = if delivered.is_some() { Status::Completed } else { Status::Abandoned };
        let completed = delivered.map(|_| now);
        let slowdown = completed.map(|now| (now - sender.start) / sender.ideal_time);
        cx.emit(FlowRecord {
            delivered,
            completed,
            slowdown,
            ..self.record(flow, &sender, status)
        });

        if self.plan.timeout.is_some() {
            let (to, entropy) = (sender.to, sender.entropy);
            let close = Packet {
                from: self.node,
                to,
                flow,
                entropy,
                bytes: 0,
                ..Packet::frame(Kind::Close)
            };
            match (sender.resent, delivered) {
                (0, Some(_)) => self.send_at_once(&mut state.nics, close, cx),
                _ => state.closing.push_back((now + self.plan.packet_life, close)),
            }
            while let Some(&(_, close)) = state.closing.front().filter(|it| it.0 <= now) {
                state.closing.pop_front();
                self.send_at_once(&mut state.nics, close, cx);
            }
        }
        let trigger = delivered.and(self.plan.schedule.flow(flow)).and_then(|it| it.on_completed);
        self.activate(state, trigger, cx);
    }

    fn record(&self, flow: u32, sender: &Sender<C::State>, status: Status) -> FlowRecord {
        sender.record(self.node, self.plan.schedule.flow(flow).map(|_| flow as usize), status)
    }

    pub fn census(&self, state: &HostState<C::State>, now: f64) -> Census {
        let links = self
            .outlets
            .iter()
            .zip(&state.nics)
            .map(|(it, nic)| nic.wire.figures(it, self.node, now));
        let under_way =
            state.senders.iter().map(|(&flow, it)| self.record(flow, it, Status::Unfinished));
        Census {
            totals: state.totals,
            links: links.collect(),
            open_flows: under_way.chain(self.not_started(&state.starts)).collect(),
            holds: Vec::new(),
        }
    }
}

impl<S> HostState<S> {
    pub fn reset_statistics(&mut self, now: f64) {
        self.totals = Totals::default();
        self.nics.iter_mut().for_each(|nic| nic.wire.reset_statistics(now));
    }
}

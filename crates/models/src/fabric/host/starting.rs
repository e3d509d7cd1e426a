//! How a host's flows start: at their times, by triggers, or at random.

use std::collections::BTreeMap;

use straggler_engine::When;
use straggler_engine::component::Scope;

use super::{Host, HostEvent, HostState};
use crate::fabric::control::CongestionControl;
use crate::fabric::figures::FlowRecord;
use crate::fabric::path::RoundTrip;
use crate::fabric::routes::Heading;
use crate::fabric::schedule::LATEST_START;
use crate::fabric::sender::Sender;
use crate::fabric::traffic::{Traffic, Trigger};

/// What one host tells another of a trigger.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum Signal {
    Activate { trigger: u32 },
    Start { flow: u32 },
}

#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Starts {
    /// How many of its timed flows have started, and how many random ones.
    timed: usize,
    random: u64,
    /// A bit for each of its flows that wait for a trigger, set once it has started.
    triggered: Vec<u64>,
    /// Of each trigger that it keeps, from its first activation until its last.
    activations: BTreeMap<u32, u32>,
}

impl<C: CongestionControl> Host<C> {
    pub(super) fn begin(&self, cx: &mut impl Scope<Self>) -> Starts {
        let triggered = vec![0; self.plan.schedule.triggered(self.node).len().div_ceil(64)];
        let starts = Starts { triggered, ..Starts::default() };
        self.await_listed_flow(&starts, cx);
        self.await_random_flow(&starts, cx);
        starts
    }

    /// Its index and its time.
    fn next_timed(&self, starts: &Starts) -> Option<(u32, f64)> {
        let flow = *self.plan.schedule.timed(self.node).get(starts.timed)?;
        Some((flow, self.plan.schedule.flow(flow)?.start))
    }

    fn await_listed_flow(&self, starts: &Starts, cx: &mut impl Scope<Self>) {
        if let Some((_, time)) = self.next_timed(starts) {
            cx.schedule(When::at(time), HostEvent::ListedFlow);
        }
    }

    pub(super) fn start_due_flows(
        &self,
        state: &mut HostState<C::State>,
        cx: &mut impl Scope<Self>,
    ) {
        while let Some((flow, _)) = self.next_timed(&state.starts).filter(|it| it.1 <= cx.now()) {
            state.starts.timed += 1;
            self.start_listed_flow(state, flow, cx);
        }
        self.await_listed_flow(&state.starts, cx);
    }

    fn start_listed_flow(
        &self,
        state: &mut HostState<C::State>,
        flow: u32,
        cx: &mut impl Scope<Self>,
    ) {
        let listed = &self.plan.schedule.traffic.flows[flow as usize];
        self.start(state, flow, listed.destination, listed.bytes, cx);
    }

    /// Random flows come from streams, so that one seed gives the same ones whatever happens to them.
    fn await_random_flow(&self, starts: &Starts, cx: &mut impl Scope<Self>) {
        let Some(arrivals) = &self.plan.schedule.traffic.arrivals else { return };
        let bytes_a_second: f64 = self.outlets.iter().map(|it| it.seconds_per_byte.recip()).sum();
        let mean_gap = self.plan.mean_size / (arrivals.load * bytes_a_second);
        let time = cx.now() + cx.stream(("gap", starts.random)).exponential(mean_gap);
        if time < arrivals.until.min(LATEST_START) {
            cx.schedule(When::at(time), HostEvent::RandomFlow);
        }
    }

    pub(super) fn start_random_flow(
        &self,
        state: &mut HostState<C::State>,
        cx: &mut impl Scope<Self>,
    ) {
        let Some(arrivals) = &self.plan.schedule.traffic.arrivals else { return };
        let (hosts, mut draws) = (&self.plan.hosts, cx.stream(("flow", state.starts.random)));
        let other = draws.uniform(0..hosts.len() - 1);
        let to = hosts[other + usize::from(hosts[other] >= self.node)];
        let bytes = arrivals.sizes.quantile(draws.uniform(0.0..1.0));
        let flow = Traffic::MAX_FLOWS as u32 + (state.starts.random % (1 << 31)) as u32;
        state.starts.random += 1;
        self.start(state, flow, to, bytes, cx);
        self.await_random_flow(&state.starts, cx);
    }

    fn start(
        &self,
        state: &mut HostState<C::State>,
        flow: u32,
        to: u32,
        bytes: u64,
        cx: &mut impl Scope<Self>,
    ) {
        let (plan, entropy) = (&self.plan, cx.stream(("path", flow)).uniform(0..=u16::MAX));
        let heading = Heading { from: self.node, to, entropy };
        let round_trip = RoundTrip::of_flow(&plan.routes, heading, plan.framing, (bytes, cx.now()));
        let (path, ideal_time) = (round_trip.path(bytes, cx.now()), round_trip.ideal_time(bytes));
        let sender =
            Sender::new(self.control.start(&path), heading, &path, plan.framing, ideal_time);
        state.senders.insert(flow, Box::new(sender));
        self.offer(state, flow, cx);
    }

    pub(super) fn activate(
        &self,
        state: &mut HostState<C::State>,
        trigger: Option<Trigger>,
        cx: &mut impl Scope<Self>,
    ) {
        if let Some(trigger) = trigger.map(Trigger::index)
            && let Some(keeper) = self.plan.schedule.keeper(trigger)
        {
            self.signal(state, keeper, Signal::Activate { trigger: trigger as u32 }, cx);
        }
    }

    fn signal(
        &self,
        state: &mut HostState<C::State>,
        host: u32,
        signal: Signal,
        cx: &mut impl Scope<Self>,
    ) {
        match self.signals.binary_search_by_key(&host, |it| it.0) {
            Ok(other) => cx.send(self.signals[other].1, signal),
            Err(_) => self.take_signal(state, signal, cx),
        }
    }

    pub(super) fn take_signal(
        &self,
        state: &mut HostState<C::State>,
        signal: Signal,
        cx: &mut impl Scope<Self>,
    ) {
        let schedule = &self.plan.schedule;
        match signal {
            Signal::Activate { trigger } => {
                let count = state.starts.activations.remove(&trigger).unwrap_or(0) + 1;
                if !schedule.is_last_activation(trigger as usize, count) {
                    state.starts.activations.insert(trigger, count);
                }
                for &flow in schedule.released(trigger as usize, count) {
                    let source = schedule.traffic.flows[flow as usize].source;
                    self.signal(state, source, Signal::Start { flow }, cx);
                }
            }
            Signal::Start { flow } => {
                let place = schedule.triggered(self.node).partition_point(|&other| other < flow);
                state.starts.triggered[place / 64] |= 1 << (place % 64);
                self.start_listed_flow(state, flow, cx);
            }
        }
    }

    pub(super) fn not_started(&self, starts: &Starts) -> impl Iterator<Item = FlowRecord> {
        let schedule = &self.plan.schedule;
        let is_waiting =
            |&(place, _): &(usize, _)| starts.triggered[place / 64] >> (place % 64) & 1 == 0;
        let waiting =
            schedule.triggered(self.node).iter().enumerate().filter(is_waiting).map(|it| it.1);
        schedule.timed(self.node)[starts.timed..].iter().chain(waiting).map(|&index| {
            let (index, flow) = (index as usize, &schedule.traffic.flows[index as usize]);
            let plain =
                FlowRecord::not_started(Some(index), [flow.source, flow.destination], flow.bytes);
            FlowRecord { start: flow.awaits.is_none().then_some(flow.start), ..plain }
        })
    }
}

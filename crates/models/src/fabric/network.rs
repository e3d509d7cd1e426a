//! A fabric that is ready to run, and the ways to read its results.

use std::sync::Arc;

use straggler_engine::Simulation;
use straggler_engine::component::{Node, Record, System};

use super::Fabric;
use super::census::Census;
use super::control::CongestionControl;
use super::figures::{FlowRecord, QueueSample};
use super::host::Host;
use super::plan::{Plan, SharedPlan};
use super::refusal::Refusal;
use super::switch::Switch;
use super::topology::Topology;
use super::wiring::{Device, Parts, wire};

/// A [`Fabric`] that has been checked and wired.
#[derive(Clone, Debug)]
pub struct Network<C: CongestionControl> {
    plan: SharedPlan,
    system: System<Parts<C>>,
    devices: Arc<[Device<C>]>,
}

impl<C: CongestionControl> Network<C> {
    pub(super) fn new(fabric: Fabric<C>) -> Result<Self, Refusal> {
        let (control, watch) = (fabric.control.clone(), fabric.watch.clone());
        let plan = SharedPlan(Arc::new(Plan::new(fabric)?));
        let (system, devices) = wire(&plan, &control, &watch)?;
        Ok(Self { plan, system, devices: devices.into() })
    }

    /// The model to simulate, with an LP for each node. Unless flows arrive for ever, its run ends by itself.
    pub fn model(&self) -> System<Parts<C>> {
        self.system.clone()
    }

    /// Its nodes and links.
    pub fn topology(&self) -> &Topology {
        &self.plan.routes.topology
    }

    /// When the first flow starts, and about the earliest that the hosts' links let the last one end.
    pub fn expected_span(&self) -> [f64; 2] {
        let Plan { routes, schedule, .. } = &*self.plan;
        let rates = Vec::from_iter(routes.ports.iter().map(|ports| {
            ports
                .iter()
                .map(|port| routes.topology.links()[port.link as usize].rate / 8.0)
                .sum::<f64>()
        }));
        let timed = schedule.traffic.flows.iter().filter(|flow| flow.awaits.is_none());
        let random = schedule.traffic.arrivals.as_ref();
        let first =
            timed.map(|flow| flow.start).chain(random.map(|_| 0.0)).reduce(f64::min).unwrap_or(0.0);
        let (mut last, mut busy) =
            (random.map_or(first, |it| it.until), vec![[first; 2]; rates.len()]);
        for flow in &schedule.traffic.flows {
            for (side, host) in
                [flow.source as usize, flow.destination as usize].into_iter().enumerate()
            {
                let seconds = flow.bytes as f64 / rates[host];
                busy[host][side] += seconds;
                last = last.max(busy[host][side]).max(flow.start + seconds);
            }
        }
        [first, last + self.plan.round_trip]
    }

    /// Of all the nodes that this process holds. In a cluster, `reduce` over [`census_of`](Self::census_of) instead.
    pub fn census(&self, simulation: &Simulation<System<Parts<C>>>) -> Census {
        let each = simulation.own_states().map(|(lp, it)| self.census_of(lp, it, simulation.now()));
        each.fold(Census::default(), Census::merged)
    }

    /// Of one node, in a simulation that is at time `now`. Panics if the state is of another network.
    pub fn census_of(&self, node: usize, state: &Node<Parts<C>>, now: f64) -> Census {
        let census = match &self.devices[node] {
            Device::Host(host) => state.of::<Host<C>>().map(|state| host.census(state, now)),
            Device::Switch(switch) => state.of::<Switch>().map(|state| switch.census(state, now)),
        };
        let mut census = census.expect("the state belongs to another network");
        for link in &census.links {
            census.totals.dropped_packets += link.drops + link.losses;
            census.totals.pauses += link.pauses;
        }
        census
    }

    /// Starts all the counts again, as after a warm-up.
    pub fn reset_statistics(&self, simulation: &mut Simulation<System<Parts<C>>>) {
        let now = simulation.now();
        simulation.change_states(|_, node| {
            node.of_mut::<Host<C>>().into_iter().for_each(|host| host.reset_statistics(now));
            node.of_mut::<Switch>().into_iter().for_each(|switch| switch.reset_statistics(now));
        });
    }
}

impl FlowRecord {
    /// The flow that a sink's record is about, if it is about one.
    pub fn of<C: CongestionControl>(record: &Record<Parts<C>>) -> Option<&Self> {
        record.of::<Host<C>>()
    }
}

impl QueueSample {
    /// The sample that a sink's record is, if it is one.
    pub fn of<C: CongestionControl>(record: &Record<Parts<C>>) -> Option<&Self> {
        record.of::<Switch>()
    }
}

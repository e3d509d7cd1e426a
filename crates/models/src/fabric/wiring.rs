//! Makes a component of each node, and connects them.

use std::collections::BTreeSet;

use straggler_engine::component::{Assembly, Component, In, Out, Ports, System};
use straggler_engine::kinds;

use super::control::{CongestionControl, Egress};
use super::host::{Host, HostEvent, Signal};
use super::packet::Packet;
use super::plan::{Plan, SharedPlan};
use super::refusal::{Refusal, Subject};
use super::switch::{Switch, SwitchEvent, SwitchPort};
use super::topology::Port;
use super::wire::Outlet;

kinds!(
    /// The components of a fabric whose congestion control is `C`.
    pub Parts<C: CongestionControl>: Host<C>, Switch
);

#[derive(Clone, Debug)]
pub enum Device<C> {
    Host(Host<C>),
    Switch(Switch),
}

/// From a packet's last bit leaving by `port` until the peer acts on it.
fn delay(plan: &Plan, port: &Port) -> f64 {
    let topology = &plan.routes.topology;
    topology.links()[port.link as usize].latency + topology.switching_delay(port.peer as usize)
}

fn outlets<C: Component>(plan: &Plan, node: usize, declare: &mut impl Ports<C>) -> Vec<Outlet> {
    let (ports, links) = (&plan.routes.ports[node], plan.routes.topology.links());
    let outlet = |(output, port): (Out<Packet>, &Port)| {
        Outlet::new(output, *port, &links[port.link as usize], delay(plan, port))
    };
    declare.outputs("port", ports.len()).into_iter().zip(ports).map(outlet).collect()
}

struct Wiring<'a, C: CongestionControl> {
    plan: &'a SharedPlan,
    control: &'a C,
    watched: BTreeSet<(usize, usize)>,
    signals: Vec<(u32, u32)>,
    assembly: Assembly<Parts<C>>,
    /// Each node's; a switch has none for signals.
    inputs: Vec<(In<Packet>, Option<In<Signal>>)>,
}

impl<C: CongestionControl> Wiring<'_, C> {
    fn add_host(&mut self, node: usize) -> Host<C> {
        let Self { plan, control, signals, assembly, inputs, .. } = self;
        let own = signals[signals.partition_point(|it| it.0 < node as u32)..].iter();
        let told = Vec::from_iter(own.take_while(|it| it.0 == node as u32).map(|it| it.1));
        let host = assembly.add(plan.routes.topology.name(node), |ports| {
            inputs.push((
                ports.input("input", HostEvent::Arrive),
                Some(ports.input("trigger", HostEvent::Signal)),
            ));
            let signals = told.iter().copied().zip(ports.outputs("signal", told.len())).collect();
            let outlets = outlets(plan, node, ports);
            Host {
                node: node as u32,
                plan: (*plan).clone(),
                control: (*control).clone(),
                outlets,
                signals,
            }
        });
        Host::clone(&host)
    }

    fn add_switch(&mut self, node: usize) -> Result<Switch, Refusal> {
        let Self { plan, control, watched, assembly, inputs, .. } = self;
        let sizing = plan.sizing();
        let (buffer, round_trip, packet) =
            (sizing.shared_buffer(node)?, plan.round_trip, plan.framing.packet());
        let port = |outlet: Outlet| SwitchPort {
            marking: control.marking(&Egress {
                rate: sizing.rate(&outlet.port),
                round_trip,
                packet,
                buffer,
            }),
            headroom: sizing.headroom(node, &outlet.port),
            is_watched: watched.contains(&(node, outlet.port.peer as usize)),
            outlet,
        };
        let switch = assembly.add(plan.routes.topology.name(node), |ports| {
            inputs.push((ports.input("input", SwitchEvent::Arrive), None));
            let ports = outlets(plan, node, ports).into_iter().map(port).collect();
            Switch { node: node as u32, plan: (*plan).clone(), ports, shared_buffer: buffer }
        });
        Ok(Switch::clone(&switch))
    }

    fn connect(&mut self, node: usize, device: &Device<C>) {
        let Self { plan, assembly, inputs, .. } = self;
        let mut connect = |it: &Outlet| {
            assembly.connect(it.output, inputs[it.port.peer as usize].0, delay(plan, &it.port))
        };
        match device {
            Device::Switch(switch) => switch.ports.iter().for_each(|port| connect(&port.outlet)),
            Device::Host(host) => {
                host.outlets.iter().for_each(connect);
                for &(told, output) in &host.signals {
                    inputs[told as usize]
                        .1
                        .into_iter()
                        .for_each(|input| assembly.connect(output, input, 0.0));
                }
            }
        }
        assembly.leave_open(inputs[node].0);
        inputs[node].1.into_iter().for_each(|input| assembly.leave_open(input));
    }
}

/// A system, and a copy of each of its components.
type Wired<C> = (System<Parts<C>>, Vec<Device<C>>);

pub fn wire<C: CongestionControl>(
    plan: &SharedPlan,
    control: &C,
    watch: &[(usize, usize)],
) -> Result<Wired<C>, Refusal> {
    let topology = &plan.routes.topology;
    for &(from, to) in watch {
        let has_link = plan
            .routes
            .ports
            .get(from)
            .is_some_and(|it| it.iter().any(|it| it.peer as usize == to));
        Subject::Setting("watch").require(has_link, "no link joins those two nodes")?;
        Subject::Setting("watch")
            .require(!topology.is_host(from), "only a switch has queues, so name that first")?;
    }
    let (watched, signals) = (watch.iter().copied().collect(), plan.schedule.signals());
    let mut wiring = Wiring {
        plan,
        control,
        watched,
        signals,
        assembly: System::assemble(),
        inputs: Vec::new(),
    };
    let add = |node| match topology.is_host(node) {
        true => Ok(Device::Host(wiring.add_host(node))),
        false => wiring.add_switch(node).map(Device::Switch),
    };
    let devices: Vec<_> = (0..topology.node_count()).map(add).collect::<Result<_, _>>()?;
    devices.iter().enumerate().for_each(|(node, device)| wiring.connect(node, device));
    let system = wiring.assembly.finish();
    Ok((system.map_err(|error| Subject::Setting("topology").refuse(error.to_string()))?, devices))
}

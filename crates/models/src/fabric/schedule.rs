//! Which flows each host starts, and what each trigger does.

use super::refusal::{Refusal, Subject};
use super::sizes::MAX_BYTES;
use super::topology::Topology;
use super::traffic::{Firing, Flow, Traffic};

/// Later times would not be exact to a picosecond.
pub const LATEST_START: f64 = 3600.0;

/// The indexes of flows, in groups.
#[derive(Debug)]
struct Grouped {
    flows: Vec<u32>,
    /// Of each group, and one more to end the last.
    starts: Vec<u32>,
}

impl Grouped {
    fn new(flows: &[Flow], groups: usize, group_of: impl Fn(&Flow) -> Option<usize>) -> Self {
        let group_of = |&flow: &u32| group_of(&flows[flow as usize]);
        let mut indexes =
            Vec::from_iter((0..flows.len() as u32).filter(|it| group_of(it).is_some()));
        let start = |flow: &u32| flows[*flow as usize].start;
        indexes.sort_by(|a, b| group_of(a).cmp(&group_of(b)).then(start(a).total_cmp(&start(b))));
        let mut starts = vec![0; groups + 1];
        indexes.iter().filter_map(group_of).for_each(|group| starts[group + 1] += 1);
        (0..groups).for_each(|group| starts[group + 1] += starts[group]);
        Self { flows: indexes, starts }
    }

    fn get(&self, group: usize) -> &[u32] {
        &self.flows[self.starts[group] as usize..self.starts[group + 1] as usize]
    }
}

#[derive(Debug)]
pub struct Schedule {
    pub traffic: Traffic,
    timed: Grouped,
    triggered: Grouped,
    by_trigger: Grouped,
    /// How many times each trigger is activated, if every flow completes.
    activations: Vec<u32>,
}

impl Schedule {
    pub fn new(traffic: Traffic, topology: &Topology, payload: u32) -> Result<Self, Refusal> {
        check(&traffic, topology, MAX_BYTES.min(u64::from(payload) << 31))?;
        let (flows, nodes, triggers) =
            (&traffic.flows, topology.node_count(), traffic.triggers.len());
        let mut schedule = Self {
            timed: Grouped::new(flows, nodes, |it| {
                it.awaits.is_none().then_some(it.source as usize)
            }),
            triggered: Grouped::new(flows, nodes, |it| it.awaits.map(|_| it.source as usize)),
            by_trigger: Grouped::new(flows, triggers, |it| Some(it.awaits?.index())),
            activations: Vec::new(),
            traffic,
        };
        schedule.activations = schedule.rehearse()?;
        Ok(schedule)
    }

    #[inline]
    pub fn flow(&self, index: u32) -> Option<&Flow> {
        self.traffic.flows.get(index as usize)
    }

    /// A host's flows that start at a time, in that order.
    pub fn timed(&self, host: u32) -> &[u32] {
        self.timed.get(host as usize)
    }

    /// Those that wait for a trigger, in the order of their indexes.
    pub fn triggered(&self, host: u32) -> &[u32] {
        self.triggered.get(host as usize)
    }

    /// The host that counts a trigger's activations: the source of its first flow, so that a chain of flows needs no signals.
    pub fn keeper(&self, trigger: usize) -> Option<u32> {
        Some(self.flow(*self.by_trigger.get(trigger).first()?)?.source)
    }

    /// The flows that a trigger starts at its `count`th activation.
    pub fn released(&self, trigger: usize, count: u32) -> &[u32] {
        let flows = self.by_trigger.get(trigger);
        match self.traffic.triggers[trigger] {
            Firing::AllAt(needed) if needed == count => flows,
            Firing::AllAt(_) => &[],
            Firing::OneEachTime => flows.get(count as usize - 1..count as usize).unwrap_or(&[]),
        }
    }

    pub fn is_last_activation(&self, trigger: usize, count: u32) -> bool {
        self.activations[trigger] == count
    }

    /// Each host that must tell another of a trigger, with that other, in order.
    pub fn signals(&self) -> Vec<(u32, u32)> {
        let pairs = self.traffic.flows.iter().flat_map(|flow| {
            let keeper = |trigger: Option<super::Trigger>| self.keeper(trigger?.index());
            [
                keeper(flow.awaits).map(|keeper| (keeper, flow.source)),
                keeper(flow.on_completed).map(|keeper| (flow.source, keeper)),
                keeper(flow.on_delivered).map(|keeper| (flow.destination, keeper)),
            ]
        });
        let mut pairs = Vec::from_iter(pairs.flatten().filter(|(from, to)| from != to));
        pairs.sort_unstable();
        pairs.dedup();
        pairs
    }

    /// Completes every flow that can start, and refuses one that is left.
    fn rehearse(&self) -> Result<Vec<u32>, Refusal> {
        let (flows, triggers) = (&self.traffic.flows, &self.traffic.triggers);
        let (mut counts, mut has_started) = (vec![0; triggers.len()], vec![false; flows.len()]);
        let mut started = if triggers.is_empty() { Vec::new() } else { self.timed.flows.clone() };
        while let Some(index) = started.pop() {
            has_started[index as usize] = true;
            let flow = &flows[index as usize];
            for trigger in [flow.on_delivered, flow.on_completed].into_iter().flatten() {
                counts[trigger.index()] += 1;
                started.extend(self.released(trigger.index(), counts[trigger.index()]));
            }
        }
        let is_left =
            |index: usize| Some((index, flows[index].awaits.filter(|_| !has_started[index])?));
        let Some((index, trigger)) = (0..flows.len()).find_map(is_left) else { return Ok(counts) };
        let reason = match (counts[trigger.index()], triggers[trigger.index()]) {
            (0, _) => "no flow that can start activates it".into(),
            (count, Firing::AllAt(needed)) => {
                format!("it needs {needed} activations, and can have only {count}")
            }
            (count, Firing::OneEachTime) => format!("it can start only {count} of its flows"),
        };
        Err(Subject::Flow(index).refuse(format!("this flow's trigger can never fire: {reason}")))
    }
}

fn check(traffic: &Traffic, topology: &Topology, max_bytes: u64) -> Result<(), Refusal> {
    let Traffic { flows, triggers, arrivals } = traffic;
    let is_small = flows.len().max(triggers.len()) <= Traffic::MAX_FLOWS;
    Subject::Setting("traffic").require(is_small, "it may list 16,777,216 flows at most")?;
    let too_large = "a flow may have 1 TB and 2^31 packets at most";
    for (index, flow) in flows.iter().enumerate() {
        let subject = Subject::Flow(index);
        let are_hosts =
            [flow.source, flow.destination].iter().all(|&it| topology.is_host(it as usize));
        subject.require(are_hosts, "a flow must go from a host to a host")?;
        subject
            .require(flow.source != flow.destination, "a flow cannot go from a host to itself")?;
        subject.require(flow.bytes > 0, "a flow must have a byte or more")?;
        subject.require(flow.bytes <= max_bytes, too_large)?;
        let reason = "a flow must start between 0 and 3,600 s; is the unit missing?";
        subject.require((0.0..=LATEST_START).contains(&flow.start), reason)?;
        let mut used = [flow.awaits, flow.on_delivered, flow.on_completed].into_iter().flatten();
        subject
            .require(used.all(|it| it.index() < triggers.len()), "a trigger is of other traffic")?;
    }
    let Some(arrivals) = arrivals else { return Ok(()) };
    let is_share = arrivals.load > 0.0 && arrivals.load <= 1.0;
    Subject::Setting("load").require(is_share, "must be more than 0, and 1 at most")?;
    Subject::Setting("arrivals_until").require(arrivals.until > 0.0, "must be more than 0")?;
    Subject::Setting("sizes").require(arrivals.sizes.largest() <= max_bytes, too_large)
}

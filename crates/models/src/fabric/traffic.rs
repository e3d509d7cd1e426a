//! Flows: listed, in a pattern, or arriving at random.

use std::num::NonZeroU32;

use rand::{RngExt, SeedableRng};

use super::refusal::{Refusal, Subject};
use super::sizes::Sizes;
use super::topology::Topology;

/// Starts flows once others are done. It takes no time, even between hosts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Trigger(NonZeroU32);

impl Trigger {
    pub(super) fn index(self) -> usize {
        self.0.get() as usize - 1
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Firing {
    /// Starts all its flows at this activation.
    AllAt(u32),
    OneEachTime,
}

/// One message from a host to another.
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct Flow {
    pub(super) source: u32,
    pub(super) destination: u32,
    pub(super) bytes: u64,
    pub(super) start: f64,
    pub(super) awaits: Option<Trigger>,
    pub(super) on_delivered: Option<Trigger>,
    pub(super) on_completed: Option<Trigger>,
}

impl Flow {
    /// One that starts at time 0. Hosts go by their numbers in the topology.
    pub fn new(source: usize, destination: usize, bytes: u64) -> Self {
        let [source, destination] =
            [source, destination].map(|it| it.try_into().unwrap_or(u32::MAX));
        Self {
            source,
            destination,
            bytes,
            start: 0.0,
            awaits: None,
            on_delivered: None,
            on_completed: None,
        }
    }

    /// Starts at this time instead: an hour at most, so that times are exact to a picosecond.
    pub fn at(self, start: f64) -> Self {
        Self { start, awaits: None, ..self }
    }

    /// Starts when `trigger` says, instead.
    pub fn after(self, trigger: Trigger) -> Self {
        Self { start: 0.0, awaits: Some(trigger), ..self }
    }

    /// Activates `trigger` once the receiver has every byte.
    pub fn when_delivered(self, trigger: Trigger) -> Self {
        Self { on_delivered: Some(trigger), ..self }
    }

    /// Activates `trigger` once the sender knows that.
    pub fn when_completed(self, trigger: Trigger) -> Self {
        Self { on_completed: Some(trigger), ..self }
    }
}

/// Flows among all the hosts, which start at time 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Pattern {
    /// Each host sends one flow and receives one. The seed picks the pairs.
    Permutation(u64),
    /// All the others send to the first.
    Incast,
    /// Each sends to every other, all at once.
    AllToAll,
    /// Each of *n* hosts has a buffer of the given size. In each of 2(*n* − 1) steps it sends an *n*th of that to the next, once it has
    /// received the step before.
    RingAllreduce,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Arrivals {
    pub sizes: Sizes,
    pub load: f64,
    pub until: f64,
}

/// Listed flows, and beside them any that arrive at random.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Traffic {
    pub(super) flows: Vec<Flow>,
    pub(super) triggers: Vec<Firing>,
    pub(super) arrivals: Option<Arrivals>,
}

impl Traffic {
    /// The most listed flows, and the most triggers.
    pub const MAX_FLOWS: usize = 1 << 24;

    /// No flows.
    pub fn new() -> Self {
        Self::default()
    }

    /// A pattern in which each flow has `bytes`, unless it says otherwise.
    pub fn pattern(pattern: Pattern, topology: &Topology, bytes: u64) -> Result<Self, Refusal> {
        let (hosts, mut traffic) = (Vec::from_iter(topology.hosts()), Self::new());
        let (count, others) = (hosts.len(), hosts.len().saturating_sub(1));
        let steps = match pattern {
            Pattern::AllToAll => others,
            Pattern::RingAllreduce => 2 * others,
            _ => 1,
        };
        if count * steps > Self::MAX_FLOWS {
            let reason = format!("{} flows are more than the limit of 16,777,216", count * steps);
            return Err(Subject::Setting("pattern").refuse(reason));
        }
        let flow = |from: usize, to: usize, bytes| Flow::new(hosts[from], hosts[to % count], bytes);
        match pattern {
            Pattern::Permutation(seed) => {
                // Sattolo's shuffle leaves no host with itself.
                let mut rng = rand_pcg::Pcg64::seed_from_u64(seed);
                let mut partners = Vec::from_iter(0..count);
                (1..count).for_each(|last| partners.swap(last, rng.random_range(0..last)));
                traffic.flows.extend((0..count).map(|from| flow(from, partners[from], bytes)));
            }
            Pattern::Incast => traffic.flows.extend((1..count).map(|from| flow(from, 0, bytes))),
            Pattern::AllToAll => (0..count).for_each(|from| {
                traffic.flows.extend((1..count).map(|ahead| flow(from, from + ahead, bytes)));
            }),
            Pattern::RingAllreduce => {
                for first in 0..count {
                    let mut awaits = None;
                    for from in first..first + steps {
                        let chunk = flow(from % count, from + 1, bytes.div_ceil(count as u64));
                        let on_delivered = (from + 1 < first + steps).then(|| traffic.barrier(1));
                        traffic.add(Flow { awaits, on_delivered, ..chunk });
                        awaits = on_delivered;
                    }
                }
            }
        }
        Ok(traffic)
    }

    /// Beside the listed flows, each host starts flows to others at random, in a Poisson stream, before time `until`. Their payload comes to
    /// the share `load` of its links' rate. One seed gives the same flows under any other settings.
    #[must_use]
    pub fn with_poisson(self, sizes: Sizes, load: f64, until: f64) -> Self {
        Self { arrivals: Some(Arrivals { sizes, load, until }), ..self }
    }

    /// Lists a flow, and returns its index.
    pub fn add(&mut self, flow: Flow) -> usize {
        self.flows.push(flow);
        self.flows.len() - 1
    }

    /// A trigger that starts all its flows once it has been activated `count` times.
    pub fn barrier(&mut self, count: u32) -> Trigger {
        self.add_trigger(Firing::AllAt(count))
    }

    /// A trigger that starts one more of its flows each time it is activated, in the order that they were listed.
    pub fn multishot(&mut self) -> Trigger {
        self.add_trigger(Firing::OneEachTime)
    }

    fn add_trigger(&mut self, firing: Firing) -> Trigger {
        let number = NonZeroU32::MIN.saturating_add(self.triggers.len() as u32);
        self.triggers.push(firing);
        Trigger(number)
    }
}

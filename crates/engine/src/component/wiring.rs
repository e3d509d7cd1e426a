//! A system's names, ports and links, whatever its types; and what follows from them.

use std::any::TypeId;
use std::fmt::Display;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::sys::hints::prefetch_lines;
use crate::{Error, Placement};

/// Of the ports of either direction, and of links. A system that large would not fit in memory anyway.
const MAX_COUNT: usize = 1 << 31;

#[derive(Clone, Copy, Debug)]
pub enum Direction {
    In,
    Out,
}

/// Which port a handle stands for.
#[derive(Clone, Copy, Debug)]
pub struct Number {
    pub(super) direction: Direction,
    pub(super) index: u32,
    pub(super) assembly: u32,
}

/// An input: its instance, what makes its events, and its index in its array.
#[derive(Clone, Copy)]
pub(super) struct Target {
    pub lp: u32,
    pub receiver: u32,
    pub index: u32,
}

#[derive(Clone, Copy)]
pub(super) struct Link {
    pub latency: f64,
    pub to: Target,
    /// The number of its input.
    input: u32,
}

struct Declared {
    /// Of an output, the receiver means nothing.
    target: Target,
    name: &'static str,
    is_in_array: bool,
    is_used: bool,
}

#[derive(Default)]
pub(super) struct Draft {
    /// A random mark, which tells its ports from those of other assemblies. No result depends on it.
    assembly: u32,
    names: Vec<String>,
    /// Those of groups too.
    taken: FxHashSet<String>,
    prefix: String,
    /// By direction.
    ports: [Vec<Declared>; 2],
    /// The names of the newest instance's ports.
    port_names: Vec<&'static str>,
    receivers: FxHashMap<TypeId, u32>,
    /// Each with the number of its output.
    links: Vec<(u32, Link)>,
    may_stop: bool,
    mistake: Option<Error>,
}

impl Draft {
    pub fn new() -> Box<Self> {
        Box::new(Self { assembly: RandomState::new().hash_one(()) as u32, ..Self::default() })
    }

    fn refuse(&mut self, name: impl Into<String>, reason: impl Into<String>) {
        self.mistake.get_or_insert_with(|| Error::invalid(name, reason));
    }

    fn take_name(&mut self, name: &dyn Display) -> String {
        let name = format!("{}{name}", self.prefix);
        if !self.taken.insert(name.clone()) {
            self.refuse(&name, "two instances or groups have this name");
        }
        name
    }

    /// Returns what `end_group` needs.
    pub fn begin_group(&mut self, name: &dyn Display) -> usize {
        let inner = self.take_name(name) + ".";
        std::mem::replace(&mut self.prefix, inner).len()
    }

    pub fn end_group(&mut self, outer: usize) {
        self.prefix.truncate(outer);
    }

    pub fn begin_instance(&mut self, name: &dyn Display, may_stop: bool) {
        let name = self.take_name(name);
        self.names.push(name);
        self.port_names.clear();
        self.may_stop |= may_stop;
    }

    pub fn end_instance(&mut self, validity: Result<(), Error>) {
        if let Err(error) = validity {
            self.refuse(self.names[self.names.len() - 1].clone(), error.to_string());
        }
    }

    /// The number of an earlier receiver of this type, or else `next`.
    pub fn receiver_number(&mut self, shareable: Option<TypeId>, next: u32) -> u32 {
        shareable.map_or(next, |id| *self.receivers.entry(id).or_insert(next))
    }

    /// Gives the newest instance one port, or an array of them. Returns their numbers.
    pub fn declare(
        &mut self,
        direction: Direction,
        name: &'static str,
        array_len: Option<usize>,
        receiver: u32,
    ) -> Vec<Number> {
        let (lp, first) = (self.names.len() - 1, self.ports[direction as usize].len());
        let (mut count, is_in_array) = (array_len.unwrap_or(1), array_len.is_some());
        let label = |this: &Self| format!("{}.{name}", this.names[lp]);
        if self.port_names.contains(&name) {
            self.refuse(label(self), "two ports have this name");
        }
        if first.saturating_add(count) > MAX_COUNT {
            self.refuse(label(self), "a system can have 2^31 inputs, and as many outputs");
            count = 1;
        }
        self.port_names.push(name);
        self.ports[direction as usize].extend((0..count as u32).map(|index| {
            let target = Target { lp: lp as u32, receiver, index };
            Declared { target, name, is_in_array, is_used: false }
        }));
        let number = |index| Number { direction, index: index as u32, assembly: self.assembly };
        (first..first + count).map(number).collect()
    }

    fn label(&self, port: &Declared) -> String {
        let Declared { target: Target { lp, index, .. }, name, is_in_array, .. } = *port;
        let index = if is_in_array { format!("[{index}]") } else { String::new() };
        format!("{}.{name}{index}", self.names[lp as usize])
    }

    pub fn mark_used(&mut self, Number { direction, index, assembly }: Number) -> Option<Target> {
        let port = self.ports[direction as usize].get_mut(index as usize);
        let Some(port) = port.filter(|_| assembly == self.assembly) else {
            self.refuse("system", "a port belongs to another system");
            return None;
        };
        port.is_used = true;
        Some(port.target)
    }

    pub fn connect(&mut self, from: Number, to: Number, latency: f64) {
        let (ends, output, input) =
            ((self.mark_used(from), self.mark_used(to)), from.index, to.index);
        let (Some(_), Some(to)) = ends else { return };
        if !(0.0..f64::INFINITY).contains(&latency) {
            let [inputs, outputs] = &self.ports;
            let to = self.label(&inputs[input as usize]);
            let reason = format!(
                "its link to {to} has a latency of {latency}; that must be finite, and zero or more"
            );
            self.refuse(self.label(&outputs[output as usize]), reason);
        }
        self.links.push((output, Link { latency, to, input }));
    }

    fn ensure_connected(&self) -> Result<(), Error> {
        let kinds = ["input", "output"].into_iter().zip(&self.ports);
        let mut open = kinds.flat_map(|(kind, ports)| ports.iter().map(move |port| (kind, port)));
        let Some((kind, port)) = open.find(|it| !it.1.is_used) else { return Ok(()) };
        let others = match open.filter(|it| !it.1.is_used).count() {
            0 => String::new(),
            1 => ", nor is one other port".into(),
            more => format!(", nor are {more} other ports"),
        };
        let reason =
            format!("this {kind} is not connected{others}; if that is meant, call `leave_open`");
        Err(Error::invalid(self.label(port), reason))
    }

    pub fn finish(mut self: Box<Self>) -> Result<Arc<Wiring>, Error> {
        if self.links.len() > MAX_COUNT {
            self.refuse("system", "a system can have 2^31 links");
        }
        self.mistake.take().map_or_else(|| self.ensure_connected(), Err)?;
        let Self { names, ports: [_, outputs], mut links, may_stop, .. } = *self;
        links.sort_by_key(|link| link.0);
        let first_link = |output| links.partition_point(|link| link.0 < output) as u32;
        let lps = outputs.iter().map(|port| port.target.lp).chain([u32::MAX]);
        let outputs = Vec::from_iter(lps.zip((0..).map(first_link)));

        let edge = |&(output, link): &(u32, Link)| {
            (outputs[output as usize].0 as usize, link.to.lp as usize)
        };
        let start = |lp| {
            let output = outputs.partition_point(|output| output.0 < lp);
            (output as u32, outputs[output].1)
        };
        let between_lps = links.iter().filter(|link| edge(link).0 != edge(link).1);
        let instant = between_lps.clone().filter(|link| link.1.latency == 0.0);
        Ok(Arc::new(Wiring {
            placement: Placement::of_graph(names.len(), links.iter().map(edge))?,
            min_latency: between_lps.fold(f64::INFINITY, |least, link| least.min(link.1.latency)),
            priorities: settling_priorities(names.len(), &Vec::from_iter(instant.map(edge))),
            starts: (0..=names.len() as u32).map(start).collect(),
            links: links.into_iter().map(|link| link.1).collect(),
            outputs,
            names,
            may_stop,
        }))
    }
}

/// An instance settles later than those that reach it with no delay. `edges` are those links, in order of their senders.
fn settling_priorities(lps: usize, edges: &[(usize, usize)]) -> Vec<i8> {
    let lps = if edges.is_empty() { 0 } else { lps };
    let edges_from = |lp| {
        let first = edges.partition_point(|edge| edge.0 < lp);
        edges[first..].iter().take_while(move |edge| edge.0 == lp).map(|edge| edge.1)
    };
    // A depth-first search finishes with an LP after all that it leads to, apart from a way back round a loop.
    let (mut finished, mut is_seen, mut path) = (Vec::new(), vec![false; lps], Vec::new());
    for root in 0..lps {
        if !std::mem::replace(&mut is_seen[root], true) {
            path.push((root, edges_from(root)));
        }
        while let Some((lp, onward)) = path.last_mut() {
            match onward.find(|&next| !std::mem::replace(&mut is_seen[next], true)) {
                Some(next) => path.push((next, edges_from(next))),
                None => {
                    finished.push(*lp);
                    path.pop();
                }
            }
        }
    }
    let (mut priorities, mut is_open) = (vec![1i8; lps], is_seen);
    for lp in finished.into_iter().rev() {
        is_open[lp] = false;
        for next in edges_from(lp).filter(|&next| is_open[next]) {
            priorities[next] = priorities[next].max(priorities[lp].saturating_add(1));
        }
    }
    priorities
}

pub(super) struct Wiring {
    pub names: Vec<String>,
    /// Each output's LP and its first link, in order of LP; and one more, to end the last.
    outputs: Vec<(u32, u32)>,
    /// Each LP's first output and first link; and one more, to end the last.
    starts: Vec<(u32, u32)>,
    links: Vec<Link>,
    /// Each instance's, for settling. Empty where all are 1.
    priorities: Vec<i8>,
    pub placement: Placement,
    pub min_latency: f64,
    pub may_stop: bool,
}

impl Wiring {
    /// The links of an output that `lp` is sending on.
    #[inline]
    pub fn links_of(&self, output: u32, lp: usize) -> &[Link] {
        match self.outputs.get(output as usize..output as usize + 2) {
            Some(&[(owner, first), (_, end)]) if owner as usize == lp => {
                &self.links[first as usize..end as usize]
            }
            _ => panic!("it sent on an output that is not its own"),
        }
    }

    /// The links from `lp` to others.
    pub fn links_from(&self, lp: usize) -> impl Iterator<Item = &Link> {
        let links = &self.links[self.starts[lp].1 as usize..self.starts[lp + 1].1 as usize];
        links.iter().filter(move |link| link.to.lp as usize != lp)
    }

    #[inline(always)]
    pub fn prefetch(&self, lp: u32) {
        if let Some(&(output, link)) = self.starts.get(lp as usize) {
            prefetch_lines(self.outputs.as_ptr().wrapping_add(output as usize), 1);
            prefetch_lines(self.links.as_ptr().wrapping_add(link as usize), 1);
        }
    }

    #[inline]
    pub fn settling_priority(&self, lp: usize) -> i8 {
        self.priorities.get(lp).copied().unwrap_or(1)
    }

    /// Users' checkpoints depend on every bit of it.
    #[cfg(feature = "checkpoint")]
    pub fn identity(&self, components: &dyn std::fmt::Debug) -> String {
        let links = Vec::from_iter(self.links.iter().map(|it| (it.input, it.latency.to_bits())));
        let parts: [&dyn std::fmt::Debug; 3] = [&self.names, &(&self.outputs, links), components];
        let [names, wiring, components] = parts.map(crate::comparison::fingerprint);
        format!(
            "a system with names {names:016x}, wiring {wiring:016x} and components {components:016x}"
        )
    }
}

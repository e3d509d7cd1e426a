//! Hosts, switches and the links between them.

use super::refusal::{Refusal, Subject};

const MAX_PORTS: usize = 4096;

/// A cable, which carries traffic both ways at once.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Link {
    /// Its two nodes.
    pub ends: [usize; 2],
    /// In each direction: from 1 Mb/s to 100 Tb/s.
    pub rate: f64,
    /// From 0 to under a second.
    pub latency: f64,
    /// The chance that it loses a packet.
    pub loss: f64,
    /// From this time on, nothing arrives over it. Infinite by default.
    pub fails_at: f64,
}

#[derive(Clone, Debug, PartialEq)]
struct Node {
    name: String,
    /// `None` for a host.
    switching_delay: Option<f64>,
}

/// One end of a link.
#[derive(Clone, Copy, Debug)]
pub struct Port {
    pub link: u32,
    pub peer: u32,
    /// The other end's index among the peer's ports.
    pub peer_port: u16,
}

/// Any graph of hosts and switches. Nodes are numbered from 0 as they are added, and a node's number is its LP.
///
/// A host may have several links, but forwards nothing.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Topology {
    nodes: Vec<Node>,
    links: Vec<Link>,
}

impl Topology {
    /// The most hosts and switches.
    pub const MAX_NODES: usize = 200_000;
    /// The most links.
    pub const MAX_LINKS: usize = 1_000_000;

    /// One with no nodes.
    pub fn new() -> Self {
        Self::default()
    }

    /// Three tiers of switches with `k` ports: an even number up to 64. Its `k³ / 4` hosts come first, and are named by their numbers.
    /// The switches are `tor0`, `agg0`, `core0` and so on.
    pub fn fat_tree(k: usize, rate: f64, latency: f64) -> Result<Self, Refusal> {
        let is_valid = k.is_multiple_of(2) && (2..=64).contains(&k);
        Subject::Setting("fat_tree").require(is_valid, "must be an even number from 2 to 64")?;
        let (mut tree, half) = (Self::new(), k / 2);
        let hosts = Vec::from_iter((0..k * half * half).map(|it| tree.add_host(it.to_string())));
        let [tors, aggs, cores] = [("tor", k), ("agg", k), ("core", half)].map(|(tier, count)| {
            Vec::from_iter((0..count * half).map(|it| tree.add_switch(format!("{tier}{it}"), 0.0)))
        });
        let mut connect = |a, b| _ = tree.connect(a, b, rate, latency);
        hosts.iter().for_each(|&host| connect(host, tors[host / half]));
        for (index, up) in (0..k * half).flat_map(|index| (0..half).map(move |up| (index, up))) {
            connect(tors[index], aggs[index / half * half + up]);
            connect(aggs[index], cores[index % half + up * half]);
        }
        Ok(tree)
    }

    /// Returns its number. No two nodes may have one name.
    pub fn add_host(&mut self, name: impl Into<String>) -> usize {
        self.nodes.push(Node { name: name.into(), switching_delay: None });
        self.nodes.len() - 1
    }

    /// Returns its number. A packet that it has received whole takes `delay` to reach an output's queue.
    pub fn add_switch(&mut self, name: impl Into<String>, delay: f64) -> usize {
        self.nodes.push(Node { name: name.into(), switching_delay: Some(delay) });
        self.nodes.len() - 1
    }

    /// Adds a link that loses nothing and never fails, and returns it for any change. Two nodes may have several.
    pub fn connect(&mut self, a: usize, b: usize, rate: f64, latency: f64) -> &mut Link {
        let index = self.links.len();
        self.links.push(Link { ends: [a, b], rate, latency, loss: 0.0, fails_at: f64::INFINITY });
        &mut self.links[index]
    }

    /// How many hosts and switches there are.
    pub fn node_count(&self) -> usize {
        self.nodes.len()
    }

    /// A node's name. Panics if there is no such node.
    pub fn name(&self, node: usize) -> &str {
        &self.nodes[node].name
    }

    /// The node of this name.
    pub fn find(&self, name: &str) -> Option<usize> {
        self.nodes.iter().position(|node| node.name == name)
    }

    /// Whether this is the number of a host.
    pub fn is_host(&self, node: usize) -> bool {
        self.nodes.get(node).is_some_and(|node| node.switching_delay.is_none())
    }

    /// The hosts, in order.
    pub fn hosts(&self) -> impl Iterator<Item = usize> + Clone {
        (0..self.nodes.len()).filter(|&node| self.is_host(node))
    }

    /// The links, in the order that they were added.
    pub fn links(&self) -> &[Link] {
        &self.links
    }

    /// The same, to change.
    pub fn links_mut(&mut self) -> &mut [Link] {
        &mut self.links
    }

    pub(super) fn switching_delay(&self, node: usize) -> f64 {
        self.nodes[node].switching_delay.unwrap_or(0.0)
    }

    /// Checks the whole graph, and returns each node's ports.
    pub(super) fn ports(&self) -> Result<Vec<Vec<Port>>, Refusal> {
        let whole = Subject::Setting("topology");
        let is_small = self.nodes.len() <= Self::MAX_NODES && self.links.len() <= Self::MAX_LINKS;
        whole.require(is_small, "it may have 200,000 nodes and 1,000,000 links at most")?;
        whole.require(self.hosts().count() >= 2, "it needs two hosts or more")?;
        let has_delay = |node| (0.0..1.0).contains(&self.switching_delay(node));
        let reason = "a switch's delay must be from 0 to under a second";
        whole.require((0..self.nodes.len()).all(has_delay), reason)?;

        let mut ports = vec![Vec::new(); self.nodes.len()];
        for (index, link) in self.links.iter().enumerate() {
            let (subject, [a, b]) = (Subject::Link(index), link.ends);
            subject.require(a.max(b) < ports.len(), "one of its ends is no node")?;
            subject.require(a != b, "a link must join two different nodes")?;
            let reason = "a rate must be from 1 Mb/s to 100 Tb/s; is its unit missing?";
            subject.require((1e6..=1e14).contains(&link.rate), reason)?;
            let reason = "a latency must be from 0 to under a second; is its unit missing?";
            subject.require((0.0..1.0).contains(&link.latency), reason)?;
            subject.require((0.0..=1.0).contains(&link.loss), "a loss must be from 0 to 1")?;
            subject.require(link.fails_at >= 0.0, "a link must fail at time 0 or later")?;
            let [at_a, at_b] = [a, b].map(|node| ports[node].len());
            subject.require(at_a.max(at_b) < MAX_PORTS, "a node may have 4,096 links at most")?;
            ports[a].push(Port { link: index as u32, peer: b as u32, peer_port: at_b as u16 });
            ports[b].push(Port { link: index as u32, peer: a as u32, peer_port: at_a as u16 });
        }
        Ok(ports)
    }
}

//! Finds the hosts that flows name.

use rustc_hash::FxHashMap;
use straggler_models::fabric::Topology;

use crate::terminal::listed;

pub struct Hosts<'a> {
    topology: &'a Topology,
    nodes: FxHashMap<&'a str, usize>,
}

impl<'a> Hosts<'a> {
    pub fn of(topology: &'a Topology) -> Self {
        Self {
            topology,
            nodes: (0..topology.node_count()).map(|it| (topology.name(it), it)).collect(),
        }
    }

    /// `007` and `7.0` are host 7 too, as spreadsheets write them.
    pub fn find(&self, name: &str) -> Result<usize, String> {
        let as_number = || self.nodes.get(name.parse::<f64>().ok()?.to_string().as_str());
        match self.nodes.get(name).or_else(as_number) {
            Some(&node) if self.topology.is_host(node) => Ok(node),
            Some(_) => Err(format!(
                "{name:?} is a switch, and flows go between hosts; in a CSV, a host with several links needs a name like h1"
            )),
            None => {
                let hosts = Vec::from_iter(
                    self.topology.hosts().map(|it| self.topology.name(it).to_owned()),
                );
                let name: String = name.chars().take(80).collect();
                Err(format!(
                    "unknown host {name:?}; the topology has {}",
                    listed(hosts.into_iter())
                ))
            }
        }
    }
}

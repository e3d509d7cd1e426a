//! All the shortest paths, in hops, as a table of next ports.
//!
//! Hosts that have the same neighbours are one *group*, with one column. Only switches, and hosts with several links, have a row.

use rustc_hash::FxHashMap;

use super::refusal::{Refusal, Subject};
use super::topology::{Port, Topology};

/// The entries for no route, and for a neighbour of the destination. Any other is a place in `choices`.
const NO_ROUTE: u32 = 0;
const ADJACENT: u32 = 1;
const NO_ROW: u32 = u32::MAX;
/// Of all the tables together: their entries, and the steps to fill them.
const MAX_ENTRIES: usize = 1 << 27;
const MAX_STEPS: usize = 1 << 32;

#[derive(Clone, Copy, Debug)]
struct Address {
    group: u32,
    /// If it has one link: the port that leads to it.
    only_port: Option<u16>,
}

/// One node's entries. Most of a tree's are for the way up, so only the run of groups that has all the others is stored.
#[derive(Clone, Copy, Debug)]
struct Row {
    usual: u32,
    first_group: u32,
    len: u32,
    start: u32,
}

impl Row {
    fn pack(entries: &[u32], stored: &mut Vec<u32>) -> Self {
        let unusual = |usual: u32| {
            let first = entries.iter().position(|&it| it != usual).unwrap_or(0);
            (usual, first..entries.iter().rposition(|&it| it != usual).map_or(0, |last| last + 1))
        };
        let [ahead, behind] = [entries[0], entries[entries.len() - 1]].map(unusual);
        let (usual, groups) = std::cmp::min_by_key(ahead, behind, |it| it.1.len());
        let row = Self {
            usual,
            first_group: groups.start as u32,
            len: groups.len() as u32,
            start: stored.len() as u32,
        };
        stored.extend(&entries[groups]);
        row
    }

    #[inline]
    fn entry(self, group: u32, stored: &[u32]) -> u32 {
        let place = group.wrapping_sub(self.first_group);
        if place < self.len { stored[(self.start + place) as usize] } else { self.usual }
    }
}

/// The routes from one time until the next failure is known.
#[derive(Debug)]
struct Table {
    from: f64,
    /// Links that fail by this time are left out.
    known: f64,
    addresses: Vec<Address>,
    groups: usize,
    rows: Vec<Row>,
    entries: Vec<u32>,
    /// Sets of ports, each after its length.
    choices: Vec<u16>,
    max_hops: u32,
}

#[derive(Debug)]
pub struct Routes {
    pub topology: Topology,
    pub ports: Vec<Vec<Port>>,
    pub are_links_alike: bool,
    rows: Vec<u32>,
    tables: Vec<Table>,
}

/// A hash that is the same on every machine. Results depend on every bit of it.
#[inline]
pub fn mix(word: u64) -> u64 {
    let word = (word ^ word >> 32).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    (word ^ word >> 29).wrapping_mul(0x94d0_49bb_1331_11eb)
}

/// What a packet's path depends on.
#[derive(Clone, Copy, Debug)]
pub struct Heading {
    pub from: u32,
    pub to: u32,
    pub entropy: u16,
}

impl Heading {
    /// A sprayed flow counts its entropy up, so its own host's links take turns, and none stands idle.
    #[inline]
    fn pick(self, node: u32, count: usize) -> usize {
        if node == self.from {
            return usize::from(self.entropy) % count;
        }
        let pair = u64::from(self.from) << 40 | u64::from(self.to) << 16 | u64::from(self.entropy);
        let lot = mix(pair ^ u64::from(node).wrapping_mul(0x9e37_79b9_7f4a_7c15));
        (((lot >> 32) * count as u64) >> 32) as usize
    }
}

impl Routes {
    pub fn new(topology: Topology, reroute: f64) -> Result<Self, Refusal> {
        let ports = topology.ports()?;
        let is_router = |&node: &usize| !topology.is_host(node) || ports[node].len() > 1;
        let routers = Vec::from_iter((0..ports.len()).filter(is_router));
        let mut rows = vec![NO_ROW; ports.len()];
        (0..).zip(&routers).for_each(|(row, &node)| rows[node] = row);

        let failures = topology.links().iter().map(|it| it.fails_at).filter(|it| it.is_finite());
        let mut times = Vec::from_iter(failures.chain([0.0]));
        times.sort_by(f64::total_cmp);
        times.dedup();
        let are_links_alike = topology
            .links()
            .windows(2)
            .all(|it| (it[0].rate, it[0].latency) == (it[1].rate, it[1].latency));
        let mut routes = Self { topology, ports, are_links_alike, rows, tables: Vec::new() };
        for &known in &times {
            let (addresses, members) = routes.group_hosts(known);
            let columns = members.len() * times.len();
            if columns * routers.len() + addresses.len() * times.len() > MAX_ENTRIES
                || columns * routes.topology.links().len() > MAX_STEPS
            {
                return Err(Subject::Setting("topology").refuse(format!(
                    "its routes are too many: {} racks and {} nodes that choose a way, for each of {} sets of working links",
                    members.len(),
                    routers.len(),
                    times.len()
                )));
            }
            // What is down from the start is known from the start.
            let from = if known == 0.0 { 0.0 } else { known + reroute };
            let (groups, rows, entries, choices) =
                (members.len(), Vec::new(), Vec::new(), vec![0; 2]);
            let mut table =
                Table { from, known, addresses, groups, rows, entries, choices, max_hops: 1 };
            routes.fill(&mut table, &routers, &members)?;
            routes.tables.push(table);
        }
        Ok(routes)
    }

    fn working_ports(&self, node: usize, known: f64) -> impl Iterator<Item = (u16, &Port)> + Clone {
        let links = self.topology.links();
        (0..).zip(&self.ports[node]).filter(move |it| links[it.1.link as usize].fails_at > known)
    }

    /// Each node's address, and one member of each group.
    fn group_hosts(&self, known: f64) -> (Vec<Address>, Vec<usize>) {
        let (mut groups, mut members) = (FxHashMap::default(), Vec::new());
        let mut addresses = vec![Address { group: 0, only_port: None }; self.ports.len()];
        for host in self.topology.hosts() {
            let mut neighbours =
                Vec::from_iter(self.working_ports(host, known).map(|it| it.1.peer));
            neighbours.sort_unstable();
            let group = *groups.entry(neighbours).or_insert_with(|| {
                members.push(host);
                members.len() as u32 - 1
            });
            let only_port =
                if let [port] = self.ports[host][..] { Some(port.peer_port) } else { None };
            addresses[host] = Address { group, only_port };
        }
        (addresses, members)
    }

    /// Searches outwards from each group, breadth first.
    fn fill(&self, table: &mut Table, routers: &[usize], members: &[usize]) -> Result<(), Refusal> {
        let known = table.known;
        let onward = |node: usize| {
            let ports = self.working_ports(node, known);
            let rows = ports.map(|(port, it)| (port, self.rows[it.peer as usize]));
            Vec::from_iter(rows.filter(|it| it.1 != NO_ROW))
        };
        let neighbours = Vec::from_iter(routers.iter().map(|&node| onward(node)));
        let forwards = Vec::from_iter(routers.iter().map(|&node| !self.topology.is_host(node)));
        let (mut places, mut set) = (FxHashMap::<Vec<u16>, u32>::default(), Vec::new());
        let (mut hops, mut reached) = (vec![0; routers.len()], Vec::new());
        let mut entries = vec![NO_ROUTE; routers.len() * table.groups];
        for (group, &member) in members.iter().enumerate() {
            reached.drain(..).for_each(|row: usize| hops[row] = 0);
            for (_, row) in onward(member) {
                reached.extend(
                    (std::mem::replace(&mut hops[row as usize], 1) == 0).then_some(row as usize),
                );
            }
            let mut next = 0;
            while let Some(&row) = reached.get(next) {
                let (distance, mut entry): (u32, _) = (hops[row], ADJACENT);
                (next, table.max_hops) = (next + 1, table.max_hops.max(distance + 1));
                set.clear();
                for &(port, other) in &neighbours[row] {
                    let other = other as usize;
                    if hops[other] == 0 && forwards[row] {
                        hops[other] = distance + 1;
                        reached.push(other);
                    } else if hops[other] + 1 == distance && forwards[other] {
                        set.push(port);
                    }
                }
                if distance > 1 {
                    entry = places.get(&set).copied().unwrap_or(table.choices.len() as u32);
                }
                if entry as usize == table.choices.len() {
                    let is_small = table.choices.len() < MAX_ENTRIES;
                    Subject::Setting("topology").require(is_small, "its routes are too many")?;
                    places.insert(set.clone(), entry);
                    table.choices.push(set.len() as u16);
                    table.choices.extend(&set);
                }
                entries[row * table.groups + group] = entry;
            }
        }
        table.rows =
            entries.chunks(table.groups).map(|it| Row::pack(it, &mut table.entries)).collect();
        Ok(())
    }

    /// The port by which a packet leaves `node` at this time, and how many it was picked from.
    #[inline(always)]
    pub fn next(&self, node: u32, heading: Heading, now: f64) -> Option<(u16, usize)> {
        let row = self.rows[node as usize];
        if row == NO_ROW {
            return (!self.ports[node as usize].is_empty()).then_some((0, 1));
        }
        let table = match &self.tables[..] {
            [only] => only,
            all => &all[all.partition_point(|table| table.from <= now) - 1],
        };
        let address = table.addresses[heading.to as usize];
        match (table.rows[row as usize].entry(address.group, &table.entries), address.only_port) {
            (NO_ROUTE, _) => None,
            (ADJACENT, Some(port)) => Some((port, 1)),
            (ADJACENT, None) => {
                let ports = self.working_ports(heading.to as usize, table.known);
                let mut ports = ports.filter(|it| it.1.peer == node).map(|it| it.1.peer_port);
                let count = ports.clone().count();
                Some((ports.nth(heading.pick(node, count))?, count))
            }
            (place, _) => {
                let count = usize::from(table.choices[place as usize]);
                Some((table.choices[place as usize + 1 + heading.pick(node, count)], count))
            }
        }
    }

    /// Whether there is a path at time 0.
    pub fn connects(&self, from: u32, to: u32) -> bool {
        let has_route = |node| self.next(node, Heading { from, to, entropy: 0 }, 0.0).is_some();
        if self.rows[from as usize] != NO_ROW {
            return has_route(from);
        }
        self.working_ports(from as usize, 0.0).any(|(_, &Port { peer, .. })| {
            peer == to || !self.topology.is_host(peer as usize) && has_route(peer)
        })
    }

    /// Two hosts with no path at time 0, if there are any.
    pub fn parted_hosts(&self) -> Option<(u32, u32)> {
        let (table, mut tried) = (&self.tables[0], Vec::new());
        let mut seen = vec![0; table.groups];
        for host in self.topology.hosts() {
            // Two stand for their whole group.
            let seen = &mut seen[table.addresses[host].group as usize];
            *seen += 1;
            if *seen <= 2 {
                if let Some(&other) =
                    tried.iter().find(|&&other| !self.connects(other, host as u32))
                {
                    return Some((other, host as u32));
                }
                tried.push(host as u32);
            }
        }
        None
    }

    /// The most links on a path, whichever have failed.
    pub fn max_hops(&self) -> u32 {
        self.tables.iter().map(|table| table.max_hops).max().unwrap_or(1)
    }
}

//! Finds processes that wait for one another.
//!
//! A process is *suspect* if it awaits only resources and the ends of processes, and a resource if suspects hold all that is in
//! use. Whatever awaits something that is not suspect may yet go on, and is cleared. Each that is left awaits another, so a
//! walk from any of them comes to a cycle.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use super::brief::Brief;
use super::facility::Station;
use super::handles::FacilityKind;
use super::id::Serial;
use super::site::{Slot, Tables};
use super::stakes::Stake;
use super::ticket::{Place, Side};
use crate::model::Blocked;

/// How many processes a report names.
const SHOWN: usize = 8;

/// Each LP's number and tables, in order.
type Sites<'a> = &'a [(u32, &'a Tables)];

/// An LP, and a slot or a station there.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Node {
    Process(u32, u32),
    Resource(u32, u32),
}

struct Graph<'a> {
    sites: Sites<'a>,
    /// What each suspect awaits: for a resource, its holders.
    edges: BTreeMap<Node, Vec<Node>>,
}

fn is_all_in_use(station: &Station) -> bool {
    station.kind() == FacilityKind::Resource && !station.has_room_for(1.0)
}

impl<'a> Graph<'a> {
    fn site(&self, lp: u32) -> Option<&'a Tables> {
        self.sites.binary_search_by_key(&lp, |site| site.0).ok().map(|at| self.sites[at].1)
    }

    /// The place and the units of an errand from `from`, if it has come to `lp` and `is_served` is true of it.
    fn errand(&self, from: u32, lp: u32, ticket: u64, is_served: bool) -> Option<(Place, u32)> {
        let proxies = &self.site(lp)?.rare.get()?.errands.proxies;
        let proxy = proxies.get(Serial { maker: from, number: ticket })?;
        (proxy.is_served == is_served).then_some((proxy.place, proxy.units))
    }

    /// What a process awaits, unless something else may wake it. Nothing else will if the run `is_over`.
    fn awaited(
        &self,
        (lp, tables): (u32, &Tables),
        index: u32,
        is_over: bool,
    ) -> Option<Vec<Node>> {
        let Slot { progress, stakes, .. } = &tables.slots[index as usize];
        let (awaits, mut awaited) = (progress.awaits.0, Vec::new());
        let mut may_wake = awaits.timers > 0 || awaits.listeners != [0; 2] || awaits.is_partial;
        for stake in &stakes.0 {
            let node = match *stake {
                Stake::Holds { .. } | Stake::HoldsAt { .. } => continue,
                Stake::InLine { station, .. } => {
                    let kind = tables.stations.0.get(station as usize)?.kind();
                    (kind == FacilityKind::Resource).then_some(Node::Resource(lp, station))
                }
                // It needs them all, so one that is all in use is enough to hold it up.
                Stake::Joint { station, .. }
                    if is_all_in_use(tables.stations.0.get(station as usize)?) =>
                {
                    Some(Node::Resource(lp, station))
                }
                Stake::Joint { .. } => continue,
                Stake::Join { lp, of } => {
                    let slot = self.site(lp).and_then(|site| site.slot_of(of));
                    slot.map(|slot| Node::Process(lp, slot))
                }
                Stake::Errand { lp: to, ticket, side: Side::Taking } => {
                    self.errand(lp, to, ticket, false).map(|it| Node::Resource(to, it.0.station))
                }
                Stake::Errand { .. } | Stake::Condition => None,
            };
            may_wake |= node.is_none();
            awaited.extend(node);
        }
        (!awaited.is_empty() && (is_over || !may_wake)).then_some(awaited)
    }

    fn of_suspects(sites: Sites<'a>, is_over: bool) -> Self {
        let mut graph = Self { sites, edges: BTreeMap::new() };
        let mut held = BTreeMap::<(u32, u32), (f64, Vec<Node>)>::new();
        for &(lp, tables) in sites {
            for (index, slot) in (0..).zip(&tables.slots) {
                let Some(awaited) = graph.awaited((lp, tables), index, is_over) else { continue };
                graph.edges.insert(Node::Process(lp, index), awaited);
                for stake in &slot.stakes.0 {
                    let claim = match *stake {
                        Stake::Holds { station, units, .. } => Some(((lp, station), units)),
                        Stake::HoldsAt { lp: at, ticket, .. } => {
                            graph.errand(lp, at, ticket, true).map(|it| ((at, it.0.station), it.1))
                        }
                        _ => None,
                    };
                    if let Some((resource, units)) = claim {
                        let (total, holders) = held.entry(resource).or_default();
                        *total += f64::from(units);
                        holders.push(Node::Process(lp, index));
                    }
                }
            }
        }
        for &(lp, tables) in sites {
            for (index, station) in (0..).zip(&tables.stations.0) {
                let (units, mut awaited) = held.remove(&(lp, index)).unwrap_or_default();
                if units < station.usage.level().level() || awaited.is_empty() {
                    continue;
                } else if !is_all_in_use(station) {
                    // Those behind a head that does not fit can go on if it leaves.
                    let head = station.lines[Side::Taking as usize].first();
                    awaited.extend(head.map(|head| Node::Process(lp, head.1.slot)));
                }
                if is_over || station.shifts.is_none() {
                    graph.edges.insert(Node::Resource(lp, index), awaited);
                }
            }
        }
        graph
    }

    fn clear_those_that_may_go_on(&mut self) {
        let mut waiters = BTreeMap::<Node, Vec<Node>>::new();
        for (&waiter, awaited) in &self.edges {
            awaited.iter().for_each(|&node| waiters.entry(node).or_default().push(waiter));
        }
        let mut cleared = Vec::from_iter(waiters.keys().copied());
        cleared.retain(|node| !self.edges.contains_key(node));
        while let Some(node) = cleared.pop() {
            let waiters = waiters.remove(&node).into_iter().flatten();
            cleared.extend(waiters.filter(|waiter| self.edges.remove(waiter).is_some()));
        }
    }

    /// It starts with a process.
    fn cycle(&self) -> Option<Vec<Node>> {
        let (mut node, mut seen) = (*self.edges.keys().next()?, BTreeSet::new());
        while seen.insert(node) {
            node = self.edges[&node][0];
        }
        let next = |it: &Node| Some(self.edges[it][0]).filter(|&next| next != node);
        let mut cycle = Vec::from_iter(std::iter::successors(Some(node), next));
        cycle.rotate_left(usize::from(matches!(node, Node::Resource(..))));
        Some(cycle)
    }

    fn slot(&self, node: Node) -> Option<&'a Slot> {
        let Node::Process(lp, slot) = node else { return None };
        self.site(lp)?.slots.get(slot as usize)
    }

    fn name(&self, node: Node) -> Option<String> {
        let (Node::Process(lp, index) | Node::Resource(lp, index)) = node;
        let site = self.site(lp)?;
        let name = match self.slot(node) {
            Some(slot) => site.name_of(slot),
            None => site.stations.0.get(index as usize)?.label().to_string(),
        };
        Some(if self.sites.len() > 1 { format!("{name} at LP {lp}") } else { name })
    }

    fn describe(&self, cycle: &[Node]) -> Option<String> {
        let slots = Vec::from_iter(cycle.iter().filter_map(|&node| self.slot(node)));
        let since = slots.iter().map(|slot| slot.progress.awaits.0.since).fold(0.0, f64::max);
        let mut text = format!("deadlock since time {}:", Brief(since));
        let starts = (0..cycle.len()).filter(|&at| self.slot(cycle[at]).is_some());
        for at in starts.take(SHOWN) {
            let [process, next, after] = [0, 1, 2].map(|step| cycle[(at + step) % cycle.len()]);
            let [name, awaited, other] = [process, next, after].map(|node| self.name(node));
            let awaited = match next {
                Node::Process(..) => format!("the end of {}", awaited?),
                Node::Resource(..) => format!("{}, which {} holds", awaited?, other?),
            };
            _ = write!(text, "\n  {} awaits {awaited}", name?);
        }
        let stuck = self.edges.keys().filter(|node| matches!(node, Node::Process(..))).count();
        let others = stuck - slots.len().min(SHOWN);
        text.extend((others > 0).then(|| format!("\n  and {others} more cannot go on either")));
        Some(text)
    }
}

/// Describes a cycle of processes that wait for one another. Only a rise in capacity or a pre-emption could break it.
pub(super) fn find_cycle(sites: Sites, is_over: bool) -> Option<String> {
    let mut graph = Graph::of_suspects(sites, is_over);
    graph.clear_those_that_may_go_on();
    graph.describe(&graph.cycle()?)
}

/// Names a cycle, or else if the run `is_over`, those who are still waiting.
pub(super) fn find_blocked(sites: Sites, is_over: bool) -> Blocked {
    let count: usize = sites.iter().map(|site| site.1.processes()).sum();
    let cycle = (count > 0).then(|| find_cycle(sites, is_over)).flatten();
    let left = || {
        let mut text =
            format!("no event is left, and these processes still wait ({count} in all):");
        let statuses = sites.iter().flat_map(|&(lp, tables)| {
            tables.slots.iter().filter_map(move |slot| Some((lp, tables.status_of(slot)?)))
        });
        statuses.take(SHOWN).for_each(|(lp, status)| _ = write!(text, "\n  at LP {lp}, {status}"));
        text
    };
    let size = |tables: &Tables| 1 + tables.slots.len() + tables.stations.0.len();
    Blocked {
        is_alarming: cycle.is_some(),
        report: cycle.or_else(|| (is_over && count > 0).then(left)),
        cost: sites.iter().map(|site| size(site.1) as u64).sum(),
    }
}

//! A network at rest: its counts, its open flows, and any deadlock.

use std::collections::{BTreeMap, BTreeSet};

use super::figures::{FlowRecord, LinkFigures, Totals};

/// A link's index, and the node that sends on it.
pub type Direction = (usize, usize);

/// The packets that keep a switch from lifting one of its pauses.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Hold {
    pub paused: Direction,
    /// The ports at which they wait, and whether each is paused.
    pub waits_for: Vec<(Direction, bool)>,
}

/// What some or all of a network's nodes have counted, and what they have left to do.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Census {
    /// Their sums.
    pub totals: Totals,
    /// Each of their ports.
    pub links: Vec<LinkFigures>,
    /// Their flows that are under way or have not started.
    pub open_flows: Vec<FlowRecord>,
    pub(super) holds: Vec<Hold>,
}

impl Census {
    /// Adds that of other nodes.
    #[must_use]
    pub fn merged(mut self, other: Self) -> Self {
        self.totals += other.totals;
        self.links.extend(other.links);
        self.open_flows.extend(other.open_flows);
        self.holds.extend(other.holds);
        self
    }

    /// A pause deadlock, if there is one: a cycle of switches, each paused by the next, none of which can ever send again.
    pub fn deadlock(&self) -> Option<Vec<usize>> {
        let all_paused = self.holds.iter().filter(|hold| hold.waits_for.iter().all(|it| it.1));
        let mut stuck = BTreeMap::from_iter(all_paused.map(|it| (it.paused, &it.waits_for)));
        loop {
            let before = BTreeSet::from_iter(stuck.keys().copied());
            stuck.retain(|_, ports| ports.iter().all(|it| before.contains(&it.0)));
            if stuck.len() == before.len() {
                break;
            }
        }
        // Each waits only for others that are stuck, so following them must come round.
        let next = |port: &Direction| Some(stuck.get(port)?.first()?.0);
        let mut trail = std::iter::successors(stuck.keys().next().copied(), next);
        let first = trail.nth(stuck.len())?;
        let mut cycle = vec![first.1];
        cycle.extend(trail.take_while(|&port| port != first).map(|port| port.1));
        let least = (0..cycle.len()).min_by_key(|&index| cycle[index])?;
        cycle.rotate_left(least);
        Some(cycle)
    }
}

//! Where portables go, and how they end up spread over the cells.

use crate::pcs::Pcs;

/// How many visits to cells the search for a steady state may take.
const MAX_VISITS: usize = 3_000_000;

/// Calls `visit` with each cell that can be moved to from `cell`, or `None` beyond an edge, and its chance.
#[inline]
pub fn for_each_exit(network: &Pcs, cell: usize, mut visit: impl FnMut(Option<usize>, f64)) {
    if let Some(neighbours) = &network.neighbours {
        return neighbours.of(cell).for_each(|(to, chance)| visit(Some(to), chance));
    }
    let (sides, total) = (network.grid.directions(), network.routing.iter().sum::<f64>());
    for side in 0..sides {
        let chance = network.routing.get(side).map_or(1.0 / sides as f64, |weight| weight / total);
        if chance > 0.0 {
            visit(network.grid.neighbour(cell, side), chance);
        }
    }
}

pub fn is_still(network: &Pcs, cell: usize) -> bool {
    network.plan(cell).residence.is_infinite()
}

/// Whether anybody can be in one cell and then in another.
pub fn has_movement(network: &Pcs) -> bool {
    let ordinary = (network.exceptions.len() < network.cells()).then_some(&network.cell);
    network.exceptions.values().chain(ordinary).any(|plan| plan.residence.is_finite())
}

/// A cell that portables can enter and never leave.
pub fn find_trap(network: &Pcs) -> Option<usize> {
    let mut plans = network.exceptions.values().chain([&network.cell]);
    if !has_movement(network) || plans.all(|plan| plan.residence.is_finite()) {
        return None;
    }
    (0..network.cells()).filter(|&cell| !is_still(network, cell)).find_map(|cell| {
        let mut trap = None;
        for_each_exit(network, cell, |to, _| {
            trap = trap.or(to.filter(|&to| is_still(network, to)))
        });
        trap
    })
}

/// For each cell, the lowest one that it is joined to. Those joined to an open edge get the number of cells.
pub fn islands(network: &Pcs) -> Vec<u32> {
    fn root(parents: &mut [u32], mut cell: usize) -> usize {
        while parents[cell] as usize != cell {
            parents[cell] = parents[parents[cell] as usize];
            cell = parents[cell] as usize;
        }
        cell
    }
    let outside = network.cells();
    let mut parents: Vec<u32> = (0..=outside as u32).collect();
    for cell in (0..outside).filter(|&cell| !is_still(network, cell)) {
        for_each_exit(network, cell, |to, _| {
            let ends = [cell, to.unwrap_or(outside)].map(|end| root(&mut parents, end));
            let (low, high) = (ends[0].min(ends[1]), ends[0].max(ends[1]));
            let (child, parent) = if high == outside { (low, high) } else { (high, low) };
            parents[child] = parent as u32;
        });
    }
    (0..outside).for_each(|cell| parents[cell] = root(&mut parents, cell) as u32);
    parents.pop();
    parents
}

/// The mean number of portables in each cell in the long run.
#[derive(Clone, Debug)]
pub enum Settled {
    /// As at the start: they stay put, or there is no steady state.
    AsStarted,
    /// Every cell of a grid is entered this often, so it holds portables in proportion to their stay.
    ByResidence(f64),
    Listed(Vec<f64>),
}

impl Settled {
    pub fn new(network: &Pcs) -> Self {
        let portables = straggler_engine::Model::initial_events(network) as f64;
        let is_plain = network.neighbours.is_none() && network.exceptions.is_empty();
        if is_plain || portables == 0.0 || !has_movement(network) || find_trap(network).is_some() {
            return Self::AsStarted;
        } else if network.neighbours.is_some() {
            return Self::Listed(settle_on_links(network));
        } else if !network.grid.wraps() {
            return Self::ByResidence(f64::from(network.cell.portables) / network.cell.residence);
        }
        let ordinary = (network.cells() - network.exceptions.len()) as f64;
        let usual = if ordinary > 0.0 { ordinary * network.cell.residence } else { 0.0 };
        let stays: f64 = network.exceptions.values().map(|plan| plan.residence).sum();
        Self::ByResidence(portables / (usual + stays))
    }

    pub fn of(&self, network: &Pcs, cell: usize) -> f64 {
        let plan = network.plan(cell);
        match self {
            Self::ByResidence(entries) if plan.residence.is_finite() => entries * plan.residence,
            Self::Listed(portables) => portables[cell],
            _ => plan.portables.into(),
        }
    }
}

/// Follows the moves until each cell is entered as often as it is left.
fn settle_on_links(network: &Pcs) -> Vec<f64> {
    let cells = network.cells();
    // This is already the answer if every link has a way back and none a weight.
    let mut entries = vec![0.0; cells];
    (0..cells).for_each(|cell| for_each_exit(network, cell, |_, _| entries[cell] += 1.0));
    for _ in 0..(MAX_VISITS / cells).clamp(8, 20_000) {
        let mut next: Vec<f64> = entries.iter().map(|entries| entries / 2.0).collect();
        for (cell, entries) in entries.iter().enumerate() {
            for_each_exit(network, cell, |to, chance| {
                next[to.unwrap_or(cell)] += chance * entries / 2.0
            });
        }
        let is_steady = next.iter().zip(&entries).all(|(a, b)| (a - b).abs() < 1e-9);
        entries = next;
        if is_steady {
            break;
        }
    }
    let held = |cell: usize| {
        if is_still(network, cell) { 1.0 } else { entries[cell] * network.plan(cell).residence }
    };
    let (islands, mut totals) = (islands(network), vec![(0.0, 0.0); cells]);
    for (cell, &island) in islands.iter().enumerate() {
        totals[island as usize].0 += f64::from(network.plan(cell).portables);
        totals[island as usize].1 += held(cell);
    }
    let share_out = |(cell, &island): (usize, &u32)| {
        held(cell) * totals[island as usize].0 / totals[island as usize].1
    };
    islands.iter().enumerate().map(share_out).collect()
}

#[cfg(test)]
mod tests {
    use crate::pcs::Neighbours;

    use super::*;

    #[test]
    fn each_island_shares_its_portables_out_by_visits_and_stays() {
        let links = [(0, 1, 1.0), (1, 0, 3.0), (1, 2, 1.0), (2, 1, 1.0), (3, 4, 1.0), (4, 3, 1.0)];
        let mut network = Pcs::default();
        network.neighbours = Some(Neighbours::new(5, links).unwrap());
        let mut slow = network.cell;
        slow.residence *= 3.0;
        network.exceptions.insert(2, slow);
        let settled = Settled::new(&network);
        for (cell, portables) in [45.0, 60.0, 45.0, 50.0, 50.0].into_iter().enumerate() {
            assert!((settled.of(&network, cell) - portables).abs() < 1e-6, "{cell}");
        }
    }
}

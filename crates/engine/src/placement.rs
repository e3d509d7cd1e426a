//! Places the LPs of any graph, by putting them in a line in which neighbours stand close.
//!
//! Nodes gather into small clusters, each joining the one that it has most edges to. The clusters are
//! then the nodes of a smaller graph, and so on. Unfolding them again gives the line, and a worker gets
//! one stretch of it, so the same line serves any number of workers.

use crate::Error;

/// How much heavier than the mean node a cluster may get at each level.
const GROWTH: u64 = 4;
const PASSES: usize = 3;

/// A placement that keeps the LPs of a graph together with their neighbours, and shares the edges out
/// evenly. It takes time and memory in proportion to the LPs and edges.
///
/// ```
/// # use straggler_engine as straggler;
/// # use straggler::Placement;
///
/// // Two triangles, with their numbers mixed.
/// let placement = Placement::of_graph(6, [(0, 2), (2, 4), (4, 0), (1, 3), (3, 5), (5, 1)])?;
/// // What `Model::place` should return.
/// let workers = [0, 1, 2, 3, 4, 5].map(|lp| placement.place(lp, 2));
/// assert!(workers[0] == workers[2] && workers[2] == workers[4] && workers[0] != workers[1]);
/// # Ok::<(), straggler::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Placement {
    /// Where each LP's middle is along the line, in 2³²ths of its length.
    positions: Vec<u32>,
}

impl Placement {
    /// For `lps` LPs that talk along these edges, in either direction. An edge that is given several
    /// times counts for more.
    pub fn of_graph(
        lps: usize,
        edges: impl IntoIterator<Item = (usize, usize)>,
    ) -> Result<Self, Error> {
        Self::of_edges(lps, &mut edges.into_iter())
    }

    fn of_edges(
        lps: usize,
        edges: &mut dyn Iterator<Item = (usize, usize)>,
    ) -> Result<Self, Error> {
        if lps > 1 << 31 {
            return Err(Error::invalid(
                "graph",
                format!("{lps} LPs are more than the limit of 2^31"),
            ));
        }
        let check = |(a, b): (usize, usize)| match a.max(b) {
            lp if lp < lps => Ok((a as u32, b as u32, 1)),
            lp => Err(Error::invalid(
                "graph",
                format!("the edge {a}-{b} names LP {lp}, and there are {lps}"),
            )),
        };
        let mut graph = Graph::new(vec![1; lps], &edges.map(check).collect::<Result<Vec<_>, _>>()?);
        (0..lps).for_each(|lp| graph.weights[lp] += graph.edges_of(lp).len() as u64);
        Ok(Self::along_line(&graph))
    }

    /// For nodes of these weights, none of them zero, and edges with strengths.
    pub(crate) fn of_weighted(weights: Vec<u64>, edges: &[(u32, u32, u32)]) -> Self {
        Self::along_line(&Graph::new(weights, edges))
    }

    fn along_line(graph: &Graph) -> Self {
        let (total, mut passed) = (u128::from(graph.weights.iter().sum::<u64>()), 0);
        let mut positions = vec![0; graph.weights.len()];
        for lp in graph.line() {
            let weight = u128::from(graph.weights[lp as usize]);
            positions[lp as usize] = (((2 * passed + weight) << 31) / total) as u32;
            passed += weight;
        }
        Self { positions }
    }

    /// Which of `workers` workers should start out with `lp`; `None` if it is not in the graph.
    pub fn place(&self, lp: usize, workers: usize) -> Option<usize> {
        self.positions
            .get(lp)
            .map(|&position| ((u128::from(position) * workers as u128) >> 32) as usize)
    }
}

struct Graph {
    weights: Vec<u64>,
    /// Node `n`'s edges are `edges[starts[n]..starts[n + 1]]`, each a neighbour and a strength.
    starts: Vec<usize>,
    edges: Vec<(u32, u32)>,
}

/// Adds up strengths by node, and is quick to clear.
struct Pulls {
    by_node: Vec<u32>,
    pulling: Vec<u32>,
}

impl Pulls {
    fn add(&mut self, node: u32, strength: u32) {
        let pull = &mut self.by_node[node as usize];
        if *pull == 0 {
            self.pulling.push(node);
        }
        *pull = pull.saturating_add(strength);
    }

    fn drain(&mut self) -> impl Iterator<Item = (u32, u32)> {
        self.pulling.drain(..).map(|node| (node, std::mem::take(&mut self.by_node[node as usize])))
    }
}

impl Graph {
    fn new(weights: Vec<u64>, edges: &[(u32, u32, u32)]) -> Self {
        let both_ways = || {
            edges.iter().filter(|(a, b, _)| a != b).flat_map(|&(a, b, s)| [(a, b, s), (b, a, s)])
        };
        let mut starts = vec![0; weights.len() + 1];
        both_ways().for_each(|(from, ..)| starts[from as usize] += 1);
        (1..starts.len()).for_each(|node| starts[node] += starts[node - 1]);
        let mut sorted = vec![(0, 0); starts[weights.len()]];
        for (from, to, strength) in both_ways() {
            starts[from as usize] -= 1;
            sorted[starts[from as usize]] = (to, strength);
        }
        Self { weights, starts, edges: sorted }
    }

    fn edges_of(&self, node: usize) -> &[(u32, u32)] {
        &self.edges[self.starts[node]..self.starts[node + 1]]
    }

    /// The nodes, in an order in which neighbours stand close.
    fn line(&self) -> Vec<u32> {
        let count = self.weights.len();
        let mut pulls = Pulls { by_node: vec![0; count], pulling: Vec::new() };
        let clusters = self.clusters(&mut pulls);
        // Stop once few nodes will join up, as when most have no edges left.
        if clusters.len() * 10 >= count * 9 {
            return clusters.concat();
        }
        let mut cluster_of = vec![0; count];
        for (index, cluster) in clusters.iter().enumerate() {
            cluster.iter().for_each(|&node| cluster_of[node as usize] = index as u32);
        }
        let (mut weights, mut edges) = (Vec::new(), Vec::new());
        for (index, cluster) in (0..).zip(&clusters) {
            weights.push(cluster.iter().map(|&node| self.weights[node as usize]).sum());
            for &(to, strength) in cluster.iter().flat_map(|&node| self.edges_of(node as usize)) {
                pulls.add(cluster_of[to as usize], strength);
            }
            edges.extend(
                pulls.drain().filter(|pull| pull.0 > index).map(|(to, pull)| (index, to, pull)),
            );
        }
        let coarse = Self::new(weights, &std::mem::take(&mut edges));
        coarse.line().into_iter().flat_map(|cluster| &clusters[cluster as usize]).copied().collect()
    }

    fn clusters(&self, pulls: &mut Pulls) -> Vec<Vec<u32>> {
        let count = self.weights.len();
        let connected = || (0..count).filter(|&node| !self.edges_of(node).is_empty());
        let mean = connected().map(|node| self.weights[node]).sum::<u64>()
            / connected().count().max(1) as u64;
        let (mut labels, mut weights) = (Vec::from_iter(0..count as u32), self.weights.clone());
        for node in (0..PASSES).flat_map(|_| connected()) {
            let (own, weight) = (labels[node], self.weights[node]);
            weights[own as usize] -= weight;
            self.edges_of(node)
                .iter()
                .for_each(|&(to, strength)| pulls.add(labels[to as usize], strength));
            // A leaf joins its hub however heavy that is, or it would be left with no neighbour near it.
            let has_no_choice = pulls.pulling.len() == 1;
            let fits = |&(label, _): &(u32, u32)| {
                label == own || has_no_choice || weights[label as usize] + weight <= GROWTH * mean
            };
            let best = pulls.drain().filter(fits).max_by_key(|&(label, pull)| (pull, label == own));
            labels[node] = best.map_or(own, |best| best.0);
            weights[labels[node] as usize] += weight;
        }
        let mut clusters = vec![Vec::new(); count];
        (0..).zip(labels).for_each(|(node, label)| clusters[label as usize].push(node));
        clusters.retain(|cluster| !cluster.is_empty());
        clusters
    }
}

#[cfg(test)]
mod tests {
    use rand::seq::SliceRandom;
    use rand::{RngExt, SeedableRng};
    use rand_pcg::Pcg64Mcg;

    use super::*;

    /// The share of edges between workers, and the busiest worker's share of the edges' ends over a fair one.
    fn quality(lps: usize, edges: Vec<(usize, usize)>, workers: usize) -> (f64, f64) {
        let mut numbers = Vec::from_iter(0..lps);
        numbers.shuffle(&mut Pcg64Mcg::seed_from_u64(1));
        let edges = Vec::from_iter(edges.into_iter().map(|(a, b)| (numbers[a], numbers[b])));
        let placement = Placement::of_graph(lps, edges.iter().copied()).unwrap();
        let (mut cut, mut loads) = (0, vec![0; workers]);
        for (a, b) in &edges {
            let ends = [a, b].map(|&lp| placement.place(lp, workers).unwrap());
            cut += usize::from(ends[0] != ends[1]);
            ends.into_iter().for_each(|worker| loads[worker] += 1);
        }
        let busiest = loads.into_iter().fold(0, usize::max) * workers;
        (cut as f64 / edges.len() as f64, busiest as f64 / (2 * edges.len()) as f64)
    }

    #[test]
    fn a_shuffled_torus_is_cut_within_three_times_the_best() {
        let edges =
            (0..10_000).flat_map(|n| [(n, n / 100 * 100 + (n + 1) % 100), (n, (n + 100) % 10_000)]);
        // Sixteen squares cut 4% of the edges, and blocks of numbers 94%.
        let (cut, load) = quality(10_000, edges.collect(), 16);
        assert!(cut < 0.12 && load < 1.01, "{cut} {load}");
    }

    #[test]
    fn hidden_communities_are_found() {
        let mut rng = Pcg64Mcg::seed_from_u64(2);
        let edge = |n: usize| match rng.random_ratio(1, 20) {
            true => (n % 8000, rng.random_range(0..8000)),
            false => (n % 8000, n % 8000 / 100 * 100 + rng.random_range(0..100)),
        };
        let (cut, load) = quality(8000, (0..48_000).map(edge).collect(), 4);
        assert!(cut < 0.15 && load < 1.02, "{cut} {load}");
    }

    #[test]
    fn the_leaves_of_heavy_hubs_stay_with_them() {
        // A ring of 64 hubs, with 100 leaves each.
        let leaves = (64..6464).map(|leaf| (leaf, leaf % 64));
        let (cut, load) =
            quality(6464, leaves.chain((0..64).map(|hub| (hub, (hub + 1) % 64))).collect(), 4);
        assert!(cut < 0.02 && load < 1.05, "{cut} {load}");
    }

    #[test]
    fn odd_graphs_are_placed_and_bad_ones_refused() {
        assert_eq!(Placement::of_graph(0, []).unwrap().place(0, 2), None);
        let loners = Placement::of_graph(4, [(1, 1)]).unwrap();
        assert_eq!([0, 1, 2, 3].map(|lp| loners.place(lp, 2).unwrap()), [0, 0, 1, 1]);
        assert!(quality(1000, (1..1000).map(|leaf| (0, leaf)).collect(), 2).1 < 1.4);
        let error = Placement::of_graph(4, [(0, 4)]).unwrap_err();
        assert_eq!(error.to_string(), "graph: the edge 0-4 names LP 4, and there are 4");
    }
}

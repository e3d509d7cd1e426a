//! A network of any shape: for each cell, where its portables go next.

use crate::topology::Placement;
use crate::{require, require_positive};
use straggler_engine::Error;

/// Who borders on whom, for a network that is not a grid.
///
/// ```
/// use straggler::models::pcs::{Neighbours, Pcs};
///
/// // Three cells in a line. From the middle one, three portables in four go to cell 0.
/// let line = Neighbours::new(3, [(0, 1, 1.0), (1, 0, 3.0), (1, 2, 1.0), (2, 1, 1.0)])?;
/// assert!(line.of(1).eq([(0, 0.75), (2, 0.25)]));
/// let mut network = Pcs::default();
/// network.neighbours = Some(line);
/// straggler::Simulation::new(network)?.run_until(1000.0)?;
/// # Ok::<(), straggler::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Neighbours {
    /// Cell `n`'s exits are `exits[starts[n]..starts[n + 1]]`.
    starts: Vec<usize>,
    /// Where each leads, and the chance of leaving by it or by an earlier one.
    exits: Vec<(u32, f64)>,
    pub(super) placement: Placement,
}

impl PartialEq for Neighbours {
    fn eq(&self, other: &Self) -> bool {
        (&self.starts, &self.exits) == (&other.starts, &other.exits)
    }
}

impl Neighbours {
    /// For this many cells, from links of the form `(from, to, weight)`. A link leads one way, and a portable
    /// picks among those from its cell in proportion to their weights.
    pub fn new(
        cells: usize,
        links: impl IntoIterator<Item = (usize, usize, f64)>,
    ) -> Result<Self, Error> {
        let mut links = Vec::from_iter(links);
        require(cells <= 1 << 31, "neighbours", "are limited to 2^31 cells")?;
        for &(from, to, weight) in &links {
            require(from.max(to) < cells, "neighbours", "a link names a cell that there is not")?;
            require_positive("weight", weight)?;
        }
        let placement = Placement::of_graph(cells, links.iter().map(|link| (link.0, link.1)))?;
        links.sort_by_key(|link| link.0);
        let starts = (0..=cells).map(|cell| links.partition_point(|link| link.0 < cell)).collect();
        let mut exits = Vec::with_capacity(links.len());
        for from_one in links.chunk_by(|a, b| a.0 == b.0) {
            let (total, mut so_far) = (from_one.iter().map(|link| link.2).sum::<f64>(), 0.0);
            require(total.is_finite(), "neighbours", "the weights of one cell's links overflow")?;
            exits.extend(from_one.iter().map(|&(_, to, weight)| {
                so_far += weight;
                (to as u32, so_far / total)
            }));
        }
        Ok(Self { starts, exits, placement })
    }

    /// How many cells there are.
    pub fn cells(&self) -> usize {
        self.starts.len() - 1
    }

    /// The cells that a portable may move to from `cell`, each with its chance.
    ///
    /// # Panics
    /// If there is no such cell.
    pub fn of(&self, cell: usize) -> impl Iterator<Item = (usize, f64)> {
        self.exits(cell).iter().scan(0.0, |before, &(to, so_far)| {
            Some((to as usize, so_far - std::mem::replace(before, so_far)))
        })
    }

    fn exits(&self, cell: usize) -> &[(u32, f64)] {
        &self.exits[self.starts[cell]..self.starts[cell + 1]]
    }

    /// The neighbour that a uniform draw from 0 to 1 picks.
    #[inline(never)]
    pub(super) fn pick(&self, cell: usize, draw: f64) -> Option<usize> {
        let exits = self.exits(cell);
        exits.get(exits.partition_point(|exit| exit.1 <= draw)).map(|exit| exit.0 as usize)
    }

    /// For a checkpoint's identity, which would be unreadable with every link in it.
    #[cfg(feature = "checkpoint")]
    pub(super) fn checksum(&self) -> u32 {
        let mut sum = crc32fast::Hasher::new();
        self.starts.iter().for_each(|&start| sum.update(&(start as u64).to_le_bytes()));
        for (to, so_far) in &self.exits {
            sum.update(&to.to_le_bytes());
            sum.update(&so_far.to_le_bytes());
        }
        sum.finalize()
    }
}

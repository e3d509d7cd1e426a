//! The cells within some number of moves of each cell.

use rustc_hash::FxHashSet;

use super::Neighbours;
use crate::topology::{Grid, Shape};

/// The most entries in the table: rows times cells within reach.
const MAX_ENTRIES: usize = 1 << 24;

/// A grid looks the same from every cell of a row, so there is one list for each row.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Nearby {
    grid: Grid,
    /// Each cell's row, as the number of that row's first cell, and how many columns to the east it is.
    rows: Vec<Vec<(u32, i32)>>,
}

/// The cells that are at most `moves` from `start`.
fn within<I: Iterator<Item = usize>>(
    neighbours: impl Fn(usize) -> I,
    start: usize,
    moves: u32,
    most: usize,
) -> Option<Vec<usize>> {
    let (mut found, mut seen, mut ring) = (vec![start], FxHashSet::from_iter([start]), 0..1);
    for _ in 0..moves {
        for index in ring.clone() {
            found.extend(neighbours(found[index]).filter(|&cell| seen.insert(cell)));
        }
        ring = ring.end..found.len();
        if ring.is_empty() || found.len() > most {
            break;
        }
    }
    found.sort_unstable();
    (found.len() <= most).then_some(found)
}

impl Nearby {
    /// `None` if the table would be too large. The grid must have from 1 to 2³¹ cells.
    pub fn new(grid: Grid, moves: u32) -> Option<Self> {
        let (width, height) = (grid.width(), grid.height());
        // Between open edges, what lies beyond them is left out afterwards.
        let middle = if grid.wraps() { 0 } else { (moves as usize).min(width - 1) };
        let stand_in = if grid.wraps() {
            grid
        } else {
            Grid::new(grid.shape(), 2 * middle + 1, height).open()
        };
        let entry = |cell| {
            let (x, y) = stand_in.position(cell);
            ((y * width) as u32, (x as i64 - middle as i64) as i32)
        };
        let row = |y| {
            let cells = within(
                |cell| stand_in.neighbours(cell),
                y * stand_in.width() + middle,
                moves,
                MAX_ENTRIES / height,
            )?;
            Some(cells.into_iter().map(entry).collect())
        };
        Some(Self { grid, rows: (0..height).map(row).collect::<Option<_>>()? })
    }

    /// For linked cells, each of which is a row of its own. Interference goes both ways along a link.
    pub fn of_links(links: &Neighbours, moves: u32) -> Option<Self> {
        let (mut both_ways, mut room) = (vec![Vec::new(); links.cells()], MAX_ENTRIES);
        for from in 0..links.cells() {
            for (to, _) in links.of(from) {
                both_ways[from].push(to);
                both_ways[to].push(from);
            }
        }
        let row = |cell| {
            let cells = within(|cell| both_ways[cell].iter().copied(), cell, moves, room)?;
            room -= cells.len();
            Some(cells.into_iter().map(|cell| (cell as u32, 0)).collect())
        };
        let rows = (0..links.cells()).map(row).collect::<Option<_>>()?;
        Some(Self { grid: Grid::new(Shape::Square, 1, links.cells()), rows })
    }

    /// The cells near `cell`, itself included.
    #[inline(always)]
    pub fn of(&self, cell: usize) -> impl Iterator<Item = usize> + Clone {
        let ((x, y), width, wraps) =
            (self.grid.position(cell), self.grid.width(), self.grid.wraps());
        self.rows[y].iter().filter_map(move |&(row, east)| {
            let x = x.wrapping_add_signed(east as isize);
            let x = if wraps { x.min(x.wrapping_sub(width)) } else { x };
            (x < width).then(|| row as usize + x)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_table_agrees_with_a_search_from_every_cell() {
        for (shape, width, height) in [Shape::Square, Shape::Hex].into_iter().flat_map(|shape| {
            [(1, 1), (1, 6), (2, 3), (5, 4), (7, 7), (9, 2)].map(|it| (shape, it.0, it.1))
        }) {
            let torus = Grid::new(shape, width, height);
            for (grid, moves) in
                [0, 1, 2, 3, 5, u32::MAX].into_iter().flat_map(|n| [(torus, n), (torus.open(), n)])
            {
                let nearby = Nearby::new(grid, moves).unwrap();
                for cell in 0..grid.cells() {
                    let mut cells = Vec::from_iter(nearby.of(cell));
                    cells.sort_unstable();
                    assert_eq!(
                        Some(cells),
                        within(|cell| grid.neighbours(cell), cell, moves, 99),
                        "{grid:?} {moves} {cell}"
                    );
                }
            }
        }
    }

    #[test]
    fn two_moves_reach_19_hexagons_or_13_squares() {
        let count = |shape| Nearby::new(Grid::new(shape, 8, 8), 2).unwrap().of(9).count();
        assert_eq!((count(Shape::Hex), count(Shape::Square)), (19, 13));
    }
}

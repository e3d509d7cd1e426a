//! Square and hexagonal grids, for models whose LPs are cells in a plane.

/// The shape of a [`Grid`]'s cells.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Shape {
    /// Four neighbours: east, south, west and north.
    Square,
    /// Six neighbours: east, south-east, south-west, west, north-west and north-east. Odd rows sit
    /// half a cell to the east.
    Hex,
}

/// A grid of cells, numbered row by row from the north-west corner.
///
/// ```
/// use straggler::topology::{Grid, Shape};
///
/// let torus = Grid::new(Shape::Square, 4, 3);
/// assert_eq!(torus.neighbours(0).collect::<Vec<_>>(), [1, 4, 3, 8]);
/// assert_eq!(torus.open().neighbours(0).collect::<Vec<_>>(), [1, 4]);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Grid {
    shape: Shape,
    width: usize,
    height: usize,
    wraps: bool,
}

impl Grid {
    /// A grid whose edges wrap around.
    pub fn new(shape: Shape, width: usize, height: usize) -> Self {
        Self { shape, width, height, wraps: true }
    }

    /// The same grid with nothing beyond its edges.
    #[must_use]
    pub fn open(self) -> Self {
        Self { wraps: false, ..self }
    }

    /// The shape of the cells.
    pub fn shape(&self) -> Shape {
        self.shape
    }

    /// The number of columns.
    pub fn width(&self) -> usize {
        self.width
    }

    /// The number of rows.
    pub fn height(&self) -> usize {
        self.height
    }

    /// Whether the edges wrap around.
    pub fn wraps(&self) -> bool {
        self.wraps
    }

    /// The number of cells, or `usize::MAX` if it is greater.
    pub fn cells(&self) -> usize {
        self.width.saturating_mul(self.height)
    }

    /// The column and row of `cell`.
    #[inline]
    #[track_caller]
    pub fn position(&self, cell: usize) -> (usize, usize) {
        assert!(self.width > 0, "the grid has no cells");
        (cell % self.width, cell / self.width)
    }

    /// How many sides a cell has. Directions count clockwise from east, which is 0.
    #[inline]
    pub fn directions(&self) -> usize {
        match self.shape {
            Shape::Square => 4,
            Shape::Hex => 6,
        }
    }

    /// The cell next to `cell` in `direction`, or `None` beyond an open edge.
    ///
    /// # Panics
    /// If `direction` is not below [`directions`](Self::directions).
    #[inline(always)]
    #[track_caller]
    pub fn neighbour(&self, cell: usize, direction: usize) -> Option<usize> {
        assert!(direction < self.directions(), "a cell has no direction {direction}");
        let (x, y) = self.position(cell);
        let (dx, dy): (isize, isize) = match self.shape {
            Shape::Square => [(1, 0), (0, 1), (-1, 0), (0, -1)][direction],
            Shape::Hex => {
                let (dx, dy) = [(1, 0), (0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1)][direction];
                // With an odd height, the seam joins two even rows; the top one then counts as odd.
                let is_shifted = y % 2 == 1 || y == 0 && dy < 0 && self.height % 2 == 1;
                (dx + isize::from(is_shifted && dy != 0), dy)
            }
        };
        let step = |at: usize, by: isize, size: usize| match at.wrapping_add_signed(by) {
            to if to < size => Some(to),
            _ => self.wraps.then_some(if by < 0 { size - 1 } else { 0 }),
        };
        Some(step(y, dy, self.height)? * self.width + step(x, dx, self.width)?)
    }

    /// The cells next to `cell`, in direction order.
    pub fn neighbours(&self, cell: usize) -> impl Iterator<Item = usize> + use<> {
        let grid = *self;
        (0..grid.directions()).filter_map(move |direction| grid.neighbour(cell, direction))
    }

    /// For [`Model::place`](straggler_engine::Model::place): cuts the grid into one compact tile for each
    /// worker. `None` where bands of whole rows, the default placement, are as good.
    pub fn place(&self, cell: usize, workers: usize) -> Option<usize> {
        let factors = (1..=workers.isqrt()).filter(|&factor| workers.is_multiple_of(factor));
        let splits = factors.flat_map(|factor| [factor, workers / factor]);
        let border = |&columns: &usize| columns * self.height + workers / columns * self.width;
        let fits = |&columns: &usize| columns <= self.width && workers / columns <= self.height;
        let columns = splits.filter(fits).min_by_key(border).filter(|&columns| columns > 1)?;
        let (x, y) = self.position(cell);
        Some(y * (workers / columns) / self.height * columns + x * columns / self.width)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stepping_back_returns_to_the_same_cell() {
        for shape in [Shape::Square, Shape::Hex] {
            for (width, height) in [(1, 1), (2, 1), (1, 2), (3, 3), (4, 5), (5, 4)] {
                let torus = Grid::new(shape, width, height);
                for grid in [torus, torus.open()] {
                    let sides = grid.directions();
                    for (cell, direction) in
                        (0..grid.cells()).flat_map(|c| (0..sides).map(move |d| (c, d)))
                    {
                        let next = grid.neighbour(cell, direction);
                        assert!(next.is_some() || !grid.wraps());
                        let back =
                            next.map(|next| grid.neighbour(next, (direction + sides / 2) % sides));
                        assert!(
                            back.is_none_or(|back| back == Some(cell)),
                            "{grid:?} {cell} {direction}"
                        );
                    }
                }
            }
        }
    }

    #[test]
    fn odd_hexagonal_rows_sit_to_the_east() {
        let grid = Grid::new(Shape::Hex, 4, 4);
        assert_eq!(grid.neighbours(5).collect::<Vec<_>>(), [6, 10, 9, 4, 1, 2]);
        assert_eq!(grid.neighbours(9).collect::<Vec<_>>(), [10, 13, 12, 8, 4, 5]);
    }

    #[test]
    fn tiles_are_equal_and_square() {
        let grid = Grid::new(Shape::Square, 32, 32);
        for cell in 0..grid.cells() {
            let (x, y) = grid.position(cell);
            assert_eq!(grid.place(cell, 16), Some(y / 8 * 4 + x / 8));
        }
        assert_eq!(grid.place(0, 2), None);
    }
}

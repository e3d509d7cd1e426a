//! `straggler::topology`.

use std::fmt::Debug;
use std::hash::Hash;
use std::panic::{RefUnwindSafe, UnwindSafe};

use straggler::topology::{Grid, Placement, Shape};

fn shape_variants(it: Shape) {
    match it {
        Shape::Square => {}
        Shape::Hex => {}
        _ => {}
    }
}
implements!(Shape: Clone, Copy, Debug, Eq, Hash, PartialEq, RefUnwindSafe, Send, Sync, UnwindSafe);

implements!(Grid: Clone, Copy, Debug, Eq, Hash, PartialEq, RefUnwindSafe, Send, Sync, UnwindSafe);
const _: fn(Shape, usize, usize) -> Grid = Grid::new;
const _: fn(Grid) -> Grid = Grid::open;
const _: fn(&Grid) -> Shape = Grid::shape;
const _: fn(&Grid) -> usize = Grid::width;
const _: fn(&Grid) -> usize = Grid::height;
const _: fn(&Grid) -> bool = Grid::wraps;
const _: fn(&Grid) -> usize = Grid::cells;
const _: fn(&Grid, usize) -> (usize, usize) = Grid::position;
const _: fn(&Grid) -> usize = Grid::directions;
const _: fn(&Grid, usize, usize) -> Option<usize> = Grid::neighbour;

fn grid_neighbours(it: &Grid, cell: usize) -> impl Iterator<Item = usize> + use<> {
    it.neighbours(cell)
}

const _: fn(&Grid, usize, usize) -> Option<usize> = Grid::place;

implements!(Placement: Clone, Debug, Send, Sync);
const _: fn(&Placement, usize, usize) -> Option<usize> = Placement::place;

fn placement_of_graph(
    edges: impl IntoIterator<Item = (usize, usize)>,
) -> Result<Placement, straggler::Error> {
    Placement::of_graph(1usize, edges)
}

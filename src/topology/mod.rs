//! Shapes for a model's LPs, each of which can [place](crate::Model::place) them: grids of cells in a
//! plane, and any graph.

mod grid;

pub use crate::placement::Placement;
pub use grid::{Grid, Shape};

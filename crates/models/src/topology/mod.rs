//! Shapes for a model's LPs, each of which can [place](straggler_engine::Model::place) them: grids of cells in a
//! plane, and any graph.

mod grid;

pub use grid::{Grid, Shape};
pub use straggler_engine::Placement;

//! The flags of dynamic channel assignment, and the ways in which they mislead.

use straggler_models::pcs::{DynamicPcs, Pcs};

use crate::failure::Result;
use crate::input::cell_table::CellTable;
use crate::parameters::Parameters;
use crate::parameters::choices::{Assignment, OneOf, Protocol};
use crate::parameters::key;
use straggler_models::theory::analytic;

const DEFAULT_REUSE: u64 = 2;
/// With a distance of 2, wrapped grids of 4, 6 and 8 cells a side were far from the blocking of large ones.
const MIN_SIDE_PER_MOVE: u64 = 6;

pub fn is_dynamic(parameters: &Parameters) -> bool {
    parameters.is(Assignment::Dynamic)
}

/// The same network under dynamic assignment, if the flags ask for that.
pub fn dynamic(network: &Pcs, parameters: &Parameters) -> Result<Option<DynamicPcs>> {
    if !is_dynamic(parameters) {
        return Ok(None);
    } else if matches!(parameters.choice(), Protocol::NullMessage | Protocol::Windowed) {
        let reason = "under dynamic assignment a cell reads its neighbours' channels at once, which leaves no lookahead; use time-warp or sequential";
        return Err(parameters.refuse(Protocol::KEY, reason));
    }
    let model = DynamicPcs::new(network.clone(), parameters.count(key::REUSE));
    model.map(Some).map_err(|error| parameters.blame(error))
}

pub fn warnings(
    parameters: &Parameters,
    network: &Pcs,
    table: &CellTable,
    has_theory: bool,
) -> Vec<String> {
    let (reuse, mut warnings) =
        (parameters.optional_count(key::REUSE).unwrap_or(DEFAULT_REUSE), Vec::new());
    if !is_dynamic(parameters) {
        let ignored = "--reuse has no effect without --assignment dynamic";
        return Vec::from_iter((reuse != DEFAULT_REUSE).then(|| ignored.into()));
    }
    let (grid, pool) = (network.grid, network.cell.channels);
    let cluster = analytic::cluster(network, reuse as u32);
    if cluster > 1
        && pool > 0
        && analytic::guess_pooled(network, reuse as u32).blocking_probability > 0.5
    {
        warnings.push(format!(
            "--channels {pool} is the whole pool, which {cluster} cells must share out; to match {pool} in each cell, give {}",
            u64::from(pool) * cluster as u64
        ));
    }
    let min_side = MIN_SIDE_PER_MOVE * reuse;
    if !has_theory
        && network.neighbours.is_none()
        && (grid.width().min(grid.height()) as u64) < min_side
    {
        warnings.push(format!(
            "on a grid this small, blocking depends on how the reuse pattern happens to fit; to stand for a large network, use {min_side}x{min_side} or more"
        ));
    }
    if table.sets("channels") {
        warnings.push("under dynamic assignment the cell table's channels only limit how many of the pool a cell can use at once".into());
    }
    warnings
}

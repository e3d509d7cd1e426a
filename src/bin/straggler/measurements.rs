//! What a run must remember besides the simulation itself.

use serde::{Deserialize, Serialize};
use straggler::models::pcs::Statistics;

use crate::analysis::batches::Cuts;
use crate::input::cell_table::CellTable;
use crate::packed::Packed;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Measurements {
    pub table: CellTable,
    pub cuts: Cuts,
    /// Each cell's statistics when the warm-up ended; empty if there was none.
    pub at_warmup: Packed<Statistics>,
    /// For a model that is not a network: its running totals when the warm-up ended, once it has.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub baseline: Option<Vec<f64>>,
}

impl Measurements {
    pub fn of_table(table: CellTable) -> Self {
        Self { table, ..Self::default() }
    }
}

//! What a run must remember besides the simulation itself.

use std::cell::RefCell;

use serde::{Deserialize, Serialize};
use straggler_models::pcs::Statistics;

use crate::analysis::batches::Cuts;
use crate::analysis::flows::Tally;
use crate::analysis::history::History;
use crate::analysis::queues;
use crate::input::cell_table::CellTable;
use crate::input::fabric::Files;
use crate::input::neighbour_list::NeighbourList;
use crate::layout::Tables;
use crate::packed::Packed;

/// A watched cell's attempts, blocked calls and forced terminations.
pub type Counts = [u64; 3];

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Measurements {
    table: CellTable,
    neighbours: Option<NeighbourList>,
    pub cuts: Cuts<Statistics>,
    /// Under a load profile, these count the busy hours alone.
    pub watched: Cuts<Packed<Counts>>,
    /// Each cell's statistics when the warm-up ended; empty if there was none.
    pub at_warmup: Packed<Statistics>,
    pub daily: Daily,
    /// For a model that is not a network: its running totals when the warm-up ended, once it has.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub baseline: Option<Vec<f64>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fabric: Option<FabricNotes>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub queueing: Option<QueueNotes>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct QueueNotes {
    /// For each node and class, and then for each class's trips. Empty until the warm-up has ended.
    pub cuts: Cuts<Packed<queues::Tally>>,
    pub history: Option<History>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct FabricNotes {
    pub files: Files,
    /// The sink adds to it between the saves of one run.
    pub tally: RefCell<Tally>,
    pub is_warm: bool,
}

/// Under a load profile: the whole hours since the warm-up.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Daily {
    /// When the current hour began, and the network's totals then.
    pub last: Option<(f64, Statistics)>,
    /// For each hour of the day: how many there have been, and their sum.
    pub hours: [(u32, Statistics); 24],
    /// The busy hour's entry, at each cut.
    pub cuts: Cuts<(u32, Statistics)>,
    /// Each cell's statistics when the last busy hour began, and the sum of those that have ended.
    pub opening: Packed<Statistics>,
    pub busy: Packed<Statistics>,
}

impl Measurements {
    pub fn of_tables(tables: Tables) -> Self {
        Self { table: tables.cells, neighbours: tables.neighbours, ..Self::default() }
    }

    pub fn tables(&self) -> Tables {
        Tables { cells: self.table.clone(), neighbours: self.neighbours.clone() }
    }
}

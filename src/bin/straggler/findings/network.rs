//! What a network's run found beyond its totals.

use std::collections::HashMap;

use serde_json::json;
use straggler::models::pcs::{Pcs, Statistics};

use super::object;
use crate::analysis::analytic::Estimate;
use crate::analysis::batches::{Period, Ratio};
use crate::parameters::Object;

pub fn period_results(period: &Period) -> Object {
    let mut results = object(period.statistics);
    results.shift_remove("channel_seconds");
    results.extend(Ratio::ALL.map(|ratio| (ratio.name().to_owned(), json!(ratio.of(period)))));
    results
}

/// All of it leaves out the warm-up.
pub struct NetworkFindings {
    pub network: Pcs,
    pub names: HashMap<usize, String>,
    /// Dynamic assignment has one only in special cases.
    pub analytic: Option<Estimate>,
    pub whole: Period,
    pub batches: Vec<Period>,
    pub cells: Vec<Statistics>,
}

impl NetworkFindings {
    /// Each ratio's interval as `[low, high]`, or null.
    pub fn intervals(&self) -> Object {
        let bounds = |ratio: Ratio| {
            ratio.interval(&self.batches).map(|interval| [interval.low, interval.high])
        };
        Ratio::ALL
            .into_iter()
            .map(|ratio| (ratio.name().to_owned(), json!(bounds(ratio))))
            .collect()
    }

    pub fn cell_period(&self, cell: usize) -> Period {
        Period {
            channels: self.network.plan(cell).channels.into(),
            statistics: self.cells[cell],
            ..self.whole
        }
    }

    /// One cell's place, plan and results.
    pub fn cell_row(&self, cell: usize) -> Object {
        let ((x, y), plan) = (self.network.grid.position(cell), self.network.plan(cell));
        let mut row = object(
            json!({ "cell": cell, "x": x, "y": y, "name": self.names.get(&cell), "channels": plan.channels, "portables": plan.portables }),
        );
        row.extend(period_results(&self.cell_period(cell)));
        row
    }
}

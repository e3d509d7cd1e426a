//! The table that gives cells their own names, channels or traffic.

mod counters;
mod header;
mod reading;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use straggler_models::pcs::CellPlan;
use straggler_models::topology::Grid;

use super::columns::{COUNTS, TIMES};
use super::sheet::Source;
use crate::parameters::catalog::POPULATION;
use crate::parameters::{Kind, Value};
pub use reading::WHOLE_NETWORK;

/// The rows as read. They are kept in checkpoints, so that resuming needs no other file.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct CellTable {
    #[serde(flatten)]
    pub source: Source,
    pub rows: Vec<Row>,
    /// Whether `x` and `y` are degrees.
    #[serde(default)]
    pub is_geographic: bool,
    /// How it was understood, where it could have been otherwise.
    #[serde(default)]
    pub notes: Vec<String>,
    /// Whether a cell with no Erlangs has no traffic of its own, rather than the portables that the flags give.
    #[serde(default)]
    pub has_no_portables: bool,
    /// Whether it is the whole network, and its `cell` column tells its cells apart.
    #[serde(default)]
    pub is_keyed_by_cell: bool,
    /// Whether its `channels` are an answer of ours, and other columns have what is installed.
    #[serde(default)]
    is_sized: bool,
    /// In a cell whose row does not say: the user's `--channels`, before any search changed that.
    #[serde(default)]
    pub installed_channels: Option<u32>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Row {
    pub line: usize,
    pub name: String,
    /// What the neighbour list calls the cell, if there is such a list.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub key: String,
    /// By column, as a flag would take them. Empty fields are left out.
    values: BTreeMap<String, String>,
    /// When that starts, if the row was picked from hourly counters.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub busy_hour: Option<u32>,
}

fn kind_of(column: &str) -> Option<Kind> {
    match column {
        "cell" | "x" | "y" => None,
        "erlangs" | "measured-erlangs" | "handovers" => Some(Kind::Load),
        _ if TIMES.contains(&column) => Some(Kind::Time),
        _ => Some(POPULATION),
    }
}

impl CellTable {
    /// A row's channels, and its transceivers, as they are installed.
    pub fn installed(&self, row: &Row) -> [Option<u32>; 2] {
        let columns = if self.is_sized {
            ["installed-channels", "installed-trx"]
        } else {
            ["channels", "trx"]
        };
        columns.map(|column| row.count(column))
    }

    /// Whether any cell has its own value in this column.
    pub fn sets(&self, column: &str) -> bool {
        self.rows.iter().any(|row| row.sets(column))
    }

    /// Whether each of a network's `cells` has.
    pub fn sets_everywhere(&self, column: &str, cells: usize) -> bool {
        self.rows.len() == cells && self.rows.iter().all(|row| row.sets(column))
    }
}

impl Row {
    pub fn sets(&self, column: &str) -> bool {
        self.values.contains_key(column)
    }

    /// The row's own value in a column of its plan, if it has a good one.
    pub fn value(&self, column: &str) -> Option<Value> {
        kind_of(column)?.parse(self.values.get(column)?).ok()
    }

    fn count(&self, column: &str) -> Option<u32> {
        if let Value::Count(count) = self.value(column)? { Some(count as u32) } else { None }
    }

    pub fn load(&self, column: &str) -> Option<f64> {
        if let Value::Number(number) = self.value(column)? { Some(number) } else { None }
    }

    /// Refuses any value that its column cannot have.
    fn check(&self) -> Result<(), String> {
        let mut columns = self.values.keys().filter_map(|column| Some((column, kind_of(column)?)));
        columns.try_for_each(|(column, kind)| self.number(column, kind).map(drop))
    }

    fn number(&self, column: &str, kind: Kind) -> Result<Option<f64>, String> {
        let Some(text) = self.values.get(column) else { return Ok(None) };
        Ok(match kind.parse(text).map_err(|reason| format!("{column}: {reason}"))? {
            Value::Count(count) => Some(count as f64),
            Value::Number(number) => Some(number),
            _ => None,
        })
    }

    /// The number of the row's cell on a grid.
    pub fn cell(&self, grid: Grid) -> Result<usize, String> {
        let (width, height) = (grid.width(), grid.height());
        let outside = |what| {
            format!(
                "{what} is outside the {width}x{height} grid, which counts from 0; {WHOLE_NETWORK}"
            )
        };
        let index = |column| match self.number(column, POPULATION) {
            Ok(index) => Ok(index.map(|it| it as usize)),
            Err(why) => Err(format!("{why}, as a place on the grid must be; {WHOLE_NETWORK}")),
        };
        match (index("cell")?, index("x")?.zip(index("y")?)) {
            (_, Some((x, y))) if x >= width || y >= height => Err(outside(format!("x {x}, y {y}"))),
            (Some(cell), Some((x, y))) if cell != y * width + x => {
                Err(format!("cell {cell} is not at x {x}, y {y}"))
            }
            (_, Some((x, y))) => Ok(y * width + x),
            (Some(cell), None) if cell >= grid.cells() => Err(outside(format!("cell {cell}"))),
            (Some(cell), None) => Ok(cell),
            (None, None) => Err("the row names no cell".into()),
        }
    }

    /// Where a named cell is, if the row says.
    pub fn place(&self) -> Result<Option<[f64; 2]>, String> {
        let coordinate = |column: &str| {
            let parse = |text: &String| {
                let number = text.parse().ok().filter(|number: &f64| number.abs() <= 1e15);
                number.ok_or_else(|| format!("{column}: {text:?} is not a number"))
            };
            self.values.get(column).map(parse).transpose()
        };
        match (coordinate("x")?, coordinate("y")?) {
            (Some(x), Some(y)) => Ok(Some([x, y])),
            (None, None) => Ok(None),
            _ => Err("the row has only one of its two coordinates".into()),
        }
    }

    /// `plan` with the row's own values.
    pub fn plan(&self, mut plan: CellPlan) -> Result<CellPlan, String> {
        let counts = [&mut plan.channels, &mut plan.guard_channels, &mut plan.portables];
        for (column, field) in COUNTS.into_iter().zip(counts) {
            *field = self.number(column, POPULATION)?.map_or(*field, |count| count as u32);
        }
        let times = [&mut plan.interarrival, &mut plan.holding, &mut plan.residence];
        for (column, field) in TIMES.into_iter().zip(times) {
            *field = self.number(column, Kind::Time)?.unwrap_or(*field);
        }
        plan.erlangs = self.number("erlangs", Kind::Load)?.or(plan.erlangs);
        Ok(plan)
    }
}

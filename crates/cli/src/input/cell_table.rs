//! The CSV that gives cells their own names, channels or traffic.

use std::collections::BTreeMap;
use std::path::Path;

use serde::{Deserialize, Serialize};
use straggler_models::pcs::CellPlan;
use straggler_models::topology::Grid;

use super::columns::{self, COUNTS, Column, TIMES};
use super::neighbour_list::{Names, NeighbourList};
use super::sheet::{MAX_LINES_ABOVE_HEADER, Record, Sheet, Source};
use crate::failure::{Failure, Result};
use crate::parameters::catalog::POPULATION;
use crate::parameters::{Kind, Value};

/// The rows as read. They are kept in checkpoints, so that resuming needs no other file.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct CellTable {
    #[serde(flatten)]
    pub source: Source,
    pub rows: Vec<Row>,
    /// Whether `x` and `y` are degrees.
    #[serde(default)]
    pub is_geographic: bool,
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
}

fn position(columns: &[Column], name: &str) -> Option<usize> {
    columns.iter().position(|column| column.name == name)
}

/// Takes out the comments. A row that starts with `#` is none if that is how its cell's name starts.
fn drop_comments(sheet: &mut Sheet, columns: &[Column], listed: Option<(usize, &Names)>) {
    let has_number = |record: &Record| {
        let mut fields = columns.iter().zip(record.fields()).skip(1);
        let first =
            fields.find(|(column, field)| column.is_numeric(listed.is_some()) && !field.is_empty());
        first.is_some_and(|(_, field)| {
            field.trim_start_matches('-').starts_with(|c: char| c.is_ascii_digit())
                || field == "inf"
        })
    };
    let starts_with_text = ["", "name"].contains(&columns[0].name);
    let Sheet { rows, source, .. } = sheet;
    rows.retain(|record| {
        if !record.has_hash {
            return true;
        }
        let is_like_a_row = has_number(record);
        let is_spaced = record.field(0).starts_with("# ");
        let is_row = match listed {
            Some((0, names)) => names.find(record.text(0)).is_some(),
            _ => starts_with_text && is_like_a_row && !is_spaced,
        };
        if !is_row && is_like_a_row && (starts_with_text || listed.is_some()) {
            source.warn_of_comment(record.line);
        }
        is_row
    });
}

impl CellTable {
    /// With a `list`, the rows name their cells as it does.
    pub fn read(path: &Path, list: Option<&NeighbourList>) -> Result<Self> {
        let is_named = list.is_some();
        let mut sheet = Sheet::read(path, &|headings| columns::is_header(headings, is_named))?;
        let Some(header) = sheet.header.take() else {
            let key = if is_named { "a `name` column" } else { "a `cell` column, or `x` and `y`" };
            let hint = if is_named { "" } else { "; cells known only by name need --neighbours" };
            return Err(Failure::Input(format!(
                "{}: there is no header in the first {MAX_LINES_ABOVE_HEADER} lines: a row that names {key}, and columns such as `channels`{hint}",
                sheet.source.file
            )));
        };
        let (columns, ignored) = columns::read(&Vec::from_iter(header.fields()), is_named)
            .map_err(|reason| sheet.source.refuse(header.line, reason))?;
        ignored.iter().for_each(|warning| sheet.source.warn(header.line, warning));

        // The list may know the cells by their names or by their numbers.
        let names = list.map(NeighbourList::index);
        let listed = names.as_ref().and_then(|names| {
            let matches =
                |&at: &usize| sheet.rows.iter().filter_map(|row| names.find(row.text(at))).count();
            let keys = ["cell", "name"].into_iter().filter_map(|name| position(&columns, name));
            Some((keys.max_by_key(matches)?, names))
        });
        drop_comments(&mut sheet, &columns, listed);
        if sheet.rows.is_empty() {
            return Err(sheet.source.refuse(header.line, "there are no rows below the header"));
        }
        let holds_number = |at: usize| match columns[at].name {
            "" | "name" | "cell" => None,
            "x" | "y" => is_named.then_some(true),
            name => Some(!COUNTS.contains(&name)),
        };
        sheet.check_widths(columns.len(), &holds_number)?;
        let is_numeric = |&at: &usize| columns[at].is_numeric(is_named);
        let numeric: Vec<usize> = (0..columns.len()).filter(is_numeric).collect();
        let standardize = sheet.number_reader(&numeric);

        let read_row = |record: &Record| -> Result<Row, String> {
            let text = |at: Option<usize>| at.map_or("", |at| record.text(at)).to_owned();
            let (name, key) = (text(position(&columns, "name")), text(listed.map(|it| it.0)));
            let mut row = Row { line: record.line, name, key, values: BTreeMap::new() };
            for (at, field) in record.fields().enumerate().filter(|it| !it.1.is_empty()) {
                let Column { name, unit, .. } = &columns[at];
                if numeric.contains(&at) {
                    let number =
                        standardize(field).map_err(|reason| format!("{name}: {reason}"))?;
                    let is_bare = number.parse().is_ok_and(f64::is_finite);
                    row.values.insert((*name).into(), if is_bare { number + unit } else { number });
                } else if at > 0 && header.field(at).is_empty() {
                    // An unnamed first column is a row index.
                    return Err(format!(
                        "{field:?} is in no named column; a decimal comma needs quotes, or semicolons between the columns"
                    ));
                }
            }
            Ok(row)
        };
        let rows = sheet
            .rows
            .iter()
            .map(|it| read_row(it).map_err(|why| sheet.source.refuse(it.line, why)));
        let rows = rows.collect::<Result<_>>()?;
        let is_geographic = columns.iter().any(|column| column.is_longitude);
        Ok(Self { source: sheet.source, rows, is_geographic })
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
        let kind = match column {
            "erlangs" => Kind::Load,
            _ if COUNTS.contains(&column) => POPULATION,
            _ => Kind::Time,
        };
        kind.parse(self.values.get(column)?).ok()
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
        let outside =
            |what| format!("{what} is outside the {width}x{height} grid, which counts from 0");
        let index =
            |column| Ok::<_, String>(self.number(column, POPULATION)?.map(|it| it as usize));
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

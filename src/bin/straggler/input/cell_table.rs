//! The CSV that gives some cells their own channels, portables or traffic.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;

use serde::{Deserialize, Serialize};
use straggler::models::pcs::{CellPlan, Pcs};

use super::numerals::{decimal_mark, standardize};
use crate::failure::{Failure, Result};
use crate::parameters::catalog::POPULATION;
use crate::parameters::{Kind, Value, normalize, unknown};
use crate::terminal;

const COUNTS: [&str; 6] = ["cell", "x", "y", "channels", "guard-channels", "portables"];
const TIMES: [&str; 3] = ["interarrival", "holding", "residence"];
/// The likeness, from 0 to 1, above which a column's name is taken to be meant for a known one.
const MISSPELLING: f64 = 0.8;
/// How far down a title or notes can push the header.
const MOST_LINES_ABOVE_HEADER: usize = 50;

/// The rows as read. They are kept in checkpoints, so that resuming needs no other file.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct CellTable {
    file: String,
    rows: Vec<Row>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Row {
    line: usize,
    name: String,
    /// By column, as a flag would take them. Empty fields are left out.
    values: BTreeMap<String, String>,
}

/// A column's name without case, spacing or a unit of seconds.
fn column_name(field: &str) -> String {
    let name = normalize(field.trim_start_matches('#').trim().trim_matches('"'));
    let bare = ["(s)", "[s]", "(sec)", "(seconds)"].iter().find_map(|unit| name.strip_suffix(unit));
    bare.unwrap_or(&name).trim_end_matches('-').to_owned()
}

/// The header's line number from 0, its offset, and the separator that makes it a header.
fn find_header(text: &str) -> Option<(usize, usize, u8)> {
    let mut offset = 0;
    text.split_inclusive('\n').take(MOST_LINES_ABOVE_HEADER).enumerate().find_map(
        |(index, line)| {
            offset += line.len();
            let is_header = |&separator: &u8| {
                let names: Vec<String> =
                    line.split(char::from(separator)).map(column_name).collect();
                let has = |name: &str| names.iter().any(|other| other == name);
                (has("cell") || has("x") && has("y"))
                    && names.iter().filter(|name| !name.is_empty()).count() > 1
            };
            b",;\t|"
                .iter()
                .copied()
                .find(is_header)
                .map(|separator| (index, offset - line.len(), separator))
        },
    )
}

impl CellTable {
    pub fn read(path: &Path) -> Result<Self> {
        let (text, mut table) = (
            super::read_text(path, 256)?,
            Self { file: path.display().to_string(), rows: Vec::new() },
        );
        let Some((lines_above, offset, separator)) = find_header(&text) else {
            let wanted =
                "a row that names a `cell` column, or `x` and `y`, and columns such as `channels`";
            return Err(Failure::Input(format!(
                "{}: there is no header in the first {MOST_LINES_ABOVE_HEADER} lines: {wanted}",
                table.file
            )));
        };
        let body = &text.as_bytes()[offset..];
        let mut reader = csv::ReaderBuilder::new();
        reader.delimiter(separator).has_headers(false).flexible(true).trim(csv::Trim::All);
        let mut records = Vec::new();
        for record in reader.from_reader(body).into_records() {
            let record =
                record.map_err(|error| Failure::Input(format!("{}: {error}", table.file)))?;
            // A record's position is before any blank lines that the reader skipped.
            let (line, byte) = record
                .position()
                .map_or((1, 0), |position| (position.line() as usize, position.byte() as usize));
            let line =
                lines_above + line + body[byte..].iter().take_while(|&&byte| byte == b'\n').count();
            let looks_like_a_row = |text: &str| {
                text.starts_with(|c: char| c.is_ascii_digit())
                    && text.contains(char::from(separator))
            };
            if record.iter().flat_map(|field| field.lines().skip(1)).any(looks_like_a_row) {
                return Err(table.refuse(
                    line,
                    "a quote is not closed, so the rows below would be read as its text".into(),
                ));
            }
            if records.is_empty()
                || record.iter().any(|field| !field.is_empty()) && !record[0].starts_with('#')
            {
                records.push((line, record));
            }
        }
        let columns: Vec<String> = records[0].1.iter().map(column_name).collect();
        table.check_columns(&columns, records[0].0)?;

        let is_numeric = |column: &str| COUNTS.contains(&column) || TIMES.contains(&column);
        let fields = records[1..].iter().flat_map(|(_, record)| columns.iter().zip(record));
        let numbers = fields.filter(|(column, _)| is_numeric(column)).map(|(_, field)| field);
        let mut marks = numbers.clone().filter_map(decimal_mark);
        // Commas between the columns and in no number mean that a point is a decimal point.
        let has_points = separator == b',' && !numbers.clone().any(|field| field.contains(','));
        let first_mark = marks.next().or(has_points.then_some('.'));
        let mark = first_mark.filter(|&first| marks.all(|mark| mark == first));

        for (line, record) in &records[1..] {
            if record.iter().map(column_name).eq(columns.iter().cloned()) {
                continue;
            }
            let mut row = Row { line: *line, name: String::new(), values: BTreeMap::new() };
            for (index, field) in record.iter().enumerate().filter(|(_, field)| !field.is_empty()) {
                match columns.get(index).map_or("", String::as_str) {
                    "name" => row.name = field.to_owned(),
                    column if is_numeric(column) => {
                        let standard = standardize(field, mark).map_err(|reason| table.refuse(*line, format!("{column}: {reason}")))?;
                        row.values.insert(column.to_owned(), standard);
                    }
                    // An unnamed first column is a row index.
                    "" if index > 0 => return Err(table.refuse(*line, format!("{field:?} is in no named column; a decimal comma needs quotes, or semicolons between the columns"))),
                    _ => {}
                }
            }
            table.rows.push(row);
        }
        if table.rows.is_empty() {
            return Err(table.refuse(records[0].0, "there are no rows below the header".into()));
        }
        Ok(table)
    }

    /// A column that looks like a misspelling is refused. Any other strange one is the user's own.
    fn check_columns(&self, columns: &[String], line: usize) -> Result<()> {
        let known = || COUNTS.into_iter().chain(TIMES).chain(["name"]);
        for (index, column) in columns.iter().enumerate().filter(|(_, column)| !column.is_empty()) {
            let is_like = |known: &str| {
                known.len() > 4
                    && (column.contains(known) || strsim::jaro_winkler(known, column) > MISSPELLING)
            };
            if known().any(|known| known == column) {
                if columns[..index].contains(column) {
                    return Err(self.refuse(line, format!("there are two {column:?} columns")));
                }
            } else if known().any(is_like) {
                return Err(self.refuse(line, unknown("column", column, known())));
            } else if !column.starts_with("note") {
                terminal::note(&format!(
                    "warning: {}:{line}: ignoring an {}",
                    self.file,
                    unknown("column", column, known())
                ));
            }
        }
        Ok(())
    }

    fn refuse(&self, line: usize, reason: String) -> Failure {
        Failure::Input(format!("{}:{line}: {reason}", self.file))
    }

    /// Whether any cell has its own value in this column.
    pub fn sets(&self, column: &str) -> bool {
        self.rows.iter().any(|row| row.values.contains_key(column))
    }

    /// Gives `network` its exceptions, and returns the cells' names.
    pub fn apply(&self, network: &mut Pcs) -> Result<HashMap<usize, String>> {
        let (mut lines, mut names) = (HashMap::new(), HashMap::new());
        for row in &self.rows {
            let (cell, plan) = row.read(network).map_err(|reason| self.refuse(row.line, reason))?;
            if let Some(earlier) = lines.insert(cell, row.line) {
                let (x, y) = network.grid.position(cell);
                return Err(self.refuse(
                    row.line,
                    format!("cell {cell} (x {x}, y {y}) is already listed on line {earlier}"),
                ));
            }
            if plan != network.cell {
                network.exceptions.insert(cell, plan);
            }
            if !row.name.is_empty() {
                names.insert(cell, row.name.clone());
            }
        }
        Ok(names)
    }
}

impl Row {
    fn parse(&self, column: &str, kind: Kind) -> Result<Option<Value>, String> {
        self.values
            .get(column)
            .map(|text| kind.parse(text).map_err(|reason| format!("{column}: {reason}")))
            .transpose()
    }

    fn count(&self, column: &str) -> Result<Option<u32>, String> {
        Ok(if let Some(Value::Count(count)) = self.parse(column, POPULATION)? {
            Some(count as u32)
        } else {
            None
        })
    }

    fn time(&self, column: &str) -> Result<Option<f64>, String> {
        Ok(if let Some(Value::Number(time)) = self.parse(column, Kind::Time)? {
            Some(time)
        } else {
            None
        })
    }

    fn read(&self, network: &Pcs) -> Result<(usize, CellPlan), String> {
        let (width, height) = (network.grid.width(), network.grid.height());
        let outside =
            |what| format!("{what} is outside the {width}x{height} grid, which counts from 0");
        let index = |column| Ok::<_, String>(self.count(column)?.map(|count| count as usize));
        let cell = match (index("cell")?, index("x")?.zip(index("y")?)) {
            (_, Some((x, y))) if x >= width || y >= height => {
                return Err(outside(format!("x {x}, y {y}")));
            }
            (Some(cell), Some((x, y))) if cell != y * width + x => {
                return Err(format!("cell {cell} is not at x {x}, y {y}"));
            }
            (_, Some((x, y))) => y * width + x,
            (Some(cell), None) if cell >= network.grid.cells() => {
                return Err(outside(format!("cell {cell}")));
            }
            (Some(cell), None) => cell,
            (None, None) => return Err("the row names no cell".into()),
        };
        let mut plan = network.cell;
        for (column, field) in [
            ("channels", &mut plan.channels),
            ("guard-channels", &mut plan.guard_channels),
            ("portables", &mut plan.portables),
        ] {
            *field = self.count(column)?.unwrap_or(*field);
        }
        for (column, field) in [
            ("interarrival", &mut plan.interarrival),
            ("holding", &mut plan.holding),
            ("residence", &mut plan.residence),
        ] {
            *field = self.time(column)?.unwrap_or(*field);
        }
        plan.validate(network.min_residence).map_err(|error| error.to_string())?;
        Ok((cell, plan))
    }
}

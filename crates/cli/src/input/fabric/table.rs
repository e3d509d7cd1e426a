//! A CSV file whose columns go by their headings, or else by their order.

use crate::failure::Result;
use crate::input::sheet::{Record, Sheet, Source, TextFile};
use crate::input::words;
use crate::parameters::{Kind, normalize, unknown};

/// What `--csv` adds, so that its file can be read back without a warning.
const RESULTS: [&str; 6] =
    ["delivered-seconds", "completed-seconds", "slowdown", "status", "resent-packets", "flow"];

#[derive(Clone, Copy, PartialEq)]
pub enum Need {
    Always,
    /// The file may lack the column, but no row may leave it blank.
    IfHeaded,
    Never,
}

pub struct Column {
    /// Its own name first.
    pub names: &'static [&'static str],
    /// `Text` for a node's name.
    pub kind: Kind,
    pub need: Need,
}

impl Column {
    /// The unit in a heading of this column, as in `rate (Gb/s)` or `start_us`.
    fn unit_in<'a>(&self, heading: &'a str) -> Option<&'a str> {
        let heading = heading.trim().trim_start_matches('#').trim().trim_matches('"');
        let is_name = |text: &str| self.names.contains(&normalize(text).as_str());
        let bracketed = heading.strip_suffix([')', ']']).and_then(|it| it.rsplit_once(['(', '[']));
        let is_unit = |it: &(&str, &str)| {
            !matches!(self.kind, Kind::Text) && self.kind.parse(&format!("1{}", it.1)).is_ok()
        };
        let suffixed = || heading.rsplit_once(['_', '-', ' ']).filter(is_unit);
        let (name, unit) =
            if is_name(heading) { (heading, "") } else { bracketed.or_else(suffixed)? };
        is_name(name).then_some(unit.trim())
    }
}

/// Where each column is, and its heading's unit.
type Places<const N: usize> = [Option<(usize, String)>; N];

fn places<const N: usize>(columns: &[Column; N], sheet: &mut Sheet) -> Result<Places<N>> {
    let Sheet { header: Some(header), source, .. } = sheet else {
        return Ok(std::array::from_fn(|index| Some((index, String::new()))));
    };
    let (mut places, names) =
        (std::array::from_fn(|_| None), || columns.iter().map(|it| it.names[0]));
    for (at, heading) in header.fields().enumerate().filter(|it| !it.1.is_empty()) {
        let Some((index, unit)) =
            (0..N).find_map(|index| Some((index, columns[index].unit_in(heading)?)))
        else {
            let name = normalize(heading);
            // An optional column that was misspelt would otherwise be lost.
            if names().any(|it| {
                name.starts_with(&normalize(it)) && it.len() > 4
                    || strsim::jaro_winkler(it, &name) > 0.9
            }) {
                return Err(source.refuse(header.line, unknown("column", heading, names())));
            } else if !RESULTS.contains(&name.as_str()) {
                source.warn(
                    header.line,
                    format!("ignoring an {}", unknown("column", heading, names())),
                );
            }
            continue;
        };
        let (Column { names, kind, .. }, place): (_, &mut Option<_>) =
            (&columns[index], &mut places[index]);
        if kind.parse(&format!("1{unit}")).is_err() {
            return Err(source.refuse(
                header.line,
                format!(
                    "the unit in the heading {heading:?} is not one that {} can have",
                    names[0]
                ),
            ));
        } else if place.replace((at, unit.to_owned())).is_some() {
            return Err(source.refuse(header.line, format!("there are two {:?} columns", names[0])));
        }
    }
    match columns
        .iter()
        .zip(&places)
        .find(|(column, place)| column.need == Need::Always && place.is_none())
    {
        Some((column, _)) => {
            Err(source.refuse(header.line, format!("there is no {:?} column", column.names[0])))
        }
        None => Ok(places),
    }
}

/// Shows `take` each row's line and fields, with numbers as a flag would take them. Returns the file's warnings.
pub fn read<const N: usize>(
    file: &TextFile,
    columns: &[Column; N],
    mut take: impl FnMut(usize, [String; N]) -> Result<()>,
) -> Result<Source> {
    let is_header = |headings: &[&str]| {
        columns
            .iter()
            .filter(|column| headings.iter().any(|it| column.unit_in(it).is_some()))
            .count()
            > 1
    };
    let mut found = None;
    let sheet = Sheet::in_lots(file, &is_header, &mut |sheet| {
        let places = match &found {
            Some(places) => places,
            None => found.insert(places(columns, sheet)?),
        };
        let is_number = |column: &Column| !matches!(column.kind, Kind::Text);
        let numeric = Vec::from_iter(
            columns
                .iter()
                .zip(places)
                .filter_map(|(it, place)| Some(place.as_ref().filter(|_| is_number(it))?.0)),
        );
        sheet.drop_comments(&|row| {
            numeric.iter().any(|&at| row.text(at).starts_with(|it: char| it.is_ascii_digit()))
        });
        sheet.check_widths(sheet.header.as_ref().map_or(N, Record::width), &|at| {
            numeric.contains(&at).then_some(true)
        })?;
        let (standardize, has_header) = (sheet.number_reader(&numeric), sheet.header.is_some());
        for row in sheet.rows.drain(..) {
            let field = |(column, place): (&Column, &Option<(usize, String)>)| {
                let (text, unit) =
                    place.as_ref().map_or(("", ""), |(at, unit)| (row.text(*at), unit));
                match text {
                    "" if column.need == Need::Always
                        || column.need == Need::IfHeaded && has_header && place.is_some() =>
                    {
                        Err(format!(
                            "{} is missing; the columns are {}",
                            column.names[0],
                            listing(columns)
                        ))
                    }
                    _ if text.is_empty() || !is_number(column) => Ok(text.to_owned()),
                    _ => {
                        let text =
                            standardize(text).map_err(|it| format!("{}: {it}", column.names[0]))?;
                        Ok(if text.parse::<f64>().is_ok() { text + unit } else { text })
                    }
                }
            };
            let fields: Vec<String> = columns
                .iter()
                .zip(places)
                .map(field)
                .collect::<Result<_, _>>()
                .map_err(|it| file.source.refuse(row.line, it))?;
            take(row.line, fields.try_into().expect("there is one for each column"))?;
        }
        Ok(())
    })?;
    Ok(sheet.source)
}

fn listing(columns: &[Column]) -> String {
    Vec::from_iter(columns.iter().map(|column| column.names[0])).join(",")
}

/// The number in a field, or `default` if that is empty.
pub fn quantity(column: &Column, text: &str, default: f64) -> Result<f64, String> {
    if text.is_empty() { Ok(default) } else { words::quantity(column.kind, column.names[0], text) }
}

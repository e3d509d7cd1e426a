//! Reads a cell table's file.

use std::collections::BTreeMap;
use std::path::Path;

use rustc_hash::FxHashSet;

use super::counters::{self, When};
use super::{CellTable, Row, header};
use crate::failure::{Failure, Result};
use crate::input::columns::{COUNTS, Column, OPENCELLID, Reading, SCOPES};
use crate::input::headings::{Chosen, Words};
use crate::input::neighbour_list::{self, Names, NeighbourList};
use crate::input::numerals::is_missing;
use crate::input::sheet::{MAX_LINES_ABOVE_HEADER, Record, Sheet};
use crate::input::transceivers::Transceivers;
use crate::parameters::choices::{OneOf, Topology, Traffic};
use crate::parameters::{Parameters, key};
use crate::terminal::counted;

pub const WHOLE_NETWORK: &str = "if the table is the whole network, give --topology none, or --topology nearest to find neighbours from its coordinates";
const RADIOS: [&str; 5] = ["GSM", "UMTS", "LTE", "NR", "CDMA"];
const SUMMARIES: [&str; 8] =
    ["total", "totals", "grand total", "subtotal", "sum", "average", "mean", "all"];

fn position(columns: &[Column], name: &str) -> Option<usize> {
    columns.iter().position(|column| column.name == name)
}

/// Takes out the comments. A row that starts with `#` is none if that is how its cell's name starts.
fn drop_comments(
    sheet: &mut Sheet,
    columns: &[Column],
    is_named: bool,
    listed: Option<(usize, &Names)>,
) {
    let has_number = |record: &Record| {
        let mut fields = columns.iter().zip(record.fields()).skip(1);
        let first = fields.find(|(column, field)| column.is_numeric(is_named) && !field.is_empty());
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
        if !is_row && is_like_a_row && (starts_with_text || is_named) {
            source.warn_of_comment(record.line);
        }
        is_row
    });
}

/// Takes out the totals and the closing words that an export may have, which would each be taken for a cell.
fn drop_footers(sheet: &mut Sheet, columns: &[Column], key: usize, names: Option<&Names>) {
    let is_bare = |row: &Record| row.fields().filter(|it| !it.is_empty()).count() == 1;
    let last = sheet.rows.iter().rfind(|row| !is_bare(row)).map_or(usize::MAX, |row| row.line);
    let is_footer = |row: &mut Record| {
        let first = row.fields().find(|it| !it.is_empty()).unwrap_or_default();
        let says_total =
            |text: &str| SUMMARIES.contains(&Names::key(text.trim_end_matches(':')).as_str());
        let field = |name: &str| position(columns, name).map_or("", |at| row.field(at));
        // As in `BSC2 Total`. A place shows that it is a name after all.
        let is_subtotal =
            field("x").is_empty() && Words::of(row.field(key)).has(&["total", "subtotal"]);
        let is_summary = says_total(first) && row.field(key).is_empty()
            || says_total(row.field(key))
            || is_subtotal;
        let is_over_time = says_total(field("date")) || says_total(field("time"));
        is_over_time
            || (is_summary || row.line > last && (row.width() == 1 || first.split(' ').count() > 2))
                && names.is_none_or(|names| names.find(row.text(key)).is_none())
    };
    for row in sheet.rows.extract_if(.., is_footer) {
        sheet.source.warn(
            row.line,
            "skipping this row, which looks like a total or a footer and not a cell",
        );
    }
}

fn distinct(rows: &[Record], columns: &[usize]) -> usize {
    FxHashSet::from_iter(
        rows.iter().map(|row| Vec::from_iter(columns.iter().map(|&at| row.text(at)))),
    )
    .len()
}

/// `key`, with any other columns that tell more cells apart. A number may be unique only within its site or its area.
fn widened(rows: &[Record], columns: &[Column], mut key: Vec<usize>) -> Vec<usize> {
    let labels = (0..columns.len())
        .filter(|&at| columns[at].is_label && rows.iter().all(|row| !row.field(at).is_empty()));
    for other in labels.chain(SCOPES.iter().rev().filter_map(|it| position(columns, it))) {
        let mut wider = [&[other], &key[..]].concat();
        if columns[other].is_label {
            wider.sort_unstable();
        }
        if distinct(rows, &wider) > distinct(rows, &key) {
            key = wider;
        }
    }
    key
}

/// The columns that tell the cells of a whole network apart.
fn own_key(sheet: &Sheet, columns: &[Column]) -> Vec<usize> {
    let (rows, [cell, name]) = (&sheet.rows, ["cell", "name"].map(|it| position(columns, it)));
    let is_index =
        |at: usize| rows.iter().enumerate().all(|(index, row)| row.field(at).parse() == Ok(index));
    let key = vec![match (cell, name) {
        (Some(cell), Some(name))
            if distinct(rows, &[name]) + usize::from(is_index(cell)) > distinct(rows, &[cell]) =>
        {
            name
        }
        _ => cell.or(name).expect("a header has one of them"),
    }];
    widened(rows, columns, key)
}

/// The sheet, and its header.
fn open(
    path: &Path,
    parameters: &Parameters,
    reading: &Reading,
) -> Result<(Sheet, usize, Vec<String>)> {
    let score = |headings: &[&str]| reading.score(headings);
    let is_list = |headings: &[&str]| neighbour_list::is_header(headings, &Chosen::default());
    let mut sheet = Sheet::read(path, parameters.text(key::SHEET), &|it| {
        score(it).min(if is_list(it) { 1 } else { usize::MAX })
    })?;
    if let Some(header) = sheet.header.take() {
        let headings = header::headings(&header, &mut sheet, reading);
        return Ok((sheet, header.line, headings));
    } else if sheet
        .rows
        .first()
        .is_some_and(|row| row.width() == OPENCELLID.len() && RADIOS.contains(&row.field(0)))
    {
        return Ok((sheet, 1, OPENCELLID.map(String::from).into()));
    }
    let (key, hint) = match reading.is_named {
        true => ("a `name` or `cell` column", "; --column name=HEADING names another".into()),
        false => (
            "a `cell` column, or `x` and `y`",
            format!("; cells known only by name need --neighbours, or {WHOLE_NETWORK}"),
        ),
    };
    Err(Failure::Input(format!(
        "{}: there is no header in the first {MAX_LINES_ABOVE_HEADER} lines: a row that names {key}, and columns such as `channels`{hint}",
        sheet.source.file
    )))
}

impl CellTable {
    /// With a `list`, the rows name their cells as it does.
    pub fn read(
        path: &Path,
        parameters: &Parameters,
        chosen: &Chosen,
        list: Option<&NeighbourList>,
    ) -> Result<Self> {
        let is_named = list.is_some() || parameters.choice::<Topology>().is_of_table();
        let has_traffic =
            ["erlangs", "portables", "interarrival"].iter().any(|flag| parameters.is_given(flag));
        let reading =
            Reading { is_named, is_carried: parameters.is(Traffic::Carried), has_traffic, chosen };
        let (mut sheet, line, headings) = open(path, parameters, &reading)?;
        let headings = Vec::from_iter(headings.iter().map(String::as_str));
        let (columns, ignored) =
            reading.columns(&headings).map_err(|reason| sheet.source.refuse(line, reason))?;
        ignored.iter().for_each(|warning| sheet.source.warn(line, warning));

        // The list may know the cells by their names or by their numbers.
        let names = list.map(NeighbourList::index);
        let listed = names.as_ref().and_then(|names| {
            let matches =
                |&at: &usize| sheet.rows.iter().filter_map(|row| names.find(row.text(at))).count();
            let keys = ["cell", "name"].into_iter().filter_map(|name| position(&columns, name));
            Some((keys.max_by_key(matches)?, names))
        });
        drop_comments(&mut sheet, &columns, is_named, listed);
        let key = match listed {
            Some((at, _)) => vec![at],
            None if is_named => own_key(&sheet, &columns),
            None => Vec::new(),
        };
        key.last()
            .into_iter()
            .for_each(|&at| drop_footers(&mut sheet, &columns, at, names.as_ref()));
        if sheet.rows.is_empty() {
            return Err(sheet.source.refuse(line, "there are no rows below the header"));
        }
        let mut table = Self::default();
        let whens = table.take_rows(&sheet, &headings, &columns, &key, is_named)?;
        table.is_geographic = columns.iter().any(|column| column.is_longitude);
        table.is_sized = position(&columns, "installed-channels").is_some();
        table.is_keyed_by_cell =
            list.is_none() && key.last().is_some_and(|&at| columns[at].name == "cell");
        // Rows for the sectors of a listed site are not its hours.
        if listed.is_none() || widened(&sheet.rows, &columns, key.clone()) == key {
            counters::keep_busy_hours(&mut table, &whens, parameters.choice())?;
        }
        if let Some(at) = position(&columns, "erlangs") {
            table.note_traffic(
                parameters,
                headings[at],
                &columns[at],
                list.is_none() && is_named,
                is_named,
            );
        }
        table.derive_columns(parameters)?;
        Ok(table)
    }

    fn take_rows(
        &mut self,
        sheet: &Sheet,
        headings: &[&str],
        columns: &[Column],
        key: &[usize],
        is_named: bool,
    ) -> Result<Vec<When>> {
        let holds_number = |at: usize| match columns[at].name {
            "x" | "y" => is_named.then_some(true),
            name => (columns[at].is_numeric(is_named) && name != "cell")
                .then_some(columns[at].is_counter || !COUNTS.contains(&name)),
        };
        sheet.check_widths(columns.len(), &holds_number)?;
        let numeric =
            Vec::from_iter((0..columns.len()).filter(|&at| columns[at].is_numeric(is_named)));
        let standardize = sheet.number_reader(&numeric);
        let [name_at, date_at, time_at] = ["name", "date", "time"].map(|it| position(columns, it));
        let mut gaps = Vec::new();
        let mut read_row = |record: &Record| -> Result<(Row, When), String> {
            let text = |at: Option<usize>| at.map_or("", |at| record.text(at)).to_owned();
            if is_named && key.iter().all(|&at| record.text(at).is_empty()) {
                let advice = "if merged cells or a pivot table give each name once, fill it down";
                return Err(format!("the row names no cell; {advice}"));
            }
            let is_name_a_part = name_at.is_some_and(|at| key.contains(&at));
            let key = Vec::from_iter(key.iter().map(|&at| record.text(at))).join("-");
            let mut row = Row {
                line: record.line,
                name: if is_name_a_part { key.clone() } else { text(name_at) },
                key,
                values: BTreeMap::new(),
                busy_hour: None,
            };
            for (at, field) in record.fields().enumerate().filter(|it| !it.1.is_empty()) {
                let Column { name, unit, is_counter, .. } = &columns[at];
                if numeric.contains(&at) && is_missing(field) {
                    self.has_no_portables |= *name == "erlangs" && is_named;
                    gaps.push((record.line, field.to_owned()));
                } else if numeric.contains(&at) {
                    let number =
                        standardize(field).map_err(|reason| format!("{name}: {reason}"))?;
                    let value = match number.parse::<f64>() {
                        Ok(mean) if *is_counter && ["channels", "trx"].contains(name) => {
                            mean.round().to_string()
                        }
                        Ok(bare) if bare.is_finite() => number + unit,
                        _ => number,
                    };
                    row.values.insert((*name).into(), value);
                } else if at > 0 && headings[at].is_empty() {
                    // An unnamed first column is a row index.
                    return Err(format!(
                        "{field:?} is in no named column; give that a heading, or else a decimal comma needs quotes, or semicolons between the columns"
                    ));
                }
            }
            Ok((row, [text(date_at), text(time_at)]))
        };
        let rows = sheet
            .rows
            .iter()
            .map(|it| read_row(it).map_err(|why| sheet.source.refuse(it.line, why)));
        let whens;
        (self.rows, whens) = rows.collect::<Result<_>>()?;
        self.source = sheet.source.clone();
        if let [(line, mark), more @ ..] = &gaps[..] {
            let more = if more.is_empty() {
                String::new()
            } else {
                format!(", and {} more like it", more.len())
            };
            self.source.warn(*line, format!("taking {mark:?} for a missing value{more}"));
        }
        Ok(whens)
    }

    /// Says what the traffic is taken to be, if the user has not.
    fn note_traffic(
        &mut self,
        parameters: &Parameters,
        heading: &str,
        column: &Column,
        is_whole: bool,
        is_named: bool,
    ) {
        self.has_no_portables |= is_named
            && (is_whole
                || column.is_counter
                || self.rows.iter().any(|row| row.busy_hour.is_some()));
        self.has_no_portables &=
            !self.rows.iter().any(|row| row.sets("portables") && !row.sets("erlangs"));
        if parameters.is_given(Traffic::KEY) {
            return;
        }
        let assumed = format!(
            "the traffic in {heading:?} is taken as offered by new calls; counters measure carried traffic, handovers included, and for those give --traffic carried"
        );
        let words = Words::of(heading);
        if (words.has(&["carried", "tch", "volume"])
            || self.rows.iter().any(|row| row.busy_hour.is_some()))
            && !words.has(&["offered"])
        {
            self.source.warnings.push(format!("{}: {assumed}", self.source.file));
        } else {
            self.notes.push(assumed);
        }
    }

    /// Works out the columns that a model needs from those that counters have.
    fn derive_columns(&mut self, parameters: &Parameters) -> Result<()> {
        let (transceivers, is_carried) =
            (Transceivers::new(parameters)?, parameters.is(Traffic::Carried));
        let is_moving = !parameters.is(Topology::None) && !parameters.is_given(key::RESIDENCE);
        let (mut from_trx, mut from_handovers) = (0, 0);
        for row in &mut self.rows {
            row.check().map_err(|why| self.source.refuse(row.line, why))?;
            if let Some(measured) =
                row.values.remove("measured-erlangs").filter(|_| is_carried || !row.sets("erlangs"))
            {
                row.values.insert("erlangs".into(), measured);
            }
            let channels = row.count("trx").map(|count| transceivers.channels(count).to_string());
            if let Some(channels) = row
                .values
                .get("installed-channels")
                .cloned()
                .or(channels)
                .filter(|_| !row.sets("channels"))
            {
                from_trx += u64::from(!row.sets("installed-channels"));
                row.values.insert("channels".into(), channels);
            }
            let stay = row
                .load("erlangs")
                .zip(row.load("handovers"))
                .filter(|it| it.0 > 0.0)
                .map(|(calls, moves)| 3600.0 * calls / moves);
            if let Some(stay) = stay.filter(|_| is_moving && !row.sets("residence")) {
                from_handovers += 1;
                row.values.insert("residence".into(), stay.to_string());
            }
        }
        if from_trx > 0 {
            let counts =
                [1, 2, 3, 4].map(|count| transceivers.channels(count).to_string()).join(", ");
            self.notes.push(format!("the channels of {} follow from their transceivers, as {counts} and so on (see --trx-channels)", counted(from_trx, "cell")));
        }
        if from_handovers > 0 {
            self.notes.push(format!("the residence in {} follows from its traffic and its handovers, taken as those that leave it in an hour", counted(from_handovers, "cell")));
        } else if self.sets("handovers") && parameters.is_given(key::RESIDENCE) {
            self.notes.push("the table's handovers are not used, as --residence is given".into());
        }
        self.installed_channels = parameters
            .optional_count(key::CHANNELS)
            .filter(|_| parameters.is_stated(key::CHANNELS))
            .map(|it| it as u32);
        Ok(())
    }
}

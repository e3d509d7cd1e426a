//! The CSV that says, by name, which cells a portable can move between.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;

use super::columns::split_heading;
use super::headings::{Chosen, Words};
use super::numerals::is_missing;
use super::sheet::{Record, Sheet, Source};
use crate::failure::{Failure, Result};
use crate::parameters::unknown;

const HEADINGS: [&[&str]; 3] = [
    &[
        "from",
        "from-cell",
        "source",
        "source-cell",
        "serving-cell",
        "cell",
        "cell-id",
        "cell-name",
        "name",
        "source-cell-name",
        "source-cell-id",
        "source-ci",
        "src",
    ],
    &[
        "to",
        "to-cell",
        "target",
        "target-cell",
        "destination",
        "neighbour",
        "neighbor",
        "neighbour-cell",
        "neighbor-cell",
        "target-cell-name",
        "target-cell-id",
        "target-ci",
        "adjacent-cell",
        "ncell",
        "dst",
    ],
    &["weight", "weights", "share", "probability", "handoffs", "handovers", "attempts"],
];

/// The list as read. It is kept in checkpoints, so that resuming needs no other file.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct NeighbourList {
    pub source: Source,
    /// In the order in which they first stand under `from`, and then under `to`.
    pub cells: Vec<Listed>,
    /// From, to and weight, which may be 0.
    pub links: Vec<(usize, usize, f64)>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Listed {
    pub name: String,
    /// Where it is first named.
    pub line: usize,
}

/// Finds cells by name, whatever its case and spacing.
#[derive(Default)]
pub struct Names(HashMap<String, usize>);

impl Names {
    pub fn key(name: &str) -> String {
        Vec::from_iter(name.split_whitespace()).join(" ").to_lowercase()
    }

    /// The cell's number, which is the next if it is new.
    pub fn add(&mut self, name: &str) -> usize {
        let next = self.0.len();
        *self.0.entry(Self::key(name)).or_insert(next)
    }

    pub fn find(&self, name: &str) -> Option<usize> {
        self.0.get(&Self::key(name)).copied()
    }
}

/// Where `from`, `to` and `weight` are among these headings.
fn find_columns(headings: &[&str], chosen: &Chosen) -> [Option<usize>; 3] {
    let texts: Vec<String> = headings.iter().map(|heading| split_heading(heading).0).collect();
    let [from, to, weight] = HEADINGS.map(|names| {
        let named = headings.iter().position(|it| chosen.column_of(it) == Some(names[0]));
        named.or_else(|| names.iter().find_map(|name| texts.iter().position(|it| it == name)))
    });
    [from, to, weight.or_else(|| headings.iter().position(|it| Words::of(it).is_handovers()))]
}

pub fn is_header(headings: &[&str], chosen: &Chosen) -> bool {
    matches!(find_columns(headings, chosen), [Some(_), Some(_), _])
}

/// The columns, and how many fields a row should have. Without a header they are `from,to[,weight]`.
fn read_header(sheet: &mut Sheet, chosen: &Chosen) -> Result<([usize; 3], usize)> {
    let first = sheet.header.as_ref().or(sheet.rows.first());
    first.iter().try_for_each(|row| {
        chosen
            .check(&Vec::from_iter(row.fields()))
            .map_err(|why| sheet.source.refuse(row.line, why))
    })?;
    let Some(header) = sheet.header.take() else {
        // A header in words of its own would be a link between two cells that no other row names.
        if let Some((first, rest)) =
            sheet.rows.split_first().filter(|it| !it.0.has_hash && it.1.len() > 1)
        {
            let names = |row: &Record| [row.text(0), row.text(1)].map(Names::key);
            let unseen = names(first);
            if !rest.iter().flat_map(names).any(|name| !name.is_empty() && unseen.contains(&name)) {
                let reason = "this is not the header `from,to` or `from,to,weight`, nor a link between cells that other rows name; --column from=HEADING and --column to=HEADING name other headings";
                return Err(sheet.source.refuse(first.line, reason));
            }
        }
        return Ok(([0, 1, 2], 3));
    };
    let headings = Vec::from_iter(header.fields());
    let columns = find_columns(&headings, chosen);
    for (at, heading) in headings.iter().enumerate().filter(|it| !columns.contains(&Some(it.0))) {
        let text = split_heading(heading).0;
        let strange = unknown("column", heading, ["from", "to", "weight"]);
        if columns.iter().flatten().any(|&used| split_heading(headings[used]).0 == text) {
            return Err(sheet
                .source
                .refuse(header.line, format!("there are two {text:?} columns")));
        } else if columns[2].is_none() && strsim::jaro_winkler("weight", &text) > 0.8 {
            return Err(sheet.source.refuse(header.line, strange));
        } else if text.is_empty() && at > 0 {
            if let Some(row) =
                sheet.rows.iter().find(|row| !row.has_hash && !row.field(at).is_empty())
            {
                let reason = format!("{:?} is in no named column", row.field(at));
                return Err(sheet.source.refuse(row.line, reason));
            }
        } else if !text.is_empty() && !text.starts_with("note") {
            sheet.source.warn(header.line, format!("ignoring an {strange}"));
        }
    }
    Ok((columns.map(|at| at.unwrap_or(usize::MAX)), headings.len()))
}

/// Takes out the comments. A row that starts with `#` is none if that is how a cell's name starts.
fn drop_comments(sheet: &mut Sheet, [from, to]: [usize; 2]) {
    let Sheet { rows, source, .. } = sheet;
    let under =
        |at: usize| HashSet::<String>::from_iter(rows.iter().map(|it| Names::key(it.text(at))));
    let (origins, targets) = (under(from), under(to));
    rows.retain(|row| {
        let is_known = |at: usize, among: &HashSet<String>| {
            !row.text(at).is_empty() && among.contains(&Names::key(row.text(at)))
        };
        let is_link = !row.has_hash || is_known(0, if to == 0 { &origins } else { &targets });
        if !is_link && is_known(to, &origins) {
            source.warn_of_comment(row.line);
        }
        is_link
    });
}

impl NeighbourList {
    pub fn read(path: &Path, chosen: &Chosen) -> Result<Self> {
        let mut sheet = Sheet::read(path, None, &|headings| is_header(headings, chosen).into())?;
        let ([from, to, weight], width) = read_header(&mut sheet, chosen)?;
        drop_comments(&mut sheet, [from, to]);
        sheet.check_widths(width, &|at| (at == weight).then_some(true))?;
        let (standardize, Sheet { source, rows, .. }) = (sheet.number_reader(&[weight]), sheet);

        let (mut names, mut cells) = (Names::default(), Vec::new());
        for (at, row) in [from, to].into_iter().flat_map(|at| rows.iter().map(move |row| (at, row)))
        {
            if !row.text(at).is_empty() && names.add(row.text(at)) == cells.len() {
                cells.push(Listed { name: row.text(at).into(), line: row.line });
            }
        }
        // For each cell, its first line with a weight and its first without.
        let mut has_weights = HashMap::new();
        let (mut links, mut lines) = (Vec::new(), HashMap::new());
        for row in &rows {
            let (origin, target, text) = (
                row.text(from),
                row.text(to),
                Some(row.field(weight)).filter(|it| !is_missing(it)).unwrap_or_default(),
            );
            let refuse = |reason: String| Err(source.refuse(row.line, reason));
            let ends = match (names.find(origin), names.find(target)) {
                (None, _) => return refuse("the row has no cell under `from`".into()),
                (_, None) if row.width() <= to => {
                    return refuse(format!(
                        "{origin:?} stands alone; for a cell with no neighbours, leave an empty `to` after it"
                    ));
                }
                (_, None) if text.is_empty() => continue,
                (_, None) => return refuse("the row has a weight but no cell under `to`".into()),
                (Some(a), Some(b)) if a == b => {
                    return refuse(format!("{origin:?} cannot be its own neighbour"));
                }
                (Some(a), Some(b)) => (a, b),
            };
            if let Some(earlier) = lines.insert(ends, row.line) {
                return refuse(format!(
                    "the link from {origin:?} to {target:?} is already listed on line {earlier}"
                ));
            }
            let number = standardize(text.trim_end_matches('%').trim())
                .map_err(|reason| source.refuse(row.line, format!("weight: {reason}")))?;
            let share = if text.ends_with('%') { 0.01 } else { 1.0 };
            let weight = match number.parse::<f64>() {
                _ if text.is_empty() => 1.0,
                Ok(weight @ 0.0..=1e15) => weight * share,
                _ => return refuse(format!("weight: {text:?} is not a number from 0 to 1e15")),
            };
            has_weights.entry(ends.0).or_insert([None; 2])[usize::from(text.is_empty())]
                .get_or_insert(row.line);
            links.push((ends.0, ends.1, weight));
        }
        let mut list = Self { source, cells, links };
        if let Some(line) =
            has_weights.values().filter_map(|[with, without]| with.and(*without)).min()
        {
            list.source.warn(
                line,
                "taking this link's weight to be 1, though others from its cell have their own",
            );
        }
        if list.cells.is_empty() {
            let reason = "there are no links: rows of `from,to` or `from,to,weight`";
            return Err(Failure::Input(format!("{}: {reason}", list.source.file)));
        }
        list.warn_of_twins();
        Ok(list)
    }

    /// With no table to check them against, a slip in a name would quietly make another cell.
    fn warn_of_twins(&mut self) {
        let mut seen = HashMap::new();
        for Listed { name, line } in &self.cells {
            let plain = Names::key(&String::from_iter(name.nfkc()));
            let bare = plain.trim_matches(|c: char| !c.is_alphanumeric() && !"#+-".contains(c));
            if let Some(twin) = seen.insert(bare.to_owned(), name) {
                self.source.warn(*line, format!("{name:?} and {twin:?} are taken to be two cells"));
            }
        }
    }

    pub fn index(&self) -> Names {
        Names(self.cells.iter().map(|cell| Names::key(&cell.name)).zip(0..).collect())
    }

    /// The links, with a way back of the same weight for each that has none.
    pub fn both_ways(&self) -> Vec<(usize, usize, f64)> {
        let listed: HashSet<_> = self.links.iter().map(|link| (link.0, link.1)).collect();
        let back = self.links.iter().map(|&(from, to, weight)| (to, from, weight));
        self.links
            .iter()
            .copied()
            .chain(back.filter(|it| !listed.contains(&(it.0, it.1))))
            .collect()
    }
}

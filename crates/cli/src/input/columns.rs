//! What the headings of a cell table mean.

use crate::parameters::{ERLANG_UNITS, Kind, normalize, unknown};

pub const COUNTS: [&str; 3] = ["channels", "guard-channels", "portables"];
pub const TIMES: [&str; 3] = ["interarrival", "holding", "residence"];
const OTHERS: [&str; 5] = ["cell", "x", "y", "name", "erlangs"];
/// Other headings for a column, which count if its own is not there.
const ALIASES: [(&str, &[&str]); 7] = [
    ("cell", &["cell-id", "cellid", "cell-no", "cell-no.", "cell-number", "cell-index", "cell-#"]),
    ("name", &["cell-name", "cellname", "sector-name", "site-name", "sitename"]),
    ("guard-channels", &["guardchannels"]),
    ("interarrival", &["interarrival-time", "inter-arrival", "inter-arrival-time"]),
    ("holding", &["holding-time", "mean-holding", "mean-holding-time"]),
    ("residence", &["residence-time", "mean-residence", "mean-residence-time"]),
    ("erlangs", &["erlang"]),
];
/// More of them, where cells have names and no grid.
const NAMED_ALIASES: [(&str, &[&str]); 4] = [
    ("cell", &["id", "site-id", "sector-id"]),
    ("name", &["site", "sector"]),
    ("x", &["easting", "longitude", "lon", "long", "lng"]),
    ("y", &["northing", "latitude", "lat"]),
];
/// How the columns start that `--csv` adds, so that its file can be read back without a warning.
const RESULTS: [&str; 13] = [
    "call-attempts",
    "busy-lines",
    "blocked",
    "completed",
    "moves",
    "handoff",
    "forced-terminations",
    "blocking-probability",
    "dropped-call-probability",
    "utilization",
    "offered-erlangs",
    "carried-erlangs",
    "busy-hour-",
];
/// The likeness, from 0 to 1, above which a heading is taken to be meant for a known one.
const MISSPELLING: f64 = 0.8;

fn known() -> impl Iterator<Item = &'static str> {
    OTHERS.into_iter().chain(COUNTS).chain(TIMES)
}

/// A heading without case or spacing, and its unit, as in `Holding (min)` or `holding_min`.
pub fn split_heading(heading: &str) -> (String, String) {
    let whole = normalize(heading.trim().trim_start_matches('#').trim().trim_matches('"'));
    let bracketed = whole.strip_suffix([')', ']']).and_then(|it| it.rsplit_once(['(', '[']));
    let suffixed = whole.rsplit_once('-').filter(|(_, unit)| is_time_unit(unit));
    let (name, unit) = bracketed.or(suffixed).unwrap_or((&whole, ""));
    (name.trim_matches('-').to_owned(), unit.trim_matches('-').to_owned())
}

pub fn is_time_unit(unit: &str) -> bool {
    unit.chars().all(char::is_alphabetic) && Kind::Time.parse(&format!("1{unit}")).is_ok()
}

#[derive(Clone, Debug, Default)]
pub struct Column {
    /// One of the known names; empty if the column is not read.
    pub name: &'static str,
    /// For a time that has none of its own.
    pub unit: String,
    pub is_longitude: bool,
}

impl Column {
    /// Where cells are named, `cell` holds text.
    pub fn is_numeric(&self, is_named: bool) -> bool {
        !(["", "name"].contains(&self.name) || is_named && self.name == "cell")
    }
}

/// The column that a heading could be, and its rank among those that could: 0 for the column's own name.
fn meaning(heading: &str, is_named: bool) -> Option<(Column, usize)> {
    let (text, unit) = split_heading(heading);
    let aliases = ALIASES.iter().chain(NAMED_ALIASES.iter().filter(|_| is_named));
    let by_alias = aliases.flat_map(|(name, others)| others.iter().map(|other| (*name, *other)));
    let is_traffic =
        ["traffic", "offered-traffic", "load"].contains(&text.as_str()) && !unit.is_empty();
    let (name, rank) = match known().find(|name| *name == text) {
        Some(name) => (name, 0),
        None if is_traffic => ("erlangs", usize::MAX),
        None => by_alias.zip(1..).find(|it| it.0.1 == text).map(|it| (it.0.0, it.1))?,
    };
    let fits = match name {
        "erlangs" => ERLANG_UNITS.contains(&unit.as_str()),
        "x" | "y" => is_named || unit.is_empty(),
        _ if TIMES.contains(&name) => {
            is_time_unit(&unit) || ["h:mm:ss", "hh:mm:ss"].contains(&unit.as_str())
        }
        _ => unit.is_empty(),
    };
    let unit = if is_time_unit(&unit) && TIMES.contains(&name) { unit } else { String::new() };
    let is_longitude = name == "x" && text.starts_with('l');
    fits.then_some((Column { name, unit, is_longitude }, rank))
}

/// Whether these headings say which cell a row is about, and something more.
pub fn is_header(headings: &[&str], is_named: bool) -> bool {
    let has = |name: &str| {
        headings.iter().any(|it| meaning(it, is_named).is_some_and(|found| found.0.name == name))
    };
    (has("cell") || if is_named { has("name") } else { has("x") && has("y") })
        && headings.iter().filter(|heading| !heading.trim().is_empty()).count() > 1
}

/// The columns, and a warning for each that is ignored. One that looks like a misspelling is refused.
pub fn read(headings: &[&str], is_named: bool) -> Result<(Vec<Column>, Vec<String>), String> {
    let mut meanings: Vec<_> = headings.iter().map(|heading| meaning(heading, is_named)).collect();
    let has = |name: &str| meanings.iter().flatten().any(|it| it.0.name == name);
    if !is_named && has("x") && has("y") {
        // Beside a place on the grid, an ID is the user's own.
        meanings.iter_mut().for_each(|it| _ = it.take_if(|it| it.0.name == "cell" && it.1 > 0));
    }
    let (mut columns, mut warnings) = (vec![Column::default(); headings.len()], Vec::new());
    for (index, heading) in headings.iter().enumerate() {
        let text = split_heading(heading).0;
        let is_missing = |name: &str| meanings.iter().flatten().all(|it| it.0.name != name);
        let is_like = |name: &str| {
            name.len() > 4
                && (text.contains(name) || strsim::jaro_winkler(name, &text) > MISSPELLING)
        };
        let Some((column, rank)) = &meanings[index] else {
            if text.is_empty()
                || RESULTS.iter().chain(&["note", "verdict"]).any(|it| text.starts_with(it))
            {
                continue;
            } else if known().any(|name| name == text && name.len() > 4 && name != "erlangs") {
                return Err(format!(
                    "the unit in the heading {heading:?} is not one that {text} can have"
                ));
            } else if known()
                .any(|name| is_like(name) && (name != "erlangs" || is_named && is_missing(name)))
            {
                return Err(unknown("column", &normalize(heading), known()));
            }
            warnings
                .push(format!("ignoring an {}", unknown("column", &normalize(heading), known())));
            continue;
        };
        let rivals = meanings.iter().enumerate().filter_map(|(at, it)| Some((it.as_ref()?, at)));
        let rivals = rivals.filter(|(it, _)| it.0.name == column.name).map(|(it, at)| (it.1, at));
        match rivals.min() {
            Some((_, best)) if best == index => columns[index] = column.clone(),
            Some((least, best)) if least < *rank => warnings.push(format!(
                "ignoring the column {heading:?}, as there is also {:?}",
                headings[best]
            )),
            _ => return Err(format!("there are two {:?} columns", column.name)),
        }
    }
    Ok((columns, warnings))
}

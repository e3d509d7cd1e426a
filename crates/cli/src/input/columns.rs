//! What the headings of a cell table mean.

use super::headings::{Chosen, IGNORE, Words};
use crate::parameters::{ERLANG_UNITS, Kind, normalize, unknown};
use crate::terminal::listed;

pub const COUNTS: [&str; 3] = ["channels", "guard-channels", "portables"];
pub const TIMES: [&str; 3] = ["interarrival", "holding", "residence"];
const OTHERS: [&str; 5] = ["cell", "x", "y", "name", "erlangs"];
/// The columns that say which cell a row is about, off a grid.
const LABELS: [&str; 2] = ["cell", "name"];
/// What a cell's number is unique within, from the widest.
pub const SCOPES: [&str; 4] = ["radio", "mcc", "net", "area"];
/// What `--csv` keeps of the network as it was measured.
const AS_MEASURED: [&str; 3] = ["measured-erlangs", "installed-channels", "installed-trx"];
/// The header that some of OpenCelliD's files leave out.
pub const OPENCELLID: [&str; 14] = [
    "radio",
    "mcc",
    "net",
    "area",
    "cell",
    "unit",
    "lon",
    "lat",
    "range",
    "samples",
    "changeable",
    "created",
    "updated",
    "averageSignal",
];
/// Other headings for a column, which count if its own is not there.
const ALIASES: [(&str, &[&str]); 9] = [
    ("cell", &["cell-id", "cellid", "cell-no", "cell-no.", "cell-number", "cell-index", "cell-#"]),
    ("name", &["cell-name", "cellname", "sector-name", "site-name", "sitename"]),
    ("guard-channels", &["guardchannels"]),
    ("interarrival", &["interarrival-time", "inter-arrival", "inter-arrival-time"]),
    ("holding", &["holding-time", "mean-holding", "mean-holding-time"]),
    ("residence", &["residence-time", "mean-residence", "mean-residence-time"]),
    ("erlangs", &["erlang"]),
    ("date", &["date", "day", "start-date"]),
    (
        "time",
        &[
            "time",
            "hour",
            "datetime",
            "date-time",
            "date/time",
            "timestamp",
            "start-time",
            "begin-time",
            "period-start-time",
            "result-time",
            "period",
            "hour-of-day",
        ],
    ),
];
/// More of them, where cells have names and no grid.
const NAMED_ALIASES: [(&str, &[&str]); 8] = [
    (
        "cell",
        &[
            "id",
            "site-id",
            "sector-id",
            "ci",
            "cell-ci",
            "cid",
            "cgi",
            "sector-no",
            "sector-number",
        ],
    ),
    ("name", &["site", "sector", "bts-name", "bts"]),
    ("x", &["easting", "longitude", "lon", "long", "lng"]),
    ("y", &["northing", "latitude", "lat"]),
    ("radio", &["radio"]),
    ("mcc", &["mcc"]),
    ("net", &["net", "mnc"]),
    ("area", &["lac", "tac", "area"]),
];
/// How the columns start that `--csv` adds, so that its file can be read back without a warning.
const RESULTS: [&str; 18] = [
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
    "verdict",
    "action",
    "channels-to-add",
    "trx-to-add",
    "note",
];
/// The likeness, from 0 to 1, above which a heading is taken to be meant for a known one.
const MISSPELLING: f64 = 0.8;
/// The rank of a heading that is known only by its words.
const BY_WORDS: usize = usize::MAX;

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
    /// Empty if the column is not read.
    pub name: &'static str,
    /// For a number that has none of its own.
    pub unit: String,
    pub is_longitude: bool,
    /// Whether it has a heading from the field, and not one of ours. A counter may be an average, or have gaps.
    pub is_counter: bool,
    /// Whether it names or numbers cells, sites or sectors. It then tells cells apart, even if another is read in its place.
    pub is_label: bool,
}

impl Column {
    /// Where cells are named, `cell` holds text.
    pub fn is_numeric(&self, is_named: bool) -> bool {
        !(["", "name", "date", "time"].contains(&self.name)
            || SCOPES.contains(&self.name)
            || is_named && self.name == "cell")
    }

    fn of_counter(name: &'static str, heading: &str) -> Self {
        let (words, unit) = (Words::of(heading), split_heading(heading).1);
        let unit = match name {
            "erlangs" => ["merl", "ccs"]
                .into_iter()
                .find(|it| words.has_part(&[it]))
                .unwrap_or_default()
                .into(),
            _ if TIMES.contains(&name) => words.unit_of_time().unwrap_or(unit),
            _ => String::new(),
        };
        let is_longitude = name == "longitude";
        Self {
            name: if is_longitude { "x" } else { name },
            unit,
            is_longitude,
            is_counter: true,
            is_label: false,
        }
    }
}

impl Words {
    fn unit_of_time(&self) -> Option<String> {
        ["ms", "s", "sec", "seconds", "min", "mins", "minutes", "h", "hours"]
            .into_iter()
            .find(|it| self.has(&[it]))
            .map(String::from)
    }

    fn is_count_of(&self, things: &[&str]) -> bool {
        let fillers = [
            "no",
            "of",
            "num",
            "number",
            "nb",
            "nr",
            "count",
            "total",
            "installed",
            "configured",
            "defined",
            "available",
            "avail",
            "traffic",
            "mean",
            "average",
            "avg",
            "qty",
            "none",
        ];
        self.is(things, &fillers) && (self.has(&["channels"]) || !self.has(&["traffic"]))
    }

    pub fn is_kind_of_channel(&self) -> bool {
        const KINDS: &str =
            "tch sdcch sd pdch signalling signaling gprs egprs edge ps data hr fr amr half full";
        self.is(&Vec::from_iter(KINDS.split(' ')), &["rate", "channel", "channels", "traffic"])
    }

    pub fn is_like_traffic(&self) -> bool {
        self.has_part(&["erlang", "traf", "tráf", "verkehr", "трафик"])
            || self.has(&["erl", "merl", "ccs", "load", "offered", "carried", "minutes", "mou"])
    }

    /// Whether it is in Erlangs, and has no word that might make it a part, a limit or a sum over time.
    pub fn is_call_traffic(&self) -> bool {
        const FILLERS: &str = "tch tchs traffic traf volume load on of in the cell bh busy busiest peak hour hourly \
            offered carried measured voice speech call calls cs gsm 2g total mean avg average";
        let fillers = Vec::from_iter(FILLERS.split(' '));
        let units = ["erl", "erlang", "erlangs", "merl", "merlang", "merlangs", "ccs"];
        self.is(&units, &fillers) || self.has_part(&["traf"]) && self.is(&["e"], &fillers)
    }
}

/// How a table is to be read.
pub struct Reading<'a> {
    /// Whether cells go by names, and not by their places on a grid.
    pub is_named: bool,
    pub is_carried: bool,
    /// Whether the flags say what the traffic is.
    pub has_traffic: bool,
    pub chosen: &'a Chosen,
}

impl Reading<'_> {
    /// The column that a heading could be, and its rank among those that could, the least first.
    fn meaning(&self, heading: &str) -> Option<(Column, usize)> {
        if let Some(name) = self.chosen.column_of(heading) {
            return (name != IGNORE).then(|| (Column::of_counter(name, heading), 0));
        }
        let (text, unit) = split_heading(heading);
        let aliases = ALIASES.iter().chain(NAMED_ALIASES.iter().filter(|_| self.is_named));
        let by_alias =
            aliases.flat_map(|(name, others)| others.iter().map(|other| (*name, *other)));
        let is_traffic =
            ["traffic", "offered-traffic", "load"].contains(&text.as_str()) && !unit.is_empty();
        let found = match known().chain(AS_MEASURED).find(|name| *name == text) {
            Some(name) => Some((name, 1)),
            None if is_traffic => Some(("erlangs", BY_WORDS - 2)),
            None => by_alias.zip(2..).find(|it| it.0.1 == text).map(|it| (it.0.0, it.1)),
        };
        let fits = |&(name, _): &(&str, usize)| match name {
            "erlangs" => ERLANG_UNITS.contains(&unit.as_str()),
            "x" | "y" => self.is_named || unit.is_empty(),
            "date" | "time" => true,
            _ if TIMES.contains(&name) => {
                is_time_unit(&unit) || ["h:mm:ss", "hh:mm:ss"].contains(&unit.as_str())
            }
            _ => unit.is_empty(),
        };
        let Some((name, rank)) = found.filter(fits) else { return self.by_words(heading) };
        let unit = if is_time_unit(&unit) && TIMES.contains(&name) { unit } else { String::new() };
        let is_longitude = name == "x" && text.starts_with('l');
        Some((Column { name, unit, is_longitude, is_counter: false, is_label: false }, rank))
    }

    fn by_words(&self, heading: &str) -> Option<(Column, usize)> {
        let words = Words::of(heading);
        let name = match () {
            () if words.is_count_of(&["tch", "tchs", "channels"]) => "channels",
            () if words.is_count_of(&["trx", "trxs", "transceivers", "tre"]) => "trx",
            // Ours counts those of a whole run.
            () if words.is_handovers() && !is_result(&normalize(heading)) => "handovers",
            () if words.is_call_traffic() => "erlangs",
            () => return None,
        };
        // Of offered and carried traffic, the one that is asked for comes first.
        let is_preferred =
            name == "erlangs" && words.has(&[if self.is_carried { "carried" } else { "offered" }]);
        Some((Column::of_counter(name, heading), BY_WORDS - usize::from(is_preferred)))
    }

    /// Whether a heading is of the names or the numbers of cells.
    pub fn is_label(&self, heading: &str) -> bool {
        self.meaning(heading).is_some_and(|it| LABELS.contains(&it.0.name))
    }

    /// How well these headings are known, if they say which cell a row is about and something more; otherwise 0.
    pub fn score(&self, headings: &[&str]) -> usize {
        let names = Vec::from_iter(headings.iter().filter_map(|it| Some(self.meaning(it)?.0.name)));
        let has = |name: &str| names.contains(&name);
        let is_header = (has("cell")
            || if self.is_named { has("name") } else { has("x") && has("y") })
            && headings.iter().filter(|heading| !heading.trim().is_empty()).count() > 1;
        // Of a workbook's sheets, that with the traffic comes first.
        (names.len() + if has("erlangs") { 100 } else { 0 }) * usize::from(is_header)
    }

    /// The columns, and warnings of those that are ignored. One that looks like a misspelling, or like traffic that would
    /// otherwise be made up, is refused.
    pub fn columns(&self, headings: &[&str]) -> Result<(Vec<Column>, Vec<String>), String> {
        let texts = Vec::from_iter(headings.iter().map(|heading| split_heading(heading).0));
        let has_text = |text: &str| texts.iter().any(|it| it == text);
        let is_ours = has_text("forced-terminations")
            || has_text("call-attempts") && has_text("blocking-probability");
        // Our own CSV has our headings in place of those that the flags name.
        if !is_ours {
            self.chosen.check(headings)?;
        }
        let is_opencellid = has_text("radio") && has_text("mcc");
        let is_passed_over = |at: usize| match self.chosen.column_of(headings[at]) {
            Some(column) => column == IGNORE,
            None => texts[at].is_empty() || is_ours && is_result(&texts[at]),
        };
        let mut meanings = Vec::from_iter(
            (0..headings.len())
                .map(|at| self.meaning(headings[at]).filter(|_| !is_passed_over(at))),
        );
        let has = |meanings: &[Option<(Column, usize)>], name: &str| {
            meanings.iter().flatten().any(|it| it.0.name == name)
        };
        let mut drop_where = |is_dropped: &dyn Fn(&(Column, usize)) -> bool| {
            meanings.iter_mut().for_each(|it| _ = it.take_if(|it| is_dropped(it)))
        };
        let (has_place, has_callers) =
            (has_text("x") && has_text("y"), has_text("portables") || has_text("interarrival"));
        // Beside a place on the grid, an ID is the user's own.
        drop_where(&|it| !self.is_named && has_place && it.0.name == "cell" && it.1 > 1);
        // A table of portables has its traffic already, and any Erlangs in it are results.
        drop_where(&|it| has_callers && it.0.name == "erlangs" && it.1 >= BY_WORDS - 1);

        let (mut columns, mut warnings, mut ignored) =
            (vec![Column::default(); headings.len()], Vec::new(), Vec::new());
        let lacks_traffic = !has(&meanings, "erlangs") && !has(&meanings, "measured-erlangs");
        // An export has many columns that merely resemble ours.
        let is_export = meanings.iter().flatten().any(|it| it.0.is_counter);
        for (index, (heading, text)) in
            headings.iter().zip(&texts).enumerate().filter(|it| !is_passed_over(it.0))
        {
            let Some((column, rank)) = &meanings[index] else {
                let is_like = |name: &str| {
                    let is_near = match is_export {
                        true => strsim::damerau_levenshtein(name, text) <= 2,
                        false => strsim::jaro_winkler(name, text) > MISSPELLING,
                    };
                    name.len() > 4 && (text.contains(name) || is_near)
                };
                let is_meant = |name: &str| {
                    is_like(name)
                        && !has(&meanings, name)
                        && (name != "erlangs" || self.is_named && !has_callers)
                };
                let advice = |name: &str| {
                    format!(
                        "to read it, give --column \"{name}={heading}\"; to leave it out, --column \"{IGNORE}={heading}\""
                    )
                };
                if lacks_traffic && Words::of(heading).is_like_traffic() {
                    let doubt = format!(
                        "the column {heading:?} looks like traffic, but may not be the Erlangs of calls"
                    );
                    match has_callers || self.has_traffic {
                        true => warnings.push(format!(
                            "{doubt}, and is ignored; to read it, give --column \"erlangs={heading}\""
                        )),
                        false => return Err(format!("{doubt}; {}", advice("erlangs"))),
                    }
                } else if is_result(text)
                    || is_opencellid && OPENCELLID.iter().any(|it| it.eq_ignore_ascii_case(text))
                {
                } else if known().any(|name| name == text && name.len() > 4 && name != "erlangs") {
                    return Err(format!(
                        "the unit in the heading {heading:?} is not one that {text} can have"
                    ));
                } else if let Some(name) = known().find(|name| {
                    is_meant(name) && (!name.starts_with("guard") || text.starts_with('g'))
                }) {
                    return Err(format!(
                        "{} {}",
                        unknown("column", &normalize(heading), known()),
                        capitalized(&advice(name))
                    ));
                } else {
                    ignored.push(*heading);
                }
                continue;
            };
            let rivals =
                meanings.iter().enumerate().filter_map(|(at, it)| Some((it.as_ref()?, at)));
            match rivals.filter(|(it, _)| it.0.name == column.name).map(|(it, at)| (it.1, at)).min()
            {
                Some((_, best)) if best == index => columns[index] = column.clone(),
                Some((least, _))
                    if least < *rank && self.is_named && LABELS.contains(&column.name) => {}
                Some((least, best)) if least < *rank => {
                    warnings.push(format!(
                        "ignoring the column {heading:?}, as there is also {:?}",
                        headings[best]
                    ));
                }
                best => {
                    let (name, other) = (column.name, headings[best.map_or(index, |it| it.1)]);
                    return Err(format!(
                        "there are two {name:?} columns, {other:?} and {heading:?}; pick one, as in --column \"{name}={other}\""
                    ));
                }
            }
            columns[index].is_label = LABELS.contains(&column.name);
        }
        match ignored.len() {
            ..=3 => {
                let lacking = || known().filter(|name| !is_export && !has(&meanings, name));
                warnings.extend(ignored.iter().map(|it| {
                    format!("ignoring an {}", unknown("column", &normalize(it), lacking()))
                }))
            }
            _ => warnings.push(format!(
                "ignoring the unknown columns {}",
                listed(ignored.iter().map(|it| format!("{it:?}")))
            )),
        }
        Ok((columns, warnings))
    }
}

fn is_result(text: &str) -> bool {
    RESULTS.iter().any(|it| text.starts_with(it))
}

fn capitalized(text: &str) -> String {
    text[..1].to_uppercase() + &text[1..]
}

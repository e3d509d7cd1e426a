//! Text for people: numbers, tables and progress.

use std::io::Write;
use std::path::Path;

use indicatif::{HumanCount, ProgressBar, ProgressFinish, ProgressStyle};
use serde_json::Value;

use crate::failure::{Failure, Result};
use crate::parameters::key;
use crate::parameters::{Object, Parameters, STANDARD_OUTPUT, plain_text};

const BAR_STEPS: f64 = 10_000.0;

/// Rows of text, the first of which is the header.
pub type Table = Vec<Vec<String>>;

/// Writes a line to standard error. If that is closed there is nobody to tell.
pub fn note(text: &str) {
    _ = writeln!(std::io::stderr(), "{text}");
}

/// Writes a line to standard output. A reader that has stopped reading is no error.
fn print(text: &str) -> Result<()> {
    match writeln!(std::io::stdout(), "{text}") {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(Failure::Run(format!("cannot write the results: {error}")))
        }
        _ => Ok(()),
    }
}

/// Prints the fields under `--json`, and otherwise the text: on standard error, if a file is to have
/// standard output.
pub fn print_as_asked(
    parameters: &Parameters,
    fields: impl FnOnce() -> Object,
    text: impl FnOnce() -> String,
) -> Result<()> {
    let is_standard = |name| parameters.path(name) == Some(Path::new(STANDARD_OUTPUT));
    if parameters.is_on(key::JSON) {
        print(&format!("{:#}", Value::Object(fields())))
    } else if [key::CSV, key::REPORT, key::PROFILE, key::LINKS, key::QUEUES, key::RECORDS]
        .into_iter()
        .any(is_standard)
    {
        note(&text());
        Ok(())
    } else {
        print(&text())
    }
}

/// A bar on standard error, drawn only if that is a terminal.
pub fn progress_bar() -> ProgressBar {
    let style = ProgressStyle::with_template("{bar:40} {percent:>3}%  {msg}  {eta} left")
        .expect("the template is valid");
    ProgressBar::new(BAR_STEPS as u64).with_style(style).with_finish(ProgressFinish::AndClear)
}

pub fn show_progress(bar: &ProgressBar, share: f64, events_per_second: f64) {
    bar.set_message(rate(events_per_second));
    bar.set_position((share * BAR_STEPS) as u64);
}

pub fn rate(events_per_second: f64) -> String {
    format!("{} M events/s", significant(events_per_second / 1e6, 3))
}

/// A number to about this many significant digits.
pub fn significant(number: f64, digits: i32) -> String {
    match number.abs() {
        0.0 => "0".into(),
        1e-5..1e12 => format!(
            "{number:.*}",
            (digits - 1 - number.abs().log10().floor() as i32).max(0) as usize
        ),
        _ => format!("{number:.*e}", digits as usize - 1),
    }
}

/// A quantity with the largest prefix that leaves it 1 or more. The last of `units` is for `largest`, and each before it a thousandth of the next.
fn prefixed(quantity: f64, units: &[&str], largest: f64) -> String {
    let scales = std::iter::successors(Some(largest), |scale| Some(scale / 1000.0));
    let mut units = units.iter().rev().zip(scales);
    let (unit, scale) = units
        .clone()
        .find(|it| quantity >= 0.9995 * it.1)
        .or_else(|| units.by_ref().last())
        .expect("there are units");
    let digits = significant(quantity / scale, 3);
    format!(
        "{} {unit}",
        if digits.contains('.') {
            digits.trim_end_matches('0').trim_end_matches('.')
        } else {
            &digits
        }
    )
}

pub fn duration(seconds: f64) -> String {
    if seconds == 0.0 { "0 s".into() } else { prefixed(seconds, &["ns", "µs", "ms", "s"], 1.0) }
}

/// The unit that suits a time, from nanoseconds to days, and the seconds in it.
pub fn unit_of_time(seconds: f64) -> (f64, &'static str) {
    match seconds {
        172_800.0.. => (86_400.0, "d"),
        7200.0.. => (3600.0, "h"),
        120.0.. => (60.0, "min"),
        1.0.. | 0.0 => (1.0, "s"),
        1e-3.. => (1e-3, "ms"),
        1e-6.. => (1e-6, "µs"),
        _ => (1e-9, "ns"),
    }
}

/// A time in that unit.
pub fn long_duration(seconds: f64) -> String {
    let (scale, unit) = unit_of_time(seconds);
    format!("{} {unit}", significant(seconds / scale, 3))
}

/// How far an interval reaches from its value on the longer side, as it need not be even.
pub fn arm([low, high]: [f64; 2], value: f64) -> f64 {
    (high - value).max(value - low)
}

pub fn size(bytes: f64) -> String {
    prefixed(bytes, &["B", "kB", "MB", "GB", "TB"], 1e12)
}

/// As in `1 cell` and `1,024 cells`.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", HumanCount(count), if count == 1 { "" } else { "s" })
}

/// As in `a, b and c`, or the first five and how many more.
pub fn listed(items: impl ExactSizeIterator<Item = String>) -> String {
    let more = items.len().saturating_sub(5);
    let mut items: Vec<String> = items.take(5).collect();
    items.extend((more > 0).then(|| format!("{} more", HumanCount(more as u64))));
    let (has_commas, last) =
        (items.iter().any(|item| item.contains(", ")), items.pop().unwrap_or_default());
    match items.len() {
        0 => last,
        2.. if has_commas => format!("{}; and {last}", items.join("; ")),
        _ => format!("{} and {last}", items.join(", ")),
    }
}

pub fn percent(share: f64) -> String {
    format!("{}%", significant(100.0 * share, 3))
}

pub fn percent_range([low, high]: [f64; 2]) -> String {
    format!("{} to {}", percent(low), percent(high))
}

/// `blocking_probability` as `Blocking probability`.
pub fn label(name: &str) -> String {
    if let Some((owner, figure)) = name.rsplit_once('.') {
        return format!("{owner} {}", label(figure).to_lowercase());
    }
    let words = name.replace(['_', '-'], " ").replace("olvt", "OLVT");
    let words = words.replace(" erlangs", " Erlangs per cell");
    words.chars().take(1).flat_map(char::to_uppercase).chain(words.chars().skip(1)).collect()
}

pub fn is_share(name: &str) -> bool {
    let name = name.rsplit('.').next().unwrap_or(name);
    ["probability", "utilization", "efficiency"].iter().any(|word| name.contains(word))
}

/// The value of the field `name`, for reading.
pub fn readable(name: &str, value: &Value) -> String {
    match (value.as_u64(), value.as_f64()) {
        (Some(count), _) => HumanCount(count).to_string(),
        (_, Some(share)) if is_share(name) => percent(share),
        (_, Some(number)) => significant(number, 4),
        _ if value.is_null() => "-".into(),
        _ => plain_text(value),
    }
}

/// Lines up a table: the first column to the left, the rest to the right.
pub fn aligned(table: &Table) -> String {
    let width = |column: usize| {
        table
            .iter()
            .filter_map(|row| row.get(column))
            .map(|cell| cell.chars().count())
            .max()
            .unwrap_or(0)
    };
    let widths: Vec<usize> =
        (0..table.iter().map(Vec::len).max().unwrap_or(0)).map(width).collect();
    let cell = |(column, (text, &width)): (usize, (&String, &usize))| {
        if column == 0 { format!("{text:<width$}") } else { format!("{text:>width$}") }
    };
    let line = |row: &Vec<String>| {
        row.iter()
            .zip(&widths)
            .enumerate()
            .map(cell)
            .collect::<Vec<_>>()
            .join("  ")
            .trim_end()
            .to_owned()
    };
    table.iter().map(line).collect::<Vec<_>>().join("\n")
}

/// A table of objects that all have the same fields.
pub fn table_of(rows: &[Object]) -> Table {
    let header = rows.iter().take(1).map(|row| row.keys().map(|name| label(name)).collect());
    header
        .chain(
            rows.iter().map(|row| row.iter().map(|(name, value)| readable(name, value)).collect()),
        )
        .collect()
}

//! Text for people: numbers, tables, the summary of a run, and progress.

use std::io::Write;

use indicatif::{HumanBytes, HumanCount, ProgressBar, ProgressFinish, ProgressStyle};
use serde_json::Value;

use crate::analysis::batches::Ratio;
use crate::failure::{Failure, Result};
use crate::findings::{Findings, object};
use crate::parameters::{Object, plain_text};

const BAR_STEPS: f64 = 10_000.0;

/// Rows of text, the first of which is the header.
pub type Table = Vec<Vec<String>>;

/// Writes a line to standard error. If that is closed there is nobody to tell.
pub fn note(text: &str) {
    _ = writeln!(std::io::stderr(), "{text}");
}

/// Writes a line to standard output. A reader that has stopped reading is no error.
pub fn print(text: &str) -> Result<()> {
    match writeln!(std::io::stdout(), "{text}") {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(Failure::Run(format!("cannot write the results: {error}")))
        }
        _ => Ok(()),
    }
}

pub fn print_json(fields: Object) -> Result<()> {
    print(&format!("{:#}", Value::Object(fields)))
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

/// As in `1 cell` and `1,024 cells`.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", HumanCount(count), if count == 1 { "" } else { "s" })
}

pub fn percent(share: f64) -> String {
    format!("{}%", significant(100.0 * share, 3))
}

/// `blocking_probability` as `Blocking probability`.
pub fn label(name: &str) -> String {
    let words = name.replace(['_', '-'], " ").replace("olvt", "OLVT");
    words.chars().take(1).flat_map(char::to_uppercase).chain(words.chars().skip(1)).collect()
}

pub fn is_share(name: &str) -> bool {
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

/// The results, with a network's intervals and analytic estimates beside them.
pub fn results_table(findings: &Findings) -> Table {
    let mut table = vec![vec!["Result".to_owned(), "Value".to_owned()]];
    table.extend(
        findings.results.iter().map(|(name, value)| vec![label(name), readable(name, value)]),
    );
    let Some(network) = &findings.network else { return table };
    let mut counts = table.split_off(1);
    let ratios = counts.split_off(counts.len() - Ratio::ALL.len());
    table[0].extend(["95% interval".into(), "Analytic".into()]);
    for (mut row, ratio) in ratios.into_iter().zip(Ratio::ALL) {
        let interval = ratio.interval(&network.batches);
        row.push(interval.map_or("-".into(), |interval| {
            format!("{} to {}", percent(interval.low), percent(interval.high))
        }));
        row.push(readable(ratio.name(), &object(network.analytic)[ratio.name()]));
        table.push(row);
    }
    table.into_iter().chain(counts).collect()
}

pub fn engine_table(findings: &Findings) -> Table {
    let number = |name| findings.engine_number(name);
    let count = |name| HumanCount(number(name) as u64).to_string();
    let workers =
        if number("workers") == 0.0 { "none (sequential)".into() } else { count("workers") };
    let mut rows = vec![
        ("Engine", String::new()),
        ("Workers", workers),
        ("Committed events", count("committed_events")),
        ("Wall time", format!("{} s", significant(number("wall_seconds"), 3))),
        ("Event rate", rate(number("events_per_second"))),
        ("Efficiency", percent(number("efficiency"))),
    ];
    let optional = [
        ("Rolled-back events", "rolled_back_events"),
        ("Portable messages", "portable_messages"),
        ("Null messages", "null_messages"),
    ];
    rows.extend(
        optional
            .into_iter()
            .filter(|(_, name)| number(name) > 0.0)
            .map(|(label, name)| (label, count(name))),
    );
    if findings.network.is_some() {
        rows.push((
            "OLVT p' and q'",
            format!("{:.4} and {:.4}", number("olvt_p"), number("olvt_q")),
        ));
    }
    if number("peak_memory_bytes") > 0.0 {
        rows.push(("Peak memory", HumanBytes(number("peak_memory_bytes") as u64).to_string()));
    }
    rows.push(("Digest", format!("{:016x}", findings.digest)));
    rows.extend(findings.state_digest.map(|digest| ("State digest", format!("{digest:016x}"))));
    rows.into_iter().map(|(label, value)| vec![label.to_owned(), value]).collect()
}

/// What ran, and for how long.
pub fn headline(findings: &Findings) -> String {
    let size = findings.network.as_ref().map_or(String::new(), |network| {
        format!(", {}", counted(network.cells.len() as u64, "cell"))
    });
    let ending = if findings.stop_reason == "end-time" {
        String::new()
    } else {
        format!(" ({})", findings.stop_reason.replace('-', " "))
    };
    let time = if (findings.time.fract() == 0.0 || findings.time > 1e5) && findings.time < 1e15 {
        HumanCount(findings.time as u64).to_string()
    } else {
        significant(findings.time, 6)
    };
    format!("{}{size}, {time} s simulated{ending}", findings.model)
}

pub fn summary(findings: &Findings) -> String {
    let mut parts = vec![
        headline(findings),
        aligned(&results_table(findings)),
        aligned(&engine_table(findings)),
    ];
    parts.extend(
        findings
            .profile
            .iter()
            .filter(|_| findings.parameters.is_on("profile"))
            .flat_map(|profile| profile.diagnosis()),
    );
    parts.join("\n\n")
}

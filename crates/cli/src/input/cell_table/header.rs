//! A header of two rows: groups of columns above it, or their units or parts below it.

use crate::input::columns::Reading;
use crate::input::headings::Words;
use crate::input::numerals::{is_missing, starts_as_number};
use crate::input::sheet::{Record, Sheet};

/// Each column's label, where one that spans several is given only in the first.
fn spread<'a>(labels: impl Iterator<Item = &'a str>) -> impl Iterator<Item = &'a str> {
    labels.chain(std::iter::repeat("")).scan("", |last, label| {
        *last = if label.is_empty() { last } else { label };
        Some(*last)
    })
}

/// Whether a row has words where a cell's would have numbers, and has a unit of traffic or names no cell.
fn is_subheading(row: &Record, headings: &[&str], reading: &Reading) -> bool {
    let (labels, others): (Vec<_>, Vec<_>) =
        headings.iter().zip(row.fields()).partition(|it| reading.is_label(it.0));
    !row.has_hash
        && !row.fields().any(starts_as_number)
        && (labels.iter().all(|it| is_missing(it.1))
            || others.iter().any(|it| Words::of(it.1).is_call_traffic()))
}

/// The headings in full. A second row is taken out of the sheet.
pub fn headings(header: &Record, sheet: &mut Sheet, reading: &Reading) -> Vec<String> {
    let own = Vec::from_iter(header.fields());
    if sheet.rows.first().is_some_and(|row| is_subheading(row, &own, reading)) {
        let below = sheet.rows.remove(0);
        let join = |(at, upper): (usize, &str)| match below.field(at) {
            lower if reading.is_label(upper) && header.field(at).is_empty() => lower.to_owned(),
            lower if is_missing(lower) || reading.is_label(upper) => header.field(at).to_owned(),
            lower if lower.contains([' ', '(', '[']) => format!("{upper} {lower}"),
            lower => format!("{upper} ({lower})"),
        };
        let width = header.width().max(below.width());
        return spread(header.fields()).take(width).enumerate().map(join).collect();
    }
    // What is above may as well be a title, so it counts only past the first column, where it says whose traffic a column has.
    let groups = [""].into_iter().chain(sheet.above_header.iter().skip(1).map(String::as_str));
    let join = |(heading, group): (&str, &str)| {
        let applies = Words::of(heading).is_like_traffic() && Words::of(group).is_kind_of_channel();
        if applies { format!("{group} {heading}") } else { heading.to_owned() }
    };
    header.fields().zip(spread(groups)).map(join).collect()
}

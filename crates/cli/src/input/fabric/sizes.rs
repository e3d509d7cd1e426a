//! A cumulative distribution of flow sizes: lines of bytes and a percentage, or a fraction.

use straggler_models::fabric::{Sizes, Subject};

use super::Origin;
use crate::failure::{Failure, Result};
use crate::input::numerals::{decimal_mark, standardize};
use crate::input::sheet::TextFile;
use crate::input::words;
use crate::parameters::Kind;

const MAX_POINTS: usize = 100_000;

/// A comma parts the columns only where nothing else does.
fn fields<'a>(words: &[&'a str]) -> Vec<&'a str> {
    let tidy =
        |field: &'a str| Some(field.trim_matches([',', '"', '%'])).filter(|it| !it.is_empty());
    let fields =
        Vec::from_iter(words.iter().flat_map(|word| word.split([';', '|'])).filter_map(tidy));
    if let [only] = fields[..] { only.split(',').filter_map(tidy).collect() } else { fields }
}

pub fn read(file: &TextFile, origin: &mut Origin) -> Result<Sizes> {
    let rows = || words::lines(&file.text).map(|line| (line.number, fields(&line.words)));
    let is_data = |fields: &[&str]| {
        fields
            .first()
            .is_some_and(|it| it.starts_with(|c: char| c.is_ascii_digit() || "+-.".contains(c)))
    };
    let mark =
        rows().filter(|it| is_data(&it.1)).find_map(|it| it.1.into_iter().find_map(decimal_mark));
    let (mut points, mut remark) = (Vec::new(), None);
    for (line, fields) in rows().filter(|it| !it.1.is_empty()) {
        if !is_data(&fields) {
            remark = remark.or((!points.is_empty()).then_some(line));
            continue;
        } else if let Some(line) = remark {
            return Err(file.source.refuse(line, "this is not a size and a percentage"));
        }
        // ns-2's files have a column of ones between the two.
        let (&[bytes, share] | &[bytes, "1", share]) = &fields[..] else {
            return Err(file.source.refuse(
                line,
                "a line is a size in bytes, and the percentage of flows that are no larger",
            ));
        };
        let number = |name, kind, text| {
            let text = standardize(text, mark.or(Some('.')))?;
            text.parse::<f64>().or_else(|_| words::quantity(kind, name, &text))
        };
        let point = number("size", Kind::Bytes, bytes)
            .and_then(|it| Ok((it, number("percentage", Kind::Share, share)?)));
        points.push(point.map_err(|reason| file.source.refuse(line, reason))?);
        origin.add(line, MAX_POINTS, "points")?;
    }
    let Some(&(_, last)) = points.last() else {
        return Err(Failure::Input(format!(
            "{}: it has no lines of a size and a percentage",
            file.source.file
        )));
    };
    let whole = if last <= 1.0 { 1.0 } else { 100.0 };
    Sizes::new(points.into_iter().map(|(bytes, share)| (bytes, share / whole))).map_err(|refusal| {
        let index = if let Subject::Point(index) = refusal.subject { Some(index) } else { None };
        origin.refuse(index, &refusal.reason).expect("there is a file")
    })
}

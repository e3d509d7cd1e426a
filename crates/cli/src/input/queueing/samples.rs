//! The CSV files that a scenario names: measured times, and arrivals to replay.

use std::collections::btree_map::Entry;

use unicode_normalization::UnicodeNormalization;

use super::fields::Field;
use crate::failure::{Failure, Result};
use crate::input::columns::{is_time_unit, split_heading};
use crate::input::dates::{self, DAY, DateOrder, SPREADSHEET_DAYS, Stamp, time_of_day};
use crate::input::numerals::{is_missing, starts_as_number};
use crate::input::sheet::{Record, Sheet, Source, TextFile};
use crate::input::words;
use crate::parameters::{Kind, normalize, unknown};

const MAX_REPLAYED: usize = 50_000_000;
/// A later time is a date, in seconds or days since some epoch.
const UNIX_TIME: f64 = 1e9;
const TIME_HEADINGS: [&str; 8] =
    ["time", "arrival", "arrival-time", "arrived", "timestamp", "datetime", "date-time", "date"];

/// The file that a field names.
fn text_of(name: &Field) -> Result<TextFile> {
    let (path, mut texts) = (name.outline.path_of(name.text()?), name.outline.texts.borrow_mut());
    let file = path.display().to_string();
    let (text, warnings) = match texts.entry(path) {
        Entry::Occupied(entry) => entry.get().clone(),
        Entry::Vacant(entry) => {
            let read = TextFile::read(entry.key()).map_err(|failure| name.refuse(failure))?;
            entry.insert((read.text, read.source.warnings)).clone()
        }
    };
    Ok(TextFile { source: Source { file, warnings }, text })
}

/// A column of times in a file.
struct Times {
    sheet: Sheet,
    at: usize,
    /// Of a bare number.
    unit: String,
}

impl Times {
    /// The column that `field` names, or else the first of the `usual` ones, or else the only one.
    fn find(field: &Field, file: &TextFile, usual: &[&str]) -> Result<Self> {
        let (named, unit) = (field.read("column", Field::text)?, field.read("unit", Field::text)?);
        let place = |headings: &[&str]| match named {
            Some(name) => {
                let exact = headings.iter().position(|it| normalize(it) == normalize(name));
                exact
                    .or(headings.iter().position(|it| split_heading(it).0 == split_heading(name).0))
            }
            None => usual
                .iter()
                .find_map(|name| headings.iter().position(|it| split_heading(it).0 == *name)),
        };
        let mut sheet = Sheet::of(file, &|headings| place(headings).is_some())?;
        sheet.drop_comments(&|row| row.fields().skip(1).any(starts_as_number));
        if sheet.header.is_none() {
            let above =
                sheet.rows.iter().take_while(|row| !row.fields().any(starts_as_number)).count();
            sheet.header = sheet.rows.drain(..above).next_back();
        }
        let headings = Vec::from_iter(sheet.header.iter().flat_map(Record::fields));
        let filled = |row: &Record| row.fields().filter(|it| !it.is_empty()).count();
        let is_lone = named.is_none()
            && sheet.header.as_ref().or(sheet.rows.first()).is_none_or(|it| filled(it) == 1);
        let lone = sheet.rows.first().and_then(|row| row.fields().position(|it| !it.is_empty()));
        let Some(at) = place(&headings).or(is_lone.then_some(lone.unwrap_or(0))) else {
            let (file, listed) = (&file.source.file, headings.join(", "));
            return Err(field.refuse(match named {
                Some(name) => format!("{file}: {}", unknown("column", name, headings)),
                None => format!("{file} has several columns ({listed}); name one, as in {{ file = {file:?}, column = \"time\" }}"),
            }));
        };
        let heading = headings.get(at).copied().unwrap_or_default();
        let (name, own_unit) = split_heading(heading);
        let own_unit = [own_unit, name].into_iter().find(|it| !it.is_empty() && is_time_unit(it));
        let unit = unit.map(normalize).or(own_unit).unwrap_or_default();
        if !is_time_unit(&unit) {
            return Err(
                field.refuse(format!("{unit:?} is not a unit of time, such as ms, s, min or h"))
            );
        }
        let width = headings.len().max(at + 1);
        sheet.check_widths(width, &|column| (column == at).then_some(true))?;
        Ok(Self { sheet, at, unit })
    }

    /// Each row's time, where `8:30` is a time of day if it `is_clock`. Rows that have none are dropped, with a warning.
    fn seconds(&mut self, is_clock: bool) -> Result<Vec<f64>> {
        let Self { sheet, at, unit } = self;
        sheet.drop_missing(*at);
        let standardize = sheet.number_reader(&[*at]);
        let read = |row: &Record| {
            let text = row.field(*at);
            if let Some(time) = time_of_day(text).filter(|_| is_clock) {
                return Ok(time);
            }
            let text = if text.contains(':') { text.to_owned() } else { standardize(text)? };
            let text = if text.parse().is_ok_and(f64::is_finite) { text + unit } else { text };
            let time = words::quantity(Kind::Time, "time", &text)?;
            if time.is_finite() { Ok(time) } else { Err(format!("{text:?} is not a finite time")) }
        };
        sheet
            .rows
            .iter()
            .map(|row| read(row).map_err(|why| sheet.source.refuse(row.line, why)))
            .collect()
    }

    /// The same for dates and times of day, from the midnight before the first. A `date` column may hold the former.
    fn moments(&mut self, date_at: Option<usize>) -> Result<Vec<f64>> {
        let Self { sheet, at, .. } = self;
        sheet.drop_missing(*at);
        let text = |row: &Record| {
            date_at.map_or(String::new(), |it| format!("{} ", row.field(it))) + row.field(*at)
        };
        let refuse = |row: &Record, why: String| sheet.source.refuse(row.line, why);
        let read = |row: &Record| {
            let stamp = Stamp::read(&text(row)).filter(|it| it.has_date() && it.seconds.is_some());
            stamp.ok_or_else(|| {
                refuse(
                    row,
                    format!("{:?} is not a date and time, such as 2024-03-31 08:30", text(row)),
                )
            })
        };
        let stamps: Vec<Stamp> = sheet.rows.iter().map(read).collect::<Result<_>>()?;
        let order = match DateOrder::of(stamps.iter()) {
            // On one date, it makes no difference.
            Ok(order @ DateOrder::Unknown(_))
                if stamps.iter().all(|it| it.day(order) == stamps[0].day(order)) =>
            {
                order
            }
            Ok(DateOrder::Unknown(at)) | Err(at) => {
                return Err(refuse(&sheet.rows[at], dates::ambiguity(&text(&sheet.rows[at]))));
            }
            Ok(order) => order,
        };
        let day = |stamp: &Stamp| stamp.day(order).unwrap_or_default();
        // The clocks may change on the way.
        let earliest = stamps.iter().min_by_key(|it| (day(it), it.seconds.map(f64::to_bits)));
        let (first, offset) = earliest.map_or((0, 0.0), |it| (day(it), it.offset));
        Ok(stamps
            .iter()
            .map(|it| {
                f64::from(day(it) - first) * DAY + it.seconds.unwrap_or_default()
                    - (it.offset - offset)
            })
            .collect())
    }

    /// The times of arrivals, in whichever form the file has them.
    fn arrivals(&mut self) -> Result<Vec<f64>> {
        let headings = Vec::from_iter(
            self.sheet.header.iter().flat_map(Record::fields).map(|it| split_heading(it).0),
        );
        let is_date = |at: &usize| {
            *at != self.at && headings[*at].split('-').any(|word| word == "date" || word == "day")
        };
        let Some(first) = self.sheet.rows.iter().find(|row| !is_missing(row.field(self.at))) else {
            return Ok(Vec::new());
        };
        let has_date = |at: usize| Stamp::read(first.field(at)).is_some_and(|it| it.has_date());
        let (line, is_clock) = (first.line, first.field(self.at).contains(':'));
        if has_date(self.at) && first.field(self.at).parse::<f64>().is_err() {
            return self.moments(None);
        } else if let Some(at) = (0..headings.len()).filter(is_date).find(|_| is_clock) {
            return if has_date(at) { self.moments(Some(at)) } else { self.on_numbered_days(at) };
        }
        let mut times = self.seconds(true)?;
        if headings
            .get(self.at)
            .is_some_and(|it| it.replace('-', "").contains("interarrival") || it == "gap")
        {
            (1..times.len()).for_each(|at| times[at] += times[at - 1]);
            return Ok(times);
        }
        let [least, most] =
            [f64::min, f64::max].map(|end| times.iter().copied().reduce(end).unwrap_or(0.0));
        let is_like_days = SPREADSHEET_DAYS.contains(&least)
            && most < 1.05 * least
            && !is_clock
            && times.len() > 1;
        if self.unit.is_empty() && (is_like_days || least > 100.0 * UNIX_TIME) {
            let reason = "these could be seconds, or a spreadsheet's days, or milliseconds; say which, as in { file = \"calls.csv\", unit = \"d\" }";
            return Err(self.sheet.source.refuse(line, reason));
        }
        let midnight = if least > UNIX_TIME { (least / DAY).floor() * DAY } else { 0.0 };
        Ok(times.into_iter().map(|time| time - midnight).collect())
    }

    /// Times of day, with the number of each one's day in another column.
    fn on_numbered_days(&mut self, day_at: usize) -> Result<Vec<f64>> {
        let times = self.seconds(true)?;
        let day = |row: &Record| {
            let reason =
                || format!("{:?} is neither a date nor the number of a day", row.field(day_at));
            row.field(day_at)
                .parse::<u32>()
                .map_err(|_| self.sheet.source.refuse(row.line, reason()))
        };
        let days: Vec<u32> = self.sheet.rows.iter().map(day).collect::<Result<_>>()?;
        let first = days.iter().copied().min().unwrap_or(0);
        Ok(days
            .into_iter()
            .zip(times)
            .map(|(day, time)| f64::from(day - first) * DAY + time)
            .collect())
    }

    fn column(&self, names: &[&str]) -> Option<usize> {
        let mut headings = self.sheet.header.iter().flat_map(Record::fields);
        headings
            .position(|it| names.contains(&split_heading(it).0.as_str()))
            .filter(|&at| at != self.at)
    }

    fn emptiness(&self) -> Failure {
        Failure::Input(format!("{}: the file has no times", self.sheet.source.file))
    }
}

/// The values of a law that has a `file`.
pub fn measured(law: &Field, warnings: &mut Vec<String>) -> Result<Vec<f64>> {
    let mut times = Times::find(law, &text_of(&law.require("file")?)?, &[])?;
    let values =
        Some(times.seconds(false)?).filter(|it| !it.is_empty()).ok_or_else(|| times.emptiness())?;
    warnings.extend(times.sheet.source.warnings);
    Ok(values)
}

/// For each class, the times of its arrivals. Those of a row with no class are `default`'s.
pub fn replayed(
    field: &Field,
    classes: &[&str],
    default: usize,
    warnings: &mut Vec<String>,
) -> Result<Vec<Vec<f64>>> {
    field.check_keys(&["file", "column", "unit"])?;
    let name = if field.is_table() { field.require("file")? } else { field.clone() };
    let mut times = Times::find(field, &text_of(&name)?, &TIME_HEADINGS)?;
    let moments = times.arrivals()?;
    let (class_at, size_at) = (
        times.column(&["class"]).filter(|_| !classes.is_empty()),
        times.column(&["batch", "count"]),
    );
    let (mut by_class, mut all) = (vec![Vec::new(); classes.len().max(1)], 0);
    let spelled = |name: &str| normalize(&String::from_iter(name.nfc()));
    let spellings = Vec::from_iter(classes.iter().map(|name| spelled(name)));
    for (row, time) in times.sheet.rows.iter().zip(moments) {
        let refuse = |why: String| times.sheet.source.refuse(row.line, why);
        let given = |at: Option<usize>| at.map(|at| row.text(at)).filter(|it| !it.is_empty());
        let class = given(class_at).map(|name| {
            let found = classes
                .iter()
                .position(|it| *it == name)
                .or_else(|| spellings.iter().position(|it| *it == spelled(name)));
            found.ok_or_else(|| refuse(unknown("class", name, classes.iter().copied())))
        });
        let size =
            given(size_at).map(|size| words::count("batch", size, 0, 100_000).map_err(refuse));
        let size = size.transpose()?.unwrap_or(1) as usize;
        all += size;
        if all > MAX_REPLAYED {
            return Err(refuse("there are more than the limit of 50 million arrivals".into()));
        }
        by_class[class.transpose()?.unwrap_or(default)].extend(std::iter::repeat_n(time, size));
    }
    if all == 0 {
        return Err(times.emptiness());
    }
    warnings.extend(times.sheet.source.warnings);
    Ok(by_class)
}

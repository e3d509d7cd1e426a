//! The rows of a CSV file or a workbook, as people and spreadsheets write them.

use std::fmt::Display;
use std::path::Path;

use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;

use super::numerals::{decimal_mark, is_missing, standardize};
use super::workbook;
use crate::failure::{Failure, Result};
use crate::parameters::{normalize, unknown};
use crate::terminal::listed;

/// How far down a title or notes can push the header.
pub const MAX_LINES_ABOVE_HEADER: usize = 50;
const SEPARATORS: [u8; 4] = *b",;\t|";
const MAX_WARNINGS: usize = 20;
const LOT_LEN: usize = 4096;

/// A file's name, and what was doubtful in it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Source {
    pub file: String,
    #[serde(default)]
    pub warnings: Vec<String>,
}

impl Source {
    pub fn refuse(&self, line: usize, reason: impl Display) -> Failure {
        Failure::Input(format!("{}:{line}: {reason}", self.file))
    }

    /// For a row that starts with `#` and might have been meant as data.
    pub fn warn_of_comment(&mut self, line: usize) {
        self.warn(
            line,
            "skipping this row as a comment; if the # is part of a name, put the name in quotes",
        );
    }

    pub fn warn(&mut self, line: usize, doubt: impl Display) {
        if self.warnings.len() < MAX_WARNINGS {
            self.warnings.push(format!("{}:{line}: {doubt}", self.file));
        } else if self.warnings.len() == MAX_WARNINGS {
            self.warnings.push(format!("{}: there are more warnings than are shown", self.file));
        }
    }
}

pub struct Record {
    pub line: usize,
    fields: csv::StringRecord,
    /// Whether it starts with a `#` outside quotes, as a comment does and as a name may.
    pub has_hash: bool,
}

impl Record {
    pub fn fields(&self) -> impl Iterator<Item = &str> + Clone {
        self.fields.iter().map(str::trim)
    }

    pub fn width(&self) -> usize {
        self.fields.len()
    }

    /// Empty beyond the last.
    pub fn field(&self, index: usize) -> &str {
        self.fields.get(index).unwrap_or_default().trim()
    }

    /// A field without the `'` that keeps a spreadsheet from running it.
    pub fn text(&self, index: usize) -> &str {
        let field = self.field(index);
        field.strip_prefix('\'').filter(|it| it.starts_with(['=', '+', '-', '@'])).unwrap_or(field)
    }
}

pub struct Sheet {
    pub source: Source,
    separator: u8,
    /// `None` if the first rows have none.
    pub header: Option<Record>,
    /// The fields of the line just above it.
    pub above_header: Vec<String>,
    /// Without blank rows and repeats of the header.
    pub rows: Vec<Record>,
}

fn records(text: &str, separator: u8) -> impl Iterator<Item = csv::StringRecord> {
    let mut reader = csv::ReaderBuilder::new();
    reader.delimiter(separator).has_headers(false).flexible(true);
    // Reading text from memory, with rows of any length, cannot fail.
    reader.from_reader(text.as_bytes()).into_records().flatten()
}

/// The offset of the header, and the separator that makes it one. One in a comment counts only if there is no other.
fn find_header(text: &str, is_header: &dyn Fn(&[&str]) -> bool) -> Option<(usize, u8)> {
    let starts = [0].into_iter().chain(text.match_indices('\n').map(|(at, _)| at + 1));
    let found = starts.take(MAX_LINES_ABOVE_HEADER).filter_map(|start| {
        let rest = &text[start..];
        let makes_header = |&separator: &u8| {
            let first = records(rest, separator).next().filter(|_| !rest.starts_with('\n'));
            first.is_some_and(|record| is_header(&Vec::from_iter(&record)))
        };
        Some((start, SEPARATORS.into_iter().find(makes_header)?))
    });
    let mut found = found.peekable();
    let first = *found.peek()?;
    found.find(|&(start, _)| !text[start..].starts_with('#')).or(Some(first))
}

/// The text of a file, of up to 256 MiB.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TextFile {
    pub source: Source,
    pub text: String,
}

impl TextFile {
    /// Of a workbook, the first sheet.
    pub fn read(path: &Path) -> Result<Self> {
        Ok(Self::sheets(path)?.swap_remove(0).1)
    }

    /// Each sheet of a workbook, with its name; or else the file alone.
    fn sheets(path: &Path) -> Result<Vec<(String, Self)>> {
        let file = |file: String, text: String, warning: Option<String>| {
            // An accent may be saved with its letter or after it, and names must match either way.
            let text = if text.is_ascii() { text } else { text.nfc().collect() };
            Self { source: Source { file, warnings: Vec::from_iter(warning) }, text }
        };
        if !workbook::is_workbook(path) {
            let (text, warning) = super::text::read(path, 256)?;
            return Ok(vec![(String::new(), file(path.display().to_string(), text, warning))]);
        }
        let sheets = workbook::read(path)?;
        let has_several = sheets.len() > 1;
        let name = |sheet: &str| {
            if has_several {
                format!("{} [{sheet}]", path.display())
            } else {
                path.display().to_string()
            }
        };
        Ok(sheets
            .into_iter()
            .map(|(sheet, text)| (sheet.clone(), file(name(&sheet), text, None)))
            .collect())
    }
}

impl Sheet {
    /// A header is a row with a `score` above 0. Of a workbook, this reads the sheet that is `wanted`, or else the first with the best.
    pub fn read(
        path: &Path,
        wanted: Option<&str>,
        score: &dyn Fn(&[&str]) -> usize,
    ) -> Result<Self> {
        let (is_header, mut sheets) =
            (|headings: &[&str]| score(headings) > 0, TextFile::sheets(path)?);
        if let Some(wanted) = wanted.filter(|_| !sheets[0].0.is_empty()) {
            let refusal = format!(
                "{}, with the sheets {}: {}",
                path.display(),
                listed(sheets.iter().map(|it| format!("{:?}", it.0))),
                unknown("sheet", wanted, sheets.iter().map(|it| it.0.as_str()))
            );
            let found = sheets.iter().find(|it| normalize(&it.0) == normalize(wanted));
            return Self::of(&found.ok_or(Failure::Input(refusal))?.1, &is_header);
        }
        let score_of = |file: &TextFile| {
            let (offset, separator) = find_header(&file.text, &is_header)?;
            Some(score(&Vec::from_iter(&records(&file.text[offset..], separator).next()?)))
        };
        let scores = Vec::from_iter(sheets.iter().map(|it| score_of(&it.1)));
        let best = scores.iter().max().copied().flatten();
        let first = scores.iter().position(|&it| it == best).unwrap_or(0);
        let others = (0..scores.len()).filter(|&at| at != first && scores[at] >= best.min(Some(2)));
        let others = Vec::from_iter(others.map(|at| format!("{:?}", sheets[at].0)));
        let source = &mut sheets[first].1.source;
        if best.is_some() && !others.is_empty() {
            source.warnings.push(format!(
                "reading only {}, and not the like sheet {} (see --sheet)",
                source.file,
                others.join(" or ")
            ));
        }
        Self::of(&sheets[first].1, &is_header)
    }

    pub fn of(file: &TextFile, is_header: &dyn Fn(&[&str]) -> bool) -> Result<Self> {
        Self::in_lots(file, is_header, &mut |_| Ok(()))
    }

    /// Drops the rows that start with `#`, with a warning for each that `is_like_data`.
    pub fn drop_comments(&mut self, is_like_data: &dyn Fn(&Record) -> bool) {
        for comment in self.rows.extract_if(.., |row| row.has_hash).filter(is_like_data) {
            self.source.warn_of_comment(comment.line);
        }
    }

    /// Drops the rows that have no value in a column, with one warning.
    pub fn drop_missing(&mut self, column: usize) {
        let lines = Vec::from_iter(
            self.rows.extract_if(.., |row| is_missing(row.field(column))).map(|row| row.line),
        );
        if let [first, more @ ..] = &lines[..] {
            let more =
                if more.is_empty() { String::new() } else { format!(", and {} more", more.len()) };
            self.source.warn(*first, format!("skipping this row, which has no value{more}"));
        }
    }

    /// Shows `take` the sheet after each lot of rows, and after the last. It may remove them, so that they are never all held at once.
    pub fn in_lots(
        file: &TextFile,
        is_header: &dyn Fn(&[&str]) -> bool,
        take: &mut dyn FnMut(&mut Self) -> Result<()>,
    ) -> Result<Self> {
        let (text, source) = (&file.text, file.source.clone());
        let header = find_header(text, is_header);
        let (offset, separator) = header.unwrap_or_else(|| {
            let first = text.lines().find(|line| !line.trim().is_empty() && !line.starts_with('#'));
            let count = |&it: &u8| first.unwrap_or_default().matches(char::from(it)).count();
            (0, SEPARATORS.into_iter().max_by_key(count).unwrap_or(b','))
        });
        let above = text[..offset].lines().next_back().and_then(|it| records(it, separator).next());
        let above_header = above.iter().flatten().map(|field| field.trim().to_owned()).collect();
        let mut sheet = Self { source, separator, header: None, above_header, rows: Vec::new() };
        let (lines_above, body) = (text[..offset].matches('\n').count(), &text[offset..]);
        for fields in records(body, separator) {
            // A record's position is before any blank lines that the reader skipped.
            let (line, byte) = fields.position().map_or((1, 0), |it| (it.line(), it.byte()));
            let (from, raw) =
                (&body[byte as usize..], body[byte as usize..].trim_start_matches('\n'));
            let line = lines_above + line as usize + (from.len() - raw.len());
            let has_hash = raw.trim_start_matches(' ').starts_with('#');
            let record = Record { line, fields, has_hash };
            sheet.check_quotes(&record, raw)?;
            let is_repeat = |header: &Record| {
                record.fields().zip(header.fields()).all(|(a, b)| a.eq_ignore_ascii_case(b))
            };
            if header.is_some() && sheet.header.is_none() {
                sheet.header = Some(record);
            } else if !record.fields().all(str::is_empty) && !sheet.header.iter().any(is_repeat) {
                sheet.rows.push(record);
                if sheet.rows.len().is_multiple_of(LOT_LEN) {
                    take(&mut sheet)?;
                }
            }
        }
        take(&mut sheet).map(|()| sheet)
    }

    /// A field may run over several lines, but a stray quote must not swallow rows. `raw` starts with the record.
    fn check_quotes(&mut self, record: &Record, raw: &str) -> Result<()> {
        let separator = char::from(self.separator);
        for field in record.fields.iter().filter(|field| field.trim_end().contains('\n')) {
            let quoted = format!("\"{}\"", field.trim_end_matches(' ').replace('"', "\"\""));
            let is_like_a_row = |line: &str| {
                line.matches(separator).count() + 1 >= record.width().max(2)
                    || line.starts_with(|c: char| c.is_ascii_digit()) && line.contains(separator)
            };
            let (opening, _) = quoted.split_at(quoted.len() - 1);
            let after =
                raw.find(opening).map(|at| raw[at + opening.len()..].trim_start_matches(' '));
            if !after.is_some_and(|after| after.starts_with('"')) {
                let reason = "a quote is not closed, so the rows below would be read as its text";
                return Err(self.source.refuse(record.line, reason));
            } else if field.lines().skip(1).any(is_like_a_row) {
                let doubt =
                    "quoted text runs on over a line that looks like a row, and is not read as one";
                self.source.warn(record.line, doubt);
            }
        }
        Ok(())
    }

    /// Refuses a row whose fields have slipped to the right, as an unquoted decimal comma makes them.
    /// `holds_number` says whether a column has numbers, and if so whether they can have decimals.
    pub fn check_widths(
        &self,
        width: usize,
        holds_number: &dyn Fn(usize) -> Option<bool>,
    ) -> Result<()> {
        let may_be_split = |record: &Record, index: usize, has_decimals: bool| {
            let (before, after) = (record.field(index), record.field(index + 1));
            let digits = after.bytes().take_while(u8::is_ascii_digit).count();
            self.separator == b','
                && before.ends_with(|c: char| c.is_ascii_digit())
                && (digits == 3 || digits > 0 && has_decimals)
        };
        let is_plain = |record: &Record| {
            !(0..width).any(|at| holds_number(at).is_some_and(|it| may_be_split(record, at, it)))
        };
        // Some programs end every row but the header with a separator.
        let is_habit = self.rows.len() > 1
            && self.rows.iter().all(|record| record.width() == self.rows[0].width())
            && self.rows.iter().any(is_plain);
        let advice = "a decimal comma needs quotes, or semicolons between the columns";
        for record in self.rows.iter().filter(|record| record.width() > width) {
            let is_doubtful =
                |at: usize| holds_number(at).is_some() && may_be_split(record, at, true);
            let reason = match record.fields().skip(width).find(|field| !field.is_empty()) {
                Some(field) => format!(
                    "{field:?} is in no named column; give that a heading, or else {advice}"
                ),
                None if is_habit || !(0..width).any(is_doubtful) => continue,
                None => format!(
                    "the row has {} fields and the header {width}; {advice}",
                    record.width()
                ),
            };
            return Err(self.source.refuse(record.line, reason));
        }
        Ok(())
    }

    /// Rewrites a number from these columns as a flag would take it, by what they all show of the decimal mark.
    pub fn number_reader(
        &self,
        columns: &[usize],
    ) -> impl Fn(&str) -> Result<String, String> + use<> {
        let numbers = self.rows.iter().flat_map(|row| columns.iter().map(|&at| row.field(at)));
        let mut marks = numbers.clone().filter_map(decimal_mark);
        // Commas between the columns and in no number mean that a point is a decimal point.
        let has_points =
            self.separator == b',' && !numbers.clone().any(|field| field.contains(','));
        let first_mark = marks.next().or(has_points.then_some('.'));
        let mark = first_mark.filter(|&first| marks.all(|mark| mark == first));
        move |field| standardize(field, mark)
    }
}

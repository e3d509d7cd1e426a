//! The sheets of an `.xlsx` workbook, each as CSV text.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, BufReader, Read, Seek};
use std::path::Path;

use calamine::{DataRef, ExcelDateTime, Reader, SheetType, SheetVisible, Xlsx};

use super::numerals::decimal_mark;
use crate::failure::{Failure, Result};

const MAX_MIB: u64 = 32;
/// Of the workbook's parts, and of the text that is made from them.
const MAX_UNPACKED_MIB: u64 = 256;

/// Whether a file is a ZIP archive, as a workbook is. A pipe is not looked into, as that would use it up.
pub fn is_workbook(path: &Path) -> bool {
    let mut start = [0; 4];
    path.is_file()
        && File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
        && start == *b"PK\x03\x04"
}

fn too_large() -> String {
    format!(
        "unpacked, the workbook is larger than the limit of {MAX_UNPACKED_MIB} MiB; save the sheet as CSV, or split it"
    )
}

fn unreadable(error: impl Display) -> String {
    format!("this is not an .xlsx workbook that can be read ({error}); save it as .xlsx or CSV")
}

/// An archive may understate its size, so after adding that up, this unpacks it to nowhere.
fn check_size(file: &File) -> Result<(), String> {
    if file.metadata().map_err(unreadable)?.len() > MAX_MIB << 20 {
        return Err(format!(
            "the workbook is larger than the limit of {MAX_MIB} MiB; save the sheet as CSV, or split it"
        ));
    }
    let mut archive = zip::ZipArchive::new(BufReader::new(file)).map_err(unreadable)?;
    let mut room = MAX_UNPACKED_MIB << 20;
    if archive.decompressed_size().is_some_and(|size| size > room.into()) {
        return Err(too_large());
    }
    for index in 0..archive.len() {
        let mut part = archive.by_index(index).map_err(unreadable)?.take(room + 1);
        room = room
            .checked_sub(io::copy(&mut part, &mut io::sink()).map_err(unreadable)?)
            .ok_or_else(too_large)?;
    }
    Ok(())
}

fn moment(time: &ExcelDateTime) -> String {
    let (days, seconds) =
        (time.as_f64().floor(), (time.as_f64().fract() * 86_400.0).round() as u64);
    let clock =
        |seconds: u64| format!("{}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60);
    if time.is_duration() || days < 2.0 {
        return clock(seconds.saturating_add((86_400.0 * days) as u64));
    }
    // What rounds up to midnight is still on the day before.
    let (year, month, day, ..) = time.to_ymd_hms_milli();
    format!(
        "{year}-{month:02}-{day:02}{}",
        if seconds > 0 { format!(" {}", clock(seconds.min(86_399))) } else { String::new() }
    )
}

fn field(value: &DataRef) -> String {
    let text = match value {
        DataRef::Int(number) => return number.to_string(),
        // A formula's rounding is not shown in a spreadsheet either.
        DataRef::Float(number) => {
            let text = format!("{number:.14e}").parse().unwrap_or(*number).to_string();
            // A fourth decimal keeps the point from being taken for a thousands mark.
            let is_doubtful = text.contains('.') && decimal_mark(&text).is_none();
            return text + if is_doubtful { "0" } else { "" };
        }
        DataRef::DateTime(time) => return moment(time),
        DataRef::Error(_) => "#N/A",
        DataRef::Bool(switch) => return switch.to_string(),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => text,
        DataRef::SharedString(text) => text,
        DataRef::Empty => "",
    };
    let text = super::text::tidy(text).replace('\n', " ");
    if text.contains([',', '"']) { format!("\"{}\"", text.replace('"', "\"\"")) } else { text }
}

/// Line numbers are row numbers. `room` is how much text may still be made.
fn text_of(
    book: &mut Xlsx<BufReader<File>>,
    sheet: &str,
    room: &mut usize,
) -> Result<String, String> {
    let (mut cells, mut text) =
        (book.worksheet_cells_reader(sheet).map_err(unreadable)?, String::new());
    let (mut row, mut column) = (0, 0);
    while let Some(cell) = cells.next_cell().map_err(unreadable)? {
        let (value, (next_row, next_column)) = (field(cell.get_value()), cell.get_position());
        if value.is_empty() {
            continue;
        } else if (next_row, next_column) < (row, column) {
            return Err(unreadable("its cells are out of order"));
        }
        let [lines, commas] =
            [next_row - row, next_column - if next_row > row { 0 } else { column }]
                .map(|it| it as usize);
        *room = room.checked_sub(lines + commas + value.len()).ok_or_else(too_large)?;
        text.extend(std::iter::repeat_n('\n', lines).chain(std::iter::repeat_n(',', commas)));
        text += &value;
        (row, column) = (next_row, next_column);
    }
    Ok(text)
}

/// The name and the text of each sheet that is not hidden.
pub fn read(path: &Path) -> Result<Vec<(String, String)>> {
    let sheets = || {
        let mut file = File::open(path).map_err(|error| error.to_string())?;
        check_size(&file)?;
        file.rewind().map_err(unreadable)?;
        let (mut book, mut room) = (
            Xlsx::new(BufReader::new(file)).map_err(unreadable)?,
            (MAX_UNPACKED_MIB << 20) as usize,
        );
        let shown = book
            .sheets_metadata()
            .iter()
            .filter(|it| it.visible == SheetVisible::Visible && it.typ == SheetType::WorkSheet);
        let names = Vec::from_iter(shown.map(|sheet| sheet.name.clone()));
        let sheets: Vec<_> = names
            .into_iter()
            .map(|name| Ok((name.clone(), text_of(&mut book, &name, &mut room)?)))
            .collect::<Result<_, String>>()?;
        Some(sheets).filter(|it| !it.is_empty()).ok_or_else(|| unreadable("it has no sheet"))
    };
    sheets().map_err(|why| Failure::Input(format!("{}: {why}", path.display())))
}

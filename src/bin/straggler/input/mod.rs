//! Reads the files that users type or save.

pub mod cell_table;
mod numerals;
pub mod scenario;

use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::failure::{Failure, Result};

/// Reads a text file of at most `most_mib` MiB in UTF-8, UTF-16 or Windows-1252, with any line ends.
fn read_text(path: &Path, most_mib: u64) -> Result<String> {
    let refuse =
        |reason: &dyn std::fmt::Display| Failure::Input(format!("{}: {reason}", path.display()));
    let mut bytes = Vec::new();
    let read = std::fs::File::open(path)
        .and_then(|file| file.take((most_mib << 20) + 1).read_to_end(&mut bytes));
    if read.map_err(|error| refuse(&error))? as u64 > most_mib << 20 {
        return Err(refuse(&format!("the file is larger than the limit of {most_mib} MiB")));
    }
    if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0") {
        return Err(refuse(&"this is a workbook or an archive; save it as plain text or CSV"));
    }
    let (text, _, _) = guess_encoding(&bytes).decode(&bytes);
    if text.contains('\0') {
        return Err(refuse(&"this is not text in UTF-8, UTF-16 or Windows-1252"));
    }
    // Marks of byte order and zero-width spaces survive pasting, and old tools end files with Ctrl-Z.
    let text =
        text.replace(['\u{feff}', '\u{200b}', '\u{1a}'], "").replace(['\u{a0}', '\u{202f}'], " ");
    Ok(text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n"))
}

/// The encoding to assume if there is no byte-order mark. Only names can depend on the code page.
fn guess_encoding(bytes: &[u8]) -> &'static Encoding {
    let is_mostly_zero = |offset| {
        bytes.iter().skip(offset).step_by(2).filter(|&&byte| byte == 0).count() * 4 > bytes.len()
    };
    match () {
        () if is_mostly_zero(1) => UTF_16LE,
        () if is_mostly_zero(0) => UTF_16BE,
        () if std::str::from_utf8(bytes).is_ok() => UTF_8,
        () => WINDOWS_1252,
    }
}

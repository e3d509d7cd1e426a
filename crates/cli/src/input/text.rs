//! A text file in whatever encoding it was saved.

use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::failure::{Failure, Result};

/// Reads a text file of at most `max_mib` MiB in UTF-8, UTF-16 or Windows-1252, with any line ends.
/// There is a warning if some of it had to be guessed.
pub fn read(path: &Path, max_mib: u64) -> Result<(String, Option<String>)> {
    let refuse =
        |reason: &dyn std::fmt::Display| Failure::Input(format!("{}: {reason}", path.display()));
    let mut bytes = Vec::new();
    let read = std::fs::File::open(path)
        .and_then(|file| file.take((max_mib << 20) + 1).read_to_end(&mut bytes));
    if read.map_err(|error| refuse(&error))? as u64 > max_mib << 20 {
        return Err(refuse(&format!("the file is larger than the limit of {max_mib} MiB")));
    }
    if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0") {
        return Err(refuse(
            &"this is an archive, an old or locked workbook, or a workbook where text is needed; save it as plain text or CSV",
        ));
    }
    let (text, doubt) = decode(&bytes);
    if text.contains('\0') {
        return Err(refuse(&"this is not text in UTF-8, UTF-16 or Windows-1252"));
    }
    let warning = doubt.map(|offset| {
        let line = tidy(&text[..offset]).matches('\n').count() + 1;
        let advice = "does not fit the encoding of the rest; check the text there";
        format!("{}:{line}: a byte {advice}, and save the file as UTF-8", path.display())
    });
    Ok((tidy(&text), warning))
}

/// Marks of byte order and zero-width spaces survive pasting, and old tools end files with Ctrl-Z.
pub fn tidy(text: &str) -> String {
    let text =
        text.replace(['\u{feff}', '\u{200b}', '\u{1a}'], "").replace(['\u{a0}', '\u{202f}'], " ");
    text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n")
}

/// The text, and where in it the first stray byte was.
fn decode(bytes: &[u8]) -> (String, Option<usize>) {
    let is_mostly_zero = |offset| {
        bytes.iter().skip(offset).step_by(2).filter(|&&byte| byte == 0).count() * 4 > bytes.len()
    };
    let encoding = match Encoding::for_bom(bytes) {
        Some((encoding, _)) => encoding,
        None if is_mostly_zero(1) => UTF_16LE,
        None if is_mostly_zero(0) => UTF_16BE,
        None => UTF_8,
    };
    if encoding != UTF_8 {
        let (text, _, has_errors) = encoding.decode(bytes);
        let doubt = text.find(char::REPLACEMENT_CHARACTER).filter(|_| has_errors);
        return (text.into_owned(), doubt);
    }
    // Only what is not UTF-8 is taken for Windows-1252, so one such byte spoils no other name.
    let (mut text, mut first_stray, mut has_utf8) = (String::new(), None, false);
    for chunk in bytes.utf8_chunks() {
        text += chunk.valid();
        has_utf8 |= !chunk.valid().is_ascii();
        first_stray = first_stray.or((!chunk.invalid().is_empty()).then_some(text.len()));
        text += &WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0;
    }
    (text, first_stray.filter(|_| has_utf8))
}

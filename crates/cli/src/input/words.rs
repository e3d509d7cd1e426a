//! Lines of words, and the quantities in them.

use crate::parameters::{Kind, Value};

/// A line that is not blank, without its comment.
pub struct Line<'a> {
    pub number: usize,
    pub words: Vec<&'a str>,
}

impl Line<'_> {
    /// Whether it starts with this keyword, in any case.
    pub fn is(&self, keyword: &str) -> bool {
        self.words[0].eq_ignore_ascii_case(keyword)
    }
}

pub fn lines(text: &str) -> impl Iterator<Item = Line<'_>> {
    let uncommented = text.lines().map(|line| line.split('#').next().unwrap_or_default());
    let lines = (1..)
        .zip(uncommented)
        .map(|(number, it)| Line { number, words: it.split_whitespace().collect() });
    lines.filter(|line| !line.words.is_empty())
}

/// A time, rate, size or share, as a flag would take it. `name` is for the reason.
pub fn quantity(kind: Kind, name: &str, text: &str) -> Result<f64, String> {
    let shown: String = text.chars().take(80).collect();
    match kind.parse(if shown.len() < text.len() { "…" } else { text }) {
        Ok(Value::Number(number)) => Ok(number),
        Ok(Value::Count(count)) => Ok(count as f64),
        _ => Err(format!("{name}: {shown:?} is not {}", kind.expectation())),
    }
}

pub fn count(name: &str, text: &str, least: u64, most: u64) -> Result<u64, String> {
    quantity(Kind::Count(least, most), name, text).map(|count| count as u64)
}

/// A flow's size. A fraction of a byte is a sign of a wrong unit or column.
pub fn bytes(text: &str) -> Result<u64, String> {
    match text.parse::<f64>() {
        Ok(0.0) => Err("a flow of size 0 is empty, or in htsim endless; give it a size".into()),
        Ok(number) if number.fract() != 0.0 => {
            Err(format!("size: {text:?} is not a whole number of bytes"))
        }
        _ => quantity(Kind::Bytes, "size", text).map(|bytes| bytes as u64),
    }
}

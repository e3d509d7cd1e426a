//! The words of a heading, and the headings that `--column` names.

use crate::failure::Result;
use crate::parameters::{Parameters, key, normalize, unknown};

/// What `--column` can name, each with the column that it stands for.
const NAMES: [(&str, &str); 25] = [
    ("erlangs", "erlangs"),
    ("traffic", "erlangs"),
    ("channels", "channels"),
    ("tch", "channels"),
    ("trx", "trx"),
    ("handovers", "handovers"),
    ("cell", "cell"),
    ("name", "name"),
    ("area", "area"),
    ("x", "x"),
    ("y", "y"),
    ("longitude", "longitude"),
    ("latitude", "y"),
    ("lon", "longitude"),
    ("lat", "y"),
    ("date", "date"),
    ("time", "time"),
    ("guard-channels", "guard-channels"),
    ("portables", "portables"),
    ("interarrival", "interarrival"),
    ("holding", "holding"),
    ("residence", "residence"),
    ("from", "from"),
    ("to", "to"),
    ("weight", "weight"),
];
pub const IGNORE: &str = "ignore";

/// A heading's runs of letters and of digits, in lower case. `TCHTraffic` is one word, and `Traffic(Erl)` two.
pub struct Words(Vec<String>);

/// If `text` is made of `words` and `fillers`, whether any of `words` is in it.
fn spelled_with(text: &str, words: &[&str], fillers: &[&str]) -> Option<bool> {
    // For each length, the same of the text's start.
    let mut starts = vec![None; text.len() + 1];
    starts[0] = Some(false);
    for at in 0..text.len() {
        let Some(has_word) = starts[at] else { continue };
        for part in words.iter().chain(fillers).filter(|it| text[at..].starts_with(**it)) {
            let end = &mut starts[at + part.len()];
            *end = (*end).max(Some(has_word || words.contains(part)));
        }
    }
    starts[text.len()]
}

impl Words {
    pub fn of(heading: &str) -> Self {
        let lowered = heading.to_lowercase().replace('%', " percent ");
        Self(
            lowered
                .split(|c: char| !c.is_alphanumeric())
                .filter(|it| !it.is_empty())
                .map(String::from)
                .collect(),
        )
    }

    pub fn has(&self, words: &[&str]) -> bool {
        self.0.iter().any(|word| words.contains(&word.as_str()))
    }

    pub fn has_part(&self, parts: &[&str]) -> bool {
        self.0.iter().any(|word| parts.iter().any(|part| word.contains(part)))
    }

    /// Whether it has one of `words`, and otherwise only `fillers` and a counter's code, such as `K3015`. They may be run together.
    pub fn is(&self, words: &[&str], fillers: &[&str]) -> bool {
        let is_code = |word: &&String| word.bytes().filter(u8::is_ascii_digit).count() > 2;
        let parts =
            self.0.iter().filter(|it| !is_code(it)).map(|it| spelled_with(it, words, fillers));
        parts.collect::<Option<Vec<_>>>().is_some_and(|found| found.contains(&true))
    }

    /// Whether it counts handovers, and not their failures or a rate.
    pub fn is_handovers(&self) -> bool {
        let fillers = [
            "attempts", "attempt", "att", "count", "number", "no", "nb", "num", "of", "total",
            "outgoing", "out", "requests", "inter", "cell",
        ];
        self.is(&["ho", "hos", "handover", "handovers", "handoff", "handoffs"], &fillers)
    }
}

/// Columns, and the headings that the user has named for them.
#[derive(Default)]
pub struct Chosen(Vec<(&'static str, String)>);

impl Chosen {
    pub fn new(parameters: &Parameters) -> Result<Self> {
        let choose = |text: &String| {
            let (name, heading) = text
                .split_once('=')
                .ok_or_else(|| format!("{text:?} is not of the form NAME=HEADING"))?;
            let known = || NAMES.into_iter().chain([(IGNORE, IGNORE)]);
            let column = known()
                .find(|it| it.0 == normalize(name))
                .ok_or_else(|| unknown("column", name, known().map(|it| it.0)))?;
            Ok::<_, String>((column.1, heading.trim().to_owned()))
        };
        let chosen = parameters.texts(key::COLUMN).iter().map(choose).collect::<Result<_, _>>();
        chosen.map(Self).map_err(|why| parameters.refuse(key::COLUMN, why))
    }

    /// Those for a neighbour list, and those for a cell table.
    pub fn split(self) -> (Self, Self) {
        let (of_list, of_table) =
            self.0.into_iter().partition(|it| ["from", "to", "weight"].contains(&it.0));
        (Self(of_list), Self(of_table))
    }

    pub fn column_of(&self, heading: &str) -> Option<&'static str> {
        self.0.iter().find(|it| normalize(&it.1) == normalize(heading)).map(|it| it.0)
    }

    /// Refuses a heading that is not among these.
    pub fn check(&self, headings: &[&str]) -> Result<(), String> {
        match self
            .0
            .iter()
            .find(|it| headings.iter().all(|heading| normalize(heading) != normalize(&it.1)))
        {
            Some((_, heading)) => Err(format!(
                "--column names an {}",
                unknown("heading", heading, headings.iter().copied())
            )),
            None => Ok(()),
        }
    }
}

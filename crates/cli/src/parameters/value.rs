//! The kinds of value that a flag takes, and how each is read from text.

use std::path::PathBuf;

use serde_json::json;
use straggler_models::Law;

use super::key::Values;

#[derive(Clone, Copy, Debug)]
pub enum Kind {
    /// A whole number in this range.
    Count(u64, u64),
    Time,
    /// From 0 to 1, or a percentage.
    Share,
    /// Erlangs.
    Load,
    Text,
    /// Numbers of 0 or more, separated by commas or colons.
    Numbers,
    Bytes,
    /// Bits a second.
    Rate,
    Grid,
    Choice(&'static [&'static str]),
    Law,
    Path,
    /// A path that may be left out.
    OptionalPath,
    Switch,
    /// Text from a flag that may be given several times. It holds the form of one.
    Repeated(&'static str),
    /// The same, whose items may also be separated by commas.
    List(&'static str),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    Unset,
    Count(u64),
    Number(f64),
    Numbers(Vec<f64>),
    Grid(u64, u64),
    Word(&'static str),
    Law(Law),
    Path(PathBuf),
    On,
    Text(String),
    Texts(Vec<String>),
}

const SECONDS: &[(&[&str], f64)] = &[
    (&["", "s", "sec", "secs", "second", "seconds"], 1.0),
    (&["ms"], 1e-3),
    (&["us", "µs", "μs"], 1e-6),
    (&["ns"], 1e-9),
    (&["ps"], 1e-12),
    (&["min", "mins", "minute", "minutes"], 60.0),
    (&["h", "hr", "hour", "hours"], 3600.0),
    (&["d", "day", "days"], 86_400.0),
];
pub const ERLANG_UNITS: &[&str] = &["", "e", "erl", "erlang", "erlangs"];
const ERLANGS: &[(&[&str], f64)] =
    &[(ERLANG_UNITS, 1.0), (&["merl"], 1e-3), (&["ccs"], 1.0 / 36.0)];
const BYTES: &[(&[&str], f64)] = &[
    (&["", "b", "byte", "bytes"], 1.0),
    (&["kb"], 1e3),
    (&["mb"], 1e6),
    (&["gb"], 1e9),
    (&["tb"], 1e12),
    (&["k", "kib"], 1024.0),
    (&["m", "mib"], 1_048_576.0),
    (&["g", "gib"], 1_073_741_824.0),
    (&["t", "tib"], 1_099_511_627_776.0),
];
const BITS_A_SECOND: &[(&[&str], f64)] = &[
    (&["", "bps", "bitps"], 1.0),
    (&["k", "kbps", "kbitps"], 1e3),
    (&["m", "mbps", "mbitps"], 1e6),
    (&["g", "gbps", "gbitps"], 1e9),
    (&["t", "tbps", "tbitps"], 1e12),
];

/// A number of 0 or more.
fn number(text: &str) -> Option<f64> {
    text.trim().replace('_', "").parse::<f64>().ok().filter(|number| *number >= 0.0).map(f64::abs)
}

/// The same, or a percentage.
fn fraction(text: &str) -> Option<f64> {
    text.trim()
        .strip_suffix('%')
        .map_or_else(|| number(text), |percent| Some(number(percent)? / 100.0))
}

fn with_unit(text: &str, units: &[(&[&str], f64)]) -> Option<f64> {
    let digits = text.trim_end_matches(|c: char| c.is_alphabetic() || c == '%');
    let (_, factor) = units.iter().find(|(names, _)| names.contains(&&text[digits.len()..]))?;
    // Dividing by a whole number gives the nearest value, as 1000 × 1e-9 does not.
    Some(number(digits)?)
        .map(|it| if *factor < 1e-3 { it / factor.recip().round() } else { it * factor })
}

/// As in ns-3, `GB/s` and `GBps` are bytes.
fn rate(original: &str) -> Option<f64> {
    let text = original.trim().replace("/s", "ps");
    let bits = if text.ends_with("Bps") { 8.0 } else { 1.0 };
    Some(bits * with_unit(&text.to_lowercase().replace("/s", "ps"), BITS_A_SECOND)?)
}

/// A time as a spreadsheet shows it: `h:mm:ss`. With only two parts it could be either pair.
fn clock_time(text: &str) -> Option<f64> {
    let parts: Vec<f64> = text.split(':').map(number).collect::<Option<_>>()?;
    let [hours, minutes @ ..60.0, seconds @ ..60.0] = parts[..] else { return None };
    Some(3600.0 * hours + 60.0 * minutes + seconds).filter(|time| time.is_finite())
}

fn count(text: &str) -> Option<u64> {
    let whole = || {
        number(text)
            .filter(|number| number.fract() == 0.0 && *number <= 9e15)
            .map(|number| number as u64)
    };
    text.trim().parse().ok().or_else(whole)
}

fn law(text: &str) -> Option<Law> {
    match text.split_once(':').map_or((text, None), |(name, value)| (name.trim(), Some(value))) {
        ("exponential", None) => Some(Law::Exponential),
        ("constant", None) => Some(Law::Constant),
        ("gamma", Some(shape)) => number(shape).map(Law::Gamma),
        ("lognormal", Some(variation)) => number(variation).map(Law::Lognormal),
        _ => None,
    }
}

impl Kind {
    /// Reads a value, or says what was expected.
    pub fn parse(self, original: &str) -> Result<Value, String> {
        let lowered = original.trim().to_lowercase();
        let text = lowered.as_str();
        let value = match self {
            Self::Count(least, most) => {
                count(text).filter(|count| (least..=most).contains(count)).map(Value::Count)
            }
            Self::Time if ["inf", "infinity", "∞"].contains(&text) => {
                Some(Value::Number(f64::INFINITY))
            }
            Self::Time => with_unit(text, SECONDS).or_else(|| clock_time(text)).map(Value::Number),
            Self::Load => with_unit(text, ERLANGS).filter(|load| *load <= 1e9).map(Value::Number),
            Self::Text => Some(Value::Text(original.trim().into())),
            Self::Share => fraction(text).filter(|share| *share <= 1.0).map(Value::Number),
            Self::Numbers => text
                .split([',', ':'])
                .map(|one| fraction(one).filter(|one| one.is_finite()))
                .collect::<Option<_>>()
                .map(Value::Numbers),
            Self::Bytes => with_unit(text, BYTES)
                .filter(|bytes| *bytes >= 1.0)
                .map(|bytes| Value::Count(bytes as u64)),
            Self::Rate => rate(original).map(Value::Number),
            Self::Grid => text.split_once(['x', '×']).and_then(|(width, height)| {
                let side = |text| count(text).filter(|side| (1..1 << 31).contains(side));
                Some(Value::Grid(side(width)?, side(height)?))
            }),
            Self::Choice(words) => words
                .iter()
                .find(|word| **word == text.replace(['_', ' '], "-"))
                .map(|word| Value::Word(word)),
            Self::Law => law(text).map(Value::Law),
            Self::OptionalPath | Self::Switch if ["", "true", "yes", "on"].contains(&text) => {
                Some(Value::On)
            }
            Self::OptionalPath | Self::Switch if ["false", "no", "off"].contains(&text) => {
                Some(Value::Unset)
            }
            Self::Path | Self::OptionalPath => {
                (!text.is_empty()).then(|| Value::Path(original.into()))
            }
            Self::Switch => None,
            Self::Repeated(_) => Some(Value::Texts(original.lines().map(str::to_owned).collect())),
            Self::List(_) => {
                let items = original.split([',', '\n']).map(str::trim).filter(|it| !it.is_empty());
                Some(Value::Texts(items.map(str::to_owned).collect()))
            }
        };
        value.ok_or_else(|| format!("{original:?} is not {}", self.expectation()))
    }

    pub fn expectation(self) -> String {
        match self {
            Self::Count(least, most) => format!("a whole number from {least} to {most}"),
            Self::Time => {
                "a time of 0 or more, such as 90, 2.5e5, 10us, 3min, 70h or 0:03:00".into()
            }
            Self::Load => "a load from 0 to 1e9 Erlangs, such as 12.5".into(),
            Self::Text => "text".into(),
            Self::Share => "a share from 0 to 1, such as 0.01 or 1%".into(),
            Self::Numbers => "a list of numbers of 0 or more, such as 2,1,1,0.5".into(),
            Self::Bytes => "a size such as 512MiB or 2GB".into(),
            Self::Rate => "a rate such as 100Gbps or 400Mb/s".into(),
            Self::List(form) => format!("of the form {form}"),
            Self::Grid => "a width and height from 1 to 2147483647, such as 32x32".into(),
            Self::Choice(words) => format!("one of: {}", words.join(", ")),
            Self::Law => "one of: exponential, gamma:SHAPE, lognormal:VARIATION, constant".into(),
            Self::Path | Self::OptionalPath | Self::Repeated(_) => "a file name".into(),
            Self::Switch => "true or false".into(),
        }
    }

    pub const fn holds(self) -> Values {
        match self {
            Self::Count(..) | Self::Bytes => Values::Count,
            Self::Time | Self::Share | Self::Load | Self::Rate => Values::Number,
            Self::Text => Values::Text,
            Self::Numbers => Values::Numbers,
            Self::Grid => Values::Grid,
            Self::Choice(_) => Values::Word,
            Self::Law => Values::Law,
            Self::Path | Self::OptionalPath => Values::File,
            Self::Switch => Values::Switch,
            Self::Repeated(_) | Self::List(_) => Values::Texts,
        }
    }

    /// What `--help` shows after the flag.
    pub fn placeholder(self) -> String {
        match self {
            Self::Count(..) => "N".into(),
            Self::Time => "TIME".into(),
            Self::Load => "A".into(),
            Self::Text => "TEXT".into(),
            Self::Share => "SHARE".into(),
            Self::Numbers => "X,Y,...".into(),
            Self::Bytes => "SIZE".into(),
            Self::Rate => "RATE".into(),
            Self::List(form) | Self::Repeated(form) => form.into(),
            Self::Grid => "WxH".into(),
            Self::Choice(words) => words.join("|"),
            Self::Law => "LAW".into(),
            Self::Path | Self::OptionalPath | Self::Switch => "FILE".into(),
        }
    }
}

impl Value {
    /// The value as JSON. Its text, or that of its items, reads back to the same value.
    pub fn to_json(&self) -> serde_json::Value {
        match self {
            Self::Unset => json!(null),
            Self::Count(count) => json!(count),
            Self::Number(f64::INFINITY) => json!("inf"),
            Self::Number(number) => json!(number),
            Self::Numbers(numbers) => json!(numbers),
            Self::Grid(width, height) => json!(format!("{width}x{height}")),
            Self::Word(word) => json!(word),
            Self::Law(law) => json!(law.to_string()),
            Self::Path(path) => json!(path.display().to_string()),
            Self::On => json!(true),
            Self::Text(text) => json!(text),
            Self::Texts(texts) => json!(texts),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn units_are_read() {
        for (text, seconds) in [
            ("90", 90.0),
            ("3min", 180.0),
            ("2.5e5", 2.5e5),
            (" 70 H ", 252_000.0),
            ("1e-3s", 1e-3),
            ("1:03:00.5", 3780.5),
            ("1000ns", 1e-6),
            ("5 µs", 5e-6),
            ("INF", f64::INFINITY),
        ] {
            assert_eq!(Kind::Time.parse(text), Ok(Value::Number(seconds)));
        }
        for text in ["100Gbps", "100 Gb/s", "100G", "1e11", "12.5GB/s", "0.1 Tbit/s", "100GBPS"] {
            assert_eq!(Kind::Rate.parse(text), Ok(Value::Number(1e11)), "{text}");
        }
        assert_eq!(Kind::Share.parse("1%"), Ok(Value::Number(0.01)));
        assert_eq!(Kind::Bytes.parse("512MiB"), Ok(Value::Count(512 << 20)));
        assert_eq!(
            Kind::Count(0, u64::MAX).parse("18446744073709551615"),
            Ok(Value::Count(u64::MAX))
        );
        assert_eq!(Kind::Count(0, u64::MAX).parse("1e6"), Ok(Value::Count(1_000_000)));
    }

    #[test]
    fn nonsense_is_refused() {
        for text in ["", "-1", "nan", "3 m", "1,5", "1e", "min", "é", "3:00", "0:61:00"] {
            assert!(Kind::Time.parse(text).is_err(), "{text}");
        }
        assert!(
            Kind::Count(0, 9).parse("1.5").is_err()
                && Kind::Share.parse("101%").is_err()
                && Kind::Grid.parse("0x4").is_err()
        );
    }
}

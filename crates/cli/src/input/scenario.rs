//! Scenario files: TOML whose top-level keys are the flags' names.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;

use toml::{Spanned, Value};

use crate::failure::{Failure, Result};
use crate::parameters::catalog::{CALIBRATE, FABRIC_OUTPUT, REPLICATION, RUN_OUTPUT, TARGETS};
use crate::parameters::key;
use crate::parameters::{Kind, Parameters, STANDARD_OUTPUT, normalize, unknown};

/// The value of the optional `format` key that this release reads.
const FORMAT: &str = "1";

pub fn apply(parameters: &mut Parameters, model: &str, path: &Path) -> Result<()> {
    let (text, warning) = super::text::read(path, 1)?;
    parameters.warnings.extend(warning);
    let line_of = |offset: usize| {
        text.as_bytes()[..offset.min(text.len())].iter().filter(|&&byte| byte == b'\n').count() + 1
    };
    let table: BTreeMap<Spanned<String>, Value> = toml::from_str(&text).map_err(|error| {
        let line = line_of(error.span().map_or(0, |span| span.start));
        let source: String = text.lines().nth(line - 1).unwrap_or_default().trim().chars().take(80).collect();
        let rules = "write `key = value`, with a decimal point, straight quotes round anything but a plain number, and # before a comment";
        Failure::Input(format!("{}:{line}: {} in {source:?}; {rules}", path.display(), error.message()))
    })?;
    if text.trim().is_empty() {
        return Err(Failure::Input(format!("{}: the file is empty", path.display())));
    }
    let mut entries: Vec<_> = table
        .iter()
        .map(|(key, value)| (line_of(key.span().start), key.get_ref(), value))
        .collect();
    entries.sort_by_key(|entry| entry.0);

    let mut seen = HashMap::new();
    for (line, key, value) in entries {
        let (name, place) = (normalize(key), format!("{}:{line}", path.display()));
        let refuse = |reason: String| Err(Failure::Input(format!("{place}: {reason}")));
        if let Some(earlier) = seen.insert(name.clone(), line) {
            return refuse(format!("{key:?} is already set on line {earlier}"));
        }
        let kind = parameters
            .flags()
            .find(|flag| flag.name == name && name != "scenario")
            .map(|flag| flag.kind);
        let Some(text) = flag_text(value, kind) else {
            return refuse(format!(
                "{key:?} must have a plain value; put every key at the top level, outside any [table]"
            ));
        };
        match (name.as_str(), kind) {
            ("model", _) if normalize(&text) == model => {}
            ("model", _) => {
                return refuse(format!("this scenario is for the model {text:?}, not {model}"));
            }
            ("format", _) if text == FORMAT => {}
            ("format", _) => {
                return refuse(format!("this release reads format {FORMAT}, not {text}"));
            }
            // A file is named relative to the scenario, so that a folder of them can be handed on.
            (_, Some(Kind::Path | Kind::OptionalPath))
                if value.is_str() && !["", STANDARD_OUTPUT].contains(&text.trim()) =>
            {
                let beside = path.parent().unwrap_or(Path::new("")).join(text.trim());
                parameters.set(&name, &beside.to_string_lossy(), format!("{place}: {name}"))?;
            }
            // It means one thing to `sweep` and another to `calibrate`, so it need not suit this one.
            ("vary", Some(_)) if parameters.is_given(key::VARY) => {}
            (_, Some(_)) => parameters.set(&name, &text, format!("{place}: {name}"))?,
            // One file can serve `run`, `calibrate` and `sweep`.
            (_, None)
                if [CALIBRATE, TARGETS, RUN_OUTPUT, FABRIC_OUTPUT, REPLICATION]
                    .iter()
                    .flat_map(|group| group.flags)
                    .any(|flag| flag.name == name) => {}
            (_, None) => {
                return refuse(unknown(
                    "key",
                    key,
                    parameters
                        .flags()
                        .map(|flag| flag.name)
                        .filter(|name| *name != "scenario")
                        .chain(["model"]),
                ));
            }
        }
    }
    Ok(())
}

/// The value as it would be typed after its flag.
fn flag_text(value: &Value, kind: Option<Kind>) -> Option<String> {
    Some(match value {
        Value::String(text) => text.clone(),
        Value::Integer(number) => number.to_string(),
        Value::Float(number) => number.to_string(),
        Value::Boolean(switch) => switch.to_string(),
        Value::Datetime(time) => time.to_string(),
        Value::Array(items) => {
            let separator = if matches!(kind, Some(Kind::Repeated)) { "\n" } else { "," };
            items
                .iter()
                .map(|item| flag_text(item, None))
                .collect::<Option<Vec<_>>>()?
                .join(separator)
        }
        Value::Table(_) => return None,
    })
}

//! Scenario files: TOML whose top-level keys are the flags' names, with tables for a queueing network.

use std::collections::HashMap;
use std::path::Path;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::failure::{Failure, Result};
use crate::parameters::catalog::{
    CALIBRATE, OWN_OUTPUTS, QUEUEING, REPLICATION, RUN_OUTPUT, TARGETS,
};
use crate::parameters::key;
use crate::parameters::outline::{Content, Item, Outline};
use crate::parameters::{Kind, Parameters, STANDARD_OUTPUT, normalize, unknown};

/// The value of the optional `format` key that this release reads.
const FORMAT: &str = "1";
const MAX_MIB: u64 = 16;

/// Where each line of a text but the first starts.
struct Lines(Vec<usize>);

impl Lines {
    fn at(&self, offset: usize) -> usize {
        self.0.partition_point(|&start| start <= offset) + 1
    }

    fn entries(&self, table: &DeTable) -> Vec<(String, Item)> {
        let mut entries = Vec::from_iter(table);
        entries.sort_by_key(|entry| entry.0.span().start);
        let entry = |(key, value): (&Spanned<_>, _)| {
            (
                format!("{}", key.get_ref()),
                Item { line: Some(self.at(key.span().start)), ..self.item(value) },
            )
        };
        entries.into_iter().map(entry).collect()
    }

    fn item(&self, value: &Spanned<DeValue>) -> Item {
        let content = match value.get_ref() {
            DeValue::String(text) => Content::Text(text.to_string()),
            DeValue::Integer(number) => {
                let read = i128::from_str_radix(number.as_str(), number.radix());
                Content::Text(read.map_or_else(|_| number.to_string(), |it| it.to_string()))
            }
            DeValue::Float(number) => {
                let read = number.as_str().parse::<f64>();
                Content::Text(read.map_or_else(|_| number.to_string(), |it| it.to_string()))
            }
            DeValue::Boolean(switch) => Content::Text(switch.to_string()),
            DeValue::Datetime(time) => Content::Text(time.to_string()),
            DeValue::Array(items) => Content::List(items.iter().map(|it| self.item(it)).collect()),
            DeValue::Table(table) => Content::Table(self.entries(table)),
        };
        Item { line: Some(self.at(value.span().start)), content }
    }
}

/// The file's top-level keys and their values, in order.
fn read(path: &Path, warnings: &mut Vec<String>) -> Result<Vec<(String, Item)>> {
    let (text, warning) = super::text::read(path, MAX_MIB)?;
    warnings.extend(warning);
    let lines = Lines(text.match_indices('\n').map(|(at, _)| at + 1).collect());
    let table = DeTable::parse(&text).map_err(|error| {
        let line = lines.at(error.span().map_or(0, |span| span.start));
        let source: String = text.lines().nth(line - 1).unwrap_or_default().trim().chars().take(80).collect();
        let rules = "write `key = value`, with a decimal point, straight quotes round anything but a plain number, and # before a comment";
        let rules = if source == "[node]" { "start each node with [[node]]" } else { rules };
        Failure::Input(format!("{}:{line}: {} in {source:?}; {rules}", path.display(), error.message()))
    })?;
    if text.trim().is_empty() {
        return Err(Failure::Input(format!("{}: the file is empty", path.display())));
    }
    Ok(lines.entries(table.get_ref()))
}

/// Takes the `[[node]]` and `[[class]]` tables out of a scenario's entries.
fn take_outline(entries: &mut Vec<(String, Item)>, path: &Path) -> Result<Option<Outline>> {
    let mut outline = Outline { file: path.into(), ..Outline::default() };
    for (key, item) in
        entries.extract_if(.., |entry| ["node", "class"].contains(&normalize(&entry.0).as_str()))
    {
        let (name, is_table) =
            (normalize(&key), |it: &Item| matches!(it.content, Content::Table(_)));
        match item.content {
            Content::List(tables) if !tables.is_empty() && tables.iter().all(is_table) => {
                let all = if name == "node" { &mut outline.nodes } else { &mut outline.classes };
                all.extend(tables);
                all.sort_by_key(|table| table.line);
            }
            _ => {
                return Err(outline.refuse(
                    &item,
                    format!("start each {name} with [[{name}]], and give it a name = \"...\""),
                ));
            }
        }
    }
    match outline.classes.first().filter(|_| outline.nodes.is_empty()) {
        Some(class) => Err(outline.refuse(class, "there are classes, and no [[node]]")),
        None => Ok(Some(outline).filter(|it| !it.nodes.is_empty())),
    }
}

pub fn apply(parameters: &mut Parameters, model: &str, path: &Path) -> Result<()> {
    let mut entries = read(path, &mut parameters.warnings)?;
    if model == QUEUEING.name {
        parameters.outline = take_outline(&mut entries, path)?.map(Into::into);
    }
    let mut seen = HashMap::new();
    for (key, value) in &entries {
        let line = value.line.unwrap_or_default();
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
            return refuse(match model == QUEUEING.name && kind.is_none() {
                true => unknown("table", key, ["node", "class"]),
                false => format!(
                    "{key:?} must have a plain value; put every key at the top level, outside any [table]"
                ),
            });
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
                if !["", STANDARD_OUTPUT, "true", "false"].contains(&text.trim()) =>
            {
                let beside = path.parent().unwrap_or(Path::new("")).join(text.trim());
                parameters.set(&name, &beside.to_string_lossy(), format!("{place}: {name}"))?;
            }
            // It means one thing to `sweep` and another to `calibrate`, so it need not suit this one.
            ("vary", Some(_)) if parameters.is_given(key::VARY) => {}
            (_, Some(_)) => parameters.set(&name, &text, format!("{place}: {name}"))?,
            // One file can serve `run`, `calibrate` and `sweep`.
            (_, None)
                if [CALIBRATE, TARGETS, RUN_OUTPUT, REPLICATION]
                    .into_iter()
                    .chain(OWN_OUTPUTS.map(|it| it.1))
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
fn flag_text(value: &Item, kind: Option<Kind>) -> Option<String> {
    let Content::List(items) = &value.content else { return value.text().map(String::from) };
    let separator = if matches!(kind, Some(Kind::Repeated(_))) { "\n" } else { "," };
    Some(
        items.iter().map(|item| flag_text(item, None)).collect::<Option<Vec<_>>>()?.join(separator),
    )
}

//! The effective value of every flag, and where each came from.

pub mod catalog;
pub mod choices;
pub mod key;
pub mod outline;
mod value;

use std::path::Path;
use std::rc::Rc;
use std::sync::LazyLock;

use serde_json::Map;
use straggler_models::Law;

use crate::failure::{Failure, Result};
use catalog::{Flag, Group};
use choices::OneOf;
use key::Key;
use outline::Outline;
pub use value::{ERLANG_UNITS, Kind, Value};

pub type Object = Map<String, serde_json::Value>;

/// The default number of workers. Finding it reads several files, so that is done once.
pub static ALLOWED_CPUS: LazyLock<usize> =
    LazyLock::new(|| std::thread::available_parallelism().map_or(1, |cpus| cpus.get().min(1024)));

/// What stands for standard output in place of a file's name.
pub const STANDARD_OUTPUT: &str = "-";

/// Flags that say where input and output go, and not what the run is.
const NOT_PARAMETERS: [&str; 12] = [
    "scenario",
    "title",
    "json",
    "report",
    "csv",
    "links",
    "queues",
    "records",
    "profile",
    "checkpoint",
    "checkpoint-every",
    "state-digest",
];

#[derive(Clone, Debug)]
struct Setting {
    flag: &'static Flag,
    value: Value,
    /// How to refer to the place that set it; `None` for a default.
    origin: Option<String>,
}

/// Requiring the value of a flag that the command lacks is a bug, and panics.
#[derive(Clone, Debug)]
pub struct Parameters {
    settings: Vec<Setting>,
    /// What was doubtful in the scenario file.
    pub warnings: Vec<String>,
    /// The scenario's tables, if it has any.
    pub outline: Option<Rc<Outline>>,
    /// The paths of values in them that a sweep has changed, and their text.
    changes: Vec<(String, String)>,
}

/// Whether a name is a path into a scenario's tables, such as `doctor.servers`, and not a flag's.
pub fn is_path(name: &str) -> bool {
    name.contains('.')
}

/// What the JSON calls a flag or a path.
pub fn field_name(name: &str) -> String {
    if is_path(name) { name.into() } else { name.replace('-', "_") }
}

/// The reverse.
pub fn flag_name(field: &str) -> String {
    if is_path(field) { field.into() } else { field.replace('_', "-") }
}

/// A flag's name however it was spelled: `Min_Residence` is `min-residence`.
pub fn normalize(name: &str) -> String {
    name.to_lowercase()
        .split(|c: char| c == '_' || c == '-' || c.is_whitespace())
        .filter(|word| !word.is_empty())
        .collect::<Vec<_>>()
        .join("-")
}

/// Says that `name` is not a known `what`, and suggests one that is, if any is near.
pub fn unknown<'a>(what: &str, name: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let normalized: String = normalize(name).chars().take(64).collect();
    let likeness = |known: &&str| strsim::jaro_winkler(&normalize(known), &normalized);
    let is_near = |known: &&str| {
        likeness(known) > 0.8
            || known.len().min(normalized.len()) > 3
                && (known.contains(&normalized) || normalized.contains(known))
    };
    let nearest =
        known.into_iter().filter(is_near).max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
    format!(
        "unknown {what} {name:?}{}",
        nearest.map_or(String::new(), |nearest| format!("; did you mean \"{nearest}\"?"))
    )
}

impl Parameters {
    /// The defaults of these groups. Where two have a flag of one name, the first counts.
    pub fn defaults(groups: &[Group]) -> Self {
        let mut settings: Vec<Setting> = Vec::new();
        for flag in groups.iter().flat_map(|group| group.flags) {
            let value = match (flag.name, flag.default) {
                ("workers", _) => Value::Count(*ALLOWED_CPUS as u64),
                (_, "") => Value::Unset,
                (_, default) => flag.kind.parse(default).expect("the defaults are valid"),
            };
            if settings.iter().all(|setting| setting.flag.name != flag.name) {
                settings.push(Setting { flag, value, origin: None });
            }
        }
        Self { settings, warnings: Vec::new(), outline: None, changes: Vec::new() }
    }

    pub fn flags(&self) -> impl Iterator<Item = &'static Flag> {
        self.settings.iter().map(|setting| setting.flag)
    }

    /// The flags that describe the run itself.
    pub fn parameter_names(&self) -> impl Iterator<Item = &'static str> {
        self.flags().map(|flag| flag.name).filter(|name| !NOT_PARAMETERS.contains(name))
    }

    fn find(&self, name: impl AsRef<str>) -> Option<&Setting> {
        self.settings.iter().find(|setting| setting.flag.name == name.as_ref())
    }

    /// The scenario's tables with a sweep's changes.
    pub fn changed_outline(&self) -> Option<Outline> {
        let mut outline = Outline::clone(self.outline.as_ref()?);
        self.changes.iter().for_each(|(path, text)| outline.set(path, text));
        Some(outline)
    }

    /// Sets a flag, or a value in the scenario's tables, from text that came from `origin`.
    pub fn set(&mut self, name: &str, text: &str, origin: String) -> Result<()> {
        if let Some(outline) = self.outline.as_ref().filter(|_| is_path(name)) {
            outline.owner(name).map_err(|why| Failure::Input(format!("{origin}: {why}")))?;
            self.changes.push((name.into(), text.into()));
            return Ok(());
        }
        let Some(setting) = self.settings.iter_mut().find(|setting| setting.flag.name == name)
        else {
            return Err(Failure::Input(format!(
                "{origin}: {}",
                unknown("parameter", name, self.parameter_names())
            )));
        };
        setting.value = setting
            .flag
            .kind
            .parse(text)
            .map_err(|reason| Failure::Input(format!("{origin}: {reason}")))?;
        setting.origin = Some(origin);
        Ok(())
    }

    /// A copy with one flag changed by the command itself.
    pub fn with(&self, name: impl AsRef<str>, value: impl ToString) -> Result<Self> {
        let name = name.as_ref();
        let mut changed = self.clone();
        changed.set(name, &value.to_string(), format!("--{name}"))?;
        Ok(changed)
    }

    /// Leaves a flag without a value, as it has no part in this run.
    pub fn unset(&mut self, name: impl AsRef<str>) {
        for setting in self.settings.iter_mut().filter(|it| it.flag.name == name.as_ref()) {
            (setting.value, setting.origin) = (Value::Unset, None);
        }
    }

    /// Whether this flag has another value than its default.
    pub fn is_changed(&self, name: impl AsRef<str>) -> bool {
        let name = name.as_ref();
        let is_default = |it: &Setting| {
            !it.flag.default.is_empty()
                && it.flag.kind.parse(it.flag.default).as_ref() == Ok(&it.value)
        };
        self.is_on(name) && !self.find(name).is_some_and(is_default)
    }

    /// Whether the user set this flag.
    pub fn is_given(&self, name: impl AsRef<str>) -> bool {
        self.find(name).is_some_and(|setting| setting.origin.is_some())
    }

    /// The same, to one value for all of a sweep's runs.
    pub fn is_stated(&self, name: impl AsRef<str>) -> bool {
        self.find(name)
            .and_then(|it| it.origin.as_ref())
            .is_some_and(|origin| !origin.starts_with("--vary"))
    }

    pub fn is_on_command_line(&self, name: impl AsRef<str>) -> bool {
        let name = name.as_ref();
        self.find(name).is_some_and(|setting| setting.origin == Some(format!("--{name}")))
    }

    /// The failure for a bad value of this flag.
    pub fn refuse(&self, name: impl AsRef<str>, reason: impl std::fmt::Display) -> Failure {
        let name = name.as_ref();
        let origin = self.find(name).and_then(|setting| setting.origin.clone());
        Failure::Input(format!("{}: {reason}", origin.unwrap_or_else(|| format!("--{name}"))))
    }

    /// Turns the library's refusal to build a model into one that names the flags at fault.
    pub fn blame(&self, error: straggler_engine::Error) -> Failure {
        const SIZES: [&str; 10] = [
            "fat-tree",
            "grid",
            "lps",
            "airports",
            "length",
            "portables",
            "start-events",
            "aircraft",
            "jobs",
            "memory-limit",
        ];
        let sizes = || {
            SIZES
                .iter()
                .filter(|name| self.find(name).is_some())
                .map(|name| format!("--{name}"))
                .collect::<Vec<_>>()
                .join(", ")
        };
        match error {
            straggler_engine::Error::Invalid { name, reason, .. } if name != "lp_count" => {
                self.refuse(normalize(&name), reason)
            }
            straggler_engine::Error::OutOfMemory { .. } if self.is_given(key::MEMORY_LIMIT) => {
                Failure::Run(format!("{error} (see {})", sizes()))
            }
            straggler_engine::Error::Invalid { .. }
            | straggler_engine::Error::OutOfMemory { .. } => {
                Failure::Input(format!("the model is too large (see {}): {error}", sizes()))
            }
            straggler_engine::Error::Checkpoint { .. } => Failure::Input(error.to_string()),
            other => other.into(),
        }
    }

    /// `Unset` also for a flag that this command lacks.
    pub fn value(&self, name: impl AsRef<str>) -> &Value {
        self.find(name).map_or(&Value::Unset, |setting| &setting.value)
    }

    pub fn is_on(&self, name: impl AsRef<str>) -> bool {
        *self.value(name) != Value::Unset
    }

    pub fn optional_count(&self, key: Key<key::Count>) -> Option<u64> {
        if let Value::Count(count) = self.value(key) { Some(*count) } else { None }
    }

    /// A count whose range fits `T`.
    pub fn count<T: TryFrom<u64>>(&self, key: Key<key::Count>) -> T {
        self.optional_count(key).and_then(|count| count.try_into().ok()).expect(key.name)
    }

    pub fn number(&self, key: Key<key::Number>) -> f64 {
        self.optional_number(key).expect(key.name)
    }

    pub fn optional_number(&self, key: Key<key::Number>) -> Option<f64> {
        if let Value::Number(number) = self.value(key) { Some(*number) } else { None }
    }

    pub fn numbers(&self, key: Key<key::Numbers>) -> &[f64] {
        if let Value::Numbers(numbers) = self.value(key) { numbers } else { &[] }
    }

    pub fn text(&self, key: Key<key::Text>) -> Option<&str> {
        if let Value::Text(text) = self.value(key) { Some(text) } else { None }
    }

    pub fn texts(&self, key: Key<key::Texts>) -> &[String] {
        if let Value::Texts(texts) = self.value(key) { texts } else { &[] }
    }

    pub fn choice<T: OneOf>(&self) -> T {
        let value = self.value(T::KEY);
        T::ALL.iter().copied().find(|it| *value == Value::Word(it.word())).unwrap_or(T::ALL[0])
    }

    pub fn is<T: OneOf>(&self, choice: T) -> bool {
        self.choice::<T>() == choice
    }

    pub fn law(&self, key: Key<key::Law>) -> Law {
        if let Value::Law(law) = self.value(key) { *law } else { unreachable!("{}", key.name) }
    }

    pub fn path(&self, key: Key<key::File>) -> Option<&Path> {
        if let Value::Path(path) = self.value(key) { Some(path) } else { None }
    }

    /// What the user calls this study: its title, or else its scenario's file.
    pub fn title(&self) -> Option<String> {
        match self.value(key::TITLE) {
            Value::Text(title) if !title.is_empty() => Some(title.clone()),
            _ => Some(self.path(key::SCENARIO)?.file_stem()?.to_string_lossy().into_owned()),
        }
    }

    /// Every effective value, under its flag's name with underscores.
    pub fn to_json(&self) -> Object {
        self.parameter_names()
            .map(|name| (field_name(name), self.value(name).to_json()))
            .chain(self.changes.iter().map(|(path, text)| {
                let value = outline::kind_at(path).parse(text);
                (path.clone(), value.map_or_else(|_| text.as_str().into(), |it| it.to_json()))
            }))
            .collect()
    }
}

/// A JSON value as the text that a flag or a table cell would have.
pub fn plain_text(value: &serde_json::Value) -> String {
    match value {
        serde_json::Value::Null => String::new(),
        serde_json::Value::String(text) => text.clone(),
        serde_json::Value::Array(items) => {
            items.iter().map(plain_text).collect::<Vec<_>>().join(",")
        }
        other => other.to_string().trim_end_matches(".0").to_owned(),
    }
}

//! A scenario's `[[node]]` and `[[class]]` tables as they were written, and the paths to their values, such as `doctor.servers`.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::{Kind, normalize, unknown};
use crate::failure::{Failure, Result};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Content {
    /// Any plain value, as it would be typed after a flag.
    Text(String),
    List(Vec<Item>),
    /// In the order of the file.
    Table(Vec<(String, Item)>),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Item {
    /// `None` for a value from `--vary`.
    pub line: Option<usize>,
    pub content: Content,
}

/// What follows `name` and a dot in a path; empty if the path is just that name.
fn after<'a>(path: &'a str, name: &str) -> Option<&'a str> {
    let rest = path.strip_prefix(name)?;
    if rest.is_empty() { Some(rest) } else { rest.strip_prefix('.') }
}

impl Item {
    pub fn text(&self) -> Option<&str> {
        if let Content::Text(text) = &self.content { Some(text) } else { None }
    }

    /// Empty unless it is a table.
    pub fn entries(&self) -> &[(String, Item)] {
        if let Content::Table(entries) = &self.content { entries } else { &[] }
    }

    /// The value of a key, however that is spelled.
    pub fn get(&self, key: &str) -> Option<&Item> {
        self.entries()
            .iter()
            .find(|entry| entry.0 == key || normalize(&entry.0) == key)
            .map(|it| &it.1)
    }

    pub fn name(&self) -> Option<&str> {
        self.get("name")?.text()
    }

    /// The entry that a path starts with, and the rest of the path. A key may be a name with dots of its own.
    fn step<'a>(&self, path: &'a str) -> Option<(usize, &'a str)> {
        let keys = || self.entries().iter().map(|entry| &entry.0).enumerate();
        let exact = keys()
            .filter_map(|(at, key)| Some((at, after(path, key)?)))
            .min_by_key(|it| it.1.len());
        let (first, rest) = path.split_once('.').unwrap_or((path, ""));
        exact.or_else(|| Some((keys().find(|it| normalize(it.1) == normalize(first))?.0, rest)))
    }

    fn find(&self, path: &str) -> Option<&Item> {
        if path.is_empty() {
            return Some(self);
        }
        self.step(path).and_then(|(at, rest)| self.entries()[at].1.find(rest))
    }

    /// The value at a path, which is made if it is not there.
    fn place(&mut self, path: &str) -> &mut Self {
        if path.is_empty() {
            return self;
        }
        let found = self.step(path);
        if !matches!(self.content, Content::Table(_)) {
            self.content = Content::Table(Vec::new());
        }
        let Content::Table(entries) = &mut self.content else {
            unreachable!("it has been made one")
        };
        let (at, rest) = found.unwrap_or_else(|| {
            let (key, rest) = path.split_once('.').unwrap_or((path, ""));
            entries.push((key.into(), Self { line: None, content: Content::Table(Vec::new()) }));
            (entries.len() - 1, rest)
        });
        entries[at].1.place(rest)
    }

    fn set(&mut self, path: &str, text: &str) {
        let item = self.place(path);
        // A law keeps its shape, and a route its travel.
        let has = |key: &str| item.get(key).is_some();
        let is_law = has("law") || has("values") || has("file") && Kind::Time.parse(text).is_ok();
        let main = ["value", "mean", "share"]
            .into_iter()
            .find(|key| has(key))
            .or(is_law.then_some("mean"));
        *item.place(main.unwrap_or_default()) =
            Self { line: None, content: Content::Text(text.into()) };
    }

    /// If a path leads into a class's table, to a value that the class has from this node, copies that in.
    fn inherit(&mut self, path: &str) {
        let Some(within) = path.strip_prefix("class.") else { return };
        let known = self.get("class").and_then(|classes| classes.step(within)).map(|it| it.1);
        let rest = known.or(within.split_once('.').map(|it| it.1)).unwrap_or_default();
        let key = rest.split('.').next().unwrap_or_default();
        let own = &path[..path.len() - rest.len() + key.len()];
        if let (None, Some(shared)) =
            (self.find(own), self.find(key).filter(|_| !key.is_empty()).cloned())
        {
            *self.place(own) = shared;
        }
    }

    fn add_files<'a>(&'a self, files: &mut Vec<&'a str>) {
        for (key, item) in self.entries() {
            files.extend(
                item.text().filter(|_| ["file", "arrivals"].contains(&normalize(key).as_str())),
            );
            item.add_files(files);
        }
    }
}

type Texts = BTreeMap<PathBuf, (String, Vec<String>)>;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Outline {
    pub file: PathBuf,
    pub nodes: Vec<Item>,
    pub classes: Vec<Item>,
    /// The text and the warnings of each file that has been read. So a sweep reads it once, and a checkpoint needs none.
    pub texts: Rc<RefCell<Texts>>,
}

impl Outline {
    pub fn refuse(&self, item: &Item, reason: impl Display) -> Failure {
        Failure::Input(match item.line {
            Some(line) => format!("{}:{line}: {reason}", self.file.display()),
            None => format!("--vary: {reason}"),
        })
    }

    /// A file is named relative to the scenario.
    pub fn path_of(&self, file: &str) -> PathBuf {
        self.file.parent().unwrap_or(Path::new("")).join(file.trim())
    }

    /// The files that the tables name.
    pub fn files(&self) -> Vec<PathBuf> {
        let mut files = Vec::new();
        self.nodes.iter().for_each(|node| node.add_files(&mut files));
        files.into_iter().map(|file| self.path_of(file)).collect()
    }

    fn tables(&self) -> impl Iterator<Item = &Item> {
        self.nodes.iter().chain(&self.classes)
    }

    /// The table that a path starts with, among the nodes and then the classes, and the rest of the path.
    pub fn owner<'a>(&self, path: &'a str) -> Result<(usize, &'a str), String> {
        let owners =
            self.tables().enumerate().filter_map(|(at, it)| Some((at, after(path, it.name()?)?)));
        owners.filter(|it| !it.1.is_empty()).min_by_key(|it| it.1.len()).ok_or_else(|| {
            unknown(
                "node",
                path.split('.').next().unwrap_or(path),
                self.tables().filter_map(Item::name),
            )
        })
    }

    /// The failure for what the library says of the value at `path`. A class may have it from its node.
    pub fn blame(&self, path: &str, reason: &str) -> Failure {
        let reason = format!("{path}: {reason}");
        let Some((table, rest)) =
            self.owner(path).ok().and_then(|it| Some((self.tables().nth(it.0)?, it.1)))
        else {
            return Failure::Input(format!("{}: {reason}", self.file.display()));
        };
        let key = rest.rsplit('.').next().unwrap_or(rest);
        let of_classes =
            table.get("class").into_iter().flat_map(Item::entries).find_map(|it| it.1.find(key));
        self.refuse(table.find(rest).or(table.find(key)).or(of_classes).unwrap_or(table), reason)
    }

    /// Does nothing if the path has no [`owner`](Self::owner).
    pub fn set(&mut self, path: &str, text: &str) {
        if let Ok((at, rest)) = self.owner(path)
            && let Some(table) = self.nodes.iter_mut().chain(&mut self.classes).nth(at)
        {
            table.inherit(rest);
            table.set(rest, text);
        }
    }
}

/// How the ends of a range are read, for the value at a path.
pub fn kind_at(path: &str) -> Kind {
    let words = Vec::from_iter(path.split('.').map(normalize));
    let has = |keys: &[&str]| words[1..].iter().any(|word| keys.contains(&word.as_str()));
    match () {
        () if has(&["service", "interarrival", "patience", "travel", "period"]) => Kind::Time,
        () if has(&["to", "becomes"]) => Kind::Share,
        () if has(&["per-hour", "mean"]) => Kind::Load,
        () => Kind::Count(0, u32::MAX.into()),
    }
}

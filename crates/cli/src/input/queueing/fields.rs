//! Typed values from a scenario's tables. A failure names the line and the key.

use std::fmt::Display;

use crate::failure::{Failure, Result};
use crate::input::words;
use crate::parameters::outline::{Content, Item, Outline};
use crate::parameters::{Kind, normalize, unknown};

/// A value, and its path for messages.
#[derive(Clone)]
pub struct Field<'a> {
    pub outline: &'a Outline,
    pub item: &'a Item,
    pub path: String,
}

impl<'a> Field<'a> {
    pub fn refuse(&self, reason: impl Display) -> Failure {
        self.outline.refuse(self.item, format!("{}: {reason}", self.path))
    }

    fn child(&self, key: &str, item: &'a Item) -> Self {
        Self { outline: self.outline, item, path: format!("{}.{key}", self.path) }
    }

    pub fn get(&self, key: &str) -> Option<Self> {
        self.item.get(key).map(|item| self.child(&key.replace('-', "_"), item))
    }

    pub fn require(&self, key: &str) -> Result<Self> {
        self.get(key).ok_or_else(|| self.refuse(format!("{key} is missing")))
    }

    /// What `read` makes of a key, if it is there.
    pub fn read<T>(&self, key: &str, read: impl FnOnce(&Self) -> Result<T>) -> Result<Option<T>> {
        self.get(key).as_ref().map(read).transpose()
    }

    pub fn is_table(&self) -> bool {
        matches!(self.item.content, Content::Table(_))
    }

    /// `form` shows what a table would look like.
    pub fn entries(&self, form: &str) -> Result<Vec<(&'a str, Self)>> {
        let entries =
            self.item.entries().iter().map(|(key, item)| (key.as_str(), self.child(key, item)));
        if self.is_table() {
            Ok(entries.collect())
        } else {
            Err(self.refuse(format!("must be a table, as in {form}")))
        }
    }

    /// A list's items, or else this alone.
    pub fn items(&self) -> Vec<Self> {
        let Content::List(items) = &self.item.content else { return vec![self.clone()] };
        items.iter().map(|item| Self { item, ..self.clone() }).collect()
    }

    pub fn is_list(&self) -> bool {
        matches!(self.item.content, Content::List(_))
    }

    /// Refuses any key but these, and any that is there twice.
    pub fn check_keys(&self, known: &[&str]) -> Result<()> {
        let mut seen = Vec::new();
        for (key, item) in self.item.entries() {
            let name = normalize(key);
            let reason = if !known.contains(&name.as_str()) {
                let names = Vec::from_iter(known.iter().map(|it| it.replace('-', "_")));
                let hint = unknown("key", key, names.iter().map(String::as_str));
                if hint.ends_with('?') {
                    hint
                } else {
                    format!("{hint}; the keys here are {}", names.join(", "))
                }
            } else if seen.contains(&name) {
                format!("{key:?} is set twice")
            } else {
                seen.push(name);
                continue;
            };
            return Err(self.outline.refuse(item, format!("{}: {reason}", self.path)));
        }
        Ok(())
    }

    pub fn text(&self) -> Result<&'a str> {
        self.item.text().ok_or_else(|| self.refuse("must be one plain value"))
    }

    pub fn quantity(&self, kind: Kind) -> Result<f64> {
        words::quantity(kind, &self.path, self.text()?)
            .map_err(|why| self.outline.refuse(self.item, why))
    }

    pub fn time(&self) -> Result<f64> {
        self.quantity(Kind::Time)
    }

    pub fn share(&self) -> Result<f64> {
        self.quantity(Kind::Share)
    }

    pub fn count(&self) -> Result<u32> {
        self.quantity(Kind::Count(0, u32::MAX.into())).map(|count| count as u32)
    }

    /// Of either sign.
    pub fn number(&self) -> Result<f64> {
        let text = self.text()?;
        let number = text.trim().parse().ok().filter(|it: &f64| it.is_finite());
        number.ok_or_else(|| self.refuse(format!("{text:?} is not a number")))
    }

    pub fn is_infinite(&self) -> bool {
        self.item.text().is_some_and(|it| {
            ["inf", "infinite", "infinity", "unlimited", "∞"].contains(&normalize(it).as_str())
        })
    }

    /// What one of these words stands for.
    pub fn word<T: Copy>(&self, words: &[(&str, T)]) -> Result<T> {
        let text = self.text()?;
        let found = words.iter().find(|it| it.0 == normalize(text)).map(|it| it.1);
        let words = || Vec::from_iter(words.iter().map(|it| it.0)).join(", ");
        found.ok_or_else(|| self.refuse(format!("{text:?} is not one of: {}", words())))
    }
}

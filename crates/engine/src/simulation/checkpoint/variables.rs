//! The shared variables and totals in a checkpoint.

use std::any::type_name;
use std::io::{Read, Write};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::file::{read_record, write_record};
use crate::shared::{Codec, Name, Store, VariableWire};
use crate::{BoxError, Declared, SharedArray, SharedValue};

/// A variable's name, length and type, or a total's with no length.
pub(super) type Entry = (String, Option<u64>, String);

impl<T: SharedValue + Serialize + DeserializeOwned> Declared<'_, T> {
    /// Has checkpoints hold this variable. A simulation can be [saved](crate::Simulation::save), or run on a
    /// [cluster](crate::Cluster), only if all its variables say this.
    pub fn saved(self) {
        if let Some(codec) = self.store.and_then(|store| store.codecs.last_mut()) {
            let kind =
                Some(type_name::<T>()).filter(|name| name.chars().all(char::is_alphanumeric));
            *codec = Some(Codec {
                kind: kind.unwrap_or(""),
                write: write_values::<T>,
                read: read_values::<T>,
                wire: VariableWire::of::<T>(),
            });
        }
    }
}

fn write_values<T: SharedValue + Serialize + DeserializeOwned>(
    store: &Store,
    name: Name,
    file: &mut dyn Write,
) -> Result<(), BoxError> {
    let array = SharedArray::<T>::named(name);
    (0..store.len(array)?).try_for_each(|at| write_record::<T>(file, store.read(array.at(at))?))
}

fn read_values<T: SharedValue + DeserializeOwned>(
    store: &mut Store,
    name: Name,
    file: &mut dyn Read,
) -> Result<(), BoxError> {
    let array = SharedArray::<T>::named(name);
    (0..store.len(array)?).try_for_each(|at| Ok(store.set(array.at(at), read_record(file)?)?))
}

/// Each variable's name, length and codec, unless any has none.
fn codecs(store: &Store) -> Result<Vec<(Name, usize, Codec)>, BoxError> {
    let (mut codecs, mut unsaved) = (Vec::new(), Vec::new());
    for ((name, len), codec) in store.arrays().zip(&store.codecs) {
        match codec {
            Some(codec) => codecs.push((name, len, *codec)),
            None => unsaved.push(format!("`{}`", name.text)),
        }
    }
    if unsaved.is_empty() {
        return Ok(codecs);
    }
    Err(format!("`.saved()` is missing from the declaration of {}", unsaved.join(", ")).into())
}

pub(super) fn contents(store: &Store) -> Result<Vec<Entry>, BoxError> {
    let variable = |(name, len, codec): (Name, usize, Codec)| {
        (name.text.into(), Some(len as u64), codec.kind.into())
    };
    let totals = store
        .total_names()
        .zip(&store.totals)
        .map(|(name, total)| (name.into(), None, total.0.into()));
    Ok(codecs(store)?.into_iter().map(variable).chain(totals).collect())
}

fn describe(entry: Option<&Entry>) -> String {
    match entry {
        Some((name, Some(len), kind)) if kind.is_empty() => format!("`{name}` of length {len}"),
        Some((name, Some(len), kind)) => format!("`{name}` of length {len} and type {kind}"),
        Some((name, None, kind)) => format!("the total `{name}` of type {kind}"),
        None => "nothing".into(),
    }
}

pub(super) fn write(store: &Store, file: &mut dyn Write) -> Result<(), BoxError> {
    write_record::<Vec<Entry>>(file, &contents(store)?)?;
    codecs(store)?.into_iter().try_for_each(|(name, _, codec)| (codec.write)(store, name, file))?;
    store.totals.iter().try_for_each(|(_, sum)| write_record::<Vec<i128>>(file, &&sum.0[..]))
}

/// Replaces the store's values with the file's. Either is `None` if it has no variables.
pub(super) fn read(
    store: Option<&mut Store>,
    mut file: Option<&mut dyn Read>,
) -> Result<(), BoxError> {
    let saved: Vec<Entry> =
        file.as_deref_mut().map(|file| read_record(file)).transpose()?.unwrap_or_default();
    let declared = store.as_deref().map(contents).transpose()?.unwrap_or_default();
    if let Some(at) =
        (0..saved.len().max(declared.len())).find(|&at| saved.get(at) != declared.get(at))
    {
        let [saved, declared] = [saved.get(at), declared.get(at)].map(describe);
        return Err(format!("it has {saved} where the model declares {declared}").into());
    }
    let (Some(store), Some(file)) = (store, file) else { return Ok(()) };
    for (name, _, codec) in codecs(store)? {
        (codec.read)(store, name, file)
            .map_err(|error| format!("`{}` was saved with another type ({error})", name.text))?;
    }
    store.totals.iter_mut().try_for_each(|(_, sum)| {
        sum.0 = read_record::<Vec<i128>>(file)?.try_into().map_err(|_| "a total is malformed")?;
        Ok(())
    })
}

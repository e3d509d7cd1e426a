//! The shared variables and totals in a checkpoint.

use std::io::{Read, Write};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::file::{read_record, write_record};
use crate::model::{Codec, Store};
use crate::{BoxError, Declared, SharedArray, SharedValue};

/// The name and length of each variable, and the name and type of each total.
type Contents = (Vec<(String, u64)>, Vec<(String, String)>);

impl<T: SharedValue + Serialize + DeserializeOwned> Declared<'_, T> {
    /// Has checkpoints hold this variable. A simulation can be [saved](crate::Simulation::save) only if
    /// all its variables say this.
    pub fn saved(self) {
        if let Some(codec) = self.store.and_then(|store| store.codecs.last_mut()) {
            *codec = Some(Codec { write: write_values::<T>, read: read_values::<T> });
        }
    }
}

fn write_values<T: SharedValue + Serialize + DeserializeOwned>(
    store: &Store,
    name: &'static str,
    file: &mut dyn Write,
) -> Result<(), BoxError> {
    let array = SharedArray::<T>::new(name);
    (0..store.len(array)?).try_for_each(|at| write_record::<T>(file, store.read(array.at(at))?))
}

fn read_values<T: SharedValue + DeserializeOwned>(
    store: &mut Store,
    name: &'static str,
    file: &mut dyn Read,
) -> Result<(), BoxError> {
    let array = SharedArray::<T>::new(name);
    (0..store.len(array)?).try_for_each(|at| Ok(store.set(array.at(at), read_record(file)?)?))
}

fn contents(store: &Store) -> Contents {
    let kinds = store.totals.iter().map(|total| total.0.to_owned());
    (
        store.arrays().map(|(name, len)| (name.to_owned(), len as u64)).collect(),
        store.total_names().map(str::to_owned).zip(kinds).collect(),
    )
}

/// Each variable's name and codec, unless one has none.
fn codecs(store: &Store) -> Result<Vec<(&'static str, Codec)>, BoxError> {
    let codec_of = |((name, _), codec): ((&'static str, usize), &Option<Codec>)| {
        let missing = || format!("the shared variable `{name}` is not declared with `.saved()`");
        Ok((name, codec.ok_or_else(missing)?))
    };
    store.arrays().zip(&store.codecs).map(codec_of).collect()
}

pub(super) fn write(store: &Store, file: &mut dyn Write) -> Result<(), BoxError> {
    write_record::<Contents>(file, &contents(store))?;
    codecs(store)?.into_iter().try_for_each(|(name, codec)| (codec.write)(store, name, file))?;
    store.totals.iter().try_for_each(|(_, sum)| write_record::<Vec<i128>>(file, &&sum.0[..]))
}

/// Replaces the store's values with the file's. Either is `None` if it has no variables.
pub(super) fn read(
    store: Option<&mut Store>,
    mut file: Option<&mut dyn Read>,
) -> Result<(), BoxError> {
    let saved: Contents =
        file.as_deref_mut().map(|file| read_record(file)).transpose()?.unwrap_or_default();
    let declared = store.as_deref().map(contents).unwrap_or_default();
    if saved != declared {
        let list = |(arrays, totals): Contents| {
            let arrays = arrays.into_iter().map(|(name, len)| format!("`{name}` of length {len}"));
            let totals = totals.into_iter().map(|(name, kind)| format!("total `{name}` of {kind}"));
            arrays.chain(totals).collect::<Vec<_>>().join(", ")
        };
        let [saved, declared] = [saved, declared].map(list);
        return Err(format!("it shares [{saved}], and the model declares [{declared}]").into());
    }
    let (Some(store), Some(file)) = (store, file) else { return Ok(()) };
    codecs(store)?.into_iter().try_for_each(|(name, codec)| (codec.read)(store, name, file))?;
    store.totals.iter_mut().try_for_each(|(_, sum)| {
        sum.0 = read_record::<Vec<i128>>(file)?.try_into().map_err(|_| "a total is malformed")?;
        Ok(())
    })
}

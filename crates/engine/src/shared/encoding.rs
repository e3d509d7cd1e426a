//! Shared variables as bytes: what a run has written and added here, for a copy of the store in another process.

use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::replica::{ListCodec, ParcelCodec};
use super::store::{Store, VariableWire};
use super::sum::Sum;
use super::{SharedArray, SharedValue, Space, is_counted};
use crate::BoxError;
use crate::encoding::{Reader, put_value, put_word};

impl VariableWire {
    pub fn of<T: SharedValue + Serialize + DeserializeOwned>() -> Self {
        Self {
            list: if const { is_counted::<T>() } {
                ListCodec::of::<T, Arc<T>>()
            } else {
                ListCodec::of::<T, T>()
            },
            pack: |store, name, index, bytes| {
                put_value(bytes, store.read(SharedArray::<T>::named(name).at(index))?)
            },
            unpack: |store, name, index, bytes| {
                Ok(store.set(SharedArray::<T>::named(name).at(index), bytes.value()?)?)
            },
        }
    }
}

impl ParcelCodec {
    pub fn of(shared: &Space) -> Self {
        let Space::Direct(store) = shared else { return Self(Vec::new()) };
        Self(store.codecs.iter().flatten().map(|codec| codec.wire.list).collect())
    }
}

impl Store {
    pub fn sums(&self) -> Vec<Sum> {
        self.totals.iter().map(|total| total.1.clone()).collect()
    }

    /// What has been added to each total since it was `before`.
    pub fn pack_additions(&self, before: &[Sum]) -> Vec<u8> {
        let mut added = self.sums();
        added.iter_mut().zip(before).for_each(|(sum, before)| sum.subtract(before));
        added.iter().flat_map(|sum| sum.0).flat_map(i128::to_le_bytes).collect()
    }

    pub fn take_additions(&mut self, bytes: &[u8]) -> Result<(), BoxError> {
        let (mut bytes, mut added) = (Reader(bytes), Sum::ZERO);
        for (_, sum) in &mut self.totals {
            for word in &mut added.0 {
                *word = i128::from_le_bytes(bytes.array()?);
            }
            sum.merge(&added);
        }
        bytes.finish()
    }

    /// About `most` bytes of what the last run wrote here, which is then forgotten; none once that is all.
    pub fn pack_writes(&mut self, most: usize) -> Result<Vec<u8>, BoxError> {
        let mut bytes = Vec::new();
        while bytes.len() < most
            && let Some((number, run)) = self.written.pop()
        {
            let (name, wire) = self.wire_of(number)?;
            [number, run.start, run.end]
                .into_iter()
                .for_each(|word| put_word(&mut bytes, word as u64));
            run.into_iter().try_for_each(|index| (wire.pack)(self, name, index, &mut bytes))?;
        }
        Ok(bytes)
    }

    pub fn take_writes(&mut self, bytes: &[u8]) -> Result<(), BoxError> {
        let mut bytes = Reader(bytes);
        while !bytes.is_empty() {
            let [number, start, end] = bytes.words()?.map(|word| word as usize);
            let (name, wire) = self.wire_of(number)?;
            (start..end).try_for_each(|index| (wire.unpack)(self, name, index, &mut bytes))?;
        }
        Ok(())
    }

    fn wire_of(&self, number: usize) -> Result<(super::Name, VariableWire), BoxError> {
        let found = self.arrays().zip(&self.codecs).nth(number);
        Ok(found
            .and_then(|((name, _), codec)| Some((name, codec.as_ref()?.wire)))
            .ok_or("it names an unknown shared variable")?)
    }
}

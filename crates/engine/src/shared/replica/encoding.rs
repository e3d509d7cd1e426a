//! Parcels as bytes, for other ranks.

use std::any::Any;
use std::borrow::Borrow;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::log::Moment;
use super::parcel::{Change, Contents, Parcel, blank};
use crate::BoxError;
use crate::encoding::{Reader, put_part, put_word};
use crate::encoding::{put_guess, read_guess};
use crate::event::Key;

type List = Box<dyn Any + Send + Sync>;

/// Encodes one variable's list of changes, which that empties; and decodes one.
#[derive(Clone, Copy)]
pub(crate) struct ListCodec {
    pack: fn(&mut List, &mut Vec<u8>),
    unpack: fn(Reader, &mut Option<List>) -> Result<(), BoxError>,
}

impl ListCodec {
    /// For a variable of type `T` that is held as `V`.
    pub fn of<T: Serialize + DeserializeOwned, V: Borrow<T> + From<T> + Send + Sync + 'static>()
    -> Self {
        Self { pack: pack_list::<T, V>, unpack: unpack_list::<T, V> }
    }
}

fn put_head(bytes: &mut Vec<u8>, kind: u64, index: u32, moment: Option<Moment>) {
    put_word(bytes, kind << 32 | u64::from(index));
    if let Some(Moment { key, execution }) = moment {
        key.to_words().into_iter().chain([execution]).for_each(|word| put_word(bytes, word));
    }
}

fn read_moment(bytes: &mut Reader) -> Result<Moment, BoxError> {
    Ok(Moment { key: Key::from_words(bytes.words()?), execution: bytes.word()? })
}

fn pack_list<T: Serialize, V: Borrow<T> + 'static>(list: &mut List, bytes: &mut Vec<u8>) {
    for change in list.downcast_mut::<Vec<Change<V>>>().expect("a variable has one type").drain(..)
    {
        let (kind, index, moment, value) = match change {
            Change::Subscribe(page) => (0, page, None, None),
            Change::Confirm(page) => (1, page, None, None),
            Change::Committed(index, value) => (2, index, None, Some(value)),
            Change::Write(index, moment, value) => (3, index, Some(moment), Some(value)),
            Change::Retract(index, moment) => (4, index, Some(moment), None),
            Change::Unreadable(..) => unreachable!("it is never passed on"),
        };
        put_head(bytes, kind, index, moment);
        value.into_iter().for_each(|value| put_guess::<T>(bytes, value.borrow()));
    }
}

fn unpack_list<T: DeserializeOwned, V: From<T> + Send + Sync + 'static>(
    mut bytes: Reader,
    list: &mut Option<List>,
) -> Result<(), BoxError> {
    let list = list.get_or_insert_with(|| Box::new(Vec::<Change<V>>::new()));
    let list = list.downcast_mut::<Vec<Change<V>>>().expect("a variable has one type");
    while !bytes.is_empty() {
        let head = bytes.word()?;
        list.push(match (head >> 32, head as u32) {
            (0, page) => Change::Subscribe(page),
            (1, page) => Change::Confirm(page),
            (2, index) => Change::Committed(index, read_guess::<T>(&mut bytes)??.into()),
            (3, index) => match (read_moment(&mut bytes)?, read_guess::<T>(&mut bytes)?) {
                (moment, Ok(value)) => Change::Write(index, moment, value.into()),
                (moment, Err(why)) => {
                    let why = format!("a shared value from another rank cannot be decoded: {why}");
                    Change::Unreadable(index, moment, why.into())
                }
            },
            (4, index) => Change::Retract(index, read_moment(&mut bytes)?),
            _ => return Err("it has an unknown change to a shared variable".into()),
        });
    }
    Ok(())
}

/// Has a codec for each variable.
pub(crate) struct ParcelCodec(pub(in crate::shared) Vec<ListCodec>);

impl ParcelCodec {
    /// Writes nothing for a parcel that is empty, and leaves any other so.
    pub fn pack(&self, parcel: &mut Option<Parcel>, bytes: &mut Vec<u8>) {
        let Some(parcel) = parcel.as_mut().filter(|parcel| !parcel.filled.is_empty()) else {
            return;
        };
        let Contents { number, lists, filled, .. } = &mut ***parcel;
        put_word(bytes, *number);
        for variable in filled.drain(..) {
            let list = lists[variable as usize].as_mut().expect("a filled list is there");
            put_word(bytes, variable.into());
            put_part(bytes, |bytes| (self.0[variable as usize].pack)(list, bytes));
        }
    }

    pub fn unpack(&self, bytes: &[u8], parcel: &mut Option<Parcel>) -> Result<(), BoxError> {
        if bytes.is_empty() {
            return Ok(());
        }
        let (mut bytes, parcel) = (Reader(bytes), parcel.get_or_insert_with(blank));
        parcel.number = bytes.word()?;
        parcel.lists.resize_with(self.0.len(), || None);
        while !bytes.is_empty() {
            let variable = bytes.word()? as usize;
            let codec = self.0.get(variable).ok_or("it names an unknown shared variable")?;
            (codec.unpack)(Reader(bytes.part()?), &mut parcel.lists[variable])?;
            parcel.filled.push(variable as u32);
        }
        Ok(())
    }
}

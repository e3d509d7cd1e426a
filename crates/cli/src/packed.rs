//! A value for each of many cells, in a few bytes each: in memory, and in a checkpoint's note.

use std::fmt;
use std::marker::PhantomData;

use base64::display::Base64Display;
use base64::prelude::{BASE64_STANDARD, Engine};
use serde::de::{self, DeserializeOwned, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// The values one after another in postcard's encoding. It is stored in Base64, and also read from a list.
#[derive(Clone, Debug, Default)]
pub struct Packed<T>(Vec<u8>, PhantomData<T>);

impl<T: DeserializeOwned + Default> Packed<T> {
    /// The values, and then defaults without end.
    pub fn padded(&self) -> impl Iterator<Item = T> {
        let mut rest = &self.0[..];
        std::iter::repeat_with(move || {
            let (value, after) = postcard::take_from_bytes(rest).unwrap_or_default();
            rest = after;
            value
        })
    }
}

impl<T: Serialize> FromIterator<T> for Packed<T> {
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        let pack = |bytes, value| postcard::to_extend(&value, bytes).expect("they are numbers");
        Self(values.into_iter().fold(Vec::new(), pack), PhantomData)
    }
}

impl<T> Serialize for Packed<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&Base64Display::new(&self.0, &BASE64_STANDARD))
    }
}

struct EitherForm<T>(PhantomData<T>);

impl<'de, T: Serialize + Deserialize<'de>> Visitor<'de> for EitherForm<T> {
    type Value = Packed<T>;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("Base64 or a list")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Packed<T>, E> {
        Ok(Packed(BASE64_STANDARD.decode(text).map_err(E::custom)?, PhantomData))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Packed<T>, A::Error> {
        std::iter::from_fn(|| list.next_element().transpose()).collect()
    }
}

impl<'de, T: Serialize + Deserialize<'de>> Deserialize<'de> for Packed<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(EitherForm(PhantomData))
    }
}

//! The model's own values, through serde.

use std::any::type_name;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{BoxError, Reader};

/// What an error says about a type that postcard refuses.
pub(crate) const UNSUPPORTED: &str =
    "serde's `flatten`, `untagged`, `tag` and `skip_serializing_if` are not supported";

/// Has postcard append to these bytes.
pub(crate) struct Appender<'a>(pub &'a mut Vec<u8>);

impl postcard::ser_flavors::Flavor for Appender<'_> {
    type Output = ();

    #[inline]
    fn try_push(&mut self, byte: u8) -> postcard::Result<()> {
        self.0.push(byte);
        Ok(())
    }

    #[inline]
    fn try_extend(&mut self, bytes: &[u8]) -> postcard::Result<()> {
        self.0.extend_from_slice(bytes);
        Ok(())
    }

    fn finalize(self) -> postcard::Result<()> {
        Ok(())
    }
}

#[cold]
fn unfit(name: &str, error: postcard::Error) -> BoxError {
    format!("a {name} does not pass through serde ({error}); {UNSUPPORTED}").into()
}

/// Appends a value of the model's.
#[inline]
pub(crate) fn put_value<T: Serialize + ?Sized>(
    bytes: &mut Vec<u8>,
    value: &T,
) -> Result<(), BoxError> {
    postcard::serialize_with_flavor(value, Appender(bytes))
        .map_err(|error| unfit(type_name::<T>(), error))
}

impl Reader<'_> {
    #[inline]
    pub fn value<T: DeserializeOwned>(&mut self) -> Result<T, BoxError> {
        let (value, rest) =
            postcard::take_from_bytes(self.0).map_err(|error| unfit(type_name::<T>(), error))?;
        self.0 = rest;
        Ok(value)
    }
}

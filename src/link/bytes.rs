//! The engine's own numbers and byte strings, as they cross between ranks. Both ends are one build, so this is
//! no stored format.

use crate::BoxError;

pub(crate) fn put_word(bytes: &mut Vec<u8>, word: u64) {
    bytes.extend_from_slice(&word.to_le_bytes());
}

/// Appends what `write` does, behind its length.
pub(crate) fn put_part<T>(bytes: &mut Vec<u8>, write: impl FnOnce(&mut Vec<u8>) -> T) -> T {
    put_word(bytes, 0);
    let (start, result) = (bytes.len(), write(bytes));
    let len = (bytes.len() - start) as u64;
    bytes[start - 8..start].copy_from_slice(&len.to_le_bytes());
    result
}

/// What is left of a message.
pub(crate) struct Reader<'a>(pub &'a [u8]);

#[cold]
fn cut_short() -> BoxError {
    "it is cut short".into()
}

impl<'a> Reader<'a> {
    #[inline]
    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], BoxError> {
        let (array, rest) = self.0.split_first_chunk().ok_or_else(cut_short)?;
        self.0 = rest;
        Ok(*array)
    }

    #[inline]
    pub fn word(&mut self) -> Result<u64, BoxError> {
        self.array().map(u64::from_le_bytes)
    }

    pub fn words<const N: usize>(&mut self) -> Result<[u64; N], BoxError> {
        let mut words = [0; N];
        for word in &mut words {
            *word = self.word()?;
        }
        Ok(words)
    }

    pub fn part(&mut self) -> Result<&'a [u8], BoxError> {
        let len = usize::try_from(self.word()?)?;
        self.bytes(len)
    }

    #[inline]
    pub fn bytes(&mut self, len: usize) -> Result<&'a [u8], BoxError> {
        self.0.split_off(..len).ok_or_else(cut_short)
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn finish(self) -> Result<(), BoxError> {
        if self.is_empty() { Ok(()) } else { Err("it has bytes left over".into()) }
    }
}

#[cfg(feature = "checkpoint")]
pub(crate) use values::put_value;

#[cfg(feature = "checkpoint")]
mod values {
    use std::any::type_name;

    use serde::Serialize;
    use serde::de::DeserializeOwned;

    use super::{BoxError, Reader};

    struct Appender<'a>(&'a mut Vec<u8>);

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
        let advice =
            "serde's `flatten`, `untagged`, `tag` and `skip_serializing_if` are not supported";
        format!("a {name} does not pass through serde ({error}); {advice}").into()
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
            let (value, rest) = postcard::take_from_bytes(self.0)
                .map_err(|error| unfit(type_name::<T>(), error))?;
            self.0 = rest;
            Ok(value)
        }
    }
}

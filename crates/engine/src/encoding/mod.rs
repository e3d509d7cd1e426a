//! Numbers, byte strings and the model's values as bytes, by postcard's encoding.

mod guess;
mod values;

pub(crate) use guess::{put_guess, read_guess};
pub(crate) use values::{Appender, UNSUPPORTED, put_value};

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

//! A process's *tape*: its role, and then all that it has been told in this lap.
//!
//! Each call that the process makes adds its answer, and is stirred into a hash. Checkpoints hold tapes, so a change to
//! anything here needs a new format.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::canonical::Canonical;
use crate::encoding::UNSUPPORTED;

/// What can pass into a process: a role, a message, an item, or what it reads from a state.
///
/// It is anything with serde's traits: numbers, strings, tuples, options and collections, and your own types
/// with `#[derive(Serialize, Deserialize)]`. Values are kept by position, so serde's `flatten`, `untagged`,
/// `tag` and `skip_serializing_if` do not work.
#[diagnostic::on_unimplemented(
    note = "a process records this value, so give it `#[derive(serde::Serialize, serde::Deserialize)]`; in place of a reference, return a clone"
)]
pub trait Value: Serialize + DeserializeOwned + Send + Sync + 'static {}

impl<T: Serialize + DeserializeOwned + Send + Sync + 'static> Value for T {}

/// What a tape holds for each look at a wait, and before each value of the model's.
pub(super) const NOT_YET: u8 = 0;
const OVER: u8 = 1;
const VALUE: u8 = 0xa5;

#[derive(Clone, Copy, PartialEq)]
#[repr(u8)]
pub(super) enum Call {
    Now = 1,
    Id = 2,
    Draw = 3,
    Read = 4,
    Write = 5,
    Shared = 6,
    Send = 7,
    Spawn = 8,
    /// Has no answer, and no argument that is checked.
    Effect = 9,
    StartTimer = 10,
    Timer = 11,
    Ticket = 12,
    Condition = 13,
    Message = 14,
    Interrupt = 15,
    Join = 16,
    Served = 17,
    Loss = 18,
    Level = 19,
    Hop = 20,
    Token = 21,
}

impl Call {
    /// Adds this call, and a number that stands for its arguments, to a hash of those before.
    #[inline(always)]
    pub fn stir(self, hash: u64, arguments: u64) -> u64 {
        hash.rotate_left(27).wrapping_add(arguments).wrapping_add(self as u64)
    }
}

/// An answer to a call.
pub(super) trait Answer: Sized {
    /// Appends this, and returns it as `read` will, so that a first run cannot differ from a replay.
    fn write(self, tape: &mut Vec<u8>) -> Result<Self, Unfit>;
    /// Also returns what is left.
    fn read(tape: &[u8]) -> Option<(Self, &[u8])>;
}

/// The name of a type whose value could not be written and read back.
pub(super) struct Unfit(pub &'static str);

impl Unfit {
    pub fn of<T>() -> Self {
        Self(std::any::type_name::<T>())
    }

    pub fn problem(&self) -> String {
        format!("uses a {} that cannot be recorded; {UNSUPPORTED}", self.0)
    }
}

impl<const N: usize> Answer for [u64; N] {
    #[inline(always)]
    fn write(self, tape: &mut Vec<u8>) -> Result<Self, Unfit> {
        tape.extend_from_slice(self.map(u64::to_le_bytes).as_flattened());
        Ok(self)
    }

    #[inline]
    fn read(tape: &[u8]) -> Option<(Self, &[u8])> {
        let (bytes, rest) = tape.split_at_checked(8 * N)?;
        let words = bytes.as_chunks().0;
        Some((std::array::from_fn(|at| u64::from_le_bytes(words[at])), rest))
    }
}

/// A value of the model's, as an answer.
pub(super) struct Coded<T>(pub T);

impl<T: Value> Answer for Coded<T> {
    #[inline(always)]
    fn write(self, tape: &mut Vec<u8>) -> Result<Self, Unfit> {
        let start = write_value(&self.0, tape)?;
        decode(&tape[start..]).map(Self)
    }

    #[inline]
    fn read(tape: &[u8]) -> Option<(Self, &[u8])> {
        let tape = if size_of::<T>() > 0 { tape.strip_prefix(&[VALUE])? } else { tape };
        postcard::take_from_bytes(tape).ok().map(|(value, rest)| (Self(value), rest))
    }
}

/// The same, for a value that has just been decoded, and so is already as a replay will read it.
pub(super) struct Decoded<T>(pub T);

impl<T: Value> Answer for Decoded<T> {
    #[inline(always)]
    fn write(self, tape: &mut Vec<u8>) -> Result<Self, Unfit> {
        write_value(&self.0, tape).map(|_| self)
    }

    #[inline]
    fn read(tape: &[u8]) -> Option<(Self, &[u8])> {
        Coded::read(tape).map(|(Coded(value), rest)| (Self(value), rest))
    }
}

/// Returns where its encoding starts.
#[inline(always)]
fn write_value<T: Value>(value: &T, tape: &mut Vec<u8>) -> Result<usize, Unfit> {
    if size_of::<T>() > 0 {
        tape.push(VALUE);
    }
    let start = tape.len();
    encode(value, tape).map(|()| start)
}

/// What a wait gave, if it is over.
impl<A: Answer> Answer for Option<A> {
    #[inline(always)]
    fn write(self, tape: &mut Vec<u8>) -> Result<Self, Unfit> {
        tape.push(if self.is_some() { OVER } else { NOT_YET });
        self.map(|got| got.write(tape)).transpose()
    }

    fn read(tape: &[u8]) -> Option<(Self, &[u8])> {
        match tape.split_first()? {
            (&NOT_YET, rest) => Some((None, rest)),
            (&OVER, rest) => A::read(rest).map(|(got, rest)| (Some(got), rest)),
            _ => None,
        }
    }
}

impl<A: Answer, B: Answer> Answer for (A, B) {
    #[inline(always)]
    fn write(self, tape: &mut Vec<u8>) -> Result<Self, Unfit> {
        Ok((self.0.write(tape)?, self.1.write(tape)?))
    }

    fn read(tape: &[u8]) -> Option<(Self, &[u8])> {
        let (first, rest) = A::read(tape)?;
        B::read(rest).map(|(second, rest)| ((first, second), rest))
    }
}

#[inline]
pub(super) fn encode<T: Value>(value: &T, bytes: &mut Vec<u8>) -> Result<(), Unfit> {
    value.serialize(Canonical(bytes)).map_err(|_| Unfit::of::<T>())
}

#[inline]
pub(super) fn decode<T: Value>(bytes: &[u8]) -> Result<T, Unfit> {
    match postcard::take_from_bytes(bytes) {
        Ok((value, [])) => Ok(value),
        _ => Err(Unfit::of::<T>()),
    }
}

/// As `extend_from_slice`, with no call for the commonest lengths: a small role, or one number.
#[inline(always)]
pub(super) fn append(bytes: &mut Vec<u8>, more: &[u8]) {
    match (more, <&[u8; 8]>::try_from(more)) {
        (&[byte], _) => bytes.push(byte),
        (_, Ok(word)) => bytes.extend_from_slice(word),
        _ => bytes.extend_from_slice(more),
    }
}

/// A copy of some bytes for an undo. A short one needs no allocation and no destructor.
#[derive(Clone, Copy)]
pub(super) struct Snippet<const N: usize> {
    bytes: [u8; N],
    len: u8,
}

impl<const N: usize> Snippet<N> {
    #[inline(always)]
    pub fn of(bytes: &[u8]) -> Self {
        let mut snippet = Self { bytes: [0; N], len: bytes.len() as u8 };
        snippet.bytes[..bytes.len()].copy_from_slice(bytes);
        snippet
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes[..self.len.into()]
    }
}

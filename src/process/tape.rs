//! A process's *tape*: its role, and then all that it has been told in this lap.
//!
//! Each call that the process makes adds its [`Call`] and its answer. Checkpoints hold tapes, so a change to
//! anything here needs a new format.

use serde::Serialize;
use serde::de::DeserializeOwned;

/// What can pass into a process: a role, a message, an item, or what it reads from a state.
///
/// It is anything with serde's traits: numbers, strings, tuples, options and collections, and your own types
/// with `#[derive(Serialize, Deserialize)]`. Values are kept by position, so serde's `flatten`, `untagged`,
/// `tag` and `skip_serializing_if` do not work.
#[diagnostic::on_unimplemented(
    note = "a process records this value, so give it `#[derive(serde::Serialize, serde::Deserialize)]`"
)]
pub trait Value: Serialize + DeserializeOwned + Send + Sync + 'static {}

impl<T: Serialize + DeserializeOwned + Send + Sync + 'static> Value for T {}

#[derive(Clone, Copy, PartialEq)]
#[repr(u8)]
pub(super) enum Call {
    /// A wait was looked at, and was not over.
    NotYet = 0,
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
}

impl Call {
    /// Adds this call, and a number that stands for its arguments, to a hash of those before.
    #[inline(always)]
    pub fn stir(self, hash: u64, arguments: u64) -> u64 {
        (hash.rotate_left(27) ^ arguments)
            .wrapping_add(self as u64)
            .wrapping_mul(0x9e37_79b9_7f4a_7c15)
    }
}

/// An answer to a call.
pub(super) trait Answer: Sized {
    /// Appends `tag` and then this, and returns it as `read` will, so that a first run cannot differ from a replay.
    fn write(self, tag: u8, tape: &mut Vec<u8>) -> Result<Self, Unfit>;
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
        format!(
            "uses a {} that cannot be recorded; serde's `flatten`, `untagged`, `tag` and \
             `skip_serializing_if` are not supported",
            self.0
        )
    }
}

impl<const N: usize> Answer for [u64; N] {
    #[inline(always)]
    fn write(self, tag: u8, tape: &mut Vec<u8>) -> Result<Self, Unfit> {
        tape.reserve(1 + 8 * N);
        tape.push(tag);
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
    fn write(self, tag: u8, tape: &mut Vec<u8>) -> Result<Self, Unfit> {
        tape.push(tag);
        let start = tape.len();
        encode(&self.0, tape)?;
        decode(&tape[start..]).map(Self)
    }

    #[inline]
    fn read(tape: &[u8]) -> Option<(Self, &[u8])> {
        postcard::take_from_bytes(tape).ok().map(|(value, rest)| (Self(value), rest))
    }
}

/// The answer to a request's first attempt: its station and number, and what it got if it was served at once.
pub(super) struct Attempt<A>(pub [u64; 2], pub Option<A>);

impl<A: Answer> Answer for Attempt<A> {
    #[inline(always)]
    fn write(self, tag: u8, tape: &mut Vec<u8>) -> Result<Self, Unfit> {
        let place = self.0.write(tag, tape)?;
        match self.1 {
            Some(got) => Ok(Self(place, Some(got.write(Call::Served as u8, tape)?))),
            None => [].write(Call::NotYet as u8, tape).map(|[]: [u64; 0]| Self(place, None)),
        }
    }

    fn read(tape: &[u8]) -> Option<(Self, &[u8])> {
        let (place, rest) = Answer::read(tape)?;
        match rest.split_first()? {
            (&tag, rest) if tag == Call::NotYet as u8 => Some((Self(place, None), rest)),
            (_, rest) => A::read(rest).map(|(got, rest)| (Self(place, Some(got)), rest)),
        }
    }
}

#[inline]
pub(super) fn encode<T: Value>(value: &T, bytes: &mut Vec<u8>) -> Result<(), Unfit> {
    postcard::serialize_with_flavor(value, Appender(bytes)).map_err(|_| Unfit::of::<T>())
}

#[inline]
pub(super) fn decode<T: Value>(bytes: &[u8]) -> Result<T, Unfit> {
    match postcard::take_from_bytes(bytes) {
        Ok((value, [])) => Ok(value),
        _ => Err(Unfit::of::<T>()),
    }
}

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

    #[inline]
    fn finalize(self) -> postcard::Result<()> {
        Ok(())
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

    /// Of the first `len` bytes. Padding the rest makes it a copy of a fixed size, which needs no call.
    #[inline(always)]
    pub fn of_start(bytes: &mut Vec<u8>, len: usize) -> Self {
        if bytes.len() < N {
            bytes.resize(N, 0);
        }
        Self { bytes: *bytes.first_chunk().expect("it is padded"), len: len as u8 }
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes[..self.len.into()]
    }
}

//! The checkpoint file: a preamble that vouches for the body, and a body of records.

use std::any::type_name;
use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, SeekFrom, Write};
use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::BoxError;
use crate::containment::contain;
use crate::encoding::UNSUPPORTED;
use crate::sys::replacement::Replacement;

const MAGIC: &[u8; 16] = b"straggler-chkpt\n";
/// Each version only adds to what the one before can hold, so one reader serves all. A file has the first
/// version from `PLAIN` on that can hold it.
pub(super) const PLAIN: u32 = 2;
pub(super) const WITH_VARIABLES: u32 = 3;
pub(super) const WITH_SALT: u32 = 4;
pub(super) const WITH_SOURCE_AND_TRACE: u32 = 5;
/// The sites of processes have another layout from this one on.
pub(crate) const WITH_PROCESS_TOOLS: u32 = 6;
const VERSION: u32 = WITH_PROCESS_TOOLS;
/// The magic, the version, the body's length and its CRC-32.
const PREAMBLE_LEN: u64 = 32;

/// Checks a file, and returns a reader at the start of its body. Also gives its version and checksum.
pub(super) fn open(path: &Path) -> Result<(BufReader<File>, u32, u32), BoxError> {
    let mut file = BufReader::new(File::open(path)?);
    let version = verify(&mut file)?;
    let mut checksum = [0; 4];
    file.seek(SeekFrom::Start(PREAMBLE_LEN - 4))?;
    file.read_exact(&mut checksum)?;
    Ok((file, version, u32::from_le_bytes(checksum)))
}

/// Replaces the file at `path`, atomically, with one whose body `write_body` writes.
pub(super) fn write(
    path: &Path,
    version: u32,
    write_body: &dyn Fn(&mut dyn Write) -> Result<(), BoxError>,
) -> Result<(), BoxError> {
    let mut replacement = Replacement::open(path)?;
    let file = replacement.file();
    file.write_all(&[0; PREAMBLE_LEN as usize])?;
    let mut body = BufWriter::with_capacity(1 << 16, Summed::new(&mut *file));
    write_body(&mut body)?;
    let Summed { length, sum, .. } = body.into_inner().map_err(io::IntoInnerError::into_error)?;
    file.rewind()?;
    file.write_all(
        &[&MAGIC[..], &version.to_le_bytes(), &length.to_le_bytes(), &sum.finalize().to_le_bytes()]
            .concat(),
    )?;
    Ok(replacement.commit()?)
}

/// Reads one record: its length, then its postcard encoding.
pub(super) fn read_record<T: DeserializeOwned>(file: &mut dyn Read) -> Result<T, BoxError> {
    decode(&read_bytes(file)?)
}

pub(super) fn read_bytes(file: &mut dyn Read) -> io::Result<Vec<u8>> {
    let (mut length, mut bytes) = ([0; 4], Vec::new());
    file.read_exact(&mut length)?;
    file.take(u32::from_le_bytes(length).into()).read_to_end(&mut bytes)?;
    Ok(bytes)
}

#[inline(never)]
pub(crate) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, BoxError> {
    // A type's own checks may panic.
    match contain(|| postcard::take_from_bytes(bytes))
        .map_err(|_| "reading a record panicked")??
    {
        (value, []) => Ok(value),
        _ => Err("a record has bytes left over".into()),
    }
}

/// Writes one record, having checked that it reads back as a `T`: better no save than a useless one.
pub(super) fn write_record<T: DeserializeOwned>(
    file: &mut dyn Write,
    value: &impl Serialize,
) -> Result<(), BoxError> {
    let encoded = postcard::serialize_with_flavor(value, Encoded(Vec::new()));
    write_bytes(file, encoded, &|bytes| decode::<T>(bytes).map(drop), type_name::<T>())
}

/// Collects an encoding. Unlike postcard's own, it is not inlined into the code for every field.
struct Encoded(Vec<u8>);

impl postcard::ser_flavors::Flavor for Encoded {
    type Output = Vec<u8>;

    fn try_push(&mut self, byte: u8) -> postcard::Result<()> {
        self.try_extend(&[byte])
    }

    #[inline(never)]
    fn try_extend(&mut self, bytes: &[u8]) -> postcard::Result<()> {
        self.0.extend_from_slice(bytes);
        Ok(())
    }

    fn finalize(self) -> postcard::Result<Vec<u8>> {
        Ok(self.0)
    }
}

fn write_bytes(
    file: &mut dyn Write,
    encoded: postcard::Result<Vec<u8>>,
    check: &dyn Fn(&[u8]) -> Result<(), BoxError>,
    type_name: &str,
) -> Result<(), BoxError> {
    let checked = encoded.map_err(BoxError::from).and_then(|bytes| check(&bytes).map(|()| bytes));
    let bytes =
        checked.map_err(|error| format!("{type_name} cannot be saved; {UNSUPPORTED} ({error})"))?;
    let length = u32::try_from(bytes.len()).map_err(|_| "a state or an event is over 4 GiB")?;
    file.write_all(&length.to_le_bytes())?;
    Ok(file.write_all(&bytes)?)
}

/// Returns the version.
fn verify(file: &mut impl Read) -> Result<u32, BoxError> {
    let mut preamble = Vec::new();
    file.take(PREAMBLE_LEN).read_to_end(&mut preamble)?;
    if preamble.is_empty() {
        return Err("the file is empty".into());
    } else if !preamble.starts_with(MAGIC) && !MAGIC.starts_with(&preamble) {
        return Err("this is not a Straggler checkpoint".into());
    } else if (preamble.len() as u64) < PREAMBLE_LEN {
        return Err("the file is truncated".into());
    }
    let version = u32::from_le_bytes(preamble[16..20].try_into()?);
    if !(1..=VERSION).contains(&version) {
        return Err(format!(
            "its format is version {version}, and this release reads version 1 to version {VERSION}"
        )
        .into());
    }
    let length = u64::from_le_bytes(preamble[20..28].try_into()?);
    let mut body = Summed::new(io::sink());
    io::copy(file, &mut body)?;
    if body.length < length {
        Err(format!("the file is truncated: it has {} of {length} bytes", body.length).into())
    } else if body.length > length || body.sum.finalize().to_le_bytes() != preamble[28..] {
        Err("the file is corrupt: its checksum does not match".into())
    } else {
        Ok(version)
    }
}

/// Counts and checksums what passes through.
struct Summed<W> {
    inner: W,
    length: u64,
    sum: crc32fast::Hasher,
}

impl<W> Summed<W> {
    fn new(inner: W) -> Self {
        Self { inner, length: 0, sum: crc32fast::Hasher::new() }
    }
}

impl<W: Write> Write for Summed<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.inner.write(bytes)?;
        self.length += written as u64;
        self.sum.update(&bytes[..written]);
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.inner.flush()
    }
}

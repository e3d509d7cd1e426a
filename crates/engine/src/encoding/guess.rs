//! A *guess* on its way to another rank: a message or a shared value that may yet be taken back.
//!
//! It may come from a state that only speculation can reach, so serde's refusing it is no failure yet. The bytes carry
//! the reason instead.

use std::any::type_name;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Reader, put_value};
use crate::containment::contain;
use crate::{BoxError, FaultKind};

/// Marks a length that is of a reason.
const REFUSED: u32 = 1 << 31;

#[cold]
fn reason(failure: Result<BoxError, FaultKind>) -> String {
    match failure {
        Ok(error) => error.to_string(),
        Err(panic) => panic.to_string().replacen("the handler", "serde's code for it", 1),
    }
}

#[inline]
pub(crate) fn put_guess<T: Serialize>(bytes: &mut Vec<u8>, value: &T) {
    bytes.extend_from_slice(&[0; 4]);
    let start = bytes.len();
    let head = match contain(|| put_value(bytes, value).err()).transpose() {
        None if bytes.len() - start < REFUSED as usize => (bytes.len() - start) as u32,
        failure => put_refusal(bytes, start, failure),
    };
    bytes[start - 4..start].copy_from_slice(&head.to_le_bytes());
}

#[cold]
fn put_refusal(
    bytes: &mut Vec<u8>,
    start: usize,
    failure: Option<Result<BoxError, FaultKind>>,
) -> u32 {
    let why = failure.map_or("it takes over 2 GiB".into(), reason);
    bytes.truncate(start);
    bytes.extend(format!("it cannot be encoded: {why}").bytes());
    (bytes.len() - start) as u32 | REFUSED
}

/// The inner error says why serde has refused it, at either end.
#[inline]
pub(crate) fn read_guess<T: DeserializeOwned>(
    bytes: &mut Reader,
) -> Result<Result<T, String>, BoxError> {
    let head = u32::from_le_bytes(bytes.array()?);
    let mut own = Reader(bytes.bytes((head & !REFUSED) as usize)?);
    if head & REFUSED != 0 {
        return Ok(Err(String::from_utf8_lossy(own.0).into()));
    }
    Ok(match contain(|| own.value()) {
        Ok(Ok(value)) if own.is_empty() => Ok(value),
        Ok(Ok(_)) => Err(format!("a {} is not read as it was written", type_name::<T>())),
        Ok(Err(error)) => Err(reason(Ok(error))),
        Err(panic) => Err(reason(Err(panic))),
    })
}

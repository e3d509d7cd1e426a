//! Things that all the ranks of a cluster do together, between runs.

use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::communicator::Communicator;
use crate::encoding::{Reader, put_part, put_value, put_word};
use crate::peers::Purpose;
use crate::simulation::control::Control;
use crate::{BoxError, Error, Fault};

/// In bytes. LPs are taken in blocks of about this much.
const BLOCK: usize = 2 << 20;
const MAX_LPS_IN_A_BLOCK: usize = 1 << 15;

/// `None` outside a cluster.
pub(super) fn communicator_of(control: &Control) -> Option<Arc<Communicator>> {
    control.resources.rank_map.as_ref().map(|rank_map| Communicator::of(&rank_map.peers))
}

/// Appends what stands for an LP; `None` if it is on another rank.
pub(super) type Write<'a> = &'a dyn Fn(usize, &mut Vec<u8>) -> Option<Result<(), BoxError>>;

/// Shows `read`, on every rank, the bytes of each LP in turn. No rank holds more than a block. After an error here or
/// in `write`, this rank goes on to the end with the others, doing nothing; that error is the inner one.
pub(super) fn in_lp_order(
    communicator: &Communicator,
    purpose: Purpose,
    lp_count: usize,
    write: Write,
    read: &mut dyn FnMut(&[u8]) -> Result<(), BoxError>,
) -> Result<Result<(), BoxError>, Error> {
    let (mut first, mut len, mut outcome, mut one) = (0, 1, Ok(()), Vec::new());
    while first < lp_count {
        let (mut end, mut own) = (lp_count.min(first + len), Vec::new());
        for lp in if outcome.is_ok() { first..end } else { 0..0 } {
            one.clear();
            match write(lp, &mut one) {
                Some(Ok(())) => {
                    put_word(&mut own, lp as u64);
                    put_part(&mut own, |own| own.extend_from_slice(&one));
                }
                Some(Err(why)) => outcome = outcome.and(Err(why)),
                None => {}
            }
            // These LPs are larger than those before them were.
            if own.len() > 2 * BLOCK {
                end = lp + 1;
                break;
            }
        }
        put_word(&mut own, end as u64);
        let (all, mut parts) = (communicator.all_gather(purpose, own)?, Vec::new());
        for (rank, bytes) in all.iter().enumerate() {
            let mut bytes = Reader(bytes);
            loop {
                let lp = bytes.word().map_err(|why| communicator.garbled(rank, why))? as usize;
                if bytes.is_empty() {
                    break end = end.min(lp);
                }
                parts.push((lp, bytes.part().map_err(|why| communicator.garbled(rank, why))?));
            }
        }
        parts.retain(|part| part.0 < end);
        parts.sort_by_key(|part| part.0);
        outcome = outcome.and_then(|()| parts.iter().try_for_each(|part| read(part.1)));
        let (count, bytes) = (end - first, all.iter().map(Vec::len).sum::<usize>());
        (first, len) = (end, (count * BLOCK / bytes).clamp(1, (4 * count).min(MAX_LPS_IN_A_BLOCK)));
    }
    Ok(outcome)
}

/// Every rank's value, in order.
pub(super) fn all_values<T: DeserializeOwned>(
    communicator: &Communicator,
    purpose: Purpose,
    own: &(impl Serialize + ?Sized),
) -> Result<Vec<T>, Error> {
    let mut bytes = Vec::new();
    put_value(&mut bytes, own).map_err(|why| communicator.fail(&why.to_string()))?;
    let read = |(rank, bytes): (usize, Vec<u8>)| {
        Reader(&bytes).value().map_err(|why| communicator.garbled(rank, why))
    };
    communicator.all_gather(purpose, bytes)?.into_iter().enumerate().map(read).collect()
}

/// Fails on every rank if it has on any. All get a model's fault: of several in `init`, the lowest LP's.
pub(super) fn agree<T>(
    communicator: &Communicator,
    purpose: Purpose,
    own: Result<T, Error>,
) -> Result<T, Error> {
    share_errors(communicator, purpose, own.as_ref().err())?;
    own
}

/// Leaves it to the caller to return its own error, where that is the one that counts.
fn share_errors(
    communicator: &Communicator,
    purpose: Purpose,
    own: Option<&Error>,
) -> Result<(), Error> {
    let told: Option<Result<Fault, String>> = own.map(|error| match error {
        Error::Model(fault) => Ok(fault.clone()),
        error => Err(error.to_string()),
    });
    let all: Vec<Option<Result<Fault, String>>> = match all_values(communicator, purpose, &told) {
        Err(_) if own.is_some_and(|own| !matches!(own, Error::Rank { .. })) => return Ok(()),
        all => all?,
    };
    let fault = all.iter().flatten().flatten().min_by_key(|fault| fault.lp).cloned();
    let other = all
        .into_iter()
        .enumerate()
        .find_map(|(rank, told)| Some(Error::Rank { rank, reason: told?.err()? }));
    // Output that comes before a fault is handed over first, so a sink's error stands.
    match (other, fault) {
        (Some(_), _) if matches!(told, Some(Err(_))) => Ok(()),
        (Some(error), _) => Err(error),
        (None, fault) => fault.map_or(Ok(()), |fault| Err(fault.into())),
    }
}

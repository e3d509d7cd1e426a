//! GVT across the ranks of a cluster.
//!
//! A rank sums up one of its own rounds, and the ranks all-gather those summaries. Together they are one round of all the
//! workers, and every rank draws the same GVT and ending from them. Meanwhile a rank's rounds go on, in the same epoch.

use super::report::{Bounds, Rear, Summary};
use super::verdict::Verdict;
use crate::Error;
use crate::link::Gateway;

/// Closes one of a rank's own rounds.
pub(super) fn draw(
    verdict: &mut Verdict,
    own: &Summary,
    bounds: Bounds,
    gateway: &Gateway,
) -> Result<(), Error> {
    verdict.take_stock(own);
    if std::mem::take(&mut verdict.counts) {
        gateway.contribute(own.to_bytes());
    } else if let Some(parts) = gateway.outcome() {
        let (link, mut all, mut rear) = (&gateway.spread.link, None::<Summary>, Rear::NONE);
        for (rank, part) in parts.iter().enumerate() {
            let part = own.with_bytes(part).map_err(|why| link.garbled(rank, why))?;
            rear = rear.or(if rank == link.rank { Rear::NONE } else { part.rear });
            match &mut all {
                Some(all) => all.merge(&part),
                None => all = Some(part),
            }
        }
        if let Some(floor) = all.and_then(|all| verdict.conclude(&all, bounds)) {
            // This round has shown that all the mail of two epochs ago has been read.
            let [oldest, older] = verdict.abroad.floors;
            (verdict.output_floor, verdict.abroad.floors) = (oldest, [older, floor]);
        }
        (verdict.abroad.rear, verdict.counts) = (rear, true);
    }
    verdict.pace(own.rear.or(verdict.abroad.rear), bounds.end);
    Ok(())
}

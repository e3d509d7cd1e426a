//! Brings the ranks of a cluster to rest together.

use crate::Error;
use crate::peers::{Peers, Purpose};
use crate::timewarp::gvt::Ending;
use crate::timewarp::mail::{Exchange, Merger};
use crate::timewarp::partition::HaltReason;
use crate::timewarp::worker::Worker;

/// Only one rank has the execution that ended a run, and all must cut their histories on the same side of it. To the
/// others, a fault is like an execution that was given up: it does not commit.
pub(super) fn share_ending(
    peers: &dyn Peers,
    ending: Option<Ending>,
    halt: Option<(u32, HaltReason)>,
) -> Result<Option<(u32, HaltReason)>, Error> {
    if ending.is_none() {
        return Err(peers.fail("its workers stopped before the run was over"));
    }
    let reason = halt.as_ref().map(|halt| &halt.1);
    let is_fault = peers.any(Purpose::Run, matches!(reason, Some(HaltReason::Fault(_))))?;
    let is_too_large = peers.any(Purpose::Run, reason == Some(&HaltReason::TooLarge))?;
    let foreign = if is_fault { HaltReason::GivenUp } else { HaltReason::TooLarge };
    let foreign = (is_fault || is_too_large).then_some((0, foreign));
    match halt {
        // Its writer may have halted too, and then its write does not stand.
        Some((_, HaltReason::UnreadableMessage(_, why) | HaltReason::UnreadableWrite(why))) => {
            foreign.ok_or_else(|| peers.fail(&why)).map(Some)
        }
        halt => Ok(halt.or(foreign)),
    }
}

/// Brings the last of the output to rank 0. Returns the net count of the messages that the run has brought here.
pub(super) fn finish(workers: &mut [Worker], merger: &mut Merger) -> Result<i64, Error> {
    workers.iter_mut().for_each(|worker| worker.host.post().release_all());
    workers[0].host.post().exchange(Exchange::Drain)?;
    workers[0].read_mail();
    workers[0].take_foreign_output(&mut |records| merger.hold(Some(records)))?;
    Ok(workers
        .iter_mut()
        .filter_map(|worker| Some(worker.host.post().remote()?.net_imports()))
        .sum())
}

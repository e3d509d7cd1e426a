//! Brings the ranks of a cluster to rest together.

use crate::Error;
use crate::link::{Link, Purpose};
use crate::timewarp::gvt::Ending;
use crate::timewarp::mail::Merger;
use crate::timewarp::partition::HaltReason;
use crate::timewarp::worker::Worker;

/// Only one rank has the execution that ended a run, and all must cut their histories on the same side of it. To the
/// others, a fault is like an execution that was given up: it does not commit.
pub(super) fn share_ending(
    link: &Link,
    ending: Option<Ending>,
    halt: Option<(u32, HaltReason)>,
) -> Result<Option<(u32, HaltReason)>, Error> {
    if ending.is_none() {
        return Err(link.fail("its workers stopped before the run was over"));
    }
    let reason = halt.as_ref().map(|halt| &halt.1);
    let is_fault = link.any(Purpose::Run, matches!(reason, Some(HaltReason::Fault(_))))?;
    let is_too_large = link.any(Purpose::Run, reason == Some(&HaltReason::TooLarge))?;
    let foreign = if is_fault { HaltReason::GivenUp } else { HaltReason::TooLarge };
    let foreign = (is_fault || is_too_large).then_some((0, foreign));
    match halt {
        // Its writer may have halted too, and then its write does not stand.
        Some((_, HaltReason::Unreadable(_, why))) => {
            foreign.ok_or_else(|| link.fail(&why)).map(Some)
        }
        halt => Ok(halt.or(foreign)),
    }
}

/// Puts all that has been sent to this rank in its workers' mailboxes.
pub(super) fn drain(workers: &mut [Worker]) -> Result<(), Error> {
    let Some(post) = workers[0].host.post().abroad() else { return Ok(()) };
    post.border().port.gateway.flush();
    let mail = post.link().drain()?;
    post.border().port.arrivals.extend(mail);
    post.import_arrivals()
}

/// Brings the last of the output to rank 0. Returns the net count of the messages that the run has brought here.
pub(super) fn finish(workers: &mut [Worker], merger: &mut Merger) -> Result<i64, Error> {
    workers.iter_mut().for_each(|worker| worker.host.post().release_all());
    drain(workers)?;
    workers[0].read_mail();
    workers[0].take_foreign_output(&mut |records| merger.hold(Some(records)))?;
    Ok(workers
        .iter_mut()
        .filter_map(|worker| Some(worker.host.post().abroad()?.border().net_imports))
        .sum())
}

//! The other ranks of a cluster, as a worker sees them. Only `cluster` knows how they are reached.

use super::output::Records;
use crate::Error;
use crate::timewarp::gvt::{Bounds, Conclusion, Summary};

/// The part that does not depend on the model's types; the rest is [`RemoteMail`](super::RemoteMail). An error means that some rank has failed.
pub(crate) trait Remote: Send {
    /// Closes one of this rank's GVT rounds, with what the others have said if that has come.
    fn close_round(
        &self,
        last: &mut Conclusion,
        own: &Summary,
        bounds: Bounds,
    ) -> Result<(), Error>;

    /// Takes committed output, unless this is rank 0, and returns it encoded, with the worker to mail it to. `events` counts those that
    /// stand here.
    fn export_output(
        &mut self,
        records: &mut Option<Box<dyn Records>>,
        events: u64,
    ) -> Option<(usize, Vec<u8>)>;
    fn import_output(&self, sender: usize, bytes: &[u8]) -> Result<Box<dyn Records>, Error>;
    /// The most uncommitted events, if their output is to fit on its way.
    fn max_records(&self) -> usize;

    /// Messages less anti-messages that have come in, less the same that have gone out.
    fn net_imports(&self) -> i64;
}

/// How mail is to be exchanged with the other ranks.
#[derive(Clone, Copy)]
pub(crate) enum Exchange {
    /// Unless another worker is at it. Under simulated clocks, `now` is this worker's time in the run.
    Poll { now: Option<u64>, only_to_send: bool },
    /// Once the workers have stopped: waits for all that has been sent here.
    Drain,
}

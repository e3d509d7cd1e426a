//! What control does otherwise in a cluster, where all the ranks must take the same turns.

use super::{Control, End};
use crate::Error;
use crate::event::scramble;
use crate::peers::Purpose;

impl Control {
    pub fn on_any_rank(&self, is_so: bool) -> Result<bool, Error> {
        self.resources.peers().map_or(Ok(is_so), |peers| peers.any(Purpose::Run, is_so))
    }

    pub fn ensure_alone(&self, call: &str) -> Result<(), Error> {
        let reason = "it needs the whole simulation in one process; save a checkpoint, and resume that without a cluster";
        self.resources.peers().map_or(Ok(()), |_| Err(Error::invalid(call, reason)))
    }

    pub fn note_call(&mut self, call: u64) {
        self.calls = scramble(!self.calls ^ call);
    }

    /// Before a run to this end, or before a save.
    pub fn ensure_ranks_are_in_step(&self, end: Option<End>) -> Result<(), Error> {
        let Some(peers) = self.resources.peers() else { return Ok(()) };
        let (purpose, end) = match end {
            Some(End::Before(end)) => (Purpose::Run, end.to_bits()),
            Some(End::After(last)) => (Purpose::Run, !last.to_bits()),
            _ => (Purpose::Save, 0),
        };
        let all = peers.all_words(
            purpose,
            [end, self.calls ^ self.position.salt, self.position.tally.digest],
        )?;
        let Some(rank) = all.iter().position(|theirs| *theirs != all[0]) else { return Ok(()) };
        let reason = match all[rank][1..] != all[0][1..] {
            true => {
                "it has not injected, set, reseeded or read a source just as rank 0 has; every rank must make the same calls"
            }
            false => "it was asked to run to another end than rank 0 was",
        };
        Err(Error::Rank { rank, reason: reason.into() })
    }

    /// Every rank's numbers, in order of size. If that fails so does the next run, and these are only this rank's.
    pub fn pool(&self, purpose: Purpose, mut own: Vec<u64>) -> Vec<u64> {
        if let Some(Ok(all)) = self.resources.peers().map(|it| it.gather_words(purpose, &own)) {
            own = all.concat();
        }
        own.sort_unstable();
        own
    }
}

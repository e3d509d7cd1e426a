//! The other ranks of a cluster, as the engine sees them between runs. Only `cluster` knows how they are reached.

use std::any::Any;
use std::sync::Arc;

use crate::Error;

/// What an exchange among the ranks is for. Ranks that differ in this are running different programs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Purpose {
    Build,
    Run,
    Round,
    Drain,
    Gather,
    Change,
    Save,
    Vote,
}

pub(crate) trait Peers: Any + Send + Sync {
    /// Every rank's numbers, by rank. All the ranks must call this together.
    fn gather_words(&self, purpose: Purpose, own: &[u64]) -> Result<Vec<Vec<u64>>, Error>;

    /// Ends every rank's part in the cluster. Returns the error that they will have, which is the first.
    fn fail(&self, reason: &str) -> Error;
}

impl dyn Peers {
    /// As `gather_words`, where each rank has this many.
    pub fn all_words<const N: usize>(
        &self,
        purpose: Purpose,
        own: [u64; N],
    ) -> Result<Vec<[u64; N]>, Error> {
        let read = |(rank, words): (usize, &Vec<u64>)| {
            words
                .first_chunk()
                .copied()
                .ok_or_else(|| self.fail(&garbled(rank, &"it is cut short")))
        };
        self.gather_words(purpose, &own)?.iter().enumerate().map(read).collect()
    }

    /// Whether any rank says so.
    pub fn any(&self, purpose: Purpose, own: bool) -> Result<bool, Error> {
        Ok(self.all_words(purpose, [own.into()])?.contains(&[1]))
    }
}

pub(crate) fn garbled(from: usize, why: &dyn std::fmt::Display) -> String {
    format!("a message from rank {from} cannot be decoded: {why}")
}

/// Which workers are on which rank.
///
/// Workers have *job* numbers, rank by rank. Within a rank they have *local* numbers, which start from its own first
/// worker and wrap round, so that its own are numbered as they would be with no cluster.
pub(crate) struct RankMap {
    pub peers: Arc<dyn Peers>,
    pub rank: usize,
    /// This rank's share of the CPUs that it may use, where other ranks may use them too.
    pub cpus: usize,
    /// The job number of each rank's first worker, and then the count of all.
    firsts: Vec<usize>,
}

impl RankMap {
    /// For this rank, with this many workers on each.
    pub fn new(
        peers: Arc<dyn Peers>,
        rank: usize,
        cpus: usize,
        workers: impl Iterator<Item = usize>,
    ) -> Self {
        let mut firsts = vec![0];
        workers.for_each(|count| firsts.push(firsts[firsts.len() - 1] + count));
        Self { peers, rank, cpus, firsts }
    }

    pub fn all_workers(&self) -> usize {
        self.firsts[self.firsts.len() - 1]
    }

    pub fn has_remote_workers(&self) -> bool {
        self.all_workers() > self.own_workers()
    }

    pub fn first_worker(&self) -> usize {
        self.firsts[self.rank]
    }

    pub fn own_workers(&self) -> usize {
        self.firsts[self.rank + 1] - self.first_worker()
    }

    /// This rank's part of something that is spread evenly over the workers.
    pub fn share_of(&self, whole: u64) -> u64 {
        (u128::from(whole) * self.own_workers() as u128 / self.all_workers() as u128) as u64
    }

    pub fn job_number(&self, local: usize) -> usize {
        (local + self.first_worker()) % self.all_workers()
    }

    pub fn local_number(&self, job: usize) -> usize {
        (job + self.all_workers() - self.first_worker()) % self.all_workers()
    }

    pub fn rank_of(&self, local: usize) -> usize {
        let job = self.job_number(local);
        self.firsts.partition_point(|&first| first <= job) - 1
    }
}

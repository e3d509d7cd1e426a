//! Which workers are on which rank.

use std::sync::Arc;

use super::Link;

/// Workers have *job* numbers, rank by rank. Within a rank they have *local* numbers, which start from its own first
/// worker and wrap round, so that its own are numbered as they would be with no cluster.
pub(crate) struct Spread {
    pub link: Arc<Link>,
    /// This rank's share of the CPUs that it may use, where other ranks may use them too.
    pub cpus: usize,
    /// The job number of each rank's first worker, and then the count of all.
    firsts: Vec<usize>,
}

impl Spread {
    /// With this many workers on each rank.
    pub fn new(link: Arc<Link>, cpus: usize, workers: impl Iterator<Item = usize>) -> Self {
        let mut firsts = vec![0];
        workers.for_each(|count| firsts.push(firsts[firsts.len() - 1] + count));
        Self { link, cpus, firsts }
    }

    pub fn all_workers(&self) -> usize {
        self.firsts[self.link.ranks]
    }

    pub fn first_worker(&self) -> usize {
        self.firsts[self.link.rank]
    }

    pub fn own_workers(&self) -> usize {
        self.firsts[self.link.rank + 1] - self.first_worker()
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

//! One simulation on several machines. `docs/clusters.md` says how to install and launch it.

#[cfg(feature = "mpi")]
mod mpi;
mod simulated;

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

pub use simulated::SimulatedNetwork;

use crate::Error;
use crate::link::{Link, Purpose, Transport};

/// This process's place among the *ranks* of a job, which run one simulation together.
///
/// Every rank runs the same program. It gives its cluster to [`Builder::cluster`](crate::Builder::cluster), and then
/// makes the same calls as the others, in the same order. With the `mpi` feature, `Cluster::join()` finds the ranks that
/// `mpirun` or `srun` has started. To try a program without MPI, use a [`SimulatedNetwork`]:
///
/// ```
/// use straggler::models::pcs::Pcs;
/// use straggler::{Cluster, Error, SimulatedNetwork, Simulation};
///
/// fn blocked_calls(cluster: &Cluster) -> Result<u64, Error> {
///     let mut simulation = Simulation::builder(Pcs::default()).cluster(cluster).build()?;
///     simulation.run_until(500.0)?;
///     simulation.reduce(|_, cell| cell.statistics(500.0).blocked, 0, |sum, blocked| sum + blocked)
/// }
///
/// let answers = SimulatedNetwork::hostile(1).run(3, |cluster| blocked_calls(cluster).unwrap());
/// let alone = SimulatedNetwork::hostile(1).run(1, |cluster| blocked_calls(cluster).unwrap());
/// assert_eq!(answers, [alone[0]; 3]);
/// ```
///
/// Keep it for as long as its simulations are used. Dropping it waits until every rank has dropped its own, and any
/// that needed this one gets an [`Error::Rank`].
pub struct Cluster {
    pub(crate) link: Arc<Link>,
    /// Present if it started MPI, which it then finalizes.
    #[cfg(feature = "mpi")]
    universe: Option<::mpi::environment::Universe>,
    /// MPI must be finalized by the thread that started it.
    stays_on_its_thread: PhantomData<*const ()>,
}

impl Cluster {
    fn new(rank: usize, ranks: usize, transport: Box<dyn Transport>) -> Self {
        Self {
            link: Arc::new(Link::new(rank, ranks, transport)),
            #[cfg(feature = "mpi")]
            universe: None,
            stays_on_its_thread: PhantomData,
        }
    }

    /// This rank's number, from 0. Rank 0's sink gets all the output, and it writes the checkpoints.
    pub fn rank(&self) -> usize {
        self.link.rank
    }

    /// How many ranks there are.
    pub fn ranks(&self) -> usize {
        self.link.ranks
    }

    /// Whether any rank says so. Every rank must ask, between runs. Use it to act together on what only one knows, such as a clock.
    pub fn any(&self, is_so: bool) -> Result<bool, Error> {
        self.link.any(Purpose::Vote, is_so)
    }

    /// Gives up, and has whatever the other ranks go on to do together fail with this reason.
    pub fn fail(&self, reason: &str) {
        self.link.fail(reason);
    }

    /// Over a simulated network and under a timed interleaving, how long this rank has been running.
    #[cfg(feature = "_bench")]
    #[doc(hidden)]
    pub fn simulated_time(&self) -> Duration {
        self.link.running_time()
    }

    /// Holds back every message to this rank for so long, at most a second, to show what a slower network would do.
    pub fn add_delay(&self, delay: Duration) {
        self.link.add_delay(delay.min(Duration::from_secs(1)));
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        drop(self.link.watchman());
        self.link.close();
    }
}

impl fmt::Debug for Cluster {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cluster").field("rank", &self.rank()).field("ranks", &self.ranks()).finish()
    }
}

//! One simulation on several machines. `docs/clusters.md` says how to install and launch it.
//!
//! No other module imports this one. It plugs into the engine at three places:
//!
//! | Between runs | [`Peers`](crate::peers::Peers), which `communicator` implements |
//! |---|---|
//! | Building, running and saving | the functions that [`Builder::cluster`] names |
//! | A worker's mail and GVT rounds | [`Remote`](crate::timewarp::Remote), which `workers` implements |

mod build;
mod collective;
mod communicator;
mod gather;
mod introduction;
mod run;
mod save;
mod transport;
mod workers;

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

pub use transport::SimulatedNetwork;

use crate::peers::Purpose;
use crate::simulation::Membership;
use crate::{Builder, Error, Resumable};
use communicator::Communicator;
use transport::Transport;

/// A model whose every type can cross between ranks.
trait Distributable: Resumable<Output: Serialize + DeserializeOwned> {}
impl<M: Resumable<Output: Serialize + DeserializeOwned>> Distributable for M {}

/// This process's place among the *ranks* of a job, which run one simulation together.
///
/// Every rank runs the same program. It gives its cluster to [`Builder::cluster`](crate::Builder::cluster), and then
/// makes the same calls as the others, in the same order. With the `mpi` feature, `Cluster::join()` finds the ranks that
/// `mpirun` or `srun` has started. To try a program without MPI, use a [`SimulatedNetwork`]:
///
#[cfg_attr(not(doctest), doc = include_str!("../../doc/cluster.md"))]
///
/// Keep it for as long as its simulations are used. Dropping it waits until every rank has dropped its own, and any
/// that needed this one gets an [`Error::Rank`].
pub struct Cluster {
    communicator: Arc<Communicator>,
    /// Present if it started MPI, which it then finalizes.
    #[cfg(feature = "mpi")]
    universe: Option<::mpi::environment::Universe>,
    /// MPI must be finalized by the thread that started it.
    stays_on_its_thread: PhantomData<*const ()>,
}

impl Cluster {
    fn new(rank: usize, ranks: usize, transport: Box<dyn Transport>) -> Self {
        Self {
            communicator: Arc::new(Communicator::new(rank, ranks, transport)),
            #[cfg(feature = "mpi")]
            universe: None,
            stays_on_its_thread: PhantomData,
        }
    }

    /// This rank's number, from 0. Rank 0's sink gets all the output, and it writes the checkpoints.
    pub fn rank(&self) -> usize {
        self.communicator.rank
    }

    /// How many ranks there are.
    pub fn ranks(&self) -> usize {
        self.communicator.ranks
    }

    /// Whether any rank says so. Every rank must ask, between runs. Use it to act together on what only one knows, such as a clock.
    pub fn any(&self, is_so: bool) -> Result<bool, Error> {
        self.communicator.peers().any(Purpose::Vote, is_so)
    }

    /// Gives up, and has whatever the other ranks go on to do together fail with this reason.
    pub fn fail(&self, reason: &str) {
        self.communicator.fail(reason);
    }

    /// Over a simulated network and under a timed interleaving, how long this rank has been running.
    #[cfg(feature = "_bench")]
    #[doc(hidden)]
    pub fn simulated_time(&self) -> Duration {
        self.communicator.running_time()
    }

    /// Holds back every message to this rank for so long, at most a second, to show what a slower network would do.
    pub fn add_delay(&self, delay: Duration) {
        self.communicator.add_delay(delay.min(Duration::from_secs(1)));
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        drop(self.communicator.panic_guard());
        self.communicator.close();
    }
}

impl fmt::Debug for Cluster {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cluster").field("rank", &self.rank()).field("ranks", &self.ranks()).finish()
    }
}

impl<M: Resumable<Output: Serialize + DeserializeOwned>> Builder<M> {
    /// Spreads the simulation over the ranks of a cluster, each of which holds only its own LPs. The results are those of
    /// one machine. [`workers`](Self::workers) and [`memory_limit`](Self::memory_limit) are then this rank's own.
    ///
    /// Every rank must build the same model with the same seed, which [`Resumable::identity`] is used to check, and make the same
    /// calls on its simulation. Shared variables must be [`saved`](crate::Declared::saved). Rank 0's sink gets all the output.
    /// Read the results with [`gather`](crate::Simulation::gather) or [`reduce`](crate::Simulation::reduce).
    ///
    /// Events, output and shared values must come back from serde unchanged: a skipped field is lost between ranks.
    ///
    /// The sequential executor, check mode, conservative protocols and profiles are refused.
    pub fn cluster(mut self, cluster: &Cluster) -> Self {
        self.membership =
            Some(Membership { peers: cluster.communicator.clone(), build: build::build });
        self
    }
}

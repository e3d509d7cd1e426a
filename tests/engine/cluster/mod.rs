//! Several ranks, over a simulated network. `tests/mpi/` has them over MPI.

mod failures;
mod guesses;
mod oracle;

use serde::Serialize;
use serde::de::DeserializeOwned;
use straggler::{Builder, Cluster, Interleaving, Resumable, Simulation};

use crate::support::{Data, Sketch};

impl<S, E, O> Resumable for Sketch<S, E, O>
where
    S: Data + Serialize + DeserializeOwned,
    E: Data + Serialize + DeserializeOwned,
    O: Data,
{
    fn identity(&self) -> String {
        "sketch".into()
    }
}

/// Two workers on each rank, under a hostile schedule.
fn spread<M>(model: &M, cluster: &Cluster) -> Builder<M>
where
    M: Resumable<Output: Serialize + DeserializeOwned> + Clone,
{
    let schedule = Interleaving::hostile(5 + cluster.rank() as u64);
    Simulation::builder(model.clone()).cluster(cluster).workers(2).interleave(schedule)
}

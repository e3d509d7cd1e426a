//! Clusters.

use std::fmt::Debug;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;
use straggler::{
    Builder, Cluster, Error, Model, PendingEvent, Resumable, SimulatedNetwork, Simulation,
};

use crate::is;

implements!(Cluster: Debug);
implements!(SimulatedNetwork: Copy, Debug, Send, Sync);

fn spread<M: Resumable<Output: Serialize + DeserializeOwned>>(
    builder: Builder<M>,
    cluster: &Cluster,
) -> Builder<M> {
    builder.cluster(cluster)
}

fn read<M: Model>(simulation: &mut Simulation<M>) -> Result<(), Error> {
    is::<(bool, Option<(usize, &M::State)>)>((
        simulation.holds(0),
        simulation.own_states().clone().next(),
    ));
    is::<Vec<usize>>(simulation.gather(|lp: usize, _: &M::State| lp)?);
    is::<f64>(simulation.reduce(|lp: usize, _: &M::State| lp, 0.0, |sum: f64, _: usize| sum)?);
    is::<u8>(simulation.reduce_pending(
        |it: PendingEvent<M::Event>| Some(it.time),
        0,
        |sum, _: f64| sum,
    )?);
    Ok(())
}

fn failure(error: Error) {
    if let Error::Rank { rank, reason, .. } = error {
        is::<(usize, String)>((rank, reason));
    }
}

fn simulate() -> Vec<usize> {
    is::<SimulatedNetwork>(SimulatedNetwork::timed(Duration::ZERO));
    SimulatedNetwork::hostile(1_u64).run(2_usize, |cluster: &Cluster| cluster.rank())
}

const _: [fn(&Cluster) -> usize; 2] = [Cluster::rank, Cluster::ranks];
const _: fn(&Cluster, bool) -> Result<bool, Error> = Cluster::any;
const _: fn(&Cluster, &str) = Cluster::fail;
const _: fn(&Cluster, Duration) = Cluster::add_delay;

#[cfg(feature = "mpi")]
fn join(own: &impl straggler::mpi::topology::Communicator) -> Result<[Cluster; 2], Error> {
    Ok([Cluster::join()?, Cluster::over(own)?])
}

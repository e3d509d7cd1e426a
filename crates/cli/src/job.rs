//! The MPI job that `--mpi` joins. Without it, this process is the whole job.

use std::cell::RefCell;

use serde::Serialize;
use serde::de::DeserializeOwned;
use straggler_engine::{Builder, Cluster, Resumable};

use crate::failure::{Failure, Result};
use crate::interrupt;

thread_local! {
    static CLUSTER: RefCell<Option<Cluster>> = const { RefCell::new(None) };
}

/// Leaves the job when it is dropped, even by a panic.
pub struct Membership;

impl Drop for Membership {
    fn drop(&mut self) {
        CLUSTER.take();
    }
}

#[cfg(feature = "mpi")]
pub fn join() -> Result<Membership> {
    // A scheduler and a launcher may each pass the same signal on.
    interrupt::ignore_repeats();
    CLUSTER.set(Some(Cluster::join()?));
    Ok(Membership)
}

#[cfg(not(feature = "mpi"))]
pub fn join() -> Result<Membership> {
    Err(Failure::Input(
        "--mpi: this build has no MPI. Install Open MPI and libclang (on Debian, libopenmpi-dev and libclang-dev), and \
         then, in Straggler's folder: cargo install --path . --features mpi"
            .into(),
    ))
}

/// How many ranks there are, under `--mpi`.
pub fn ranks() -> Option<usize> {
    CLUSTER.with_borrow(|cluster| cluster.as_ref().map(Cluster::ranks))
}

/// Whether this is the process that prints and writes.
pub fn is_leader() -> bool {
    CLUSTER.with_borrow(|cluster| cluster.as_ref().is_none_or(|cluster| cluster.rank() == 0))
}

/// Every rank must ask.
pub fn on_any_rank(is_so: bool) -> Result<bool> {
    Ok(CLUSTER
        .with_borrow(|cluster| cluster.as_ref().map_or(Ok(is_so), |cluster| cluster.any(is_so)))?)
}

/// Whether any rank has had Ctrl-C or SIGTERM, in which case all act as if they had.
pub fn was_interrupted() -> Result<bool> {
    let was_interrupted = on_any_rank(interrupt::was_requested())?;
    if was_interrupted {
        interrupt::request();
    }
    Ok(was_interrupted)
}

/// Passes a failure to the other ranks, so that the leader can print it.
pub fn tell_others(failure: &Failure) {
    CLUSTER.with_borrow(|cluster| {
        cluster.iter().for_each(|cluster| cluster.fail(&failure.to_string()))
    });
}

pub fn spread<M: Resumable<Output: Serialize + DeserializeOwned>>(
    builder: Builder<M>,
) -> Builder<M> {
    // Without the feature, none of the code for clusters is compiled for the models.
    if const { !cfg!(feature = "mpi") } {
        builder
    } else {
        CLUSTER.with_borrow(|cluster| match cluster {
            Some(cluster) => builder.cluster(cluster),
            None => builder,
        })
    }
}

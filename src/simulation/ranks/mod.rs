//! A simulation that is spread over the ranks of a cluster. Everything here is done by all the ranks together.

mod build;
mod gather;
mod introduction;
mod run;

use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::checkpoint::{Checkpoint, Resumable};
use super::{Builder, Simulation};
use crate::link::Link;
use crate::{Cluster, Error, Model};

/// A model whose every type can cross between ranks.
trait Portable: Resumable<Output: Serialize + DeserializeOwned> {}
impl<M: Resumable<Output: Serialize + DeserializeOwned>> Portable for M {}

type Build<M> = fn(Builder<M>, Arc<Link>, Option<Checkpoint>) -> Result<Simulation<M>, Error>;

/// What a builder keeps of its cluster. Only a program that names one has the code behind `build` compiled.
pub(super) struct Membership<M: Model> {
    pub link: Arc<Link>,
    pub build: Build<M>,
}

impl<M: Resumable<Output: Serialize + DeserializeOwned>> Builder<M> {
    /// Spreads the simulation over the ranks of a cluster, each of which holds only its own LPs. The results are those of
    /// one machine. [`workers`](Self::workers) and [`memory_limit`](Self::memory_limit) are then this rank's own.
    ///
    /// Every rank must build the same model with the same seed, which [`Resumable::identity`] is used to check, and make the same
    /// calls on its simulation. Shared variables must be [`saved`](crate::Declared::saved). Rank 0's sink gets all the output.
    /// Read the results with [`gather`](Simulation::gather) or [`reduce`](Simulation::reduce).
    ///
    /// Events, output and shared values must come back from serde unchanged: a skipped field is lost between ranks.
    ///
    /// The sequential executor, check mode, conservative protocols and profiles are refused.
    pub fn cluster(mut self, cluster: &Cluster) -> Self {
        self.membership = Some(Membership { link: Arc::clone(&cluster.link), build: build::build });
        self
    }
}

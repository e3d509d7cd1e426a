//! What a run's sink is told of each job.

/// How a visit to a node ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Fate {
    /// The job was served.
    Served,
    /// It found the buffer full.
    Lost,
    /// It would not join the queue.
    Baulked,
    /// It gave up waiting.
    Reneged,
}

/// One job's visit to one node, which is emitted as it ends. The tasks of a fork go by their job's number.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Record {
    /// The LP at which the job came into the network.
    pub source: usize,
    /// Its number there, from 1.
    pub job: u64,
    /// Its class on this visit.
    pub class: usize,
    /// The LP that it visited.
    pub lp: usize,
    /// When it came.
    pub arrived: f64,
    /// How long it waited.
    pub wait: f64,
    /// When its service ended, or it gave up.
    pub finished: f64,
    /// When it left, which is later if it was blocked.
    pub left: f64,
    /// How the visit ended.
    pub fate: Fate,
    /// Its time in the network, if it now left that.
    pub trip: Option<f64>,
}

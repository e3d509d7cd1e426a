//! Lets `loom-tests` run real workers on loom's threads, which the public API cannot start.

use std::sync::Arc;

use super::cluster::Cluster;
use super::driver::drive;
use super::link::{Enclosure, Network};
use super::output::Merger;
use super::run::{Options, Plan};
use super::worker::{Step, Worker};
use crate::executor::Rest;
use crate::model::Key;
use crate::sequential::Sequential;
use crate::sync::Bell;
use crate::{Counts, Error, Lookahead, Model};

pub struct Rig<M: Model> {
    cluster: Cluster<M>,
    network: Arc<Network<M>>,
    plan: Plan,
}

/// One worker and its bell.
pub struct Thread<M: Model>(Worker<M>, Arc<Bell>);

impl<M: Lookahead> Rig<M> {
    pub fn start(
        model: &M,
        workers: usize,
        protocol: Option<crate::Conservative>,
    ) -> (Self, Vec<Thread<M>>) {
        let lps = model.lp_count();
        let snapshot = Sequential::init(model, lps, 1, u64::MAX).unwrap().into_snapshot();
        let mut cluster = Cluster::from_snapshot(model, snapshot, workers, u64::MAX).unwrap();
        let plan = Plan { from: Key::ZERO, end: f64::INFINITY.to_bits(), most_records: 100 };
        let declarations = protocol
            .map(|protocol| Arc::new(super::Declarations::of(model, lps, protocol).unwrap()));
        let bells: Vec<Arc<Bell>> = (0..workers).map(|_| Arc::default()).collect();
        let (network, workers) = cluster.start(
            model,
            plan,
            &Options { declarations, ..Options::default() },
            &bells,
            false,
        );
        let thread = |(mut worker, bell): (Worker<M>, _)| {
            // Loom cannot see inside crossbeam's deques; `Thread::claim` stands in for a steal.
            worker.balancer = None;
            Thread(worker, bell)
        };
        (Self { cluster, network, plan }, workers.into_iter().zip(bells).map(thread).collect())
    }

    pub fn pause(&self) {
        self.network.pause.raise();
    }

    pub fn abort(&self) {
        self.network.abort();
    }

    /// Whether the run reached its end, the final states, and the counts.
    pub fn finish(
        mut self,
        threads: Vec<Thread<M>>,
    ) -> Result<(bool, Vec<M::State>, Counts), Error> {
        let workers = threads.into_iter().map(|thread| thread.0).collect();
        let rest = self.cluster.settle(workers, self.plan, &mut Merger::new())?;
        let counts = self.cluster.take_tally().counts;
        Ok((rest == Rest::End, self.cluster.into_snapshot().states, counts))
    }
}

impl<M: Model> Thread<M> {
    /// The loop that a real thread runs.
    pub fn drive(&mut self, model: &M) {
        drive(model, std::slice::from_mut(&mut self.0), &self.1);
    }

    /// One step of at most one event. Returns `false` once the run has ended.
    pub fn step(&mut self, model: &M) -> bool {
        self.0.step(model, 1) != Step::Done
    }

    /// Takes part in the open round without reading mail, as a worker does on its way to rest.
    pub fn try_rest(&mut self, model: &M) -> bool {
        self.0.try_rest(model)
    }

    pub fn counts(&self) -> Counts {
        self.0.partition.tally.counts
    }

    pub fn claim(&mut self, victim: usize, group: usize) {
        self.0.link.send_enclosure(victim, Enclosure::Claim(vec![group]), Vec::new());
    }

    /// Holds this worker's mail in transit until `deliver_mail`.
    pub fn delay_mail(&mut self) {
        self.0.link.delay_mail();
    }

    pub fn deliver_mail(&mut self) {
        (0..self.0.link.delayed_len()).for_each(|_| self.0.link.release(0));
    }
}

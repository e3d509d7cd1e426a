//! Lets `loom-tests` run real workers on loom's threads, which the public API cannot start.

use std::sync::Arc;

use crossbeam_channel::Receiver;

use super::cluster::Cluster;
use super::driver::drive;
use super::link::{Enclosure, Network};
use super::output::{Delivery, Merger, Outlet};
use super::run::{Options, Plan};
use super::worker::{Step, Worker};
use crate::executor::{Observer, Pulse, Rest};
use crate::model::Key;
use crate::sequential::Sequential;
use crate::sync::Bell;
use crate::{Conservative, Counts, Error, Lookahead, Model};

pub struct Rig<M: Model> {
    cluster: Cluster<M>,
    network: Arc<Network<M>>,
    plan: Plan,
    deliveries: Receiver<Delivery<M::Output>>,
}

/// One worker and its bell.
pub struct Thread<M: Model>(Worker<M>, Arc<Bell>);

#[derive(Clone, Copy)]
pub struct Setup {
    pub workers: usize,
    /// Workers are dealt over these in order, as over threads.
    pub bells: usize,
    pub protocol: Option<Conservative>,
    pub most_records: usize,
    pub memory_limit: u64,
}

impl Setup {
    pub const PAIR: Self =
        Self { workers: 2, bells: 2, protocol: None, most_records: 100, memory_limit: u64::MAX };
}

#[derive(Debug, PartialEq)]
pub enum Ended {
    NoEvents,
    Stopped,
    Paused,
    OverMemory,
}

pub struct Finished<M: Model> {
    pub ended: Ended,
    pub states: Vec<M::State>,
    pub outputs: Vec<M::Output>,
    pub counts: Counts,
}

impl<O> Observer<O> for Vec<O> {
    fn wants_output(&self) -> bool {
        true
    }

    fn deliver(&mut self, output: O) -> Result<(), Error> {
        self.push(output);
        Ok(())
    }

    fn keep_going(&mut self, _: Pulse) -> bool {
        true
    }
}

impl<M: Lookahead> Rig<M> {
    pub fn start(model: &M, setup: Setup) -> (Self, Vec<Thread<M>>) {
        let Setup { workers, most_records, memory_limit, .. } = setup;
        let lps = model.lp_count();
        let snapshot = Sequential::init(model, lps, 1, u64::MAX, None).unwrap().into_snapshot();
        let mut cluster = Cluster::from_snapshot(model, snapshot, workers, memory_limit).unwrap();
        let plan = Plan { from: Key::ZERO, end: f64::INFINITY.to_bits(), most_records };
        let declarations = (setup.protocol)
            .map(|protocol| Arc::new(super::Declarations::of(model, lps, protocol).unwrap()));
        let bells: Vec<Arc<Bell>> = (0..setup.bells).map(|_| Arc::default()).collect();
        let options = Options { declarations, ..Options::default() };
        let (network, started) = cluster.start(model, plan, &options, &bells, true);
        // Nothing ever waits on this channel, so loom need not see inside it.
        let (sender, deliveries) = crossbeam_channel::unbounded();
        let thread = |(index, mut worker): (usize, Worker<M>)| {
            // Nor can it see inside crossbeam's deques; `Thread::claim` stands in for a steal.
            (worker.balancer, worker.outlet) = (None, Some(Outlet::new(sender.clone())));
            Thread(worker, Arc::clone(&bells[index * bells.len() / workers]))
        };
        let threads = started.into_iter().enumerate().map(thread).collect();
        (Self { cluster, network, plan, deliveries }, threads)
    }

    pub fn pause(&self) {
        self.network.pause.raise();
    }

    pub fn abort(&self) {
        self.network.abort();
    }

    pub fn finish(mut self, threads: Vec<Thread<M>>) -> Result<Finished<M>, Error> {
        let (mut merger, mut outputs) = (Merger::new(), Vec::new());
        self.deliveries
            .try_iter()
            .try_for_each(|delivery| merger.accept(delivery, &mut outputs))?;
        let workers = threads.into_iter().map(|thread| thread.0).collect();
        let ended = match self.cluster.settle(workers, self.plan, &mut merger)? {
            Rest::End => Ended::NoEvents,
            Rest::Stopped(_) => Ended::Stopped,
            Rest::Paused(_) => Ended::Paused,
            Rest::OverMemory(_) => Ended::OverMemory,
        };
        merger.release(Key::NEVER, &mut outputs)?;
        let counts = self.cluster.take_tally().counts;
        Ok(Finished { ended, states: self.cluster.into_snapshot().states, outputs, counts })
    }
}

impl<M: Model> Thread<M> {
    /// The loop that a real thread runs.
    pub fn drive(&mut self, model: &M) {
        drive(model, std::slice::from_mut(&mut self.0), &self.1);
    }

    /// The same, for workers that share a bell.
    pub fn drive_together(threads: Vec<Self>, model: &M) -> Vec<Self> {
        let (mut workers, bells): (Vec<_>, Vec<_>) =
            threads.into_iter().map(|it| (it.0, it.1)).unzip();
        drive(model, &mut workers, &bells[0]);
        workers.into_iter().zip(bells).map(|(worker, bell)| Self(worker, bell)).collect()
    }

    pub fn is_resting(&self) -> bool {
        self.0.link.is_resting()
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

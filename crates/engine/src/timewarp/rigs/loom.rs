//! Lets `loom-tests` run real workers on loom's threads, which the public API cannot start.
//!
//! Unsafe because loom has no scoped threads, and workers borrow their hosts.
#![allow(unsafe_code)]

use std::any::Any;
use std::sync::Arc;

use crossbeam_channel::Receiver;

use crate::event::{Key, Seeds};
use crate::executor::{Observer, Pauses, Plan, Pulse, Resources, Rest, Sizes};
use crate::model::Declarations;
use crate::sequential::Sequential;
use crate::shared::{Space, Store};
use crate::sys::sync::{Affinity, Parker};
use crate::timewarp::drivers::threads::drive;
use crate::timewarp::gvt::Signals;
use crate::timewarp::mail::{Delivery, Merger, Notice, Outlet};
use crate::timewarp::team::{Extensions, Options, Team, hosts};
use crate::timewarp::worker::{Host, Step, TypedHost, Worker};
use crate::{Conservative, Counts, Error, Lookahead, Model};

pub struct Rig<M: Model + 'static> {
    /// These three are leaked until `finish`. The hosts borrow the team's partitions and the model.
    team: *mut Team<M>,
    hosts: *mut [TypedHost<'static, M>],
    model: *mut M,
    signals: Arc<Signals>,
    plan: Plan,
    shared: Space,
    deliveries: Receiver<Delivery>,
}

/// One worker and its parker.
pub struct Thread(Worker<'static>, Arc<Parker>);

#[derive(Clone, Copy)]
pub struct Setup {
    pub workers: usize,
    /// Workers are dealt over these in order, as over threads.
    pub parkers: usize,
    pub protocol: Option<Conservative>,
    /// Whether Time Warp uses the model's lookahead.
    pub uses_lookahead: bool,
    pub max_records: usize,
    pub memory_limit: u64,
}

impl Setup {
    pub const PAIR: Self = Self {
        workers: 2,
        parkers: 2,
        protocol: None,
        uses_lookahead: false,
        max_records: 100,
        memory_limit: u64::MAX,
    };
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

impl<O: 'static> Observer for Vec<O> {
    fn wants_output(&self) -> bool {
        true
    }

    fn deliver(&mut self, record: &mut dyn Any) -> Result<(), Error> {
        self.extend(record.downcast_mut::<Option<O>>().unwrap().take());
        Ok(())
    }

    fn keep_going(&mut self, _: Pulse) -> bool {
        true
    }
}

impl<M: Lookahead + 'static> Rig<M> {
    pub fn start(model: M, setup: Setup) -> (Self, Vec<Thread>) {
        let Setup { workers, max_records, memory_limit, parkers, protocol, uses_lookahead } = setup;
        let (lp_count, leaked_model) = (model.lp_count(), Box::into_raw(Box::new(model)));
        // SAFETY: only `finish` frees it, once the hosts are gone.
        let model = unsafe { &*leaked_model };
        let store = Store::declared_by(&|variables| model.share(variables), memory_limit).unwrap();
        let (sizes, variable_bytes) = (Sizes::of::<M>(), store.bytes);
        let resources = Resources {
            lp_count,
            sizes,
            variable_bytes,
            memory_limit,
            meter: None,
            rank_map: None,
        };
        let mut shared = Space::of_store(store);
        let at_rest = Sequential::init(model, &resources, 1, &mut shared).unwrap().take_at_rest();
        let team = Box::into_raw(
            Team::from_at_rest(&|lp, all| model.place(lp, all), at_rest, &resources, workers)
                .unwrap(),
        );
        // SAFETY: only `finish` touches the team again, and its partitions only once the hosts are gone.
        let Team { partitions, coordinator, .. } = unsafe { &mut *team };
        let (end, seeds) = (f64::INFINITY.to_bits(), Seeds::new(1, 0));
        let plan = Plan {
            from: Key::ZERO,
            end,
            unread_from: u64::MAX,
            seeds,
            max_records,
            pauses: Pauses::NEVER,
            is_stepwise: false,
            keeps_heap: false,
        };
        let ask = |lp| (model.neighbours(lp), model.lookahead(lp));
        let declared = Arc::new(Declarations::new(lp_count, protocol.is_some(), &ask).unwrap());
        let declarations = (protocol.is_some() || uses_lookahead).then_some(declared);
        let mut options = Options { declarations, protocol, shared, ..Options::default() };
        let mut extensions = Extensions::NONE;
        extensions.hold_to_declarations();

        let wiring = coordinator.wire(&mut options, parkers);
        let hosts =
            Box::into_raw(hosts(model, partitions, &wiring, &extensions).into_boxed_slice());
        // SAFETY: only `finish` touches them again, once it has dropped every worker.
        let erased = unsafe { &mut *hosts }.iter_mut().map(|host| host as &mut dyn Host).collect();
        let started = coordinator.start(erased, &wiring, plan, &mut options, true);
        let signals = Arc::clone(&started[0].member.signals);
        // Nothing ever waits on this channel, so loom need not see inside it.
        let (sender, deliveries) = crossbeam_channel::unbounded();
        let thread = |(mut worker, parker): (Worker<'static>, Arc<Parker>)| {
            // Nor can it see inside crossbeam's deques; `Thread::claim` stands in for a steal.
            (worker.balancer, worker.outlet) = (None, Some(Outlet::new(sender.clone())));
            Thread(worker, parker)
        };
        let threads =
            started.into_iter().zip(wiring.into_inner().worker_parkers).map(thread).collect();
        (
            Self {
                team,
                hosts,
                model: leaked_model,
                signals,
                plan,
                shared: options.shared,
                deliveries,
            },
            threads,
        )
    }

    pub fn pause(&self) {
        self.signals.pause.raise();
    }

    pub fn abort(&self) {
        self.signals.abort();
    }

    pub fn finish(mut self, threads: Vec<Thread>) -> Result<Finished<M>, Error> {
        let is_own = |thread: &Thread| Arc::ptr_eq(&thread.0.member.signals, &self.signals);
        assert!(threads.len() == self.hosts.len() && threads.iter().all(is_own));
        let (mut merger, mut outputs) = (Merger::new(), Vec::new());
        self.deliveries
            .try_iter()
            .try_for_each(|delivery| merger.accept(delivery, &mut outputs))?;
        let workers = threads.into_iter().map(|thread| thread.0).collect();
        // SAFETY: no host borrows the coordinator.
        let rest = unsafe {
            (*self.team).coordinator.settle(workers, self.plan, &mut self.shared, &mut merger)
        };
        // SAFETY: `settle` has dropped all the workers, and the hosts go before what they borrow.
        let mut team = unsafe {
            drop(Box::from_raw(self.hosts));
            drop(Box::from_raw(self.model));
            Box::from_raw(self.team)
        };
        team.exchange_mail();
        let ended = match rest? {
            Rest::End => Ended::NoEvents,
            Rest::Stopped(_) => Ended::Stopped,
            Rest::Paused(_) => Ended::Paused,
            Rest::OverMemory(_) => Ended::OverMemory,
            Rest::Unforeseen(_) => unreachable!("nothing is assumed"),
        };
        merger.release(Key::NEVER, &mut outputs)?;
        let counts = team.take_tally().counts;
        Ok(Finished { ended, states: team.take_at_rest().states, outputs, counts })
    }
}

impl Thread {
    /// The loop that a real thread runs.
    pub fn drive(&mut self) {
        drive(std::slice::from_mut(&mut self.0), &self.1, Affinity::default());
    }

    /// The same, for workers that share a parker.
    pub fn drive_together(threads: Vec<Self>) -> Vec<Self> {
        let (mut workers, parkers): (Vec<_>, Vec<_>) =
            threads.into_iter().map(|it| (it.0, it.1)).unzip();
        drive(&mut workers, &parkers[0], Affinity::default());
        workers.into_iter().zip(parkers).map(|(worker, parker)| Self(worker, parker)).collect()
    }

    pub fn is_resting(&mut self) -> bool {
        self.0.is_resting()
    }

    /// One step of at most one event. Returns `false` once the run has ended.
    pub fn step(&mut self) -> bool {
        self.0.step(1) != Step::Done
    }

    /// Takes part in the open round without reading mail, as a worker does on its way to rest.
    pub fn try_rest(&mut self) -> bool {
        self.0.try_rest()
    }

    pub fn counts(&self) -> Counts {
        *self.0.host.counts()
    }

    pub fn batches_sent(&self) -> u64 {
        self.0.member.ledger.batches
    }

    pub fn claim(&mut self, victim: usize, group: usize) {
        self.0.host.post().send_notice(
            victim,
            Notice::Claim(vec![group]),
            &mut self.0.member.ledger,
        );
    }

    /// Holds this worker's mail in transit until `deliver_mail`.
    pub fn delay_mail(&mut self) {
        self.0.host.post().delay();
    }

    pub fn deliver_mail(&mut self) {
        self.0.host.post().release_all();
    }
}

//! A worker's connection to the others: batches of mail, and its seat in the GVT rounds.
//!
//! Everything crosses by value, and only null messages rely on the order of delivery.

use std::collections::VecDeque;
use std::sync::Arc;

use crossbeam_utils::CachePadded;

use super::gvt::{Ledger, Statement};
use super::hints::prefetch_all;
use super::layout::Layout;
use super::partition::Transfer;
use super::round::{Bounds, Report, Verdict};
use crate::executor::Pulse;
use crate::model::{Event, Key, Model, Origin};
use crate::sync::{Bell, Envelope, Flag, Gauge, Receiver, Rounds, Seat, Sender, mailbox};

/// A worker keeps this many emptied batches for its own mail, and returns the rest.
const KEPT_BATCHES: usize = 4;
/// In bytes. Otherwise every batch would in time grow as large as the largest fan-out.
const LARGEST_KEPT_BATCH: usize = 256 << 10;

/// What a batch can carry besides events.
pub(crate) enum Enclosure<S> {
    /// The sender has stolen the offers of these groups.
    Claim(Vec<usize>),
    Transfer(Transfer<S>),
}

pub(crate) struct Batch<S, E> {
    pub sender: usize,
    colour: u8,
    pub events: Vec<Event<E>>,
    /// In a null message: the sender will send nothing more for a time before this.
    pub promise: Option<u64>,
    pub enclosure: Option<Box<Enclosure<S>>>,
}

type Mail<M> = Batch<<M as Model>::State, <M as Model>::Event>;

/// What all the workers of one run share.
pub(crate) struct Network<M: Model> {
    pub layout: Arc<Layout>,
    pub bounds: Bounds,
    inboxes: Vec<Sender<Mail<M>>>,
    /// Where emptied batches go back to, so that one-way traffic does not allocate for ever.
    returns: Vec<Sender<Mail<M>>>,
    bells: Vec<Arc<Bell>>,
    aborted: Flag,
    pub pause: CachePadded<Flag>,
    /// The latest verdict's `Pulse`, for the caller's thread.
    pulse: CachePadded<[Gauge; 4]>,
}

impl<M: Model> Network<M> {
    /// Connects one worker for each bell.
    pub fn connect(
        layout: Arc<Layout>,
        bells: &[Arc<Bell>],
        bounds: Bounds,
        first: Verdict,
    ) -> (Arc<Self>, Vec<Link<M>>) {
        let boxes =
            || bells.iter().map(|bell| mailbox(Arc::clone(bell))).unzip::<_, _, Vec<_>, Vec<_>>();
        let ((inboxes, own_inboxes), (returns, own_returns)) = (boxes(), boxes());
        let seats = Rounds::open(bells.len(), Report::blank(), first);
        let pulse = CachePadded::new([first.gvt.time, 0, 0, 0].map(Gauge::new));
        let network = Arc::new(Self {
            layout,
            bounds,
            inboxes,
            returns,
            bells: bells.to_vec(),
            aborted: Flag::default(),
            pause: CachePadded::default(),
            pulse,
        });
        let ends = own_inboxes.into_iter().zip(own_returns).zip(seats).enumerate();
        let links = ends.map(|(index, ((inbox, returned), seat))| Link {
            index,
            network: Arc::clone(&network),
            inbox,
            returned,
            seat,
            ledger: Ledger::NEW,
            filling: bells.iter().map(|_| None).collect(),
            addressees: Vec::new(),
            empty: Vec::new(),
            delayed: None,
            sleepers: Vec::new(),
            traffic: Traffic::default(),
        });
        let links = links.collect();
        (network, links)
    }

    pub fn pulse(&self) -> Pulse {
        let [time, executed, rolled_back, idle_nanos] = self.pulse.each_ref().map(Gauge::get);
        Pulse { time: f64::from_bits(time), executed, rolled_back, idle_nanos }
    }

    fn publish(&self, pulse: Pulse) {
        let values = [pulse.time.to_bits(), pulse.executed, pulse.rolled_back, pulse.idle_nanos];
        self.pulse.iter().zip(values).for_each(|(gauge, value)| gauge.set(value));
    }

    /// Ends the run for everyone, because one worker can no longer take part.
    pub fn abort(&self) {
        self.aborted.raise();
        // A ring is remembered, and its lock makes the flag visible to whoever hears it.
        self.bells.iter().for_each(|bell| bell.ring());
    }

    pub fn is_aborted(&self) -> bool {
        self.aborted.is_raised()
    }
}

/// How often a link has written to memory that other workers read.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Traffic {
    pub batches: u64,
    pub reports: u64,
    pub reductions: u64,
}

pub(crate) struct Link<M: Model> {
    pub index: usize,
    pub network: Arc<Network<M>>,
    inbox: Receiver<Mail<M>>,
    returned: Receiver<Mail<M>>,
    seat: Seat<Report, Verdict>,
    ledger: Ledger,
    /// The batch being filled for each worker, and the workers that have one.
    filling: Vec<Option<Envelope<Mail<M>>>>,
    addressees: Vec<usize>,
    empty: Vec<Envelope<Mail<M>>>,
    /// Under a scheduler that delivers late: batches sent and not yet let through.
    delayed: Option<VecDeque<(usize, Envelope<Mail<M>>)>>,
    sleepers: Vec<usize>,
    pub traffic: Traffic,
}

impl<M: Model> Link<M> {
    /// Mails each event to its LP's worker, in one batch for each worker.
    #[inline]
    pub fn send(&mut self, events: &mut Vec<Event<M::Event>>) {
        for event in events.iter_mut() {
            let worker = self.network.layout.owner_of(event.address);
            if self.filling[worker].is_none() {
                self.filling[worker] = Some(self.empty_batch());
                self.addressees.push(worker);
            }
            if let Some(batch) = &mut self.filling[worker] {
                batch.events.push(event.take());
            }
        }
        events.clear();
        while let Some(worker) = self.addressees.pop() {
            if let Some(batch) = self.filling[worker].take() {
                self.post(worker, batch);
            }
        }
    }

    /// Mails an enclosure, along with events that must not arrive before it.
    pub fn send_enclosure(
        &mut self,
        worker: usize,
        enclosure: Enclosure<M::State>,
        events: Vec<Event<M::Event>>,
    ) {
        let batch = Batch {
            sender: self.index,
            colour: 0,
            events,
            promise: None,
            enclosure: Some(Box::new(enclosure)),
        };
        self.post(worker, Envelope::new(batch));
    }

    pub fn send_null(&mut self, worker: usize, promise: u64) {
        let mut batch = self.empty_batch();
        batch.promise = Some(promise);
        self.post(worker, batch);
    }

    fn empty_batch(&mut self) -> Envelope<Mail<M>> {
        if self.empty.is_empty() {
            self.empty.extend(self.returned.drain());
        }
        let blank = || Batch {
            sender: self.index,
            colour: 0,
            events: Vec::new(),
            promise: None,
            enclosure: None,
        };
        self.empty.pop().unwrap_or_else(|| Envelope::new(blank()))
    }

    fn post(&mut self, worker: usize, mut batch: Envelope<Mail<M>>) {
        let time = batch.events.iter().map(|event| event.time).min();
        let least =
            batch.events.iter().filter(|event| Some(event.time) == time).reduce(Event::earlier);
        batch.colour = self.ledger.send(least.map_or(Key::NEVER, Event::key));
        batch.sender = self.index;
        self.traffic.batches += 1;
        match &mut self.delayed {
            None => self.network.inboxes[worker].send(batch),
            Some(delayed) => delayed.push_back((worker, batch)),
        }
    }

    /// Hands over each waiting batch, to be emptied.
    #[inline]
    pub fn receive(&mut self, mut open: impl FnMut(&mut Mail<M>)) {
        for mut batch in self.inbox.drain() {
            prefetch_all(&batch.events);
            self.ledger.receive(batch.colour);
            let is_ordinary = batch.enclosure.is_none();
            open(&mut batch);
            if batch.events.capacity() * size_of::<Event<M::Event>>() > LARGEST_KEPT_BATCH {
                batch.events = Vec::new();
            }
            if is_ordinary && self.empty.len() < KEPT_BATCHES {
                self.empty.push(batch);
            } else if is_ordinary {
                self.network.returns[batch.sender].send(batch);
            }
        }
    }

    /// Whether waiting mail holds a straggler or an anti-message for this execution.
    pub fn overtakes(&self, origin: Origin) -> bool {
        let undoes =
            |event: &Event<M::Event>| event.address == origin.address && event.key() <= origin.key;
        self.inbox.any(|batch| batch.events.iter().any(undoes))
    }

    /// From now on, batches arrive only when `release` lets them through.
    pub fn delay_mail(&mut self) {
        self.delayed = Some(VecDeque::new());
    }

    pub fn delayed_len(&self) -> usize {
        self.delayed.as_ref().map_or(0, VecDeque::len)
    }

    /// Delivers the delayed batch with this many older ones before it.
    pub fn release(&mut self, index: usize) {
        if let Some((worker, batch)) =
            self.delayed.as_mut().and_then(|delayed| delayed.remove(index))
        {
            self.network.inboxes[worker].send(batch);
        }
    }

    pub fn has_turn(&self) -> bool {
        self.seat.has_turn()
    }

    pub fn is_member(&self) -> bool {
        self.seat.is_member()
    }

    /// Takes this worker's turn if a new round has opened.
    #[inline]
    pub fn poll(&mut self) -> Option<Verdict> {
        self.seat.poll().inspect(|verdict| self.ledger.enter_epoch(verdict.epoch))
    }

    /// Takes a turn in the open round, even after reporting in it or resting.
    pub fn demand_turn(&mut self) -> Option<Verdict> {
        self.seat.demand_turn().inspect(|verdict| self.ledger.enter_epoch(verdict.epoch))
    }

    pub fn statement(&self, earliest: Key) -> Statement {
        self.ledger.statement(earliest)
    }

    /// Ends the turn. With `rest`, and no mail waiting, the worker also leaves the rounds and marks
    /// its mailbox asleep; it is woken by mail, or by a verdict that concerns it.
    pub fn report(&mut self, report: Report, rest: bool) {
        // Asleep first: a reducer that finds the seat empty must also find the mark to clear.
        let rest = rest && self.inbox.try_sleep();
        let (network, sleepers) = (&*self.network, &mut self.sleepers);
        self.traffic.reports += 1;
        self.seat.report(report, rest, |verdict, reports| {
            self.traffic.reductions += 1;
            verdict.draw(reports.clone(), network.bounds, network.pause.is_raised());
            let woken = reports.enumerate().filter(|(_, report)| verdict.wakes(report));
            sleepers.extend(woken.map(|(worker, _)| worker));
            network.publish(verdict.pulse);
        });
        for worker in self.sleepers.drain(..) {
            network.inboxes[worker].wake();
        }
    }

    /// Whether the worker has left the rounds and nothing has woken it.
    pub fn is_resting(&self) -> bool {
        !self.seat.is_member() && self.inbox.is_asleep()
    }
}

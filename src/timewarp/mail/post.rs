//! One worker's mail: batches of events to and from the others.
//!
//! Everything crosses by value, and only null messages rely on the order of delivery.

use std::sync::Arc;

use super::layout::Layout;
use crate::model::{Event, Key, Origin};
use crate::sync::{Bell, Envelope, Receiver, Sender, mailbox};
use crate::timewarp::gvt::Ledger;
use crate::timewarp::hints::prefetch_all;

/// A worker keeps this many emptied batches for its own mail, and returns the rest.
const KEPT_BATCHES: usize = 4;
/// In bytes. Otherwise every batch would in time grow as large as the largest fan-out.
const LARGEST_KEPT_BATCH: usize = 256 << 10;

/// What one worker tells another, apart from events.
pub(crate) enum Notice {
    /// The sender has stolen the offers of these groups.
    Claim(Vec<usize>),
    /// A null message: the sender will send nothing more for a time before this.
    Promise(u64),
}

/// `T` is what carries LPs to a new worker.
pub(crate) struct Batch<E, T> {
    pub sender: u32,
    colour: u8,
    pub events: Vec<Event<E>>,
    pub notice: Option<Notice>,
    pub transfer: Option<Box<T>>,
}

type Letter<E, T> = Envelope<Batch<E, T>>;

/// How one worker is reached.
struct Slots<E, T> {
    inbox: Sender<Batch<E, T>>,
    /// Where its emptied batches go back to, so that one-way traffic does not allocate for ever.
    returns: Sender<Batch<E, T>>,
}

pub(crate) struct Post<E, T> {
    index: u32,
    pub layout: Arc<Layout>,
    workers: Arc<Vec<Slots<E, T>>>,
    inbox: Receiver<Batch<E, T>>,
    returned: Receiver<Batch<E, T>>,
    /// The batch being filled for each worker, and the workers that have one.
    filling: Vec<Option<Letter<E, T>>>,
    addressees: Vec<usize>,
    empty: Vec<Letter<E, T>>,
    /// Under a driver that delivers late: batches sent and not yet let through.
    delayed: Option<Vec<(usize, Letter<E, T>)>>,
}

/// What can be done with a worker's mail without knowing the model's types.
pub(crate) trait AnyPost {
    fn send_notice(&mut self, worker: usize, notice: Notice, ledger: &mut Ledger);

    /// Marks the mailbox asleep, unless it has mail. Whoever clears the mark rings the bell.
    fn try_sleep(&mut self) -> bool;
    fn is_asleep(&self) -> bool;
    fn wake(&self, worker: usize);

    /// From now on, batches arrive only when `release` lets them through.
    fn delay(&mut self);
    fn delayed_len(&self) -> usize;
    /// Delivers the delayed batch with this many older ones before it.
    fn release(&mut self, index: usize);
}

impl dyn AnyPost + '_ {
    pub fn release_all(&mut self) {
        (0..self.delayed_len()).for_each(|_| self.release(0));
    }
}

impl<E: Send + Sync, T: Send + Sync> Post<E, T> {
    /// Connects one worker for each bell, and hands over the post of each in turn.
    pub fn connect(layout: &Arc<Layout>, bells: &[Arc<Bell>], mut take: impl FnMut(Self)) {
        let (mut workers, mut receivers) = (Vec::new(), Vec::new());
        for bell in bells {
            let ((inbox, own_inbox), (returns, returned)) =
                (mailbox(Arc::clone(bell)), mailbox(Arc::clone(bell)));
            workers.push(Slots { inbox, returns });
            receivers.push((own_inbox, returned));
        }
        let (workers, mut index) = (Arc::new(workers), 0);
        for (inbox, returned) in receivers {
            let mut filling = Vec::with_capacity(bells.len());
            while filling.len() < bells.len() {
                filling.push(None);
            }
            take(Self {
                index,
                layout: Arc::clone(layout),
                workers: Arc::clone(&workers),
                inbox,
                returned,
                filling,
                addressees: Vec::new(),
                empty: Vec::new(),
                delayed: None,
            });
            index += 1;
        }
    }

    /// Mails each event to its LP's worker, in one batch for each worker.
    #[inline]
    pub fn send(&mut self, events: &mut Vec<Event<E>>, ledger: &mut Ledger) {
        for event in events.iter_mut() {
            let worker = self.layout.owner_of(event.address);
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
                self.post(worker, batch, ledger);
            }
        }
    }

    /// Mails LPs, along with events that must not arrive before them.
    pub fn send_transfer(
        &mut self,
        worker: usize,
        transfer: T,
        events: Vec<Event<E>>,
        ledger: &mut Ledger,
    ) {
        let mut batch = self.empty_batch();
        (batch.transfer, batch.events) = (Some(Box::new(transfer)), events);
        self.post(worker, batch, ledger);
    }

    #[inline(never)]
    fn empty_batch(&mut self) -> Letter<E, T> {
        if self.empty.is_empty() {
            for batch in self.returned.drain() {
                self.empty.push(batch);
            }
        }
        let blank =
            || Batch { sender: 0, colour: 0, events: Vec::new(), notice: None, transfer: None };
        self.empty.pop().unwrap_or_else(|| Envelope::new(blank()))
    }

    #[inline(never)]
    fn post(&mut self, worker: usize, mut batch: Letter<E, T>, ledger: &mut Ledger) {
        let time = batch.events.iter().fold(u64::MAX, |time, event| time.min(event.time));
        let mut least = Key::NEVER;
        for event in &batch.events {
            if event.time == time {
                least = least.min(event.key());
            }
        }
        (batch.colour, batch.sender) = (ledger.send(least), self.index);
        match &mut self.delayed {
            None => self.workers[worker].inbox.send(batch),
            Some(delayed) => delayed.push((worker, batch)),
        }
    }

    /// Hands over each waiting batch, to be emptied.
    #[inline]
    pub fn receive(&mut self, ledger: &mut Ledger, mut open: impl FnMut(&mut Batch<E, T>)) {
        for mut batch in self.inbox.drain() {
            prefetch_all(&batch.events);
            ledger.receive(batch.colour);
            open(&mut batch);
            if batch.events.capacity() * size_of::<Event<E>>() > LARGEST_KEPT_BATCH {
                batch.events = Vec::new();
            }
            if self.empty.len() < KEPT_BATCHES {
                self.empty.push(batch);
            } else {
                self.workers[batch.sender as usize].returns.send(batch);
            }
        }
    }

    /// Whether waiting mail holds a straggler or an anti-message for this execution.
    pub fn overtakes(&self, origin: Origin) -> bool {
        let undoes =
            |event: &Event<E>| event.address == origin.address && event.key() <= origin.key;
        self.inbox.any(|batch| batch.events.iter().any(undoes))
    }
}

impl<E: Send + Sync, T: Send + Sync> AnyPost for Post<E, T> {
    fn send_notice(&mut self, worker: usize, notice: Notice, ledger: &mut Ledger) {
        let mut batch = self.empty_batch();
        batch.notice = Some(notice);
        self.post(worker, batch, ledger);
    }

    fn try_sleep(&mut self) -> bool {
        self.inbox.try_sleep()
    }

    fn is_asleep(&self) -> bool {
        self.inbox.is_asleep()
    }

    fn wake(&self, worker: usize) {
        self.workers[worker].inbox.wake();
    }

    fn delay(&mut self) {
        self.delayed.get_or_insert_default();
    }

    fn delayed_len(&self) -> usize {
        self.delayed.as_ref().map_or(0, Vec::len)
    }

    fn release(&mut self, index: usize) {
        if let Some(delayed) = &mut self.delayed {
            let (worker, batch) = delayed.remove(index);
            self.workers[worker].inbox.send(batch);
        }
    }
}

//! One worker's mail: batches of events to and from the others.
//!
//! Everything crosses by value, and only null messages rely on the order of delivery.
//!
//! A batch costs as much to send as several events do to run. So it is held, and goes on filling, until
//! its earliest event is nearly due.

use std::sync::Arc;

use super::layout::Layout;
use super::remote::{Exchange, Remote};
use crate::Error;
use crate::event::{Event, Key, Origin, Stamp};
use crate::shared::Parcel;
use crate::sys::hints::prefetch_all;
use crate::sys::sync::{Envelope, Parker, Receiver, Sender, mailbox};
use crate::timewarp::gvt::Ledger;

/// A worker keeps this many emptied batches for its own mail, and returns the rest.
const KEPT_BATCHES: usize = 4;
/// In bytes. Otherwise every batch would in time grow as large as the largest fan-out.
const LARGEST_KEPT_BATCH: usize = 256 << 10;

/// A batch of this many events is worth sending, however far off they are.
const FULL_BATCH: usize = 32;

/// What one worker tells another, apart from events.
pub(crate) enum Notice {
    /// The sender has stolen the offers of these groups.
    Claim(Vec<usize>),
    /// A null message: the sender will send nothing more for a time before this.
    Promise(u64),
    /// Committed output, encoded, for the first worker of rank 0 to hand over.
    Output(Vec<u8>),
    Unreadable(Vec<Unreadable>),
}

/// Stands for a message from another rank that serde has refused.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Unreadable {
    pub message: Stamp,
    pub why: String,
}

/// `T` is what carries LPs to a new worker.
pub(crate) struct Batch<E, T> {
    pub sender: u32,
    /// The worker here that filled it.
    home: u32,
    pub colour: u8,
    /// About the time that the sender had reached.
    pub clock: u64,
    pub events: Vec<Event<E>>,
    pub notice: Option<Notice>,
    pub transfer: Option<Box<T>>,
    /// News of shared variables. Once emptied it stays, to be used again.
    pub parcel: Option<Parcel>,
}

type Letter<E, T> = Envelope<Batch<E, T>>;

/// The way to the workers of other ranks.
pub(crate) trait RemoteMail<E, T>: Remote {
    /// Sends what a batch holds to a worker on another rank, and leaves it empty.
    fn export(&mut self, worker: usize, batch: &mut Batch<E, T>);

    /// Sends what waits, and puts what has come in this rank's mailboxes.
    fn exchange(&mut self, post: &mut Post<E, T>, how: Exchange) -> Result<(), Error>;
}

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
    /// The batch being filled for each worker, with its earliest time; and the workers that have one.
    filling: Vec<(Option<Letter<E, T>>, u64)>,
    addressees: Vec<usize>,
    /// For the batches that are sent.
    pub clock: u64,
    empty: Vec<Letter<E, T>>,
    /// Under a driver that delivers late: batches sent and not yet let through.
    delayed: Option<Vec<(usize, Letter<E, T>)>>,
    /// Present in a cluster.
    pub remote: Option<Box<dyn RemoteMail<E, T>>>,
}

/// What can be done with a worker's mail without knowing the model's types.
pub(crate) trait AnyPost {
    fn send_notice(&mut self, worker: usize, notice: Notice, ledger: &mut Ledger);
    /// Mails the held batch with the earliest event, if there is one.
    fn send_most_urgent(&mut self, ledger: &mut Ledger);

    /// Marks the mailbox asleep, unless it has mail. Whoever clears the mark unparks its thread.
    fn try_sleep(&mut self) -> bool;
    fn is_asleep(&self) -> bool;
    fn wake(&self, worker: usize);

    /// From now on, batches arrive only when `release` lets them through.
    fn delay(&mut self);
    fn delayed_len(&self) -> usize;
    /// Delivers the delayed batch with this many older ones before it.
    fn release(&mut self, index: usize);

    /// `None` outside a cluster.
    fn remote(&mut self) -> Option<&mut dyn Remote>;
    /// See [`RemoteMail::exchange`]. It does nothing outside a cluster.
    fn exchange(&mut self, how: Exchange) -> Result<(), Error>;
}

impl dyn AnyPost + '_ {
    pub fn release_all(&mut self) {
        (0..self.delayed_len()).for_each(|_| self.release(0));
    }
}

impl<E: Send + Sync, T: Send + Sync> Post<E, T> {
    /// Connects one worker for each parker, and hands over the post of each in turn.
    pub fn connect(layout: &Arc<Layout>, parkers: &[Arc<Parker>], mut take: impl FnMut(Self)) {
        let (mut workers, mut receivers) = (Vec::new(), Vec::new());
        for parker in parkers {
            let ((inbox, own_inbox), (returns, returned)) =
                (mailbox(Arc::clone(parker)), mailbox(Arc::clone(parker)));
            workers.push(Slots { inbox, returns });
            receivers.push((own_inbox, returned));
        }
        let (workers, mut index) = (Arc::new(workers), 0);
        for (inbox, returned) in receivers {
            let mut filling = Vec::with_capacity(layout.all_workers);
            while filling.len() < layout.all_workers {
                filling.push((None, u64::MAX));
            }
            take(Self {
                index,
                layout: Arc::clone(layout),
                workers: Arc::clone(&workers),
                inbox,
                returned,
                filling,
                addressees: Vec::new(),
                clock: 0,
                empty: Vec::new(),
                delayed: None,
                remote: None,
            });
            index += 1;
        }
    }

    /// Puts each event in the batch for its LP's worker.
    #[inline]
    pub fn address(&mut self, events: &mut Vec<Event<E>>) {
        let (owners, mut rest) = (self.layout.owners(), &mut events[..]);
        while let Some(event) = rest.first_mut() {
            let worker = owners.of(event.address);
            let (batch, earliest) = &mut self.filling[worker];
            match batch {
                Some(batch) if batch.events.len() < batch.events.capacity() => {
                    *earliest = event.time.min(*earliest);
                    event.move_to(|event| batch.events.push(event));
                    rest = &mut rest[1..];
                }
                Some(batch) => batch.events.reserve(1),
                None => {
                    *batch = Some(empty_batch(&mut self.empty, &mut self.returned));
                    self.addressees.push(worker);
                }
            }
        }
        events.clear();
    }

    /// Mails the batches that are full, or have an event at or before time `due`.
    #[inline]
    pub fn send(&mut self, due: u64, ledger: &mut Ledger) {
        for index in (0..self.addressees.len()).rev() {
            let (batch, earliest) = &self.filling[self.addressees[index]];
            if *earliest <= due || batch.as_ref().is_some_and(|it| it.events.len() >= FULL_BATCH) {
                self.send_held(index, ledger);
            }
        }
    }

    /// Mails the batch of the `index`th addressee.
    #[inline(never)]
    fn send_held(&mut self, index: usize, ledger: &mut Ledger) {
        let worker = self.addressees.swap_remove(index);
        if let (Some(batch), time) = std::mem::replace(&mut self.filling[worker], (None, u64::MAX))
        {
            self.post(worker, batch, time, ledger);
        }
    }

    /// Mails a parcel, along with any events that are held for that worker. May return an empty one.
    #[inline(never)]
    pub fn send_parcel(
        &mut self,
        worker: usize,
        parcel: Parcel,
        ledger: &mut Ledger,
    ) -> Option<Parcel> {
        ledger.cover(parcel.least);
        let (held, time) = std::mem::replace(&mut self.filling[worker], (None, u64::MAX));
        forget(&mut self.addressees, worker);
        let mut batch = match held {
            Some(batch) => batch,
            None => empty_batch(&mut self.empty, &mut self.returned),
        };
        let emptied = batch.parcel.replace(parcel);
        self.post(worker, batch, time, ledger);
        emptied
    }

    /// Mails LPs, along with events that must not arrive before them.
    pub fn send_transfer(
        &mut self,
        worker: usize,
        transfer: T,
        events: Vec<Event<E>>,
        ledger: &mut Ledger,
    ) {
        let mut batch = empty_batch(&mut self.empty, &mut self.returned);
        let time = events.iter().fold(u64::MAX, |time, event| time.min(event.time));
        (batch.transfer, batch.events) = (Some(Box::new(transfer)), events);
        self.post(worker, batch, time, ledger);
    }

    /// `time` is that of the batch's earliest event.
    #[inline(never)]
    fn post(&mut self, worker: usize, mut batch: Letter<E, T>, time: u64, ledger: &mut Ledger) {
        let mut least = Key::NEVER;
        if ledger.may_be_least(time) {
            for event in &batch.events {
                if event.time == time {
                    least = least.min(event.key());
                }
            }
        }
        (batch.colour, batch.sender, batch.clock) = (ledger.send(least), self.index, self.clock);
        match &mut self.delayed {
            None => self.pass_on(worker, batch),
            Some(delayed) => delayed.push((worker, batch)),
        }
    }

    #[inline]
    pub fn pass_on(&mut self, worker: usize, mut batch: Letter<E, T>) {
        batch.home = self.index;
        match &mut self.remote {
            Some(remote) if worker >= self.workers.len() => {
                remote.export(worker, &mut batch);
                self.recycle(batch);
            }
            _ => self.workers[worker].inbox.send(batch),
        }
    }

    pub fn empty_batch(&mut self) -> Letter<E, T> {
        empty_batch(&mut self.empty, &mut self.returned)
    }

    #[inline]
    fn recycle(&mut self, mut batch: Letter<E, T>) {
        if batch.events.capacity() * size_of::<Event<E>>() > LARGEST_KEPT_BATCH {
            batch.events = Vec::new();
        }
        if self.empty.len() < KEPT_BATCHES {
            self.empty.push(batch);
        } else {
            self.workers[batch.home as usize].returns.send(batch);
        }
    }

    /// Hands over each waiting batch, to be emptied.
    #[inline]
    pub fn receive(&mut self, ledger: &mut Ledger, mut open: impl FnMut(&mut Batch<E, T>)) {
        for mut batch in self.inbox.drain() {
            prefetch_all(&batch.events);
            ledger.receive(batch.colour);
            open(&mut batch);
            self.recycle(batch);
        }
    }

    /// Whether waiting mail holds a straggler or an anti-message for this execution.
    pub fn overtakes(&self, origin: Origin) -> bool {
        let undoes =
            |event: &Event<E>| event.address == origin.address && event.key() <= origin.key;
        self.inbox.any(|batch| batch.events.iter().any(undoes))
    }
}

fn forget(addressees: &mut Vec<usize>, worker: usize) {
    addressees.retain(|&addressee| addressee != worker);
}

#[inline(never)]
fn empty_batch<E, T>(
    empty: &mut Vec<Letter<E, T>>,
    returned: &mut Receiver<Batch<E, T>>,
) -> Letter<E, T> {
    if empty.is_empty() {
        for batch in returned.drain() {
            empty.push(batch);
        }
    }
    let (events, notice, transfer) = (Vec::new(), None, None);
    let blank = || Batch {
        sender: 0,
        home: 0,
        colour: 0,
        clock: 0,
        events,
        notice,
        transfer,
        parcel: None,
    };
    empty.pop().unwrap_or_else(|| Envelope::new(blank()))
}

impl<E: Send + Sync, T: Send + Sync> AnyPost for Post<E, T> {
    fn send_notice(&mut self, worker: usize, notice: Notice, ledger: &mut Ledger) {
        let mut batch = empty_batch(&mut self.empty, &mut self.returned);
        batch.notice = Some(notice);
        self.post(worker, batch, u64::MAX, ledger);
    }

    fn send_most_urgent(&mut self, ledger: &mut Ledger) {
        let mut urgent = (u64::MAX, None);
        for (index, &worker) in self.addressees.iter().enumerate() {
            urgent = urgent.min((self.filling[worker].1, Some(index)));
        }
        urgent.1.into_iter().for_each(|index| self.send_held(index, ledger));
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
            self.pass_on(worker, batch);
        }
    }

    fn remote(&mut self) -> Option<&mut dyn Remote> {
        Some(self.remote.as_deref_mut()?)
    }

    fn exchange(&mut self, how: Exchange) -> Result<(), Error> {
        let Some(mut remote) = self.remote.take() else { return Ok(()) };
        let exchanged = remote.exchange(self, how);
        self.remote = Some(remote);
        exchanged
    }
}

//! What replicas tell one another. Between two workers it is taken in the order it was sent, however the
//! mail arrives.

use std::any::Any;
use std::sync::Arc;

use super::log::Moment;
use crate::event::Key;
use crate::opaque::Opaque;

/// News of one variable. Elements go by index, and pages by number.
#[derive(Clone)]
pub(super) enum Change<V> {
    /// To a page's home: send what has been written to it, and all that will be.
    Subscribe(u32),
    /// The home's answer: each element's committed value if it has changed, its versions as writes, and
    /// then the confirmation.
    Committed(u32, V),
    Confirm(u32),
    Write(u32, Moment, V),
    Retract(u32, Moment),
    /// A write from another rank that serde has refused, and why.
    #[cfg_attr(
        not(feature = "checkpoint"),
        expect(dead_code, reason = "a cluster needs that feature")
    )]
    Unreadable(u32, Moment, Arc<String>),
}

pub(crate) type Parcel = Opaque<Box<Contents>>;

pub(crate) struct Contents {
    /// How many the sender has sent this receiver before.
    pub(super) number: u64,
    /// The least key that it can roll the receiver back to.
    pub least: Key,
    /// For each variable that it has ever been used for, a `Vec<Change<V>>`.
    pub(super) lists: Vec<Option<Box<dyn Any + Send + Sync>>>,
    /// The variables whose lists are not empty.
    pub(super) filled: Vec<u32>,
}

#[inline(never)]
pub(super) fn blank() -> Parcel {
    Opaque::new(Box::new(Contents {
        number: 0,
        least: Key::NEVER,
        lists: Vec::new(),
        filled: Vec::new(),
    }))
}

/// What a worker has for one other, and how many parcels have gone each way.
#[derive(Default)]
struct Peer {
    filling: Option<Parcel>,
    sent: u64,
    taken: u64,
}

pub(super) struct Parcels {
    peers: Vec<Peer>,
    addressees: Vec<usize>,
    spare: Vec<Parcel>,
    /// Those that have overtaken an earlier one, with their senders. GVT need not be told of them: while the
    /// earlier one is in transit, a round either fails or has the keys of all that were sent after it.
    early: Vec<(usize, Parcel)>,
}

impl Parcels {
    pub fn new(workers: usize) -> Self {
        let peers = std::iter::repeat_with(Peer::default).take(workers).collect();
        Self { peers, addressees: Vec::new(), spare: Vec::new(), early: Vec::new() }
    }

    /// Adds a change for `worker`. GVT will not pass `key` until it has been taken in.
    pub fn send<V: Send + Sync + 'static>(
        &mut self,
        worker: usize,
        variable: u32,
        change: Change<V>,
        key: Key,
    ) {
        let parcel = self.filling_for(worker, variable as usize);
        let list = parcel.lists[variable as usize]
            .get_or_insert_with(|| Box::new(Vec::<Change<V>>::new()))
            .downcast_mut::<Vec<Change<V>>>()
            .expect("a variable has one type");
        if list.is_empty() {
            parcel.filled.push(variable);
        }
        list.push(change);
        parcel.least = parcel.least.min(key);
    }

    #[inline(never)]
    fn filling_for(&mut self, worker: usize, variable: usize) -> &mut Contents {
        let Peer { filling, sent, .. } = &mut self.peers[worker];
        let parcel = filling.get_or_insert_with(|| {
            let mut parcel = self.spare.pop().unwrap_or_else(blank);
            (parcel.number, parcel.least) = (*sent, Key::NEVER);
            *sent += 1;
            self.addressees.push(worker);
            parcel
        });
        if parcel.lists.len() <= variable {
            parcel.lists.resize_with(variable + 1, || None);
        }
        parcel
    }

    /// Gives `mail` each parcel and its addressee. It may hand back an empty one for reuse.
    pub fn dispatch(&mut self, mail: &mut dyn FnMut(usize, Parcel) -> Option<Parcel>) {
        for worker in self.addressees.drain(..) {
            let emptied = self.peers[worker].filling.take().and_then(|parcel| mail(worker, parcel));
            self.spare.extend(emptied.filter(|_| self.spare.len() < self.peers.len()));
        }
    }

    /// Returns a parcel that has arrived if it is the next from its sender, and otherwise keeps it.
    pub fn admit(&mut self, sender: usize, parcel: Parcel) -> Option<Parcel> {
        self.early.push((sender, parcel));
        self.next_from(sender)
    }

    pub fn next_from(&mut self, sender: usize) -> Option<Parcel> {
        let taken = &mut self.peers[sender].taken;
        let index = self.early.iter().position(|it| it.0 == sender && it.1.number == *taken)?;
        *taken += 1;
        Some(self.early.swap_remove(index).1)
    }
}

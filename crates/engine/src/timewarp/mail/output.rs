//! Carries committed output from the workers to the caller, and puts it in sequential order.

use std::any::Any;
use std::collections::VecDeque;

use crossbeam_channel::Sender;

use crate::Error;
use crate::event::Key;
use crate::executor::Observer;

/// Records that one worker committed together, in the order they were emitted.
pub(crate) trait Records: Send {
    /// A record's key, and the `Option` that holds it. `None` past the last.
    fn record(&mut self, index: usize) -> Option<(Key, &mut dyn Any)>;
}

impl<O: Send + 'static> Records for Vec<(Key, Option<O>)> {
    fn record(&mut self, index: usize) -> Option<(Key, &mut dyn Any)> {
        let (key, record) = self.get_mut(index)?;
        Some((*key, record))
    }
}

/// Two lots of records, and how many the first has.
pub(crate) struct Joined([Box<dyn Records>; 2], usize);

impl Records for Joined {
    fn record(&mut self, index: usize) -> Option<(Key, &mut dyn Any)> {
        match index.checked_sub(self.1) {
            None => self.0[0].record(index),
            Some(index) => self.0[1].record(index),
        }
    }
}

impl Joined {
    pub fn new(mut first: Box<dyn Records>, second: Box<dyn Records>) -> Self {
        let len = keys(&mut *first).count();
        Self([first, second], len)
    }
}

fn keys(records: &mut dyn Records) -> impl Iterator<Item = Key> {
    (0..).map_while(|index| Some(records.record(index)?.0))
}

/// What one worker sends the caller.
pub(crate) struct Delivery {
    records: Option<Box<dyn Records>>,
    /// Every worker's records below this key were sent before this delivery.
    floor: Key,
}

/// A worker's end.
pub(crate) struct Outlet {
    channel: Sender<Delivery>,
    /// The latest key sent that no floor sent has passed.
    unreleased: Option<Key>,
}

impl Outlet {
    pub fn new(channel: Sender<Delivery>) -> Self {
        Self { channel, unreleased: None }
    }

    /// Sends what has been committed. Blocks while the caller is behind, which holds the run back.
    pub fn send(&mut self, mut records: Option<Box<dyn Records>>, floor: Key) {
        let is_released = self.unreleased.take_if(|key| *key < floor).is_some();
        if is_released || records.is_some() {
            let latest = records.as_deref_mut().and_then(|records| keys(records).max());
            self.unreleased = self.unreleased.max(latest);
            // The caller hangs up only when the run has failed, and then wants no more.
            let _ = self.channel.send(Delivery { records, floor });
        }
    }

    /// Wakes the caller's thread, unless it has deliveries to wake it.
    pub fn nudge(&self) {
        _ = self.channel.try_send(Delivery { records: None, floor: Key::ZERO });
    }

    /// The time at which this outlet will have a floor to send.
    pub fn next_release(&self) -> u64 {
        self.unreleased.map_or(u64::MAX, |key| key.time)
    }
}

/// The caller's end.
pub(crate) struct Merger {
    /// In order of arrival, each with how many of its records are still held.
    parcels: VecDeque<(Box<dyn Records>, usize)>,
    /// The number of the first of those. Numbers wrap.
    first_parcel: u32,
    /// Each held record's key, parcel and index.
    held: Vec<(Key, u32, u32)>,
    floor: Key,
}

impl Merger {
    pub fn new() -> Self {
        Self { parcels: VecDeque::new(), first_parcel: 0, held: Vec::new(), floor: Key::ZERO }
    }

    pub fn hold(&mut self, records: Option<Box<dyn Records>>) {
        let Some(mut records) = records else { return };
        let (parcel, before) =
            (self.first_parcel.wrapping_add(self.parcels.len() as u32), self.held.len());
        self.held.extend(
            keys(&mut *records).enumerate().map(|(index, key)| (key, parcel, index as u32)),
        );
        self.parcels.push_back((records, self.held.len() - before));
    }

    pub fn accept(&mut self, delivery: Delivery, observer: &mut dyn Observer) -> Result<(), Error> {
        self.hold(delivery.records);
        self.release(delivery.floor, observer)
    }

    /// Delivers the records below `floor`.
    pub fn release(&mut self, floor: Key, observer: &mut dyn Observer) -> Result<(), Error> {
        if floor <= self.floor {
            return Ok(());
        }
        self.floor = floor;
        // A stable sort keeps one event's records in the order it emitted them.
        self.held.sort_by_key(|record| record.0);
        let due = self.held.partition_point(|record| record.0 < floor);
        for (_, parcel, index) in self.held.drain(..due) {
            let (records, left) =
                &mut self.parcels[parcel.wrapping_sub(self.first_parcel) as usize];
            *left -= 1;
            observer.deliver(records.record(index as usize).expect("it was counted").1)?;
        }
        while self.parcels.front().is_some_and(|&(_, left)| left == 0) {
            self.parcels.pop_front();
            self.first_parcel = self.first_parcel.wrapping_add(1);
        }
        Ok(())
    }
}

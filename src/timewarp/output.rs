//! Carries committed output from the workers to the caller, and puts it in sequential order.

use crossbeam_channel::Sender;

use crate::Error;
use crate::executor::Observer;
use crate::model::Key;

/// Committed records from one worker.
pub(crate) struct Delivery<O> {
    records: Vec<(Key, O)>,
    /// Every worker's records below this key were sent before this delivery.
    floor: Key,
}

/// A worker's end.
pub(crate) struct Outlet<O> {
    channel: Sender<Delivery<O>>,
    pub records: Vec<(Key, O)>,
    /// The latest key sent that no floor sent has passed.
    unreleased: Option<Key>,
}

impl<O> Outlet<O> {
    pub fn new(channel: Sender<Delivery<O>>) -> Self {
        Self { channel, records: Vec::new(), unreleased: None }
    }

    /// Sends what has been committed. Blocks while the caller is behind, which holds the run back.
    pub fn flush(&mut self, floor: Key) {
        let is_released = self.unreleased.take_if(|key| *key < floor).is_some();
        if is_released || !self.records.is_empty() {
            self.unreleased = self.unreleased.max(self.records.iter().map(|record| record.0).max());
            // The caller hangs up only when the run has failed, and then wants no more.
            let _ =
                self.channel.send(Delivery { records: std::mem::take(&mut self.records), floor });
        }
    }

    /// The time at which this outlet will have a floor to send.
    pub fn next_release(&self) -> u64 {
        self.unreleased.map_or(u64::MAX, |key| key.time)
    }
}

/// The caller's end.
pub(crate) struct Merger<O> {
    held: Vec<(Key, O)>,
    floor: Key,
}

impl<O> Merger<O> {
    pub fn new() -> Self {
        Self { held: Vec::new(), floor: Key::ZERO }
    }

    pub fn hold(&mut self, key: Key, output: O) {
        self.held.push((key, output));
    }

    pub fn accept(
        &mut self,
        delivery: Delivery<O>,
        observer: &mut dyn Observer<O>,
    ) -> Result<(), Error> {
        self.held.extend(delivery.records);
        self.release(delivery.floor, observer)
    }

    /// Delivers the records below `floor`.
    pub fn release(&mut self, floor: Key, observer: &mut dyn Observer<O>) -> Result<(), Error> {
        if floor <= self.floor {
            return Ok(());
        }
        self.floor = floor;
        // A stable sort keeps one event's records in the order it emitted them.
        self.held.sort_by_key(|record| record.0);
        let due = self.held.partition_point(|record| record.0 < floor);
        self.held.drain(..due).try_for_each(|(_, output)| observer.deliver(output))
    }
}

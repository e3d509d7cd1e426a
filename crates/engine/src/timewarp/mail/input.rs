//! Carries a source's items from the caller's thread to the first worker, which mails them on.
//!
//! To GVT, all that this worker has not yet taken is one message in transit, for the time of the last item that it has.

use std::collections::VecDeque;

use crossbeam_channel::{Receiver, Sender};

use crate::event::Key;
use crate::executor::{Items, Lot, Observer, Plan};
use crate::timewarp::gvt::Signals;

/// How many lots the caller reads before they are needed.
const LOTS_ON_THE_WAY: usize = 2;
/// More workers have more events under way.
const WORKERS_PER_LOT: usize = 4;

/// The caller's end.
#[derive(Default)]
pub(crate) struct Feeder {
    /// `None` once nothing more is to be read in this run.
    channel: Option<Sender<Lot>>,
    end: u64,
}

/// The worker's end.
pub(crate) struct Intake {
    channel: Receiver<Lot>,
    /// No item that has yet to be taken is due before this time.
    until: u64,
    /// Where each lot begins that has been taken, and that GVT has not reached. Their number keeps memory flat.
    starts: VecDeque<u64>,
    max_lots: usize,
}

pub(crate) fn connect_source(plan: &Plan, workers: usize) -> (Feeder, Option<Intake>) {
    if plan.unread_from >= plan.end {
        return (Feeder::default(), None);
    }
    let (sender, channel) = crossbeam_channel::bounded(LOTS_ON_THE_WAY);
    let max_lots = workers.div_ceil(WORKERS_PER_LOT);
    let intake = Intake { channel, until: plan.unread_from, starts: VecDeque::new(), max_lots };
    (Feeder { channel: Some(sender), end: plan.end }, Some(intake))
}

impl Feeder {
    /// Reads one lot, if there is room for it. Says whether it did.
    pub fn feed(&mut self, observer: &mut dyn Observer, signals: &Signals) -> bool {
        let Some(channel) = self.channel.take_if(|channel| !channel.is_full()) else {
            return false;
        };
        match observer.read_source() {
            Some((items, until)) => {
                // The intake is kept for as long as it has more to take.
                _ = channel.send((items, until));
                self.channel = (until < self.end).then_some(channel);
            }
            None => signals.pause.raise(),
        }
        true
    }
}

impl Intake {
    /// No key that is yet to come is below this.
    pub fn bound(&self) -> Key {
        Key::first_at(self.until)
    }

    /// The next lot, if it has come and will soon be needed.
    pub fn take(&mut self, gvt: Key) -> Option<Items> {
        self.starts.retain(|&start| start > gvt.time);
        if self.starts.len() >= self.max_lots {
            return None;
        }
        let (items, until) = self.channel.try_recv().ok()?;
        self.starts.push_back(std::mem::replace(&mut self.until, until));
        Some(items)
    }
}

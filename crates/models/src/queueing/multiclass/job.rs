//! Jobs, and the events that carry them. All of these are in checkpoints.

use super::luck::{Luck, Purpose};

/// The bits of a job's label that count the jobs of its source, and those that hold its class.
const NUMBER_BITS: u32 = 36;
const CLASS_BITS: u32 = 8;

/// Where a job's trip ends.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) enum Trip {
    Open {
        start: f64,
    },
    /// At each return to the node `home`.
    Closed {
        start: f64,
        home: u32,
    },
    /// At the LP `join`, where its job waits under this ticket.
    Task {
        ticket: u64,
        join: u32,
    },
}

#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Job {
    /// Its source's LP, its number there and its class, in one word, as events are copied often.
    label: u64,
    /// For this visit. It also tells the tasks of one job apart.
    pub luck: Luck,
    pub trip: Trip,
}

impl Job {
    #[inline]
    pub fn new(source: usize, number: u64, class: u8, luck: Luck, trip: Trip) -> Self {
        let id = (source as u64) << NUMBER_BITS | (number % (1 << NUMBER_BITS));
        Self { label: id << CLASS_BITS | u64::from(class), luck, trip }
    }

    #[inline]
    pub fn class(&self) -> u8 {
        self.label as u8
    }

    /// Its source's LP, and its number there.
    #[inline]
    pub fn origin(&self) -> (usize, u64) {
        let id = self.label >> CLASS_BITS;
        ((id >> NUMBER_BITS) as usize, id % (1 << NUMBER_BITS))
    }

    /// The job as it will be on its next visit.
    #[inline]
    pub fn moved_on(self, class: u8) -> Self {
        let label = self.label >> CLASS_BITS << CLASS_BITS | u64::from(class);
        Self { label, luck: self.luck.of(Purpose::Next), ..self }
    }
}

/// A job in a queue.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Waiter {
    pub job: Job,
    pub arrived: f64,
    /// The service that it had before it was pre-empted.
    pub served: f64,
}

/// A job that has a server.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Visit {
    pub job: Job,
    pub arrived: f64,
    /// Its arrival plus all its waits: when its service would have started, had that been in one piece.
    pub started: f64,
}

/// What a node has done already for a job that is on its way there.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Booking {
    /// It is in the count that routing to the shortest queue goes by.
    pub is_counted: bool,
    pub has_place: bool,
}

/// A served job that asks for a place at a node which blocks. It keeps its server at the LP `from` until it has one.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Request {
    pub visit: Visit,
    pub travel: f64,
    pub from: u32,
    pub next_class: u8,
    pub is_counted: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
// With a narrower tag the rest is copied from odd offsets, which stalls the processor.
#[repr(u64)]
pub(super) enum Happening {
    /// One of the jobs that are there at time 0.
    Placement {
        class: u8,
        luck: Luck,
    },
    /// The batch with this number, from one of the node's arrivals.
    Batch {
        source: u32,
        number: u64,
        luck: Luck,
    },
    Arrival(Job, Booking),
    /// The job's patience has run out, though it may have been served since.
    Impatience {
        class: u8,
        arrived: f64,
        luck: Luck,
    },
    Completion(Visit),
    /// Under processor sharing, of the job that is nearest to it.
    SharedCompletion,
    Request(Request),
    /// A request has been granted.
    Release {
        visit: Visit,
        finished: f64,
    },
    /// To the join, ahead of the tasks.
    Fork {
        job: Job,
        tasks: u32,
    },
    TaskEnd {
        ticket: u64,
        has_failed: bool,
    },
    ShiftEnd,
}

/// Something that happens at a node.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Event(pub(super) Happening);

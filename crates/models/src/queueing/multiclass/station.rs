//! The state of one node, which is in checkpoints.

use std::collections::{BTreeMap, VecDeque};

use straggler_engine::{PriorityQueue, Timer};

use super::durations::Durations;
use super::job::{Job, Request, Visit, Waiter};
use super::totals::Totals;

/// The jobs and servers of all classes.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Occupancy {
    pub present: u32,
    /// Servers that are at work or blocked. It stays 0 under processor sharing.
    pub busy: u32,
    /// Places that are kept for jobs on their way.
    pub reserved: u32,
    /// On this shift.
    pub servers: u32,
    /// Busy servers of earlier shifts.
    pub overtime: u32,
    pub last_departure: f64,
}

impl Occupancy {
    /// How many jobs can be here without waiting.
    #[inline]
    pub fn seats(&self) -> u32 {
        self.servers.saturating_add(self.overtime).max(self.busy)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Shift {
    pub start: f64,
    pub end: f64,
    /// Whether an event is due at its end. There is one only if some job waits for it.
    pub has_alarm: bool,
}

/// The service that a job would have had, had it been in service all along. It lags behind time under processor sharing.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct ServiceClock {
    pub reading: f64,
    pub since: f64,
    pub rate: f64,
}

impl ServiceClock {
    #[inline]
    pub fn at(&self, now: f64) -> f64 {
        self.reading + self.rate * (now - self.since)
    }
}

/// A class's totals, whose integrals are complete up to `since`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Tally {
    pub totals: Totals,
    pub present: u32,
    pub in_service: u32,
    pub blocked: u32,
    since: f64,
    /// The service clock then.
    reading: f64,
}

impl Tally {
    #[inline]
    pub fn advance(&mut self, now: f64, clock: ServiceClock) {
        let reading = clock.at(now);
        self.totals.job_seconds += f64::from(self.present) * (now - self.since);
        self.totals.blocked_seconds += f64::from(self.blocked) * (now - self.since);
        self.totals.busy_seconds += f64::from(self.in_service) * (reading - self.reading);
        (self.since, self.reading) = (now, reading);
    }
}

#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct ClassState {
    pub tally: Tally,
    /// In order of arrival. Classes of one priority all wait in the first one's.
    pub queue: VecDeque<Waiter>,
    pub waits: Durations,
    pub sojourns: Durations,
    pub trips: Durations,
}

/// A job whose tasks are out.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Forked {
    pub job: Job,
    pub tasks: u32,
    pub has_failed: bool,
}

/// The state of one node. A class is given by its place among the network's, which is 0 if there are none.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Station {
    pub(super) occupancy: Occupancy,
    pub(super) clock: ServiceClock,
    /// Most networks have one, which is then in the same cache lines as the rest.
    first_class: ClassState,
    other_classes: Vec<ClassState>,
    /// How many jobs have come into the network here.
    pub(super) made: u64,
    pub(super) shift: Shift,
    /// Where jobs can be pre-empted: those in service, and their completions.
    pub(super) preemptible: Vec<(Visit, Timer)>,
    /// Under processor sharing: the jobs, by the bits of the service clock's reading when each will be done.
    pub(super) sharing: PriorityQueue<u64, Visit>,
    pub(super) shared_completion: Option<Timer>,
    /// The requests that wait for a place here, and when each came.
    pub(super) requests: VecDeque<(Request, f64)>,
    /// At a join, by ticket.
    pub(super) forked: BTreeMap<u64, Forked>,
    /// How many jobs have taken each route that goes in turn.
    pub(super) turns: Vec<u64>,
}

impl Station {
    pub(super) fn new(servers: u32, classes: usize, visits: &Durations, trips: &Durations) -> Self {
        let class = ClassState {
            tally: Tally::default(),
            queue: VecDeque::new(),
            waits: visits.clone(),
            sojourns: visits.clone(),
            trips: trips.clone(),
        };
        Self {
            occupancy: Occupancy { servers, ..Occupancy::default() },
            clock: ServiceClock { reading: 0.0, since: 0.0, rate: 1.0 },
            other_classes: vec![class.clone(); classes - 1],
            first_class: class,
            made: 0,
            shift: Shift::default(),
            preemptible: Vec::new(),
            sharing: PriorityQueue::new(),
            shared_completion: None,
            requests: VecDeque::new(),
            forked: BTreeMap::new(),
            turns: Vec::new(),
        }
    }

    #[inline]
    pub(super) fn class(&self, class: usize) -> &ClassState {
        if class == 0 { &self.first_class } else { &self.other_classes[class - 1] }
    }

    #[inline]
    pub(super) fn class_mut(&mut self, class: usize) -> &mut ClassState {
        if class == 0 { &mut self.first_class } else { &mut self.other_classes[class - 1] }
    }

    pub(super) fn classes(&self) -> impl Iterator<Item = &ClassState> {
        [&self.first_class].into_iter().chain(&self.other_classes)
    }

    pub(super) fn blocked(&self) -> u32 {
        self.classes().map(|it| it.tally.blocked).sum()
    }

    /// The jobs that are here now.
    pub fn jobs(&self) -> u32 {
        self.occupancy.present
    }

    /// When a job last left, or 0.
    pub fn last_departure(&self) -> f64 {
        self.occupancy.last_departure
    }

    /// A class's totals up to `now`. That must not be before the last event, unless no job has been here since.
    pub fn totals(&self, class: usize, now: f64) -> Totals {
        let mut tally = self.class(class).tally;
        tally.advance(now, self.clock);
        tally.totals
    }

    /// The waits of a class's served jobs.
    pub fn waits(&self, class: usize) -> &Durations {
        &self.class(class).waits
    }

    /// Their times at the node.
    pub fn sojourns(&self, class: usize) -> &Durations {
        &self.class(class).sojourns
    }

    /// The [trips](Totals) that were completed here.
    pub fn trips(&self, class: usize) -> &Durations {
        &self.class(class).trips
    }

    /// Starts all of the above afresh at time `now`, as at the end of a warm-up. The jobs stay.
    pub fn reset_statistics(&mut self, now: f64) {
        for ClassState { tally, waits, sojourns, trips, .. } in
            [&mut self.first_class].into_iter().chain(&mut self.other_classes)
        {
            tally.advance(now, self.clock);
            tally.totals = Totals::default();
            [waits, sojourns, trips].into_iter().for_each(Durations::reset);
        }
    }
}

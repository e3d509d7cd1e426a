//! A trace of the events that commit: when and where each ran, who sent it, and what it said.
//!
//! Turn it on with [`Builder::trace`](crate::Builder::trace), and take the entries with [`Runner::trace`](crate::Runner::trace).
//! They are the same under every executor. See [the tutorial](../index.html#traces).

mod capture;
mod collector;
mod spans;
mod timeline;
pub(crate) mod writer;

use std::fmt;
use std::ops::{Bound, RangeBounds};
use std::sync::Arc;

pub(crate) use capture::{Capture, Execution, capture};
pub(crate) use collector::{Collector, Sent};
pub use spans::Activity;
pub(crate) use spans::Status;
pub use writer::Writer;

/// Which events a trace shows.
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Filter {
    /// Sorted. `None` stands for all.
    lps: Option<Vec<usize>>,
    times: (Bound<f64>, Bound<f64>),
}

impl Filter {
    /// Every event.
    pub fn all() -> Self {
        Self { lps: None, times: (Bound::Unbounded, Bound::Unbounded) }
    }

    /// Only those that these LPs handle.
    pub fn lps(self, lps: impl IntoIterator<Item = usize>) -> Self {
        let mut lps = Vec::from_iter(lps);
        lps.sort_unstable();
        Self { lps: Some(lps), ..self }
    }

    /// Only those at these times, such as `100.0..200.0`.
    pub fn during(self, times: impl RangeBounds<f64>) -> Self {
        Self { times: (times.start_bound().cloned(), times.end_bound().cloned()), ..self }
    }

    fn admits(&self, lp: u32, time: u64) -> bool {
        self.times.contains(&f64::from_bits(time))
            && self.lps.as_ref().is_none_or(|lps| lps.binary_search(&(lp as usize)).is_ok())
    }

    pub(crate) fn last_lp(&self) -> Option<usize> {
        self.lps.as_ref()?.last().copied()
    }
}

/// One event of a trace. It prints as a line of text.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Entry {
    /// Its time.
    pub time: f64,
    /// The LP that handled it.
    pub lp: usize,
    /// That LP's [name](crate::Model::lp_name).
    pub name: Option<Arc<str>>,
    /// Its payload, as `Debug` prints it.
    pub event: String,
    /// A hash that tells it from other events.
    pub id: u64,
    /// `None` if it came from outside, or was pending in a checkpoint whose own trace did not cover it.
    pub sender: Option<Sender>,
    /// What it has left processes doing, from which a writer makes spans.
    activities: Vec<Activity>,
}

/// The call of a handler, or of `init`, that sent an event.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Sender {
    /// Its time.
    pub time: f64,
    /// Its LP.
    pub lp: usize,
    /// That LP's name.
    pub name: Option<Arc<str>>,
    /// The [`id`](Entry::id) of the event that it was handling.
    pub id: u64,
}

/// Prints an LP's number, and its name if it has one.
pub(crate) struct Label<'a>(pub usize, pub Option<&'a str>);

impl fmt::Display for Label<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "LP {}", self.0)?;
        self.1.map_or(Ok(()), |name| write!(f, " ({name})"))
    }
}

impl fmt::Display for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { time, lp, name, event, sender, .. } = self;
        write!(f, "at {time}, {} got {event}", Label(*lp, name.as_deref()))?;
        match sender {
            Some(from) if from.lp == *lp => write!(f, ", which it sent itself at {}", from.time),
            Some(from) => {
                write!(f, ", which {} sent at {}", Label(from.lp, from.name.as_deref()), from.time)
            }
            None => write!(f, " from outside the trace"),
        }?;
        let mut statuses = self.activities.iter().filter_map(|activity| activity.status.as_ref());
        statuses.try_for_each(|status| write!(f, "; {status}"))
    }
}

//! A facility's levels over time, and the percentiles of its waits.

use serde::{Deserialize, Serialize};

use super::usage::Usage;
use crate::stats::{Percentiles, Series};

/// What [`Scope::monitor`](super::Scope::monitor) has kept of a facility, beyond its [`Usage`]. See
/// [`Site::monitor_of`](super::Site::monitor_of).
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Monitor {
    /// The lengths of the lines, by `Side`, and then the level.
    pub(super) series: [Series; 3],
    pub(super) waits: [Percentiles; 2],
}

pub(super) fn present_levels(usage: &Usage) -> [f64; 3] {
    [usage.queues[0].length, usage.queues[1].length, usage.level].map(|it| it.level())
}

impl Monitor {
    #[track_caller]
    pub(super) fn new(step: f64, usage: &Usage) -> Self {
        let empty = Series::new(step);
        let series = present_levels(usage).map(|level| {
            let mut series = empty.clone();
            series.set(0.0, level);
            series
        });
        Self { series, waits: Default::default() }
    }

    /// A resource's units in use, a store's items, or a container's contents.
    pub fn level(&self) -> &Series {
        &self.series[2]
    }

    /// How many wait to acquire, take or drain.
    pub fn waiting(&self) -> &Series {
        &self.series[0]
    }

    /// How many wait to put or fill.
    pub fn waiting_to_put(&self) -> &Series {
        &self.series[1]
    }

    /// How long those who have acquired, taken or drained had waited.
    pub fn waits(&self) -> &Percentiles {
        &self.waits[0]
    }

    /// How long those who have put or filled had waited.
    pub fn put_waits(&self) -> &Percentiles {
        &self.waits[1]
    }

    pub(super) fn reset(&mut self, now: f64) {
        self.series.iter_mut().for_each(|series| series.reset(now));
        self.waits.iter_mut().for_each(Percentiles::reset);
    }
}

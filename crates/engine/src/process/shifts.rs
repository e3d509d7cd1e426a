//! Capacity that follows a schedule.

use serde::{Deserialize, Serialize};

use super::signal::{Kind, Signal};
use crate::When;

/// How many units a resource has as time goes by. See [`Scope::shifts`](super::Scope::shifts).
///
/// A shift starts before the other events of its time, apart from the starts of processes, with which it ties. When there are fewer units than before, those who hold one keep
/// it until they are done, unless the shifts are [`preempting`](Self::preempting).
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[must_use]
pub struct Shifts {
    /// When each starts in the first period, and its units.
    starts: Vec<(f64, usize)>,
    /// `None` if they do not repeat.
    period: Option<f64>,
    pub(super) preempts: bool,
}

impl Shifts {
    /// Each shift's length and units, from time 0, over and over: `Shifts::repeating([(8.0, 3), (16.0, 1)])`.
    ///
    /// There is then always another event, so give the run an end time.
    ///
    /// # Panics
    /// If there are none, or a length is not finite and above zero.
    #[track_caller]
    pub fn repeating(shifts: impl IntoIterator<Item = (f64, usize)>) -> Self {
        let (mut starts, mut end) = (Vec::new(), 0.0);
        for (length, units) in shifts {
            starts.push((end, units));
            end += length;
            assert!(
                length > 0.0 && f64::is_finite(end),
                "a shift's length must be finite and above zero, and not {length}"
            );
        }
        assert!(!starts.is_empty(), "there must be at least one shift");
        Self { starts, period: Some(end), preempts: false }
    }

    /// The same, but only once. The last shift's units stay for ever.
    #[track_caller]
    pub fn once(shifts: impl IntoIterator<Item = (f64, usize)>) -> Self {
        Self { period: None, ..Self::repeating(shifts) }
    }

    /// Has each cut take units from their holders, as [`preempt_to_capacity`](super::Process::preempt_to_capacity) does.
    pub fn preempting(self) -> Self {
        Self { preempts: true, ..self }
    }

    /// The units of the shift that follows this many others.
    pub(super) fn units(&self, count: u64) -> f64 {
        self.starts[(count % self.starts.len() as u64) as usize].1 as f64
    }

    /// The event that starts it, if there is such a shift.
    pub(super) fn start<R, M, E>(
        &self,
        station: u32,
        count: u64,
    ) -> Option<(When, Signal<R, M, E>)> {
        let len = self.starts.len() as u64;
        // A product, as a sum would drift.
        let before = if count < len { 0.0 } else { self.period? * (count / len) as f64 };
        let time = before + self.starts[(count % len) as usize].0;
        Some((When::at(time).priority(i8::MIN), Signal(Kind::Shift { station, count })))
    }
}

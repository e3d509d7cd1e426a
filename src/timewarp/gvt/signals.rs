//! What passes between a run's workers and the caller's thread, besides output.

use std::sync::Arc;

use crossbeam_utils::CachePadded;

use crate::executor::Pulse;
use crate::model::Key;
use crate::sync::{Bell, Flag, Gauge};

pub(crate) struct Signals {
    bells: Vec<Arc<Bell>>,
    aborted: Flag,
    /// Asks the next verdict to end the run.
    pub pause: CachePadded<Flag>,
    /// The latest verdict's `Pulse`.
    pulse: CachePadded<[Gauge; 7]>,
}

impl Signals {
    /// For a run that starts at `from`, on threads that park on these bells.
    pub fn new(from: Key, bells: &[Arc<Bell>]) -> Self {
        Self {
            bells: bells.to_vec(),
            aborted: Flag::default(),
            pause: CachePadded::default(),
            pulse: CachePadded::new([from.time, 0, 0, 0, 0, 0, 0].map(Gauge::new)),
        }
    }

    pub fn pulse(&self) -> Pulse {
        let [time, executed, rolled_back, lost_nanos, saving_nanos, descheduled_nanos, pending] =
            self.pulse.each_ref().map(Gauge::get);
        Pulse {
            time: f64::from_bits(time),
            executed,
            rolled_back,
            lost_nanos,
            saving_nanos,
            descheduled_nanos,
            pending,
        }
    }

    pub(super) fn publish(&self, pulse: Pulse) {
        let Pulse {
            time,
            executed,
            rolled_back,
            lost_nanos,
            saving_nanos,
            descheduled_nanos,
            pending,
        } = pulse;
        let values = [
            time.to_bits(),
            executed,
            rolled_back,
            lost_nanos,
            saving_nanos,
            descheduled_nanos,
            pending,
        ];
        self.pulse.iter().zip(values).for_each(|(gauge, value)| gauge.set(value));
    }

    /// Ends the run for everyone, because one worker can no longer take part.
    pub fn abort(&self) {
        self.aborted.raise();
        // A ring is remembered, and its lock makes the flag visible to whoever hears it.
        self.bells.iter().for_each(|bell| bell.ring());
    }

    pub fn is_aborted(&self) -> bool {
        self.aborted.is_raised()
    }
}

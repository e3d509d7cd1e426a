//! What passes between a run's workers and the caller's thread, besides output.

use std::sync::Arc;

use crossbeam_utils::CachePadded;

use crate::event::Key;
use crate::executor::Pulse;
use crate::sys::sync::{Flag, Gauge, Parker};

pub(crate) struct Signals {
    parkers: Vec<Arc<Parker>>,
    aborted: Flag,
    /// Asks the next conclusion to end the run.
    pub pause: CachePadded<Flag>,
    /// The latest conclusion's `Pulse`.
    pulse: CachePadded<[Gauge; 7]>,
}

impl Signals {
    /// For a run that starts at `from`, on threads that park on these parkers.
    pub fn new(from: Key, parkers: &[Arc<Parker>]) -> Self {
        Self {
            parkers: parkers.to_vec(),
            aborted: Flag::default(),
            pause: CachePadded::default(),
            pulse: CachePadded::new(
                Pulse { time: from.seconds(), ..Pulse::default() }.to_words().map(Gauge::new),
            ),
        }
    }

    pub fn pulse(&self) -> Pulse {
        Pulse::from_words(self.pulse.each_ref().map(Gauge::get))
    }

    pub(super) fn publish(&self, pulse: Pulse) {
        self.pulse.iter().zip(pulse.to_words()).for_each(|(gauge, word)| gauge.set(word));
    }

    /// Ends the run for everyone, because one worker can no longer take part.
    pub fn abort(&self) {
        self.aborted.raise();
        // An unpark is remembered, and its lock makes the flag visible to the thread that wakes.
        self.parkers.iter().for_each(|parker| parker.unpark());
    }

    pub fn is_aborted(&self) -> bool {
        self.aborted.is_raised()
    }
}

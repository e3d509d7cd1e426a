//! What a GVT round proves. Every commit rests on this, and nothing here is a guess.

use super::report::{Bounds, Summary};
use crate::event::Key;
use crate::timewarp::steering::later_by;

/// A pause must wait until all that is certain has run, so that reaches at most this many buckets ahead.
const MAX_CERTAIN_BUCKETS: f64 = 8.0;

/// Why all workers stop.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Ending {
    /// GVT has reached the end time.
    Time,
    /// The execution at GVT has committed, and it is a fault, a stop or too large.
    Halt,
    Pause,
    OverMemory,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct GvtResult {
    pub rounds: u64,
    pub epoch: u64,
    pub gvt: Key,
    /// Whether GVT waits for the open round. In a cluster, those that pass while the ranks confer only pace the workers.
    pub is_binding: bool,
    /// Whether `gvt` is a halt that nothing can precede any more.
    pub halt_is_certain: bool,
    /// All output below this key has been handed over.
    pub output_floor: Key,
    pub ending: Option<Ending>,
    /// Under the windowed protocol, nothing more can arrive for a time before this.
    pub window_end: u64,
    /// Where lookahead is declared: every message and anti-message for a time before this has been received, apart
    /// from those that LPs send themselves.
    pub certain_until: u64,
    /// Whether that will move on, or the run pause, once the events before it have run.
    pub is_certifying: bool,
}

impl GvtResult {
    pub fn first(gvt: Key) -> Self {
        Self {
            rounds: 0,
            epoch: 0,
            gvt,
            is_binding: true,
            halt_is_certain: false,
            output_floor: gvt,
            ending: None,
            window_end: 0,
            certain_until: 0,
            is_certifying: false,
        }
    }

    /// Moves GVT, unless the round must be repeated. If so, all output below the key returned has left its worker.
    pub(super) fn advance(
        &mut self,
        all: &Summary,
        bounds: Bounds,
        must_pause: bool,
    ) -> Option<Key> {
        let floor = all.cut.bound().map(|bound| {
            self.epoch += 1;
            self.halt_is_certain = all.halt.0 < bound;
            self.gvt = self.gvt.max(bound.min(all.halt.0));
            self.window_end =
                self.window_end.max(all.earliest_send.min(all.cut.least_in_transit().time));
            if !must_pause {
                self.is_certifying = bounds.lookahead > 0.0
                    && !all.is_short_of_memory
                    && self.extend_certainty(all, bounds);
            }
            self.gvt.min(all.first_output)
        });
        self.ending = if self.halt_is_certain && all.halt.1 {
            Some(Ending::Halt)
        } else if self.gvt.time >= bounds.end {
            Some(Ending::Time)
        } else if all.free_bytes == 0 {
            Some(Ending::OverMemory)
        } else {
            (must_pause && self.gvt.time >= self.certain_until).then_some(Ending::Pause)
        };
        floor
    }

    /// Whatever is yet to be sent comes from running or undoing an event at or after GVT, and so is a lookahead later.
    /// Whatever has been sent and not received is no earlier than the least key in transit.
    ///
    /// Says whether the lookahead counts for anything, as it can be lost to rounding.
    fn extend_certainty(&mut self, all: &Summary, bounds: Bounds) -> bool {
        let reach = bounds.lookahead.min(MAX_CERTAIN_BUCKETS * all.rear.width);
        let least = all.cut.least.time.min(all.halt.0.time);
        let unsent = later_by(least, reach);
        self.certain_until =
            self.certain_until.max(unsent.min(all.cut.least_in_transit().time).min(bounds.end));
        unsent > least
    }
}

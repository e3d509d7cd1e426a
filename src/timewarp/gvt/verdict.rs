//! The verdict that the last worker to report in a round draws.

use super::report::{Bounds, Rear, Report, Summary};
use crate::executor::Pulse;
use crate::model::Key;
use crate::timewarp::steering::{Horizon, Throttle, Work, later_by};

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

/// What a rank keeps from the rounds among all the ranks.
#[derive(Clone, Copy, Debug)]
pub(super) struct Abroad {
    /// The slowest worker of the other ranks.
    pub rear: Rear,
    /// The last two output floors, oldest first. Output below them may still be on its way to rank 0.
    pub floors: [Key; 2],
}

/// The outcome of a round, which every worker reads before it reports in the next.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Verdict {
    pub epoch: u64,
    pub gvt: Key,
    /// Whether GVT waits for the open round. In a cluster, those that pass while the ranks confer only pace the workers.
    pub counts: bool,
    /// Whether `gvt` is a halt that nothing can precede any more.
    pub halt_is_certain: bool,
    /// All output below this key has been handed over.
    pub output_floor: Key,
    pub ending: Option<Ending>,
    /// The slowest worker's time. It runs ahead of GVT, which must allow for messages in transit,
    /// and serves only to pace the workers.
    pub slowest: u64,
    pub horizon: Horizon,
    /// How far past the slowest worker the horizon reaches.
    pub window: f64,
    /// How far it may move before the next verdict, as the workers pace one another.
    pub farthest: u64,
    /// Under the windowed protocol, nothing more can arrive for a time before this.
    pub window_end: u64,
    /// Where lookahead is declared: every message and anti-message for a time before this has been received, apart
    /// from those that LPs send themselves.
    pub certain_until: u64,
    /// Whether that will move on, or the run pause, once the events before it have run.
    pub is_certifying: bool,
    is_pausing: bool,
    pub throttle: Throttle,
    /// What is left of the memory limit.
    pub free_bytes: u64,
    pub hungry_workers: u32,
    pub rounds: u64,
    pub(super) abroad: Abroad,
    pub pulse: Pulse,
}

impl Verdict {
    /// Before the first round nothing may run, as nobody knows who is slowest.
    pub fn first(gvt: Key, throttle: Throttle) -> Self {
        Self {
            epoch: 0,
            gvt,
            counts: true,
            halt_is_certain: false,
            output_floor: gvt,
            ending: None,
            slowest: gvt.time,
            horizon: Horizon { reach: 0, cut: 0 },
            window: 0.0,
            farthest: 0,
            window_end: 0,
            certain_until: 0,
            is_certifying: false,
            is_pausing: false,
            throttle,
            free_bytes: 0,
            hungry_workers: 0,
            rounds: 0,
            abroad: Abroad { rear: Rear { time: gvt.time, ..Rear::NONE }, floors: [gvt; 2] },
            pulse: Pulse::default(),
        }
    }

    /// Closes a round of the only process.
    pub fn draw(&mut self, all: &Summary, bounds: Bounds) {
        self.take_stock(all);
        self.output_floor = self.conclude(all, bounds).unwrap_or(self.output_floor);
        self.pace(all.rear, bounds.end);
    }

    /// Notes what concerns only this process.
    pub(super) fn take_stock(&mut self, own: &Summary) {
        self.rounds += 1;
        self.halt_is_certain = false;
        (self.free_bytes, self.hungry_workers) = (own.free_bytes, own.hungry_workers);
    }

    /// Moves GVT, unless the round must be repeated. If so, all output below the key returned has left its worker.
    pub(super) fn conclude(&mut self, all: &Summary, bounds: Bounds) -> Option<Key> {
        let must_pause = all.must_pause || self.is_pause_due(&all.work, bounds);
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

        self.throttle.steer(all.work, all.lookahead.max(bounds.lookahead));
        let Work { executed, rolled_back, saving_nanos, descheduled_nanos, .. } = all.work;
        self.pulse = Pulse {
            time: self.gvt.seconds(),
            executed,
            rolled_back,
            lost_nanos: all.work.idle_nanos + all.work.undo_nanos + saving_nanos,
            saving_nanos,
            descheduled_nanos,
            pending: all.pending,
        };
        floor
    }

    /// Once it is, it stays so.
    fn is_pause_due(&mut self, work: &Work, Bounds { pauses, from, .. }: Bounds) -> bool {
        let Self { throttle, .. } = self;
        let is_history_dear = || work.saving_nanos > 0 || throttle.has_busy_lps();
        self.is_pausing |= self.gvt > from
            && (work.executed >= pauses.always
                || work.executed >= pauses.to_regroup && work.may_be_badly_placed()
                || work.executed >= pauses.to_assume
                    && is_history_dear()
                    && throttle.can_certify(throttle.lookahead()));
        self.is_pausing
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

    /// Sets the horizon by the slowest worker.
    pub(super) fn pace(&mut self, rear: Rear, end: u64) {
        let window = self.throttle.window(rear.width, rear.occupancy as usize);
        let from = Key::first_at(rear.time).seconds();
        let cut = (from + 3.0 * window).next_up().to_bits().min(end);
        self.horizon = Horizon { reach: (from + window).to_bits(), cut };
        self.farthest = (from + window * self.throttle.slack()).to_bits();
        (self.slowest, self.window) = (rear.time, window);
    }

    /// Whether a worker that made this report and then rested has something to do now.
    pub fn wakes(&self, report: &Report) -> bool {
        let reached = |time: u64, wake_at: u64| wake_at <= time && wake_at != u64::MAX;
        let reach = if report.earliest_send > 0 { self.window_end } else { self.horizon.reach };
        self.ending.is_some()
            || reached(self.slowest, report.wake_at_slowest)
            || reached(reach, report.wake_at_reach)
    }
}

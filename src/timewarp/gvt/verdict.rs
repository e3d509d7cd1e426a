//! The verdict that the last worker to report in a round draws.

use super::report::{Rear, Report, Summary};
use crate::executor::Pulse;
use crate::model::Key;
use crate::timewarp::steering::{Horizon, Throttle, Work};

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
            throttle,
            free_bytes: 0,
            hungry_workers: 0,
            rounds: 0,
            abroad: Abroad { rear: Rear { time: gvt.time, ..Rear::NONE }, floors: [gvt; 2] },
            pulse: Pulse::default(),
        }
    }

    /// Closes a round of the only process.
    pub fn draw(&mut self, all: &Summary, end: u64) {
        self.take_stock(all);
        self.output_floor = self.conclude(all, end).unwrap_or(self.output_floor);
        self.pace(all.rear, end);
    }

    /// Notes what concerns only this process.
    pub(super) fn take_stock(&mut self, own: &Summary) {
        self.rounds += 1;
        self.halt_is_certain = false;
        (self.free_bytes, self.hungry_workers) = (own.free_bytes, own.hungry_workers);
    }

    /// Moves GVT, unless the round must be repeated. If so, all output below the key returned has left its worker.
    pub(super) fn conclude(&mut self, all: &Summary, end: u64) -> Option<Key> {
        let floor = all.cut.bound().map(|bound| {
            self.epoch += 1;
            self.halt_is_certain = all.halt.0 < bound;
            self.gvt = self.gvt.max(bound.min(all.halt.0));
            self.window_end = self.window_end.max(all.earliest_send.min(all.cut.least_sent.time));
            self.gvt.min(all.first_output)
        });
        self.ending = if self.halt_is_certain && all.halt.1 {
            Some(Ending::Halt)
        } else if self.gvt.time >= end {
            Some(Ending::Time)
        } else if all.free_bytes == 0 {
            Some(Ending::OverMemory)
        } else {
            all.must_pause.then_some(Ending::Pause)
        };

        self.throttle.steer(all.work);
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

//! What workers report in a GVT round, and the verdict that the last of them draws.

use super::ledger::{Cut, Ledger, Statement};
use crate::executor::Pulse;
use crate::model::Key;
use crate::timewarp::steering::{Horizon, Throttle, Work};

/// One worker's report.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Report {
    pub statement: Statement,
    /// The worker's earliest halt, and whether it would end the run.
    pub halt: Key,
    pub halt_ends_run: bool,
    /// The earliest output that it has not handed over.
    pub first_output: Key,
    /// Under the windowed protocol, the earliest time that it could send for; otherwise 0.
    pub earliest_send: u64,
    /// Its bucket width, and the events in such a bucket.
    pub width: f64,
    pub occupancy: u32,
    pub work: Work,
    /// Roughly how many events it holds.
    pub pending: u64,
    /// The memory that it counts as its own, and that it may be about to need besides.
    pub bytes: u64,
    pub reserve: u64,
    /// The whole simulation's memory, as it last measured it.
    pub measured: u64,
    /// Whether it has time to take on more LPs.
    pub is_hungry: bool,
    /// If it is resting: wake it once the slowest worker, or the horizon, gets to these times.
    pub wake_at_slowest: u64,
    pub wake_at_reach: u64,
}

impl Report {
    pub fn blank() -> Self {
        Self {
            statement: Ledger::NEW.statement(Key::ZERO),
            halt: Key::NEVER,
            halt_ends_run: false,
            first_output: Key::NEVER,
            earliest_send: 0,
            width: 0.0,
            occupancy: 1,
            work: Work::default(),
            pending: 0,
            bytes: 0,
            reserve: 0,
            measured: 0,
            is_hungry: false,
            wake_at_slowest: u64::MAX,
            wake_at_reach: u64::MAX,
        }
    }
}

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

/// What a run must keep within.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Bounds {
    pub end: u64,
    pub memory: u64,
    /// The part of it that is in use and is no worker's.
    pub shared_bytes: u64,
}

/// The outcome of a round, which every worker reads before it reports in the next.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Verdict {
    pub epoch: u64,
    pub gvt: Key,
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
    pub pulse: Pulse,
}

impl Verdict {
    /// Before the first round nothing may run, as nobody knows who is slowest.
    pub fn first(gvt: Key, throttle: Throttle) -> Self {
        Self {
            epoch: 0,
            gvt,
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
            pulse: Pulse::default(),
        }
    }

    pub fn draw(
        &mut self,
        reports: impl Iterator<Item = Report>,
        bounds: Bounds,
        must_pause: bool,
    ) {
        let mut cut = Cut::new(self.epoch);
        let (mut slowest, mut width, mut occupancy) = (u64::MAX, 0.0, 1);
        let (mut halt, mut first_output) = ((Key::NEVER, false), Key::NEVER);
        let (mut work, mut pending) = (Work::default(), 0);
        let (mut bytes, mut reserve, mut measured) = (bounds.shared_bytes, 0, 0);
        let mut earliest_send = u64::MAX;
        self.hungry_workers = 0;
        for report in reports {
            cut.add(&report.statement);
            let time = report.statement.earliest.time.min(report.halt.time);
            if time < slowest {
                (slowest, width, occupancy) = (time, report.width, report.occupancy);
            }
            halt = halt.min((report.halt, report.halt_ends_run));
            first_output = first_output.min(report.first_output);
            earliest_send = earliest_send.min(report.earliest_send);
            pending += report.pending;
            bytes += report.bytes;
            reserve += report.reserve;
            measured = measured.max(report.measured);
            work = work.plus(report.work);
            self.hungry_workers += u32::from(report.is_hungry);
        }

        self.rounds += 1;
        self.halt_is_certain = false;
        if let Some(bound) = cut.bound() {
            self.epoch += 1;
            self.halt_is_certain = halt.0 < bound;
            self.gvt = self.gvt.max(bound.min(halt.0));
            self.window_end = self.window_end.max(earliest_send.min(cut.least_sent.time));
            self.output_floor = self.gvt.min(first_output);
        }
        let needed = bytes.max(measured) + reserve;
        self.free_bytes = bounds.memory.saturating_sub(needed);
        self.ending = if self.halt_is_certain && halt.1 {
            Some(Ending::Halt)
        } else if self.gvt.time >= bounds.end {
            Some(Ending::Time)
        } else if self.free_bytes == 0 {
            Some(Ending::OverMemory)
        } else {
            must_pause.then_some(Ending::Pause)
        };

        self.throttle.steer(work);
        let window = self.throttle.window(width, occupancy as usize);
        let from = Key::first_at(slowest).seconds();
        let cut = (from + 3.0 * window).next_up().to_bits().min(bounds.end);
        self.horizon = Horizon { reach: (from + window).to_bits(), cut };
        self.farthest = (from + window * self.throttle.slack()).to_bits();
        (self.slowest, self.window) = (slowest, window);
        let Work { executed, rolled_back, saving_nanos, descheduled_nanos, .. } = work;
        let lost_nanos = work.idle_nanos + work.undo_nanos + saving_nanos;
        self.pulse = Pulse {
            time: self.gvt.seconds(),
            executed,
            rolled_back,
            lost_nanos,
            saving_nanos,
            descheduled_nanos,
            pending,
        };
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

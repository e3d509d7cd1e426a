//! What workers report in a GVT round, and what that adds up to.

use super::ledger::{Cut, Ledger, Statement};
use crate::event::Key;
use crate::executor::Pauses;
use crate::timewarp::steering::{Rear, Work};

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
    /// The least delay that it has lately seen between two LPs.
    pub lookahead: f64,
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
            lookahead: 0.0,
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

/// What a run must keep within.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Bounds {
    pub end: u64,
    pub pauses: Pauses,
    /// None of those happens until GVT has left this key.
    pub from: Key,
    /// The least time that any LP needs to affect another, if that is declared; otherwise 0.
    pub lookahead: f64,
    pub memory: u64,
    /// The part of it that is in use and is no worker's.
    pub shared_bytes: u64,
}

#[cfg(any(test, feature = "_bench"))]
impl Bounds {
    pub const NONE: Self = Self {
        end: u64::MAX,
        pauses: Pauses::NEVER,
        from: Key::ZERO,
        lookahead: 0.0,
        memory: u64::MAX,
        shared_bytes: 0,
    };
}

/// The reports of one process's workers, or of all ranks'.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Summary {
    pub cut: Cut,
    pub rear: Rear,
    pub halt: (Key, bool),
    pub first_output: Key,
    pub earliest_send: u64,
    pub lookahead: f64,
    pub work: Work,
    pub pending: u64,
    /// What is left of the memory limit, on the rank that has least.
    pub free_bytes: u64,
    /// Whether any rank has less than half its limit left.
    pub is_short_of_memory: bool,
    pub hungry_workers: u32,
    pub must_pause: bool,
}

impl Summary {
    pub fn of(
        reports: impl Iterator<Item = Report>,
        epoch: u64,
        bounds: Bounds,
        must_pause: bool,
    ) -> Self {
        let mut sum = Self {
            cut: Cut::new(epoch),
            rear: Rear::NONE,
            halt: (Key::NEVER, false),
            first_output: Key::NEVER,
            earliest_send: u64::MAX,
            lookahead: f64::INFINITY,
            is_short_of_memory: false,
            work: Work::default(),
            pending: 0,
            free_bytes: 0,
            hungry_workers: 0,
            must_pause,
        };
        let (mut bytes, mut reserve, mut measured) = (bounds.shared_bytes, 0, 0);
        for report in reports {
            sum.cut.add(&report.statement);
            let time = report.statement.earliest.time.min(report.halt.time);
            sum.rear = sum.rear.or(Rear { time, width: report.width, occupancy: report.occupancy });
            sum.halt = sum.halt.min((report.halt, report.halt_ends_run));
            sum.first_output = sum.first_output.min(report.first_output);
            sum.earliest_send = sum.earliest_send.min(report.earliest_send);
            sum.lookahead = sum.lookahead.min(report.lookahead);
            sum.pending += report.pending;
            sum.work = sum.work.plus(report.work);
            sum.hungry_workers += u32::from(report.is_hungry);
            bytes += report.bytes;
            reserve += report.reserve;
            measured = measured.max(report.measured);
        }
        sum.free_bytes = bounds.memory.saturating_sub(bytes.max(measured) + reserve);
        sum.is_short_of_memory = sum.free_bytes < bounds.memory / 2;
        sum
    }
}

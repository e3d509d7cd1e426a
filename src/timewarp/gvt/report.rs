//! What workers report in a GVT round, and what that adds up to.

use super::ledger::{Cut, Ledger, Statement};
use crate::BoxError;
use crate::executor::Pauses;
use crate::link::{Reader, put_word};
use crate::model::Key;
use crate::timewarp::steering::Work;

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

/// The slowest of some workers: its time, its bucket width, and the events in such a bucket.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Rear {
    pub time: u64,
    pub width: f64,
    pub occupancy: u32,
}

impl Rear {
    pub const NONE: Self = Self { time: u64::MAX, width: 0.0, occupancy: 1 };

    #[inline]
    pub fn or(self, other: Self) -> Self {
        if other.time < self.time { other } else { self }
    }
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

    /// Adds what concerns every rank of another's.
    pub fn merge(&mut self, other: &Self) {
        self.cut.merge(&other.cut);
        self.rear = self.rear.or(other.rear);
        self.halt = self.halt.min(other.halt);
        self.first_output = self.first_output.min(other.first_output);
        self.work = self.work.plus(other.work);
        self.pending += other.pending;
        self.free_bytes = self.free_bytes.min(other.free_bytes);
        self.lookahead = self.lookahead.min(other.lookahead);
        self.is_short_of_memory |= other.is_short_of_memory;
        self.must_pause |= other.must_pause;
    }

    pub fn to_bytes(mut self) -> Vec<u8> {
        let Self { cut, rear, halt, .. } = self;
        let keys = [cut.least, cut.least_sent[0], cut.least_sent[1], halt.0, self.first_output]
            .map(Key::to_words);
        let numbers = [
            cut.in_transit[0] as u64,
            cut.in_transit[1] as u64,
            rear.time,
            rear.width.to_bits(),
            rear.occupancy.into(),
            halt.1.into(),
            self.pending,
            self.free_bytes,
            self.must_pause.into(),
            self.lookahead.to_bits(),
            self.is_short_of_memory.into(),
        ];
        let (work, mut bytes) = (self.work.fields().map(|field| *field), Vec::with_capacity(256));
        keys.into_iter()
            .flatten()
            .chain(numbers)
            .chain(work)
            .for_each(|word| put_word(&mut bytes, word));
        bytes
    }

    /// What does not cross between ranks is taken from this one.
    pub fn with_bytes(mut self, bytes: &[u8]) -> Result<Self, BoxError> {
        let mut bytes = Reader(bytes);
        let [last_sent, least_sent] = &mut self.cut.least_sent;
        for key in
            [&mut self.cut.least, last_sent, least_sent, &mut self.halt.0, &mut self.first_output]
        {
            *key = Key::from_words(bytes.words()?);
        }
        self.cut.in_transit = bytes.words()?.map(|count| count as i32);
        let [time, width, occupancy, ends_run, pending, free_bytes, pause] = bytes.words()?;
        let [lookahead, is_short] = bytes.words()?;
        (self.lookahead, self.is_short_of_memory) = (f64::from_bits(lookahead), is_short != 0);
        for field in self.work.fields() {
            *field = bytes.word()?;
        }
        self.halt.1 = ends_run != 0;
        let rear = Rear { time, width: f64::from_bits(width), occupancy: occupancy as u32 };
        bytes.finish().map(|()| Self { rear, pending, free_bytes, must_pause: pause != 0, ..self })
    }
}

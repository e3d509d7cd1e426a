//! What a worker's uncommitted executions have read, written and added.
//!
//! The reads of one element are linked, newest first, so that a late or retracted write finds just the
//! executions that it makes wrong.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::num::NonZeroU64;

use super::ring::{Link, Ring};
use crate::event::Key;
use crate::shared::sum::{Addend, Sum};

/// The bits of a writer that number its worker's executions. The worker's own number is above them.
const EXECUTION_BITS: u32 = 48;
/// No execution has this position.
const NOBODY: u64 = u64::MAX;
/// However many accesses the rest of its batch has made, a speculative execution may make this many.
const MIN_ACCESSES: usize = 4096;
/// An execution's further additions are noted as one sum for each total.
const MAX_NOTED_ADDITIONS: u32 = 64;
pub(super) const READ_BYTES: usize = size_of::<Read>();

/// An execution's place in the order of versions. A message and its replacement have one key and may
/// both run, so it names the execution too.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Moment {
    pub key: Key,
    pub execution: u64,
}

impl Moment {
    pub const FIRST: Self = Self::before(Key::ZERO);
    pub const LAST: Self = Self { key: Key::NEVER, execution: u64::MAX };

    pub const fn before(key: Key) -> Self {
        Self { key, execution: 0 }
    }
}

/// Why an execution must be undone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cause {
    /// A write came late, that it should have seen.
    LateWrite,
    /// The write that it saw has been undone.
    Retraction,
}

/// A variable's number, and an index in it.
pub(crate) type Element = (u32, u32);

/// An execution that read a wrong version.
pub(crate) struct StaleReader {
    pub(super) execution: Link,
    pub(super) element: Element,
    pub cause: Cause,
}

pub(super) struct Execution {
    pub key: Key,
    /// The latest time of this execution and of all before it, where a search for readers can stop.
    latest: u64,
    /// Its place in the history.
    pub position: u64,
    first_read: Link,
    first_effect: Link,
    /// Whether it has been neither undone nor found wrong.
    is_right: bool,
}

#[derive(Clone, Copy)]
struct Read {
    /// The read before it in its list, plus one so that an `Option` of this is no larger.
    earlier: NonZeroU64,
    /// The low bits of the execution's number.
    execution: u32,
    /// The elements of a page that has never been written share one list.
    index: u32,
}

/// What undoing an execution must take back.
#[derive(Clone, Copy)]
pub(super) enum Effect {
    Write(Element),
    Addition(u32, Addend),
    Additions(u32),
}

/// Reading needs only `&self`, so that a handler can hold several values at once.
pub(super) struct Log {
    worker: u64,
    pub executions: RefCell<Ring<Execution>>,
    reads: RefCell<Ring<Read>>,
    pub effects: Ring<Effect>,
    /// How many additions the running execution has made, and the sums of those that are not among the
    /// effects, each with its execution and its total.
    additions: Cell<u32>,
    sums: VecDeque<(Link, u32, Sum)>,
    /// The most that an effect takes, with its version.
    pub effect_bytes: usize,
    pub stale_readers: Vec<StaleReader>,
    /// The running execution's position and number.
    pub running: Cell<u64>,
    number: Cell<Link>,
    /// Whether it is later than every other, so that it can make none wrong.
    pub is_in_order: Cell<bool>,
    /// The latest key of all.
    latest: Cell<Key>,
    /// A speculative execution is given up once the reads have come to this number. Other accesses
    /// bring it nearer.
    max_reads: Cell<Link>,
    /// Reads up to this number need nothing but `note_read_quickly`.
    fast_until: Cell<Link>,
    /// How many accesses a whole batch may make.
    pub allowance: usize,
}

impl Log {
    pub fn new(worker: usize) -> Self {
        Self {
            worker: (worker as u64) << EXECUTION_BITS,
            executions: RefCell::default(),
            reads: RefCell::default(),
            effects: Ring::default(),
            additions: Cell::new(0),
            sums: VecDeque::new(),
            effect_bytes: size_of::<Effect>(),
            stale_readers: Vec::new(),
            running: Cell::new(NOBODY),
            number: Cell::new(0),
            is_in_order: Cell::new(true),
            latest: Cell::new(Key::ZERO),
            max_reads: Cell::new(0),
            fast_until: Cell::new(0),
            allowance: MIN_ACCESSES,
        }
    }

    /// Starts the record of an execution, at its first access.
    #[inline]
    pub fn begin(&self, key: Key, position: u64) {
        let first_read = self.reads.borrow().end;
        if self.running.replace(position) == NOBODY {
            self.max_reads.set(first_read + self.allowance as u64);
        }
        self.max_reads.set(self.max_reads.get().max(first_read + MIN_ACCESSES as u64));
        let is_in_order = self.latest.get().time < key.time || self.latest.get() < key;
        self.is_in_order.set(is_in_order);
        self.additions.set(0);
        if is_in_order {
            self.latest.set(key);
        }
        self.number.set(self.executions.borrow_mut().push(Execution {
            key,
            latest: self.latest.get().time,
            position,
            first_read,
            first_effect: self.effects.end,
            is_right: true,
        }));
    }

    /// Lets the running execution's reads go by `note_read_quickly`, as far as there is room.
    #[inline]
    pub fn open_fast_lane(&self) {
        self.fast_until.set(self.max_reads.get().min(self.reads.borrow().full_at()));
    }

    #[inline]
    pub fn close_fast_lane(&self) {
        self.fast_until.set(0);
    }

    #[inline]
    pub fn is_fast_lane_open(&self) -> bool {
        self.reads.borrow().end < self.fast_until.get()
    }

    /// Counts memory that an access takes, besides any read that it notes. Says whether the running
    /// execution could afford it.
    #[inline]
    pub fn spend(&self, bytes: usize) -> bool {
        self.max_reads.set(self.max_reads.get().saturating_sub((bytes / READ_BYTES) as u64));
        self.fast_until.set(self.fast_until.get().min(self.max_reads.get()));
        self.reads.borrow().end < self.max_reads.get()
    }

    /// The running execution's number.
    #[inline]
    pub fn number(&self) -> Link {
        self.number.get()
    }

    #[inline]
    pub fn moment(&self, key: Key, execution: Link) -> Moment {
        Moment { key, execution: self.worker | execution }
    }

    /// Adds the running execution to the list of readers that starts at `newest`.
    #[inline]
    pub fn note_read(&self, newest: &Cell<Link>, index: u32) {
        newest.set(self.reads.borrow_mut().push(self.read(newest, index)));
    }

    /// The same, if the fast lane is open. Says whether it was.
    #[inline(always)]
    pub fn note_read_quickly(&self, newest: &Cell<Link>, index: u32) -> bool {
        let mut reads = self.reads.borrow_mut();
        let is_open = reads.end < self.fast_until.get();
        if is_open {
            newest.set(reads.push_within_room(self.read(newest, index)));
        }
        is_open
    }

    #[inline(always)]
    fn read(&self, newest: &Cell<Link>, index: u32) -> Read {
        Read {
            earlier: NonZeroU64::MIN.saturating_add(newest.get()),
            execution: self.number.get() as u32,
            index,
        }
    }

    #[inline]
    pub fn note_addition(&mut self, total: u32, addend: Addend) {
        if self.additions.get() < MAX_NOTED_ADDITIONS {
            *self.additions.get_mut() += 1;
            self.effects.push(Effect::Addition(total, addend));
        } else {
            self.add_to_sum(total, addend);
        }
    }

    #[cold]
    fn add_to_sum(&mut self, total: u32, addend: Addend) {
        let (number, sums) = (self.number.get(), &mut self.sums);
        let own =
            sums.iter().rev().take_while(|sum| sum.0 == number).position(|sum| sum.1 == total);
        if own.is_none() {
            sums.push_back((number, total, Sum::ZERO));
            self.effects.push(Effect::Additions(total));
        }
        let index = sums.len() - 1 - own.unwrap_or(0);
        sums[index].2.add(addend);
    }

    /// The sum that an `Effect::Additions` of the execution at this moment stands for.
    pub fn sum_of(&self, moment: Moment, total: u32) -> &Sum {
        let first = self.sums.partition_point(|sum| self.worker | sum.0 < moment.execution);
        &self.sums.range(first..).find(|sum| sum.1 == total).expect("the effect has its sum").2
    }

    /// Makes stale readers of the executions that read an element after one moment and no later than another.
    /// Says whether there were any.
    ///
    /// It unlinks the reads that no longer matter, and repeats, as one loop may have left a million.
    pub fn condemn(
        &mut self,
        newest: Link,
        element: Element,
        (after, until): (Moment, Moment),
        cause: Cause,
    ) -> bool {
        let (executions, reads) = (self.executions.get_mut(), self.reads.get_mut());
        let (mut link, stale_readers) = (newest, self.stale_readers.len());
        let mut last_kept = newest;
        while let Some(&read) = reads.get(link) {
            let offset = read.execution.wrapping_sub(executions.first as u32);
            let number = executions.first + u64::from(offset);
            let reader =
                executions.get_mut(number).expect("reads are dropped with their executions");
            if reader.latest < after.key.time {
                break;
            }
            let moment = Moment { key: reader.key, execution: self.worker | number };
            if reader.is_right && read.index == element.1 && after < moment && moment <= until {
                reader.is_right = false;
                self.stale_readers.push(StaleReader { execution: number, element, cause });
            }
            let kept = reads.get_mut(last_kept).expect("it has just been passed");
            if !reader.is_right || (kept.execution, kept.index) == (read.execution, read.index) {
                kept.earlier = read.earlier;
            } else {
                last_kept = link;
            }
            link = read.earlier.get() - 1;
        }
        self.stale_readers.len() > stale_readers
    }

    pub fn end_batch(&mut self) {
        self.running.set(NOBODY);
    }

    /// Marks the execution at `position` as undone. Returns its moment and its effects, if it is here.
    pub fn undo(&mut self, position: u64) -> Option<(Moment, std::ops::Range<Link>)> {
        let executions = self.executions.get_mut();
        debug_assert_eq!(self.running.get(), NOBODY, "a batch is still running");
        let number = executions.partition_point(|it| it.position < position);
        let end = executions.get(number + 1).map_or(self.effects.end, |next| next.first_effect);
        let execution = executions.get_mut(number).filter(|it| it.position == position)?;
        execution.is_right = false;
        Some((
            Moment { key: execution.key, execution: self.worker | number },
            execution.first_effect..end,
        ))
    }

    /// Forgets the executions before `position`.
    pub fn collect(&mut self, position: u64) {
        let (executions, reads) = (self.executions.get_mut(), self.reads.get_mut());
        let first = executions.partition_point(|it| it.position < position);
        let (first_read, first_effect) = executions
            .get(first)
            .map_or((reads.end, self.effects.end), |kept| (kept.first_read, kept.first_effect));
        executions.drop_before(first);
        if !self.sums.is_empty() {
            self.sums.retain(|sum| sum.0 >= first);
            self.sums.shrink_to(4 * self.sums.len() + 512);
        }
        reads.drop_before(first_read);
        self.effects.drop_before(first_effect);
        if executions.len() == 0 {
            self.latest.set(Key::ZERO);
        }
    }

    pub fn used_bytes(&self) -> usize {
        self.executions.borrow().used_bytes()
            + self.reads.borrow().used_bytes()
            + self.effects.len() * self.effect_bytes
            + self.sums.len() * size_of::<Sum>()
    }

    pub fn held_bytes(&self) -> usize {
        self.executions.borrow().held_bytes()
            + self.reads.borrow().held_bytes()
            + self.effects.held_bytes()
            + self.sums.capacity() * size_of::<Sum>()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_loop_of_reads_is_walked_once_and_its_reader_is_still_found() {
        let (mut log, newest) = (Log::new(0), Cell::new(0));
        for time in 1..=3 {
            log.begin(Key::first_at(time), time);
            (0..1000).for_each(|_| log.note_read(&newest, 7));
        }
        log.end_batch();
        log.undo(2);
        let mut condemn_until = |time| {
            let span = (Moment::FIRST, Moment::before(Key::first_at(time)));
            log.condemn(newest.get(), (0, 7), span, Cause::LateWrite);
            let reads = log.reads.get_mut();
            let earlier = |read: &&Read| reads.get(read.earlier.get() - 1);
            (
                log.stale_readers.len(),
                std::iter::successors(reads.get(newest.get()), earlier).count(),
            )
        };
        assert_eq!([1, 9].map(&mut condemn_until), [(0, 2), (2, 1)]);
    }
}

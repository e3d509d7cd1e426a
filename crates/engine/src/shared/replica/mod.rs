//! One worker's view of the shared variables during a parallel run: space-time memory.
//!
//! A write adds a version, and travels to the workers that use the element; undoing it sends a retraction
//! the same way. A read sees the latest version before it that has arrived, and is noted, so that it can
//! be rolled back if that turns out to be the wrong one.
//!
//! A worker's first use of a page is a *guess*: it goes on with the values that the run started with, asks
//! the page's home for what has been written since, and holds GVT back until it has the answer.

mod access;
mod copy;
#[cfg(feature = "checkpoint")]
mod encoding;
mod log;
mod pages;
mod parcel;
mod read_log;
mod ring;
mod versions;

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

pub(super) use copy::{AnyCopy, LocalCopy};
#[cfg(feature = "checkpoint")]
pub(crate) use encoding::{ListCodec, ParcelCodec};
pub(crate) use log::{Cause, StaleReader};
pub(super) use pages::Homes;
pub(crate) use parcel::Parcel;

use super::directory::Directory;
use super::sum::Sum;
use super::typed::Typed;
use crate::event::{Key, Origin};
use copy::Common;
use log::{Effect, Element, Log, READ_BYTES};
use parcel::{Contents, Parcels};
use read_log::Rerun;

/// How the running handler's accesses are served.
#[derive(Clone, Copy)]
enum Mode {
    Plain,
    /// What it sees is kept under this position, as coasting may run it again.
    Recorded(u64),
    /// It is being run again, and sees the same. Nothing that it writes or adds counts.
    Rerun(Rerun),
}

/// Why an execution has been given up.
#[derive(Clone, Copy, PartialEq)]
enum Excess {
    /// It has made too many accesses that may be wrong, the last to this variable.
    Risk(u32),
    /// It is certain, and needs more memory than the workers have.
    Memory,
}

// Aligned so that two workers' replicas never share a cache line.
#[repr(align(128))]
pub(crate) struct Replica {
    array_names: Directory,
    pub(super) copies: Vec<Typed<dyn AnyCopy>>,
    total_names: Directory,
    /// Each total's type, and this worker's part of it.
    pub(super) totals: Vec<(&'static str, Sum)>,
    common: Common,
    mode: Mode,
    reruns: u64,
    /// The event that is known to commit, which may make any number of accesses.
    pub certain: Option<Key>,
    /// If the running execution is that event, whether it has seen anything that may still be wrong.
    is_unsure: Cell<bool>,
    /// While it has not, how much more memory it may take, and how much at first.
    sure_room: Cell<usize>,
    max_sure_bytes: usize,
    /// The present batch's uses of pages that are not confirmed: each variable, page and key.
    guesses: RefCell<Vec<(u32, u32, Key)>>,
    /// Its executions that have been given up.
    given_up: RefCell<Vec<(Origin, Excess)>>,
    /// The variables for which it has left something to do.
    touched: RefCell<Vec<u32>>,
    /// Whether this worker's own executions have made one another wrong.
    pub is_contended: bool,
    /// The events undone on account of each element, if the run is being profiled.
    pub blame: Option<FxHashMap<Element, u64>>,
}

impl Replica {
    pub(super) fn new(
        worker: usize,
        workers: usize,
        [array_names, total_names]: [Directory; 2],
        totals: Vec<(&'static str, Sum)>,
    ) -> Self {
        let (log, parcels) = (Log::new(worker), Parcels::new(workers));
        Self {
            array_names,
            copies: Vec::new(),
            total_names,
            totals,
            common: Common {
                log,
                parcels,
                awaited: FxHashMap::default(),
                unreadable: BTreeMap::new(),
            },
            mode: Mode::Plain,
            reruns: 0,
            certain: None,
            is_unsure: Cell::new(false),
            sure_room: Cell::new(0),
            max_sure_bytes: usize::MAX,
            guesses: RefCell::default(),
            given_up: RefCell::default(),
            touched: RefCell::default(),
            is_contended: false,
            blame: None,
        }
    }

    pub(super) fn add_copy(&mut self, copy: Box<dyn AnyCopy>) {
        self.common.log.effect_bytes = self.common.log.effect_bytes.max(copy.version_bytes());
        self.copies.push(Typed::new(copy));
    }

    /// Limits the memory for the accesses of a batch of speculative events, and of a certain one.
    pub fn ration(&mut self, speculative: usize, certain: usize) {
        (self.common.log.allowance, self.max_sure_bytes) = (speculative / READ_BYTES, certain);
    }

    /// Says that what the next handler sees is to be kept under this position, or not at all.
    #[inline]
    pub fn record(&mut self, position: Option<u64>) {
        self.mode = position.map_or(Mode::Plain, Mode::Recorded);
    }

    /// Says that the next handler is the execution at `position`, run again. Call `record` afterwards.
    pub fn rerun(&mut self, position: u64) {
        self.reruns += 1;
        self.mode = Mode::Rerun(Rerun { position, number: self.reruns });
        self.common.log.close_fast_lane();
    }

    /// Whether the running execution, at this position, may have seen a wrong value even if it is certain.
    pub fn is_unsure(&self, position: u64) -> bool {
        self.common.log.running.get() == position && self.is_unsure.get()
    }

    /// Call when a batch's handlers have returned. `halt` is told of each execution that was given up, and
    /// whether that was for want of memory.
    pub fn end_batch(&mut self, halt: &mut dyn FnMut(Origin, bool)) {
        let Common { log, parcels, awaited, .. } = &mut self.common;
        log.end_batch();
        self.mode = Mode::Plain;
        for (origin @ Origin { key, .. }, excess) in self.given_up.get_mut().drain(..) {
            if let (Excess::Risk(variable), true) = (excess, self.certain == Some(key)) {
                // It needs so much of this variable that a few pages at a time would take too long.
                let pages = self.copies[variable as usize].unconfirmed().into_iter();
                self.guesses.get_mut().extend(pages.map(|page| (variable, page, key)));
            }
            halt(origin, excess == Excess::Memory);
        }
        // A home must hear of a subscription before it hears of a write.
        for (variable, page, key) in self.guesses.get_mut().drain(..) {
            let least = awaited.entry((variable, page)).or_insert_with(|| {
                self.copies[variable as usize].subscribe_to(page, parcels);
                key
            });
            *least = key.min(*least);
        }
        for variable in self.touched.get_mut().drain(..) {
            self.copies[variable as usize].end_batch(parcels);
        }
    }

    /// Takes back the writes and additions of the execution at `position`. Says whether it used any
    /// variable or total.
    pub fn undo(&mut self, position: u64) -> bool {
        let Some((moment, effects)) = self.common.log.undo(position) else { return false };
        for link in effects {
            match *self.common.log.effects.get(link).expect("an execution's effects outlive it") {
                Effect::Write((variable, index)) => {
                    self.copies[variable as usize].retract(index, moment, None, &mut self.common)
                }
                Effect::Addition(total, addend) => {
                    self.totals[total as usize].1.add(addend.negated())
                }
                Effect::Additions(total) => {
                    self.totals[total as usize].1.subtract(self.common.log.sum_of(moment, total))
                }
            }
        }
        true
    }

    /// An execution that has read a wrong version, with its position. It may have been undone since.
    pub fn next_stale_reader(&mut self) -> Option<(u64, StaleReader)> {
        let log = &mut self.common.log;
        let stale_reader = log.stale_readers.pop()?;
        let execution = log.executions.get_mut().get(stale_reader.execution);
        Some((
            execution.expect("stale readers are dealt with before a collection").position,
            stale_reader,
        ))
    }

    /// A stale reader's LP has lost this many events.
    pub fn note_rollback(&mut self, stale_reader: &StaleReader, undone: u64) {
        if let Some(blame) = &mut self.blame {
            *blame.entry(stale_reader.element).or_default() += undone;
        }
    }

    /// Gives `mail` each parcel and its addressee. It may hand back an empty one for reuse.
    pub fn dispatch(&mut self, mail: &mut dyn FnMut(usize, Parcel) -> Option<Parcel>) {
        self.common.parcels.dispatch(mail);
    }

    /// Takes in a batch's parcel, if it has one that is not empty, and leaves it an empty one or none.
    pub fn receive(&mut self, sender: usize, carried: &mut Option<Parcel>) {
        let Some(parcel) = carried.take_if(|parcel| !parcel.filled.is_empty()) else { return };
        let mut next = self.common.parcels.admit(sender, parcel);
        while let Some(mut parcel) = next {
            let Contents { lists, filled, .. } = &mut **parcel;
            for variable in filled.drain(..).map(|variable| variable as usize) {
                let list = lists[variable].as_deref_mut().expect("a filled list is there");
                self.copies[variable].receive(list, sender, &mut self.common);
            }
            *carried = Some(parcel);
            next = self.common.parcels.next_from(sender);
        }
    }

    /// The earliest write that could not be read and has not been retracted, and the reason.
    pub fn first_unreadable(&self) -> Option<(Key, &str)> {
        self.common.unreadable.first_key_value().map(|((moment, _), why)| (moment.key, &why[..]))
    }

    /// The least key that guesses may yet roll this worker back to.
    pub fn earliest(&self) -> Key {
        self.common.awaited.values().copied().fold(Key::NEVER, Key::min)
    }

    /// Drops the versions below `gvt`, the records of the executions before `uncollected`, and what those
    /// before `first_rerun` saw.
    pub fn collect(&mut self, gvt: Key, uncollected: u64, first_rerun: u64) {
        self.common.log.collect(uncollected);
        self.copies.iter_mut().for_each(|copy| copy.collect(gvt, first_rerun.min(uncollected)));
        if self.common.awaited.is_empty() {
            self.common.awaited.shrink_to(64);
        }
    }

    /// The memory of its uncommitted reads, writes and additions.
    pub fn used_bytes(&self) -> usize {
        self.common.log.used_bytes()
    }

    pub fn held_bytes(&self) -> usize {
        let copies: usize = self.copies.iter().map(|copy| copy.bytes()).sum();
        self.common.log.held_bytes() + copies + size_of_val(&*self.totals)
    }
}

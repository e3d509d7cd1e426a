//! One worker's copy of one variable, and how it is kept in step with the others.

use std::any::Any;
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::log::{Cause, Effect, Element, Log, Moment};
use super::pages::{Homes, Pages};
use super::parcel::{Change, Parcels};
use super::read_log::ReadLog;
use super::versions::{Gap, Versions};
use crate::event::Key;
use crate::shared::SharedValue;
use crate::shared::typed::Object;

/// A parcel's list with room for more changes than this is not kept for reuse.
const LONGEST_KEPT_LIST: usize = 4096;

/// The pages that are not yet confirmed, by variable and number, each with the least key that has used it.
pub(super) type Awaited = FxHashMap<(u32, u32), Key>;

/// What a replica's copies have in common.
pub(super) struct Common {
    pub log: Log,
    pub parcels: Parcels,
    pub awaited: Awaited,
    /// Writes that could not be read, with the reasons. GVT must not pass one until it is retracted.
    pub unreadable: BTreeMap<(Moment, Element), Arc<String>>,
}

pub(in crate::shared) struct LocalCopy<V> {
    pub(super) number: u32,
    /// The values that the run started with, which all the workers read.
    pub base: Arc<Vec<V>>,
    pub(super) pages: Pages,
    pub(super) versions: Versions<V>,
    pub(super) read_log: ReadLog<V>,
    /// The present batch's writes that other workers must hear of. A handler may not have finished one.
    unsent: Vec<(u32, Moment)>,
    /// Where the run was cut, once it is over.
    cut: Key,
}

/// What can be done with a copy without knowing its type.
#[allow(private_interfaces, reason = "the store only passes copies on")]
pub(in crate::shared) trait AnyCopy: Any + Send {
    fn subscribe_to(&self, page: u32, parcels: &mut Parcels);
    /// The pages that are not confirmed.
    fn unconfirmed(&self) -> Vec<u32>;
    fn end_batch(&mut self, parcels: &mut Parcels);
    /// Takes back a write, by this worker or by `source`.
    fn retract(&mut self, index: u32, moment: Moment, source: Option<usize>, common: &mut Common);
    /// Empties a parcel's list for this variable.
    fn receive(&mut self, list: &mut dyn Any, sender: usize, common: &mut Common);
    /// Drops the versions below `gvt`, and what executions before `position` saw.
    fn collect(&mut self, gvt: Key, position: u64);
    fn bytes(&self) -> usize;
    fn version_bytes(&self) -> usize;
}

impl Object for dyn AnyCopy {
    fn as_any(&self) -> &dyn Any {
        self
    }
}

impl<V: SharedValue> LocalCopy<V> {
    pub fn for_all(
        number: u32,
        base: &Arc<Vec<V>>,
        homes: &Homes,
        take: &mut dyn FnMut(Box<dyn AnyCopy>),
    ) {
        for pages in Pages::for_all(base.len(), homes) {
            let (base, versions, read_log) = (Arc::clone(base), Versions::new(), ReadLog::new());
            let (unsent, cut) = (Vec::new(), Key::ZERO);
            take(Box::new(Self { number, base, pages, versions, read_log, unsent, cut }));
        }
    }

    /// Finds a moment among an element's versions, first giving its page slots if it has none.
    #[inline]
    pub(super) fn locate(&mut self, index: u32, moment: Moment) -> Gap {
        if !self.pages.of(index).has_slots() {
            self.give_slots(index >> self.pages.shift);
        }
        self.versions.find(self.pages.slot_of(index), moment)
    }

    /// Notes a new version by this worker, for undoing and sending. `touched` lists the variables that have
    /// something to send.
    #[inline(always)]
    pub(super) fn note_write(
        &mut self,
        index: u32,
        moment: Moment,
        log: &mut Log,
        touched: &mut Vec<u32>,
    ) {
        log.effects.push(Effect::Write((self.number, index)));
        if self.pages.has_audience(index) {
            touched.extend(self.unsent.is_empty().then_some(self.number));
            self.unsent.push((index, moment));
        }
    }

    #[cold]
    fn give_slots(&mut self, number: u32) {
        let (elements, first) =
            (self.pages.elements(number, self.base.len()), self.versions.slots.len());
        let page = &self.pages.table[number as usize];
        self.versions.extend(&self.base[elements], page.readers.get());
        self.pages.set_first_slot(number, first);
    }

    /// Makes stale readers of those who read an element from this gap, after `moment`. Says if there were any.
    #[inline]
    pub(super) fn condemn(
        &self,
        index: u32,
        gap: Gap,
        moment: Moment,
        cause: Cause,
        log: &mut Log,
    ) -> bool {
        let readers = self.versions.slots[self.pages.slot_of(index)].readers.get();
        log.condemn(readers, (self.number, index), (moment, self.versions.end_of(gap)), cause)
    }

    fn spread(
        &self,
        index: u32,
        change: &Change<V>,
        key: Key,
        source: Option<usize>,
        parcels: &mut Parcels,
    ) {
        for worker in self.pages.audience(index, source) {
            parcels.send(worker, self.number, change.clone(), key);
        }
    }

    /// The answer holds GVT back nowhere: the asker does that, for whatever has used the page.
    fn answer(&mut self, page: u32, worker: usize, parcels: &mut Parcels) {
        self.pages.subscribe(page, worker);
        let mut send = |change| parcels.send(worker, self.number, change, Key::NEVER);
        if self.pages.table[page as usize].has_slots() {
            for index in self.pages.elements(page, self.base.len()).map(|index| index as u32) {
                self.versions.visit(self.pages.slot_of(index), |moment, value| {
                    send(match moment {
                        Some(moment) => Change::Write(index, moment, value.clone()),
                        None => Change::Committed(index, value.clone()),
                    })
                });
            }
        }
        send(Change::Confirm(page));
    }

    /// Puts the values that it is home to, as they were at the cut, into the array.
    pub fn write_back(self, values: &mut [V], note_written: &mut dyn FnMut(Range<usize>)) {
        for (number, page) in (0..).zip(&self.pages.table) {
            if page.has_slots() && self.pages.is_home(page) {
                note_written(self.pages.elements(number, values.len()));
                for index in self.pages.elements(number, values.len()) {
                    let gap = self
                        .versions
                        .find(self.pages.slot_of(index as u32), Moment::before(self.cut));
                    values[index] = self.versions.value(gap).clone();
                }
            }
        }
    }
}

#[allow(private_interfaces, reason = "the store only passes copies on")]
impl<V: SharedValue> AnyCopy for LocalCopy<V> {
    fn subscribe_to(&self, page: u32, parcels: &mut Parcels) {
        let home = self.pages.table[page as usize].home.into();
        parcels.send(home, self.number, Change::<V>::Subscribe(page), Key::NEVER);
    }

    fn unconfirmed(&self) -> Vec<u32> {
        (0..)
            .zip(&self.pages.table)
            .filter(|page| !page.1.is_confirmed)
            .map(|page| page.0)
            .collect()
    }

    fn end_batch(&mut self, parcels: &mut Parcels) {
        self.read_log.end_batch();
        for &(index, moment) in &self.unsent {
            let value = self.versions.value(self.versions.find(self.pages.slot_of(index), moment));
            self.spread(
                index,
                &Change::Write(index, moment, value.clone()),
                moment.key,
                None,
                parcels,
            );
        }
        self.unsent.clear();
    }

    fn retract(&mut self, index: u32, moment: Moment, source: Option<usize>, common: &mut Common) {
        let gap = self.locate(index, moment);
        assert_eq!(self.versions.writer(gap), Some(moment), "a write was retracted twice");
        self.condemn(index, gap, moment, Cause::Retraction, &mut common.log);
        self.versions.remove(gap);
        self.spread(
            index,
            &Change::Retract(index, moment),
            moment.key,
            source,
            &mut common.parcels,
        );
    }

    fn receive(&mut self, list: &mut dyn Any, sender: usize, common: &mut Common) {
        let changes = list.downcast_mut::<Vec<Change<V>>>().expect("a variable has one type");
        for change in changes.drain(..) {
            if let Change::Write(index, moment, _) = change {
                self.spread(index, &change, moment.key, Some(sender), &mut common.parcels);
            }
            match change {
                Change::Subscribe(page) => self.answer(page, sender, &mut common.parcels),
                Change::Committed(index, value) => {
                    // Everything else that is here is later than the write that this came from.
                    let gap = self.locate(index, Moment::FIRST);
                    self.condemn(index, gap, Moment::FIRST, Cause::LateWrite, &mut common.log);
                    *self.versions.value_mut(gap) = value;
                }
                Change::Confirm(page) => {
                    self.pages.confirm(page);
                    common.awaited.remove(&(self.number, page));
                }
                Change::Write(index, moment, value) => {
                    let gap = self.locate(index, moment);
                    self.condemn(index, gap, moment, Cause::LateWrite, &mut common.log);
                    self.versions.insert(gap, moment);
                    *self.versions.value_mut(gap) = value;
                }
                Change::Retract(index, moment) => {
                    if common.unreadable.remove(&(moment, (self.number, index))).is_none() {
                        self.retract(index, moment, Some(sender), common);
                    }
                }
                Change::Unreadable(index, moment, why) => {
                    common.unreadable.insert((moment, (self.number, index)), why);
                }
            }
        }
        changes.shrink_to(LONGEST_KEPT_LIST);
    }

    fn collect(&mut self, gvt: Key, position: u64) {
        self.cut = gvt;
        self.versions.collect(gvt);
        self.read_log.drop_before(position);
    }

    fn version_bytes(&self) -> usize {
        Versions::<V>::VERSION_BYTES
    }

    fn bytes(&self) -> usize {
        let unsent = self.unsent.capacity() * size_of::<(u32, Moment)>();
        self.versions.bytes() + self.pages.bytes() + self.read_log.bytes() + unsent
    }
}

//! A handler's reads, writes and additions.

use super::copy::{Common, LocalCopy};
use super::log::{Cause, Moment, READ_BYTES};
use super::pages::Page;
use super::versions::{Slot, Versions};
use super::{Excess, Mode, Replica};
use crate::event::Origin;
use crate::shared::directory::{Place, raise};
use crate::shared::{SharedValue, Summand, Total};

/// Giving a long page its slots costs a speculative execution no more than this, as it may be its only write.
const MAX_PAGE_COST: usize = 32 << 10;

impl Replica {
    #[inline(always)]
    fn copy_of<V: SharedValue>(&self, place: Place) -> &LocalCopy<V> {
        let copy = self.array_names.find(place.name).and_then(|number| self.copies[number].get());
        let copy: &LocalCopy<V> = copy.unwrap_or_else(|| raise(place.name.undeclared()));
        if place.index >= copy.base.len() {
            raise(place.beyond(copy.base.len()));
        }
        copy
    }

    #[inline(always)]
    fn enter(&self, by: &Origin) {
        if self.common.log.running.get() != by.position {
            self.begin(by);
        }
    }

    #[inline(never)]
    fn begin(&self, by: &Origin) {
        if !matches!(self.mode, Mode::Rerun(_)) {
            self.common.log.begin(by.key, by.position);
            self.is_unsure.set(false);
            self.sure_room.set(self.max_sure_bytes);
            self.choose_lane(by);
        }
    }

    #[inline]
    fn choose_lane(&self, by: &Origin) {
        match self.mode {
            Mode::Plain if self.certain != Some(by.key) => self.common.log.open_fast_lane(),
            _ => self.common.log.close_fast_lane(),
        }
    }

    #[inline(always)]
    pub(in crate::shared) fn read<V: SharedValue>(&self, place: Place, by: &Origin) -> &V {
        let (copy, index, log) = (self.copy_of::<V>(place), place.index as u32, &self.common.log);
        self.enter(by);
        if let Some(slot) = copy.versions.slots.get(copy.pages.confirmed_slot_of(index)) {
            if slot.written < by.key.time && log.note_read_quickly(&slot.readers, index) {
                return &slot.value;
            }
        } else if let page @ Page { is_confirmed: true, .. } = copy.pages.of(index)
            && log.note_read_quickly(&page.readers, index)
        {
            return &copy.base[place.index];
        }
        self.read_slowly(copy, index, by)
    }

    #[inline(never)]
    fn read_slowly<'a, V: SharedValue>(
        &self,
        copy: &'a LocalCopy<V>,
        index: u32,
        by: &Origin,
    ) -> &'a V {
        if let Mode::Rerun(rerun) = self.mode {
            return copy.read_log.next(rerun).unwrap_or_else(|| unwind());
        }
        let (log, page) = (&self.common.log, copy.pages.of(index));
        let moment = log.moment(by.key, log.number());
        let (readers, value, writer) = if page.has_slots() {
            let (versions, slot) = (&copy.versions, copy.pages.slot_of(index));
            let gap = versions.find(slot, moment);
            (&versions.slots[slot].readers, versions.value(gap), versions.writer(gap))
        } else {
            (&page.readers, &copy.base[index as usize], None)
        };
        let is_own = writer == Some(moment);
        // Nothing can precede a certain event, but an earlier run of it may have yet to be retracted.
        let is_final = page.is_confirmed && (is_own || writer.is_none_or(|it| it.key < by.key));
        if is_final && self.is_sure(by) {
            self.take_room(by, self.sight_bytes::<V>());
        } else {
            self.take_risk(
                copy,
                index,
                by,
                self.sight_bytes::<V>() + usize::from(is_own) * READ_BYTES,
            );
            if !is_own {
                log.note_read(readers, index);
                self.choose_lane(by);
            }
        }
        self.show(copy, value);
        value
    }

    /// Whether the running execution is certain, and all that it has seen so far is final.
    #[inline]
    fn is_sure(&self, by: &Origin) -> bool {
        self.certain == Some(by.key) && !self.is_unsure.get()
    }

    /// Counts an access that may be undone or wrong, and gives the execution up if it has made too many:
    /// it may be going round in circles on values that only speculation can reach.
    #[inline]
    fn take_risk<V>(&self, copy: &LocalCopy<V>, index: u32, by: &Origin, bytes: usize) {
        self.is_unsure.set(true);
        if !copy.pages.of(index).is_confirmed {
            self.guesses.borrow_mut().push((copy.number, index >> copy.pages.shift, by.key));
        }
        if !self.common.log.spend(bytes) {
            self.give_up(by, Excess::Risk(copy.number));
        }
    }

    /// Counts memory that a sure execution takes.
    #[inline]
    fn take_room(&self, by: &Origin, bytes: usize) {
        match self.sure_room.get().checked_sub(bytes) {
            Some(room) => self.sure_room.set(room),
            None => self.give_up(by, Excess::Memory),
        }
    }

    #[cold]
    fn give_up(&self, by: &Origin, excess: Excess) {
        if cfg!(panic = "unwind") && !std::thread::panicking() {
            self.given_up.borrow_mut().push((*by, excess));
            unwind();
        }
    }

    /// What `show` takes. A read is in two lists in turn.
    #[inline]
    fn sight_bytes<V>(&self) -> usize {
        if matches!(self.mode, Mode::Recorded(_)) { 2 * size_of::<(u64, V)>() } else { 0 }
    }

    /// Keeps a value that the running execution sees, if it may be run again.
    #[inline]
    fn show<V: Clone>(&self, copy: &LocalCopy<V>, value: &V) {
        if let Mode::Recorded(position) = self.mode
            && copy.read_log.record(position, value)
        {
            self.touched.borrow_mut().push(copy.number);
        }
    }

    /// The running execution's own version of an element. With `reads`, it depends on the one before.
    #[inline(never)]
    pub(in crate::shared) fn write<V: SharedValue>(
        &mut self,
        place: Place,
        by: &Origin,
        reads: bool,
    ) -> &mut V {
        let (copy, index) = (self.copy_of::<V>(place), place.index as u32);
        self.enter(by);
        let (number, slot) = (copy.number, copy.pages.confirmed_slot_of(index));
        let is_newest =
            copy.versions.slots.get(slot).is_some_and(|slot| slot.written < by.key.time);
        if !is_newest || !self.common.log.is_fast_lane_open() {
            return self.write_slowly(place, by, reads);
        }
        let Self { copies, common: Common { log, .. }, touched, is_contended, .. } = self;
        let copy: &mut LocalCopy<V> =
            copies[number as usize].get_mut().expect("it has just been found");
        let moment = log.moment(by.key, log.number());
        // In this order, as a copy may panic.
        copy.versions.append(slot, moment);
        copy.note_write(index, moment, log, touched.get_mut());
        let slot = &mut copy.versions.slots[slot];
        if !log.is_in_order.get() {
            let (readers, span) = (slot.readers.get(), (moment, Moment::LAST));
            *is_contended |= log.condemn(readers, (number, index), span, Cause::LateWrite);
        }
        if reads {
            log.note_read(&slot.readers, index);
        }
        log.spend(Versions::<V>::VERSION_BYTES);
        &mut slot.value
    }

    fn pay_for_write<V: SharedValue>(&self, copy: &LocalCopy<V>, index: u32, by: &Origin) {
        let (page, read, log) = (copy.pages.of(index), self.sight_bytes::<V>(), &self.common.log);
        let slots = if page.has_slots() { 0 } else { size_of::<Slot<V>>() << copy.pages.shift };
        if !page.is_confirmed || !self.is_sure(by) {
            let bytes = Versions::<V>::VERSION_BYTES + slots.min(MAX_PAGE_COST) + read;
            return self.take_risk(copy, index, by, bytes);
        }
        let moment = log.moment(by.key, log.number());
        let gap = || copy.versions.find(copy.pages.slot_of(index), moment);
        let is_new = !page.has_slots() || copy.versions.writer(gap()) != Some(moment);
        // Each worker that hears of it holds it in a parcel and as a version.
        let copies = 1 + 2 * copy.pages.audience(index, None).count();
        self.take_room(
            by,
            read + usize::from(is_new) * copies * (Versions::<V>::VERSION_BYTES + slots),
        );
    }

    #[inline(never)]
    fn write_slowly<V: SharedValue>(&mut self, place: Place, by: &Origin, reads: bool) -> &mut V {
        let (copy, index) = (self.copy_of::<V>(place), place.index as u32);
        if !matches!(self.mode, Mode::Rerun(_)) {
            self.pay_for_write(copy, index, by);
        }
        let number = copy.number;
        let Self { copies, common, touched, mode, is_contended, is_unsure, .. } = self;
        let copy = copies[number as usize].get_mut::<LocalCopy<V>>();
        let (copy, log) = (copy.expect("it has just been found"), &mut common.log);
        if let Mode::Rerun(rerun) = *mode {
            return copy.read_log.next_mut(rerun).unwrap_or_else(|| unwind());
        }

        let moment = log.moment(by.key, log.number());
        let gap = copy.locate(index, moment);
        let writer = copy.versions.writer(gap);
        if writer != Some(moment) {
            *is_unsure.get_mut() |= writer.is_some_and(|writer| writer.key == by.key);
            copy.versions.insert(gap, moment);
            copy.note_write(index, moment, log, touched.get_mut());
            if !log.is_in_order.get() {
                *is_contended |= copy.condemn(index, gap, moment, Cause::LateWrite, log);
            }
            if reads {
                log.note_read(&copy.versions.slots[copy.pages.slot_of(index)].readers, index);
            }
        }
        if let Mode::Recorded(position) = *mode
            && copy.read_log.record(position, copy.versions.value(gap))
        {
            touched.get_mut().push(number);
        }
        copy.versions.value_mut(gap)
    }

    #[inline]
    pub(in crate::shared) fn add<T: Summand>(&mut self, total: Total<T>, by: &Origin, amount: T) {
        let number = self.total_names.find(total.name).filter(|&it| self.totals[it].0 == T::NAME);
        let number = number.unwrap_or_else(|| raise(total.name.undeclared()));
        if !matches!(self.mode, Mode::Rerun(_)) {
            self.enter(by);
            self.totals[number].1.add(amount.addend());
            self.common.log.note_addition(number as u32, amount.addend());
        }
    }
}

/// Ends the running handler, silently.
fn unwind() -> ! {
    std::panic::resume_unwind(Box::new(()))
}

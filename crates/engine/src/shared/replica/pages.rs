//! The runs of elements that workers subscribe to, and who has.
//!
//! Each page has a *home*: the worker that every write to it goes to, and that passes writes on to the
//! others that use it. Most arrays have a page for each element.

use std::cell::Cell;

use super::ring::{Link, NONE};

/// Every worker has a table of an array's pages, so larger arrays have longer pages.
const MAX_PAGES: usize = 1 << 14;
/// The first slot of a page that has none, and the shortcut to one that is not confirmed. Any offset from
/// either is beyond the last slot.
const UNWRITTEN: u32 = 1 << 31;
const UNCONFIRMED: u32 = UNWRITTEN + 1;
const NO_ENROLMENT: u32 = u32::MAX;

/// Says which worker is home to each part of an array.
pub(in crate::shared) struct Homes<'a> {
    pub workers: usize,
    pub of: &'a dyn Fn(f64) -> usize,
}

#[derive(Clone)]
pub(super) struct Page {
    /// Until it is first written, its values are read where the run found them, and its readers are
    /// listed here.
    pub readers: Cell<Link>,
    first_slot: u32,
    /// At its home, the list of the workers that have subscribed.
    subscribed: u32,
    pub home: u16,
    /// Whether this worker has all the writes to it that are not in transit.
    pub is_confirmed: bool,
}

impl Page {
    fn shortcut(&self) -> u32 {
        if self.is_confirmed { self.first_slot } else { UNCONFIRMED }
    }

    #[inline]
    pub fn has_slots(&self) -> bool {
        self.first_slot != UNWRITTEN
    }
}

pub(super) struct Pages {
    pub table: Vec<Page>,
    /// Each page's first slot, if it is confirmed. Most reads need no more, and this stays in the cache.
    shortcuts: Vec<u32>,
    /// A page has `1 << shift` elements.
    pub shift: u32,
    worker: usize,
    /// Each subscription's worker, and the page's subscription before it.
    subscriptions: Vec<(u16, u32)>,
}

impl Pages {
    /// The tables of all the workers, for an array of this length.
    pub fn for_all(len: usize, homes: &Homes) -> Vec<Self> {
        let shift = len.div_ceil(MAX_PAGES).next_power_of_two().ilog2();
        let page = |number: usize| Page {
            readers: Cell::new(NONE),
            first_slot: UNWRITTEN,
            subscribed: NO_ENROLMENT,
            home: (homes.of)(((number << shift) as f64 + 0.5) / len as f64) as u16,
            is_confirmed: false,
        };
        let blank = Vec::from_iter((0..len.div_ceil(1 << shift)).map(page));
        let table_of = |worker: usize| {
            let own = |page: &Page| Page {
                is_confirmed: usize::from(page.home) == worker,
                ..page.clone()
            };
            let table = Vec::from_iter(blank.iter().map(own));
            let shortcuts = table.iter().map(Page::shortcut).collect();
            Self { table, shortcuts, shift, worker, subscriptions: Vec::new() }
        };
        (0..homes.workers).map(table_of).collect()
    }

    #[inline(always)]
    pub fn of(&self, index: u32) -> &Page {
        &self.table[(index >> self.shift) as usize]
    }

    /// An element's slot, which does not exist unless its page `has_slots`.
    #[inline(always)]
    pub fn slot_of(&self, index: u32) -> usize {
        self.of(index).first_slot as usize + (index & ((1 << self.shift) - 1)) as usize
    }

    /// The same, but it does not exist either unless the page is confirmed.
    #[inline(always)]
    pub fn confirmed_slot_of(&self, index: u32) -> usize {
        let page = index >> self.shift;
        self.shortcuts[page as usize] as usize + (index - (page << self.shift)) as usize
    }

    pub fn set_first_slot(&mut self, page: u32, slot: usize) {
        self.table[page as usize].first_slot = slot as u32;
        self.shortcuts[page as usize] = self.table[page as usize].shortcut();
    }

    pub fn confirm(&mut self, page: u32) {
        self.table[page as usize].is_confirmed = true;
        self.shortcuts[page as usize] = self.table[page as usize].shortcut();
    }

    /// The indexes on a page of an array of this length.
    pub fn elements(&self, page: u32, len: usize) -> std::ops::Range<usize> {
        let first = (page as usize) << self.shift;
        first..len.min(first + (1 << self.shift))
    }

    #[inline]
    pub fn is_home(&self, page: &Page) -> bool {
        usize::from(page.home) == self.worker
    }

    pub fn subscribe(&mut self, page: u32, worker: usize) {
        let newest = self.subscriptions.len() as u32;
        let earlier = std::mem::replace(&mut self.table[page as usize].subscribed, newest);
        self.subscriptions.push((worker as u16, earlier));
    }

    /// Whether any other worker must be told of a write to an element.
    #[inline]
    pub fn has_audience(&self, index: u32) -> bool {
        self.of(index).subscribed != NO_ENROLMENT || !self.is_home(self.of(index))
    }

    /// The workers that must be told of a write to an element, which `source` has told this one of.
    #[inline]
    pub fn audience(&self, index: u32, source: Option<usize>) -> impl Iterator<Item = usize> {
        let page = self.of(index);
        let subscription = |link: u32| self.subscriptions.get(link as usize);
        let subscribed =
            std::iter::successors(subscription(page.subscribed), move |it| subscription(it.1));
        let home = (!self.is_home(page)).then_some(page.home);
        let workers = subscribed.map(|subscription| subscription.0).chain(home).map(usize::from);
        workers.filter(move |&worker| Some(worker) != source)
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&*self.table)
            + size_of_val(&*self.shortcuts)
            + size_of_val(&*self.subscriptions)
    }
}

//! Where each LP lives.
//!
//! LPs are numbered again, by *address*, so that each worker starts with one run of addresses.
//! Addresses fall into equal *groups*, which are what workers own and hand over. In a cluster every rank has the same
//! addresses, and groups never leave their rank.

use std::ops::Range;
use std::sync::Arc;

use crate::Error;
use crate::containment::contain;
use crate::executor::Resources;
use crate::sys::sync::Gauge;

const GROUPS_PER_WORKER: usize = 64;
const MAX_GROUPS: usize = 4096;
/// Where a cluster has more workers than that allows for.
const MIN_GROUPS_PER_WORKER: usize = 4;
/// Pads the last group of a worker's run.
const NO_LP: u32 = u32::MAX;

pub(crate) struct Layout {
    pub lp_count: usize,
    /// Those in this process, and those on all ranks. Owners from the first count on are elsewhere.
    pub workers: usize,
    pub all_workers: usize,
    /// A group holds `1 << shift` addresses.
    pub shift: u32,
    /// Each LP's address. Empty, like `lps`, where addresses are the LP numbers.
    pub addresses: Arc<[u32]>,
    lps: Vec<u32>,
    /// Each group's worker. A stale reading is harmless, since the old owner forwards.
    owners: Vec<Gauge>,
    /// In a cluster, what those were at first. Other ranks never learn of a move.
    first_owners: Vec<u32>,
}

/// Finds workers by address. A loop can keep it in registers.
#[derive(Clone, Copy)]
pub(crate) struct Owners<'a> {
    groups: &'a [Gauge],
    shift: u32,
}

impl Owners<'_> {
    #[inline]
    pub fn of(self, address: u32) -> usize {
        self.groups[(address >> self.shift) as usize].get() as usize
    }
}

impl Layout {
    /// `place` is the model's own choice of a worker for an LP.
    pub fn new(
        lp_count: usize,
        workers: usize,
        place: &dyn Fn(usize) -> Option<usize>,
    ) -> Result<Self, Error> {
        let max_groups =
            (GROUPS_PER_WORKER * workers).min(MAX_GROUPS).max(MIN_GROUPS_PER_WORKER * workers);
        let shift = lp_count.div_ceil(max_groups).next_power_of_two().ilog2();
        let groups = lp_count.div_ceil(1 << shift);
        let mut layout = Self {
            lp_count,
            workers,
            all_workers: workers,
            shift,
            addresses: Arc::default(),
            lps: Vec::new(),
            owners: Vec::new(),
            first_owners: Vec::new(),
        };

        let placed = contain(|| {
            let has_own = workers > 1 && (0..lp_count).any(|lp| place(lp).is_some());
            let groups_are_fine = shift == 0 || groups >= workers * GROUPS_PER_WORKER / 2;
            let block = |lp| (lp as u64 * workers as u64 / lp_count as u64) as usize;
            let place = |lp| place(lp).unwrap_or_else(|| block(lp));
            (has_own || !groups_are_fine).then(|| (0..lp_count).map(place).collect::<Vec<_>>())
        });
        match placed.map_err(|fault| Error::invalid("placement", fault.to_string()))? {
            Some(places) => layout.renumber(&places)?,
            None => {
                layout.owners.extend((0..groups).map(|g| Gauge::new((g * workers / groups) as u64)))
            }
        }
        Ok(layout)
    }

    /// The layout of a simulation's workers, and in a cluster of all the other ranks' too.
    pub fn of(
        resources: &Resources,
        workers: usize,
        place: &dyn Fn(usize, usize) -> Option<usize>,
    ) -> Result<Self, Error> {
        let all = resources.rank_map.as_ref().map_or(workers, |rank_map| rank_map.all_workers());
        let mut layout = Self::new(resources.lp_count, all, &|lp| place(lp, all))?;
        if let Some(rank_map) = &resources.rank_map {
            for owner in &layout.owners {
                let local = rank_map.local_number(owner.get() as usize);
                owner.set(local as u64);
                layout.first_owners.push(local as u32);
            }
        }
        Ok(Self { workers, ..layout })
    }

    /// The worker that every rank takes to be an LP's.
    pub fn known_owner(&self, lp: usize) -> usize {
        let group = (self.address_of(lp) >> self.shift) as usize;
        self.first_owners.get(group).map_or(self.owner_of_group(group), |&owner| owner as usize)
    }

    /// Whether an LP is in this process.
    pub fn holds(&self, lp: usize) -> bool {
        self.owner_of(self.address_of(lp)) < self.workers
    }

    /// Whether an address, which may be any number, is that of such an LP.
    #[inline]
    pub fn holds_address(&self, address: u32) -> bool {
        let owner = self.owners.get((address >> self.shift) as usize);
        owner.is_some_and(|owner| owner.get() < self.workers as u64)
            && (self.lp_at(address) as usize) < self.lp_count
    }

    fn renumber(&mut self, places: &[usize]) -> Result<(), Error> {
        let mut sizes = vec![0usize; self.workers];
        for (lp, &worker) in places.iter().enumerate() {
            let Some(size) = sizes.get_mut(worker) else {
                let reason = format!("LP {lp} is put on worker {worker} of {}", self.workers);
                return Err(Error::invalid("placement", reason));
            };
            *size += 1;
        }
        let mut next_address = Vec::new();
        for (worker, size) in sizes.into_iter().enumerate() {
            next_address.push(self.owners.len() << self.shift);
            self.owners
                .extend((0..size.div_ceil(1 << self.shift)).map(|_| Gauge::new(worker as u64)));
        }
        self.lps = vec![NO_LP; self.owners.len() << self.shift];
        let assign = |(lp, &worker): (usize, &usize)| {
            let address = next_address[worker];
            next_address[worker] += 1;
            self.lps[address] = lp as u32;
            address as u32
        };
        self.addresses = places.iter().enumerate().map(assign).collect();
        Ok(())
    }

    pub fn group_count(&self) -> usize {
        self.owners.len()
    }

    pub fn groups_of(&self, worker: usize) -> Vec<usize> {
        (0..self.group_count()).filter(|&group| self.owner_of_group(group) == worker).collect()
    }

    pub fn lps_on(&self, worker: usize) -> usize {
        self.groups_of(worker).into_iter().map(|group| self.addresses_in(group).len()).sum()
    }

    /// The groups that are in this process.
    pub fn own_groups(&self) -> impl DoubleEndedIterator<Item = usize> {
        (0..self.group_count()).filter(|&group| self.owner_of_group(group) < self.workers)
    }

    /// The address of every LP that is, in rising order.
    pub fn own_addresses(&self) -> Box<dyn Iterator<Item = u32> + '_> {
        Box::new(self.own_groups().flat_map(|group| self.addresses_in(group)))
    }

    pub fn address_of(&self, lp: usize) -> u32 {
        self.addresses.get(lp).map_or(lp as u32, |&address| address)
    }

    #[inline]
    pub fn lp_at(&self, address: u32) -> u32 {
        self.lps.get(address as usize).map_or(address, |&lp| lp)
    }

    /// The addresses in `group` that hold an LP.
    pub fn addresses_in(&self, group: usize) -> Range<u32> {
        let first = group << self.shift;
        let len = match self.lps.get(first..first + (1 << self.shift)) {
            Some(lps) => lps.partition_point(|&lp| lp != NO_LP),
            None => (self.lp_count - first).min(1 << self.shift),
        };
        first as u32..(first + len) as u32
    }

    #[inline]
    pub fn owners(&self) -> Owners<'_> {
        Owners { groups: &self.owners, shift: self.shift }
    }

    #[inline]
    pub fn owner_of(&self, address: u32) -> usize {
        self.owners().of(address)
    }

    #[inline]
    pub fn owner_of_group(&self, group: usize) -> usize {
        self.owners[group].get() as usize
    }

    pub fn set_owner(&self, group: usize, worker: usize) {
        self.owners[group].set(worker as u64);
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&*self.addresses) + size_of_val(&*self.lps) + size_of_val(&*self.owners)
    }
}

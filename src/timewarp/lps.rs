//! The LPs that one worker hosts, found by address.

use super::history::Position;
use super::layout::Layout;
use super::pending::Heap;

pub(crate) struct Lp<S> {
    /// No earlier than the LP's latest uncommitted event. Anything later is not a straggler.
    pub last_time: u64,
    /// That event's record.
    pub last: Position,
    /// The LP's input queue, as far as it has been opened.
    pub queue: Heap,
    /// Counts executions, and is never rolled back.
    pub serial: u32,
    pub number: u32,
    pub state: S,
}

impl<S> Lp<S> {
    pub fn new(number: u32, state: S) -> Self {
        Self { last_time: 0, last: Position::NONE, queue: Heap::EMPTY, serial: 0, number, state }
    }
}

struct Group<S> {
    /// Empty while another worker owns the group.
    lps: Box<[Lp<S>]>,
    /// Events run since the balancer last looked.
    load: u64,
}

pub(crate) struct Lps<S> {
    groups: Box<[Group<S>]>,
    shift: u32,
    mask: u32,
    count: usize,
}

impl<S> Lps<S> {
    pub fn new(layout: &Layout) -> Self {
        let groups = (0..layout.group_count()).map(|_| Group { lps: Box::default(), load: 0 });
        Self {
            groups: groups.collect(),
            shift: layout.shift,
            mask: (1 << layout.shift) - 1,
            count: 0,
        }
    }

    pub fn len(&self) -> usize {
        self.count
    }

    pub fn bytes(&self) -> usize {
        self.count * size_of::<Lp<S>>() + size_of_val(&*self.groups)
    }

    #[inline]
    pub fn group_of(&self, address: u32) -> usize {
        (address >> self.shift) as usize
    }

    #[inline]
    pub fn hosts(&self, address: u32) -> bool {
        self.hosts_group(self.group_of(address))
    }

    #[inline]
    pub fn hosts_group(&self, group: usize) -> bool {
        !self.groups[group].lps.is_empty()
    }

    #[inline]
    pub fn get(&self, address: u32) -> &Lp<S> {
        &self.groups[self.group_of(address)].lps[(address & self.mask) as usize]
    }

    #[inline]
    pub fn get_mut(&mut self, address: u32) -> &mut Lp<S> {
        &mut self.groups[self.group_of(address)].lps[(address & self.mask) as usize]
    }

    /// As `get_mut`, counting one event towards the group's load.
    #[inline]
    pub fn get_to_run(&mut self, address: u32) -> &mut Lp<S> {
        let group = &mut self.groups[self.group_of(address)];
        group.load += 1;
        &mut group.lps[(address & self.mask) as usize]
    }

    /// Each hosted group with its load, which starts again from zero.
    pub fn take_loads(&mut self) -> impl Iterator<Item = (usize, u64)> {
        let hosted = self.groups.iter_mut().enumerate().filter(|(_, group)| !group.lps.is_empty());
        hosted.map(|(index, group)| (index, std::mem::take(&mut group.load)))
    }

    pub fn adopt(&mut self, group: usize, lps: Box<[Lp<S>]>) {
        self.count += lps.len();
        self.groups[group] = Group { lps, load: 0 };
    }

    pub fn give_up(&mut self, group: usize) -> Box<[Lp<S>]> {
        let lps = std::mem::take(&mut self.groups[group].lps);
        self.count -= lps.len();
        lps
    }

    pub fn iter(&self) -> impl Iterator<Item = &Lp<S>> {
        self.groups.iter().flat_map(|group| &group.lps)
    }

    /// About one LP in `stride`.
    pub fn every(&self, stride: usize) -> impl Iterator<Item = &Lp<S>> {
        self.groups.iter().flat_map(move |group| group.lps.iter().step_by(stride))
    }

    pub fn into_all(self) -> impl Iterator<Item = Lp<S>> {
        self.groups.into_iter().flat_map(|group| group.lps)
    }
}

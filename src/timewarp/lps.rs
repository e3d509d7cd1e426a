//! The LPs that one worker hosts, found by address.

use super::hints::use_huge_pages;
use super::history::Position;
use super::layout::Layout;
use super::pending::Heap;

/// The offset of a group that another worker owns. No real offset is this far from zero.
const ELSEWHERE: i64 = i64::MIN;

// In this order, so that the header and the start of the state share a cache line.
#[repr(C)]
pub(crate) struct Lp<S> {
    /// No earlier than the LP's latest uncommitted event. Anything later is not a straggler.
    pub last_time: u64,
    /// That event's record.
    pub last: Position,
    /// The LP's input queue, as far as it has been opened.
    pub queue: Heap,
    /// Counts executions, rolled-back ones included.
    pub executions: u32,
    /// Stamps the LP's messages. It moves on whenever the LP may be about to send a key again.
    pub serial: u32,
    pub number: u32,
    pub state: S,
}

impl<S> Lp<S> {
    pub fn new(number: u32, state: S) -> Self {
        Self {
            last_time: 0,
            last: Position::NONE,
            queue: Heap::EMPTY,
            executions: 0,
            serial: 0,
            number,
            state,
        }
    }
}

/// A hosted group.
struct Group {
    index: usize,
    len: usize,
    /// The wrapping sum of its LPs' executions when the balancer last looked.
    executions: u32,
}

pub(crate) struct Lps<S> {
    lps: Vec<Lp<S>>,
    /// The groups that `lps` holds, in the same order.
    groups: Vec<Group>,
    /// For each group anywhere, what to add to an address to get its index in `lps`.
    offsets: Box<[i64]>,
    shift: u32,
}

fn executions<S>(lps: &[Lp<S>]) -> u32 {
    lps.iter().map(|lp| lp.executions).fold(0, u32::wrapping_add)
}

impl<S> Lps<S> {
    pub fn new(layout: &Layout, worker: usize) -> Self {
        let own = layout.groups_of(worker);
        let mut lps = Vec::with_capacity(own.map(|group| layout.addresses_in(group).len()).sum());
        use_huge_pages(&mut lps);
        Self {
            lps,
            groups: Vec::new(),
            offsets: vec![ELSEWHERE; layout.group_count()].into(),
            shift: layout.shift,
        }
    }

    pub fn len(&self) -> usize {
        self.lps.len()
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&*self.lps) + size_of_val(&*self.offsets)
    }

    #[inline(always)]
    fn offset_of(&self, address: u32) -> i64 {
        self.offsets[(address >> self.shift) as usize]
    }

    #[inline(always)]
    pub fn hosts(&self, address: u32) -> bool {
        self.offset_of(address) != ELSEWHERE
    }

    /// Where a hosted LP is, until a group next leaves.
    #[inline(always)]
    pub fn slot_of(&self, address: u32) -> usize {
        (self.offset_of(address) + i64::from(address)) as usize
    }

    #[inline(always)]
    pub fn at(&self, slot: usize) -> &Lp<S> {
        &self.lps[slot]
    }

    #[inline(always)]
    pub fn at_mut(&mut self, slot: usize) -> &mut Lp<S> {
        &mut self.lps[slot]
    }

    #[inline(always)]
    pub fn get(&self, address: u32) -> &Lp<S> {
        self.at(self.slot_of(address))
    }

    #[inline(always)]
    pub fn get_mut(&mut self, address: u32) -> &mut Lp<S> {
        self.at_mut(self.slot_of(address))
    }

    pub fn iter(&self) -> impl Iterator<Item = &Lp<S>> {
        self.lps.iter()
    }

    /// Each hosted group, in order, with the events it has run since this was last called.
    pub fn take_loads(&mut self) -> Vec<(usize, u64)> {
        let mut rest = &self.lps[..];
        let load = |group: &mut Group| {
            let total = executions(rest.split_off(..group.len).unwrap_or_default());
            (
                group.index,
                total.wrapping_sub(std::mem::replace(&mut group.executions, total)).into(),
            )
        };
        let mut loads: Vec<_> = self.groups.iter_mut().map(load).collect();
        loads.sort_unstable();
        loads
    }

    pub fn adopt(&mut self, index: usize, mut lps: Vec<Lp<S>>) {
        self.offsets[index] = self.lps.len() as i64 - ((index as i64) << self.shift);
        self.groups.push(Group { index, len: lps.len(), executions: executions(&lps) });
        self.lps.append(&mut lps);
    }

    /// Removes the groups that `select` picks. No LP may have an open event.
    pub fn give_up(&mut self, select: impl Fn(usize) -> bool) -> Vec<(usize, Vec<Lp<S>>)> {
        let is_leaving = self
            .groups
            .iter()
            .flat_map(|group| std::iter::repeat_n(select(group.index), group.len));
        let mut is_leaving = is_leaving.collect::<Vec<_>>().into_iter();
        let mut leaving = self.lps.extract_if(.., |_| is_leaving.next() == Some(true));
        let groups = self.groups.extract_if(.., |group| select(group.index));
        let given: Vec<_> =
            groups.map(|group| (group.index, leaving.by_ref().take(group.len).collect())).collect();
        drop(leaving);

        self.offsets.fill(ELSEWHERE);
        let mut slot = 0;
        for group in &self.groups {
            self.offsets[group.index] = slot - ((group.index as i64) << self.shift);
            slot += group.len as i64;
        }
        given
    }

    pub fn into_all(self) -> Vec<Lp<S>> {
        self.lps
    }
}

//! Which groups of LPs a worker hosts, and where each LP is in its array.

use std::ops::Range;

use crate::timewarp::mail::Layout;
use crate::timewarp::steering::{Load, Traffic};
use crate::tuning::TUNING;

/// The offset of a group that another worker owns. No real offset is this far from zero.
const ELSEWHERE: i64 = i64::MIN;

/// A hosted group.
pub(crate) struct Group {
    pub index: usize,
    pub len: usize,
    /// The wrapping sum of its LPs' executions when the balancer last looked.
    executions: u32,
}

/// The wrapping sum of the executions of the LPs in these slots.
pub(crate) type Executions<'a> = &'a dyn Fn(Range<usize>) -> u32;

/// Finds LPs by address. A loop can keep it in registers.
#[derive(Clone, Copy)]
pub(crate) struct Slots<'a> {
    offsets: &'a [i64],
    shift: u32,
}

impl Slots<'_> {
    #[inline(always)]
    fn offset_of(self, address: u32) -> i64 {
        self.offsets[(address >> self.shift) as usize]
    }

    #[inline(always)]
    pub fn hosts(self, address: u32) -> bool {
        self.offset_of(address) != ELSEWHERE
    }

    #[inline(always)]
    pub fn of(self, address: u32) -> usize {
        (self.offset_of(address) + i64::from(address)) as usize
    }
}

pub(crate) struct Groups {
    /// In the order of their LPs' slots.
    hosted: Vec<Group>,
    /// How many slots they take.
    slots: usize,
    /// For each group anywhere, what to add to an address to get its slot.
    offsets: Box<[i64]>,
    shift: u32,
}

impl Groups {
    pub fn new(layout: &Layout) -> Self {
        let offsets = vec![ELSEWHERE; layout.group_count()].into();
        Self { hosted: Vec::new(), slots: 0, offsets, shift: layout.shift }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&*self.offsets)
    }

    #[inline(always)]
    pub fn slots(&self) -> Slots<'_> {
        Slots { offsets: &self.offsets, shift: self.shift }
    }

    /// Whether the address is in one of these groups, which are sorted.
    pub fn is_among(&self, address: u32, groups: &[usize]) -> bool {
        groups.binary_search(&((address >> self.shift) as usize)).is_ok()
    }

    /// Gives the next `len` slots to a group.
    pub fn add(&mut self, index: usize, len: usize, executions: Executions) {
        let executions = executions(self.slots..self.slots + len);
        self.place(Group { index, len, executions });
    }

    fn place(&mut self, group: Group) {
        self.offsets[group.index] = self.slots as i64 - ((group.index as i64) << self.shift);
        self.slots += group.len;
        self.hosted.push(group);
    }

    /// Removes those of `groups` (sorted) that are here, and closes up the rest. Also says of each
    /// former slot whether it was theirs.
    pub fn remove(&mut self, groups: &[usize]) -> (Vec<Group>, Vec<bool>) {
        let (mut removed, mut was_theirs) = (Vec::new(), Vec::with_capacity(self.slots));
        self.offsets.fill(ELSEWHERE);
        self.slots = 0;
        for group in std::mem::take(&mut self.hosted) {
            let is_leaving = groups.binary_search(&group.index).is_ok();
            was_theirs.extend(std::iter::repeat_n(is_leaving, group.len));
            if is_leaving { removed.push(group) } else { self.place(group) }
        }
        (removed, was_theirs)
    }

    /// Each hosted group, in order, with the events it has run since this was last called.
    pub fn take_loads(&mut self, executions: Executions) -> Vec<(usize, u64)> {
        let mut end = 0;
        let load = |group: &mut Group| {
            end += group.len;
            let total = executions(end - group.len..end);
            let before = std::mem::replace(&mut group.executions, total);
            (group.index, total.wrapping_sub(before).into())
        };
        let mut loads: Vec<_> = self.hosted.iter_mut().map(load).collect();
        loads.sort_unstable();
        loads
    }

    /// Adds to each group's load how attached it is to the others here, if there is traffic to tell by.
    pub fn with_attachments(&self, loads: &[(usize, u64)], traffic: Option<&Traffic>) -> Vec<Load> {
        let mut loads = Vec::from_iter(loads.iter().map(|&(group, events)| Load {
            group,
            events,
            attachment: 0.0,
        }));
        let Some(traffic) = traffic else { return loads };
        let (routes, events_per_message) = traffic.newest_routes(TUNING.balancer.attachment_sample);
        let (mut pulls, mut sampled) = (vec![0i32; self.offsets.len()], 0);
        for route in routes {
            let [from, to] = route.map(|address| (address >> self.shift) as usize);
            // Messages are taken to come back about as often as they go.
            pulls[from] +=
                2 * i32::from(from != to) * if self.offsets[to] == ELSEWHERE { -1 } else { 1 };
            sampled += 1;
        }
        let total = loads.iter().map(|load| load.events).sum::<u64>() as f64;
        for load in loads.iter_mut().filter(|load| load.events > 0 && sampled > 0) {
            let sampled_events =
                f64::from(sampled) * events_per_message * load.events as f64 / total;
            load.attachment = f64::from(pulls[load.group]) / sampled_events;
        }
        loads
    }
}

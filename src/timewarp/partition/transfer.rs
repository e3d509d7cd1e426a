//! Packs up groups of LPs for another worker, and unpacks them.

use super::{DeadTimer, Partition};
use crate::model::{Event, Key, Model};
use crate::timewarp::history::Position;
use crate::timewarp::lps::Lp;

/// Groups of LPs on their way to a new owner. Their pending events travel beside this.
pub(crate) struct Transfer<S> {
    groups: Vec<(usize, Vec<Lp<S>>)>,
    cancelled: Vec<(Key, DeadTimer)>,
}

impl<S> Transfer<S> {
    pub fn groups(&self) -> impl Iterator<Item = usize> {
        self.groups.iter().map(|&(group, _)| group)
    }
}

impl<M: Model> Partition<M> {
    /// Gives up those of `groups` (sorted) that are hosted here, and moves their events to `events`.
    ///
    /// They are first rolled back to GVT, so no history need go with them; see `retract`.
    pub fn pack(
        &mut self,
        groups: &[usize],
        shift: u32,
        events: &mut Vec<Event<M::Event>>,
    ) -> Transfer<M::State> {
        let is_leaving =
            |address: u32| groups.binary_search(&((address >> shift) as usize)).is_ok();
        self.retract(is_leaving);
        self.close(u64::MAX);
        self.pending.extract(|event| is_leaving(event.address), |event| events.push(event));
        let cancelled = self.cancelled.extract_if(|_, entry| is_leaving(entry.address)).collect();

        let mut groups = self.lps.give_up(|group| groups.binary_search(&group).is_ok());
        groups.iter_mut().flat_map(|(_, lps)| lps).for_each(|lp| lp.last = Position::NONE);
        self.tally.counts.migrations += groups.len() as u64;
        Transfer { groups, cancelled }
    }

    pub fn unpack(&mut self, transfer: Transfer<M::State>) {
        for (group, lps) in transfer.groups {
            self.lps.adopt(group, lps);
        }
        self.cancelled.extend(transfer.cancelled);
        self.update_wariness();
    }
}

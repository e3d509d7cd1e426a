//! Packs up groups of LPs for another worker, and unpacks them.

use super::Partition;
use super::groups::Group;
use super::lps::Lp;
use super::timers::Cancelled;
use crate::model::{Event, Key, Model};
use crate::timewarp::mail::Layout;

/// Groups of LPs on their way to a new owner. Their pending events travel beside this.
pub(crate) struct Transfer<S> {
    groups: Vec<Group>,
    lps: Vec<Lp<S>>,
    timers: Vec<(Key, Cancelled)>,
}

impl<M: Model> Partition<M> {
    /// Gives `owner` those of `groups` (sorted) that are hosted here, along with their events.
    ///
    /// They are first rolled back to GVT, so no history need go with them; see `retract`.
    pub fn pack(
        &mut self,
        model: &M,
        groups: &[usize],
        layout: &Layout,
        owner: usize,
    ) -> (Transfer<M::State>, Vec<Event<M::Event>>) {
        self.retract(model, Some(groups));
        self.close(u64::MAX);
        let is_leaving = |address| self.lps.groups.is_among(address, groups);
        let mut events = Vec::new();
        self.pending.sift(&mut |event| {
            if !is_leaving(event.address) {
                return Some(event);
            }
            events.push(event);
            None
        });
        let timers = self.timers.give_up(&is_leaving);

        let (groups, is_leaving) = self.lps.groups.remove(groups);
        let lps = self.lps.give_up(&is_leaving);
        if Self::MAY_COAST {
            self.trails.give_up(&is_leaving);
        }
        for group in &groups {
            layout.set_owner(group.index, owner);
        }
        self.tally.counts.migrations += groups.len() as u64;
        (Transfer { groups, lps, timers }, events)
    }

    #[cold]
    pub fn unpack(&mut self, transfer: &mut Transfer<M::State>) {
        self.lps.append(&transfer.groups, &mut transfer.lps);
        self.timers.adopt(&transfer.timers);
    }
}

//! Packs up groups of LPs for another worker, and unpacks them.

use super::Partition;
use super::groups::Group;
use super::lps::Lp;
use super::timers::Cancelled;
use crate::event::{Event, Key};
use crate::model::Model;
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
    /// They are first rolled back to GVT, so no history need go with them; see `roll_back_to_gvt`.
    pub fn pack(
        &mut self,
        model: &M,
        groups: &[usize],
        layout: &Layout,
        owner: usize,
    ) -> (Transfer<M::State>, Vec<Event<M::Event>>) {
        self.roll_back_to_gvt(model, Some(groups));
        self.admit_stragglers(model, groups);
        self.close(u64::MAX);
        let is_leaving = |address| self.lps.groups.is_among(address, groups);
        let mut events = Vec::new();
        self.pending.calendar.sift(&mut |event| {
            if !is_leaving(event.address) {
                return Some(event);
            }
            events.push(event);
            None
        });
        let timers = self.side_effects.timers.give_up(&is_leaving);

        let (groups, is_leaving) = self.lps.groups.remove(groups);
        let lps = self.lps.give_up(&is_leaving);
        if Self::MAY_COAST {
            self.state_queues.give_up(&is_leaving);
        }
        for group in &groups {
            layout.set_owner(group.index, owner);
        }
        self.tally.counts.migrations += groups.len() as u64;
        (Transfer { groups, lps, timers }, events)
    }

    /// What has run before `certain_until` is not retracted, and the new owner could not undo it. No straggler for it is
    /// still to come, but one may be waiting here.
    fn admit_stragglers(&mut self, model: &M, groups: &[usize]) {
        if self.certain_until <= self.gvt.time {
            return;
        }
        self.close(self.gvt.time);
        let mut waiting = Vec::new();
        self.pending.calendar.visit(&mut |event| {
            if event.time < self.certain_until && self.lps.groups.is_among(event.address, groups) {
                waiting.push(event.stamp());
            }
        });
        self.undoing(model, |this, scope| {
            waiting.into_iter().for_each(|event| _ = this.roll_back(scope, event, None))
        });
    }

    #[cold]
    pub fn unpack(&mut self, transfer: &mut Transfer<M::State>) {
        self.lps.append(&transfer.groups, &mut transfer.lps);
        self.side_effects.timers.adopt(&transfer.timers);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::event::{Origin, Stamp};
    use crate::model::Ticking;
    use crate::timewarp::partition::pending::Order;
    use crate::timewarp::steering::Horizon;

    #[test]
    fn an_lp_that_leaves_is_rolled_back_for_a_straggler_that_has_become_certain() {
        let model = Ticking(2);
        let layout = Layout::new(2, 2, &|_| None).unwrap();
        let mut partition = *Partition::new(&layout, 0, 16, false, u64::MAX);
        partition.init_lp(&model, Origin::of_init(1, 0, 0)).unwrap();
        partition.lps.adopt(0, 1);
        let [straggler, early, certain] = [4.9, 5.0, 5.9].map(f64::to_bits);
        let message = |time| vec![Event::new(Stamp::new(Key::first_at(time), 0, 0), Some(()))];
        partition.receive(&mut message(early));
        let horizon = Horizon { reach: early, cut: early + 1 };
        partition.pending.open_next(&mut partition.lps, horizon, Order::Strict);
        assert_eq!(partition.run_batch(&model, 1, Key::NEVER, None), 1);

        partition.receive(&mut message(straggler));
        partition.certain_until = certain;
        partition.commit(Key::first_at(straggler));
        let events = partition.pack(&model, &[0], &layout, 1).1;
        assert!([straggler, early].iter().all(|&time| events.iter().any(|it| it.time == time)));
    }
}

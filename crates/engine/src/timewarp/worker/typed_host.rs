//! The [`Host`] of one model: the only part of a worker that is compiled for each.

use super::host::{HistoryLimit, Host, Ration, Stride, Survey};
use crate::Counts;
use crate::calendar::Sizing;
use crate::event::{Event, Key};
use crate::executor::{Items, Plan, Tally};
use crate::model::{Model, Overtaken};
use crate::saving::UndoLimit;
use crate::saving::may_be_expensive_to_copy;
use crate::shared::Space;
use crate::timewarp::gvt::Ledger;
use crate::timewarp::mail::{AnyPost, Notice, Post, Records};
use crate::timewarp::partition::pending::Order;
use crate::timewarp::partition::{Halt, Partition, Transfer};
use crate::timewarp::steering::{Horizon, Load, Saving};

/// A history whose events send more than this on average is full before it has all its records.
const MAX_SENDS_PER_RECORD: usize = 4;

// Aligned so that two workers' hosts never share a cache line.
#[repr(align(128))]
pub(crate) struct TypedHost<'a, M: Model> {
    pub model: &'a M,
    pub partition: &'a mut Partition<M>,
    pub post: Post<M::Event, Transfer<M::State>>,
}

impl<M: Model> Drop for TypedHost<'_, M> {
    fn drop(&mut self) {
        self.partition.end_run();
    }
}

impl<M: Model> Host for TypedHost<'_, M> {
    fn restart(&mut self, plan: &Plan, keeps_output: bool, undo_limit: UndoLimit) {
        self.partition.history.limit_undo(undo_limit);
        self.partition.history.latest_committed =
            (plan.end >= f64::INFINITY.to_bits()).then_some(0);
        self.partition.effects.keeps_output = keeps_output;
        self.partition.effects.seeds = plan.seeds;
        self.partition.effects.overhead.is_real = self.partition.saving.is_measured();
        self.partition.restart(plan.from);
    }

    fn settle(&mut self, cut: Key, is_fault: bool) -> (Option<Box<dyn Records>>, Tally) {
        (self.partition.settle(self.model, cut, is_fault), self.partition.take_tally())
    }

    fn post(&mut self) -> &mut dyn AnyPost {
        &mut self.post
    }

    fn read_mail(&mut self, ledger: &mut Ledger, hear: &mut dyn FnMut(usize, u64, Option<Notice>)) {
        self.partition.undoing(self.model, |partition, scope| {
            self.post.receive(ledger, |batch| {
                if let Some(mut transfer) = batch.transfer.take() {
                    partition.unpack(&mut transfer);
                }
                partition.receive(&mut batch.events);
                partition.receive_parcel(scope, batch.sender as usize, &mut batch.parcel);
                match batch.notice.take() {
                    Some(Notice::Unreadable(messages)) => {
                        messages.into_iter().for_each(|it| partition.receive_unreadable(it))
                    }
                    notice => hear(batch.sender as usize, batch.clock, notice),
                }
            })
        });
    }

    fn take_items(&mut self, items: Items) {
        let mut events = items.into_events();
        for event in &mut events {
            event.address = self.post.layout.address_of(event.address as usize);
            self.partition.count_from_outside(event);
        }
        self.partition.receive(&mut events);
    }

    fn send_mail(&mut self, clock: u64, due: u64, ledger: &mut Ledger) {
        let Partition { remote, tally, effects, side_effects, lps, .. } = &mut *self.partition;
        let halts = &mut side_effects.halts;
        if !halts.is_empty() {
            for moved in halts.take_unreadable(&|message| !lps.hosts(message.address)) {
                let owner = self.post.layout.owner_of(moved.message.address);
                ledger.cover(moved.message.key());
                self.post.send_notice(owner, Notice::Unreadable(vec![moved]), ledger);
            }
        }
        tally.counts.remote_messages += remote.len() as u64;
        self.post.clock = clock;
        self.post.address(remote);
        if let Some(replica) = effects.shared.replica_mut() {
            replica.dispatch(&mut |worker, parcel| self.post.send_parcel(worker, parcel, ledger));
        }
        self.post.send(due, ledger);
    }

    fn hand_over(&mut self, groups: &[usize], owner: usize, ledger: &mut Ledger) {
        let (transfer, events) = self.partition.pack(self.model, groups, &self.post.layout, owner);
        self.post.send_transfer(owner, transfer, events, ledger);
    }

    fn advance(&mut self, stride: &Stride) -> usize {
        let overtakes: Overtaken = &|origin| self.post.overtakes(origin);
        let overtaken = (!stride.is_safe).then_some(overtakes);
        let (partition, mut events) = (&mut *self.partition, 0);
        for _ in 0..stride.max_batches {
            let (is_full, mut bound) = (is_history_full(partition, &stride.history), stride.bound);
            if events >= stride.max_events || is_full && !partition.has_certain_event() {
                break;
            }
            let Partition { pending, lps, .. } = partition;
            if pending.is_bucket_done()
                && (events >= stride.enough_events
                    || !pending.open_next(lps, stride.horizon, stride.order)
                        && pending.open.is_empty())
            {
                break;
            }
            // What is certain cannot be undone to make room, and so must be able to run without any.
            if is_full && pending.is_open_at(partition.certain_until) {
                pending.open.order(lps);
                bound = bound.min(Key::first_at(partition.certain_until));
            }
            let batch_len = stride.batch_len.min(stride.max_events - events);
            match partition.run_batch(self.model, batch_len, bound, overtaken) {
                0 if !partition.pending.open.is_empty() => break,
                count => events += count,
            }
        }
        events
    }

    fn order(&mut self) {
        self.partition.pending.open.order(&mut self.partition.lps);
    }

    fn open_at(&mut self, gvt: Key, horizon: Horizon, order: Order) {
        let Partition { pending, lps, .. } = &mut *self.partition;
        if pending.open.is_empty() && pending.earliest(lps) <= gvt {
            pending.open_next(lps, horizon, order);
        }
    }

    fn commit(&mut self, gvt: Key, certain_until: u64, sizing: Sizing) {
        let pending = &mut self.partition.pending;
        // A shared variable has no lookahead, so wide buckets would bring disorder, and no runs.
        let free_width = if pending.sorts_buckets { 0.0 } else { sizing.free_width };
        pending.calendar.sizing = Sizing { free_width, ..sizing };
        self.partition.certain_until = certain_until;
        self.partition.commit(gvt);
    }

    fn take_output(&mut self, least: usize) -> Option<Box<dyn Records>> {
        self.partition.take_output(least)
    }

    fn retry(&mut self, key: Key) -> bool {
        self.partition.retry(self.model, key)
    }

    fn roll_back_all(&mut self) {
        self.partition.roll_back_all(self.model);
    }

    fn ration(&mut self, ration: Ration) {
        let Partition { effects, pending, .. } = &mut *self.partition;
        effects.allow_sends(ration.sends);
        pending.opening_allowance = ration.opening;
        pending.calendar.is_frugal |= ration.is_frugal;
    }

    fn may_have_large_states(&self) -> bool {
        may_be_expensive_to_copy::<M::State>()
    }

    fn saving(&mut self) -> &mut Saving {
        &mut self.partition.saving
    }

    fn saved_bytes(&self) -> u64 {
        self.partition.history.saved_bytes()
    }

    fn shared(&mut self) -> &mut Space {
        &mut self.partition.effects.shared
    }

    fn may_certify(&self) -> bool {
        self.partition.may_certify()
    }

    fn is_assuming(&self) -> bool {
        self.partition.effects.is_assuming()
    }

    fn counts(&self) -> &Counts {
        &self.partition.tally.counts
    }

    fn earliest(&self) -> Key {
        self.partition.earliest()
    }

    fn earliest_roughly(&self) -> Key {
        let Partition { pending, lps, effects, .. } = &*self.partition;
        effects.shared.earliest(pending.earliest_roughly(lps))
    }

    fn open_intake(&self) -> usize {
        self.partition.pending.open.intake()
    }

    fn present(&self) -> (u64, u64) {
        let (from, until) = self.partition.pending.present();
        (self.first_halt().map_or(from, |halt| from.min(halt.key.time)), until)
    }

    fn first_halt(&self) -> Option<&Halt> {
        self.partition.side_effects.halts.first()
    }

    fn is_history_full(&self, limit: &HistoryLimit) -> bool {
        is_history_full(self.partition, limit)
    }

    fn survey(&self) -> Survey {
        let Partition { history, pending, .. } = &*self.partition;
        let moved = (history.len() + pending.open.intake()) * size_of::<Event<M::Event>>();
        Survey {
            pending: pending.size(),
            uncommitted: history.len(),
            first_output: self.partition.side_effects.first_output(),
            next_fossil_time: history.next_fossil_time(),
            width: pending.calendar.width(),
            occupancy: pending.calendar.occupancy(),
            lookahead: self.partition.observed_lookahead(),
            bytes: self.partition.bytes(),
            retreat_bytes: history.sent_bytes() + moved,
            opening_need: pending.opening_need,
            undone_in_bucket: self.partition.undone_in_bucket,
        }
    }

    fn lp_count(&self) -> usize {
        self.partition.lps.len()
    }

    fn local_time(&self, index: usize) -> u64 {
        self.partition.lps.at(index).last_time
    }

    fn take_loads(&mut self, wants_attachments: bool) -> Vec<Load> {
        let Partition { lps, traffic, .. } = &mut *self.partition;
        let loads = lps.take_loads();
        lps.groups.with_attachments(&loads, wants_attachments.then_some(traffic))
    }

    fn computed_send(&self, address: u32, from: f64) -> Option<f64> {
        self.partition.computed_send(self.model, address, from)
    }
}

fn is_history_full<M: Model>(partition: &Partition<M>, limit: &HistoryLimit) -> bool {
    let Partition { history, pending, effects, .. } = partition;
    // Out of order, a bucket of ties cannot commit until all of it has run.
    let records = limit.records + 2 * pending.unordered();
    let is_full = history.len() >= records.min(limit.records_with_ties)
        || history.sends() >= MAX_SENDS_PER_RECORD * records.max(1024)
        || history.len() > 0 && history.used_bytes() + effects.shared.used_bytes() >= limit.bytes;
    is_full && !pending.must_be_finished()
}

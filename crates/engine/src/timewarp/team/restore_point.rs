//! A copy of a team at rest, and the lookahead that it can then take the risk of assuming.

use super::Team;
use super::at_rest::rearrange;
use crate::event::{Earliest, Event};
use crate::executor::AtRest;
use crate::model::Model;
use crate::sys::threads::{Job, run_jobs};
use crate::timewarp::partition::Share;
use crate::tuning::TUNING;

/// Fewer LPs and events than this are quicker to copy than threads are to start.
const MIN_PARALLEL_COPY: u64 = 1000;

pub(crate) struct RestorePoint<M: Model>(Vec<Share<M::State>>);

impl<M: Model> Team<M> {
    /// The lookahead that is worth assuming, which may be 0. `None` if too little has been seen.
    #[inline(never)]
    pub fn steady_lookahead(&self, is_eager: bool) -> Option<f64> {
        let (mut least, mut sampled, throttle) = (f64::INFINITY, 0, &self.coordinator.throttle);
        // Lone events with small states hardly cost less without history.
        let mut is_history_expensive = throttle.has_busy_lps();
        for partition in &self.partitions {
            let (delay, events) = partition.traffic.min_delay();
            (least, sampled) = (least.min(delay), sampled + events);
            is_history_expensive |= partition.saving.is_worthwhile;
        }
        let is_useful = is_eager
            || is_history_expensive && throttle.can_certify(TUNING.assumption.margin * least);
        (sampled >= TUNING.assumption.min_sample).then_some(if is_useful {
            TUNING.assumption.margin * least
        } else {
            0.0
        })
    }

    /// `None` if copying a state panics, or a thread cannot be started.
    #[inline(never)]
    pub fn restore_point(&mut self) -> Option<RestorePoint<M>> {
        let size = self.population() + self.coordinator.layout.lp_count as u64;
        let (mut shares, mut jobs) = (Vec::new(), Vec::<Job>::new());
        shares.resize_with(self.workers(), || None);
        for (share, partition) in shares.iter_mut().zip(&mut self.partitions) {
            jobs.push(Box::new(|| {
                *share = partition.mark_restore_point();
                Ok(())
            }));
        }
        let is_on_threads = size >= MIN_PARALLEL_COPY && self.coordinator.resources.meter.is_some();
        _ = run_jobs(jobs, is_on_threads);
        shares.into_iter().collect::<Option<_>>().map(RestorePoint)
    }

    pub fn forget_restore_point(&mut self) {
        self.partitions.iter_mut().for_each(|partition| drop(partition.history.originals.stop()));
    }

    /// Gives up all that has happened since the point was taken.
    #[inline(never)]
    pub fn go_back_to(&mut self, RestorePoint(shares): RestorePoint<M>) -> AtRest<M> {
        let (layout, mut events, mut marked) = (&self.coordinator.layout, Vec::new(), 0);
        for mut partition in std::mem::take(&mut self.partitions) {
            marked += partition.history.originals.marked;
            for event in partition.give_up_originals() {
                events.push(Earliest(Event { address: layout.lp_at(event.address), ..event }));
            }
        }
        assert_eq!(events.len(), marked, "every event of the restore point has been kept");
        let (numbers, mut states): (_, Vec<_>) = shares.into_iter().flatten().unzip();
        rearrange(numbers, &mut |a, b| states.swap(a, b));
        AtRest { states, events }
    }
}

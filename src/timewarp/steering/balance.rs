//! Load balancing by work stealing.
//!
//! A worker that never waits, while another does, puts offers of its busiest groups on its deque.
//! A waiting worker steals some and claims them by mail; the groups come back by mail too. The
//! deques only decide who asks for what, so correctness never rests on them.

use std::sync::Arc;

use crossbeam_deque::{Stealer, Worker as Deque};

/// A worker wants LPs once its idle share, less this allowance, adds up over periods to `PATIENCE`.
/// A gross imbalance is thus answered in two periods, and a slight one only if it lasts.
const TOLERATED_IDLENESS: f64 = 0.05;
const PATIENCE: f64 = 0.5;
/// Where states are saved by snapshots, a move costs new ones, and parting LPs that talk brings dear
/// rollbacks. The allowance is then larger, and periods are this many times as long.
const TOLERATED_IF_DEAR: f64 = 0.25;
const PERIODS_IF_DEAR: u64 = 32;
/// A worker offers LPs while it is idle less than this.
const OVERLOADED: f64 = 0.03;
/// A period has at least this many steps that ran events, or is ten times its usual length.
const LEAST_STEPS: u32 = 16;
/// Packing passes over every pending event, and a review over every LP. Reviews are spaced to keep both a small cost.
const NANOS_PER_PENDING_EVENT: u64 = 50;
const NANOS_PER_LP: u64 = 300;
/// Workers wait a bucket at a time, so a period must span several.
const MIN_BUCKETS: u64 = 16;
/// A group that is this much more attached than the loosest is still offered.
const SLIGHT_ATTACHMENT: f64 = 0.05;
/// A thief must be idle for this many times a group's attachment. The host's noise passes, and messages that have been
/// made remote stay so.
const PARTING_COST: f64 = 4.0;
const VICTIMS_TRIED: usize = 16;

#[derive(Clone, Copy)]
struct Offer {
    group: usize,
    /// The group's share of its owner's events.
    share: f64,
    /// How many more messages would cross between workers without it, for each of its events.
    attachment: f64,
}

/// What a group has done in a period.
#[derive(Clone, Copy)]
pub(crate) struct Load {
    pub group: usize,
    pub events: u64,
    /// See [`Offer::attachment`].
    pub attachment: f64,
}

pub(crate) struct Balancer {
    offers: Deque<Offer>,
    victims: Arc<[Stealer<Offer>]>,
    next_victim: usize,
    least_period: u64,
    busy_nanos: u64,
    idle_nanos: u64,
    steps: u32,
    longest_step: u64,
    hunger: f64,
    /// Whether moving LPs is dear.
    pub is_dear: bool,
}

impl Balancer {
    /// One balancer for each worker, reviewing its load no more often than `least_period` ns.
    pub fn team(workers: usize, least_period: u64) -> Vec<Self> {
        let deques: Vec<_> = (0..workers).map(|_| Deque::new_fifo()).collect();
        let victims: Arc<[_]> = deques.iter().map(Deque::stealer).collect();
        let member = |(index, offers)| Self {
            offers,
            victims: Arc::clone(&victims),
            next_victim: index,
            least_period,
            busy_nanos: 0,
            idle_nanos: 0,
            steps: 0,
            longest_step: 0,
            hunger: 0.0,
            is_dear: false,
        };
        deques.into_iter().enumerate().map(member).collect()
    }

    pub fn spend(&mut self, nanos: u64, was_idle: bool) {
        if was_idle {
            self.idle_nanos += nanos;
        } else {
            self.busy_nanos += nanos;
            self.steps += 1;
            self.longest_step = self.longest_step.max(nanos);
        }
    }

    pub fn is_hungry(&self) -> bool {
        self.hunger >= PATIENCE
    }

    /// Starts a new period, with no offers standing.
    pub fn restart(&mut self) {
        (self.busy_nanos, self.idle_nanos, self.steps, self.longest_step) = (0, 0, 0, 0);
        while self.offers.pop().is_some() {}
    }

    /// Whether a period has ended, on a worker that holds about this many events, events in a bucket, and LPs.
    #[inline]
    pub fn is_due(&self, size: impl FnOnce() -> [usize; 3]) -> bool {
        let period = self.busy_nanos + self.idle_nanos;
        let least = self.least_period * if self.is_dear { PERIODS_IF_DEAR } else { 1 };
        period >= least && {
            let [events, occupancy, lps] = size().map(|count| count as u64);
            let events = events.max(MIN_BUCKETS * occupancy);
            let least = least.max(events * NANOS_PER_PENDING_EVENT + lps * NANOS_PER_LP);
            period >= least && (self.steps >= LEAST_STEPS || period >= 10 * least)
        }
    }

    /// Ends the period, and renews this worker's offers. `loads` is told whether attachments are wanted.
    /// Returns a worker and the groups to claim from it, if any were stolen.
    pub fn review(
        &mut self,
        loads: &mut dyn FnMut(bool) -> Vec<Load>,
        anyone_is_hungry: bool,
    ) -> Option<(usize, Vec<usize>)> {
        let period = self.busy_nanos + self.idle_nanos;
        let idleness = self.idle_nanos as f64 / period as f64;
        // One very long step means that the thread lost its CPU, which moving LPs cannot cure.
        let was_stalled = self.longest_step > period / 4;
        self.restart();
        let excess = idleness - if self.is_dear { TOLERATED_IF_DEAR } else { TOLERATED_IDLENESS };
        self.hunger = if excess > 0.0 {
            self.hunger + excess.min(PATIENCE / 2.0)
        } else {
            self.hunger / 2.0 + excess
        }
        .clamp(0.0, PATIENCE);
        let is_offering = anyone_is_hungry && idleness < OVERLOADED && !was_stalled;
        let loads = loads(is_offering);
        if is_offering {
            self.offer(&loads);
        }
        if self.is_hungry() { self.steal(idleness / 2.0) } else { None }
    }

    /// Offers every other one of the busier groups that are loosely attached. Where neighbours by number do not talk, they
    /// end up on different workers, so a hot spot stays shared when it moves on. Where they do, only those at the edge go.
    fn offer(&mut self, loads: &[Load]) {
        let total: u64 = loads.iter().map(|load| load.events).sum();
        let is_busy =
            |load: &&Load| load.events > 0 && load.events * loads.len() as u64 * 2 >= total;
        let busy = || loads.iter().filter(is_busy);
        let loosest = busy().map(|load| load.attachment).fold(f64::INFINITY, f64::min);
        let mut offers: Vec<_> =
            busy().filter(|load| load.attachment <= loosest.max(0.0) + SLIGHT_ATTACHMENT).collect();
        if 2 * offers.len() > busy().count() {
            offers = offers.into_iter().skip(1).step_by(2).collect();
        }
        offers.sort_by_key(|load| std::cmp::Reverse(load.events));
        for &Load { group, events, attachment } in offers {
            self.offers.push(Offer { group, share: events as f64 / total as f64, attachment });
        }
    }

    /// Steals offers adding up to about `wanted` of one victim's load.
    fn steal(&mut self, mut wanted: f64) -> Option<(usize, Vec<usize>)> {
        let idleness = 2.0 * wanted;
        for _ in 0..VICTIMS_TRIED.min(self.victims.len()) {
            self.next_victim = (self.next_victim + 1) % self.victims.len();
            let mut groups = Vec::new();
            while wanted > 0.0
                && let Some(offer) = self.victims[self.next_victim].steal().success()
            {
                // A group of over twice the wanted load would only reverse the imbalance.
                if offer.share < 2.0 * wanted && offer.attachment * PARTING_COST < idleness {
                    wanted -= offer.share;
                    groups.push(offer.group);
                }
            }
            if !groups.is_empty() {
                groups.sort_unstable();
                self.hunger = 0.0;
                return Some((self.next_victim, groups));
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The groups that a worker which is idle a fifth of the time takes from a busy one, whose first group is at its edge.
    fn stolen(attachments: [f64; 2]) -> Vec<usize> {
        let load = |group| Load { group, events: 100, attachment: attachments[group.min(1)] };
        let mut team = Balancer::team(2, 1);
        let review = |_| {
            (0..100).for_each(|step| team[0].spend(10, step % 5 == 0));
            (0..100).for_each(|_| team[1].spend(10, false));
            team[1].review(&mut |_| (0..32).map(load).collect(), true);
            team[0].review(&mut |_| Vec::new(), true)
        };
        (0..10).find_map(review).map_or(Vec::new(), |claim| claim.1)
    }

    #[test]
    fn slight_idleness_moves_only_groups_that_are_not_among_their_neighbours() {
        assert!(stolen([0.0, 0.0]).len() > 1);
        assert_eq!(stolen([0.0, 0.3]), [0]);
        assert!(stolen([0.3, 0.3]).is_empty());
    }
}

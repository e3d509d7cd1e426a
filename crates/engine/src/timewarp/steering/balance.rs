//! Load balancing by work stealing.
//!
//! A worker that never waits, while another does, puts offers of its busiest groups on its deque.
//! A waiting worker steals some and claims them by mail; the groups come back by mail too. The
//! deques only decide who asks for what, so correctness never rests on them.

use std::sync::Arc;

use crossbeam_deque::{Stealer, Worker as Deque};

use crate::tuning::TUNING;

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
    min_period: u64,
    busy_nanos: u64,
    idle_nanos: u64,
    steps: u32,
    longest_step: u64,
    hunger: f64,
    /// Whether moving LPs is expensive.
    pub is_expensive: bool,
}

impl Balancer {
    /// One balancer for each worker, reviewing its load no more often than `min_period` ns.
    pub fn team(workers: usize, min_period: u64) -> Vec<Self> {
        let deques: Vec<_> = (0..workers).map(|_| Deque::new_fifo()).collect();
        let victims: Arc<[_]> = deques.iter().map(Deque::stealer).collect();
        let member = |(index, offers)| Self {
            offers,
            victims: Arc::clone(&victims),
            next_victim: index,
            min_period,
            busy_nanos: 0,
            idle_nanos: 0,
            steps: 0,
            longest_step: 0,
            hunger: 0.0,
            is_expensive: false,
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
        self.hunger >= TUNING.balancer.patience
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
        let least = self.min_period
            * if self.is_expensive { TUNING.balancer.periods_if_expensive } else { 1 };
        period >= least && {
            let [events, occupancy, lps] = size().map(|count| count as u64);
            let events = events.max(TUNING.balancer.min_buckets * occupancy);
            let least = least.max(
                events * TUNING.balancer.nanos_per_pending_event
                    + lps * TUNING.balancer.nanos_per_lp,
            );
            period >= least && (self.steps >= TUNING.balancer.min_steps || period >= 10 * least)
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
        let excess = idleness
            - if self.is_expensive {
                TUNING.balancer.tolerated_if_expensive
            } else {
                TUNING.balancer.tolerated_idleness
            };
        self.hunger = if excess > 0.0 {
            self.hunger + excess.min(TUNING.balancer.patience / 2.0)
        } else {
            self.hunger / 2.0 + excess
        }
        .clamp(0.0, TUNING.balancer.patience);
        let is_offering = anyone_is_hungry && idleness < TUNING.balancer.overloaded && !was_stalled;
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
        let mut offers: Vec<_> = busy()
            .filter(|load| load.attachment <= loosest.max(0.0) + TUNING.balancer.slight_attachment)
            .collect();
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
        for _ in 0..TUNING.balancer.victims_tried.min(self.victims.len()) {
            self.next_victim = (self.next_victim + 1) % self.victims.len();
            let mut groups = Vec::new();
            while wanted > 0.0
                && let Some(offer) = self.victims[self.next_victim].steal().success()
            {
                // A group of over twice the wanted load would only reverse the imbalance.
                if offer.share < 2.0 * wanted
                    && offer.attachment * TUNING.balancer.parting_cost < idleness
                {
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

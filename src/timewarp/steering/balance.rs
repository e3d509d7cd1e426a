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
/// Packing passes over every pending event. Reviews are spaced to keep that a small cost.
const NANOS_PER_PENDING_EVENT: u64 = 50;
const VICTIMS_TRIED: usize = 16;

#[derive(Clone, Copy)]
struct Offer {
    group: usize,
    /// The group's share of its owner's events.
    share: f64,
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

    /// Whether a period has ended, on a worker that holds about this many events and LPs.
    #[inline]
    pub fn is_due(&self, size: impl FnOnce() -> usize) -> bool {
        let period = self.busy_nanos + self.idle_nanos;
        let least = self.least_period * if self.is_dear { PERIODS_IF_DEAR } else { 1 };
        period >= least && {
            let least = least.max(size() as u64 * NANOS_PER_PENDING_EVENT);
            period >= least && (self.steps >= LEAST_STEPS || period >= 10 * least)
        }
    }

    /// Ends the period, given the events that each group ran in it, and renews this worker's offers.
    /// Returns a worker and the groups to claim from it, if any were stolen.
    pub fn review(
        &mut self,
        loads: &[(usize, u64)],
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
        if anyone_is_hungry && idleness < OVERLOADED && !was_stalled {
            self.offer(loads);
        }
        if self.is_hungry() { self.steal(idleness / 2.0) } else { None }
    }

    /// Offers every other one of the busier groups. Neighbours end up on different workers, so a
    /// hot spot stays shared when it moves on.
    fn offer(&mut self, loads: &[(usize, u64)]) {
        let total: u64 = loads.iter().map(|&(_, load)| load).sum();
        let is_busy = |load: u64| load > 0 && load * loads.len() as u64 * 2 >= total;
        let busy = loads.iter().filter(|&&(_, load)| is_busy(load));
        let mut offers: Vec<_> = busy.skip(1).step_by(2).collect();
        offers.sort_by_key(|&&(_, load)| std::cmp::Reverse(load));
        for &(group, load) in offers {
            self.offers.push(Offer { group, share: load as f64 / total as f64 });
        }
    }

    /// Steals offers adding up to about `wanted` of one victim's load.
    fn steal(&mut self, mut wanted: f64) -> Option<(usize, Vec<usize>)> {
        for _ in 0..VICTIMS_TRIED.min(self.victims.len()) {
            self.next_victim = (self.next_victim + 1) % self.victims.len();
            let mut groups = Vec::new();
            while wanted > 0.0
                && let Some(offer) = self.victims[self.next_victim].steal().success()
            {
                // A group of over twice the wanted load would only reverse the imbalance.
                if offer.share < 2.0 * wanted {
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

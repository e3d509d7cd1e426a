//! Load balancing by work stealing.
//!
//! A worker that never waits, while another does, puts offers of its busiest groups on its deque.
//! A waiting worker steals some and claims them by mail; the groups come back by mail too. The
//! deques only decide who asks for what, so correctness never rests on them.

use std::sync::Arc;

use crossbeam_deque::{Stealer, Worker as Deque};

use super::lps::Lps;

/// The shares of its time spent waiting above which a worker wants LPs, and below which it offers.
const HUNGRY: f64 = 0.15;
const OVERLOADED: f64 = 0.05;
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
    /// The idle shares of the last two periods. Both must agree, so that noise moves nothing.
    idleness: [f64; 2],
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
            idleness: [(HUNGRY + OVERLOADED) / 2.0; 2],
        };
        deques.into_iter().enumerate().map(member).collect()
    }

    pub fn spend(&mut self, nanos: u64, was_idle: bool) {
        *if was_idle { &mut self.idle_nanos } else { &mut self.busy_nanos } += nanos;
    }

    pub fn is_hungry(&self) -> bool {
        self.idleness[0].min(self.idleness[1]) > HUNGRY
    }

    /// Starts measuring afresh, as the load has just changed.
    pub fn forget(&mut self) {
        (self.busy_nanos, self.idle_nanos) = (0, 0);
        self.idleness = [(HUNGRY + OVERLOADED) / 2.0; 2];
        while self.offers.pop().is_some() {}
    }

    /// At the end of each period, renews this worker's offers. Returns a worker and the groups to
    /// claim from it, if any were stolen.
    #[inline]
    pub fn review<S>(
        &mut self,
        lps: &mut Lps<S>,
        pending: usize,
        anyone_is_hungry: bool,
    ) -> Option<(usize, Vec<usize>)> {
        let period = self.busy_nanos + self.idle_nanos;
        if period < self.least_period.max(pending as u64 * NANOS_PER_PENDING_EVENT) {
            return None;
        }
        let idleness = [self.idleness[1], self.idle_nanos as f64 / period as f64];
        self.forget();
        self.idleness = idleness;
        if anyone_is_hungry && idleness[0].max(idleness[1]) < OVERLOADED {
            self.offer(&lps.take_loads().collect::<Vec<_>>());
        } else {
            lps.take_loads().for_each(drop);
        }
        if self.is_hungry() { self.steal(idleness[0].min(idleness[1]) / 2.0) } else { None }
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
                self.forget();
                return Some((self.next_victim, groups));
            }
        }
        None
    }
}

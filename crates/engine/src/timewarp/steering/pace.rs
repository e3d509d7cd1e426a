//! Paces a worker by the clocks of those that send to it.
//!
//! A round tells everyone the slowest worker's time, but rounds must be rare if they are to be cheap on
//! many workers. So each worker also posts its clock, and watches the slowest few of its senders. Mail
//! brings their clocks along, and a clock is looked up only when the known one would hold the worker back.

use std::sync::Arc;

use crossbeam_utils::CachePadded;

use crate::sys::sync::Gauge;
use crate::tuning::TUNING;

pub(crate) struct Pacer {
    clocks: Arc<[CachePadded<Gauge>]>,
    own: usize,
    posted: u64,
    /// Workers, each with its clock as it was last seen.
    watched: Vec<(usize, u64)>,
    /// How often it has written its own clock, and read another's.
    pub posts: u64,
    pub lookups: u64,
}

impl Pacer {
    /// One for each worker, in a run that starts at time `from`.
    pub fn team(workers: usize, from: u64) -> Vec<Self> {
        let clocks: Arc<[_]> = (0..workers).map(|_| CachePadded::new(Gauge::new(from))).collect();
        let member = |own| Self {
            clocks: Arc::clone(&clocks),
            own,
            posted: from,
            watched: Vec::new(),
            posts: 0,
            lookups: 0,
        };
        (0..workers).map(member).collect()
    }

    pub fn post(&mut self, clock: u64) {
        if std::mem::replace(&mut self.posted, clock) != clock && self.clocks.len() > 1 {
            self.clocks[self.own].set(clock);
            self.posts += 1;
        }
    }

    /// Mail has come from `sender`, whose clock then stood at `clock`.
    pub fn hear(&mut self, sender: usize, clock: u64) {
        if sender == self.own {
            return;
        }
        if let Some(known) = self.watched.iter_mut().find(|known| known.0 == sender) {
            known.1 = known.1.max(clock);
        } else if self.watched.len() < TUNING.window.max_watched {
            self.watched.push((sender, clock));
        } else if let Some(fastest) = self.watched.iter_mut().max_by_key(|known| known.1)
            && clock < fastest.1
        {
            *fastest = (sender, clock);
        }
    }

    /// The least of the watched clocks, after a new look at those that were before `wanted`.
    pub fn slowest(&mut self, wanted: u64) -> u64 {
        let mut slowest = u64::MAX;
        for (worker, clock) in &mut self.watched {
            // That of a worker on another rank is known only from its mail.
            if *clock < wanted
                && let Some(posted) = self.clocks.get(*worker)
            {
                *clock = posted.get();
                self.lookups += 1;
            }
            slowest = slowest.min(*clock);
        }
        slowest
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_clock_is_looked_up_only_when_the_known_one_is_too_early() {
        let mut team = Pacer::team(3, 0);
        team[0].hear(0, 1);
        team[0].hear(1, 10);
        team[0].hear(2, 20);
        team[1].post(30);
        assert_eq!((team[0].slowest(10), team[0].lookups), (10, 0));
        assert_eq!((team[0].slowest(15), team[0].lookups), (20, 1));
    }

    #[test]
    fn of_many_senders_the_slowest_are_watched() {
        let mut pacer = Pacer::team(64, 0).remove(0);
        (1..64).for_each(|sender| pacer.hear(sender, 100 + (sender as u64 * 37) % 64));
        let mut clocks: Vec<u64> = pacer.watched.iter().map(|known| known.1).collect();
        clocks.sort_unstable();
        assert!(clocks.into_iter().eq((101..).take(TUNING.window.max_watched)));
    }
}

//! Samples the messages between different LPs: how long they take, and who sends to whom.
//!
//! The delays give the *observed lookahead*. It is only a guess, so a shorter delay is no more than a straggler.

use crate::opaque::Opaque;
use crate::tuning::TUNING;

/// The addresses of a message's sender and receiver.
pub(crate) type Route = [u32; 2];

pub(crate) struct Traffic {
    events: u64,
    batches_to_skip: u64,
    /// The least delays in the present sample, in rising order.
    least: [f64; TUNING.traffic.outliers + 1],
    sampled_events: usize,
    own_sends: usize,
    sample_len: usize,
    /// What the last whole sample showed.
    lookahead: f64,
    has_runs: bool,
    least_ever: f64,
    /// A ring.
    routes: Vec<Route>,
    max_routes: usize,
    /// How many messages have been sampled in all, and among how many events.
    totals: (u64, u64),
}

impl Traffic {
    #[inline(never)]
    pub fn new(workers: usize) -> Opaque<Self> {
        Opaque::new(Self {
            events: 0,
            batches_to_skip: 0,
            least: [f64::INFINITY; TUNING.traffic.outliers + 1],
            sampled_events: 0,
            own_sends: 0,
            sample_len: TUNING.traffic.sample_lens.0,
            lookahead: 0.0,
            has_runs: false,
            least_ever: f64::INFINITY,
            routes: Vec::new(),
            max_routes: (TUNING.traffic.max_messages / workers)
                .max(TUNING.traffic.min_messages_per_worker)
                .next_power_of_two(),
            totals: (0, 0),
        })
    }

    /// Says whether to sample the next batch.
    #[inline]
    pub fn is_due(&self) -> bool {
        self.batches_to_skip == 0
    }

    /// Call after each batch.
    #[inline]
    pub fn note_batch(&mut self, events: usize) {
        self.events += events as u64;
        self.batches_to_skip = match self.batches_to_skip.checked_sub(1) {
            Some(left) => left,
            None => {
                (self.events / TUNING.traffic.events_per_stride).min(TUNING.traffic.max_stride - 1)
                    & !1
            }
        };
    }

    #[inline]
    pub fn note_message(&mut self, route: Route, delay: f64) {
        match self.routes.get_mut(self.totals.0 as usize & (self.max_routes - 1)) {
            Some(oldest) => *oldest = route,
            None => self.routes.push(route),
        }
        self.totals.0 += 1;
        if delay < self.least[TUNING.traffic.outliers] {
            self.note_short_delay(delay);
        }
    }

    fn note_short_delay(&mut self, delay: f64) {
        (self.least[TUNING.traffic.outliers], self.least_ever) =
            (delay, self.least_ever.min(delay));
        self.least.sort_unstable_by(f64::total_cmp);
    }

    /// Of a batch whose events sent their own LPs this many more for the open bucket.
    pub fn end_sample(&mut self, events: usize, own_sends: usize) {
        self.own_sends += own_sends;
        self.sampled_events += events;
        self.totals.1 += events as u64;
        if self.sampled_events >= self.sample_len {
            self.lookahead = self.least_so_far();
            self.has_runs = TUNING.traffic.events_per_own_send
                * std::mem::take(&mut self.own_sends)
                > self.sampled_events;
            (self.least, self.sampled_events) = ([f64::INFINITY; TUNING.traffic.outliers + 1], 0);
            self.sample_len = (2 * self.sample_len).min(TUNING.traffic.sample_lens.1);
        }
    }

    /// Whether even an event that is alone at its LP is likely to start a run.
    #[inline]
    pub fn has_runs(&self) -> bool {
        self.has_runs
    }

    fn least_so_far(&self) -> f64 {
        self.least[TUNING.traffic.outliers * self.sample_len / TUNING.traffic.sample_lens.1]
    }

    /// It falls as soon as shorter delays are seen, and rises only after a whole sample without them.
    pub fn lookahead(&self) -> f64 {
        self.lookahead.min(self.least_so_far())
    }

    /// The least delay that has been seen at all, and in how many sampled events.
    pub fn min_delay(&self) -> (f64, u64) {
        (self.least_ever, self.totals.1)
    }

    /// The newest messages, and how many events each stands for.
    pub fn routes(&self) -> (&[Route], f64) {
        (&self.routes, self.totals.1 as f64 / self.totals.0.max(1) as f64)
    }

    /// The same, for at most this many of them.
    pub fn newest_routes(&self, most: usize) -> (impl Iterator<Item = &Route>, f64) {
        let (newer, older) = self.routes.split_at(self.totals.0 as usize & (self.max_routes - 1));
        (older.iter().chain(newer).rev().take(most), self.routes().1)
    }

    pub fn bytes(&self) -> usize {
        self.routes.capacity() * size_of::<Route>()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lookahead_after(traffic: &mut Traffic, events: usize, delay: impl Fn(usize) -> f64) -> f64 {
        for event in 0..events {
            traffic.note_message([0, 1], delay(event));
            traffic.end_sample(1, 0);
        }
        traffic.lookahead()
    }

    #[test]
    fn the_lookahead_ignores_rare_short_delays_falls_at_once_and_recovers() {
        let traffic = &mut Traffic::new(1);
        assert_eq!(traffic.lookahead(), 0.0);
        assert_eq!(lookahead_after(traffic, 32, |event| 5.0 + event as f64), 5.0);
        let rarely_zero = |event| if event % 2000 == 0 { 0.0 } else { 7.0 };
        assert_eq!(lookahead_after(traffic, 20_000, rarely_zero), 7.0);
        assert_eq!(lookahead_after(traffic, 8, |_| 0.5), 0.5);
        assert_eq!(lookahead_after(traffic, 10_000, |_| 9.0), 9.0);
    }
}

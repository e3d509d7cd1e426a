//! A worker's unprocessed events, in two tiers: far buckets, and the open one.

mod buckets;
mod chunks;
mod open;
mod ring;
mod sorter;
mod width;

pub(crate) use buckets::Buckets;
pub(crate) use open::Open;
pub(crate) use ring::Shape;
pub(crate) use width::Span;

use super::lps::Lps;
use crate::model::{Event, Key};
use crate::timewarp::steering::{Horizon, later_by};
use width::{OVERFULL, Votes, width_from_sample};

const MOST_BUCKETS: usize = 1 << 16;
/// A larger bucket is mostly ties, and goes straight to the heaps.
const LARGEST_FRESH_BUCKET: usize = 1 << 13;
/// A larger bucket of safe events runs in strict order, so that it can commit bit by bit.
const LARGEST_SAFE_BUCKET: usize = 1 << 16;
/// The fewest events between two votes on the width.
const LEAST_VOTES: usize = 512;

/// How the events of a bucket are to come out.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Order {
    /// Each LP's in order, and the LPs in any. A bucket of up to `most_unsorted` events is not even
    /// searched for two at one LP, beyond each batch.
    Loose {
        most_unsorted: usize,
    },
    Strict,
    /// As loosely as can cause no rollback, given that nothing will arrive for a time before `until`, and
    /// that a message to another LP takes `lookahead`.
    Safe {
        until: u64,
        lookahead: f64,
    },
}

pub(crate) struct Pending<E> {
    pub open: Open<E>,
    buckets: Buckets<E>,
    /// Events before this time are in the open tier, and the rest are in buckets.
    open_until: u64,
    /// The start of the bucket that was opened last.
    pub open_from: u64,
    /// No event that has been in the open tier since then is earlier.
    open_least: u64,
    /// See [`Order::Loose`].
    pub most_unsorted: usize,
    /// Whether the LPs' events affect one another at once, as through shared variables, so that a loose
    /// order should still be close to the strict one.
    pub sorts_buckets: bool,
    /// How many events a bucket should hold.
    pub target: usize,
    /// The target that the width was last chosen for.
    occupancy: usize,
    /// How many events the open bucket started with, and those that have run since.
    opened: usize,
    run: Span,
    /// The most that `unordered` may say.
    most_unordered: usize,
    /// How many more of them may run even though the history is full.
    grace: usize,
    votes: Votes,
    /// How many of the events in the ring the next reshape may move; earned by running events.
    credit: usize,
    /// Whether memory matters more than speed.
    pub is_frugal: bool,
    /// The most new memory that opening a bucket may take.
    pub opening_allowance: usize,
    /// What the next bucket would take, if it was kept shut for that.
    pub opening_need: usize,
}

impl<E> Pending<E> {
    pub fn new(target: usize, is_frugal: bool) -> Self {
        Self {
            open: Open::new(),
            buckets: Buckets::new(chunk_len_for(target, is_frugal)),
            open_until: 0,
            open_from: 0,
            open_least: 0,
            most_unsorted: 0,
            sorts_buckets: false,
            target,
            occupancy: target,
            opened: 0,
            run: Span::EMPTY,
            most_unordered: 0,
            grace: 0,
            votes: Votes::default(),
            credit: 0,
            is_frugal,
            opening_allowance: usize::MAX,
            opening_need: 0,
        }
    }

    pub fn bytes(&self) -> usize {
        self.buckets.bytes() + self.open.bytes()
    }

    /// Roughly how many events are held, and so what a pass over them costs.
    pub fn size(&self) -> usize {
        self.buckets.ring_capacity() + self.buckets.outside_len() + self.opened
    }

    /// What a pass over the events costs, with the empty buckets that it must visit too.
    pub fn cost_of_pass(&self) -> usize {
        self.size().max(self.buckets.shape().buckets / 2)
    }

    pub fn is_open_at(&self, time: u64) -> bool {
        time < self.open_until
    }

    /// About how many events the open bucket has, if they run out of order. It is capped, or a wrong chain of
    /// ties that multiplies would keep making room for itself.
    pub fn unordered(&self) -> usize {
        self.opened.min(self.most_unordered)
    }

    /// Whether the open bucket is safe and out of order. It commits only as a whole, and stopping short
    /// would mean undoing it.
    pub fn must_be_finished(&self) -> bool {
        self.grace > 0 && !self.open.is_empty()
    }

    /// The bucket width, and about how many events it spans.
    pub fn pace(&self) -> (f64, usize) {
        (self.buckets.shape().width, self.occupancy)
    }

    /// Takes in the `events` that are for LPs here, and moves the rest to `remote`.
    #[inline(never)]
    pub fn deliver<S>(
        &mut self,
        lps: &mut Lps<S>,
        events: &mut Vec<Event<E>>,
        remote: &mut Vec<Event<E>>,
    ) {
        let [near, elsewhere] = self.buckets.sort(events, self.open_until, lps.parts().0);
        remote.append(elsewhere);
        if !near.is_empty() {
            for event in &*near {
                self.open_least = self.open_least.min(event.time);
            }
            self.open.append(near);
            self.open.link(lps);
        }
    }

    /// Annihilates the anti-messages among `events` whose messages are easily found, which is most of
    /// them. That spares both their way through the buckets and heaps.
    pub fn annihilate_recent(&mut self, events: &mut Vec<Event<E>>) {
        events.retain(|event| !(event.is_anti() && self.buckets.remove_recent(event.stamp())));
    }

    /// Takes out the message with this key and address, if it is quickly found and nothing else has them.
    #[inline]
    pub fn withdraw(&mut self, key: Key, address: u32) -> Option<Event<E>> {
        if self.is_open_at(key.time) { None } else { self.buckets.withdraw(key, address) }
    }

    /// Returns a withdrawn event to its bucket, where an anti-message soon finds it. If that bucket has
    /// been opened, the event is handed back for delivery.
    pub fn put_back(&mut self, event: Event<E>) -> Option<Event<E>> {
        if self.is_open_at(event.time) {
            return Some(event);
        }
        self.buckets.push(event);
        None
    }

    /// Takes in one event while nothing is open, without a look at its LP.
    pub fn store(&mut self, event: Event<E>) {
        debug_assert!(self.open.is_empty());
        self.open_until = self.open_until.min(event.time);
        self.buckets.push(event);
    }

    /// No event here is below this key. It is exact while a bucket is open.
    #[inline(never)]
    pub fn earliest<S>(&self, lps: &Lps<S>) -> Key {
        self.open.earliest(lps).unwrap_or_else(|| match self.next_start() {
            u64::MAX => Key::NEVER,
            time => Key::first_at(time),
        })
    }

    /// The same, but only as exact as it must be to pass `gvt`. That can spare a look at every open event.
    pub fn earliest_beyond<S>(&self, lps: &Lps<S>, gvt: Key) -> Key {
        match self.open.ready_lps() + self.open.fresh_len() > 0 && self.open_least > gvt.time {
            true => Key::first_at(self.open_least),
            false => self.earliest(lps),
        }
    }

    /// About how far the worker has come: the start and end of the open bucket, or twice the next start.
    #[inline]
    pub fn present(&self) -> (u64, u64) {
        match self.open.is_empty() {
            true => [self.next_start(); 2].into(),
            false => (self.open_from, self.open_until),
        }
    }

    fn next_start(&self) -> u64 {
        self.buckets.earliest().max(self.open_until)
    }

    /// Chooses the first width, from the events that a run starts with.
    pub fn calibrate(&mut self) {
        let start = self.next_start();
        let times = self.buckets.sample_at(start, 256);
        let least = times.first().copied().unwrap_or(0.0);
        let sampled = width_from_sample(&times, self.buckets.len_at(start), self.target);
        let width = sampled.unwrap_or(if least > 0.0 { least } else { 1.0 });
        self.reshape(width, least_start(&times, width));
    }

    /// Opens the next bucket, if the horizon allows. The open tier must be empty.
    pub fn open_next<S>(&mut self, lps: &mut Lps<S>, mut horizon: Horizon, order: Order) -> bool {
        self.opening_need = 0;
        let mut start = self.next_start();
        if start > horizon.reach || start >= horizon.cut {
            return false;
        }
        self.count_votes(start);
        if self.buckets.len_at(start) > OVERFULL * self.target {
            self.split_bucket(start);
        }
        // A reshape can show the next event to be later than it seemed.
        start = self.next_start();
        let is_ordered = match order {
            Order::Loose { .. } => {
                self.sorts_buckets && self.buckets.len_at(start) > LARGEST_FRESH_BUCKET
            }
            Order::Strict => true,
            Order::Safe { until, lookahead } => {
                let reached = later_by(start, lookahead);
                // Each cut is a pass over the bucket, and a lookahead can be lost to rounding.
                let is_loose = 4.0 * lookahead >= self.buckets.shape().width
                    && reached > start
                    && self.buckets.len_at(start) <= LARGEST_SAFE_BUCKET
                    && !self.is_frugal;
                if is_loose {
                    horizon.cut = horizon.cut.min(until).min(reached);
                }
                !is_loose
            }
        };
        if start > horizon.reach || start >= horizon.cut || !self.can_afford_to_open(start) {
            return false;
        }
        (self.open_from, self.open_until) = (start, self.buckets.turn_to(start).min(horizon.cut));
        self.open_least = start;
        self.most_unsorted =
            if let Order::Loose { most_unsorted } = order { most_unsorted } else { 0 };
        self.open.restart(is_ordered);
        let is_fresh = !is_ordered && self.buckets.len_at(start) <= LARGEST_FRESH_BUCKET;
        self.buckets.take(start, self.open_until, |chunk| {
            match is_fresh && self.open.fresh_len() < LARGEST_FRESH_BUCKET {
                true => self.open.append_fresh(chunk),
                false => self.open.append(chunk),
            }
        });
        if self.sorts_buckets {
            self.open.sort_fresh();
        }
        self.open.link(lps);
        if self.open.ready_lps() > 0 {
            self.open.link_fresh(lps);
        }
        self.opened = self.open.intake();
        self.most_unordered = if is_ordered { 0 } else { 4 * self.opened + 1024 };
        self.grace = if let Order::Safe { .. } = order { self.most_unordered } else { 0 };
        true
    }

    /// No width can split a tie, so one bucket may hold any number of events.
    fn can_afford_to_open(&mut self, start: u64) -> bool {
        let need = |outside| self.open.bytes_to_open(self.buckets.len_at(start) + outside);
        if need(self.buckets.outside_len()) <= self.opening_allowance {
            return true;
        }
        let need = need(self.buckets.outside_len_at(start));
        self.opening_need = if need > self.opening_allowance { need } else { 0 };
        self.opening_need == 0
    }

    /// Takes note of events that have run. If the open bucket keeps refilling, it is too wide.
    #[inline]
    pub fn note_run<S>(&mut self, lps: &mut Lps<S>, span: Span) {
        self.run.merge(span);
        self.credit += 4 * span.events;
        self.grace = self.grace.saturating_sub(span.events);
        if self.run.events > self.opened + OVERFULL * self.target {
            self.narrow_open_bucket(lps);
        }
    }

    #[cold]
    fn narrow_open_bucket<S>(&mut self, lps: &mut Lps<S>) {
        let (run, width) = (self.run, self.buckets.shape().width);
        self.votes.cast(std::mem::replace(&mut self.run, Span::EMPTY), width, self.target);
        // Popped nodes are freed only when the tier is emptied.
        if self.open.intake() > 2 * (self.opened + OVERFULL * self.target) {
            self.open.compact(lps);
            self.opened = self.opened.max(self.open.intake());
        }
        let Some(suitable) = run.width_for(self.target) else { return };
        let is_far_ahead =
            f64::from_bits(self.open_until) > f64::from_bits(run.latest) + 2.0 * width;
        if self.is_worth_narrowing(suitable, run.latest, 0) {
            self.close(lps);
            self.reshape(suitable, self.open_until.min(run.earliest));
        } else if is_far_ahead {
            self.close(lps);
        }
    }

    #[cold]
    fn split_bucket(&mut self, start: u64) {
        let (len, times) = (self.buckets.len_at(start), self.buckets.sample_at(start, 64));
        if let Some(suitable) = width_from_sample(&times, len, self.target)
            && self.is_worth_narrowing(suitable, start, len)
        {
            self.reshape(suitable, least_start(&times, suitable).max(start));
        }
    }

    fn is_worth_narrowing(&self, width: f64, time: u64, events_helped: usize) -> bool {
        let is_affordable = self.credit + 4 * events_helped >= self.buckets.ring_capacity();
        is_affordable && Shape::usable_width(width, time) < self.buckets.shape().width / 2.0
    }

    fn count_votes(&mut self, start: u64) {
        let shape = self.buckets.shape();
        self.votes.cast(std::mem::replace(&mut self.run, Span::EMPTY), shape.width, self.target);
        if self.votes.events < LEAST_VOTES.max(self.buckets.ring_capacity() / 2) {
            return;
        }
        let votes = std::mem::take(&mut self.votes);
        let is_too_short = std::mem::take(&mut self.buckets.misses) > votes.events / 64
            && self.shape_for(shape.width).buckets > shape.buckets;
        self.occupancy = self.target;
        if is_too_short || votes.factor() != 1.0 {
            self.reshape(shape.width * votes.factor(), start);
        }
    }

    fn shape_for(&self, width: f64) -> Shape {
        // Eight times the mean delay holds all but a few in a thousand exponential delays. Each
        // bucket wastes part of a chunk, so a frugal ring lets a few in a hundred wait outside.
        let (is_frugal, delays) = (self.is_frugal, if self.is_frugal { 3 } else { 8 });
        let buckets =
            (delays * self.size() / self.target).next_power_of_two().clamp(64, MOST_BUCKETS);
        Shape { width, buckets, chunk_len: chunk_len_for(self.target, is_frugal), is_frugal }
    }

    #[inline(never)]
    fn reshape(&mut self, width: f64, start: u64) {
        self.buckets.reshape(self.shape_for(width), start);
        (self.occupancy, self.votes, self.credit) = (self.target, Votes::default(), 0);
    }

    /// Moves the open tier's events back into buckets.
    #[inline(never)]
    pub fn close<S>(&mut self, lps: &mut Lps<S>) {
        self.open.drain(lps, &mut |event| {
            self.open_until = self.open_until.min(event.time);
            self.buckets.push(event);
        });
    }

    /// Treats nothing from `time` on as opened. The open tier must be closed.
    pub fn shut_from(&mut self, time: u64) {
        self.open_until = self.open_until.min(time);
    }

    /// Shows every event to `visit`. The open tier must be closed.
    pub fn visit<'a>(&'a self, visit: &mut dyn FnMut(&'a Event<E>)) {
        debug_assert!(self.open.is_empty());
        self.buckets.visit(visit);
    }

    /// Passes every event through `keep`, which returns those that stay. The open tier must be closed.
    pub fn sift(&mut self, keep: &mut dyn FnMut(Event<E>) -> Option<Event<E>>) {
        debug_assert!(self.open.is_empty());
        self.buckets.sift(keep);
    }

    /// Hands over every event, giving memory back along the way. The open tier must be closed.
    pub fn drain(&mut self, take: &mut dyn FnMut(Event<E>)) {
        self.open = Open::new();
        self.buckets.drain(take);
    }

    /// Gives up the room that a burst left. Returns about how many events it was for.
    pub fn trim(&mut self) -> usize {
        self.open.trim().max(self.buckets.trim())
    }

    /// Frees what is held only for reuse, and is frugal from now on. The open tier must be closed.
    pub fn shrink(&mut self) {
        (self.open, self.is_frugal) = (Open::new(), true);
        self.reshape(self.buckets.shape().width, self.next_start().min(f64::MAX.to_bits()));
        self.buckets.shrink();
    }
}

/// Where to start a ring so that it probably covers the events earlier than any in the sample.
fn least_start(sorted_times: &[f64], width: f64) -> u64 {
    let margin = match sorted_times {
        [least, _, _, _, fifth, ..] => fifth - least,
        _ => width,
    };
    (sorted_times.first().copied().unwrap_or(0.0) - margin).max(0.0).to_bits()
}

/// Long chunks are refilled less often, and short ones waste less room in the many thin buckets.
fn chunk_len_for(target: usize, is_frugal: bool) -> usize {
    let (divisor, least) = if is_frugal {
        (32, 8)
    } else if target > 256 {
        (16, 16)
    } else {
        (8, 8)
    };
    1 << (target / divisor).clamp(least, 64).ilog2()
}

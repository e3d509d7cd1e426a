//! A worker's unprocessed events, in two tiers: the calendar's buckets, and the open one.

use super::lps::Lps;
use super::open::{Open, Turns};
use crate::calendar::{Calendar, Sizing, Span};
use crate::event::{Event, Key};
use crate::timewarp::steering::{Horizon, later_by};

/// A larger bucket is mostly ties. Where it would be sorted, it runs in strict order.
const MAX_SORTED_BUCKET: usize = 1 << 13;
/// A larger bucket of safe events runs in strict order, so that it can commit bit by bit.
const MAX_SAFE_BUCKET: usize = 1 << 16;

/// Once no more than one in this many of a bucket's lone events are left, and no more than this many in all, they join the
/// next bucket. A batch of so few costs more than the disorder does.
const CARRIED_SHARE: usize = 16;
const MAX_CARRIED: usize = 8;

/// How the events of a bucket are to come out.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Order {
    /// Each LP's in order, and the LPs in any.
    /// A bucket of up to `max_unsorted` events is not even searched for two at one LP, beyond each batch.
    Loose {
        max_unsorted: usize,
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
    /// To go through all the events, close the open bucket first.
    pub calendar: Calendar<E>,
    /// The start of the bucket that was opened last.
    pub open_from: u64,
    /// No event that has been in the open tier since then is earlier.
    open_least: u64,
    /// Nor later. It is `None` until it is asked for.
    open_latest: Option<u64>,
    /// See [`Order::Loose`].
    pub max_unsorted: usize,
    /// Whether the LPs' events affect one another at once, as through shared variables, so that a loose
    /// order should still be close to the strict one.
    pub sorts_buckets: bool,
    /// How many events the open bucket started with.
    opened: usize,
    /// How many fresh events may be carried over to the next, and whether any were to this one.
    max_carried: usize,
    has_carried: bool,
    /// The most that `unordered` may say.
    max_unordered: usize,
    /// How many more of them may run even though the history is full.
    grace: usize,
    /// The most new memory that opening a bucket may take.
    pub opening_allowance: usize,
    /// What the next bucket would take, if it was kept shut for that.
    pub opening_need: usize,
}

impl<E> Pending<E> {
    pub fn new(target: usize, is_frugal: bool) -> Self {
        Self {
            open: Open::new(),
            calendar: Calendar::new(Sizing::of(target), is_frugal),
            open_from: 0,
            open_least: 0,
            open_latest: None,
            max_unsorted: 0,
            sorts_buckets: false,
            opened: 0,
            max_carried: 0,
            has_carried: false,
            max_unordered: 0,
            grace: 0,
            opening_allowance: usize::MAX,
            opening_need: 0,
        }
    }

    pub fn bytes(&self) -> usize {
        self.calendar.bytes() + self.open.bytes()
    }

    /// Roughly how many events are held.
    pub fn size(&self) -> usize {
        self.calendar.size() + self.opened
    }

    #[inline]
    pub fn is_open_at(&self, time: u64) -> bool {
        time < self.calendar.open_until()
    }

    /// Whether all the open bucket's events are before `time`.
    #[inline]
    pub fn is_all_before(&mut self, time: u64) -> bool {
        self.open_least < time
            && (!self.is_open_at(time)
                || *self.open_latest.get_or_insert_with(|| self.open.latest()) < time)
    }

    /// About how many events the open bucket has, if they run out of order. It is capped, or a wrong chain of
    /// ties that multiplies would keep making room for itself.
    pub fn unordered(&self) -> usize {
        self.opened.min(self.max_unordered)
    }

    /// Says that the open bucket's events are lone ones, and speculative.
    #[inline]
    pub fn allow_carrying(&mut self) {
        self.max_carried = (self.opened / CARRIED_SHARE).min(MAX_CARRIED);
    }

    /// Whether it is time to open the next bucket.
    #[inline]
    pub fn is_bucket_done(&self) -> bool {
        self.open.has_only_fresh() && self.open.fresh_len() <= self.max_carried
    }

    /// Whether the open bucket is safe and out of order. It commits only as a whole, and stopping short
    /// would mean undoing it.
    pub fn must_be_finished(&self) -> bool {
        self.grace > 0 && !self.open.is_empty()
    }

    /// Takes in the `events` that are for LPs here, and moves the rest to `remote`.
    #[inline(never)]
    pub fn deliver<S>(
        &mut self,
        lps: &mut Lps<S>,
        events: &mut Vec<Event<E>>,
        remote: &mut Vec<Event<E>>,
    ) {
        let slots = lps.parts().0;
        let [near, elsewhere] = self.calendar.sort(events, move |to| slots.hosts(to));
        remote.append(elsewhere);
        if !near.is_empty() {
            for event in &*near {
                self.open_least = self.open_least.min(event.time);
                self.open_latest = self.open_latest.map(|latest| latest.max(event.time));
            }
            self.open.add(lps, near);
        }
    }

    /// Annihilates the anti-messages among `events` whose messages are easily found, which is most of
    /// them. That spares both their way through the buckets and heaps.
    pub fn annihilate_recent(&mut self, events: &mut Vec<Event<E>>) {
        events.retain(|event| !(event.is_anti() && self.calendar.remove_recent(event.stamp())));
    }

    /// Takes in one event while nothing is open, without a look at its LP.
    pub fn store(&mut self, event: Event<E>) {
        debug_assert!(self.open.is_empty());
        self.calendar.store(event);
    }

    /// No event here is below this key. It is exact while a bucket is open.
    #[inline(never)]
    pub fn earliest<S>(&self, lps: &Lps<S>) -> Key {
        self.open.earliest(lps).unwrap_or_else(|| match self.calendar.next_start() {
            u64::MAX => Key::NEVER,
            time => Key::first_at(time),
        })
    }

    /// The same, but with no look at each open event.
    #[inline]
    pub fn earliest_roughly<S>(&self, lps: &Lps<S>) -> Key {
        match self.is_bucket_done() || self.open.is_strict() {
            true => self.earliest(lps),
            false => Key::first_at(self.open_least),
        }
    }

    /// Sorts the open bucket's fresh events by LP.
    #[inline]
    pub fn group_fresh<S>(&mut self, lps: &mut Lps<S>) {
        self.open.group_fresh(lps, self.open_least..self.calendar.open_until());
    }

    /// About how far the worker has come: the start and end of the open bucket, or twice the next start.
    #[inline]
    pub fn present(&self) -> (u64, u64) {
        match self.is_bucket_done() {
            true => [self.calendar.next_start(); 2].into(),
            false => (self.open_from, self.calendar.open_until()),
        }
    }

    /// Opens the next bucket, if the horizon allows. The open one must be done.
    #[inline(never)]
    pub fn open_next<S>(&mut self, lps: &mut Lps<S>, mut horizon: Horizon, order: Order) -> bool {
        self.opening_need = 0;
        let calendar = &mut self.calendar;
        let mut start = calendar.next_start();
        if start > horizon.reach || start >= horizon.cut {
            return false;
        }
        start = calendar.prepare(start);
        let turns = match order {
            Order::Loose { .. } if !self.sorts_buckets => Turns::Any,
            Order::Loose { .. } if calendar.len_at(start) <= MAX_SORTED_BUCKET => Turns::ByFirstKey,
            Order::Loose { .. } | Order::Strict => Turns::Strict,
            Order::Safe { until, lookahead } => {
                let reached = later_by(start, lookahead);
                // Each cut is a pass over the bucket, and a lookahead can be lost to rounding.
                let is_loose = 4.0 * lookahead >= calendar.width()
                    && reached > start
                    && calendar.len_at(start) <= MAX_SAFE_BUCKET
                    && !calendar.is_frugal;
                if is_loose {
                    horizon.cut = horizon.cut.min(until).min(reached);
                }
                if is_loose { Turns::Any } else { Turns::Strict }
            }
        };
        let may_carry = turns == Turns::Any && matches!(order, Order::Loose { .. });
        if start > horizon.reach || start >= horizon.cut || !(may_carry || self.open.is_empty()) {
            return false;
        }
        // No width can split a tie, so one bucket may hold any number of events.
        if let Some(len) = calendar.excess_at(start, self.open.affordable(self.opening_allowance)) {
            self.opening_need = self.open.bytes_to_open(len);
            return false;
        }
        let least = self.open.fresh().iter().fold(start, |least, event| least.min(event.time));
        (self.open_from, self.open_least, self.max_carried) = (start, least, 0);
        self.has_carried = least < start;
        self.open.restart(lps, turns, |events| calendar.open(start, horizon.cut, events));
        (self.opened, self.open_latest) = (self.open.intake(), None);
        self.max_unsorted =
            if let Order::Loose { max_unsorted } = order { max_unsorted } else { 0 };
        self.max_unordered = if turns == Turns::Strict { 0 } else { 4 * self.opened + 1024 };
        self.grace = if let Order::Safe { .. } = order { self.max_unordered } else { 0 };
        true
    }

    /// Takes note of events that have run. If the open bucket keeps refilling, it is too wide.
    #[inline]
    pub fn note_run<S>(&mut self, lps: &mut Lps<S>, mut span: Span) {
        if self.has_carried {
            // Or the bucket would seem twice as wide as it is.
            span.earliest = span.earliest.max(self.open_from);
        }
        self.grace = self.grace.saturating_sub(span.events);
        if self.calendar.note_run(span, self.opened) {
            self.narrow_open_bucket(lps);
        }
    }

    #[cold]
    fn narrow_open_bucket<S>(&mut self, lps: &mut Lps<S>) {
        // Popped nodes are freed only when the tier is emptied.
        if self.open.intake() > 2 * (self.opened + self.calendar.overfull_len()) {
            self.open.compact(lps);
            self.opened = self.opened.max(self.open.intake());
        }
        self.calendar
            .narrow(&mut |calendar| self.open.drain(lps, &mut |event| calendar.store(event)));
    }

    /// Moves the open tier's events back into buckets.
    #[inline(never)]
    pub fn close<S>(&mut self, lps: &mut Lps<S>) {
        self.open.drain(lps, &mut |event| self.calendar.store(event));
    }

    /// Gives up the room that a burst left. Returns about how many events it was for.
    pub fn trim(&mut self) -> usize {
        self.open.trim().max(self.calendar.trim())
    }

    /// Frees the open tier's memory. It must be closed.
    pub fn free_open_tier(&mut self) {
        debug_assert!(self.open.is_empty());
        self.open = Open::new();
    }
}

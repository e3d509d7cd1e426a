//! The pending events, in the order of their keys.
//!
//! Most wait unsorted in a calendar, and are sorted a bucket at a time. An event that is sent for the open bucket
//! goes to a heap if it must run before the last of the sorted ones. If not, it waits to be sorted with its like, so
//! that a wave of ties never meets the heap.

use std::collections::BinaryHeap;

use super::few::Few;
use crate::calendar::{Calendar, Entry, Sizing, Sorter, Span};
use crate::event::{Earliest, Event, Key};
use crate::opaque::Opaque;
use crate::sys::hints::prefetch_value;
use crate::sys::memory::{Trim, drain_releasing};
use crate::tuning::{Controller, TUNING};

/// What has happened since the size of buckets was last reviewed.
#[derive(Default)]
struct Review {
    buckets: usize,
    events: usize,
    /// Those that had to pass others in the heap.
    heaped: usize,
}

impl Review {
    /// Opening buckets costs in proportion to their number, and the heap to the share of the events that one holds.
    fn best_sizing(&self, pending: usize) -> Sizing {
        let Self { buckets, events, heaped } = *self;
        let heaped = if Controller::HeapShare.is_on() { heaped } else { 0 };
        let headroom = events as f64 / (TUNING.calendar.events_per_heaped * heaped as f64);
        // With no experience this is NaN, which `min` passes over.
        let tolerable = events as f64 / buckets as f64 * headroom.sqrt();
        Sizing::of(
            ((2.0 * (pending as f64).sqrt()).min(tolerable) as usize)
                .max(TUNING.calendar.min_bucket),
        )
    }
}

pub(super) struct Queue<E> {
    /// With neither this nor `few`, the heap holds everything. That takes the least memory, and serves as a check on the rest.
    calendar: Option<Calendar<E>>,
    /// It holds everything, until that no longer fits.
    few: Option<Few<E>>,
    /// The events that `sorter` has put in order. The first `taken` in that order have lost their payloads.
    sorted: Vec<Event<E>>,
    sorter: Opaque<Sorter>,
    taken: usize,
    heap: BinaryHeap<Earliest<E>>,
    /// The open bucket's events that come after all those.
    unsorted: Vec<Event<E>>,
    /// How many events the open bucket started with, and those that the calendar has yet to hear have run.
    opened: usize,
    run: Span,
    len: usize,
    review: Review,
}

impl<E> Queue<E> {
    /// It starts as a plain heap.
    pub fn new(events: Vec<Earliest<E>>) -> Self {
        Self {
            calendar: None,
            few: None,
            sorted: Vec::new(),
            sorter: Sorter::new(),
            taken: 0,
            len: events.len(),
            heap: Earliest::heap_of(events),
            unsorted: Vec::new(),
            opened: 0,
            run: Span::EMPTY,
            review: Review::default(),
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn has_calendar(&self) -> bool {
        self.calendar.is_some()
    }

    /// Moves the events to a new calendar, which is sized for them.
    #[inline(never)]
    pub fn use_calendar(&mut self) {
        let mut calendar = Calendar::new(self.review.best_sizing(self.len), false);
        self.drain(&mut |event| calendar.store(event));
        calendar.calibrate();
        self.calendar = Some(calendar);
    }

    /// Moves the events to slots, if they are not there. They must fit.
    #[inline(never)]
    pub fn use_slots(&mut self) {
        if self.few.is_none() {
            let mut few = Few::new();
            self.drain(&mut |mut event| few.push(&mut event));
            self.few = Some(few);
        }
    }

    #[inline(never)]
    fn leave_slots(&mut self) {
        let events = self.few.take().into_iter().flat_map(Few::into_iter);
        events.for_each(|event| Earliest::push(&mut self.heap, event));
    }

    /// Leaves the queue an empty heap.
    #[inline(never)]
    pub fn take_all(&mut self) -> Vec<Earliest<E>> {
        self.leave_slots();
        let len = std::mem::take(&mut self.len);
        if self.calendar.is_none() {
            return std::mem::take(&mut self.heap).into_vec();
        }
        let mut events = Vec::with_capacity(len);
        self.drain(&mut |event| events.push(Earliest(event)));
        events
    }

    fn drain(&mut self, take: &mut dyn FnMut(Event<E>)) {
        self.leave_slots();
        self.drain_open(take);
        self.calendar.take().into_iter().for_each(|mut calendar| calendar.drain(take));
    }

    #[inline(never)]
    fn drain_open(&mut self, take: &mut dyn FnMut(Event<E>)) {
        let mut heap = std::mem::take(&mut self.heap).into_vec();
        drain_releasing(&mut heap, &mut |event| take(event.0));
        self.heap = Earliest::heap_of(heap);
        drain_releasing(&mut self.unsorted, take);
        drain_releasing(&mut self.sorted, &mut |event| {
            if event.payload.is_some() {
                take(event);
            }
        });
        self.sort();
    }

    /// Takes the event's payload.
    #[inline(always)]
    pub fn push(&mut self, event: &mut Event<E>) {
        self.len += 1;
        match &mut self.calendar {
            Some(calendar) if event.time >= calendar.open_until() => calendar.push(event),
            Some(_) => self.push_open(event),
            None => match &mut self.few {
                Some(few) if !few.is_full() => few.push(event),
                _ => self.push_heap(event),
            },
        }
    }

    #[inline(never)]
    fn push_heap(&mut self, event: &mut Event<E>) {
        if self.few.is_some() {
            self.leave_slots();
        }
        Earliest::push(&mut self.heap, event.take());
    }

    #[inline(never)]
    pub fn add(&mut self, mut event: Event<E>) {
        self.push(&mut event);
    }

    #[inline]
    fn push_open(&mut self, event: &mut Event<E>) {
        let last = self.sorter.order()[self.taken..].last();
        if last.is_some_and(|last| event.precedes(&self.sorted[last.index as usize])) {
            self.review.heaped += usize::from(!self.heap.is_empty());
            Earliest::push(&mut self.heap, event.take());
        } else {
            event.move_to(|event| self.unsorted.push(event));
        }
    }

    /// See [`Calendar::shelve`]. Says whether it took the timer.
    #[inline]
    pub fn shelve(&mut self, timer: &mut Event<E>) -> bool {
        self.calendar.iter_mut().for_each(|calendar| calendar.shelve(timer));
        self.len += usize::from(timer.payload.is_none());
        timer.payload.is_none()
    }

    /// Drops the event with this key and address, if it is quickly found. Says whether it was.
    #[inline]
    pub fn withdraw(&mut self, key: Key, address: u32) -> bool {
        let is_found = match &mut self.calendar {
            Some(calendar) => calendar.withdraw(key, address).is_some(),
            None => self.few.as_mut().is_some_and(|few| few.withdraw(key).is_some()),
        };
        self.len -= usize::from(is_found);
        is_found
    }

    /// Moves the earliest event to `next`, and says whether there was one. Returning it would cost a slow copy.
    #[inline(always)]
    pub fn pop_into(&mut self, next: &mut Event<E>) -> bool {
        if self.calendar.is_none() {
            let Some(few) = &mut self.few else { return self.pop_heap(next) };
            let has_event = few.pop_into(next);
            self.len -= usize::from(has_event);
            return has_event;
        } else if self.taken == self.sorted.len() && !self.refill()
            || !self.heap.is_empty() && self.is_heap_next()
        {
            return self.pop_heap(next);
        }
        let order = &self.sorter.order()[self.taken..];
        if let Some(ahead) = order.get(8) {
            prefetch_value(self.sorted.as_ptr().wrapping_add(ahead.index as usize));
        }
        (self.taken, self.len) = (self.taken + 1, self.len - 1);
        next.take_from(&mut self.sorted[order[0].index as usize]);
        true
    }

    /// Does what `push` and then `pop_into` would, if there is a quicker way. Says whether it did.
    #[inline(always)]
    pub fn exchange(&mut self, sent: &mut Event<E>, next: &mut Event<E>) -> bool {
        match (self.len, &mut self.few) {
            (0, _) => _ = next.take_from(sent),
            (1, Some(few)) => few.exchange_with_only(sent, next),
            _ => return false,
        }
        true
    }

    pub fn pop(&mut self) -> Option<Event<E>> {
        let mut next = Event::NONE;
        self.pop_into(&mut next).then_some(next)
    }

    /// An event that is likely to be popped after this many others.
    #[inline(always)]
    pub fn ahead(&self, count: usize) -> Option<&Event<E>> {
        self.sorted.get(self.sorter.order().get(self.taken + count)?.index as usize)
    }

    #[inline]
    fn is_heap_next(&self) -> bool {
        self.heap
            .peek()
            .zip(self.ahead(0))
            .is_some_and(|(heaped, sorted)| heaped.0.precedes(sorted))
    }

    #[inline(never)]
    fn pop_heap(&mut self, next: &mut Event<E>) -> bool {
        let Some(Earliest(event)) = self.heap.pop() else { return false };
        (*next, self.len) = (event, self.len - 1);
        if self.calendar.is_some() {
            self.note_run(Span { events: 1, earliest: next.time, latest: next.time });
        }
        true
    }

    /// The calendar hears of them in lots.
    #[inline]
    fn note_run(&mut self, span: Span) {
        self.run.merge(span);
        if self.run.events >= TUNING.calendar.min_bucket {
            self.tell_calendar();
        }
    }

    #[inline(never)]
    fn tell_calendar(&mut self) {
        let run = std::mem::replace(&mut self.run, Span::EMPTY);
        if self.calendar.as_mut().is_some_and(|calendar| calendar.note_run(run, self.opened))
            && let Some(mut calendar) = self.calendar.take()
        {
            calendar.narrow(&mut |calendar| self.drain_open(&mut |event| calendar.store(event)));
            self.calendar = Some(calendar);
        }
    }

    /// Call once the sorted events have all been taken. Says whether there are more.
    #[inline]
    fn refill(&mut self) -> bool {
        let time_at = |place: Option<&Entry>| Some(self.sorted[place?.index as usize].time);
        let order = self.sorter.order();
        if let Some((earliest, latest)) = time_at(order.first()).zip(time_at(order.last())) {
            self.note_run(Span { events: order.len(), earliest, latest });
        }
        self.sorted.clear();
        std::mem::swap(&mut self.sorted, &mut self.unsorted);
        if self.sorted.is_empty() {
            self.open_bucket();
        }
        self.sort();
        !self.sorted.is_empty()
    }

    #[inline(always)]
    fn sort(&mut self) {
        self.sorter.sort(&self.sorted);
        self.taken = 0;
    }

    #[inline(never)]
    fn open_bucket(&mut self) {
        let Some(calendar) = &mut self.calendar else { return };
        calendar.note_run(std::mem::replace(&mut self.run, Span::EMPTY), self.opened);
        (self.review.buckets, self.review.events) =
            (self.review.buckets + 1, self.review.events + self.opened);
        if self.review.events >= TUNING.calendar.review_every {
            calendar.sizing = std::mem::take(&mut self.review).best_sizing(self.len);
        }
        while self.sorted.is_empty() && self.len > 0 {
            let start = calendar.prepare(calendar.next_start());
            calendar.open(start, u64::MAX, &mut self.sorted);
        }
        self.opened = self.sorted.len();
    }

    #[inline(never)]
    pub fn visit<'a>(&'a self, visit: &mut dyn FnMut(&'a Event<E>)) {
        let open = self.sorted.iter().chain(&self.unsorted).chain(self.heap.iter().map(|it| &it.0));
        open.filter(|event| event.payload.is_some()).for_each(&mut *visit);
        self.few.iter().flat_map(Few::iter).for_each(&mut *visit);
        self.calendar.iter().for_each(|calendar| calendar.visit(visit));
    }

    #[inline(never)]
    pub fn retain(&mut self, keep: &mut dyn FnMut(&Event<E>) -> bool) {
        let mut len = 0;
        let mut keep = |event: &Event<E>| keep(event).then(|| len += 1).is_some();
        if let Some(mut calendar) = self.calendar.take() {
            self.drain_open(&mut |event| calendar.store(event));
            calendar.sift(&mut |event| keep(&event).then_some(event));
            self.calendar = Some(calendar);
        } else {
            self.leave_slots();
            Earliest::retain(&mut self.heap, &mut |event| keep(event));
        }
        self.len = len;
    }

    /// What a pass over the events costs.
    pub fn cost_of_pass(&self) -> usize {
        self.calendar.as_ref().map_or(0, Calendar::cost_of_pass).max(self.len)
    }

    /// Gives up the room that a burst left.
    pub fn trim(&mut self) {
        self.heap.trim();
        self.sorted.trim();
        self.unsorted.trim();
        self.sorter.trim();
        self.calendar.iter_mut().for_each(|calendar| _ = calendar.trim());
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::event::Stamp;

    #[test]
    fn buckets_shrink_while_many_events_pass_through_the_heap() {
        let target =
            |heaped| Review { buckets: 10, events: 2000, heaped }.best_sizing(10_000).target;
        assert_eq!([0, 250, 1000].map(target), [200, 200, 100]);
    }

    #[test]
    fn a_few_events_come_out_in_order_through_near_ties_and_overflows() {
        let rng = &mut rand_pcg::Pcg64Mcg::seed_from_u64(1);
        let (mut queue, mut expected) = (Queue::new(Vec::new()), BTreeSet::<Key>::new());
        let (mut now, mut overflows) = (Key::first_at(1f64.to_bits()), 0);
        for _ in 0..50_000 {
            if queue.len() < 24 {
                queue.use_slots();
            }
            let had_slots = queue.few.is_some();
            let key = now.child(now.time + rng.random_range(0..4), 1, rng.random()).unwrap();
            let (mut sent, mut next) = (Event::new(Stamp::new(key, 0, 0), Some(key)), Event::NONE);
            if queue.exchange(&mut sent, &mut next) {
                expected.insert(key);
                assert_eq!(next.payload, expected.pop_first());
                now = next.key();
            }
            for _ in 0..if rng.random_ratio(1, 300) { 30 } else { rng.random_range(0..3) } {
                let spread = [1, 8, 64, 1 << 30][rng.random_range(0..4)];
                let time = now.time + rng.random_range(0..spread);
                let key = now.child(time, rng.random_range(0..2), rng.random()).unwrap();
                queue.add(Event::new(Stamp::new(key, 0, 0), Some(key)));
                expected.insert(key);
            }
            overflows += usize::from(had_slots && queue.few.is_none());
            if let Some(&timer) = expected.iter().nth(rng.random_range(0..60)) {
                assert_eq!(queue.withdraw(timer, 0), queue.few.is_some());
                expected.retain(|&key| key != timer || queue.few.is_none());
            }
            let mut pending = BTreeSet::new();
            queue.visit(&mut |event| _ = pending.insert(event.key()));
            assert_eq!((&pending, queue.len()), (&expected, expected.len()));
            for _ in 0..1 + expected.len() / 30 {
                let popped = queue.pop().and_then(|event| event.payload);
                assert_eq!(popped, expected.pop_first());
                now = popped.unwrap_or(now);
            }
        }
        assert!(overflows > 20, "{overflows}");
    }

    #[test]
    fn events_come_out_in_order_through_bursts_ties_far_timers_and_withdrawals() {
        for seed in 0..60 {
            let rng = &mut rand_pcg::Pcg64Mcg::seed_from_u64(seed);
            let (mut queue, mut expected, mut now) =
                (Queue::new(Vec::new()), BTreeSet::new(), Key::ZERO);
            let (mut scale, mut ties, mut timers) = (1.0, 0.0, Vec::new());
            queue.use_calendar();
            for _ in 0..8000 {
                if rng.random_ratio(1, 1000) {
                    (scale, ties) = (10f64.powi(rng.random_range(-9..9)), rng.random());
                }
                let sends = if rng.random_ratio(1, 1000) { 500 } else { rng.random_range(0..3) };
                for _ in 0..sends {
                    let delay = match rng.random_range(0..50) {
                        0 => 10f64.powi(rng.random_range(-20..20)),
                        _ if rng.random_bool(ties) => f64::from(rng.random_range(0..2)),
                        _ => rng.random(),
                    };
                    let time = (now.seconds() + scale * delay).to_bits();
                    let key = now.child(time, rng.random_range(0..2), rng.random()).unwrap();
                    let mut event = Event::new(Stamp::new(key, 0, 0), Some(key));
                    if rng.random_ratio(1, 4) && queue.shelve(&mut event) {
                        timers.push(key);
                    } else {
                        queue.push(&mut event);
                    }
                    expected.insert(key);
                }
                if let Some(timer) = timers.pop_if(|_| rng.random_ratio(1, 5))
                    && queue.withdraw(timer, 0)
                {
                    assert!(expected.remove(&timer));
                }
                if rng.random_ratio(1, 2000) {
                    queue.retain(&mut |event| event.id % 2 == 0);
                    expected.retain(|key| key.id % 2 == 0);
                }
                let popped = queue.pop().and_then(|event| event.payload);
                assert_eq!(
                    (popped, queue.len()),
                    (expected.pop_first(), expected.len()),
                    "seed {seed}"
                );
                now = popped.unwrap_or(now);
            }
        }
    }
}

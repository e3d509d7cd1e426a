//! A calendar queue that sizes itself: future events, unsorted, in buckets of equal width.
//!
//! Both executors keep their pending events here. Each *opens* the earliest bucket, takes its events out, and
//! orders them in its own way. Events that then fall in the open bucket never come here.

mod buckets;
mod chunks;
mod ring;
mod shelf;
mod sorter;
mod width;

pub(crate) use sorter::{Entry, Sorter};
pub(crate) use width::{Sizing, Span};
#[cfg(feature = "_bench")]
pub(crate) use {buckets::Buckets, ring::Shape};

use crate::event::{Event, Key, Stamp};
use crate::tuning::TUNING;
use shelf::Shelf;
use width::{Sample, Votes, end_of_great_tie, width_from_sample};

const MAX_BUCKETS: usize = 1 << 16;
/// Timers leave the shelf when they are due within this many buckets.
const SHELF_NOTICE: f64 = 8.0;

pub(crate) struct Calendar<E> {
    buckets: buckets::Buckets<E>,
    shelf: Shelf<E>,
    /// Events before this time belong to the open bucket, and the rest are here.
    open_until: u64,
    pub sizing: Sizing,
    /// About how many events a bucket of the present width runs.
    occupancy: usize,
    /// The most events that it has been seen to hold. The ring is sized for that, as they may come in waves.
    peak_size: usize,
    /// Where the next bucket is to be cut, because it starts with a great tie; otherwise `u64::MAX`.
    tie_end: u64,
    /// The events that have run since the open bucket last voted.
    run: Span,
    votes: Votes,
    /// The factor of the last change that they made, and how many times the usual votes the next takes.
    last_factor: f64,
    patience: usize,
    /// How many events have run since the ring was last reshaped, and the shelf last swept. That is what pays
    /// for the next pass over either.
    since_reshape: usize,
    since_sweep: usize,
    /// Whether memory matters more than speed.
    pub is_frugal: bool,
}

impl<E> Calendar<E> {
    pub fn new(sizing: Sizing, is_frugal: bool) -> Self {
        Self {
            buckets: buckets::Buckets::new(chunk_len_for(sizing.target, is_frugal)),
            shelf: Shelf::new(),
            open_until: 0,
            sizing,
            occupancy: sizing.target,
            peak_size: 0,
            tie_end: u64::MAX,
            run: Span::EMPTY,
            votes: Votes::default(),
            last_factor: 1.0,
            patience: 1,
            since_reshape: 0,
            since_sweep: 0,
            is_frugal,
        }
    }

    pub fn bytes(&self) -> usize {
        self.buckets.bytes() + self.shelf.bytes()
    }

    /// Roughly how many events are held.
    pub fn size(&self) -> usize {
        self.buckets.ring_capacity() + self.buckets.outside_len() + self.shelf.slots()
    }

    /// What a pass over the events costs, with the empty buckets that it must visit too.
    pub fn cost_of_pass(&self) -> usize {
        self.size().max(self.buckets.shape().buckets / 2)
    }

    #[inline(always)]
    pub fn open_until(&self) -> u64 {
        self.open_until
    }

    pub fn width(&self) -> f64 {
        self.buckets.shape().width
    }

    pub fn occupancy(&self) -> usize {
        self.occupancy
    }

    /// Takes in an event that is beyond the open bucket.
    #[inline(always)]
    pub fn push(&mut self, event: &mut Event<E>) {
        self.buckets.push_from(event);
    }

    /// Takes in any event, while the executor holds none of the open bucket's.
    pub fn store(&mut self, event: Event<E>) {
        self.shut_from(event.time);
        self.buckets.push(event);
    }

    /// Treats nothing from `time` on as opened. The executor must hold none of the open bucket's events.
    pub fn shut_from(&mut self, time: u64) {
        self.open_until = self.open_until.min(time);
    }

    /// See [`Buckets::sort`](buckets::Buckets::sort). What is for the open bucket is returned first.
    #[inline(always)]
    pub fn sort(
        &mut self,
        events: &mut Vec<Event<E>>,
        is_local: impl Fn(u32) -> bool + Copy,
    ) -> [&mut Vec<Event<E>>; 2] {
        self.buckets.sort(events, self.open_until, is_local)
    }

    /// Takes the payload of a timer that is likely to be cancelled, if there is a better place for it than a bucket.
    #[inline]
    pub fn shelve(&mut self, timer: &mut Event<E>) {
        if timer.time >= self.open_until {
            self.shelf.put(timer);
        }
    }

    /// Takes out the message with this key and address, if it is quickly found and no anti-message awaits it.
    #[inline]
    pub fn withdraw(&mut self, key: Key, address: u32) -> Option<Event<E>> {
        if key.time < self.open_until {
            return None;
        }
        let shelved = self.shelf.take(key, |timer| timer.address == address);
        shelved.or_else(|| self.buckets.withdraw(key, address))
    }

    /// Drops the message with this stamp if it is shelved, or among the last that its bucket was given.
    #[inline]
    pub fn remove_recent(&mut self, stamp: Stamp) -> bool {
        self.buckets.remove_recent(stamp)
            || self.shelf.take(stamp.key(), |timer| timer.stamp() == stamp).is_some()
    }

    /// No event here is earlier, and it is `u64::MAX` only if there is none.
    #[inline]
    pub fn next_start(&self) -> u64 {
        self.buckets.earliest().min(self.shelf.earliest()).max(self.open_until)
    }

    /// Chooses a width afresh, from the events that a run starts with.
    pub fn calibrate(&mut self) {
        let mut len = 0;
        self.buckets.visit(&mut |_| len += 1);
        let mut sample = Sample::of(256, len);
        self.buckets.visit(&mut |event| sample.offer(event.time));
        let times = sample.into_sorted();
        let least = times.first().copied().unwrap_or(0.0);
        let sampled = width_from_sample(&times, len, self.sizing.target);
        let width = sampled.unwrap_or(if least > 0.0 { least } else { 1.0 });
        self.occupancy = self.sizing.target;
        self.reshape(width, least_start(&times, width));
    }

    /// Gets the bucket that holds `start`, which is `next_start`, ready to be opened. Returns the next start
    /// again, as that can show it to be later than it seemed.
    pub fn prepare(&mut self, mut start: u64) -> u64 {
        self.count_votes(start);
        self.tie_end = u64::MAX;
        if self.buckets.len_at(start) > self.overfull_len() {
            self.split_bucket(start);
        }
        loop {
            start = self.next_start();
            let width = self.buckets.width_at(start);
            let after = |buckets: f64| (Key::first_at(start).seconds() + buckets * width).to_bits();
            if start == u64::MAX || self.shelf.earliest() > after(1.0) {
                return start;
            }
            let is_paid_for = std::mem::take(&mut self.since_sweep) >= self.shelf.slots();
            let until = if is_paid_for { after(SHELF_NOTICE) + 1 } else { u64::MAX };
            self.shelf.sweep(until, &mut |timer| self.buckets.push(timer));
        }
    }

    /// How many events the ring has in the bucket that holds `time`.
    pub fn len_at(&self, time: u64) -> usize {
        self.buckets.len_at(time)
    }

    /// Whether opening the bucket at `start` would yield more than `limit` events, and if so about how many.
    pub fn excess_at(&self, start: u64, limit: usize) -> Option<usize> {
        let inside = self.buckets.len_at(start);
        let may_be = inside + self.buckets.outside_len() > limit;
        may_be.then(|| inside + self.buckets.outside_len_at(start)).filter(|&len| len > limit)
    }

    /// Opens the bucket at `start`, which `prepare` has just returned, as far as `cut`. Its events are added to
    /// `events`.
    #[inline(never)]
    pub fn open(&mut self, start: u64, cut: u64, events: &mut Vec<Event<E>>) {
        self.open_until = self.buckets.turn_to(start).min(cut).min(self.tie_end.max(start + 1));
        self.buckets.take(start, self.open_until, |chunk| events.append(chunk));
    }

    /// Takes note of events that have run. Says whether they are so many, for a bucket that started with
    /// `opened`, that `narrow` should be called.
    #[inline]
    pub fn note_run(&mut self, span: Span, opened: usize) -> bool {
        self.run.merge(span);
        self.since_reshape += span.events;
        self.since_sweep += span.events;
        self.run.events > opened + self.overfull_len()
    }

    pub fn overfull_len(&self) -> usize {
        TUNING.calendar.overfull * self.occupancy
    }

    /// The open bucket keeps refilling. If it is too wide, `close` must `store` the events that are left in it.
    #[cold]
    pub fn narrow(&mut self, close: &mut dyn FnMut(&mut Self)) {
        let (run, width) = (std::mem::replace(&mut self.run, Span::EMPTY), self.width());
        self.votes.cast(run, width, self.sizing);
        let Some(suitable) = run.width_for(self.sizing.target) else { return };
        let suitable = self.sizing.widen(suitable);
        let is_far_ahead =
            f64::from_bits(self.open_until) > f64::from_bits(run.latest) + 2.0 * width;
        if self.is_worth_narrowing(suitable, run.latest, 0) {
            close(self);
            self.reshape(suitable, self.open_until.min(run.earliest));
        } else if is_far_ahead {
            close(self);
        }
    }

    #[cold]
    fn split_bucket(&mut self, start: u64) {
        let (len, times) = (self.buckets.len_at(start), self.buckets.sample_at(start, 64));
        if let Some(suitable) = width_from_sample(&times, len, self.sizing.target)
            && let suitable = self.sizing.widen(suitable)
            && self.is_worth_narrowing(suitable, start, len)
        {
            self.reshape(suitable, least_start(&times, suitable).max(start));
        } else if let Some(last) = end_of_great_tie(&times)
            && self.width() > 4.0 * self.sizing.free_width
        {
            // A tie says nothing of the right width, and what it sends would all run out of order.
            self.tie_end = last.to_bits() + 1;
        }
    }

    fn is_worth_narrowing(&self, width: f64, time: u64, events_helped: usize) -> bool {
        let is_affordable =
            4 * (self.since_reshape + events_helped) >= self.buckets.ring_capacity();
        is_affordable && ring::Shape::usable_width(width, time) < self.width() / 2.0
    }

    fn count_votes(&mut self, start: u64) {
        let shape = self.buckets.shape();
        self.votes.cast(std::mem::replace(&mut self.run, Span::EMPTY), shape.width, self.sizing);
        if self.votes.events
            < self.patience * TUNING.calendar.min_votes.max(self.buckets.ring_capacity() / 2)
        {
            return;
        }
        let votes = std::mem::take(&mut self.votes);
        let (width, occupancy) = votes.outcome(shape.width, self.sizing);
        self.occupancy = occupancy;
        if width != shape.width {
            // A width that flips to and fro is as good one way as the other, and each flip moves every event.
            let factor = width / shape.width;
            let is_flip = std::mem::replace(&mut self.last_factor, factor) * factor == 1.0
                && factor.max(factor.recip()) == 2.0;
            self.patience =
                if is_flip { (2 * self.patience).min(TUNING.calendar.max_patience) } else { 1 };
        }
        let wanted = self.shape_for(width);
        let is_too_short = std::mem::take(&mut self.buckets.misses) > votes.events / 64
            && wanted.buckets > shape.buckets;
        if is_too_short || width != shape.width || wanted.chunk_len >= 4 * shape.chunk_len {
            self.reshape(width, start);
        }
    }

    fn shape_for(&mut self, width: f64) -> ring::Shape {
        self.peak_size = self.size().max(if self.is_frugal { 0 } else { self.peak_size });
        // Eight times the mean delay holds all but a few in a thousand exponential delays. Each
        // bucket wastes part of a chunk, so a frugal ring lets a few in a hundred wait outside.
        let (is_frugal, delays) = (self.is_frugal, if self.is_frugal { 3 } else { 8 });
        let buckets =
            (delays * self.peak_size / self.occupancy).next_power_of_two().clamp(64, MAX_BUCKETS);
        ring::Shape {
            width,
            buckets,
            chunk_len: chunk_len_for(self.occupancy, is_frugal),
            is_frugal,
        }
    }

    #[inline(never)]
    fn reshape(&mut self, width: f64, start: u64) {
        let shape = self.shape_for(width);
        self.buckets.reshape(shape, start);
        (self.votes, self.since_reshape) = (Votes::default(), 0);
    }

    /// Shows every event to `visit`.
    pub fn visit<'a>(&'a self, visit: &mut dyn FnMut(&'a Event<E>)) {
        self.buckets.visit(visit);
        self.shelf.iter().for_each(visit);
    }

    /// The same, for a change that leaves their keys as they are.
    pub fn visit_mut(&mut self, visit: &mut dyn FnMut(&mut Event<E>)) {
        self.buckets.visit_mut(visit);
        self.shelf.iter_mut().for_each(visit);
    }

    /// Passes every event through `keep`, which returns those that stay.
    pub fn sift(&mut self, keep: &mut dyn FnMut(Event<E>) -> Option<Event<E>>) {
        self.buckets.sift(keep);
        let mut shelf = std::mem::replace(&mut self.shelf, Shelf::new());
        shelf
            .sweep(u64::MAX, &mut |timer| keep(timer).iter_mut().for_each(|it| self.shelf.put(it)));
    }

    /// Hands over every event, giving memory back along the way.
    pub fn drain(&mut self, take: &mut dyn FnMut(Event<E>)) {
        self.shelf.sweep(u64::MAX, take);
        self.buckets.drain(take);
    }

    /// Gives up the room that a burst left. Returns about how many events it was for.
    pub fn trim(&mut self) -> usize {
        self.buckets.trim()
    }

    /// Frees what is held only for reuse, and is frugal from now on.
    pub fn shrink(&mut self) {
        self.is_frugal = true;
        self.reshape(self.width(), self.next_start().min(f64::MAX.to_bits()));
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
fn chunk_len_for(occupancy: usize, is_frugal: bool) -> usize {
    let (divisor, least) = if is_frugal {
        (32, 8)
    } else if occupancy > 256 {
        (16, 16)
    } else {
        (8, 8)
    };
    1 << (occupancy / divisor).clamp(least, 64).ilog2()
}

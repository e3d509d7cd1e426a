//! What an LP has sent itself for the span of time that it is running through.

use crate::event::Event;

/// A run ends once its LP has sent itself this many, or has had one pass this many others. A heap then does better.
const MAX_EVENTS: u8 = u8::MAX;
const MAX_PASSED: u8 = 32;
const NEVER: u64 = u64::MAX;

pub(crate) struct OwnSends<E> {
    /// Whether the run must end with the present execution.
    pub ends_run: bool,
    /// Whether each must leave its header among the other sends, for the log.
    pub are_logged: bool,
    /// In the order that they were sent. Those that have been taken have no payload.
    pub events: Vec<Event<E>>,
    /// Their times and indexes, earliest first, and then `NEVER`. A byte reaches every place with no check.
    times: [u64; 256],
    indexes: [u8; 256],
    /// The first place that has not been taken.
    next: u8,
    /// How many the runs so far have sent without logging them.
    pub unlogged: usize,
}

impl<E> OwnSends<E> {
    pub(super) fn new() -> Self {
        let (events, times, indexes) = (Vec::new(), [NEVER; 256], [0; 256]);
        Self { ends_run: false, are_logged: false, events, times, indexes, next: 0, unlogged: 0 }
    }

    #[cold]
    pub(super) fn grow(&mut self) {
        self.events.reserve(1);
    }

    /// Puts the last of the events, which is at this time, after the others. Says whether nothing more need be done.
    #[inline(always)]
    pub(super) fn append_last(&mut self, time: u64) -> bool {
        let index = (self.events.len() - 1) as u8;
        (self.times[usize::from(index)], self.indexes[usize::from(index)]) = (time, index);
        self.times[usize::from(index.wrapping_add(1))] = NEVER;
        // Those that have been taken are no later.
        let is_latest = index == 0 || self.times[usize::from(index - 1)] < time;
        is_latest && index < MAX_EVENTS - 1 && !self.are_logged
    }

    /// Gives it back, if it is one too many.
    #[inline(always)]
    pub(super) fn pop_excess(&mut self) -> Option<Event<E>> {
        if self.events.len() < usize::from(MAX_EVENTS) {
            return None;
        }
        (self.times[self.events.len() - 1], self.ends_run) = (NEVER, true);
        self.events.pop()
    }

    /// Moves it back to its place.
    #[inline(always)]
    pub(super) fn sift_last(&mut self, time: u64) {
        let index = (self.events.len() - 1) as u8;
        let mut place = index;
        while place > self.next {
            let [here, before] = [place, place - 1].map(usize::from);
            let (other_time, other) = (self.times[before], self.indexes[before]);
            if other_time < time || other_time == time && self.wins_tie(other, index) {
                break;
            }
            (self.times[here], self.indexes[here], place) = (other_time, other, place - 1);
        }
        (self.times[usize::from(place)], self.indexes[usize::from(place)]) = (time, index);
        self.ends_run |= index - place >= MAX_PASSED;
    }

    #[inline(never)]
    fn wins_tie(&self, index: u8, other: u8) -> bool {
        self.events[usize::from(index)].key() < self.events[usize::from(other)].key()
    }

    /// The time of the earliest; `u64::MAX` if there is none.
    #[inline(always)]
    pub fn first_time(&self) -> u64 {
        self.times[usize::from(self.next)]
    }

    #[inline(always)]
    pub fn first(&self) -> &Event<E> {
        &self.events[usize::from(self.indexes[usize::from(self.next)])]
    }

    /// The same event, which is the caller's to take.
    #[inline(always)]
    pub fn pop(&mut self) -> &mut Event<E> {
        let index = self.indexes[usize::from(self.next)];
        self.next += 1;
        &mut self.events[usize::from(index)]
    }

    /// Drops those that the execution with this serial has sent. The run must end.
    pub fn discard(&mut self, serial: u32) {
        self.ends_run = false;
        while self.events.pop_if(|event| event.stamp().serial() == serial).is_some() {}
    }

    /// Ends a run, and adds the events that it has not taken to `left`.
    #[inline(always)]
    pub fn end_run(&mut self, left: &mut Vec<Event<E>>) {
        self.unlogged += if self.are_logged { 0 } else { self.events.len() };
        if self.first_time() != NEVER {
            self.leave(left);
        }
        self.events.clear();
        (self.next, self.times[0]) = (0, NEVER);
    }

    #[inline(never)]
    fn leave(&mut self, left: &mut Vec<Event<E>>) {
        left.extend(self.events.drain(..).filter(|event| event.payload.is_some()));
    }
}

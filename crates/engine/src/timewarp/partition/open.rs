//! The events of the open bucket. Each is in one of three places.
//!
//! | Place | Holds | Is run |
//! |---|---|---|
//! | *fresh* | events as they came, in no order | one to an LP, where most are alone at theirs |
//! | the *sorted* ones | fresh events that have been sorted by LP and key | LP by LP, each through all that it has |
//! | its LP's pairing heap | what came later, or is not plain, and with it the rest of that LP's events | in the same way, last |
//!
//! The LPs take their turns without regard to one another's times. Where that would cost too many rollbacks, the heaps
//! take every event and are melded into one, and each turn is of the one earliest event.

use std::ops::Range;

use super::lps::{Lp, Lps};
use super::pairing_heap::{Heap, PairingHeaps, Slab};
use super::queues::Queues;
use super::sorted::{Sorted, SortedTurns, move_all};
use crate::calendar::Sorter;
use crate::event::{Event, Key, Stamp};
use crate::model::Model;
use crate::opaque::Opaque;
use crate::sys::hints::prefetch_start;
use crate::sys::memory::Trim;

/// Fewer events than this are quicker to link than to sort.
const MIN_SORTED: usize = 32;
/// A larger bucket takes too much memory to be sorted by key, and goes to the heaps as it is.
const MAX_PRESORTED: usize = 1 << 17;

/// In what order the LPs of a new bucket take their turns.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Turns {
    Any,
    /// That of their earliest events.
    ByFirstKey,
    /// An event at a time, in the order of their keys.
    Strict,
}

pub(crate) struct Open<E> {
    /// Those from `next_fresh` on have not been taken.
    fresh: Vec<Event<E>>,
    next_fresh: usize,
    /// Fresh events that were taken, and must wait for another at their LP.
    later: Vec<Event<E>>,
    /// Whether too many have had to.
    pub is_crowded: bool,
    /// While this has events, none is fresh.
    sorted: Sorted<E>,
    heaps: PairingHeaps<E>,
    sorter: Opaque<Sorter>,
    /// `turns[next..end]` are the slots of the LPs whose heaps are not empty. Each turn pops a node,
    /// so one entry for each node is room enough, and entries can be written before they are wanted.
    turns: Vec<u32>,
    next: usize,
    end: usize,
    /// Where the turns that have been lined up end.
    last: usize,
    is_strict: bool,
    /// The one heap, while `is_strict`.
    melded: Heap,
}

/// The heaps, and the LPs that are waiting for a turn, as plain slices.
pub(super) struct HeapTurns<'a, E> {
    slab: Slab<'a, E>,
    turns: &'a mut [u32],
    next: &'a mut usize,
    end: &'a mut usize,
    /// Where the batch's turns end.
    last: &'a mut usize,
}

impl<E> HeapTurns<'_, E> {
    /// Makes the present turn the batch's last.
    pub fn end_batch_here(&mut self) {
        *self.last = *self.next + 1;
    }
}

impl<E> Queues<E> for HeapTurns<'_, E> {
    const ARE_HEAPS: bool = true;

    #[inline(always)]
    fn next_slot(&self) -> Option<usize> {
        (*self.next < *self.last).then(|| self.turns[*self.next] as usize)
    }

    #[inline(always)]
    fn prefetch<M: Model<Event = E>>(&self, model: &M, lps: &[Lp<M::State>]) {
        for (ahead, is_next) in [(2, false), (1, true)] {
            // Past the last turn it is some other LP, or none.
            let Some(lp) = lps.get(self.turns[*self.next + ahead] as usize) else { continue };
            if !is_next {
                prefetch_start(&lp.state);
            }
            if let Some(Event { payload: Some(payload), .. }) = self.slab.peek(lp.queue) {
                model.prefetch(lp.number, &lp.state, payload, is_next);
            }
        }
    }

    #[inline(always)]
    fn first_time<S>(&self, lp: &Lp<S>, _: usize) -> u64 {
        self.slab.first_time(lp.queue)
    }

    #[inline(always)]
    fn first<S>(&self, lp: &Lp<S>) -> &Event<E> {
        self.slab.peek(lp.queue).expect("the heap is not empty")
    }

    #[inline(always)]
    fn pop<S>(&mut self, lp: &mut Lp<S>) -> &mut Event<E> {
        self.slab.pop(&mut lp.queue)
    }

    /// An LP that has events left goes to the back.
    #[inline(always)]
    fn end_turn<S>(&mut self, lp: &Lp<S>, slot: usize) {
        if !lp.queue.is_empty() {
            self.turns[*self.end] = slot as u32;
            *self.end += 1;
        }
        *self.next += 1;
    }
}

/// How many entries there are beyond one for each node, for looking ahead.
const SPARE_TURNS: usize = 8;

#[cold]
fn make_room(turns: &mut Vec<u32>, nodes: usize) {
    turns.resize(nodes + 64, 0);
}

/// Drops the message with this stamp, if it is among the last few of the events from index `first` on.
pub(super) fn drop_recent<E>(events: &mut Vec<Event<E>>, first: usize, stamp: Stamp) -> bool {
    const RECENT: usize = 32;
    let mut recent = (first..events.len()).rev().take(RECENT);
    let is_it = |event: &Event<E>| event.id == stamp.key().id && event.stamp() == stamp;
    let found = recent.find(|&index| is_it(&events[index]) && !events[index].is_anti());
    found.map(|index| events.swap_remove(index)).is_some()
}

impl<E> Open<E> {
    const BYTES_PER_EVENT: usize = PairingHeaps::<E>::BYTES_PER_EVENT + size_of::<u32>();

    pub fn new() -> Self {
        Self {
            fresh: Vec::new(),
            next_fresh: 0,
            later: Vec::new(),
            is_crowded: false,
            sorted: Sorted::new(),
            heaps: PairingHeaps::new(),
            sorter: Sorter::new(),
            turns: Vec::new(),
            next: 0,
            end: 0,
            last: 0,
            is_strict: false,
            melded: Heap::EMPTY,
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.has_only_fresh() && self.fresh_len() == 0
    }

    #[inline]
    pub fn has_only_fresh(&self) -> bool {
        self.next == self.end && self.melded.is_empty() && !self.has_sorted()
    }

    #[inline]
    pub fn fresh(&self) -> &[Event<E>] {
        &self.fresh[self.next_fresh..]
    }

    #[inline]
    pub fn has_sorted(&self) -> bool {
        !self.sorted.is_empty()
    }

    #[inline]
    pub fn fresh_len(&self) -> usize {
        self.fresh.len() - self.next_fresh
    }

    #[inline]
    pub fn is_strict(&self) -> bool {
        self.is_strict
    }

    /// How many events have come in since the tier was last empty or compacted.
    #[inline]
    pub fn intake(&self) -> usize {
        self.heaps.events().len() + self.fresh.len() + self.sorted.events().len()
    }

    /// The latest time of any of those.
    #[inline]
    pub fn latest(&self) -> u64 {
        let unlinked = self.fresh.iter().chain(self.sorted.events());
        unlinked.fold(self.heaps.latest(), |latest, event| event.time.max(latest))
    }

    pub fn bytes(&self) -> usize {
        self.heaps.capacity() * Self::BYTES_PER_EVENT
            + self.sorter.bytes()
            + self.sorted.bytes()
            + self.fresh.capacity() * size_of::<Event<E>>()
    }

    /// Takes in a new bucket, which `fill` appends. The tier must have only fresh events.
    #[inline]
    pub(super) fn restart<S>(
        &mut self,
        lps: &mut Lps<S>,
        turns: Turns,
        fill: impl FnOnce(&mut Vec<Event<E>>),
    ) {
        self.heaps.clear();
        self.fresh.drain(..self.next_fresh);
        self.sorted.clear(&mut self.fresh);
        fill(&mut self.fresh);
        (self.next, self.end, self.next_fresh) = (0, 0, 0);
        (self.is_strict, self.is_crowded) = (turns == Turns::Strict, false);
        match turns {
            Turns::Any => {}
            _ if self.fresh.len() >= MAX_PRESORTED => self.link_all(lps),
            _ => self.link_sorted(lps),
        }
    }

    /// Hands over up to this many fresh events, with a list for any that must wait for another at their LP. Call
    /// `return_later` if that is used.
    #[inline(always)]
    pub fn take_fresh(&mut self, most: usize) -> (&mut [Event<E>], &mut Vec<Event<E>>) {
        let taken = self.next_fresh..self.fresh.len().min(self.next_fresh + most);
        self.next_fresh = taken.end;
        (&mut self.fresh[taken], &mut self.later)
    }

    #[inline]
    pub fn return_later(&mut self) {
        let mut later = std::mem::take(&mut self.later);
        self.add_fresh(&mut later);
        self.later = later;
    }

    /// See [`drop_recent`].
    #[inline]
    pub fn drop_recent_fresh(&mut self, stamp: Stamp) -> bool {
        drop_recent(&mut self.fresh, self.next_fresh, stamp)
    }

    /// Takes back a straggler that is plain now. It goes first, or its LP's later events could overtake it again and again.
    #[inline]
    pub fn put_back(&mut self, event: Event<E>) {
        match self.next_fresh.checked_sub(1) {
            Some(place) => (self.fresh[place], self.next_fresh) = (event, place),
            None => self.fresh.insert(0, event),
        }
    }

    /// Takes back an event that needs a heap.
    #[inline]
    pub fn set_aside(&mut self, event: Event<E>) {
        self.heaps.appended().push(event);
    }

    /// Call after that, and after turns of the sorted events.
    #[inline]
    pub fn link_set_aside<S>(&mut self, lps: &mut Lps<S>) {
        if self.heaps.has_new() {
            self.link(lps);
        }
    }

    #[inline]
    fn add_fresh(&mut self, events: &mut Vec<Event<E>>) {
        if self.fresh_len() <= self.next_fresh / 4 {
            self.fresh.drain(..std::mem::take(&mut self.next_fresh));
        }
        self.fresh.append(events);
    }

    /// Puts every event in its heap.
    #[inline(never)]
    pub fn link_all<S>(&mut self, lps: &mut Lps<S>) {
        self.fresh.drain(..std::mem::take(&mut self.next_fresh));
        if self.has_sorted() {
            self.sorted.dissolve(&mut self.fresh);
        }
        move_all(&mut self.fresh, self.heaps.appended());
        self.link(lps);
    }

    /// Sorts the fresh events, whose times are within `times`, by LP.
    #[inline]
    pub fn group_fresh<S>(&mut self, lps: &mut Lps<S>, times: Range<u64>) {
        match self.fresh_len() {
            0 => {}
            1..MIN_SORTED => self.link_all(lps),
            _ => {
                self.fresh.drain(..std::mem::take(&mut self.next_fresh));
                let count = lps.len();
                self.sorted.form(&mut self.fresh, times, (lps.parts().0, count), &mut self.sorter);
            }
        }
    }

    #[inline]
    fn make_room(&mut self) {
        let nodes = self.heaps.events().len();
        if self.turns.len() < nodes + SPARE_TURNS {
            make_room(&mut self.turns, nodes);
        }
    }

    /// Keeps strict order until the next bucket.
    #[inline(never)]
    pub fn order<S>(&mut self, lps: &mut Lps<S>) {
        self.is_strict = true;
        for &slot in &self.turns[self.next..self.end] {
            let queue = std::mem::replace(&mut lps.at_mut(slot as usize).queue, Heap::EMPTY);
            self.heaps.slab().meld(&mut self.melded, queue);
        }
        (self.next, self.end) = (0, 0);
        self.link_all(lps);
    }

    /// Takes in events for the open bucket.
    #[inline]
    pub fn add<S>(&mut self, lps: &mut Lps<S>, events: &mut Vec<Event<E>>) {
        if !self.is_strict && self.next == self.end && !self.has_sorted() {
            return self.add_fresh(events);
        }
        self.heaps.appended().append(events);
        self.link(lps);
    }

    /// Puts the appended events in their heaps.
    #[inline(never)]
    fn link<S>(&mut self, lps: &mut Lps<S>) {
        let new = self.heaps.make_nodes();
        self.link_each(lps, |_| new);
    }

    #[inline(never)]
    fn link_sorted<S>(&mut self, lps: &mut Lps<S>) {
        self.sorter.sort(&self.fresh);
        std::mem::swap(self.heaps.appended(), &mut self.fresh);
        // That makes one heap a chain, and gives many their turns in order.
        let (len, latest_first) = (self.heaps.make_nodes().len(), self.is_strict);
        let place = move |step| if latest_first { len - 1 - step } else { step };
        self.link_each(lps, |sorter| {
            let order = sorter.order();
            (0..len).map(move |step| order[place(step)].index as usize)
        });
    }

    #[inline(always)]
    fn link_each<'a, S, I: Iterator<Item = usize>>(
        &'a mut self,
        lps: &mut Lps<S>,
        indexes: impl FnOnce(&'a Sorter) -> I,
    ) {
        self.make_room();
        let (mut slab, indexes) = (self.heaps.slab(), indexes(&self.sorter));
        if self.is_strict {
            return indexes.for_each(|index| slab.add(&mut self.melded, index));
        }
        let ((slots, lps), turns, mut end) = (lps.parts(), &mut self.turns[..], self.end);
        for index in indexes {
            let slot = slots.of(slab.address_at(index));
            let queue = &mut lps[slot].queue;
            // Whether the LP needs a turn is a coin toss, so there is no branch on it.
            turns[end] = slot as u32;
            end += usize::from(queue.is_empty());
            slab.add(queue, index);
        }
        self.end = end;
    }

    /// Gets turns of the heaps ready that can be taken before any of their sends are delivered. In strict order that
    /// is one turn, and only if its event is below `bound` or an anti-message, which never does harm.
    #[inline]
    pub fn line_up<S>(&mut self, lps: &mut Lps<S>, bound: Key) {
        if let Some(event) = self.heaps.first(self.melded) {
            (self.next, self.end) = (0, usize::from(event.key() < bound || event.is_anti()));
            if self.end > 0 {
                let slot = lps.slot_of(event.address);
                self.turns[0] = slot as u32;
                lps.at_mut(slot).queue = self.heaps.slab().split_first(&mut self.melded);
            }
        }
        self.last = self.end;
    }

    /// The key of the event whose turn is next, if one has been lined up.
    #[inline]
    pub fn first_key<S>(&self, lps: &Lps<S>) -> Key {
        let slot = self.turns[self.next..self.end].first();
        let first = slot.and_then(|&slot| self.heaps.first(lps.at(slot as usize).queue));
        first.map_or(Key::NEVER, Event::key)
    }

    #[inline(always)]
    pub(super) fn heap_turns(&mut self) -> HeapTurns<'_, E> {
        let Self { heaps, turns, next, end, last, .. } = self;
        HeapTurns { slab: heaps.slab(), turns, next, end, last }
    }

    #[inline(always)]
    pub(super) fn sorted_turns(&mut self) -> SortedTurns<'_, E> {
        self.sorted.turns(self.heaps.appended())
    }

    /// Given an anti-message that has just been popped, removes its message if that is next in the same heap.
    pub fn annihilate<S>(&mut self, lps: &mut Lps<S>, anti: Stamp) -> bool {
        let heap =
            if self.is_strict { &mut self.melded } else { &mut lps.get_mut(anti.address).queue };
        let is_next = self.heaps.first(*heap).is_some_and(|next| next.stamp() == anti);
        if is_next {
            self.heaps.slab().pop(heap).payload = None;
        }
        is_next
    }

    pub fn earliest<S>(&self, lps: &Lps<S>) -> Option<Key> {
        let mut earliest = self.heaps.first(self.melded);
        for &slot in &self.turns[self.next..self.end] {
            let first = self.heaps.first(lps.at(slot as usize).queue);
            earliest = first.map_or(earliest, |it| Some(it.earlier(earliest.unwrap_or(it))));
        }
        for event in self.fresh().iter().chain(self.sorted.iter()) {
            earliest = Some(event.earlier(earliest.unwrap_or(event)));
        }
        earliest.map(Event::key)
    }

    /// Frees the nodes of the events that have been popped.
    pub fn compact<S>(&mut self, lps: &mut Lps<S>) {
        self.forget_heaps(lps);
        self.heaps.compact();
        self.link(lps);
    }

    /// Empties the tier.
    pub fn drain<S>(&mut self, lps: &mut Lps<S>, take: &mut dyn FnMut(Event<E>)) {
        self.forget_heaps(lps);
        self.heaps.drain(take);
    }

    #[inline(never)]
    fn forget_heaps<S>(&mut self, lps: &mut Lps<S>) {
        self.link_all(lps);
        for &slot in &self.turns[self.next..self.end] {
            lps.at_mut(slot as usize).queue = Heap::EMPTY;
        }
        (self.next, self.end, self.melded) = (0, 0, Heap::EMPTY);
    }

    fn room(&self) -> usize {
        self.heaps.capacity().max(self.fresh.capacity()).max(self.sorted.capacity())
    }

    /// How many events can be opened with this much new memory.
    pub fn affordable(&self, bytes: usize) -> usize {
        self.room().saturating_add(bytes / Self::BYTES_PER_EVENT)
    }

    /// The new memory that opening this many events would take.
    pub fn bytes_to_open(&self, events: usize) -> usize {
        events.saturating_sub(self.room()) * Self::BYTES_PER_EVENT
    }

    /// Gives up the room that a larger bucket left. Returns about how many events it was for.
    pub fn trim(&mut self) -> usize {
        self.turns.truncate(self.intake() + 64);
        let buffers = [self.heaps.trim(), self.fresh.trim(), self.sorted.trim()];
        buffers.into_iter().fold(self.turns.trim().max(self.sorter.trim()), usize::max)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_straggler_that_is_put_back_is_taken_before_the_events_that_it_must_precede() {
        let event = |time| Event::new(Stamp::new(Key::first_at(time), 0, 0), Some(()));
        let mut open = Open::new();
        open.add_fresh(&mut vec![event(3), event(9)]);
        let straggler = open.take_fresh(1).0[0].take();
        open.put_back(straggler);
        open.put_back(event(2));
        assert_eq!(open.fresh(), [2, 3, 9].map(event));
    }
}

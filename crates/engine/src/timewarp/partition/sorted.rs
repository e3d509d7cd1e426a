//! Events of the open bucket, sorted by LP and then by key. They stay where they are, and only their indexes move.

use std::ops::Range;

use super::groups::Slots;
use super::lps::Lp;
use super::queues::Queues;
use crate::calendar::Sorter;
use crate::event::Event;
use crate::model::Model;
use crate::opaque::Opaque;
use crate::sys::hints::{prefetch_head, prefetch_value};
use crate::sys::memory::Trim;

/// The counts for a longer digit would not stay in the nearest cache.
const DIGIT_BITS: Range<u32> = 5..11;
/// The sort tells apart 2 to this power times as many spans of time as an LP has events, on average. If
/// all the events tie, it goes by their lots instead.
const SPARE_TIME_BITS: u32 = 7;
/// Up to this many events that it cannot tell apart are quicker to sort by insertion alone.
const MAX_INSERTED: usize = 8;
/// How many places ahead an event, its LP, and that LP's heap data are fetched.
const AHEAD: [usize; 3] = [8, 4, 2];
const NO_SLOT: u32 = u32::MAX;

#[derive(Clone, Copy)]
struct Place {
    index: u32,
    /// While they are sorted, this has the event's span of time below it.
    slot: u32,
}

/// A radix sort of places. It is a type of its own so as to be compiled once.
#[derive(Default)]
struct Order {
    /// Ends with enough of `NO_SLOT` for looking ahead.
    places: Vec<Place>,
    dealt: Vec<Place>,
    starts: Vec<u32>,
}

impl Order {
    const END: Place = Place { index: 0, slot: NO_SLOT };

    #[inline(never)]
    fn new() -> Opaque<Self> {
        Opaque::new(Self::default())
    }

    /// `span` must rise with the events' keys, and fit in `time_bits`.
    #[inline(always)]
    fn load<E>(
        &mut self,
        events: &[Event<E>],
        slots: Slots,
        time_bits: u32,
        span: impl Fn(&Event<E>) -> u64,
    ) {
        self.places.resize(events.len(), Self::END);
        for (index, (place, event)) in self.places.iter_mut().zip(events).enumerate() {
            let slot = (slots.of(event.address) as u32) << time_bits | span(event) as u32;
            *place = Place { index: index as u32, slot };
        }
    }

    fn sort(&mut self, bits: u32) {
        let Self { places, dealt, starts } = self;
        let passes =
            bits.div_ceil((places.len().ilog2() + 1).clamp(DIGIT_BITS.start, DIGIT_BITS.end));
        let digit_bits = bits.div_ceil(passes.max(1));
        dealt.resize(places.len(), Self::END);
        for shift in (0..passes).map(|pass| pass * digit_bits) {
            starts.clear();
            starts.resize(1 << digit_bits, 0);
            let (starts, sorted) = (&mut starts[..], &mut dealt[..]);
            let mask = starts.len() - 1;
            let digit = |place: &Place| (place.slot >> shift) as usize & mask;
            places.iter().for_each(|place| starts[digit(place)] += 1);
            starts.iter_mut().fold(0, |total, count| total + std::mem::replace(count, total));
            for place in &*places {
                let start = &mut starts[digit(place)];
                sorted[*start as usize] = *place;
                *start += 1;
            }
            std::mem::swap(places, dealt);
        }
    }

    /// Has `sort` finish each run of places that are still equal, and then leaves them only their slots.
    fn finish(&mut self, time_bits: u32, sort: &mut dyn FnMut(&mut [Place])) {
        for equal in self.places.chunk_by_mut(|a, b| a.slot == b.slot).filter(|it| it.len() > 1) {
            sort(equal);
        }
        self.places.iter_mut().for_each(|place| place.slot >>= time_bits);
        self.places.extend([Self::END; AHEAD[0] + 1]);
    }
}

pub(super) struct Sorted<E> {
    events: Vec<Event<E>>,
    order: Opaque<Order>,
    /// How many of them, in that order, have been taken.
    taken: usize,
}

impl<E> Sorted<E> {
    pub fn new() -> Self {
        Self { events: Vec::new(), order: Order::new(), taken: 0 }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.taken == self.events.len()
    }

    /// All that it was made of, taken or not.
    #[inline]
    pub fn events(&self) -> &[Event<E>] {
        &self.events
    }

    /// Those that are left.
    pub fn iter(&self) -> impl Iterator<Item = &Event<E>> {
        let left = &self.order.places[self.taken..self.events.len()];
        left.iter().map(|place| &self.events[place.index as usize])
    }

    /// Gives `spare` its buffer, if that is the larger and `spare` is empty. It must be empty itself.
    #[inline]
    pub fn clear(&mut self, spare: &mut Vec<Event<E>>) {
        self.events.clear();
        self.taken = 0;
        if spare.is_empty() && self.events.capacity() > spare.capacity() {
            std::mem::swap(&mut self.events, spare);
        }
    }

    /// Takes all the events, whose times are within `times`, for `lps` LPs. It must be empty.
    #[inline(never)]
    pub fn form(
        &mut self,
        events: &mut Vec<Event<E>>,
        times: Range<u64>,
        (slots, lps): (Slots, usize),
        sorter: &mut Sorter,
    ) {
        self.events.clear();
        std::mem::swap(&mut self.events, events);
        let Self { events, order, taken } = self;
        let slot_bits = lps.next_power_of_two().ilog2();
        let time_bits =
            (events.len().ilog2() + SPARE_TIME_BITS).saturating_sub(slot_bits).min(31 - slot_bits);
        let shift = ((times.end - times.start).ilog2() + 1).saturating_sub(time_bits);
        let head = |event: &Event<E>| (event.time, event.tie_break, event.key().priority);
        if events.iter().all(|event| head(event) == head(&events[0])) {
            let span =
                |event: &Event<E>| event.key().place_in_tie() as u64 >> 32 >> (32 - time_bits);
            order.load(events, slots, time_bits, span);
        } else {
            debug_assert!(events.iter().all(|event| times.contains(&event.time)));
            order.load(events, slots, time_bits, |event| (event.time - times.start) >> shift);
        }
        order.sort(slot_bits + time_bits);
        order.finish(time_bits, &mut |places| sort_fully(places, events, sorter));
        *taken = 0;
    }

    /// Moves the events that are left to `rest`, in no order.
    #[inline(never)]
    pub fn dissolve(&mut self, rest: &mut Vec<Event<E>>) {
        // No event is ever due then.
        const TAKEN: u64 = u64::MAX;
        for place in &self.order.places[..std::mem::take(&mut self.taken)] {
            self.events[place.index as usize].time = TAKEN;
        }
        self.events.retain(|event| event.time != TAKEN);
        move_all(&mut self.events, rest);
    }

    /// Its LPs' turns. The events that they cannot run go to `aside`.
    #[inline(always)]
    pub fn turns<'a>(&'a mut self, aside: &'a mut Vec<Event<E>>) -> SortedTurns<'a, E> {
        let Self { events, order, taken } = self;
        SortedTurns { events, places: &order.places, next: *taken, taken, aside }
    }

    pub fn capacity(&self) -> usize {
        self.events.capacity()
    }

    pub fn bytes(&self) -> usize {
        self.capacity() * size_of::<Event<E>>()
            + (self.order.places.capacity() + self.order.dealt.capacity()) * size_of::<Place>()
    }

    /// Gives up the room that a larger bucket left. Returns about how many events it was for.
    pub fn trim(&mut self) -> usize {
        if self.events.is_empty() {
            self.order.places.clear();
        }
        self.order.dealt.clear();
        self.events.trim().max(self.order.places.trim()).max(self.order.dealt.trim())
    }
}

/// Appends `from` to `to`, without holding a large bucket twice.
#[inline]
pub(super) fn move_all<E>(from: &mut Vec<Event<E>>, to: &mut Vec<Event<E>>) {
    if to.is_empty() { std::mem::swap(from, to) } else { to.append(from) }
}

#[inline]
fn sort_fully<E>(places: &mut [Place], events: &[Event<E>], sorter: &mut Sorter) {
    let event = |index: u32| &events[index as usize];
    if places.len() > MAX_INSERTED {
        sorter.sort_some(&mut places.iter().map(|place| place.index), &|index| event(index).key());
        places.iter_mut().zip(sorter.order()).for_each(|(place, entry)| place.index = entry.index);
    }
    // Only this puts an anti-message before its message.
    for mut at in 1..places.len() {
        while at > 0 && event(places[at].index).precedes(event(places[at - 1].index)) {
            places.swap(at, at - 1);
            at -= 1;
        }
    }
}

/// Sorted events as plain slices, which a loop can keep in registers.
pub(super) struct SortedTurns<'a, E> {
    events: &'a mut [Event<E>],
    places: &'a [Place],
    next: usize,
    /// Catches up with `next` as each turn ends.
    taken: &'a mut usize,
    aside: &'a mut Vec<Event<E>>,
}

impl<E> Queues<E> for SortedTurns<'_, E> {
    const ARE_HEAPS: bool = false;

    #[inline(always)]
    fn next_slot(&self) -> Option<usize> {
        Some(self.places[self.next].slot).filter(|&slot| slot != NO_SLOT).map(|slot| slot as usize)
    }

    #[inline(always)]
    fn prefetch<M: Model<Event = E>>(&self, model: &M, lps: &[Lp<M::State>]) {
        let Some(coming) = self.places[self.next..].first_chunk::<{ AHEAD[0] }>() else { return };
        prefetch_head(lps.as_ptr().wrapping_add(coming[AHEAD[1]].slot as usize));
        for (place, is_next) in [(coming[AHEAD[2]], false), (coming[1], true)] {
            let (lp, event) = (lps.get(place.slot as usize), self.events.get(place.index as usize));
            if let (Some(lp), Some(Event { payload: Some(payload), .. })) = (lp, event) {
                model.prefetch(lp.number, &lp.state, payload, is_next);
            }
        }
    }

    #[inline(always)]
    fn first_time<S>(&self, lp: &Lp<S>, slot: usize) -> u64 {
        if self.places[self.next].slot as usize == slot { self.first(lp).time } else { u64::MAX }
    }

    #[inline(always)]
    fn first<S>(&self, _: &Lp<S>) -> &Event<E> {
        &self.events[self.places[self.next].index as usize]
    }

    #[inline(always)]
    fn pop<S>(&mut self, _: &mut Lp<S>) -> &mut Event<E> {
        if let Some(coming) = self.places.get(self.next + AHEAD[0]) {
            prefetch_value(self.events.as_ptr().wrapping_add(coming.index as usize));
        }
        self.next += 1;
        &mut self.events[self.places[self.next - 1].index as usize]
    }

    #[inline(always)]
    fn last_popped(&mut self) -> Option<&mut Event<E>> {
        self.events.get_mut(self.places.get(self.next.wrapping_sub(1))?.index as usize)
    }

    #[inline(always)]
    fn end_turn<S>(&mut self, _: &Lp<S>, slot: usize) {
        if self.places[self.next].slot as usize == slot {
            self.next += set_aside(self.events, &self.places[self.next..], self.aside);
        }
        *self.taken = self.next;
    }
}

/// Moves the events of the first place's LP, and returns how many they were. They go latest first, to make a chain.
#[inline(never)]
fn set_aside<E>(events: &mut [Event<E>], places: &[Place], aside: &mut Vec<Event<E>>) -> usize {
    let count = places.iter().take_while(|place| place.slot == places[0].slot).count();
    aside.extend(places[..count].iter().rev().map(|place| events[place.index as usize].take()));
    count
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::event::{Key, Stamp};
    use crate::timewarp::mail::Layout;
    use crate::timewarp::partition::groups::Groups;

    #[test]
    fn each_lps_events_come_together_in_order_with_anti_messages_first() {
        for seed in 0..200 {
            let rng = &mut rand_pcg::Pcg64Mcg::seed_from_u64(seed);
            let [len, lps, times] = [11, 16, 40].map(|bits| 1u64 << rng.random_range(0..bits));
            let layout = Layout::new(lps as usize, 1, &|_| None).unwrap();
            let mut groups = Groups::new(&layout);
            for group in layout.own_groups() {
                groups.add(group, layout.addresses_in(group).len(), &|_| 0);
            }
            let mut events = Vec::new();
            for _ in 0..len {
                let key = Key { id: rng.random(), ..Key::first_at(7 + rng.random_range(0..times)) };
                let stamp = Stamp::new(key, 0, rng.random_range(0..lps) as u32);
                events.push(Event::new(stamp, Some(())));
                events.extend(rng.random_ratio(1, 8).then(|| Event::new(stamp, None)));
            }
            let describe = |event: &Event<()>| (event.address, event.key(), event.payload);
            let mut expected = Vec::from_iter(events.iter().map(describe));
            expected.sort();
            let mut sorted = Sorted::new();
            sorted.form(
                &mut events,
                7..7 + times,
                (groups.slots(), lps as usize),
                &mut Sorter::new(),
            );
            assert!(sorted.iter().map(describe).eq(expected), "seed {seed}");
        }
    }
}

//! Sorts a bucket's events, by counting. It is not generic, as a sort takes long to compile.
//!
//! Each event stands as one word: at first its time. The words are dealt into about as many slots as there
//! are words, which leaves an insertion sort little to do. A crowded slot is dealt again, so the cost stays
//! near linear however the times cluster. Events whose words are equal then get words that break the tie.

use crate::event::{Event, Key};
use crate::opaque::Opaque;
use crate::sys::memory::Trim;

/// Up to this many words are quicker to sort by insertion alone.
const MAX_INSERTED: usize = 10;

#[derive(Clone, Copy, Default)]
pub(crate) struct Entry {
    word: u64,
    pub index: u32,
}

#[derive(Default)]
pub(crate) struct Sorter {
    entries: Vec<Entry>,
    dealer: Dealer,
}

#[derive(Default)]
struct Dealer {
    dealt: Vec<Entry>,
    starts: Vec<u32>,
}

impl Sorter {
    #[inline(never)]
    pub fn new() -> Opaque<Self> {
        Opaque::new(Self::default())
    }

    /// The indexes of the events that were last sorted, earliest first.
    #[inline(always)]
    pub fn order(&self) -> &[Entry] {
        &self.entries
    }

    #[inline(always)]
    fn load<E>(&mut self, events: &[Event<E>]) {
        let entry =
            |(index, event): (usize, &Event<E>)| Entry { word: event.time, index: index as u32 };
        self.entries.clear();
        self.entries.extend(events.iter().enumerate().map(entry));
    }

    /// Puts the events in the order of their keys.
    #[inline]
    pub fn sort<E>(&mut self, events: &[Event<E>]) {
        self.load(events);
        if events.len() > 1 {
            self.sort_loaded(&|index| events[index as usize].key());
        }
    }

    /// The same for the events with these indexes.
    pub fn sort_some(
        &mut self,
        indexes: &mut dyn Iterator<Item = u32>,
        key_of: &dyn Fn(u32) -> Key,
    ) {
        self.entries.clear();
        self.entries.extend(indexes.map(|index| Entry { word: key_of(index).time, index }));
        self.sort_loaded(key_of);
    }

    fn sort_loaded(&mut self, key_of: &dyn Fn(u32) -> Key) {
        self.dealer.sort(&mut self.entries);
        self.dealer.break_ties(&mut self.entries, key_of, &[64 - 24, 0]);
    }

    pub fn bytes(&self) -> usize {
        (self.entries.capacity() + self.dealer.dealt.capacity()) * size_of::<Entry>()
            + self.dealer.starts.capacity() * size_of::<u32>()
    }

    /// Gives up the room that a larger bucket left. Returns about how many events it was for.
    pub fn trim(&mut self) -> usize {
        self.dealer.dealt.truncate(self.entries.len());
        self.dealer.starts.trim();
        self.entries.trim().max(self.dealer.dealt.trim())
    }
}

/// How words were dealt into slots.
struct Deal {
    least: u64,
    shift: u32,
    /// How many the fullest slot got.
    most: u32,
}

impl Deal {
    #[inline]
    fn slot_of(&self, entry: &Entry) -> usize {
        ((entry.word - self.least) >> self.shift) as usize
    }
}

impl Dealer {
    /// One pass of a counting sort. `None` if the words are all equal.
    fn deal(&mut self, entries: &mut [Entry]) -> Option<Deal> {
        let bounds = |(least, most), entry: &Entry| (entry.word.min(least), entry.word.max(most));
        let (least, most) = entries.iter().fold((u64::MAX, 0), bounds);
        let range = most.checked_sub(least).filter(|&range| range > 0)?;
        let shift = range.ilog2().saturating_sub(entries.len().ilog2() + 1);
        let mut deal = Deal { least, shift, most: 0 };
        self.starts.clear();
        self.starts.resize((range >> shift) as usize + 1, 0);
        let starts = &mut self.starts[..];
        entries.iter().for_each(|entry| starts[deal.slot_of(entry)] += 1);
        let mut total = 0;
        for start in &mut *starts {
            deal.most = deal.most.max(*start);
            total += std::mem::replace(start, total);
        }
        if self.dealt.len() < entries.len() {
            self.dealt.resize(entries.len(), Entry::default());
        }
        let dealt = &mut self.dealt[..entries.len()];
        for entry in &*entries {
            let start = &mut starts[deal.slot_of(entry)];
            dealt[*start as usize] = *entry;
            *start += 1;
        }
        entries.copy_from_slice(dealt);
        Some(deal)
    }

    #[inline]
    fn sort(&mut self, entries: &mut [Entry]) {
        if entries.len() <= MAX_INSERTED || self.deal_finely(entries) {
            insertion_sort(entries);
        }
    }

    /// Deals until no slot is crowded. Says whether the words in a slot may still differ.
    fn deal_finely(&mut self, entries: &mut [Entry]) -> bool {
        let Some(deal) = self.deal(entries).filter(|deal| deal.shift > 0) else { return false };
        if deal.most as usize > MAX_INSERTED {
            let slots = entries.chunk_by_mut(|a, b| deal.slot_of(a) == deal.slot_of(b));
            for crowd in slots.filter(|slot| slot.len() > MAX_INSERTED) {
                self.deal_finely(crowd);
            }
        }
        true
    }

    /// Sorts each run of equal words by the bits of `place_in_tie` from the first of `shifts` up.
    fn break_ties(
        &mut self,
        mut entries: &mut [Entry],
        key_of: &dyn Fn(u32) -> Key,
        shifts: &[u32],
    ) {
        let [shift, finer @ ..] = shifts else { return };
        while let Some(first) = entries.windows(2).position(|pair| pair[0].word == pair[1].word) {
            let word = entries[first].word;
            let len = entries[first..].iter().take_while(|entry| entry.word == word).count();
            let (ties, rest) = entries[first..].split_at_mut(len);
            for entry in &mut *ties {
                entry.word = (key_of(entry.index).place_in_tie() >> shift) as u64;
            }
            self.sort(ties);
            self.break_ties(ties, key_of, finer);
            entries = rest;
        }
    }
}

#[inline]
fn insertion_sort(entries: &mut [Entry]) {
    for next in 1..entries.len() {
        let (entry, mut place) = (entries[next], next);
        while place > 0 && entries[place - 1].word > entry.word {
            entries[place] = entries[place - 1];
            place -= 1;
        }
        entries[place] = entry;
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::event::Stamp;

    #[test]
    fn events_come_out_in_order_whether_they_tie_cluster_or_lie_far_apart() {
        let mut sorter = Sorter::new();
        for seed in 0..300 {
            let rng = &mut rand_pcg::Pcg64Mcg::seed_from_u64(seed);
            let (len, times) = (1 << rng.random_range(0..11), 1 << rng.random_range(0..12));
            let (spread, lines) = (rng.random_range(1..50), rng.random_range(1..2000));
            let event = |place: u64| {
                let time = rng.random_range(0..times) << rng.random_range(0..spread);
                let id = Key::id_in_line(rng.random_range(0..lines) << 50, !place % 4096);
                let key = Key {
                    time,
                    tie_break: rng.random_range(0..2),
                    priority: rng.random_range(0..2),
                    id,
                };
                Event::new(Stamp::new(key, 0, 0), Some(()))
            };
            let events = Vec::from_iter((0..len).map(event));
            let mut expected = Vec::from_iter(events.iter().map(Event::key));
            expected.sort();
            sorter.sort(&events);
            let sorted = sorter.order().iter().map(|entry| events[entry.index as usize].key());
            assert!(sorted.eq(expected), "seed {seed}");
        }
    }
}

//! Sorts a bucket's events. It is not generic, as a sort takes long to compile.

use crate::model::Key;
use crate::opaque::Opaque;

/// An index fits below the bits that are compared.
const INDEX_BITS: u32 = 20;
const INDEX_MASK: u64 = (1 << INDEX_BITS) - 1;

pub(super) trait Sortable {
    fn key(&self, index: usize) -> Key;
    fn swap(&mut self, first: usize, second: usize);
}

#[derive(Default)]
pub(super) struct Sorter {
    /// Each event's time, cut short, above its index.
    words: Vec<u64>,
    /// The same for events whose times that does not tell apart, with their whole keys.
    ties: Vec<(u64, u128, u64)>,
}

impl Sorter {
    #[inline(never)]
    pub fn new() -> Opaque<Self> {
        Opaque::new(Self::default())
    }

    /// More than 2²⁰ events are left as they are.
    pub fn sort(&mut self, len: usize, events: &mut dyn Sortable) {
        if !(2..=INDEX_MASK as usize).contains(&len) {
            return;
        }
        let words = &mut self.words;
        words.clear();
        words.extend((0..len).map(|index| events.key(index).time));
        let (least, most) =
            words.iter().fold((u64::MAX, 0), |(a, b), &time| (time.min(a), time.max(b)));
        let shift = INDEX_BITS.saturating_sub((most - least).leading_zeros());
        for (index, word) in (0..).zip(words.iter_mut()) {
            *word = (*word - least) >> shift << INDEX_BITS | index;
        }
        words.sort_unstable();
        for ties in words.chunk_by_mut(|a, b| (a ^ b) <= INDEX_MASK).filter(|ties| ties.len() > 1) {
            self.ties.clear();
            self.ties.extend(ties.iter().map(|&word| {
                let key = events.key((word & INDEX_MASK) as usize);
                (key.time, key.place_in_tie(), word)
            }));
            self.ties.sort_unstable();
            ties.iter_mut().zip(&self.ties).for_each(|(word, sorted)| *word = sorted.2);
        }
        // Each word now says where the event for its place is. Follow the cycles.
        for start in 0..len {
            let mut place = start;
            loop {
                let source =
                    (std::mem::replace(&mut words[place], place as u64) & INDEX_MASK) as usize;
                if source == start {
                    break;
                }
                events.swap(place, source);
                place = source;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Event, Stamp, scramble};

    #[test]
    fn events_come_out_in_order_whether_they_tie_or_lie_far_apart() {
        for spread in [1, 7, 1 << 30, 1 << 62] {
            let key = |id| Key { id, ..Key::first_at(scramble(id) % spread) };
            let event = |id| Event::new(Stamp::new(key(id), 0, 0), Some(()));
            let (mut events, mut keys) =
                (Vec::from_iter((0..300).map(event)), Vec::from_iter((0..300).map(key)));
            Sorter::default().sort(300, &mut events);
            keys.sort();
            assert!(events.iter().map(Event::key).eq(keys));
        }
    }
}

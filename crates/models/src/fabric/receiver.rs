//! What a host knows of a flow that it receives.

use std::collections::VecDeque;

#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Receiver {
    /// The first packet that has not come.
    pub lacking: u32,
    /// A bit for each packet that has, in words from the one that holds `lacking`.
    seen: VecDeque<u64>,
    /// Known once the last has come.
    packets: Option<u32>,
    pub delivered: Option<f64>,
}

impl Receiver {
    /// Says whether the packet is new.
    #[inline]
    pub fn take(&mut self, number: u32, is_last: bool, now: f64) -> bool {
        if number < self.lacking {
            return false;
        } else if number == self.lacking && self.seen.is_empty() {
            self.lacking += 1;
        } else if !self.note(number) {
            return false;
        }
        if is_last {
            self.packets = Some(number + 1);
        }
        if self.packets == Some(self.lacking) {
            self.delivered = Some(now);
        }
        true
    }

    fn note(&mut self, number: u32) -> bool {
        let (word, bit) = ((number / 64 - self.lacking / 64) as usize, 1 << (number % 64));
        if word >= self.seen.len() {
            self.seen.resize(word + 1, 0);
        }
        let is_new = self.seen[word] & bit == 0;
        self.seen[word] |= bit;
        while self.seen.front().is_some_and(|word| word >> (self.lacking % 64) & 1 == 1) {
            self.lacking += 1;
            if self.lacking.is_multiple_of(64) {
                self.seen.pop_front();
            }
        }
        is_new
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand::seq::SliceRandom;

    use super::*;

    #[test]
    fn in_any_order_each_packet_is_new_once_and_the_last_new_one_delivers() {
        let mut rng = rand_pcg::Pcg64Mcg::seed_from_u64(1);
        for (packets, spread) in [(1, 2), (64, 9), (200, 400), (1000, 50)] {
            let mut numbers = Vec::from_iter((0..2 * packets).map(|it| it / 2));
            numbers.chunks_mut(spread).for_each(|chunk| chunk.shuffle(&mut rng));
            let (mut receiver, mut has) = (Receiver::default(), vec![false; packets as usize]);
            for number in numbers {
                let is_new = !std::mem::replace(&mut has[number as usize], true);
                assert_eq!(receiver.take(number, number + 1 == packets, 1.0), is_new);
                assert_eq!(receiver.lacking as usize, has.iter().take_while(|&&it| it).count());
                assert_eq!(receiver.delivered.is_some(), receiver.lacking == packets);
            }
        }
    }
}

//! A histogram of times that takes one step to add to.

use straggler_engine::Journal;

/// How long some waits or stays took. It has 64 bins for each doubling of the time, or 8 in a network with over 1,000
/// nodes and classes multiplied.
///
/// [`Percentiles`](straggler_engine::stats::Percentiles) searches for each bin, which would take as long as the rest of a visit.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Durations {
    /// Times of 0, those under the first bin, and then each bin's.
    counts: Vec<u64>,
    /// The least time above 0, and the greatest; both 0 until there is one.
    range: [f64; 2],
    /// A time's bits, without this many at the end, are its bin.
    dropped: u32,
    first_bin: u32,
}

impl Durations {
    pub(super) fn new(floor: f64, is_fine: bool) -> Self {
        let dropped = if is_fine { 46 } else { 49 };
        Self { dropped, first_bin: (floor.to_bits() >> dropped) as u32, ..Self::default() }
    }

    #[inline]
    fn slot_of(&self, time: f64) -> usize {
        let bin = (time.to_bits() >> self.dropped) as usize;
        // Whether a job waited is hard to predict, so this takes no branch.
        (bin + 2).saturating_sub(self.first_bin as usize).max(1) * usize::from(time > 0.0)
    }

    /// The least and the greatest time that a slot can hold.
    fn bounds(&self, slot: usize) -> [f64; 2] {
        let edge =
            |slot| f64::from_bits((slot as u64 + u64::from(self.first_bin) - 2) << self.dropped);
        match slot {
            0 => [0.0; 2],
            1 => [self.range[0], edge(2).min(self.range[1])],
            _ => [edge(slot).max(self.range[0]), edge(slot + 1).min(self.range[1])],
        }
    }

    #[inline(always)]
    pub(super) fn record(this: &mut Journal<Self>, time: f64) {
        let (slot, [least, most]) = (this.slot_of(time), this.range);
        if (time > most) | ((time < least) & (time > 0.0)) {
            *this.edit(|it| &mut it.range) = widened(this.range, [time; 2]);
        }
        if slot >= this.counts.len() {
            Self::reach(this, slot);
        }
        *this.edit(move |it| &mut it.counts[slot]) += 1;
    }

    #[cold]
    fn reach(this: &mut Journal<Self>, slot: usize) {
        let missing = slot + 1 - this.counts.len();
        this.part(|it| &mut it.counts).extend(std::iter::repeat_n(0, missing));
    }

    pub(super) fn reset(&mut self) {
        self.counts.clear();
        self.range = [0.0; 2];
    }

    /// How many times there are.
    pub fn count(&self) -> u64 {
        self.counts.iter().sum()
    }

    /// The time that this share of them, from 0 to 1, does not exceed, interpolated within its bin. `None` if there are none.
    pub fn quantile(&self, share: f64) -> Option<f64> {
        let mut rank = share * self.count() as f64;
        for (slot, count) in self.counts.iter().map(|&count| count as f64).enumerate() {
            if count > 0.0 && (0.0..=count).contains(&rank) {
                let [low, high] = self.bounds(slot);
                return Some(low + (high - low) * rank / count);
            }
            rank -= count;
        }
        None
    }

    /// How many of them are in the bins above that of `time`.
    pub fn count_over(&self, time: f64) -> u64 {
        self.counts.iter().skip(self.slot_of(time) + 1).sum()
    }

    /// Adds the same figure of another class, or of another node of the array. Trips can be merged from any node.
    ///
    /// # Panics
    /// If their bins differ.
    #[track_caller]
    pub fn merge(&mut self, other: &Self) {
        if self.counts.is_empty() {
            self.clone_from(other);
        } else if !other.counts.is_empty() {
            let bins = |it: &Self| (it.dropped, it.first_bin);
            assert!(bins(self) == bins(other), "times with different bins cannot be merged");
            self.counts.resize(self.counts.len().max(other.counts.len()), 0);
            self.counts.iter_mut().zip(&other.counts).for_each(|(sum, count)| *sum += count);
            self.range = widened(self.range, other.range);
        }
    }
}

fn widened(one: [f64; 2], other: [f64; 2]) -> [f64; 2] {
    let least =
        if one[0].min(other[0]) > 0.0 { one[0].min(other[0]) } else { one[0].max(other[0]) };
    [least, one[1].max(other[1])]
}

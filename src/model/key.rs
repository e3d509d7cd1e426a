//! The total order of events, and the hashing that makes it repeatable.

const DEPTH_BITS: u32 = 24;
const DEPTH_MASK: u32 = (1 << DEPTH_BITS) - 1;

/// An event's place in the one order that every executor follows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Key {
    /// The bits of a non-negative `f64`, which sort as the numbers do.
    pub time: u64,
    /// The priority in the top byte, the zero-delay depth below it.
    pub rank: u32,
    /// A hash of the event's ancestry.
    pub id: u64,
}

impl Key {
    pub const ZERO: Self = Self::first_at(0);
    pub const NEVER: Self = Self { time: u64::MAX, rank: u32::MAX, id: u64::MAX };

    /// The bound below every event at `time` and above every earlier one.
    pub const fn first_at(time: u64) -> Self {
        Self { time, rank: 0, id: 0 }
    }

    /// The bound just above this key.
    pub fn successor(self) -> Self {
        match (self.id.checked_add(1), self.rank.checked_add(1)) {
            (Some(id), _) => Self { id, ..self },
            (None, Some(rank)) => Self { rank, id: 0, ..self },
            (None, None) => Self::first_at(self.time + 1),
        }
    }

    /// The time as a number; infinite for [`Key::NEVER`].
    #[inline]
    pub fn seconds(self) -> f64 {
        f64::from_bits(self.time.min(f64::INFINITY.to_bits()))
    }

    /// The rank of a child at `time`, which puts it after its parent even if no time passes.
    /// `None` once a zero-delay chain has used up its depth.
    #[inline]
    pub fn child_rank(self, time: u64, priority: i8) -> Option<u32> {
        let own = u32::from(priority.cast_unsigned() ^ 0x80) << DEPTH_BITS;
        if time != self.time || own > self.rank {
            Some(own)
        } else {
            (self.rank & DEPTH_MASK != DEPTH_MASK).then(|| self.rank + 1)
        }
    }

    /// Identifies this event at `lp`. It is the event's term in the digest, and seeds both its
    /// random numbers and its children's ids.
    #[inline]
    pub fn fingerprint(self, lp: u32) -> u64 {
        let place = u64::from(self.rank) << 32 | u64::from(lp);
        let time = self.time.rotate_left(29).wrapping_mul(0xd6e8_feb8_6659_fd93);
        scramble(self.id.wrapping_add(time) ^ place.wrapping_mul(0xa076_1d64_78bd_642f))
    }
}

/// SplitMix64's finalizer: a bijection in which every bit affects every other.
#[inline]
pub(crate) fn scramble(mut x: u64) -> u64 {
    x = (x ^ (x >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    x = (x ^ (x >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    x ^ (x >> 31)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_child_at_the_same_time_ranks_after_its_parent_whatever_its_priority() {
        for parent_priority in [i8::MIN, -1, 0, 1, i8::MAX] {
            let rank = Key::ZERO.child_rank(7, parent_priority).unwrap();
            let parent = Key { time: 7, rank, id: u64::MAX };
            for priority in [i8::MIN, -1, 0, 1, i8::MAX] {
                assert!(parent.child_rank(7, priority).unwrap() > rank);
            }
        }
    }

    #[test]
    fn depth_runs_out_instead_of_spilling_into_the_priority() {
        let deepest = Key { time: 7, rank: 0x80 << DEPTH_BITS | DEPTH_MASK, id: 0 };
        assert_eq!(deepest.child_rank(7, 0), None);
        assert!(deepest.child_rank(8, 0).is_some());
    }

    #[test]
    fn successor_carries() {
        let last_id = Key { time: 1, rank: 2, id: u64::MAX };
        assert_eq!(last_id.successor(), Key { time: 1, rank: 3, id: 0 });
        assert_eq!(Key { rank: u32::MAX, ..last_id }.successor(), Key::first_at(2));
    }
}

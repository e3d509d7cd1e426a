//! The total order of events, and the hashing that makes it repeatable.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};

const DEPTH_BITS: u32 = 24;
const DEPTH_MASK: u32 = (1 << DEPTH_BITS) - 1;

/// An event's place in the one order that every executor follows: by these fields in turn.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Key {
    /// The bits of a non-negative `f64`, which sort as the numbers do.
    pub time: u64,
    /// The top byte is the *tier*: the latest priority of the event and of its ancestors at this
    /// time. Below it is the *depth*: how many of those ancestors are in that tier.
    pub tie_break: u32,
    /// The event's own priority, offset so as to be unsigned, like the tier.
    pub priority: u8,
    /// A hash of the event's ancestry. Siblings' ids are a fixed step apart, so it is their
    /// [`lot`]s that are compared.
    pub id: u64,
}

impl Key {
    #[inline]
    pub fn to_words(self) -> [u64; 3] {
        [self.time, u64::from(self.tie_break) << 8 | u64::from(self.priority), self.id]
    }

    #[inline]
    pub fn from_words([time, tie_break, id]: [u64; 3]) -> Self {
        Self { time, tie_break: (tie_break >> 8) as u32, priority: tie_break as u8, id }
    }
}

/// A state digest hashes what a state prints, its timers too, so these names must stay.
impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Key")
            .field("time", &self.time)
            .field("rank", &self.tie_break)
            .field("priority", &self.priority)
            .field("id", &self.id)
            .finish()
    }
}

impl Hash for Key {
    /// The id is a hash of nearly all the rest already.
    #[inline]
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        hasher.write_u64(self.id ^ self.time);
    }
}

impl Ord for Key {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        let head = |key: &Self| (key.time, key.tie_break, key.priority);
        head(self).cmp(&head(other)).then_with(|| lot(self.id).cmp(&lot(other.id)))
    }
}

impl PartialOrd for Key {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Key {
    pub const ZERO: Self = Self::first_at(0);
    pub const NEVER: Self =
        Self { time: u64::MAX, tie_break: u32::MAX, priority: u8::MAX, id: id_of_lot(u64::MAX) };

    /// The bound below every event at `time` and above every earlier one.
    pub const fn first_at(time: u64) -> Self {
        Self::first_of(time, 0)
    }

    /// The bound below every event with this time and tie-break.
    pub const fn first_of(time: u64, tie_break: u32) -> Self {
        Self { time, tie_break, priority: 0, id: id_of_lot(0) }
    }

    /// A number that puts keys of one time in order.
    pub fn place_in_tie(self) -> u128 {
        (u128::from(self.tie_break) << 8 | u128::from(self.priority)) << 64
            | u128::from(lot(self.id))
    }

    /// The bound just above this key.
    #[inline(never)]
    pub fn successor(self) -> Self {
        if let Some(next) = lot(self.id).checked_add(1) {
            return Self { id: id_of_lot(next), ..self };
        }
        match (self.priority.checked_add(1), self.tie_break.checked_add(1)) {
            (Some(priority), _) => Self { priority, ..Self::first_of(self.time, self.tie_break) },
            (None, Some(tie_break)) => Self::first_of(self.time, tie_break),
            (None, None) => Self::first_at(self.time + 1),
        }
    }

    /// The id of the `place`th of some events that win their ties in that order. They stand together, where
    /// `line` puts them among the rest.
    #[inline]
    pub fn id_in_line(line: u64, place: u64) -> u64 {
        Self::id_in_line_of::<40>(line, place)
    }

    /// The same, with room for places of this many bits.
    #[inline]
    pub fn id_in_line_of<const BITS: u32>(line: u64, place: u64) -> u64 {
        // Scaled, and not clamped, as two lines must not be likely to start together.
        id_of_lot((line - (line >> (64 - BITS))).wrapping_add(place))
    }

    /// The tie-break as files hold it: above its 32 bits, how far the priority is ahead of the tier.
    #[cfg(feature = "serde")]
    pub fn stored_tie_break(self) -> u64 {
        u64::from(self.tie_break)
            | u64::from((self.tie_break >> DEPTH_BITS) as u8 - self.priority) << 32
    }

    /// The inverse of `stored_tie_break`. `None` if no key has that tie-break.
    #[cfg(feature = "serde")]
    pub fn from_stored(time: u64, stored_tie_break: u64, id: u64) -> Option<Self> {
        let (tie_break, lead) =
            (stored_tie_break as u32, u8::try_from(stored_tie_break >> 32).ok()?);
        Some(Self {
            time,
            tie_break,
            priority: ((tie_break >> DEPTH_BITS) as u8).checked_sub(lead)?,
            id,
        })
    }

    /// The time as a number; infinite for [`Key::NEVER`].
    #[inline]
    pub fn seconds(self) -> f64 {
        f64::from_bits(self.time.min(f64::INFINITY.to_bits()))
    }

    /// The key of a child at `time`, which is after its parent even if no time passes.
    /// `None` once a zero-delay chain has used up its depth.
    #[inline]
    pub fn child(self, time: u64, priority: i8, id: u64) -> Option<Self> {
        let priority = priority.cast_unsigned() ^ 0x80;
        let own = u32::from(priority) << DEPTH_BITS;
        if time != self.time || own > self.tie_break {
            Some(Self { time, tie_break: own, priority, id })
        } else {
            let has_depth = self.tie_break & DEPTH_MASK != DEPTH_MASK;
            has_depth.then(|| Self { time, tie_break: self.tie_break + 1, priority, id })
        }
    }

    /// Identifies this event at `lp`. It is the event's term in the digest, and seeds both its
    /// random numbers and its children's ids. Users' stored results depend on every bit of it.
    #[inline]
    pub fn fingerprint(self, lp: u32) -> u64 {
        let place = u64::from(self.tie_break) << 32 | u64::from(lp);
        let time = self.time.rotate_left(29).wrapping_mul(0xd6e8_feb8_6659_fd93);
        scramble(self.id.wrapping_add(time) ^ place.wrapping_mul(0xa076_1d64_78bd_642f))
    }
}

/// What an event with these parts of a key adds to a digest at `lp`.
#[inline]
pub fn fingerprint_of(time: f64, tie_break: u32, id: u64, lp: u32) -> u64 {
    Key { id, ..Key::first_of(time.to_bits(), tie_break) }.fingerprint(lp)
}

/// SplitMix64's finalizer: a bijection in which every bit affects every other.
#[inline]
pub fn scramble(mut x: u64) -> u64 {
    x = (x ^ (x >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    x = (x ^ (x >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    x ^ (x >> 31)
}

/// What an id draws in the lottery that settles a tie. It is a bijection, and cheaper than
/// `scramble`, as heaps of ties wait on it at every comparison.
#[inline]
pub(super) fn lot(id: u64) -> u64 {
    (id ^ (id >> 32)).wrapping_mul(0xbf58_476d_1ce4_e5b9)
}

#[inline]
const fn id_of_lot(lot: u64) -> u64 {
    let folded = lot.wrapping_mul(0x96de_1b17_3f11_9089);
    folded ^ (folded >> 32)
}

#[cfg(test)]
mod tests {
    use super::*;

    const PRIORITIES: [i8; 5] = [i8::MIN, -1, 0, 1, i8::MAX];

    #[test]
    fn children_at_their_parents_time_follow_it_in_order_of_priority() {
        for parent in PRIORITIES.map(|priority| Key::ZERO.child(7, priority, 1).unwrap()) {
            let children = PRIORITIES.map(|priority| parent.child(7, priority, 1).unwrap());
            assert!(parent < children[0] && children.is_sorted_by(|a, b| a < b));
        }
    }

    #[test]
    fn a_key_prints_as_released_state_digests_have_it() {
        let key = Key { time: 1, tie_break: 2, priority: 3, id: 4 };
        assert_eq!(format!("{key:?}"), "Key { time: 1, rank: 2, priority: 3, id: 4 }");
    }

    #[test]
    fn depth_runs_out_instead_of_spilling_into_the_tier() {
        let deepest = Key::first_of(7, 0x80 << DEPTH_BITS | DEPTH_MASK);
        assert_eq!(deepest.child(7, 0, 0), None);
        assert!(deepest.child(8, 0, 0).is_some());
    }

    #[test]
    fn successor_is_the_very_next_key_and_carries() {
        for id in (0..1000).map(scramble) {
            assert_eq!(lot(Key { id, ..Key::ZERO }.successor().id), lot(id) + 1);
        }
        let last = Key { time: 1, tie_break: 2, ..Key::NEVER };
        assert_eq!(Key { priority: 4, ..last }.successor().priority, 5);
        assert_eq!(last.successor(), Key::first_of(1, 3));
        assert_eq!(Key { tie_break: u32::MAX, ..last }.successor(), Key::first_at(2));
    }

    #[cfg(feature = "serde")]
    #[test]
    fn a_stored_rank_keeps_the_priority() {
        let parent = Key::ZERO.child(7, 1, 5).unwrap();
        assert_eq!(parent.stored_tie_break(), u64::from(parent.tie_break), "as in format 1");
        for key in PRIORITIES.map(|priority| parent.child(7, priority, 9).unwrap()) {
            assert_eq!(Key::from_stored(7, key.stored_tie_break(), 9), Some(key));
        }
        assert_eq!(Key::from_stored(7, 1 << 32, 9), None);
    }
}

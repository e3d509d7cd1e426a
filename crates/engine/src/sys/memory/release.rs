//! Keeps a burst from costing memory and time for ever, and a move from holding things twice.

use std::collections::{BinaryHeap, HashMap, HashSet};
use std::hash::{BuildHasher, Hash};

use super::return_freed_memory;

/// Less than this is not worth a call to the system.
const MIN_RELEASE: usize = 4 << 20;
/// A buffer of up to this size is kept, however little of it is used.
const SMALL_BUFFER: usize = 1 << 20;

/// The fewest events between two looks for spare room to give up.
pub(crate) const TRIM_EVERY: u64 = 1 << 18;

/// Something large is taken apart in up to sixteen steps, each of which gives back this much.
fn step_for(total_bytes: usize) -> usize {
    (total_bytes / 16).max(MIN_RELEASE)
}

/// Has `free` drop blocks of `bytes` each, given their indexes in `addresses`. They go in order of
/// address, so that whole pages fall free and go back to the system along the way.
pub(crate) fn free_in_order(addresses: &[usize], bytes: usize, free: &mut dyn FnMut(usize)) {
    let mut indexes: Vec<usize> = (0..addresses.len()).collect();
    let step = step_for(addresses.len() * bytes).div_ceil(bytes);
    // Addresses differ from run to run, so they decide nothing where nothing goes back.
    if addresses.len() >= step {
        indexes.sort_unstable_by_key(|&index| addresses[index]);
    }
    for some in indexes.chunks(step) {
        some.iter().for_each(|&index| free(index));
        if some.len() == step {
            return_freed_memory();
        }
    }
}

/// Whether a vector is large enough for `drain_releasing` to shrink it.
#[inline]
pub(crate) fn is_large<T>(values: &[T]) -> bool {
    size_of_val(values) > MIN_RELEASE
}

/// Hands over the values, last first. A large vector shrinks as it empties.
#[inline(never)]
pub(crate) fn drain_releasing<T>(values: &mut Vec<T>, take: &mut dyn FnMut(T)) {
    let step = if is_large(values) {
        step_for(size_of_val(&**values)).div_ceil(size_of::<T>())
    } else {
        0
    };
    while let Some(value) = values.pop() {
        take(value);
        if step > 0 && values.len().is_multiple_of(step) {
            values.shrink_to(0);
            return_freed_memory();
        }
    }
}

/// A collection that can give up the room that a burst left it with.
pub(crate) trait Trim {
    /// Shrinks it if it is large and mostly empty. Returns how many places it gave up.
    fn trim(&mut self) -> usize;
}

macro_rules! trim_above {
    ($collection:ty, [$($generics:tt)*], $small:expr) => {
        impl<$($generics)*> Trim for $collection {
            #[inline(never)]
            fn trim(&mut self) -> usize {
                let before = self.capacity();
                if before > $small && before / 4 > self.len() {
                    self.shrink_to(2 * self.len());
                }
                before.saturating_sub(self.capacity())
            }
        }
    };
}

trim_above!(Vec<T>, [T], SMALL_BUFFER / size_of::<T>().max(1));
trim_above!(BinaryHeap<T>, [T], SMALL_BUFFER / size_of::<T>().max(1));
// A pass over a hash table takes time in proportion to its room, so less of that is tolerated.
trim_above!(HashMap<K, V, H>, [K: Eq + Hash, V, H: BuildHasher], 1024);
trim_above!(HashSet<K, H>, [K: Eq + Hash, H: BuildHasher], 1024);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_large_vector_is_drained_last_first_and_left_with_no_room() {
        let (mut values, mut taken) = (Vec::from_iter(0..1_500_000u64), Vec::new());
        drain_releasing(&mut values, &mut |value| taken.push(value));
        assert!(taken.into_iter().eq((0..1_500_000).rev()));
        assert_eq!(values.capacity(), 0);
    }
}

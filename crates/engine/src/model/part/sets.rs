//! Changes to a `BTreeSet` or a `HashSet`.

use std::borrow::Borrow;
use std::collections::{BTreeSet, HashSet};
use std::hash::{BuildHasher, Hash};

use super::Part;

macro_rules! set_part {
    ($set:ty, [$($bound:tt)+], [$($hasher:tt)*], $take_all:expr) => {
        impl<S, T, F, $($hasher)*> Part<'_, S, $set, F>
        where
            T: $($bound)+ + Clone + Send + 'static,
            F: Fn(&mut S) -> &mut $set + Copy + Send + 'static,
        {
            /// Adds a value, and says whether it was new.
            pub fn insert(&mut self, value: T) -> bool {
                let was_empty = self.is_empty();
                let copy_if_new = |set: &$set| (!set.contains(&value)).then(|| value.clone());
                self.save(copy_if_new, move |set, new| match new {
                    // A value that the insertion never compared may panic if it is.
                    Some(_) if was_empty => set.clear(),
                    Some(new) => drop(set.remove(&new)),
                    None => {}
                });
                self.collection.insert(value)
            }

            /// Removes a value, and says whether it was there.
            pub fn remove<Q>(&mut self, value: &Q) -> bool
            where
                T: Borrow<Q>,
                Q: $($bound)+ + ?Sized,
            {
                self.save(|set| set.get(value).cloned(), |set, old| set.extend(old));
                self.collection.remove(value)
            }

            /// Inserts each value.
            pub fn extend(&mut self, values: impl IntoIterator<Item = T>) {
                values.into_iter().for_each(|value| _ = self.insert(value));
            }

            /// Keeps only the values that `keep` accepts.
            pub fn retain(&mut self, mut keep: impl FnMut(&T) -> bool) {
                if self.log.is_none() {
                    return self.collection.retain(keep);
                }
                for value in self.iter().filter(|value| !keep(value)).cloned().collect::<Vec<_>>() {
                    self.remove(&value);
                }
            }

            /// Removes every value.
            pub fn clear(&mut self) {
                self.take($take_all, |set, values| set.extend(values));
            }
        }
    };
}

set_part!(BTreeSet<T>, [Ord], [], std::mem::take);
set_part!(HashSet<T, H>, [Eq + Hash], [H: BuildHasher], |set| Vec::from_iter(set.drain()));

impl<S, T, F> Part<'_, S, BTreeSet<T>, F>
where
    T: Ord + Clone + Send + 'static,
    F: Fn(&mut S) -> &mut BTreeSet<T> + Copy + Send + 'static,
{
    /// Removes the least value.
    pub fn pop_first(&mut self) -> Option<T> {
        self.change(|set| set.first().cloned(), BTreeSet::pop_first, BTreeSet::extend)
    }

    /// Removes the greatest value.
    pub fn pop_last(&mut self) -> Option<T> {
        self.change(|set| set.last().cloned(), BTreeSet::pop_last, BTreeSet::extend)
    }
}

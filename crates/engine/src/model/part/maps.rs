//! Changes to a `BTreeMap` or a `HashMap`.

use std::borrow::Borrow;
use std::collections::{BTreeMap, HashMap, btree_map, hash_map};
use std::hash::{BuildHasher, Hash};

use super::Part;

fn cloned<K: Clone, V: Clone>((key, value): (&K, &V)) -> (K, V) {
    (key.clone(), value.clone())
}

macro_rules! map_part {
    ($map:ty, $entry:ty, [$($key_bound:tt)+], [$($hasher:tt)*], $take_all:expr) => {
        impl<S, K, V, F, $($hasher)*> Part<'_, S, $map, F>
        where
            K: $($key_bound)+ + Clone + Send + 'static,
            V: Clone + Send + 'static,
            F: Fn(&mut S) -> &mut $map + Copy + Send + 'static,
        {
            /// Sets the value of `key`, and returns the one it had.
            pub fn insert(&mut self, key: K, value: V) -> Option<V> {
                let saved_key = key.clone();
                let save = |map: &$map| (map.get(&saved_key).cloned(), saved_key);
                self.change(save, |map| map.insert(key, value), |map, (old, key)| match old {
                    Some(value) => drop(map.insert(key, value)),
                    // A key that the insertion never compared may panic if it is.
                    None if map.len() == 1 => map.clear(),
                    None => drop(map.remove(&key)),
                })
            }

            /// Saves what the map holds for `key`, and returns its entry for any change:
            /// `*state.part(|s| &mut s.counts).entry(key).or_insert(0) += 1`.
            pub fn entry(&mut self, key: K) -> $entry {
                if let Some(log) = &mut self.log {
                    log.make_room_for::<(K, V)>();
                    let (select, key) = (self.select, key.clone());
                    let old = self.collection.get_key_value(&key).map(cloned);
                    let was_empty = self.collection.is_empty();
                    log.push(move |state| {
                        let map = select(state);
                        if was_empty { map.clear() } else { drop(map.remove(&key)) }
                        map.extend(old);
                    });
                }
                self.collection.entry(key)
            }

            /// Saves the value of `key`, if it has one, and returns it for writing.
            pub fn get_mut<Q>(&mut self, key: &Q) -> Option<&mut V>
            where
                K: Borrow<Q>,
                Q: $($key_bound)+ + ?Sized,
            {
                self.save(|map| map.get_key_value(key).map(cloned), |map, old| map.extend(old));
                self.collection.get_mut(key)
            }

            /// Removes `key`, and returns the value it had.
            pub fn remove<Q>(&mut self, key: &Q) -> Option<V>
            where
                K: Borrow<Q>,
                Q: $($key_bound)+ + ?Sized,
            {
                self.save(|map| map.get_key_value(key).map(cloned), |map, old| map.extend(old));
                self.collection.remove(key)
            }

            /// Inserts each entry.
            pub fn extend(&mut self, entries: impl IntoIterator<Item = (K, V)>) {
                entries.into_iter().for_each(|(key, value)| drop(self.insert(key, value)));
            }

            /// Keeps only the entries that `keep` accepts. Unlike the map's own, it cannot change them.
            pub fn retain(&mut self, mut keep: impl FnMut(&K, &V) -> bool) {
                if self.log.is_none() {
                    return self.collection.retain(|key, value| keep(key, value));
                }
                let unwanted = self.iter().filter(|(key, value)| !keep(key, value));
                for key in unwanted.map(|(key, _)| key.clone()).collect::<Vec<_>>() {
                    self.remove(&key);
                }
            }

            /// Removes every entry.
            pub fn clear(&mut self) {
                self.take($take_all, |map, entries| map.extend(entries));
            }
        }
    };
}

map_part!(BTreeMap<K, V>, btree_map::Entry<'_, K, V>, [Ord], [], std::mem::take);
map_part!(HashMap<K, V, H>, hash_map::Entry<'_, K, V>, [Eq + Hash], [H: BuildHasher], |map| Vec::from_iter(map.drain()));

impl<S, K, V, F> Part<'_, S, BTreeMap<K, V>, F>
where
    K: Ord + Clone + Send + 'static,
    V: Clone + Send + 'static,
    F: Fn(&mut S) -> &mut BTreeMap<K, V> + Copy + Send + 'static,
{
    /// Removes the entry with the least key.
    pub fn pop_first(&mut self) -> Option<(K, V)> {
        self.change(|map| map.first_key_value().map(cloned), BTreeMap::pop_first, BTreeMap::extend)
    }

    /// Removes the entry with the greatest key.
    pub fn pop_last(&mut self) -> Option<(K, V)> {
        self.change(|map| map.last_key_value().map(cloned), BTreeMap::pop_last, BTreeMap::extend)
    }
}

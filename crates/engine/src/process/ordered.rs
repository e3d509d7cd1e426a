//! A sorted map that is quick at both ends, and that does not allocate while its size is steady.
//!
//! A `BTreeMap` would free and allocate nodes as entries passed through a first-in, first-out line.

use std::collections::VecDeque;
use std::fmt;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::sys::hints::prefetch_lines;

const BLOCK: usize = 128;

#[derive(Clone)]
pub(super) struct Ordered<K, V> {
    /// The first `used` hold the entries in order, and only a sole one can be empty. The rest are spare.
    blocks: Vec<VecDeque<(K, V)>>,
    used: usize,
    len: usize,
}

impl<K: Ord + Copy, V: Copy> Ordered<K, V> {
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    #[inline]
    pub fn first(&self) -> Option<&(K, V)> {
        if self.is_empty() { None } else { self.blocks[0].front() }
    }

    #[inline(always)]
    pub fn prefetch_first(&self) {
        prefetch_lines(self.blocks.as_ptr(), 1);
    }

    #[inline]
    pub fn last(&self) -> Option<&(K, V)> {
        self.blocks[..self.used].last()?.back()
    }

    pub fn get(&self, key: K) -> Option<V> {
        let block = self.blocks.get(self.block_for(key))?;
        block.binary_search_by_key(&key, |entry| entry.0).ok().map(|at| block[at].1)
    }

    pub fn first_after(&self, key: K) -> Option<&(K, V)> {
        let blocks = &self.blocks[self.block_for(key)..self.used];
        blocks.iter().find_map(|block| block.get(block.partition_point(|entry| entry.0 <= key)))
    }

    pub fn last_before(&self, key: K) -> Option<&(K, V)> {
        let blocks = &self.blocks[..self.used.min(self.block_for(key) + 1)];
        blocks.iter().rev().find_map(|block| {
            block.get(block.partition_point(|entry| entry.0 < key).checked_sub(1)?)
        })
    }

    /// Adds a key that it does not have.
    #[inline]
    pub fn insert(&mut self, key: K, value: V) {
        self.len += 1;
        match self.blocks[..self.used].last_mut() {
            Some(block) if block.len() < BLOCK && block.back().is_none_or(|last| last.0 < key) => {
                block.push_back((key, value))
            }
            _ => self.insert_anywhere(key, value),
        }
    }

    #[inline]
    pub fn remove(&mut self, key: K) -> Option<V> {
        if self.used == 1 && self.blocks[0].front().is_some_and(|first| first.0 == key) {
            self.len -= 1;
            return self.blocks[0].pop_front().map(|entry| entry.1);
        }
        self.remove_anywhere(key)
    }

    /// The one that has this key, or would have.
    fn block_for(&self, key: K) -> usize {
        self.blocks[..self.used.saturating_sub(1)]
            .partition_point(|block| block.back().is_some_and(|last| last.0 < key))
    }

    #[inline(never)]
    fn insert_anywhere(&mut self, key: K, value: V) {
        if self.used == 0 {
            self.open_block(0);
        }
        let mut index = self.block_for(key);
        let mut at = self.blocks[index].partition_point(|entry| entry.0 < key);
        if self.blocks[index].len() == BLOCK {
            // Keys that come in order fill their blocks.
            let kept = if at == BLOCK { BLOCK } else { BLOCK / 2 };
            self.open_block(index + 1);
            let (full, new) = self.blocks.split_at_mut(index + 1);
            new[0].extend(full[index].drain(kept..));
            (index, at) = if at >= kept { (index + 1, at - kept) } else { (index, at) };
        }
        self.blocks[index].insert(at, (key, value));
    }

    #[inline(never)]
    fn remove_anywhere(&mut self, key: K) -> Option<V> {
        let index = self.block_for(key);
        let block = self.blocks.get_mut(index)?;
        let (_, value) = block.remove(block.binary_search_by_key(&key, |entry| entry.0).ok()?)?;
        self.len -= 1;
        if self.used > 1 && self.blocks[index].is_empty() {
            self.close_block(index);
        } else {
            self.join_if_sparse(index + 1);
            self.join_if_sparse(index);
        }
        Some(value)
    }

    /// Adds a block to the one before it.
    fn join_if_sparse(&mut self, index: usize) {
        if let Some(([.., before], [block, ..])) =
            self.blocks[..self.used].split_at_mut_checked(index)
            && before.len() + block.len() <= BLOCK / 2
        {
            before.append(block);
            self.close_block(index);
        }
    }

    fn open_block(&mut self, index: usize) {
        if self.used == self.blocks.len() {
            self.blocks.reserve_exact(self.used.max(1));
            self.blocks.push(VecDeque::with_capacity(if self.used == 0 { 0 } else { BLOCK }));
        }
        self.used += 1;
        self.blocks[index..self.used].rotate_right(1);
    }

    fn close_block(&mut self, index: usize) {
        self.blocks[index..self.used].rotate_left(1);
        self.used -= 1;
        self.blocks.truncate(2 * self.used + 2);
    }
}

impl<K, V> Ordered<K, V> {
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &(K, V)> {
        self.blocks[..self.used].iter().flatten()
    }

    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut V> {
        self.blocks[..self.used].iter_mut().flatten().map(|entry| &mut entry.1)
    }
}

impl<K, V> Default for Ordered<K, V> {
    fn default() -> Self {
        Self { blocks: Vec::new(), used: 0, len: 0 }
    }
}

impl<K: PartialEq, V: PartialEq> PartialEq for Ordered<K, V> {
    fn eq(&self, other: &Self) -> bool {
        self.iter().eq(other.iter())
    }
}

impl<K: fmt::Debug, V: fmt::Debug> fmt::Debug for Ordered<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.iter()).finish()
    }
}

impl<K: Serialize, V: Serialize> Serialize for Ordered<K, V> {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        Vec::from_iter(self.iter()).serialize(to)
    }
}

impl<'de, K: Deserialize<'de> + Ord + Copy, V: Deserialize<'de> + Copy> Deserialize<'de>
    for Ordered<K, V>
{
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let mut map = Self::default();
        Vec::deserialize(from)?.into_iter().for_each(|(key, value)| map.insert(key, value));
        Ok(map)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use rand::RngExt;
    use rand_pcg::Pcg64Mcg;

    use super::*;

    #[test]
    fn it_agrees_with_a_tree_as_it_grows_and_shrinks_and_stays_compact() {
        let (mut rng, mut map, mut tree) = (Pcg64Mcg::new(1), Ordered::default(), BTreeMap::new());
        for step in 0..60_000u32 {
            let (is_growing, is_at_an_end) = (step % 10_000 < 4000, step / 10_000 % 2 == 0);
            let key = rng.random_range(0..100_000);
            if rng.random_bool(if is_growing { 0.8 } else { 0.2 }) {
                let key = if is_at_an_end { 100_000 + step } else { key };
                tree.entry(key).or_insert_with(|| (map.insert(key, step), step).1);
            } else {
                let from = if is_at_an_end { 0 } else { key };
                let key = tree.range(from..).next().map_or(key, |entry| *entry.0);
                assert_eq!(map.get(key), tree.get(&key).copied());
                assert_eq!(map.remove(key), tree.remove(&key));
            }
            assert_eq!((map.len(), map.get(key)), (tree.len(), tree.get(&key).copied()));
            assert_eq!(map.first().map(|it| it.0), tree.keys().next().copied());
            assert_eq!(map.last().map(|it| it.0), tree.keys().next_back().copied());
            let neighbours = (tree.range(..key).next_back(), tree.range(key + 1..).next());
            assert_eq!(map.last_before(key).map(|it| &it.0), neighbours.0.map(|it| it.0));
            assert_eq!(map.first_after(key).map(|it| &it.0), neighbours.1.map(|it| it.0));
            assert!(map.blocks.len() <= 8 * map.len() / BLOCK + 6, "at step {step}");
            if step % 1000 == 0 {
                assert!(map.iter().copied().eq(tree.clone()));
                assert_eq!(
                    postcard::from_bytes(&postcard::to_stdvec(&map).unwrap()),
                    Ok(map.clone())
                );
            }
        }
    }
}

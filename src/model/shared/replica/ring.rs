//! A queue whose items keep their numbers, so that a link to one that has left is known for stale.

use std::collections::VecDeque;

/// An item's number. Numbers are never used twice.
pub(super) type Link = u64;

/// The end of a list.
pub(super) const NONE: Link = 0;
/// An item that has left the ring.
pub(super) const GONE: Link = 1;

/// Room for this many items is kept, however few there are.
const SMALL_RING: usize = 1 << 14;

pub(super) struct Ring<T> {
    pub items: VecDeque<T>,
    /// The number of the first item.
    pub first: Link,
}

impl<T> Default for Ring<T> {
    fn default() -> Self {
        Self { items: VecDeque::new(), first: GONE + 1 }
    }
}

impl<T> Ring<T> {
    /// The number that the next item will have.
    #[inline(always)]
    pub fn end(&self) -> Link {
        self.first + self.items.len() as u64
    }

    #[inline(always)]
    pub fn push(&mut self, item: T) -> Link {
        let link = self.end();
        self.items.push_back(item);
        link
    }

    #[inline(always)]
    pub fn get(&self, link: Link) -> Option<&T> {
        self.items.get(link.checked_sub(self.first)? as usize)
    }

    #[inline(always)]
    pub fn get_mut(&mut self, link: Link) -> Option<&mut T> {
        self.items.get_mut(link.checked_sub(self.first)? as usize)
    }

    /// Drops the items before `link`, and the room that a burst of them left.
    pub fn drop_before(&mut self, link: Link) {
        let len = self.items.len();
        if self.items.capacity() > SMALL_RING.max(16 * len) {
            self.items.shrink_to(self.items.capacity() / 2);
        }
        self.items.drain(..(link - self.first) as usize);
        self.first = link;
    }

    pub fn used_bytes(&self) -> usize {
        self.items.len() * size_of::<T>()
    }

    pub fn held_bytes(&self) -> usize {
        self.items.capacity() * size_of::<T>()
    }
}

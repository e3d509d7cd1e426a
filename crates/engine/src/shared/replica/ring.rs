//! A queue whose items keep their numbers, so that a link to one that has left is known for stale.

/// An item's number. Numbers are never used twice.
pub(super) type Link = u64;

/// The end of a list.
pub(super) const NONE: Link = 0;
/// An item that has left the ring.
pub(super) const GONE: Link = 1;

const MIN_ROOM: usize = 16;
/// Room of this many bytes is kept, however little of it is used.
const SMALL_RING: usize = 1 << 20;

/// Unlike a `VecDeque` it finds an item by one mask, which matters as every access adds to one.
pub(super) struct Ring<T> {
    /// A power of two long. Each item is at the low bits of its number.
    room: Vec<Option<T>>,
    pub first: Link,
    pub end: Link,
}

impl<T> Default for Ring<T> {
    fn default() -> Self {
        Self { room: Vec::new(), first: GONE + 1, end: GONE + 1 }
    }
}

impl<T> Ring<T> {
    #[inline(always)]
    pub fn len(&self) -> usize {
        (self.end - self.first) as usize
    }

    /// The first number for which there is no room.
    #[inline(always)]
    pub fn full_at(&self) -> Link {
        self.first + self.room.len() as u64
    }

    #[inline(always)]
    fn index_of(&self, link: Link) -> usize {
        link as usize & self.room.len().wrapping_sub(1)
    }

    #[inline(always)]
    pub fn push(&mut self, item: T) -> Link {
        if self.end == self.full_at() {
            self.resize(MIN_ROOM.max(2 * self.room.len()));
        }
        self.push_within_room(item)
    }

    /// The caller has seen to it that `end` is before `full_at`.
    #[inline(always)]
    pub fn push_within_room(&mut self, item: T) -> Link {
        let (link, index) = (self.end, self.index_of(self.end));
        self.room[index] = Some(item);
        self.end += 1;
        link
    }

    #[cold]
    fn resize(&mut self, len: usize) {
        let mut room = Vec::from_iter(std::iter::repeat_with(|| None).take(len));
        for link in self.first..self.end {
            room[link as usize & (len - 1)] = self.place(link).take();
        }
        self.room = room;
    }

    #[inline(always)]
    fn place(&mut self, link: Link) -> &mut Option<T> {
        let index = self.index_of(link);
        &mut self.room[index]
    }

    #[inline(always)]
    pub fn get(&self, link: Link) -> Option<&T> {
        if (self.first..self.end).contains(&link) {
            self.room[self.index_of(link)].as_ref()
        } else {
            None
        }
    }

    #[inline(always)]
    pub fn get_mut(&mut self, link: Link) -> Option<&mut T> {
        if (self.first..self.end).contains(&link) { self.place(link).as_mut() } else { None }
    }

    /// The first item that is not `is_before`, of which all the later ones must not be either.
    pub fn partition_point(&self, is_before: impl Fn(&T) -> bool) -> Link {
        let (mut low, mut high) = (self.first, self.end);
        while low < high {
            let middle = low.midpoint(high);
            if self.get(middle).is_some_and(&is_before) { low = middle + 1 } else { high = middle }
        }
        low
    }

    pub fn pop_front(&mut self) -> Option<T> {
        self.get(self.first)?;
        self.first += 1;
        self.place(self.first - 1).take()
    }

    /// Drops the items before `link`, and the room that a burst of them left.
    pub fn drop_before(&mut self, link: Link) {
        if self.held_bytes() > SMALL_RING.max(16 * self.used_bytes()) {
            self.resize(self.room.len() / 2);
        }
        if std::mem::needs_drop::<T>() {
            (self.first..link).for_each(|link| *self.place(link) = None);
        }
        self.first = link;
    }

    pub fn used_bytes(&self) -> usize {
        self.len() * size_of::<Option<T>>()
    }

    pub fn held_bytes(&self) -> usize {
        size_of_val(&*self.room)
    }
}

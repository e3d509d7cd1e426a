//! The ring of uncommitted reads. It is apart from the other rings, as a read must cost next to nothing.

use super::ring::{GONE, Link};

const LEAST_ROOM: usize = 256;
/// This much room is kept, however little of it is used.
const SMALL_ROOM: usize = 1 << 16;

#[derive(Clone, Copy, Default)]
pub(super) struct Read {
    /// The read before it in its list.
    pub earlier: Link,
    /// The low bits of the execution's number.
    pub execution: u32,
    /// The elements of a page that has never been written share one list.
    pub index: u32,
}

pub(super) struct Reads {
    /// A power of two long. Each read is at the low bits of its number.
    room: Vec<Read>,
    first: Link,
    pub end: Link,
}

impl Reads {
    pub fn new() -> Self {
        Self { room: vec![Read::default(); LEAST_ROOM], first: GONE + 1, end: GONE + 1 }
    }

    /// The first number for which there is no room.
    #[inline]
    pub fn full_at(&self) -> Link {
        self.first + self.room.len() as u64
    }

    /// There must be room.
    #[inline(always)]
    pub fn push(&mut self, read: Read) -> Link {
        let (link, mask) = (self.end, self.room.len().wrapping_sub(1));
        if let Some(place) = self.room.get_mut(link as usize & mask) {
            *place = read;
        }
        self.end += 1;
        link
    }

    #[inline]
    pub fn make_room(&mut self) {
        if self.end == self.full_at() {
            self.resize(2 * self.room.len());
        }
    }

    #[cold]
    fn resize(&mut self, len: usize) {
        let mut room = vec![Read::default(); len];
        for link in (self.first..self.end).map(|link| link as usize) {
            room[link & (len - 1)] = self.room[link & (self.room.len() - 1)];
        }
        self.room = room;
    }

    #[inline]
    pub fn get(&self, link: Link) -> Option<&Read> {
        (link >= self.first).then(|| &self.room[link as usize & (self.room.len() - 1)])
    }

    pub fn drop_before(&mut self, link: Link) {
        if self.room.len() > SMALL_ROOM.max(16 * (self.end - self.first) as usize) {
            self.resize(self.room.len() / 2);
        }
        self.first = link;
    }

    pub fn used_bytes(&self) -> usize {
        (self.end - self.first) as usize * size_of::<Read>()
    }

    pub fn held_bytes(&self) -> usize {
        size_of_val(&*self.room)
    }
}

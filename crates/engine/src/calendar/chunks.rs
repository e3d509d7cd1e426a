//! The recycled, equal chunks that buckets are made of, and lists of them.

use crate::event::Event;
use crate::sys::hints::prefetch_all;

pub(super) type Chunk<E> = Vec<Event<E>>;

const NIL: u32 = u32::MAX;
/// Events that come in waves, or are injected in lots, find this much room left from the last time.
const MAX_SPARE_BYTES: usize = 8 << 20;

/// A stack of chunks, linked through the slots of a [`Chunks`].
#[derive(Clone, Copy)]
pub(super) struct List {
    top: u32,
    len: u32,
}

impl List {
    pub const EMPTY: Self = Self { top: NIL, len: 0 };

    pub fn empty_ones(count: usize) -> Box<[Self]> {
        vec![Self::EMPTY; count].into()
    }

    #[inline]
    pub fn len(self) -> usize {
        self.len as usize
    }
}

pub(super) struct Chunks<E> {
    chunk_len: usize,
    /// Each with the next slot of its list, or the next free slot.
    slots: Vec<(Chunk<E>, u32)>,
    free_slot: u32,
    spare: Vec<Chunk<E>>,
    lent: usize,
    max_spare: usize,
}

impl<E> Chunks<E> {
    pub fn new(chunk_len: usize, is_frugal: bool) -> Self {
        let bytes = if is_frugal { 0 } else { MAX_SPARE_BYTES };
        let max_spare = (bytes / (chunk_len * size_of::<Event<E>>())).max(256);
        Self { chunk_len, slots: Vec::new(), free_slot: NIL, spare: Vec::new(), lent: 0, max_spare }
    }

    /// How many chunks are in use.
    pub fn lent(&self) -> usize {
        self.lent
    }

    pub fn bytes(&self) -> usize {
        (self.lent + self.spare.len()) * self.chunk_len * size_of::<Event<E>>()
            + size_of_val(&*self.slots)
    }

    /// An empty chunk.
    #[inline]
    pub fn lend(&mut self) -> Chunk<E> {
        self.lent += 1;
        self.spare.pop().unwrap_or_else(|| Vec::with_capacity(self.chunk_len))
    }

    #[inline]
    pub fn take_back(&mut self, chunk: Chunk<E>) {
        self.lent -= 1;
        self.keep(chunk);
    }

    /// Keeps an empty chunk for reuse, if it fits. The cap returns memory after a burst, and leaves
    /// room for the swings of a steady run.
    #[inline]
    pub fn keep(&mut self, chunk: Chunk<E>) {
        if chunk.capacity() == self.chunk_len && self.spare.len() < self.max_spare + self.lent / 32
        {
            self.spare.push(chunk);
        }
    }

    /// Adds a chunk to a list, unless it is only the placeholder of an empty bucket.
    #[inline]
    pub fn push(&mut self, list: &mut List, chunk: Chunk<E>) {
        if chunk.capacity() == 0 {
            return;
        }
        let slot = self.free_slot.min(self.slots.len() as u32);
        match self.slots.get_mut(slot as usize) {
            Some(free) => self.free_slot = std::mem::replace(free, (chunk, list.top)).1,
            None => self.slots.push((chunk, list.top)),
        }
        *list = List { top: slot, len: list.len + 1 };
    }

    /// Takes a chunk off a list, and starts fetching the next.
    #[inline]
    pub fn pop(&mut self, list: &mut List) -> Option<Chunk<E>> {
        let (chunk, next) =
            std::mem::replace(self.slots.get_mut(list.top as usize)?, (Vec::new(), self.free_slot));
        self.free_slot = list.top;
        *list = List { top: next, len: list.len - 1 };
        self.iter(*list).take(1).for_each(|next| prefetch_all(next));
        Some(chunk)
    }

    /// A list's top chunk, and the rest of it.
    #[inline]
    pub fn split_top(&self, list: List) -> Option<(&Chunk<E>, List)> {
        let (chunk, next) = self.slots.get(list.top as usize)?;
        Some((chunk, List { top: *next, len: list.len - 1 }))
    }

    /// The list must not be empty.
    #[inline]
    pub fn top_mut(&mut self, list: List) -> &mut Chunk<E> {
        &mut self.slots[list.top as usize].0
    }

    pub fn iter(&self, list: List) -> impl Iterator<Item = &Chunk<E>> {
        let slot = |index: u32| self.slots.get(index as usize);
        std::iter::successors(slot(list.top), move |(_, next)| slot(*next)).map(|(chunk, _)| chunk)
    }

    /// The chunks of every list, and some empty ones.
    pub fn all_mut(&mut self) -> impl Iterator<Item = &mut Chunk<E>> {
        self.slots.iter_mut().map(|(chunk, _)| chunk)
    }

    pub fn shrink(&mut self) {
        self.spare = Vec::new();
    }
}

//! The slots that are to have a turn in the present event.

/// Past this many turns, those that are over are forgotten.
const MAX_REMEMBERED: usize = 1 << 12;

/// First in, first out. It remembers who has had a turn, which a trace asks afterwards.
#[derive(Default)]
pub(super) struct Ready {
    slots: Vec<u32>,
    taken: usize,
    has_forgotten: bool,
}

impl Ready {
    #[inline(always)]
    pub fn clear(&mut self) {
        self.slots.clear();
        (self.taken, self.has_forgotten) = (0, false);
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.taken == self.slots.len()
    }

    #[inline]
    pub fn push(&mut self, slot: u32) {
        if self.taken > MAX_REMEMBERED.max(self.slots.len() / 2) {
            self.forget();
        }
        self.slots.push(slot);
    }

    #[inline(always)]
    pub fn pop(&mut self) -> Option<u32> {
        self.slots.get(self.taken).copied().inspect(|_| self.taken += 1)
    }

    #[cold]
    fn forget(&mut self) {
        self.slots.drain(..self.taken);
        (self.taken, self.has_forgotten) = (0, true);
    }

    /// Those who have been woken in this event. `None` if they are too many to tell.
    pub fn woken(&self) -> Option<&[u32]> {
        (!self.has_forgotten).then_some(&self.slots)
    }

    pub fn shrink_to(&mut self, len: usize) {
        self.slots.shrink_to(len);
    }
}

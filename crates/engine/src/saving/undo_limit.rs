//! Keeps one handler's writes from filling memory with their undos.

/// A limit is looked at after about this many bytes have been logged.
const LOOK_EVERY: isize = 32 << 10;
/// What an entry takes besides its value, and what a value that owns heap data counts for until the next look.
const ENTRY_BYTES: usize = 32;
const HEAP_BYTES: usize = 8 << 10;

pub(crate) struct UndoLimit {
    pub bytes: usize,
    /// Nothing else shows the heap data that saved values own.
    pub is_memory_gone: Box<dyn FnMut() -> bool + Send>,
}

/// Counts down to the next look.
pub(super) struct Watch {
    until_look: isize,
    pub limit: Option<Box<UndoLimit>>,
    /// For each handler that has been cut off, the index of its last entry.
    pub overflows: Vec<usize>,
}

impl Watch {
    pub const NEW: Self = Self { until_look: LOOK_EVERY, limit: None, overflows: Vec::new() };

    /// Counts the saving of a `T`, and says whether to look.
    #[inline(always)]
    pub fn is_due<T>(&mut self) -> bool {
        let owned = if std::mem::needs_drop::<T>() { HEAP_BYTES } else { 0 };
        self.until_look -= (ENTRY_BYTES + size_of::<T>() + owned) as isize;
        self.until_look < 0
    }

    /// Whether the running handler is to be cut off, given the log's size.
    pub fn look(&mut self, bytes: usize, owns_values: bool) -> bool {
        self.until_look = LOOK_EVERY;
        let can_unwind = cfg!(panic = "unwind") && !std::thread::panicking();
        let limit = self.limit.as_mut().filter(|_| can_unwind);
        limit.is_some_and(|limit| bytes > limit.bytes || owns_values && (limit.is_memory_gone)())
    }
}

//! Incremental state saving: the undo log, its limit, and the clock on what else speculation costs a handler.

mod overhead;
mod undo;
mod undo_limit;

pub(crate) use overhead::{Overhead, time_copy};
pub(crate) use undo::{UndoLog, Writer};
pub(crate) use undo_limit::UndoLimit;

/// Whether copying a `T` could take long. If not, it is always saved whole.
pub(crate) const fn may_be_expensive_to_copy<T>() -> bool {
    std::mem::needs_drop::<T>() || size_of::<T>() > 512
}

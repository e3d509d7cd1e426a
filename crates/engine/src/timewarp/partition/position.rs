//! Where a record is in a worker's history.

/// A record's segment and index. Positions only grow, so one that was collected is never reused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Position(pub(super) u64);

impl Position {
    pub const NONE: Self = Self(0);
    pub const NEVER: Self = Self(u64::MAX);

    #[inline]
    pub fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

//! A value that sits in a state and is no part of it.

use std::fmt;

/// It is never copied, compared, printed or saved, so whoever uses it must be able to make it anew.
#[derive(Default)]
pub(super) struct Cache<T>(pub T);

impl<T: Default> Clone for Cache<T> {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl<T> PartialEq for Cache<T> {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl<T> fmt::Debug for Cache<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("_")
    }
}

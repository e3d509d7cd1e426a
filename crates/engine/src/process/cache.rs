//! Values that sit in a state, and are less than a full part of it.

use std::fmt;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// It is never copied, compared, printed or saved, so whoever uses it must be able to make it anew.
#[derive(Default)]
pub(super) struct Cache<T>(pub T);

impl<T: Default> Clone for Cache<T> {
    fn clone(&self) -> Self {
        Self::default()
    }
}

/// It helps to describe a site, and decides no result. It is copied, but is neither compared nor part of a digest, as a
/// checkpoint may lack it.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Remark<T>(pub T);

macro_rules! unseen {
    ($($wrapper:ident),*) => {$(
        impl<T> PartialEq for $wrapper<T> {
            fn eq(&self, _: &Self) -> bool {
                true
            }
        }

        impl<T> fmt::Debug for $wrapper<T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("_")
            }
        }
    )*};
}

unseen!(Cache, Remark);

/// It takes no room until it is first written, and until then counts as the default.
#[derive(Clone, Default)]
pub(super) struct Lazy<T>(Option<Box<T>>);

impl<T: Default> Lazy<T> {
    pub fn get(&self) -> Option<&T> {
        self.0.as_deref()
    }

    #[inline]
    pub fn get_mut(&mut self) -> &mut T {
        self.0.get_or_insert_default()
    }

    fn with<R>(&self, read: impl FnOnce(&T) -> R) -> R {
        read(self.get().unwrap_or(&T::default()))
    }
}

impl<T: Default + PartialEq> PartialEq for Lazy<T> {
    fn eq(&self, other: &Self) -> bool {
        self.with(|this| other.with(|other| this == other))
    }
}

impl<T: Default + fmt::Debug> fmt::Debug for Lazy<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.with(|value| value.fmt(f))
    }
}

impl<T: Default + PartialEq + Serialize> Serialize for Lazy<T> {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        self.get().filter(|value| **value != T::default()).serialize(to)
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Lazy<T> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        Option::deserialize(from).map(Self)
    }
}

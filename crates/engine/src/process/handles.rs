//! The names by which a model reaches the things that its processes queue for.

use std::fmt;
use std::marker::PhantomData;

use crate::shared::Name;

/// Names a resource, a store or a container. Each converts to this.
#[derive(Clone, Copy)]
pub struct Facility {
    text: &'static str,
    /// A hash of the text and the kind, and the index.
    pub(super) key: (u64, usize),
}

#[inline]
pub(super) fn is_container(key: (u64, usize)) -> bool {
    key.0 & 3 == 2
}

impl Facility {
    const fn new(text: &'static str, kind: u64) -> Self {
        Self { text, key: (Name::new(text).hash << 2 | kind, 0) }
    }

    const fn at(self, index: usize) -> Self {
        Self { key: (self.key.0, index), ..self }
    }

    #[inline]
    pub(super) fn is_container(self) -> bool {
        is_container(self.key)
    }

    #[inline]
    pub(super) fn check(self) -> u64 {
        self.key.0.wrapping_add(self.key.1 as u64)
    }
}

impl fmt::Debug for Facility {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = ["resource", "store", "container"][(self.key.0 & 3) as usize];
        write!(f, "the {kind} `{}`", self.text)?;
        if self.key.1 > 0 { write!(f, " number {}", self.key.1) } else { Ok(()) }
    }
}

/// Names some identical units, such as servers, that processes [`acquire`](super::Process::acquire) and
/// hold. It holds nothing, so it can be a constant. Each LP [declares](super::Scope::resource) its own.
#[derive(Clone, Copy, Debug)]
pub struct Resource(Facility);

/// Names a first-in, first-out buffer that processes [`put`](super::Process::put) items in and
/// [`take`](super::Process::take) them from. Each LP [declares](super::Scope::store) its own. To use its name with another
/// type of item is a fault.
pub struct Store<T>(Facility, PhantomData<fn(T) -> T>);

/// Names a tank that processes [`fill`](super::Process::fill) and [`drain`](super::Process::drain) by any
/// amount. Each LP [declares](super::Scope::container) its own.
///
/// A request that misses only by rounding is served, and leaves it exactly full or empty: ten fills of 0.1 make 1.
/// That is a miss of under 10⁻⁸ of the amount, or of under both 10⁻¹⁰ of the capacity and 10⁻⁴ of the amount. Whole
/// numbers are exact.
#[derive(Clone, Copy, Debug)]
pub struct Container(Facility);

macro_rules! handle {
    ($handle:ident $(<$item:ident>)?, $kind:literal $(, $marker:expr)?) => {
        impl$(<$item>)? $handle$(<$item>)? {
            /// The one with this name, which faults and checkpoints know it by.
            pub const fn new(name: &'static str) -> Self {
                Self(Facility::new(name, $kind) $(, $marker)?)
            }

            /// One of many with this name, each declared by itself. The plain name is number 0.
            #[inline]
            pub const fn at(self, index: usize) -> Self {
                Self(self.0.at(index) $(, $marker)?)
            }
        }

        impl$(<$item>)? From<$handle$(<$item>)?> for Facility {
            #[inline]
            fn from(handle: $handle$(<$item>)?) -> Self {
                handle.0
            }
        }
    };
}

handle!(Resource, 0);
handle!(Store<T>, 1, PhantomData);
handle!(Container, 2);

impl<T> Copy for Store<T> {}

impl<T> Clone for Store<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> fmt::Debug for Store<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Store").field(&self.0).finish()
    }
}

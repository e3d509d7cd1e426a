//! The names by which a model reaches the things that its processes queue for.

use std::fmt;
use std::marker::PhantomData;

use crate::shared::Name;

/// Names a resource, a store, a container or a broadcast. Each converts to this.
#[derive(Clone, Copy)]
pub struct Facility {
    pub(super) text: &'static str,
    /// A hash of the text and the kind, and the index.
    pub(super) key: (u64, usize),
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum FacilityKind {
    Resource,
    Store,
    Container,
    Broadcast,
}

impl FacilityKind {
    #[inline]
    pub fn of(key: (u64, usize)) -> Self {
        match key.0 & 3 {
            0 => Self::Resource,
            1 => Self::Store,
            2 => Self::Container,
            _ => Self::Broadcast,
        }
    }
}

impl Facility {
    const fn new(text: &'static str, kind: FacilityKind) -> Self {
        Self { text, key: (Name::new(text).hash << 2 | kind as u64, 0) }
    }

    const fn at(self, index: usize) -> Self {
        Self { key: (self.key.0, index), ..self }
    }

    #[inline]
    pub(super) fn kind(self) -> FacilityKind {
        FacilityKind::of(self.key)
    }

    #[inline]
    pub(super) fn check(self) -> u64 {
        self.key.0.wrapping_add(self.key.1 as u64)
    }
}

impl fmt::Debug for Facility {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&Label(self.text, self.key), f)
    }
}

/// Prints a facility, given its name and its key.
pub(super) struct Label<'a>(pub &'a str, pub (u64, usize));

impl fmt::Display for Label<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self(text, key) = *self;
        let kind = ["resource", "store", "container", "broadcast"][FacilityKind::of(key) as usize];
        write!(f, "the {kind} `{text}`")?;
        if key.1 > 0 { write!(f, " number {}", key.1) } else { Ok(()) }
    }
}

/// Names some identical units, such as servers, that processes [`acquire`](super::Process::acquire) and
/// hold. It holds nothing, so it can be a constant. Each LP [declares](super::Scope::resource) its own.
#[derive(Clone, Copy, Debug)]
pub struct Resource(Facility);

/// Names a buffer that processes [`put`](super::Process::put) items in and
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

/// Names something that happens now and then, such as a bell or a change of price. Any number of processes can wait to
/// [`hear`](super::Process::hear) it, and another [`broadcast`](super::Process::broadcast)s a value to them all. Each LP
/// [declares](super::Scope::broadcast) its own.
pub struct Broadcast<T>(Facility, PhantomData<fn(T) -> T>);

macro_rules! handle {
    ($handle:ident $(<$item:ident>)?, $kind:ident $(, $marker:expr)?) => {
        impl$(<$item>)? $handle$(<$item>)? {
            /// The one with this name, which faults and checkpoints know it by.
            pub const fn new(name: &'static str) -> Self {
                Self(Facility::new(name, FacilityKind::$kind) $(, $marker)?)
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

handle!(Resource, Resource);
handle!(Store<T>, Store, PhantomData);
handle!(Container, Container);
handle!(Broadcast<T>, Broadcast, PhantomData);

/// Deriving these would ask the same of `T`.
macro_rules! typed_handle {
    ($($handle:ident),*) => {$(
        impl<T> Copy for $handle<T> {}

        impl<T> Clone for $handle<T> {
            fn clone(&self) -> Self {
                *self
            }
        }

        impl<T> fmt::Debug for $handle<T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_tuple(stringify!($handle)).field(&self.0).finish()
            }
        }
    )*};
}

typed_handle!(Store, Broadcast);

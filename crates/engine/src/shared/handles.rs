//! The typed names by which a model reaches its shared variables.

use std::fmt::{self, Debug};
use std::marker::PhantomData;

use super::directory::{Name, Place};

/// What a shared variable can hold: any type with these traits. It may own heap data.
///
/// Check mode compares values, and [`state_digest`](crate::Simulation::state_digest) prints them.
pub trait SharedValue: Clone + PartialEq + Debug + Send + Sync + 'static {}

impl<T: Clone + PartialEq + Debug + Send + Sync + 'static> SharedValue for T {}

/// Names a variable that every LP can read and write, or one element of a [`SharedArray`].
///
/// It holds no value, so it can be a constant. Declare it in [`Model::share`](crate::Model::share), and
/// use it through [`Context::get`](crate::Context::get), [`read`](crate::Context::read),
/// [`set`](crate::Context::set) and [`edit`](crate::Context::edit). See
/// [the tutorial](index.html#shared-variables).
pub struct Shared<T> {
    pub(crate) place: Place,
    value: PhantomData<fn(T) -> T>,
}

/// Names an array of shared variables. Its elements are independent: a write to one disturbs no reader
/// of another.
pub struct SharedArray<T> {
    pub(crate) name: Name,
    value: PhantomData<fn(T) -> T>,
}

/// Names a sum that every LP can [`add`](crate::Context::add) to, and that is
/// [read](crate::Simulation::total) only between runs. `T` is `u64`, `i64` or `f64`.
///
/// Additions never cause a rollback. They are exact, and a sum of `f64`s is rounded once, when it is
/// read, so their order does not matter.
pub struct Total<T> {
    pub(crate) name: Name,
    value: PhantomData<fn(T) -> T>,
}

impl<T> Shared<T> {
    /// The variable with this name, which faults, profiles and checkpoints know it by.
    pub const fn new(name: &'static str) -> Self {
        SharedArray::named(Name::single(name)).at(0)
    }
}

impl<T> SharedArray<T> {
    /// The array with this name, which faults, profiles and checkpoints know it by.
    pub const fn new(name: &'static str) -> Self {
        Self::named(Name::new(name))
    }

    pub(crate) const fn named(name: Name) -> Self {
        Self { name, value: PhantomData }
    }

    /// One element. Using one beyond the end is a [fault](crate::FaultKind::BadIndex).
    #[inline(always)]
    pub const fn at(self, index: usize) -> Shared<T> {
        Shared { place: Place { name: self.name, index }, value: PhantomData }
    }
}

impl<T> Total<T> {
    /// The total with this name, which faults and checkpoints know it by.
    pub const fn new(name: &'static str) -> Self {
        Self { name: Name::new(name), value: PhantomData }
    }
}

/// Derives would ask the same traits of `T`.
macro_rules! plain_handle {
    ($handle:ident, $($($field:ident).+),+) => {
        impl<T> Copy for $handle<T> {}

        impl<T> Clone for $handle<T> {
            fn clone(&self) -> Self {
                *self
            }
        }

        impl<T> Debug for $handle<T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_tuple(stringify!($handle))$(.field(&self.$($field).+))+.finish()
            }
        }
    };
}

plain_handle!(Shared, place.name.text, place.index);
plain_handle!(SharedArray, name.text);
plain_handle!(Total, name.text);

//! Typed handles on ports.

use std::fmt;
use std::marker::PhantomData;

use super::wiring::{Direction, Number};

/// An [`In`] or an [`Out`].
pub trait Port: Copy + sealed::Numbered {}

pub(super) mod sealed {
    pub trait Numbered {
        fn number(self) -> super::Number;
    }
}

macro_rules! port {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        pub struct $name<T> {
            pub(super) index: u32,
            assembly: u32,
            message: PhantomData<fn(T) -> T>,
        }

        impl<T> $name<T> {
            pub(super) fn new(Number { index, assembly, .. }: Number) -> Self {
                Self { index, assembly, message: PhantomData }
            }
        }

        impl<T> Copy for $name<T> {}

        impl<T> Clone for $name<T> {
            fn clone(&self) -> Self {
                *self
            }
        }

        /// A system's identity hashes this, so it must stay as it is.
        impl<T> fmt::Debug for $name<T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                write!(f, "{}({})", stringify!($name), self.index)
            }
        }

        impl<T> Port for $name<T> {}

        impl<T> sealed::Numbered for $name<T> {
            fn number(self) -> Number {
                Number { direction: Direction::$name, index: self.index, assembly: self.assembly }
            }
        }
    };
}

port!(
    /// A port at which one instance receives messages of type `T`. Any number of links may lead to it.
    In
);
port!(
    /// A port from which one instance sends messages of type `T`. Each of its links gets a copy.
    Out
);

//! The kinds of component in a system, as a list of types. It makes one enum of their states, one of their events and one of their outputs.

use super::Component;
use crate::Line;
use machinery::{Dispatch, List, Place};

/// Names the kinds of [`Component`](crate::component::Component) that a [`System`](crate::component::System) may have.
///
/// `kinds!(pub Clinic: Door, Desk, Doctor);` declares the type `Clinic`, for `System::<Clinic>::assemble()`. A checkpoint depends on their order.
/// It may have one parameter, as in `kinds!(Clinic<T: Triage>: Door, Desk<T>);`.
#[macro_export]
macro_rules! kinds {
    (@list) => { $crate::component::machinery::Never };
    (@list $first:ty $(, $rest:ty)*) => {
        $crate::component::machinery::Either<$first, $crate::kinds!(@list $($rest),*)>
    };
    (@has $parameters:tt $name:ty, $place:ty;) => {};
    (@has [$($parameters:tt)*] $name:ty, $place:ty; $first:ty $(, $rest:ty)*) => {
        impl<$($parameters)*> $crate::component::Has<$first> for $name {
            type InList = $place;
            type InState = $place;
            type InEvent = $place;
            type InOutput = $place;
        }
        $crate::kinds!(@has [$($parameters)*] $name, $crate::component::machinery::Next<$place>; $($rest),*);
    };
    (@kinds [$($parameters:tt)*] $name:ty: $($kind:ty),+) => {
        impl<$($parameters)*> $crate::component::Kinds for $name {
            type List = $crate::kinds!(@list $($kind),+);
            type State = <Self::List as $crate::component::machinery::List>::State;
            type Event = <Self::List as $crate::component::machinery::List>::Event;
            type Output = <Self::List as $crate::component::machinery::List>::Output;
        }
        $crate::kinds!(@has [$($parameters)*] $name, $crate::component::machinery::First; $($kind),+);
    };
    ($(#[$attribute:meta])* $visibility:vis $name:ident: $($kind:ty),+ $(,)?) => {
        $(#[$attribute])*
        #[derive(Clone, Copy, Debug, PartialEq)]
        $visibility struct $name;

        $crate::kinds!(@kinds [] $name: $($kind),+);
    };
    ($(#[$attribute:meta])* $visibility:vis $name:ident<$parameter:ident: $bound:path>: $($kind:ty),+ $(,)?) => {
        $(#[$attribute])*
        $visibility struct $name<$parameter>(::core::marker::PhantomData<fn() -> $parameter>);

        // Deriving these would ask the same of the parameter.
        impl<$parameter> ::core::marker::Copy for $name<$parameter> {}

        impl<$parameter> ::core::clone::Clone for $name<$parameter> {
            fn clone(&self) -> Self {
                *self
            }
        }

        impl<$parameter> ::core::cmp::PartialEq for $name<$parameter> {
            fn eq(&self, _: &Self) -> bool {
                true
            }
        }

        impl<$parameter> ::core::fmt::Debug for $name<$parameter> {
            fn fmt(&self, f: &mut ::core::fmt::Formatter<'_>) -> ::core::fmt::Result {
                f.write_str(::core::stringify!($name))
            }
        }

        $crate::kinds!(@kinds [$parameter: $bound] $name<$parameter>: $($kind),+);
    };
}

/// The kinds of component that a system may have. Only [`kinds!`](crate::kinds) implements it.
pub trait Kinds: Copy + std::fmt::Debug + Send + Sync + 'static {
    #[doc(hidden)]
    type List: List + Dispatch<Self>;
    #[doc(hidden)]
    type State: Clone + Send + Sync + 'static;
    #[doc(hidden)]
    type Event: Send + Sync + 'static;
    #[doc(hidden)]
    type Output: Send + 'static;
}

/// Kinds that include `C`. A function that adds a group to any system says which kinds it needs, as in `K: Has<Host> + Has<Switch>`.
#[diagnostic::on_unimplemented(
    message = "`{C}` is not among the kinds of `{Self}`",
    note = "list it in `kinds!`"
)]
pub trait Has<C: Component>: Kinds {
    #[doc(hidden)]
    type InList: Place<Self::List, Item = C>;
    #[doc(hidden)]
    type InState: Place<Self::State, Item = Kept<C::State>>;
    #[doc(hidden)]
    type InEvent: Place<Self::Event, Item = C::Event>;
    #[doc(hidden)]
    type InOutput: Place<Self::Output, Item = C::Output>;
}

/// What the system keeps for each instance.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Bookkeeping {
    pub line: Line,
    pub is_settling: bool,
}

/// One instance's bookkeeping, and its component's state.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Kept<S> {
    pub(super) books: Bookkeeping,
    pub(super) state: S,
}

/// What `kinds!` expands to. It is not part of the API.
#[allow(missing_docs, missing_debug_implementations, reason = "only the macro names any of it")]
pub mod machinery {
    use std::fmt::{self, Debug};

    use super::{Component, Has, Kept};

    #[derive(Clone, PartialEq)]
    #[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
    pub enum Either<A, B> {
        This(A),
        Later(B),
    }

    #[derive(Clone, Debug, PartialEq)]
    #[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
    pub enum Never {}

    impl<A: Debug, B: Debug> Debug for Either<A, B> {
        fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            match self {
                Self::This(this) => this.fmt(f),
                Self::Later(later) => later.fmt(f),
            }
        }
    }

    /// One variant of the nested enum `L`.
    pub trait Place<L> {
        type Item;
        fn wrap(item: Self::Item) -> L;
        fn get(all: &L) -> Option<&Self::Item>;
        fn get_mut(all: &mut L) -> Option<&mut Self::Item>;
    }

    pub struct First;
    pub struct Next<P>(P);

    impl<A, B> Place<Either<A, B>> for First {
        type Item = A;

        #[inline(always)]
        fn wrap(item: A) -> Either<A, B> {
            Either::This(item)
        }

        #[inline(always)]
        fn get(all: &Either<A, B>) -> Option<&A> {
            if let Either::This(item) = all { Some(item) } else { None }
        }

        #[inline(always)]
        fn get_mut(all: &mut Either<A, B>) -> Option<&mut A> {
            if let Either::This(item) = all { Some(item) } else { None }
        }
    }

    impl<A, B, P: Place<B>> Place<Either<A, B>> for Next<P> {
        type Item = P::Item;

        #[inline(always)]
        fn wrap(item: P::Item) -> Either<A, B> {
            Either::Later(P::wrap(item))
        }

        #[inline(always)]
        fn get(all: &Either<A, B>) -> Option<&P::Item> {
            if let Either::Later(later) = all { P::get(later) } else { None }
        }

        #[inline(always)]
        fn get_mut(all: &mut Either<A, B>) -> Option<&mut P::Item> {
            if let Either::Later(later) = all { P::get_mut(later) } else { None }
        }
    }

    /// An instance of any of some kinds.
    pub trait List: Send + Sync + 'static {
        type State;
        type Event;
        type Output;
    }

    impl List for Never {
        type State = Self;
        type Event = Self;
        type Output = Self;
    }

    impl<C: Component, R: List> List for Either<C, R> {
        type State = Either<Kept<C::State>, R::State>;
        type Event = Either<C::Event, R::Event>;
        type Output = Either<C::Output, R::Output>;
    }

    /// Something to do with an instance of any kind.
    pub trait Visitor<K> {
        type Return;
        fn visit<C: Component>(self, component: &C) -> Self::Return
        where
            K: Has<C>;
    }

    /// Finds which kind an instance is.
    pub trait Dispatch<K> {
        fn accept<V: Visitor<K>>(&self, visitor: V) -> V::Return;
    }

    impl<K> Dispatch<K> for Never {
        #[inline(always)]
        fn accept<V: Visitor<K>>(&self, _: V) -> V::Return {
            match *self {}
        }
    }

    impl<K: Has<C>, C: Component, R: Dispatch<K>> Dispatch<K> for Either<C, R> {
        #[inline(always)]
        fn accept<V: Visitor<K>>(&self, visitor: V) -> V::Return {
            match self {
                Self::This(component) => visitor.visit(component),
                Self::Later(later) => later.accept(visitor),
            }
        }
    }
}

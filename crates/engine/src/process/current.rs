//! Lets a process's future reach the handler call that is polling it.
//!
//! Unsafe because a future outlives every such call, and so cannot borrow what one has. The call leaves a
//! pointer in its thread for as long as it lasts.
#![allow(unsafe_code)]

use std::any::TypeId;
use std::cell::Cell;
use std::ptr::{NonNull, fn_addr_eq};

/// A type that has a lifetime, named by one that has none.
pub(super) trait Family: 'static {
    type Member<'a>;
}

/// Stands for a type, in one word.
type Name = fn() -> TypeId;

#[inline(never)]
fn name<T: 'static>() -> TypeId {
    TypeId::of::<T>()
}

/// It is not a family, so nothing is ever read as one.
struct Nothing;

thread_local! {
    static CURRENT: Cell<(Name, NonNull<()>)> = const { Cell::new((name::<Nothing>, NonNull::dangling())) };
}

struct Restore((Name, NonNull<()>));

impl Drop for Restore {
    #[inline]
    fn drop(&mut self) {
        CURRENT.set(self.0);
    }
}

/// Makes `value` what `with` finds on this thread, during `call`.
#[inline(always)]
pub(super) fn lend<F: Family, R>(value: &F::Member<'_>, call: impl FnOnce() -> R) -> R {
    let _restore = Restore(CURRENT.replace((name::<F>, NonNull::from(value).cast())));
    call()
}

#[cold]
#[inline(never)]
fn is_current<T: 'static>() -> bool {
    CURRENT.get().0() == TypeId::of::<T>()
}

/// Calls `call` with what is lent, if it is of this family, and otherwise calls `or_else`.
#[inline(always)]
pub(super) fn with<F: Family, R>(
    call: impl for<'a> FnOnce(&F::Member<'a>) -> R,
    or_else: impl FnOnce() -> R,
) -> R {
    // Functions at one address return one id. The converse need not hold.
    if fn_addr_eq(CURRENT.get().0, name::<F> as Name) || is_current::<F>() {
        // SAFETY: only `lend` stores a family's name, with its pointer, and it is further up this thread's stack
        // with the value still borrowed. `call` works for any lifetime, so it can neither keep the reference
        // nor store anything in the value that lives less long.
        call(unsafe { CURRENT.get().1.cast().as_ref() })
    } else {
        or_else()
    }
}

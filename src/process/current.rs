//! Lets a process's future reach the handler call that is polling it.
//!
//! Unsafe because a future outlives every such call, and so cannot borrow what one has. The call leaves a
//! pointer in its thread for as long as it lasts.
#![allow(unsafe_code)]

use std::any::TypeId;
use std::cell::Cell;

/// A type that has a lifetime, named by one that has none.
pub(super) trait Family: 'static {
    type Member<'a>;
}

#[derive(Clone, Copy)]
enum Current {
    Nothing,
    /// Futures that no longer count are being dropped.
    Discarding,
    Lent(TypeId, *const ()),
}

thread_local! {
    static CURRENT: Cell<Current> = const { Cell::new(Current::Nothing) };
}

struct Restore(Current);

impl Drop for Restore {
    #[inline]
    fn drop(&mut self) {
        CURRENT.set(self.0);
    }
}

/// Makes `value` what `with` finds on this thread, during `call`.
#[inline]
pub(super) fn lend<F: Family, R>(value: &F::Member<'_>, call: impl FnOnce() -> R) -> R {
    let _restore =
        Restore(CURRENT.replace(Current::Lent(TypeId::of::<F>(), (&raw const *value).cast())));
    call()
}

/// Hides whatever is lent, during `call`.
#[inline]
pub(super) fn discarding(call: impl FnOnce()) {
    let _restore = Restore(CURRENT.replace(Current::Discarding));
    call();
}

pub(super) fn is_discarding() -> bool {
    matches!(CURRENT.get(), Current::Discarding)
}

/// Calls `call` with what is lent, if it is of this family.
#[inline(always)]
pub(super) fn with<F: Family, R>(call: impl for<'a> FnOnce(Option<&F::Member<'a>>) -> R) -> R {
    call(match CURRENT.get() {
        // SAFETY: only `lend` stores a pointer, with its family, and it is further up this thread's stack with
        // the value still borrowed. `call` works for any lifetime, so it can neither keep the reference nor
        // store anything in the value that lives less long.
        Current::Lent(family, value) if family == TypeId::of::<F>() => {
            Some(unsafe { &*value.cast() })
        }
        _ => None,
    })
}

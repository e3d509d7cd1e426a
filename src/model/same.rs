//! How check mode compares values.

/// Equality that passes values holding a NaN, which do not even equal themselves.
#[allow(clippy::eq_op)]
pub(crate) fn same<T: PartialEq>(first: &T, second: &T) -> bool {
    first == second || (first != first && second != second)
}

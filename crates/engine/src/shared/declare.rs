//! How a model says which variables it shares.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use super::directory::Name;
use super::{Shared, SharedArray, SharedValue, Store, Summand, Total, is_counted};
use crate::Error;
use crate::containment::contain;

const MAX_ELEMENTS: usize = 1 << 31;

/// Collects a model's shared variables, in [`Model::share`](crate::Model::share).
///
/// Each needs a name of its own. A mistake here makes [`build`](crate::Builder::build) fail.
pub struct Variables {
    store: Store,
    memory_limit: u64,
    /// The first thing that was wrong.
    error: Option<Error>,
}

/// A variable that has just been declared.
pub struct Declared<'a, T> {
    /// `None` if it was refused.
    #[cfg_attr(not(feature = "checkpoint"), expect(dead_code, reason = "only `saved` needs it"))]
    pub(crate) store: Option<&'a mut Store>,
    value: PhantomData<fn(T) -> T>,
}

impl Store {
    /// The variables that `share` declares.
    pub fn declared_by(share: &dyn Fn(&mut Variables), memory_limit: u64) -> Result<Self, Error> {
        let mut variables = Variables { store: Self::default(), memory_limit, error: None };
        contain(|| share(&mut variables))
            .map_err(|fault| Error::invalid("share", fault.to_string()))?;
        variables.error.map_or(Ok(variables.store), Err)
    }
}

impl Variables {
    /// Declares a single variable, with its first value.
    pub fn single<T: SharedValue>(&mut self, variable: Shared<T>, value: T) -> Declared<'_, T> {
        self.declare(variable.place.name, None, &mut |_| value.clone())
    }

    /// Declares an array of at most 2³¹ elements, each of which starts as `value`.
    pub fn array<T: SharedValue>(
        &mut self,
        array: SharedArray<T>,
        len: usize,
        value: T,
    ) -> Declared<'_, T> {
        self.declare(array.name, Some(len), &mut |_| value.clone())
    }

    /// Declares an array whose elements start as `value_at` says, given each index in turn.
    pub fn array_from<T: SharedValue>(
        &mut self,
        array: SharedArray<T>,
        len: usize,
        mut value_at: impl FnMut(usize) -> T,
    ) -> Declared<'_, T> {
        self.declare(array.name, Some(len), &mut value_at)
    }

    /// Declares a total, which starts at zero. Checkpoints always hold it.
    pub fn total<T: Summand>(&mut self, total: Total<T>) {
        if self.admit(total.name, 0, 0) {
            self.store.add_total(total.name, T::NAME);
        }
    }

    /// `len` is `None` for a single variable.
    fn declare<T: SharedValue>(
        &mut self,
        name: Name,
        len: Option<usize>,
        value_at: &mut dyn FnMut(usize) -> T,
    ) -> Declared<'_, T> {
        let counted = if is_counted::<T>() { 3 * size_of::<usize>() } else { 0 };
        let indexes = 0..len.unwrap_or(1);
        let is_admitted = self.admit(name, indexes.end, size_of::<T>() + counted);
        if is_admitted && const { is_counted::<T>() } {
            let values = indexes.map(|index| Arc::new(value_at(index))).collect();
            self.store.add_array(name, values, len.is_none());
        } else if is_admitted && const { !is_counted::<T>() } {
            self.store.add_array(name, indexes.map(value_at).collect(), len.is_none());
        }
        self.store.owns_heap |= is_counted::<T>();
        Declared { store: is_admitted.then_some(&mut self.store), value: PhantomData }
    }

    /// Counts a variable's memory, unless it or an earlier one is refused.
    fn admit(&mut self, name: Name, len: usize, element_bytes: usize) -> bool {
        let refusal = |reason| Error::invalid(format!("shared variable `{}`", name.text), reason);
        let (bytes, limit) = ((len as u64).saturating_mul(element_bytes as u64), self.memory_limit);
        self.store.bytes = self.store.bytes.saturating_add(bytes);
        let error = if self.store.has(name) {
            Some(refusal("it is declared twice".into()))
        } else if len > MAX_ELEMENTS {
            Some(refusal(format!("{len} elements are more than the limit of 2^31")))
        } else {
            (self.store.bytes > limit)
                .then_some(Error::OutOfMemory { needed: self.store.bytes, limit })
        };
        self.error = self.error.take().or(error);
        self.error.is_none()
    }
}

impl fmt::Debug for Variables {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Variables").finish_non_exhaustive()
    }
}

impl<T> fmt::Debug for Declared<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Declared").finish_non_exhaustive()
    }
}

//! A handler's use of shared variables and totals.

use super::Model;
use super::context::Context;
use crate::shared::{Shared, SharedValue, Summand, Total};

/// Shared variables. A handler sees each as the events before it have left it, and sees its own writes.
///
/// Using one that [`Model::share`] did not declare, or an element beyond an array's end, ends the handler
/// with a [`Fault`](crate::Fault).
impl<M: Model> Context<'_, M> {
    /// A copy of a shared variable's value.
    #[inline(always)]
    pub fn get<T: SharedValue>(&self, variable: Shared<T>) -> T {
        self.read(variable).clone()
    }

    /// A shared variable's value, without a copy.
    #[inline(always)]
    pub fn read<T: SharedValue>(&self, variable: Shared<T>) -> &T {
        self.effects.shared.read(variable, &self.origin)
    }

    /// Replaces a shared variable's value. Those who have read the old one too soon run again even if the
    /// two are equal, so skip a write that changes nothing.
    #[inline(always)]
    pub fn set<T: SharedValue>(&mut self, variable: Shared<T>, value: T) {
        self.effects.shared.set(variable, &self.origin, value);
    }

    /// Reads a shared variable, and returns it for writing: `*cx.edit(COUNT) += 1`.
    ///
    /// On workers this copies the value, so keep values small.
    #[inline(always)]
    pub fn edit<T: SharedValue>(&mut self, variable: Shared<T>) -> &mut T {
        self.effects.shared.edit(variable, &self.origin, &mut self.effects.overhead)
    }

    /// Adds to a total.
    #[inline]
    pub fn add<T: Summand>(&mut self, total: Total<T>, amount: T) {
        self.effects.shared.add(total, &self.origin, amount);
    }
}

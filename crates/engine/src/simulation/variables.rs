//! Reads and sets a simulation's shared variables and totals, between runs.

use super::Simulation;
use super::control::Control;
use crate::comparison::fingerprint;
use crate::shared::{Space, Store};
use crate::{Error, FaultKind, Model, Shared, SharedArray, SharedValue, Summand, Total};

/// The reason that a variable cannot be used. After a failure the values may be lost.
fn refusal(control: &Control, fault: FaultKind) -> Error {
    let failure = control.ensure_usable().err();
    failure.unwrap_or_else(|| Error::invalid("shared variable", fault.to_string()))
}

/// Shared variables and totals. Each of these fails if [`Model::share`] did not declare the name with that
/// type, or an index is out of range.
///
/// In a cluster every rank can read them all, and all must set the same values.
///
/// After a failed run a value may be one that was never committed, or lost, which is an error.
impl<M: Model> Simulation<M> {
    fn look_up<'a, T>(
        &'a self,
        name: &'static str,
        find: impl FnOnce(&'a Store) -> Result<T, FaultKind>,
    ) -> Result<T, Error> {
        let found = match &self.control.options.shared {
            Space::Direct(store) if !store.is_lent => find(store),
            _ => Err(FaultKind::UndeclaredVariable(name)),
        };
        found.map_err(|fault| refusal(&self.control, fault))
    }

    fn change(
        &mut self,
        name: &'static str,
        change: impl FnOnce(&mut Store) -> Result<(), FaultKind>,
    ) -> Result<(), Error> {
        self.control.ensure_usable()?;
        if self.control.resources.peers().is_some() {
            self.control.note_call(fingerprint(&name));
        }
        let store = self.control.options.shared.store();
        let changed = store.map_or(Err(FaultKind::UndeclaredVariable(name)), change);
        changed.map_err(|fault| refusal(&self.control, fault))
    }

    /// A copy of a shared variable's value.
    pub fn get<T: SharedValue>(&self, variable: Shared<T>) -> Result<T, Error> {
        self.read(variable).cloned()
    }

    /// A shared variable's value, without a copy.
    pub fn read<T: SharedValue>(&self, variable: Shared<T>) -> Result<&T, Error> {
        self.look_up(variable.place.name.text, |store| store.read(variable))
    }

    /// Every element of a shared array, in order.
    pub fn read_all<T: SharedValue>(
        &self,
        array: SharedArray<T>,
    ) -> Result<impl ExactSizeIterator<Item = &T> + Clone, Error> {
        let (store, len) = self.look_up(array.name.text, |store| Ok((store, store.len(array)?)))?;
        Ok((0..len).map(move |index| store.read(array.at(index)).expect("it is in range")))
    }

    /// Replaces a shared variable's value. Every event that has yet to run comes after this write.
    pub fn set<T: SharedValue>(&mut self, variable: Shared<T>, value: T) -> Result<(), Error> {
        if self.control.resources.peers().is_some() {
            self.control.note_call(fingerprint(&(variable.place.index, &value)));
        }
        self.change(variable.place.name.text, |store| store.set(variable, value))
    }

    /// What has been added to a total. A sum of whole numbers that does not fit in its type is an error.
    pub fn total<T: Summand>(&self, total: Total<T>) -> Result<T, Error> {
        let name = total.name.text;
        let sum = self.look_up(name, |store| Ok(&store.totals[store.find_total(total)?].1))?;
        T::from_sum(sum).ok_or_else(|| {
            Error::invalid(
                format!("total `{name}`"),
                format!("the sum does not fit in {}", T::NAME),
            )
        })
    }

    /// Sets a total back to zero, as after a warm-up.
    pub fn clear_total<T: Summand>(&mut self, total: Total<T>) -> Result<(), Error> {
        self.change(total.name.text, |store| {
            store.find_total(total).map(|at| store.clear_total(at))
        })
    }
}

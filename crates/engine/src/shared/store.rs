//! The variables' committed values, which the sequential executor uses directly.

use std::any::Any;
use std::fmt::Debug;
use std::ops::Range;
use std::sync::Arc;

use super::directory::{Directory, Name, Place, raise};
use super::replica::{AnyCopy, Homes, LocalCopy, Replica};
use super::sum::{Addend, Sum};
use super::typed::{Object, Typed};
use super::{Shared, SharedArray, SharedValue, Summand, Total, is_counted};
use crate::FaultKind;
use crate::comparison::{ByText, Comparison};

/// Writes and reads a variable, in a checkpoint and between ranks.
#[cfg(feature = "checkpoint")]
#[derive(Clone, Copy)]
pub(crate) struct Codec {
    /// Its type, if that is a primitive. Other types' names may change with the compiler.
    pub kind: &'static str,
    pub write: fn(&Store, Name, &mut dyn std::io::Write) -> Result<(), crate::BoxError>,
    pub read: fn(&mut Store, Name, &mut dyn std::io::Read) -> Result<(), crate::BoxError>,
    pub wire: VariableWire,
}

/// Its changes, and one of its elements, as bytes for another rank.
#[cfg(feature = "checkpoint")]
#[derive(Clone, Copy)]
#[allow(clippy::type_complexity, reason = "each is named only here")]
pub(crate) struct VariableWire {
    pub(super) list: super::replica::ListCodec,
    pub(super) pack: fn(&Store, Name, usize, &mut Vec<u8>) -> Result<(), crate::BoxError>,
    pub(super) unpack:
        fn(&mut Store, Name, usize, &mut crate::encoding::Reader) -> Result<(), crate::BoxError>,
}

/// One variable's elements. `V` is the model's type, or an `Arc` of it.
struct Array<V> {
    values: Vec<V>,
    /// The same, while workers read them. `values` is then empty.
    lent: Arc<Vec<V>>,
    is_single: bool,
    /// In check mode: the index and former value of each write by the running handler, and the index
    /// and value that the first of its two runs left.
    undo: Vec<(usize, V)>,
    trial: Vec<(usize, V)>,
}

trait AnyArray: Any + Send + Sync {
    fn len(&self) -> usize;
    fn is_single(&self) -> bool;
    fn value(&self, index: usize) -> &dyn Debug;
    /// Makes a copy for each of the workers that `homes` names.
    fn lend(&mut self, number: u32, homes: &Homes, take: &mut dyn FnMut(Box<dyn AnyCopy>));
    /// Takes those copies back, with the values that they have committed.
    fn reclaim(
        &mut self,
        copies: Vec<Box<dyn AnyCopy>>,
        note_written: &mut dyn FnMut(Range<usize>),
    );
    fn copy_values(&mut self, original: &dyn Any);
    fn undo_trial(&mut self);
    /// The first element that the second run wrote differently.
    fn compare_with_trial(&mut self) -> Option<usize>;
}

impl Object for dyn AnyArray {
    fn as_any(&self) -> &dyn Any {
        self
    }
}

impl<V: SharedValue> AnyArray for Array<V> {
    fn len(&self) -> usize {
        self.values.len()
    }

    fn is_single(&self) -> bool {
        self.is_single
    }

    fn value(&self, index: usize) -> &dyn Debug {
        &self.values[index]
    }

    fn lend(&mut self, number: u32, homes: &Homes, take: &mut dyn FnMut(Box<dyn AnyCopy>)) {
        self.lent = Arc::new(std::mem::take(&mut self.values));
        LocalCopy::for_all(number, &self.lent, homes, take);
    }

    fn reclaim(
        &mut self,
        copies: Vec<Box<dyn AnyCopy>>,
        note_written: &mut dyn FnMut(Range<usize>),
    ) {
        let typed = |copy: Box<dyn AnyCopy>| (copy as Box<dyn Any>).downcast::<LocalCopy<V>>();
        let mut copies: Vec<_> = copies.into_iter().flat_map(typed).collect();
        copies.iter_mut().for_each(|copy| copy.base = Arc::default());
        self.values = Arc::unwrap_or_clone(std::mem::take(&mut self.lent));
        copies.into_iter().for_each(|copy| copy.write_back(&mut self.values, note_written));
    }

    fn copy_values(&mut self, original: &dyn Any) {
        if let Some(Self { values, .. }) = original.downcast_ref() {
            self.values.clone_from(values);
        }
    }

    fn undo_trial(&mut self) {
        self.trial.clear();
        self.trial.extend(self.undo.iter().map(|&(index, _)| (index, self.values[index].clone())));
        self.undo.drain(..).rev().for_each(|(index, former)| self.values[index] = former);
    }

    fn compare_with_trial(&mut self) -> Option<usize> {
        let (first, second) = (std::mem::take(&mut self.trial), std::mem::take(&mut self.undo));
        (0..first.len().max(second.len())).find_map(|at| match (first.get(at), second.get(at)) {
            (Some((index, value)), Some((again, _))) => {
                (index != again || !ByText::same(value, &self.values[*index])).then_some(*index)
            }
            (only, other) => only.or(other).map(|write| write.0),
        })
    }
}

#[derive(Default)]
pub(crate) struct Store {
    array_names: Directory,
    arrays: Vec<Typed<dyn AnyArray>>,
    #[cfg(feature = "checkpoint")]
    pub codecs: Vec<Option<Codec>>,
    total_names: Directory,
    /// Each total's type and sum.
    pub totals: Vec<(&'static str, Sum)>,
    /// What the values take, without the heap data that they own.
    pub bytes: u64,
    pub owns_heap: bool,
    /// Whether replicas have the values. After a run that was aborted they never come back.
    pub is_lent: bool,
    /// What the last run's workers wrote back, by variable. In a cluster, other ranks must be told.
    pub(super) written: Vec<(usize, Range<usize>)>,
    /// In check mode, writes and additions are noted.
    is_checking: bool,
    additions: Vec<(usize, Addend)>,
    trial_totals: Vec<(&'static str, Sum)>,
}

impl Store {
    pub fn is_empty(&self) -> bool {
        self.arrays.is_empty() && self.totals.is_empty()
    }

    pub(super) fn has(&self, name: Name) -> bool {
        let is_array = |name| self.array_names.find(name).is_some();
        let (plain, single) = (Name::new(name.text), Name::single(name.text));
        is_array(plain) || is_array(single) || self.total_names.find(plain).is_some()
    }

    pub(super) fn add_array<V: SharedValue>(
        &mut self,
        name: Name,
        values: Vec<V>,
        is_single: bool,
    ) {
        let (lent, undo, trial) = (Arc::default(), Vec::new(), Vec::new());
        self.arrays.push(Typed::new(Box::new(Array { values, lent, is_single, undo, trial })));
        self.array_names.add(name);
        #[cfg(feature = "checkpoint")]
        self.codecs.push(None);
    }

    pub(super) fn add_total(&mut self, name: Name, kind: &'static str) {
        self.totals.push((kind, Sum::ZERO));
        self.total_names.add(name);
    }

    /// Each variable's name and length, in the order of declaring.
    pub fn arrays(&self) -> impl Iterator<Item = (Name, usize)> {
        self.array_names.names.iter().zip(&self.arrays).map(|(name, array)| (*name, array.len()))
    }

    #[cfg(feature = "checkpoint")]
    pub fn total_names(&self) -> impl Iterator<Item = &'static str> {
        self.total_names.names.iter().map(|name| name.text)
    }

    /// The name of the `number`th variable, and whether it is an array.
    pub fn describe(&self, number: u32) -> (&'static str, bool) {
        (self.array_names.names[number as usize].text, !self.arrays[number as usize].is_single())
    }

    /// Shows `visit` every value and then every total.
    pub fn visit(&self, visit: &mut dyn FnMut(&dyn Debug)) {
        for array in &self.arrays {
            (0..array.len()).for_each(|index| visit(array.value(index)));
        }
        self.totals.iter().for_each(|total| visit(total));
    }

    #[inline(always)]
    fn values<V: SharedValue>(&self, name: Name) -> Result<&[V], FaultKind> {
        match self.array_names.find(name).and_then(|number| self.arrays[number].get::<Array<V>>()) {
            Some(array) => Ok(&array.values),
            None => Err(name.undeclared()),
        }
    }

    #[inline(always)]
    pub(super) fn held<V: SharedValue>(&self, place: Place) -> Result<&V, FaultKind> {
        let values = self.values(place.name)?;
        values.get(place.index).ok_or_else(|| place.beyond(values.len()))
    }

    #[inline(always)]
    pub(super) fn held_mut<V: SharedValue>(&mut self, place: Place) -> Result<&mut V, FaultKind> {
        let number = self.array_names.find(place.name);
        let array = number.and_then(|number| self.arrays[number].get_mut());
        let Some(Array::<V> { values, undo, .. }) = array else {
            return Err(place.name.undeclared());
        };
        let len = values.len();
        let value = values.get_mut(place.index).ok_or_else(|| place.beyond(len))?;
        if self.is_checking {
            undo.push((place.index, value.clone()));
        }
        Ok(value)
    }

    pub fn len<T: SharedValue>(&self, array: SharedArray<T>) -> Result<usize, FaultKind> {
        if const { is_counted::<T>() } {
            self.values::<Arc<T>>(array.name).map(<[_]>::len)
        } else {
            self.values::<T>(array.name).map(<[_]>::len)
        }
    }

    pub fn read<T: SharedValue>(&self, variable: Shared<T>) -> Result<&T, FaultKind> {
        if const { is_counted::<T>() } {
            self.held::<Arc<T>>(variable.place).map(|value| &**value)
        } else {
            self.held(variable.place)
        }
    }

    pub fn set<T: SharedValue>(&mut self, variable: Shared<T>, value: T) -> Result<(), FaultKind> {
        if const { is_counted::<T>() } {
            *self.held_mut(variable.place)? = Arc::new(value);
        } else {
            *self.held_mut(variable.place)? = value;
        }
        Ok(())
    }

    /// Where a total is in `totals`.
    #[inline]
    pub fn find_total<T: Summand>(&self, total: Total<T>) -> Result<usize, FaultKind> {
        let number = self.total_names.find(total.name);
        number.filter(|&number| self.totals[number].0 == T::NAME).ok_or(total.name.undeclared())
    }

    #[inline]
    pub(super) fn add<T: Summand>(&mut self, total: Total<T>, amount: T) {
        let number = self.find_total(total).unwrap_or_else(|fault| raise(fault));
        self.totals[number].1.add(amount.addend());
        if self.is_checking {
            self.additions.push((number, amount.addend()));
        }
    }

    /// Takes the values of a store that the same model declared.
    pub fn copy_values(&mut self, original: &Self) {
        let pairs = self.arrays.iter_mut().zip(&original.arrays);
        pairs.for_each(|(array, original)| array.copy_values(original.as_any()));
        self.totals.clone_from(&original.totals);
    }

    pub fn clear_total(&mut self, number: usize) {
        self.totals[number].1 = Sum::ZERO;
    }

    /// Makes a replica for each worker. The store holds no values until it has `reclaim`ed them.
    /// `home_of` says which worker keeps the element at this part, from 0 to 1, of the way along an array.
    /// In a cluster, `own` is the job numbers of this rank's workers.
    pub fn lend(
        &mut self,
        own: Range<usize>,
        all_workers: usize,
        home_of: &dyn Fn(f64) -> usize,
    ) -> Vec<Replica> {
        let workers = own.len();
        self.is_lent = true;
        let totals = Vec::from_iter(self.totals.iter().map(|total| (total.0, Sum::ZERO)));
        let names = [&self.array_names, &self.total_names];
        let replica =
            |worker| Replica::new(worker, all_workers, names.map(Clone::clone), totals.clone());
        let mut replicas = Vec::from_iter(own.map(replica));
        for (number, array) in (0..).zip(&mut self.arrays) {
            let mut takers = replicas.iter_mut();
            array.lend(number, &Homes { workers, of: home_of }, &mut |copy| {
                takers.next().expect("there is a copy for each worker").add_copy(copy)
            });
        }
        replicas
    }

    /// The replicas must have been settled.
    pub fn reclaim(&mut self, mut replicas: Vec<Replica>) {
        self.is_lent = false;
        self.written.clear();
        for (number, array) in self.arrays.iter_mut().enumerate().rev() {
            let copies = replicas.iter_mut().filter_map(|replica| replica.copies.pop());
            array.reclaim(copies.map(Typed::into_box).collect(), &mut |run| {
                self.written.push((number, run))
            });
        }
        for replica in replicas {
            self.totals.iter_mut().zip(&replica.totals).for_each(|(all, own)| all.1.merge(&own.1));
        }
    }

    /// Check mode: the running handler's first run is about to start.
    pub fn begin_trial(&mut self) {
        self.is_checking = true;
    }

    /// Check mode: undoes the handler's first run.
    pub fn undo_trial(&mut self) {
        self.arrays.iter_mut().for_each(|array| array.undo_trial());
        self.trial_totals.clone_from(&self.totals);
        for (number, addend) in self.additions.drain(..) {
            self.totals[number].1.add(addend.negated());
        }
    }

    /// Check mode: what the handler's second run did differently.
    pub fn end_trial(&mut self) -> Option<String> {
        self.is_checking = false;
        self.additions.clear();
        for (name, array) in self.array_names.names.iter().zip(&mut self.arrays) {
            match array.compare_with_trial() {
                Some(_) if array.is_single() => return Some(format!("`{}`", name.text)),
                Some(index) => return Some(format!("element {index} of `{}`", name.text)),
                None => {}
            }
        }
        let number = self.totals.iter().zip(&self.trial_totals).position(|(a, b)| a != b)?;
        Some(format!("`{}`", self.total_names.names[number].text))
    }
}

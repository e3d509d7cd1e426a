//! Variables that every LP can read and write, and totals that every LP can add to.
//!
//! Between runs, and under the sequential executor, they are plain arrays in a [`Store`]. During a
//! parallel run each worker has a [`Replica`], which keeps their versions: space-time memory.

mod declare;
mod directory;
#[cfg(feature = "checkpoint")]
mod encoding;
mod handles;
mod replica;
mod store;
mod sum;
mod typed;

use std::sync::Arc;

pub use declare::{Declared, Variables};
pub(crate) use directory::Name;
pub use handles::{Shared, SharedArray, SharedValue, Total};
pub(crate) use replica::{Cause, Parcel, Replica, StaleReader};
pub(crate) use store::Store;
pub use sum::Summand;
#[cfg(feature = "checkpoint")]
pub(crate) use {replica::ParcelCodec, store::Codec, store::VariableWire, sum::Sum};

use crate::event::{Key, Origin};
use crate::opaque::Opaque;
use crate::saving::{Overhead, may_be_expensive_to_copy};
use directory::{Place, raise};

/// Where a handler finds the variables.
#[derive(Default)]
pub(crate) enum Space {
    /// The model declares none.
    #[default]
    Empty,
    Direct(Opaque<Box<Store>>),
    Versioned(Opaque<Box<Replica>>),
}

/// Whether the engine holds a `T` in an `Arc`, so that versions and workers can share one copy.
const fn is_counted<T>() -> bool {
    may_be_expensive_to_copy::<T>()
}

impl Space {
    #[inline(never)]
    pub fn of_store(store: Store) -> Self {
        if store.is_empty() { Self::Empty } else { Self::Direct(Opaque::new(Box::new(store))) }
    }

    #[inline(never)]
    pub fn of_replica(replica: Replica) -> Self {
        Self::Versioned(Opaque::new(Box::new(replica)))
    }

    #[inline(never)]
    pub fn swap(&mut self, other: &mut Self) {
        std::mem::swap(self, other);
    }

    #[inline]
    pub fn store(&mut self) -> Option<&mut Store> {
        if let Self::Direct(store) = self { Some(store) } else { None }
    }

    #[inline]
    pub fn replica(&self) -> Option<&Replica> {
        if let Self::Versioned(replica) = self { Some(replica) } else { None }
    }

    #[inline]
    pub fn replica_mut(&mut self) -> Option<&mut Replica> {
        if let Self::Versioned(replica) = self { Some(replica) } else { None }
    }

    /// Takes back what the execution at `position` wrote and added. Says whether it used any variable.
    #[inline]
    pub fn undo(&mut self, position: u64) -> bool {
        self.replica_mut().is_some_and(|replica| replica.undo(position))
    }

    /// See [`Replica::collect`].
    #[inline(never)]
    pub fn collect(&mut self, gvt: Key, uncollected: u64, first_rerun: u64) {
        self.replica_mut().into_iter().for_each(|it| it.collect(gvt, uncollected, first_rerun));
    }

    /// See [`Replica::record`].
    #[inline]
    pub fn record(&mut self, position: Option<u64>) {
        if let Some(replica) = self.replica_mut() {
            replica.record(position);
        }
    }

    /// See [`Replica::rerun`].
    #[inline(never)]
    pub fn rerun(&mut self, position: u64) {
        self.replica_mut().into_iter().for_each(|replica| replica.rerun(position));
    }

    /// Says that the event with this key is known to commit.
    #[inline(never)]
    pub fn certify(&mut self, key: Key) {
        self.replica_mut().into_iter().for_each(|replica| replica.certain = Some(key));
    }

    /// See [`Replica::is_unsure`].
    #[inline(never)]
    pub fn is_unsure(&self, position: u64) -> bool {
        self.replica().is_some_and(|replica| replica.is_unsure(position))
    }

    /// The lesser of `key` and [`Replica::earliest`].
    #[inline(never)]
    pub fn earliest(&self, key: Key) -> Key {
        self.replica().map_or(key, |replica| replica.earliest().min(key))
    }

    #[inline]
    pub fn used_bytes(&self) -> usize {
        self.replica().map_or(0, Replica::used_bytes)
    }

    #[inline(never)]
    pub fn held_bytes(&self) -> usize {
        self.replica().map_or(0, Replica::held_bytes)
    }

    #[inline(always)]
    pub fn read<T: SharedValue>(&self, variable: Shared<T>, by: &Origin) -> &T {
        if const { is_counted::<T>() } {
            self.read_held::<Arc<T>>(variable.place, by)
        } else {
            self.read_held(variable.place, by)
        }
    }

    #[inline(always)]
    pub fn edit<T: SharedValue>(
        &mut self,
        variable: Shared<T>,
        by: &Origin,
        overhead: &mut Overhead,
    ) -> &mut T {
        if const { is_counted::<T>() } {
            let held = self.write_held::<Arc<T>>(variable.place, by, true);
            let timing = (Arc::strong_count(held) > 1).then(|| overhead.start());
            let value = Arc::make_mut(held);
            timing.into_iter().for_each(|timing| overhead.stop(timing));
            value
        } else {
            self.write_held(variable.place, by, true)
        }
    }

    #[inline(always)]
    pub fn set<T: SharedValue>(&mut self, variable: Shared<T>, by: &Origin, value: T) {
        if const { is_counted::<T>() } {
            *self.write_held(variable.place, by, false) = Arc::new(value);
        } else {
            *self.write_held(variable.place, by, false) = value;
        }
    }

    #[inline]
    pub fn add<T: Summand>(&mut self, total: Total<T>, by: &Origin, amount: T) {
        match self {
            Self::Direct(store) => store.add(total, amount),
            Self::Versioned(replica) => replica.add(total, by, amount),
            Self::Empty => raise(total.name.undeclared()),
        }
    }

    #[inline(always)]
    fn read_held<V: SharedValue>(&self, place: Place, by: &Origin) -> &V {
        match self {
            Self::Direct(store) => store.held(place).unwrap_or_else(|fault| raise(fault)),
            Self::Versioned(replica) => replica.read(place, by),
            Self::Empty => raise(place.name.undeclared()),
        }
    }

    #[inline(always)]
    fn write_held<V: SharedValue>(&mut self, place: Place, by: &Origin, reads: bool) -> &mut V {
        match self {
            Self::Direct(store) => store.held_mut(place).unwrap_or_else(|fault| raise(fault)),
            Self::Versioned(replica) => replica.write(place, by, reads),
            Self::Empty => raise(place.name.undeclared()),
        }
    }
}

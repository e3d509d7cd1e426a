//! Typed handles on instances, and on inputs from outside.

use std::fmt;
use std::marker::PhantomData;
use std::ops::Deref;

use super::values::Receiver;
use super::wiring::Target;
use super::{Component, Has, Kinds, Message, System};
use crate::{Simulation, When};

/// One instance of a component. It reads like the component, so `server.jobs` is that instance's port.
#[derive(Clone, Debug)]
pub struct Instance<C> {
    pub(super) lp: usize,
    pub(super) component: C,
}

const OTHER_SYSTEM: &str = "the instance belongs to another system";

impl<C: Component> Instance<C> {
    /// Its LP, by which filters, records and faults know it.
    pub fn lp(&self) -> usize {
        self.lp
    }

    /// Its state. This panics as [`Simulation::state`] does, or if it is of another system.
    #[track_caller]
    pub fn state<'a, K: Has<C>>(&self, simulation: &'a Simulation<System<K>>) -> &'a C::State {
        simulation.state(self.lp).of::<C>().expect(OTHER_SYSTEM)
    }

    /// Its state, to change between runs.
    #[track_caller]
    pub fn state_mut<'a, K: Has<C>>(
        &self,
        simulation: &'a mut Simulation<System<K>>,
    ) -> &'a mut C::State {
        simulation.state_mut(self.lp).of_mut::<C>().expect(OTHER_SYSTEM)
    }
}

impl<C> Deref for Instance<C> {
    type Target = C;

    fn deref(&self) -> &C {
        &self.component
    }
}

/// A way to one input from outside the system. See [`Assembly::inlet`](super::Assembly::inlet).
pub struct Inlet<K: Kinds, T> {
    /// `None` if the assembly has failed.
    pub(super) to: Option<(Target, Receiver<K>)>,
    pub(super) message: PhantomData<fn(T)>,
}

impl<K: Kinds, T: 'static> Inlet<K, T> {
    /// The LP, time and event that bring it `message`: an item for a [source](crate::Runner::source), or the arguments of
    /// [`inject`](Simulation::inject).
    pub fn item(&self, when: impl Into<When>, message: T) -> (usize, When, Message<K>) {
        let (target, receive) = self.to.as_ref().expect("the input belongs to another system");
        (target.lp as usize, when.into(), receive(target.index, &mut Some(message)))
    }
}

impl<K: Kinds, T> fmt::Debug for Inlet<K, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Inlet").field("lp", &self.to.as_ref().map(|to| to.0.lp)).finish()
    }
}

//! A system's states, events and outputs.

use std::any::Any;
use std::fmt::{self, Debug};
use std::sync::Arc;

use super::kinds::machinery::Place;
use super::{Component, Has, Kinds};

/// Makes the event for one of an array of inputs, from an `Option` of its type of message.
pub(super) type Receiver<K> = Arc<dyn Fn(u32, &mut dyn Any) -> Message<K> + Send + Sync>;

/// The state of one of a system's LPs.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Node<K: Kinds>(pub(super) K::State);

impl<K: Kinds> Node<K> {
    /// The component's state, if it is a `C`.
    pub fn of<C: Component>(&self) -> Option<&C::State>
    where
        K: Has<C>,
    {
        K::InState::get(&self.0).map(|kept| &kept.state)
    }

    /// The same, to change between runs.
    pub fn of_mut<C: Component>(&mut self) -> Option<&mut C::State>
    where
        K: Has<C>,
    {
        K::InState::get_mut(&mut self.0).map(|kept| &mut kept.state)
    }
}

/// An event of a system. It prints as the component's own, or as `Settle`.
#[derive(Clone, PartialEq)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(bound(
        serialize = "K::Event: serde::Serialize",
        deserialize = "K::Event: serde::Deserialize<'de>"
    ))
)]
pub struct Message<K: Kinds>(pub(super) Option<K::Event>);

impl<K: Kinds> Message<K> {
    /// The component's event, if it is one of a `C`.
    pub fn of<C: Component>(&self) -> Option<&C::Event>
    where
        K: Has<C>,
    {
        K::InEvent::get(self.0.as_ref()?)
    }
}

impl<K: Kinds<Event: Debug>> Debug for Message<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Some(event) => event.fmt(f),
            None => f.write_str("Settle"),
        }
    }
}

/// What an instance has [emitted](super::Scope::emit).
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Record<K: Kinds> {
    pub(super) lp: u32,
    pub(super) output: K::Output,
}

impl<K: Kinds> Record<K> {
    /// The [LP](super::Instance::lp) of that instance.
    pub fn lp(&self) -> usize {
        self.lp as usize
    }

    /// The output, if the instance is a `C`.
    pub fn of<C: Component>(&self) -> Option<&C::Output>
    where
        K: Has<C>,
    {
        K::InOutput::get(&self.output)
    }
}

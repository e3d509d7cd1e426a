//! Makes wired components an ordinary model.

use std::any::Any;
use std::fmt::{self, Debug};
use std::sync::Arc;

use super::kinds::machinery::{Dispatch, Place};
use super::scope::Call;
use super::wiring::Wiring;
use super::{Component, Has, Kinds};
use crate::sys::hints::prefetch_value;
use crate::{Context, Journal, Line, Lookahead, Model, Variables};

/// With up to this many bytes, a state is quicker to save along with its bookkeeping than apart.
const MAX_SAVED_WHOLE: usize = 64;

/// Makes the event for one of an array of inputs, from an `Option` of its type of message.
pub(super) type Receiver<K> = Arc<dyn Fn(u32, &mut dyn Any) -> Message<K> + Send + Sync>;
pub(super) type Share = Box<dyn Fn(&mut Variables) + Send + Sync>;

/// Named instances of components, and the links between their ports. Make one with [`System::assemble`], and give it to a
/// [`Simulation`](crate::Simulation). A clone is cheap.
///
/// It can be saved and run on a cluster if its components are `Debug`, and their states, events and outputs have serde's traits. Its
/// identity is a hash of its names, its links and what its components print.
pub struct System<K: Kinds> {
    pub(super) components: Arc<[K::List]>,
    pub(super) receivers: Arc<[Receiver<K>]>,
    pub(super) wiring: Arc<Wiring>,
    pub(super) shares: Arc<[Share]>,
}

impl<K: Kinds> Clone for System<K> {
    fn clone(&self) -> Self {
        Self {
            components: Arc::clone(&self.components),
            receivers: Arc::clone(&self.receivers),
            wiring: Arc::clone(&self.wiring),
            shares: Arc::clone(&self.shares),
        }
    }
}

/// What the system keeps for each instance.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Bookkeeping {
    pub line: Line,
    pub is_settling: bool,
}

/// A component's state, with that.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Kept<S> {
    books: Bookkeeping,
    state: S,
}

/// The state of one of a system's LPs.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Node<K: Kinds>(K::State);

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

const OTHER_KIND: &str = "a state or an event is for another kind of component";

#[inline(always)]
fn kept<K: Has<C>, C: Component>(node: &mut Node<K>) -> &mut Kept<C::State> {
    K::InState::get_mut(&mut node.0).expect(OTHER_KIND)
}

impl<K: Kinds> System<K> {
    pub(super) fn start<C: Component>(
        &self,
        component: &C,
        cx: &mut Context<Self>,
    ) -> Kept<C::State>
    where
        K: Has<C>,
    {
        let mut books = Bookkeeping::default();
        let state = component.init(&mut Call { system: self, cx, books: &mut books });
        Kept { books, state }
    }

    #[inline(always)]
    pub(super) fn call<C: Component>(
        &self,
        component: &C,
        node: &mut Journal<Node<K>>,
        message: &Message<K>,
        cx: &mut Context<Self>,
    ) where
        K: Has<C>,
    {
        let mut call = |state: &mut Journal<C::State>, books: &mut Bookkeeping| {
            books.is_settling &= message.0.is_some();
            let call = &mut Call { system: self, cx, books };
            match message.0 {
                Some(_) => component.handle(state, message.of::<C>().expect(OTHER_KIND), call),
                None => component.settle(state, call),
            }
        };
        if const { size_of::<Kept<C::State>>() <= MAX_SAVED_WHOLE && !std::mem::needs_drop::<C::State>() }
        {
            let Kept { books, state } = node.edit(kept::<K, C>);
            call(&mut Journal::new(state, None), books);
        } else {
            let before = &K::InState::get(&node.0).expect(OTHER_KIND).books;
            let (before, mut books) = (before.clone(), before.clone());
            call(&mut node.narrow(|node| &mut kept::<K, C>(node).state), &mut books);
            if books != before {
                *node.edit(|node| &mut kept::<K, C>(node).books) = books;
            }
        }
    }
}

impl<K: Kinds> Model for System<K> {
    type State = Node<K>;
    type Event = Message<K>;
    type Output = Record<K>;

    fn lp_count(&self) -> usize {
        self.components.len()
    }

    fn init(&self, cx: &mut Context<Self>) -> Node<K> {
        Node(self.components[cx.lp()].init(self, cx))
    }

    #[inline(always)]
    fn handle(&self, node: &mut Journal<Node<K>>, message: &Message<K>, cx: &mut Context<Self>) {
        self.components[cx.lp()].handle(self, node, message, cx);
    }

    #[inline(always)]
    fn prefetch(&self, lp: u32, _: &Node<K>, _: &Message<K>, is_next: bool) {
        if !is_next {
            prefetch_value(self.components.as_ptr().wrapping_add(lp as usize));
            self.wiring.prefetch(lp);
        }
    }

    fn share(&self, variables: &mut Variables) {
        self.shares.iter().for_each(|share| share(variables));
    }

    fn place(&self, lp: usize, workers: usize) -> Option<usize> {
        self.wiring.placement.place(lp, workers)
    }

    fn lp_name(&self, lp: usize) -> Option<String> {
        self.wiring.names.get(lp).cloned()
    }

    fn wired_lookahead(&self) -> Option<f64> {
        Some(if self.wiring.may_stop { 0.0 } else { self.wiring.min_latency })
    }
}

/// For a conservative protocol. Time Warp uses the wiring without being asked.
impl<K: Kinds> Lookahead for System<K> {
    fn neighbours(&self, lp: usize) -> Option<Vec<usize>> {
        Some(self.wiring.links_from(lp).map(|link| link.to.lp as usize).collect())
    }

    fn lookahead(&self, lp: usize) -> f64 {
        self.wiring.links_from(lp).fold(f64::INFINITY, |least, link| least.min(link.latency))
    }

    fn may_stop(&self) -> bool {
        self.wiring.may_stop
    }
}

#[cfg(feature = "checkpoint")]
impl<K: Kinds<List: Debug>> crate::Resumable for System<K>
where
    K::State: serde::Serialize + serde::de::DeserializeOwned,
    K::Event: serde::Serialize + serde::de::DeserializeOwned,
{
    fn identity(&self) -> String {
        self.wiring.identity(&self.components)
    }
}

impl<K: Kinds> Debug for System<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("System").field("instances", &self.lp_count()).finish_non_exhaustive()
    }
}

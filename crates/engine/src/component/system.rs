//! Makes wired components an ordinary model.

use std::fmt::{self, Debug};
use std::sync::Arc;

use super::call::{Call, Network};
use super::kinds::machinery::{Dispatch, Place, Visitor};
use super::kinds::{Bookkeeping, Kept};
use super::{Component, Has, Kinds, Message, Node, Record};
use crate::sys::hints::prefetch_value;
use crate::{Context, Journal, Lookahead, Model, Variables};

/// With up to this many bytes, a state is quicker to save along with its bookkeeping than apart.
const MAX_SAVED_WHOLE: usize = 64;

pub(super) type Share = Box<dyn Fn(&mut Variables) + Send + Sync>;

/// Named instances of components, and the links between their ports. Make one with [`System::assemble`], and give it to a
/// [`Simulation`](crate::Simulation). A clone is cheap.
///
/// It can be saved and run on a cluster if its components are `Debug`, and their states, events and outputs have serde's traits. Its
/// identity is a hash of its names, its links and what its components print.
pub struct System<K: Kinds> {
    pub(super) components: Arc<[K::List]>,
    pub(super) network: Network<K>,
    pub(super) shares: Arc<[Share]>,
}

impl<K: Kinds> Clone for System<K> {
    fn clone(&self) -> Self {
        Self {
            components: Arc::clone(&self.components),
            network: self.network.clone(),
            shares: Arc::clone(&self.shares),
        }
    }
}

const OTHER_KIND: &str = "a state or an event is for another kind of component";

#[inline(always)]
fn kept<K: Has<C>, C: Component>(node: &mut Node<K>) -> &mut Kept<C::State> {
    K::InState::get_mut(&mut node.0).expect(OTHER_KIND)
}

/// Calls an instance's `init`.
struct Start<'a, 'b, K: Kinds>(&'a Network<K>, &'a mut Context<'b, System<K>>);

impl<K: Kinds> Visitor<K> for Start<'_, '_, K> {
    type Return = Node<K>;

    fn visit<C: Component>(self, component: &C) -> Node<K>
    where
        K: Has<C>,
    {
        let (Self(network, cx), mut books) = (self, Bookkeeping::default());
        let state = component.init(&mut Call { network, cx, books: &mut books });
        Node(K::InState::wrap(Kept { books, state }))
    }
}

/// Calls its `handle` or its `settle`.
struct Handle<'a, 'b, 'j, K: Kinds> {
    network: &'a Network<K>,
    node: &'a mut Journal<'j, Node<K>>,
    message: &'a Message<K>,
    cx: &'a mut Context<'b, System<K>>,
}

impl<K: Kinds> Visitor<K> for Handle<'_, '_, '_, K> {
    type Return = ();

    #[inline(always)]
    fn visit<C: Component>(self, component: &C)
    where
        K: Has<C>,
    {
        let Self { network, node, message, cx } = self;
        let mut call = |state: &mut Journal<C::State>, books: &mut Bookkeeping| {
            books.is_settling &= message.0.is_some();
            let call = &mut Call { network, cx, books };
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
        self.components[cx.lp()].accept(Start(&self.network, cx))
    }

    #[inline(always)]
    fn handle(&self, node: &mut Journal<Node<K>>, message: &Message<K>, cx: &mut Context<Self>) {
        self.components[cx.lp()].accept(Handle { network: &self.network, node, message, cx });
    }

    #[inline(always)]
    fn prefetch(&self, lp: u32, _: &Node<K>, _: &Message<K>, is_next: bool) {
        if !is_next {
            prefetch_value(self.components.as_ptr().wrapping_add(lp as usize));
            self.network.wiring.prefetch(lp);
        }
    }

    fn share(&self, variables: &mut Variables) {
        self.shares.iter().for_each(|share| share(variables));
    }

    fn place(&self, lp: usize, workers: usize) -> Option<usize> {
        self.network.wiring.placement.place(lp, workers)
    }

    fn lp_name(&self, lp: usize) -> Option<String> {
        self.network.wiring.names.get(lp).cloned()
    }

    fn wired_lookahead(&self) -> Option<f64> {
        Some(if self.network.wiring.may_stop { 0.0 } else { self.network.wiring.min_latency })
    }
}

/// For a conservative protocol. Time Warp uses the wiring without being asked.
impl<K: Kinds> Lookahead for System<K> {
    fn neighbours(&self, lp: usize) -> Option<Vec<usize>> {
        Some(self.network.wiring.links_from(lp).map(|link| link.to.lp as usize).collect())
    }

    fn lookahead(&self, lp: usize) -> f64 {
        self.network
            .wiring
            .links_from(lp)
            .fold(f64::INFINITY, |least, link| least.min(link.latency))
    }

    fn may_stop(&self) -> bool {
        self.network.wiring.may_stop
    }
}

#[cfg(feature = "checkpoint")]
impl<K: Kinds<List: Debug>> crate::Resumable for System<K>
where
    K::State: serde::Serialize + serde::de::DeserializeOwned,
    K::Event: serde::Serialize + serde::de::DeserializeOwned,
{
    fn identity(&self) -> String {
        self.network.wiring.identity(&self.components)
    }
}

impl<K: Kinds> Debug for System<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("System").field("instances", &self.lp_count()).finish_non_exhaustive()
    }
}

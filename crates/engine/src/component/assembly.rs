//! Adds instances to a system, and connects their ports.

use std::any::{Any, TypeId};
use std::fmt::{self, Display};
use std::marker::PhantomData;
use std::sync::Arc;

use super::call::Network;
use super::kinds::machinery::Place;
use super::ports::sealed::Numbered;
use super::system::Share;
use super::values::Receiver;
use super::wiring::{Direction, Draft};
use super::{Component, Has, In, Inlet, Instance, Kinds, Message, Out, Port, System};
use crate::{Error, Variables, When};

/// A system that is being put together. Mistakes are kept, and [`finish`](Self::finish) reports the first.
pub struct Assembly<K: Kinds> {
    components: Vec<K::List>,
    receivers: Vec<Receiver<K>>,
    shares: Vec<Share>,
    draft: Box<Draft>,
}

impl<K: Kinds> System<K> {
    /// Starts a system that has no instances.
    pub fn assemble() -> Assembly<K> {
        Assembly {
            components: Vec::new(),
            receivers: Vec::new(),
            shares: Vec::new(),
            draft: Draft::new(),
        }
    }
}

impl<K: Kinds> Assembly<K> {
    /// Adds the instance that `make` returns. That declares its [`Ports`], and keeps them in its fields.
    pub fn add<C: Component>(
        &mut self,
        name: impl Display,
        make: impl FnOnce(&mut Declaring<K, C>) -> C,
    ) -> Instance<C>
    where
        K: Has<C>,
    {
        self.draft.begin_instance(&name, C::MAY_STOP);
        let component = make(&mut Declaring(self, PhantomData));
        self.draft.end_instance(component.validate());
        self.components.push(K::InList::wrap(component.clone()));
        Instance { lp: self.components.len() - 1, component }
    }

    /// Adds `name[0]`, `name[1]` and so on. `make` is given each one's index.
    pub fn add_array<C: Component>(
        &mut self,
        name: impl Display,
        count: usize,
        mut make: impl FnMut(&mut Declaring<K, C>, usize) -> C,
    ) -> Vec<Instance<C>>
    where
        K: Has<C>,
    {
        let add = |index| self.add(format_args!("{name}[{index}]"), |ports| make(ports, index));
        (0..count).map(add).collect()
    }

    /// Puts `name` and a dot before the name of all that `fill` adds, which may be further groups. Returns what `fill` does, such
    /// as the ports that it has left for others to connect.
    pub fn group<R>(&mut self, name: impl Display, fill: impl FnOnce(&mut Self) -> R) -> R {
        let outer = self.draft.begin_group(&name);
        let returned = fill(self);
        self.draft.end_group(outer);
        returned
    }

    /// Adds the groups `name[0]`, `name[1]` and so on.
    pub fn group_array<R>(
        &mut self,
        name: impl Display,
        count: usize,
        mut fill: impl FnMut(&mut Self, usize) -> R,
    ) -> Vec<R> {
        let add = |index| self.group(format_args!("{name}[{index}]"), |this| fill(this, index));
        (0..count).map(add).collect()
    }

    /// Adds a link, on which a message takes `latency`: zero or more. The least of all latencies is the system's lookahead.
    /// Connecting two ports twice makes two links, so that each message arrives twice.
    ///
    /// The two ports must be for one type of message:
    ///
    /// ```compile_fail,E0308
    /// # use straggler_engine::component::{Assembly, In, Kinds, Out};
    /// fn wire(system: &mut Assembly<impl Kinds>, from: Out<u32>, to: In<bool>) {
    ///     system.connect(from, to, 1);
    /// }
    /// ```
    pub fn connect<T>(&mut self, from: Out<T>, to: In<T>, latency: impl Into<When>) {
        self.draft.connect(from.number(), to.number(), latency.into().time(0.0));
    }

    /// Opens an input to messages from outside the system. That counts as connecting it.
    pub fn inlet<T>(&mut self, to: In<T>) -> Inlet<K, T> {
        let target = self.draft.mark_used(to.number());
        let to = target.map(|it| (it, Arc::clone(&self.receivers[it.receiver as usize])));
        Inlet { to, message: PhantomData }
    }

    /// Says that a port need not be connected. What is sent on an output with no link is dropped.
    pub fn leave_open(&mut self, port: impl Port) {
        self.draft.mark_used(port.number());
    }

    /// Declares shared variables and totals, as [`Model::share`](crate::Model::share) does. It may be called several times.
    pub fn share(&mut self, declare: impl Fn(&mut Variables) + Send + Sync + 'static) {
        self.shares.push(Box::new(declare));
    }

    /// Refuses a name that is used twice, a port that is not connected, a latency that is no time, or a component's bad parameter.
    pub fn finish(self) -> Result<System<K>, Error> {
        Ok(System {
            network: Network { wiring: self.draft.finish()?, receivers: self.receivers.into() },
            components: self.components.into(),
            shares: self.shares.into(),
        })
    }
}

impl<K: Kinds> fmt::Debug for Assembly<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Assembly")
            .field("instances", &self.components.len())
            .finish_non_exhaustive()
    }
}

/// Keeps [`Ports`] from being implemented elsewhere.
pub trait Sealed {}

/// Declares the ports of a `C` that is being added. The names are for error messages.
pub trait Ports<C: Component>: Sealed {
    /// An input. `event` turns a message into the component's event, and is usually a variant of that.
    fn input<T: 'static>(
        &mut self,
        name: &'static str,
        event: impl Fn(T) -> C::Event + Send + Sync + 'static,
    ) -> In<T>;

    /// An array of inputs. `event` is also told the index.
    fn inputs<T: 'static>(
        &mut self,
        name: &'static str,
        count: usize,
        event: impl Fn(usize, T) -> C::Event + Send + Sync + 'static,
    ) -> Vec<In<T>>;

    /// An output.
    fn output<T>(&mut self, name: &'static str) -> Out<T>;

    /// An array of outputs.
    fn outputs<T>(&mut self, name: &'static str, count: usize) -> Vec<Out<T>>;
}

/// The [`Ports`] of a `C` in a system of these kinds.
#[allow(missing_debug_implementations, reason = "components see it only as `Ports`")]
pub struct Declaring<'a, K: Kinds, C>(&'a mut Assembly<K>, PhantomData<C>);

impl<K: Has<C>, C: Component> Declaring<'_, K, C> {
    /// Inputs whose function holds no data share one receiver, which then stays cached.
    fn receiver<T: 'static, F>(&mut self, event: F) -> u32
    where
        F: Fn(usize, T) -> C::Event + Send + Sync + 'static,
    {
        let Assembly { receivers, draft, .. } = self.0;
        let shareable = (size_of::<F>() == 0).then(TypeId::of::<(F, T, C)>);
        let number = draft.receiver_number(shareable, receivers.len() as u32);
        if number as usize == receivers.len() {
            receivers.push(Arc::new(move |index, message: &mut dyn Any| {
                let message = message.downcast_mut().and_then(Option::take);
                let message = message.expect("the port belongs to another system");
                Message(Some(K::InEvent::wrap(event(index as usize, message))))
            }));
        }
        number
    }
}

impl<K: Kinds, C> Sealed for Declaring<'_, K, C> {}

impl<K: Has<C>, C: Component> Ports<C> for Declaring<'_, K, C> {
    fn input<T: 'static>(
        &mut self,
        name: &'static str,
        event: impl Fn(T) -> C::Event + Send + Sync + 'static,
    ) -> In<T> {
        let receiver = self.receiver(move |_, message| event(message));
        In::new(self.0.draft.declare(Direction::In, name, None, receiver)[0])
    }

    fn inputs<T: 'static>(
        &mut self,
        name: &'static str,
        count: usize,
        event: impl Fn(usize, T) -> C::Event + Send + Sync + 'static,
    ) -> Vec<In<T>> {
        let receiver = self.receiver(event);
        self.0
            .draft
            .declare(Direction::In, name, Some(count), receiver)
            .into_iter()
            .map(In::new)
            .collect()
    }

    fn output<T>(&mut self, name: &'static str) -> Out<T> {
        Out::new(self.0.draft.declare(Direction::Out, name, None, 0)[0])
    }

    fn outputs<T>(&mut self, name: &'static str, count: usize) -> Vec<Out<T>> {
        self.0
            .draft
            .declare(Direction::Out, name, Some(count), 0)
            .into_iter()
            .map(Out::new)
            .collect()
    }
}

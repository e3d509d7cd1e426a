//! A component's view of the simulation.

use std::hash::Hash;

use rand::distr::Distribution;
use rand::distr::uniform::{SampleRange, SampleUniform};

use super::kinds::machinery::Place;
use super::system::Bookkeeping;
use super::{Component, Has, Kinds, Message, Out, Record, System};
use crate::{Context, Model, Shared, SharedValue, Stream, Summand, Timer, Total, When};

/// Keeps [`Scope`] from being implemented elsewhere.
pub trait HasContext {
    type Model: Model;
    fn context(&self) -> &Context<'_, Self::Model>;
}

/// What a component can see and do. It is a [`Context`] that sends through ports.
pub trait Scope<C: Component>: HasContext {
    /// Sends `message` down each link of one of its own outputs. It arrives after that link's latency, and after all that has left
    /// on that link before it.
    #[inline(always)]
    fn send<T: Clone + 'static>(&mut self, port: Out<T>, message: T) {
        self.send_after(port, 0.0, message);
    }

    /// As [`send`](Self::send), but the message leaves only after a delay, such as the time to transmit it. One that is sent later
    /// with a shorter delay may leave first.
    fn send_after<T: Clone + 'static>(&mut self, port: Out<T>, when: impl Into<When>, message: T);

    /// Sends itself `event`. See [`Context::schedule`].
    fn schedule(&mut self, when: impl Into<When>, event: C::Event) -> Timer;

    /// See [`Context::cancel`].
    fn cancel(&mut self, timer: Timer);

    /// Asks for one call of [`Component::settle`], after all its inputs and timers of this instant. Asking again before then does nothing.
    ///
    /// That includes what others send it as they settle, through up to 126 links of no latency. Beyond that, or in a loop of such links,
    /// an input may come later in the instant, and it can ask again. So may a timer or an item that was given a priority above 0.
    fn settle(&mut self);

    /// Hands a record to the run's sink, which finds it with [`Record::of`].
    fn emit(&mut self, output: C::Output);

    /// See [`Context::stop`]. It compiles only if [`Component::MAY_STOP`] is true.
    fn stop(&mut self);

    /// See [`Context::is_doomed`].
    fn is_doomed(&mut self) -> bool;

    /// See [`Context::set`].
    fn set<T: SharedValue>(&mut self, variable: Shared<T>, value: T);

    /// See [`Context::edit`].
    fn edit<T: SharedValue>(&mut self, variable: Shared<T>) -> &mut T;

    /// See [`Context::add`].
    fn add<T: Summand>(&mut self, total: Total<T>, amount: T);

    /// See [`Context::get`].
    #[inline(always)]
    fn get<T: SharedValue>(&self, variable: Shared<T>) -> T {
        self.context().get(variable)
    }

    /// See [`Context::read`].
    #[inline(always)]
    fn read<T: SharedValue>(&self, variable: Shared<T>) -> &T {
        self.context().read(variable)
    }

    /// The time of the event being handled.
    #[inline(always)]
    fn now(&self) -> f64 {
        self.context().now()
    }

    /// The same, rounded down to a whole tick.
    #[inline(always)]
    fn tick(&self) -> u64 {
        self.context().tick()
    }

    /// This instance's LP.
    #[inline(always)]
    fn lp(&self) -> usize {
        self.context().lp()
    }

    /// See [`Context::sample`].
    #[inline(always)]
    fn sample<T>(&self, distribution: impl Distribution<T>) -> T {
        self.context().sample(distribution)
    }

    /// Draws an exponential time with this mean.
    #[inline(always)]
    fn exponential(&self, mean: f64) -> f64 {
        self.context().exponential(mean)
    }

    /// Draws evenly from a range of whole or real numbers.
    #[inline(always)]
    #[track_caller]
    fn uniform<T: SampleUniform>(&self, range: impl SampleRange<T>) -> T {
        self.context().uniform(range)
    }

    /// True with this probability.
    #[inline(always)]
    #[track_caller]
    fn chance(&self, probability: f64) -> bool {
        self.context().chance(probability)
    }

    /// See [`Context::stream`].
    #[inline(always)]
    fn stream(&self, key: impl Hash) -> Stream {
        self.context().stream(key)
    }
}

/// One call of a component.
#[allow(missing_debug_implementations, reason = "components see it only as a `Scope`")]
pub struct Call<'a, 'b, K: Kinds> {
    pub(super) system: &'a System<K>,
    pub(super) cx: &'a mut Context<'b, System<K>>,
    pub(super) books: &'a mut Bookkeeping,
}

impl<K: Kinds> HasContext for Call<'_, '_, K> {
    type Model = System<K>;

    #[inline(always)]
    fn context(&self) -> &Context<'_, System<K>> {
        self.cx
    }
}

impl<K: Has<C>, C: Component> Scope<C> for Call<'_, '_, K> {
    #[inline]
    fn send_after<T: Clone + 'static>(&mut self, port: Out<T>, when: impl Into<When>, message: T) {
        let Self { system, cx, books } = self;
        let (when, now) = (when.into(), cx.now());
        let links = system.wiring.links_of(port.index, cx.lp());
        if !when.is_valid(now) {
            // That is the usual fault, which a latency must not hide.
            return cx.send(cx.lp(), when, Message(None));
        }
        for (link, message) in links.iter().zip(std::iter::repeat_n(message, links.len())) {
            let event =
                system.receivers[link.to.receiver as usize](link.to.index, &mut Some(message));
            // Any priority is dropped, as it could reorder the link.
            let time = when.time(now) + link.latency;
            // As a delay, a latency that is lost to rounding is counted.
            let arrival = if time > now { When::at(time) } else { When::after(link.latency) };
            cx.send_in_order(&mut books.line, link.to.lp as usize, arrival, event);
        }
    }

    #[inline(always)]
    fn schedule(&mut self, when: impl Into<When>, event: C::Event) -> Timer {
        self.cx.schedule(when, Message(Some(K::InEvent::wrap(event))))
    }

    #[inline(always)]
    fn cancel(&mut self, timer: Timer) {
        self.cx.cancel(timer);
    }

    #[inline(always)]
    fn settle(&mut self) {
        if !std::mem::replace(&mut self.books.is_settling, true) {
            let priority = self.system.wiring.settling_priority(self.cx.lp());
            self.cx.schedule(When::after(0.0).priority(priority), Message(None));
        }
    }

    #[inline(always)]
    fn emit(&mut self, output: C::Output) {
        self.cx.emit(Record { lp: self.cx.lp() as u32, output: K::InOutput::wrap(output) });
    }

    fn stop(&mut self) {
        const {
            assert!(
                C::MAY_STOP,
                "a component that stops the run needs `const MAY_STOP: bool = true`"
            )
        };
        self.cx.stop();
    }

    fn is_doomed(&mut self) -> bool {
        self.cx.is_doomed()
    }

    #[inline(always)]
    fn set<T: SharedValue>(&mut self, variable: Shared<T>, value: T) {
        self.cx.set(variable, value);
    }

    #[inline(always)]
    fn edit<T: SharedValue>(&mut self, variable: Shared<T>) -> &mut T {
        self.cx.edit(variable)
    }

    #[inline(always)]
    fn add<T: Summand>(&mut self, total: Total<T>, amount: T) {
        self.cx.add(total, amount);
    }
}

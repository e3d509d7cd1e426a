//! A component's view of the simulation.

use std::hash::Hash;

use rand::distr::Distribution;
use rand::distr::uniform::{SampleRange, SampleUniform};

use super::{Component, Out};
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

    /// Hands a record to the run's sink, which finds it with [`Record::of`](super::Record::of).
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

//! Carries out what a component asks.

use std::sync::Arc;

use super::kinds::Bookkeeping;
use super::kinds::machinery::Place;
use super::scope::HasContext;
use super::values::Receiver;
use super::wiring::{Link, Wiring};
use super::{Component, Has, Kinds, Message, Out, Record, Scope};
use crate::{Context, Model, Shared, SharedValue, Summand, Timer, Total, When};

/// All that a send needs of its system.
#[derive(Clone)]
pub(super) struct Network<K: Kinds> {
    pub wiring: Arc<Wiring>,
    pub receivers: Arc<[Receiver<K>]>,
}

/// One call of a component.
pub(super) struct Call<'a, 'b, K: Kinds, M: Model> {
    pub network: &'a Network<K>,
    pub cx: &'a mut Context<'b, M>,
    pub books: &'a mut Bookkeeping,
}

impl<K: Kinds, M: Model> HasContext for Call<'_, '_, K, M> {
    type Model = M;

    #[inline(always)]
    fn context(&self) -> &Context<'_, M> {
        self.cx
    }
}

impl<K: Kinds, M: Model<Event = Message<K>>> Call<'_, '_, K, M> {
    /// It takes a time and not a `When`, as a priority could reorder the link.
    #[inline(always)]
    fn send_on<T: 'static>(&mut self, link: &Link, leaves: f64, message: T) {
        let event =
            self.network.receivers[link.to.receiver as usize](link.to.index, &mut Some(message));
        let time = leaves + link.latency;
        // As a delay, a latency that is lost to rounding is counted.
        let arrival = if time > self.cx.now() { When::at(time) } else { When::after(link.latency) };
        self.cx.send_in_order(&mut self.books.line, link.to.lp as usize, arrival, event);
    }

    #[inline(never)]
    fn send_copies<T: Clone + 'static>(&mut self, links: &[Link], leaves: f64, message: &T) {
        links.iter().for_each(|link| self.send_on(link, leaves, message.clone()));
    }
}

impl<K: Has<C>, C: Component, M> Scope<C> for Call<'_, '_, K, M>
where
    M: Model<Event = Message<K>, Output = Record<K>>,
{
    #[inline(always)]
    fn send_after<T: Clone + 'static>(&mut self, port: Out<T>, when: impl Into<When>, message: T) {
        let (when, now) = (when.into(), self.cx.now());
        let links = self.network.wiring.links_of(port.index, self.cx.lp());
        match links {
            // That is the usual fault, which a latency must not hide.
            _ if !when.is_valid(now) => self.cx.send(self.cx.lp(), when, Message(None)),
            [] => {}
            [others @ .., last] => {
                if !others.is_empty() {
                    self.send_copies(others, when.time(now), &message);
                }
                self.send_on(last, when.time(now), message);
            }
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
            let priority = self.network.wiring.settling_priority(self.cx.lp());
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

//! Carries out what a component asks.

use std::sync::Arc;

use super::kinds::Bookkeeping;
use super::kinds::machinery::Place;
use super::scope::HasContext;
use super::values::Receiver;
use super::wiring::Wiring;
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

impl<K: Has<C>, C: Component, M> Scope<C> for Call<'_, '_, K, M>
where
    M: Model<Event = Message<K>, Output = Record<K>>,
{
    #[inline]
    fn send_after<T: Clone + 'static>(&mut self, port: Out<T>, when: impl Into<When>, message: T) {
        let Self { network, cx, books } = self;
        let (when, now) = (when.into(), cx.now());
        let links = network.wiring.links_of(port.index, cx.lp());
        if !when.is_valid(now) {
            // That is the usual fault, which a latency must not hide.
            return cx.send(cx.lp(), when, Message(None));
        }
        for (link, message) in links.iter().zip(std::iter::repeat_n(message, links.len())) {
            let event =
                network.receivers[link.to.receiver as usize](link.to.index, &mut Some(message));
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

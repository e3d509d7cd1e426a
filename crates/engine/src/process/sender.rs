//! Numbers what an LP of processes makes, and sends its events.

use std::cell::{Cell, RefCell};
use std::marker::PhantomData;

use super::id::Serial;
use super::signal::{Addressed, Signal};
use super::{ProcessModel, Processes};
use crate::{Context, Line, Timer, When};

/// Stands for its site's counter and line until the event, or `init`, is over.
pub(super) struct Sender<M> {
    pub counter: Cell<u64>,
    /// Used only with ordered ties.
    pub line: RefCell<Line>,
    model: PhantomData<fn() -> M>,
}

impl<M: ProcessModel> Sender<M> {
    #[inline(always)]
    pub fn new(counter: u64, line: &Line) -> Self {
        let line = if M::ORDERED_TIES { line.clone() } else { Line::default() };
        Self { counter: Cell::new(counter), line: RefCell::new(line), model: PhantomData }
    }

    #[inline]
    pub fn next_number(&self) -> u64 {
        self.counter.replace(self.counter.get() + 1)
    }

    #[inline]
    pub fn next_serial(&self, maker: u32) -> Serial {
        Serial { maker, number: self.next_number() }
    }

    #[inline]
    pub fn post(
        &self,
        cx: &mut Context<Processes<M>>,
        (lp, when, signal): Addressed<M::Role, M::Message, M::Event>,
    ) {
        if M::ORDERED_TIES {
            cx.send_in_order(&mut self.line.borrow_mut(), lp, when, signal);
        } else {
            cx.send(lp, when, signal);
        }
    }

    #[inline(always)]
    pub fn schedule(
        &self,
        cx: &mut Context<Processes<M>>,
        when: When,
        signal: Signal<M::Role, M::Message, M::Event>,
    ) -> Timer {
        if M::ORDERED_TIES {
            cx.schedule_in_order(&mut self.line.borrow_mut(), when, signal)
        } else {
            cx.schedule(when, signal)
        }
    }
}

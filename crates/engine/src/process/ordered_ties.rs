//! What [`ProcessModel::ORDERED_TIES`] adds: all that happens at one time goes through one first-in, first-out list, in
//! the same steps as in SimPy.
//!
//! The list is the LP's events, which are sent in one line. A *hop* sends a process to the back of it: a request that has been
//! served makes one, and every wait makes another for each combinator around it. A *grant* is the event in which a line's
//! head may be served, so that a release does not pass the timers that are already due. This file has the hops, `race` the combinators, and `steps` the events.

use std::marker::PhantomData;
use std::pin::Pin;
use std::task::{self, Poll, ready};

use super::ProcessModel;
use super::frame::{Frame, act, call, on_drop, poll};
use super::race::{DEPTH, HOPS_SEEN, IS_HURRIED, even_if_behind, is_behind};
use super::tape::Call;

const CUT_OFF: &str = "dropped a wait that was already over; with `ORDERED_TIES`, combine waits only by `timeout`, \
    `unless_interrupted` and the combinators in `straggler::process`";

/// The hops that end a wait. Without ordered ties there are none.
pub(super) struct Hops<M: ProcessModel> {
    left: u32,
    /// The number of the one that is under way, or 0.
    number: u64,
    /// Whether the wait has done what dropping it would not take back, such as to take an item.
    is_binding: bool,
    model: PhantomData<fn() -> M>,
}

impl<M: ProcessModel> Hops<M> {
    /// None yet.
    pub const BINDING: Self = Self { left: 0, number: 0, is_binding: true, model: PhantomData };
    pub const HARMLESS: Self = Self { left: 0, number: 0, is_binding: false, model: PhantomData };

    /// For a wait that has just ended, and makes this many by itself.
    #[inline(always)]
    pub fn begin(mut self, own: u32) -> Self {
        self.left = if M::ORDERED_TIES { own + DEPTH.get() } else { 0 };
        self
    }

    /// For one that has ended with the hop of this number under way.
    pub fn begun(number: u64) -> Self {
        let mut hops = Self::HARMLESS.begin(1);
        hops.number = number;
        hops
    }

    /// Polls a wait, and then makes its hops. `output` is room for what it gave.
    #[inline(always)]
    pub fn after<T>(
        &mut self,
        (own, output): (u32, &mut Option<T>),
        wait: impl FnOnce() -> Poll<T>,
    ) -> Poll<T> {
        if !M::ORDERED_TIES {
            return wait();
        } else if output.is_none() {
            *output = Some(ready!(wait()));
            self.left = own + DEPTH.get();
        }
        self.advance().map(|()| output.take().expect("the wait is over"))
    }

    fn advance(&mut self) -> Poll<()> {
        if is_behind::<M>() {
            IS_HURRIED.set(IS_HURRIED.get() | even_if_behind::<M, _>(|| self.hop()));
            return Poll::Pending;
        } else if self.left > 0 && IS_HURRIED.take() {
            self.left = 0;
            // Or the turn might leave no trace, and a replay would not come so far.
            act::<M>(Call::Hop, 1, |_| ());
        }
        if self.hop() {
            return Poll::Ready(());
        }
        HOPS_SEEN.with(|[any, binding]| {
            any.update(|seen| seen.wrapping_add(1));
            binding.update(|seen| seen.wrapping_add(self.is_binding.into()));
        });
        Poll::Pending
    }

    /// Says whether it has made them all.
    fn hop(&mut self) -> bool {
        while self.left > 0 {
            let number = self.number;
            let has_landed = |frame: &Frame<M>| frame.site().tables.last_hop >= number;
            if number == 0 {
                [self.number] = call::<M, _>(Call::Hop, 0, |frame| [frame.start_hop()]);
                return false;
            } else if poll::<M, _>(Call::Hop, |it| has_landed(it).then_some([0; 0])).is_pending() {
                return false;
            }
            (self.left, self.number) = (self.left - 1, 0);
        }
        true
    }
}

impl<M: ProcessModel> Future for Hops<M> {
    type Output = ();

    #[inline(always)]
    fn poll(mut self: Pin<&mut Self>, _: &mut task::Context) -> Poll<()> {
        if M::ORDERED_TIES { self.advance() } else { Poll::Ready(()) }
    }
}

impl<M: ProcessModel> Drop for Hops<M> {
    #[inline(always)]
    fn drop(&mut self) {
        if M::ORDERED_TIES && self.left > 0 && self.is_binding && !std::thread::panicking() {
            on_drop::<M>(|frame| frame.object(CUT_OFF.into()));
        }
    }
}

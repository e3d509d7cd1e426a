//! What [`ProcessModel::ORDERED_TIES`] adds: all that happens at one time goes through one first-in, first-out list, in
//! the same steps as in SimPy.
//!
//! The list is the LP's events, which are sent in one line. A *hop* sends a process to the back of it: a request that has been
//! served makes one, and every wait makes another for each combinator around it. A *grant* is the event in which a line's
//! head may be served, so that a release does not pass the timers that are already due. This file has the waits' part, and `steps` the site's.

use std::cell::Cell;
use std::marker::PhantomData;
use std::pin::Pin;
use std::task::{self, Poll, ready};

use super::ProcessModel;
use super::frame::{Frame, act, call, on_drop, poll};
use super::tape::Call;

const CUT_OFF: &str = "dropped a wait that was already over; with `ORDERED_TIES`, combine waits only by `timeout`, \
    `unless_interrupted` and the combinators in `straggler::process`";

thread_local! {
    /// How many combinators are polling.
    static DEPTH: Cell<u32> = const { Cell::new(0) };
    /// How often a wait has been found in a hop, and how often a binding one has.
    static HOPS_SEEN: [Cell<u32>; 2] = const { [Cell::new(0), Cell::new(0)] };
    /// Whether what is being polled is behind the leader of its race. It then cannot finish.
    static IS_BEHIND: Cell<bool> = const { Cell::new(false) };
    /// Whether one that is behind has made all its hops. SimPy would go on now, so the leader makes no more.
    static IS_HURRIED: Cell<bool> = const { Cell::new(false) };
}

#[inline(always)]
pub(super) fn is_behind<M: ProcessModel>() -> bool {
    M::ORDERED_TIES && IS_BEHIND.get()
}

/// Polls what may move on even if it is behind, as to drop it loses nothing: a timer, or a request for units.
#[inline(always)]
pub(super) fn even_if_behind<M: ProcessModel, T>(poll: impl FnOnce() -> T) -> T {
    if !M::ORDERED_TIES {
        return poll();
    }
    let (was_behind, polled) = (IS_BEHIND.replace(false), poll());
    IS_BEHIND.set(was_behind);
    polled
}

/// A panic may have left any of these set.
#[inline]
pub(super) fn begin_turn() {
    DEPTH.set(0);
    IS_BEHIND.set(false);
    IS_HURRIED.set(false);
}

/// Polls the parts of a combinator.
#[inline(always)]
pub(super) fn in_combinator<T>(poll: impl FnOnce() -> T) -> T {
    DEPTH.set(DEPTH.get().wrapping_add(1));
    let polled = poll();
    DEPTH.set(DEPTH.get().wrapping_sub(1));
    polled
}

/// Rivals, of which the first to finish wins.
#[derive(Default)]
pub(super) struct Race {
    /// One that is in a hop. Its wait is over, so no other may finish before it has gone on.
    leader: Option<u32>,
    /// How many have been polled.
    started: u32,
    /// Whether only a binding wait can lead, so that an interrupt cuts any other short.
    yields: bool,
}

impl Race {
    pub const WITH_AN_INTERRUPT: Self = Self { leader: None, started: 0, yields: true };

    /// Polls `count` rivals in turn, until one finishes.
    #[inline(always)]
    pub fn poll<T>(&mut self, count: u32, mut poll: impl FnMut(u32) -> Poll<T>) -> Poll<T> {
        let leader = self.leader.take();
        let others = |count| (0..count).filter(move |&index| Some(index) != leader);
        if leader.is_some() {
            poll_behind(&mut || others(self.started).for_each(|index| _ = poll(index)));
        }
        let kind = usize::from(self.yields);
        let hops_seen = || HOPS_SEEN.with(|seen| seen[kind].get());
        let seen = hops_seen();
        for index in leader.into_iter().chain(others(count)) {
            self.started = self.started.max(index + 1);
            if let Poll::Ready(output) = poll(index) {
                return Poll::Ready(output);
            } else if hops_seen() != seen {
                self.leader = Some(index);
                if leader != self.leader {
                    poll_behind(&mut || (index + 1..self.started).for_each(|it| _ = poll(it)));
                }
                break;
            }
        }
        Poll::Pending
    }
}

#[cold]
fn poll_behind(poll: &mut dyn FnMut()) {
    let was_behind = IS_BEHIND.replace(true);
    poll();
    IS_BEHIND.set(was_behind);
}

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

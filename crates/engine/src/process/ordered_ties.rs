//! What [`ProcessModel::ORDERED_TIES`] adds: all that happens at one time goes through one first-in, first-out list, in
//! the same steps as in SimPy.
//!
//! The list is the LP's events, which are sent in one line. A *hop* sends a process to the back of it: a request that has been
//! served makes one, and every wait makes another for each combinator around it. A *grant* is the event in which a line's
//! head may be served, so that a release does not pass the timers that are already due.

use std::cell::Cell;
use std::marker::PhantomData;
use std::pin::Pin;
use std::task::{self, Poll, ready};

use super::ProcessModel;
use super::editor::Editor;
use super::frame::{Ending, Frame, call, on_drop, poll};
use super::handles::FacilityKind;
use super::signal::{Kind, Signal};
use super::tape::Call;
use super::ticket::{Place, Side};
use crate::When;

const CUT_OFF: &str = "dropped a wait that was already over; with `ORDERED_TIES`, combine waits only by `timeout`, \
    `unless_interrupted` and the combinators in `straggler::process`";

thread_local! {
    /// How many combinators are polling.
    static DEPTH: Cell<u32> = const { Cell::new(0) };
    /// How often a wait has been found in a hop.
    static HOPS_SEEN: Cell<u32> = const { Cell::new(0) };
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
}

impl Race {
    /// Polls `count` rivals in turn, until one finishes.
    #[inline(always)]
    pub fn poll<T>(&mut self, count: u32, mut poll: impl FnMut(u32) -> Poll<T>) -> Poll<T> {
        let leader = self.leader.take();
        let others = |count| (0..count).filter(move |&index| Some(index) != leader);
        if leader.is_some() {
            poll_behind(&mut || others(self.started).for_each(|index| _ = poll(index)));
        }
        let seen = HOPS_SEEN.get();
        for index in leader.into_iter().chain(others(count)) {
            self.started = self.started.max(index + 1);
            if let Poll::Ready(output) = poll(index) {
                return Poll::Ready(output);
            } else if HOPS_SEEN.get() != seen {
                self.leader = Some(index);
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
    model: PhantomData<fn() -> M>,
}

impl<M: ProcessModel> Hops<M> {
    pub const NONE: Self = Self { left: 0, number: 0, model: PhantomData };

    /// For a wait that has just ended, and makes this many by itself.
    #[inline(always)]
    pub fn new(own: u32) -> Self {
        Self { left: if M::ORDERED_TIES { own + DEPTH.get() } else { 0 }, ..Self::NONE }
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

    /// For a wait that has put right whatever its being dropped could harm.
    pub fn cancel(&mut self) {
        self.left = 0;
    }

    fn advance(&mut self) -> Poll<()> {
        if is_behind::<M>() {
            IS_HURRIED.set(IS_HURRIED.get() | even_if_behind::<M, _>(|| self.hop()));
            return Poll::Pending;
        } else if self.left > 0 && IS_HURRIED.take() || self.hop() {
            self.cancel();
            return Poll::Ready(());
        }
        HOPS_SEEN.set(HOPS_SEEN.get().wrapping_add(1));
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
        if M::ORDERED_TIES && self.left > 0 && !std::thread::panicking() {
            on_drop::<M>(|frame| frame.object(CUT_OFF.into()));
        }
    }
}

impl<M: ProcessModel> Frame<'_, M> {
    fn start_hop(&self) -> u64 {
        let (slot, number) = (self.slot.get(), self.next_number() + 1);
        self.ending.set(Ending::Waiting);
        self.schedule(When::after(0.0), Signal(Kind::Hop { slot, number }));
        number
    }

    /// Sends the grants that have been planned, unless a closure of the model's has the site.
    #[inline(always)]
    pub fn send_grants(&self) {
        if M::ORDERED_TIES
            && let Ok(mut site) = self.site.try_borrow_mut()
        {
            for (station, side) in site.tables.scratch.0.grants.drain(..) {
                let (cx, grant) = (&mut *self.cx.borrow_mut(), Signal(Kind::Grant(station, side)));
                self.sender.schedule(cx, When::after(0.0), grant);
            }
        }
    }
}

impl<S: Clone + Send + 'static> Editor<'_, S> {
    pub fn end_hop(&mut self, slot: u32, number: u64) {
        let last = self.edit(|tables| &mut tables.last_hop);
        *last = number.max(*last);
        self.wake(slot);
    }

    /// Lets the head of this line be served in the present event.
    pub fn grant(&mut self, station: u32, side: Side) {
        if self.wake_head(station, side) {
            self.granted = Some((station, side));
        }
    }

    /// Says whether a request that has waited in these lines, and could now be served, may be. If not, it will soon.
    #[inline]
    pub fn use_grant(&mut self, places: &[Place]) -> bool {
        if !self.has_ordered_ties {
            return true;
        }
        match places.iter().find(|it| self.granted == Some((it.station, it.side))) {
            Some(&Place { station, side, .. }) => {
                let found = self.tables.station(station);
                let serves_all = found.kind() == FacilityKind::Container
                    || found.sweep.is_some() && side == Side::Taking;
                self.granted.take_if(|_| !serves_all);
                true
            }
            None => {
                self.tables.scratch.0.grants.extend(places.first().map(|it| (it.station, it.side)));
                false
            }
        }
    }

    #[inline(never)]
    pub fn plan_grants(&mut self, station: u32, favoured: Side) {
        let (found, other) = (self.tables.station(station), favoured.other());
        let has_such_a_line = favoured == Side::Taking || found.kind() != FacilityKind::Resource;
        let head = found.ready_head(other);
        // Even to an empty line, as someone may join it first.
        self.tables.scratch.0.grants.extend(has_such_a_line.then_some((station, favoured)));
        match head {
            Some(slot) if self.granted == Some((station, other)) => self.wake(slot),
            Some(_) => self.tables.scratch.0.grants.push((station, other)),
            None => {}
        }
    }
}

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
}

/// A panic may have left a combinator counted.
#[inline]
pub(super) fn begin_turn() {
    DEPTH.set(0);
}

/// Polls the parts of a combinator.
#[inline(always)]
pub(super) fn in_combinator<T>(poll: impl FnOnce() -> T) -> T {
    DEPTH.set(DEPTH.get().wrapping_add(1));
    let polled = poll();
    DEPTH.set(DEPTH.get().wrapping_sub(1));
    polled
}

/// Polls `count` rivals in turn, until one finishes. One that is in a hop has been served, and is the `leader`: no other
/// may be served or finish before it has gone on.
#[inline(always)]
pub(super) fn poll_rivals<T>(
    count: usize,
    leader: &mut Option<usize>,
    mut poll: impl FnMut(usize) -> Poll<T>,
) -> Poll<T> {
    let (first, seen) = (leader.take(), HOPS_SEEN.get());
    for index in first.into_iter().chain((0..count).filter(|&index| Some(index) != first)) {
        if let Poll::Ready(output) = poll(index) {
            return Poll::Ready(output);
        } else if HOPS_SEEN.get() != seen {
            *leader = Some(index);
            break;
        }
    }
    Poll::Pending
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

    fn advance(&mut self) -> Poll<()> {
        while self.left > 0 {
            let number = self.number;
            let has_landed = |frame: &Frame<M>| frame.site().tables.last_hop >= number;
            if number == 0 {
                [self.number] = call::<M, _>(Call::Hop, 0, |frame| [frame.start_hop()]);
            } else if poll::<M, _>(Call::Hop, |frame| has_landed(frame).then_some([0; 0]))
                .is_ready()
            {
                (self.left, self.number) = (self.left - 1, 0);
                continue;
            }
            HOPS_SEEN.set(HOPS_SEEN.get().wrapping_add(1));
            return Poll::Pending;
        }
        Poll::Ready(())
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

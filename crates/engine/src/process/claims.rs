//! Waits for units of a resource, and holds them.

use std::fmt;
use std::marker::PhantomData;
use std::pin::Pin;
use std::task::{self, Poll};

use super::editor::Editor;
use super::facility::ItemType;
use super::frame::{Frame, on_drop};
use super::handles::Resource;
use super::joint::Request;
use super::ordered_ties::Hops;
use super::race::even_if_behind;
use super::records::Held;
use super::request::{Queued, Service, Stage, Wish};
use super::ticket::{Side, Ticket};
use super::{Process, ProcessModel};

const IN_LINE: &str =
    "a request cannot be changed once it has been awaited; drop it, and make another";

/// Resources.
impl<M: ProcessModel> Process<M> {
    /// Waits for one unit of a resource, and holds it until the [`Claim`] is dropped:
    /// `let _teller = p.acquire(TELLERS).await;`. With `let _ =` it would be released at once.
    #[inline]
    pub fn acquire(self, resource: Resource) -> Acquire<M> {
        let queued = Queued::new(resource.into(), Side::Taking, 1.0);
        Acquire { queued, hops: Hops::HARMLESS, done: None }
    }
}

/// A request for units of a resource, from [`Process::acquire`].
///
/// It is served only while it is being awaited. One that is kept aside, after a wait on `&mut` of it has timed out,
/// keeps its place and holds up those behind it.
#[must_use = "a request does nothing until it is awaited"]
pub struct Acquire<M: ProcessModel> {
    pub(super) queued: Queued<M>,
    hops: Hops<M>,
    done: Option<()>,
}

impl<M: ProcessModel> Acquire<M> {
    /// Lower priorities are served first; the default is 0. It may be any `f64`, such as a due date, or a whole number of
    /// up to 32 bits.
    #[inline]
    pub fn priority(mut self, priority: impl Into<f64>) -> Self {
        let (wish, rank) = (&mut self.queued.0, Ticket::rank_of(priority.into()));
        assert!(wish.stage == Stage::Before || wish.place.ticket.rank == rank, "{IN_LINE}");
        wish.place.ticket.rank = rank;
        self
    }

    /// Asks for this many units, all at once. Until there are enough it holds none, and holds up those behind it. They are
    /// one claim, and are released or pre-empted together.
    ///
    /// # Panics
    /// Unless they are from 1 to `u32::MAX`.
    #[inline]
    #[track_caller]
    pub fn units(mut self, units: usize) -> Self {
        assert!((1..=u32::MAX as usize).contains(&units), "a claim cannot be for {units} units");
        assert!(self.queued.0.stage == Stage::Before, "{IN_LINE}");
        self.queued.0.change = units as f64;
        self
    }

    /// Has it wait for a free unit, even of a pre-emptive resource.
    #[inline]
    pub fn without_preempting(mut self) -> Self {
        self.queued.0.may_preempt = false;
        self
    }

    #[inline(always)]
    fn claim(&self) -> Claim<M> {
        let Wish { place, change, may_preempt, .. } = self.queued.0;
        Claim::new(Held { place, units: change as u32, may_preempt })
    }
}

#[inline(always)]
pub(super) fn hold<M: ProcessModel>(units: u32) -> impl Service<M, [u64; 0]> {
    #[inline(always)]
    move |frame: &Frame<M>, site: &mut Editor<M::State>, station, _| {
        site.add_hold(frame.slot.get(), station, units);
        []
    }
}

impl<M: ProcessModel> Future for Acquire<M> {
    type Output = Claim<M>;

    #[inline(always)]
    fn poll(mut self: Pin<&mut Self>, _: &mut task::Context) -> Poll<Claim<M>> {
        let Self { queued, hops, done } = &mut *self;
        let served = hops.after(
            (1, done),
            #[inline(always)]
            || {
                even_if_behind::<M, _>(
                    #[inline(always)]
                    || queued.poll(None, None, hold(queued.0.change as u32)).map(drop),
                )
            },
        );
        served.map(|()| self.claim())
    }
}

impl<M: ProcessModel> Drop for Acquire<M> {
    #[inline(always)]
    fn drop(&mut self) {
        if M::ORDERED_TIES && self.done.is_some() {
            drop(self.claim());
        }
    }
}

impl<M: ProcessModel> Request<M> for Acquire<M> {
    type Served = Claim<M>;

    fn visit_wishes(&mut self, visit: &mut dyn FnMut(&mut Wish, Option<ItemType>)) {
        visit(&mut self.queued.0, None);
    }

    fn serve_wishes(mut self, since: f64) -> Claim<M> {
        self.queued.serve_jointly(since, hold(self.queued.0.change as u32));
        self.claim()
    }
}

/// A unit of a resource, or several. Dropping this releases it. To keep it beyond the lap, see
/// [`into_token`](Self::into_token).
///
/// A pre-emptive resource can take the unit away. Either let [`work`](Self::work) or [`hold_during`](Self::hold_during) see
/// to that, or wait in [`unless_interrupted`](Process::unless_interrupted). To let time pass without the unit, and never
/// hear of it, is a fault.
/// If `work` is given up while it queues again, or is pre-empted just as it ends, the unit is gone and that news is still to
/// be heard.
#[must_use = "keep it with `let _claim = ...`; dropping it, as `let _ = ...` does too, releases its unit"]
pub struct Claim<M: ProcessModel> {
    pub(super) held: Held,
    model: PhantomData<fn() -> M>,
}

impl<M: ProcessModel> Claim<M> {
    #[inline(always)]
    pub(super) fn new(held: Held) -> Self {
        Self { held, model: PhantomData }
    }
}

impl<M: ProcessModel> Drop for Claim<M> {
    #[inline]
    fn drop(&mut self) {
        on_drop::<M>(|frame| {
            let (mut site, slot) = (frame.site(), frame.slot.get());
            if !site.release(self.held.place, slot, self.held.units) {
                frame.check_heard(site.take_loss(slot, self.held.place.ticket));
            }
        });
    }
}

impl<M: ProcessModel> fmt::Debug for Acquire<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let resource = &self.queued.0.facility;
        f.debug_struct("Acquire").field("resource", resource).finish_non_exhaustive()
    }
}

impl<M: ProcessModel> fmt::Debug for Claim<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Claim").finish_non_exhaustive()
    }
}

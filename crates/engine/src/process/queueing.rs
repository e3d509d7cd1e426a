//! Waits for a resource, a store or a container.

use std::fmt;
use std::future::poll_fn;
use std::marker::PhantomData;
use std::pin::Pin;
use std::task::{self, Poll};

use super::editor::Editor;
use super::facility::{ItemType, Side, Station, Ticket, Want};
use super::frame::{Ending, Frame, Frames, Mode, act, call, on_drop, poll};
use super::handles::{Container, Facility, Resource, Store};
use super::lines::Place;
use super::tape::{Answer, Call, Coded, Value};
use super::usage::Usage;
use super::{Process, ProcessModel, current};

/// Resources, stores and containers. These are the ones that its own LP has declared; any other is a fault.
///
/// Requests are served strictly in turn, so one that does not fit holds up those behind it.
impl<M: ProcessModel> Process<M> {
    /// Waits for one unit of a resource, and holds it until the [`Claim`] is dropped:
    /// `let _teller = p.acquire(TELLERS).await;`. With `let _ =` it would be released at once.
    #[inline]
    pub fn acquire(self, resource: Resource) -> Acquire<M> {
        Acquire(Request::new(resource.into(), Side::Taking, 1.0))
    }

    /// Waits for room in a store, and puts an item in it.
    pub async fn put<T: Value>(self, store: Store<T>, item: T) {
        self.check_item_type(store);
        let mut request = Request::<M>::new(store.into(), Side::Putting, 1.0);
        poll_fn(|_| {
            request.poll(|frame, site, station| {
                frame.stash(site, &item);
                site.push_packet(move |tables| &mut tables.station(station).items);
                [0; 0]
            })
        })
        .await;
    }

    /// Waits for an item in a store, and takes the oldest.
    pub async fn take<T: Value>(self, store: Store<T>) -> T {
        self.check_item_type(store);
        let mut request = Request::<M>::new(store.into(), Side::Taking, -1.0);
        let taken = poll_fn(|_| {
            request.poll(|frame, site, station| {
                site.pop_packet(move |tables| &mut tables.station(station).items);
                Coded(frame.unstash(site))
            })
        });
        taken.await.0
    }

    #[inline]
    fn check_item_type<T: Value>(self, store: Store<T>) {
        let check = |frame: &Frame<M>| {
            if frame.mode.get() == Mode::Live {
                frame.check_item_type(store.into(), ItemType::of::<T>());
            }
        };
        current::with::<Frames<M>, _>(check, || ());
    }

    /// Waits for room in a container, and adds this amount.
    pub async fn fill(self, container: Container, amount: f64) {
        let mut request = Request::<M>::new(container.into(), Side::Putting, amount);
        poll_fn(|_| request.poll(|_, _, _| [0; 0])).await;
    }

    /// Waits until a container holds this amount, and takes it.
    pub async fn drain(self, container: Container, amount: f64) {
        let mut request = Request::<M>::new(container.into(), Side::Taking, -amount);
        poll_fn(|_| request.poll(|_, _, _| [0; 0])).await;
    }

    /// A resource's units in use, a store's items, or a container's contents.
    pub fn level(self, facility: impl Into<Facility>) -> f64 {
        self.measure(facility.into(), |usage| usage.level().level())
    }

    /// How many requests are waiting to acquire, take or drain.
    pub fn waiting(self, facility: impl Into<Facility>) -> usize {
        self.measure(facility.into(), |usage| usage.queue().length().level()) as usize
    }

    fn measure(self, facility: Facility, measure: fn(&Usage) -> f64) -> f64 {
        let [bits] = call::<M, _>(Call::Level, facility.check(), |frame| {
            let site = frame.site_to_read();
            let usage = site.tables.stations.usage(facility);
            if usage.is_none() {
                frame.fail_unless_failing(undeclared(&facility));
            }
            [usage.map_or(0.0, measure).to_bits()]
        });
        f64::from_bits(bits)
    }

    /// Changes how many units a resource has, as at the end of a shift. Those who hold one keep it until they are done,
    /// and while they are more than the new number, none is pre-empted.
    pub fn set_capacity(self, resource: Resource, units: usize) {
        act::<M>(Call::Effect, Facility::from(resource).check() ^ units as u64, |frame| {
            let mut site = frame.site();
            let station = frame.find(&site, &resource.into());
            site.set_capacity(station, units as f64);
        });
    }
}

impl<M: ProcessModel> Frame<'_, M> {
    #[inline(always)]
    fn find(&self, site: &Editor<M::State>, facility: &Facility) -> u32 {
        let station = site.tables.stations.find(*facility);
        station.unwrap_or_else(|| self.refuse_undeclared(facility)) as u32
    }

    #[inline]
    fn check_item_type(&self, store: Facility, used: ItemType) {
        let mut site = self.site();
        let station = self.find(&site, &store);
        match site.tables.station(station).item_type.0.zip(used.0) {
            None => *site.edit(move |tables| &mut tables.station(station).item_type) = used,
            Some((held, used)) if held.0 != used.0 => self.refuse_item(&store, held.1, used.1),
            Some(_) => {}
        }
    }

    #[cold]
    fn refuse_item(&self, store: &Facility, held: &str, used: &str) -> ! {
        self.fail(format!(
            "used {store:?} for items of type {used}, but it holds items of type {held}"
        ))
    }

    #[cold]
    fn refuse_undeclared(&self, facility: &Facility) -> ! {
        self.fail(undeclared(facility))
    }
}

fn undeclared(facility: &Facility) -> String {
    format!("used {facility:?}, which its LP did not declare in `init`")
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Before,
    /// It has its old ticket, having been pre-empted.
    Returning,
    InLine,
    Over,
}

/// A wish to move a facility's level.
struct Request<M: ProcessModel> {
    facility: Facility,
    /// Its station and its ticket's number are not known `Before`.
    place: Place,
    /// What serving it adds to the level.
    change: f64,
    stage: Stage,
    may_preempt: bool,
    model: PhantomData<fn() -> M>,
}

impl<M: ProcessModel> Request<M> {
    #[inline(always)]
    fn new(facility: Facility, side: Side, change: f64) -> Self {
        let ticket = Ticket { rank: Ticket::rank_of(0.0), number: 0 };
        Self {
            facility,
            place: Place { station: 0, side, ticket },
            change,
            stage: Stage::Before,
            may_preempt: true,
            model: PhantomData,
        }
    }

    #[inline]
    fn has_nan_priority(&self) -> bool {
        self.place.ticket.rank > Ticket::rank_of(f64::INFINITY)
    }

    #[inline(always)]
    fn want(&self, frame: &Frame<M>) -> Want {
        let Self { may_preempt, change, .. } = *self;
        Want { slot: frame.slot.get(), may_preempt, change, since: frame.now }
    }

    /// Has it served, or else put in line.
    #[inline(always)]
    fn attempt<A: Answer>(
        &self,
        serve: impl FnOnce(&Frame<M>, &mut Editor<M::State>, u32) -> A,
    ) -> (Place, Option<A>) {
        let (facility, rank, side) = (&self.facility, self.place.ticket.rank, self.place.side);
        let place = |station, number| Place { station, side, ticket: Ticket { rank, number } };
        let arguments = facility.check() ^ rank ^ self.change.to_bits().rotate_left(32);
        let ([station, number], got) = call::<M, _>(
            Call::Ticket,
            arguments,
            #[inline(always)]
            |frame| {
                let mut site = frame.site();
                let station = frame.find(&site, facility);
                if facility.is_container() || self.has_nan_priority() {
                    self.vet(frame, site.tables.station(station));
                }
                let mut number = 0;
                let is_served = site.serve_at_once(station, side, self.change) || {
                    number = frame.next_number();
                    site.try_serve(place(station, number), self.want(frame), true)
                };
                if !is_served {
                    frame.ending.set(Ending::Waiting);
                }
                ([station.into(), number], is_served.then(|| serve(frame, &mut site, station)))
            },
        );
        (place(station as u32, number), got)
    }

    #[inline(never)]
    fn vet(&self, frame: &Frame<M>, station: &Station) {
        let (facility, capacity) = (self.facility, station.usage.capacity().level());
        let amount = if let Side::Taking = self.place.side { -self.change } else { self.change };
        if self.has_nan_priority() {
            frame.fail(format!("asked for {facility:?} with a priority that is not a number"));
        } else if !(0.0..=f64::MAX).contains(&amount)
            || amount > capacity && !station.is_rounding(amount - capacity, amount)
        {
            frame.fail(format!("asked {facility:?} for an amount of {amount}; it must be finite, and from 0 to the capacity, {capacity}"));
        }
    }

    /// When its turn has come, `serve` does whatever more there is to do at its station.
    #[inline(always)]
    fn poll<A: Answer>(
        &mut self,
        serve: impl FnOnce(&Frame<M>, &mut Editor<M::State>, u32) -> A,
    ) -> Poll<A> {
        // Whatever fails from here on, there is nothing to give up.
        let answer = match std::mem::replace(&mut self.stage, Stage::Over) {
            Stage::Before => {
                let (place, got) = self.attempt(serve);
                (self.place.station, self.place.ticket.number) =
                    (place.station, place.ticket.number);
                got.map_or(Poll::Pending, Poll::Ready)
            }
            Stage::Over => panic!("a request was awaited again after it had been served"),
            stage => poll::<M, _>(Call::Served, |frame| {
                let mut site = frame.site();
                let is_served =
                    site.try_serve(self.place, self.want(frame), stage == Stage::Returning);
                is_served.then(|| serve(frame, &mut site, self.place.station))
            }),
        };
        if answer.is_pending() {
            self.stage = Stage::InLine;
        }
        answer
    }
}

impl<M: ProcessModel> Drop for Request<M> {
    #[inline(always)]
    fn drop(&mut self) {
        if self.stage == Stage::InLine {
            on_drop::<M>(|frame| frame.site().abandon(self.place));
        }
    }
}

/// A request for a unit of a resource, from [`Process::acquire`].
///
/// It is served only while it is being awaited. One that is kept aside, after a wait on `&mut` of it has timed out,
/// keeps its place and holds up those behind it.
#[must_use = "a request does nothing until it is awaited"]
pub struct Acquire<M: ProcessModel>(Request<M>);

impl<M: ProcessModel> Acquire<M> {
    /// Lower priorities are served first; the default is 0. It may be any `f64`, such as a due date, or a whole number of
    /// up to 32 bits.
    #[inline]
    pub fn priority(mut self, priority: impl Into<f64>) -> Self {
        self.0.place.ticket.rank = Ticket::rank_of(priority.into());
        self
    }

    /// Has it wait for a free unit, even of a pre-emptive resource.
    #[inline]
    pub fn without_preempting(mut self) -> Self {
        self.0.may_preempt = false;
        self
    }
}

impl<M: ProcessModel> Future for Acquire<M> {
    type Output = Claim<M>;

    #[inline(always)]
    fn poll(mut self: Pin<&mut Self>, _: &mut task::Context) -> Poll<Claim<M>> {
        let served = self.0.poll(|_, _, _| [0; 0]);
        let Request { place, may_preempt, .. } = self.0;
        served.map(|_| Claim { place, may_preempt, model: PhantomData })
    }
}

/// One unit of a resource. Dropping this releases it.
///
/// A pre-emptive resource can take the unit away. Either let [`work`](Self::work) see to that, or wait in
/// [`unless_interrupted`](Process::unless_interrupted). To let time pass without the unit, and never hear of it, is a fault.
/// If `work` is given up while it queues again, or is pre-empted just as it ends, the unit is gone and that news is still to
/// be heard.
#[must_use = "keep it with `let _claim = ...`; dropping it, as `let _ = ...` does too, releases its unit"]
pub struct Claim<M: ProcessModel> {
    pub(super) place: Place,
    may_preempt: bool,
    model: PhantomData<fn() -> M>,
}

impl<M: ProcessModel> Claim<M> {
    /// Queues for its unit again, in its old place. Once it has that, `served` is called.
    pub(super) async fn regain(&self, served: impl Fn(&Frame<M>, &mut Editor<M::State>)) {
        // Its place names the station, so the facility is never looked at.
        let mut request = Request::<M>::new(Resource::new("").into(), Side::Taking, 1.0);
        (request.place, request.may_preempt) = (self.place, self.may_preempt);
        request.stage = Stage::Returning;
        poll_fn(move |_| {
            request.poll(|frame, site, _| {
                served(frame, site);
                [0; 0]
            })
        })
        .await;
    }
}

impl<M: ProcessModel> Drop for Claim<M> {
    #[inline]
    fn drop(&mut self) {
        on_drop::<M>(|frame| {
            let mut site = frame.site();
            if !site.release(self.place) {
                frame.check_heard(site.take_loss(frame.slot.get(), self.place.ticket));
            }
        });
    }
}

impl<M: ProcessModel> fmt::Debug for Acquire<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Acquire").field("resource", &self.0.facility).finish_non_exhaustive()
    }
}

impl<M: ProcessModel> fmt::Debug for Claim<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Claim").finish_non_exhaustive()
    }
}

//! A wish to move a facility's level, from its first try until it is served or given up.

use std::marker::PhantomData;
use std::task::Poll;

use super::ProcessModel;
use super::editor::Editor;
use super::facility::ItemType;
use super::frame::{Ending, Frame, call, on_drop, poll};
use super::handles::{Facility, FacilityKind};
use super::tape::{Answer, Call};
use super::ticket::{Place, Side, Ticket, Want};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Stage {
    Before,
    /// It has its old ticket, having been pre-empted.
    Returning,
    InLine,
    Over,
}

/// What a request asks for.
#[derive(Debug)]
pub struct Wish {
    pub(super) facility: Facility,
    /// Its station and its ticket's number are not known `Before`.
    pub(super) place: Place,
    /// What serving it adds to the level.
    pub(super) change: f64,
    pub(super) stage: Stage,
    pub(super) may_preempt: bool,
}

impl Wish {
    /// Stands for it in a lap's hash.
    #[inline(always)]
    pub(super) fn check(&self) -> u64 {
        self.facility.check() ^ self.place.ticket.rank ^ self.change.to_bits().rotate_left(32)
    }

    #[inline(always)]
    pub(super) fn want<M: ProcessModel>(&self, frame: &Frame<M>) -> Want {
        let Self { may_preempt, change, .. } = *self;
        Want { slot: frame.slot.get(), may_preempt, change, since: frame.now }
    }
}

/// Says whether a taker wants the item that these bytes hold.
pub(super) type Filter<'a, M> = &'a dyn Fn(&Frame<M>, &[u8]) -> bool;

/// Does the rest of serving a request, at this station and with the item that a filter has chosen.
pub(super) trait Service<M: ProcessModel, A>:
    FnOnce(&Frame<M>, &mut Editor<M::State>, u32, Option<Ticket>) -> A
{
}

impl<M: ProcessModel, A, F> Service<M, A> for F where
    F: FnOnce(&Frame<M>, &mut Editor<M::State>, u32, Option<Ticket>) -> A
{
}

/// It leaves its line when it is dropped.
pub(super) struct Queued<M: ProcessModel>(pub Wish, PhantomData<fn() -> M>);

impl<M: ProcessModel> Queued<M> {
    #[inline(always)]
    pub fn new(facility: Facility, side: Side, change: f64) -> Self {
        let place = Place { station: 0, side, ticket: Ticket::usual(0) };
        Self(Wish { facility, place, change, stage: Stage::Before, may_preempt: true }, PhantomData)
    }

    /// `item_type` is for a store, and `filter` for a take that has one.
    #[inline(always)]
    pub fn poll<A: Answer>(
        &mut self,
        item_type: Option<ItemType>,
        filter: Option<Filter<M>>,
        serve: impl Service<M, A>,
    ) -> Poll<A> {
        let wish = &mut self.0;
        // Whatever fails from here on, there is nothing to give up.
        let answer = match std::mem::replace(&mut wish.stage, Stage::Over) {
            Stage::Before => {
                let ([station, number], got) = call::<M, _>(
                    Call::Ticket,
                    wish.check(),
                    #[inline(always)]
                    |frame| frame.first_try(wish, item_type, filter, serve),
                );
                (wish.place.station, wish.place.ticket.number) = (station as u32, number);
                got.map_or(Poll::Pending, Poll::Ready)
            }
            Stage::Over => panic!("a request was awaited again after it had been served"),
            stage => poll::<M, _>(Call::Served, |frame| {
                let (site, is_new) = (&mut *frame.site(), stage == Stage::Returning);
                let item = frame.try_serve(site, wish.place, wish.want(frame), is_new, filter)?;
                Some(serve(frame, site, wish.place.station, item))
            }),
        };
        if answer.is_pending() {
            wish.stage = Stage::InLine;
        }
        answer
    }

    /// Serves it as part of a joint request, which has waited from this time and has found an opening for it.
    pub fn serve_jointly<A: Answer>(&mut self, since: f64, serve: impl Service<M, A>) -> A {
        let wish = &self.0;
        call::<M, _>(Call::Served, 0, |frame| {
            let site = &mut *frame.site();
            site.serve(wish.place, Want { since, ..wish.want(frame) });
            serve(frame, site, wish.place.station, None)
        })
    }
}

impl<M: ProcessModel> Drop for Queued<M> {
    #[inline(always)]
    fn drop(&mut self) {
        if self.0.stage == Stage::InLine {
            on_drop::<M>(|frame| frame.site().abandon(self.0.place));
        }
    }
}

impl<M: ProcessModel> Frame<'_, M> {
    /// Has a new request served, or else put in line. Returns its station and its ticket's number.
    #[inline(always)]
    fn first_try<A>(
        &self,
        wish: &Wish,
        item_type: Option<ItemType>,
        filter: Option<Filter<M>>,
        serve: impl Service<M, A>,
    ) -> ([u64; 2], Option<A>) {
        let site = &mut *self.site();
        let (station, Place { side, ticket, .. }) = (self.admit(site, wish, item_type), wish.place);
        let is_sifted = item_type.is_some()
            && side == Side::Taking
            && (site.tables.station(station).sweep.is_some() || filter.is_some());
        let mut number = 0;
        let item = if !is_sifted && site.serve_at_once(station, side, wish.change) {
            Some(None)
        } else {
            number = self.next_number();
            let place = Place { station, side, ticket: Ticket { number, ..ticket } };
            self.try_serve(site, place, wish.want(self), true, filter)
        };
        if item.is_none() {
            self.ending.set(Ending::Waiting);
        }
        ([station.into(), number], item.map(|item| serve(self, site, station, item)))
    }

    /// `Some` if it is served, with the item that was chosen if this is a filter store.
    #[inline(never)]
    fn try_serve(
        &self,
        site: &mut Editor<M::State>,
        place: Place,
        want: Want,
        is_new: bool,
        filter: Option<Filter<M>>,
    ) -> Option<Option<Ticket>> {
        let station = site.tables.station(place.station);
        if station.sweep.is_some() && place.side == Side::Taking {
            let accepts = |item: &[u8]| filter.is_none_or(|filter| filter(self, item));
            return site.try_sift(place, want, is_new, &accepts).map(Some);
        } else if filter.is_some() {
            let store = station.label();
            self.fail(format!("used `take_if` on {store}; declare that with `filter_store`"));
        }
        site.try_serve(place, want, is_new).then_some(None)
    }

    /// Checks a new request, and returns its station.
    #[inline(always)]
    pub fn admit(&self, site: &mut Editor<M::State>, wish: &Wish, item: Option<ItemType>) -> u32 {
        let station = self.find(site, &wish.facility, item);
        if wish.facility.kind() == FacilityKind::Container || Ticket::is_nan(wish.place.ticket.rank)
        {
            self.vet(site, wish, station);
        }
        station
    }

    #[inline(never)]
    pub fn vet(&self, site: &mut Editor<M::State>, wish: &Wish, station: u32) {
        let (facility, station) = (wish.facility, site.tables.station(station));
        self.check_rank(&facility, wish.place.ticket.rank);
        let capacity = station.usage.capacity().level();
        let amount = if let Side::Taking = wish.place.side { -wish.change } else { wish.change };
        if !(0.0..=f64::MAX).contains(&amount)
            || amount > capacity && !station.is_rounding(amount - capacity, amount)
        {
            self.fail(format!("asked {facility:?} for an amount of {amount}; it must be finite, and from 0 to the capacity, {capacity}"));
        }
    }

    #[inline]
    pub fn check_rank(&self, facility: &Facility, rank: u64) {
        if Ticket::is_nan(rank) {
            self.refuse_rank(facility);
        }
    }

    #[cold]
    fn refuse_rank(&self, facility: &Facility) -> ! {
        self.fail(format!("asked for {facility:?} with a priority that is not a number"))
    }

    /// The station of a facility, which must be used with one type of item.
    #[inline(always)]
    pub fn find(
        &self,
        site: &mut Editor<M::State>,
        facility: &Facility,
        item_type: Option<ItemType>,
    ) -> u32 {
        let station = site.tables.stations.find(*facility);
        let station = station.unwrap_or_else(|| self.refuse_undeclared(facility)) as u32;
        if let Some(used) = item_type
            && site.tables.station(station).item_type.0.is_none_or(|held| held.id != used.id)
            && let Err(problem) = site.settle_item_type(station, used)
        {
            self.fail(format!("used {facility:?} {problem}"));
        }
        station
    }

    #[cold]
    fn refuse_undeclared(&self, facility: &Facility) -> ! {
        self.fail(undeclared(facility))
    }
}

pub(super) fn undeclared(facility: &Facility) -> String {
    format!("used {facility:?}, which its LP did not declare in `init`")
}

impl<S: Clone + Send + 'static> Editor<'_, S> {
    /// Notes the type of a station's items if that is not known, and otherwise compares it.
    #[inline(never)]
    pub fn settle_item_type(&mut self, station: u32, used: ItemType) -> Result<(), String> {
        match self.tables.station(station).item_type.0 {
            None => self.edit(move |tables| &mut tables.station(station).item_type).0 = Some(used),
            Some(held) if held.id != used.id => {
                let (used, held) = ((used.name)(), (held.name)());
                return Err(format!("for items of type {used}, but it holds items of type {held}"));
            }
            Some(_) => {}
        }
        Ok(())
    }
}

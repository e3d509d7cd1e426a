//! Several requests that are served at once, or not at all.
//!
//! They stand in each of their lines under one ticket. So all lines agree on who is ahead, and two such requests never
//! hold up each other.

use std::future::poll_fn;
use std::marker::PhantomData;

use smallvec::SmallVec;

use super::facility::ItemType;
use super::frame::{Frame, call, on_drop, poll};
use super::handles::FacilityKind;
use super::ordered_ties::Hops;
use super::request::{Stage, Wish};
use super::tape::Call;
use super::ticket::{Place, Side, Ticket, Want};
use super::{Process, ProcessModel};

/// What [`at_once`](Process::at_once) takes: an [`acquire`](Process::acquire), [`take`](Process::take),
/// [`put`](Process::put), [`drain`](Process::drain) or [`fill`](Process::fill), or a tuple, array or `Vec` of those. Only
/// this crate can implement it.
pub trait Request<M: ProcessModel>: Sized {
    /// What it gives, in the same shape.
    type Served;

    #[doc(hidden)]
    fn visit_wishes(&mut self, visit: &mut dyn FnMut(&mut Wish, Option<ItemType>));

    /// Call only once all have openings.
    #[doc(hidden)]
    fn serve_wishes(self, since: f64) -> Self::Served;
}

/// Several facilities together.
impl<M: ProcessModel> Process<M> {
    /// Waits until all these requests can be served, and serves them together:
    /// `let (frame, wheels) = p.at_once((p.take(FRAMES), [p.take(WHEELS), p.take(WHEELS)])).await;`.
    ///
    /// Until then it holds nothing, so it cannot deadlock with another of its kind, and a [`timeout`](Self::timeout) loses
    /// nothing. It stands in every line, with the lowest priority that any of its `acquire`s has, and holds up those behind
    /// it in each. To take from a filter store in this way is a fault.
    pub async fn at_once<R: Request<M>>(self, mut requests: R) -> R::Served {
        let mut joint = Joint::<M>::of(&mut requests);
        let [since] = poll_fn(|_| {
            let was_in_line = std::mem::take(&mut joint.is_in_line);
            let served = poll::<M, _>(Call::Served, |frame| joint.try_serve(frame, was_in_line));
            joint.is_in_line = served.is_pending();
            served
        })
        .await;
        let served = requests.serve_wishes(f64::from_bits(since));
        Hops::<M>::new(1).await;
        served
    }
}

struct Joint<M: ProcessModel> {
    /// One for each line, however many requests are for it.
    places: SmallVec<[Place; 3]>,
    /// For each of those: what serving them all adds to the level, and whether all may pre-empt.
    wants: SmallVec<[(f64, bool); 3]>,
    is_in_line: bool,
    model: PhantomData<fn() -> M>,
}

impl<M: ProcessModel> Joint<M> {
    /// Gives each request its station, and a ticket of its own for any claim that comes of it.
    fn of(requests: &mut impl Request<M>) -> Self {
        let mut rank = None;
        requests.visit_wishes(&mut |wish, _| {
            let own =
                (wish.facility.kind() == FacilityKind::Resource).then_some(wish.place.ticket.rank);
            rank = rank.into_iter().chain(own).min();
        });
        let (places, wants) = Default::default();
        let mut joint = Self { places, wants, is_in_line: false, model: PhantomData };
        let rank = rank.unwrap_or(Ticket::USUAL_RANK);
        requests.visit_wishes(&mut |wish, item_type| joint.add(wish, item_type, rank));
        joint
    }

    fn add(&mut self, wish: &mut Wish, item_type: Option<ItemType>, rank: u64) {
        assert!(wish.stage == Stage::Before, "`at_once` was given a request that had been awaited");
        let side = wish.place.side;
        let [station, number] = call::<M, _>(Call::Ticket, wish.check(), |frame| {
            let site = &mut *frame.site();
            let station = frame.admit(site, wish, item_type);
            if side == Side::Taking && site.tables.station(station).sweep.is_some() {
                frame.fail(format!("used `at_once` on {:?}, a filter store", wish.facility));
            }
            [station.into(), frame.next_number()]
        });
        let station = station as u32;
        wish.place = Place { station, side, ticket: Ticket { rank, number } };
        match self.places.iter().position(|it| (it.station, it.side) == (station, side)) {
            Some(at) => {
                let (change, may_preempt) = self.wants[at];
                self.wants[at] = (change + wish.change, may_preempt && wish.may_preempt);
            }
            None => {
                let ticket = self.places.first().unwrap_or(&wish.place).ticket;
                self.places.push(Place { ticket, ..wish.place });
                self.wants.push((wish.change, wish.may_preempt));
            }
        }
    }

    /// If every line has an opening, leaves them all and says from when it has waited. If not, a new one joins them.
    fn try_serve(&self, frame: &Frame<M>, is_in_line: bool) -> Option<[u64; 1]> {
        let (site, slot, mut since) = (&mut *frame.site(), frame.slot.get(), frame.now);
        let wants =
            self.wants.iter().map(|it| Want { slot, may_preempt: it.1, change: it.0, since });
        let mut lines = self.places.iter().copied().zip(wants);
        if !lines.clone().all(|(at, want)| site.tables.station(at.station).can_serve(at, &want)) {
            if !is_in_line {
                lines.for_each(|(place, want)| site.join_line(place, want));
            }
            return None;
        }
        if is_in_line {
            site.use_grant(&self.places).then_some(())?;
            let left = lines.by_ref().map(|(place, _)| site.leave_line(place).since);
            since = left.fold(frame.now, f64::min);
        }
        Some([since.to_bits()])
    }
}

impl<M: ProcessModel> Drop for Joint<M> {
    fn drop(&mut self) {
        if self.is_in_line {
            on_drop::<M>(|frame| self.places.iter().for_each(|&it| frame.site().abandon(it)));
        }
    }
}

impl<M: ProcessModel, R: Request<M>> Request<M> for Vec<R> {
    type Served = Vec<R::Served>;

    fn visit_wishes(&mut self, visit: &mut dyn FnMut(&mut Wish, Option<ItemType>)) {
        self.iter_mut().for_each(|request| request.visit_wishes(visit));
    }

    fn serve_wishes(self, since: f64) -> Self::Served {
        self.into_iter().map(|request| request.serve_wishes(since)).collect()
    }
}

impl<M: ProcessModel, R: Request<M>, const N: usize> Request<M> for [R; N] {
    type Served = [R::Served; N];

    fn visit_wishes(&mut self, visit: &mut dyn FnMut(&mut Wish, Option<ItemType>)) {
        self.iter_mut().for_each(|request| request.visit_wishes(visit));
    }

    fn serve_wishes(self, since: f64) -> Self::Served {
        self.map(|request| request.serve_wishes(since))
    }
}

macro_rules! tuples {
    ($(($($part:ident $index:tt),*))*) => {$(
        impl<M: ProcessModel, $($part: Request<M>),*> Request<M> for ($($part,)*) {
            type Served = ($($part::Served,)*);

            fn visit_wishes(&mut self, visit: &mut dyn FnMut(&mut Wish, Option<ItemType>)) {
                $(self.$index.visit_wishes(visit);)*
            }

            fn serve_wishes(self, since: f64) -> Self::Served {
                ($(self.$index.serve_wishes(since),)*)
            }
        }
    )*};
}

tuples!((A 0, B 1) (A 0, B 1, C 2) (A 0, B 1, C 2, D 3) (A 0, B 1, C 2, D 3, E 4));

//! Several requests that are served at once, or not at all.
//!
//! Such a request stands in one line only, which cannot serve it. When that can and another cannot, it moves there, with its
//! old ticket. So it holds up nobody for want of something else. Those that ask for the same are a *class*, of which only the
//! first stands anywhere, or else thousands might move at every change.

use std::future::poll_fn;
use std::marker::PhantomData;

use smallvec::SmallVec;

use super::editor::Editor;
use super::facility::ItemType;
use super::frame::{Frame, call, on_drop, poll};
use super::handles::FacilityKind;
use super::ordered::Ordered;
use super::ordered_ties::Hops;
use super::records::Member;
use super::request::{Stage, Wish};
use super::site::Tables;
use super::stakes::Stake;
use super::tape::Call;
use super::ticket::{Place, Side, Ticket, Want};
use super::{Process, ProcessModel};
use crate::event::scramble;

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
    /// Until then it holds nothing, so a [`timeout`](Self::timeout) loses nothing. It keeps its place in every line, but holds
    /// up only one that cannot serve it. Others may meanwhile use the rest, so it can wait long for facilities that are seldom
    /// free together. To take from a filter store in this way is a fault.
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
        Hops::<M>::BINDING.begin(1).await;
        served
    }
}

fn members(tables: &mut Tables) -> &mut Ordered<(u64, Ticket), Member> {
    &mut tables.rare.get_mut().joints
}

/// All that a joint request asks of one line.
#[derive(Clone, Copy)]
struct Demand {
    place: Place,
    change: f64,
    may_preempt: bool,
}

impl Demand {
    fn want(&self, Member { slot, since, .. }: Member) -> Want {
        Want { slot, may_preempt: self.may_preempt, change: self.change, since }
    }
}

struct Joint<M: ProcessModel> {
    demands: SmallVec<[Demand; 3]>,
    /// Its class, and its place in that.
    key: (u64, Ticket),
    is_in_line: bool,
    model: PhantomData<fn() -> M>,
}

impl<M: ProcessModel> Joint<M> {
    /// Gives each request its station, and a ticket of its own.
    fn of(requests: &mut impl Request<M>) -> Self {
        let (demands, key) = (SmallVec::new(), (0, Ticket::usual(0)));
        let (mut joint, mut ticket) =
            (Self { demands, key, is_in_line: false, model: PhantomData }, None);
        requests.visit_wishes(&mut |wish, item_type| {
            joint.add(wish, item_type);
            if wish.facility.kind() == FacilityKind::Resource {
                ticket.get_or_insert(wish.place.ticket);
            }
        });
        let ticket = ticket.or(joint.demands.first().map(|it| it.place.ticket)).unwrap_or(key.1);
        // A priority that only sets the order within the class makes no other class.
        let hash = |&Demand { place, change, may_preempt }: &Demand| {
            let rank = if place.ticket.rank == ticket.rank { 0 } else { place.ticket.rank };
            let line =
                u64::from(place.station) << 2 | (place.side as u64) << 1 | u64::from(may_preempt);
            scramble(scramble(scramble(line) ^ change.to_bits()) ^ rank)
        };
        joint.key = (joint.demands.iter().map(hash).fold(0, u64::wrapping_add), ticket);
        joint
    }

    fn add(&mut self, wish: &mut Wish, item_type: Option<ItemType>) {
        assert!(wish.stage == Stage::Before, "`at_once` was given a request that had been awaited");
        let [station, number] = call::<M, _>(Call::Ticket, wish.check(), |frame| {
            let site = &mut *frame.site();
            let station = frame.admit(site, wish, item_type);
            if wish.place.side == Side::Taking && site.tables.station(station).sweep.is_some() {
                frame.fail(format!("used `at_once` on {:?}, a filter store", wish.facility));
            }
            if wish.facility.kind() == FacilityKind::Container
                && let Some(at) = self.demand_on(station, wish.place.side)
            {
                let change = self.demands[at].change + wish.change;
                frame.vet(site, &Wish { change, stage: Stage::Before, ..*wish }, station);
            }
            [station.into(), frame.next_number()]
        });
        (wish.place.station, wish.place.ticket.number) = (station as u32, number);
        let Wish { place, change, may_preempt, .. } = *wish;
        match self.demand_on(place.station, place.side) {
            Some(at) => {
                let demand = &mut self.demands[at];
                demand.place.ticket.rank = demand.place.ticket.rank.max(place.ticket.rank);
                demand.change += change;
                demand.may_preempt &= may_preempt;
            }
            None => self.demands.push(Demand { place, change, may_preempt }),
        }
    }

    fn demand_on(&self, station: u32, side: Side) -> Option<usize> {
        self.demands.iter().position(|it| (it.place.station, it.place.side) == (station, side))
    }

    fn first_of_class(&self, site: &mut Editor<M::State>) -> Option<((u64, Ticket), Member)> {
        let (members, before) = (members(site.tables), Ticket { rank: 0, number: 0 });
        members.first_after((self.key.0, before)).copied().filter(|first| first.0.0 == self.key.0)
    }

    /// If every line can serve it, says from when it has waited. If not, it finds its place.
    fn try_serve(&self, frame: &Frame<M>, is_in_line: bool) -> Option<[u64; 1]> {
        let site = &mut *frame.site();
        let new = Member { slot: frame.slot.get(), since: frame.now, stands_at: None };
        let member = members(site.tables).get(self.key).unwrap_or(new);
        let is_first = self.first_of_class(site).is_none_or(|first| self.key <= first.0);
        let stations = &site.tables.stations.0;
        let mut unmet = self.demands.iter().filter(|demand| {
            !stations[demand.place.station as usize].can_serve(demand.place, &demand.want(member))
        });
        // It stays where it is if it can.
        let unmet = unmet.clone().find(|it| Some(it.place) == member.stands_at).or(unmet.next());
        if is_first && unmet.is_none() {
            member.stands_at.is_none_or(|place| site.use_grant(place)).then_some(())?;
            if is_in_line {
                self.leave(site);
            }
            return Some([member.since.to_bits()]);
        } else if !is_in_line {
            site.insert(members, self.key, member);
            self.count(site, member.slot, 1.0);
        }
        let unmet = unmet.filter(|_| is_first);
        if unmet.map(|demand| demand.place) != member.stands_at {
            self.step_aside(site);
            site.insert(
                members,
                self.key,
                Member { stands_at: unmet.map(|it| it.place), ..member },
            );
            if let Some(demand @ &Demand { place, .. }) = unmet {
                site.insert(
                    move |tables| line_of(tables, place),
                    place.ticket,
                    demand.want(member),
                );
            }
        }
        None
    }

    /// Removes its record, and takes it out of any line that it stands in.
    fn step_aside(&self, site: &mut Editor<M::State>) -> Member {
        let member = site.remove(members, self.key).expect("it waits");
        if let Some(place) = member.stands_at {
            site.remove(move |tables| line_of(tables, place), place.ticket);
            site.wake_heads(place.station, place.side);
        }
        member
    }

    fn leave(&self, site: &mut Editor<M::State>) {
        let member = self.step_aside(site);
        self.count(site, member.slot, -1.0);
        self.first_of_class(site).into_iter().for_each(|next| site.wake(next.1.slot));
    }

    /// Counts it in, by 1, or out, by -1, as waiting in every line.
    fn count(&self, site: &mut Editor<M::State>, slot: u32, by: f64) {
        for &Demand { place: Place { station, side, .. }, .. } in &self.demands {
            let (length, stake) =
                (site.change_length(station, side, by), Stake::Joint { station, side });
            site.on_undo(move |it| it.station(station).usage.queues[side as usize].length = length);
            if by > 0.0 {
                site.add_stake(slot, stake)
            } else {
                site.drop_stake(slot, |it| *it == stake)
            }
        }
        site.has_changed = true;
    }
}

fn line_of(tables: &mut Tables, place: Place) -> &mut Ordered<Ticket, Want> {
    &mut tables.station(place.station).lines[place.side as usize]
}

impl<M: ProcessModel> Drop for Joint<M> {
    fn drop(&mut self) {
        if self.is_in_line {
            on_drop::<M>(|frame| {
                let site = &mut *frame.site();
                self.leave(site);
                self.demands
                    .iter()
                    .for_each(|it| site.count_abandoned(it.place.station, it.place.side));
            });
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

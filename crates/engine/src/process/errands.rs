//! Requests to the facilities of another LP.
//!
//! An *errand* is an event that carries the request there. It waits in the line like any other, with no process, and its
//! answer is the event that also ends a join.

use std::fmt;
use std::marker::PhantomData;

use super::claims::Acquire;
use super::editor::Editor;
use super::facility::ItemType;
use super::frame::{Frame, act, call, on_drop};
use super::id::Serial;
use super::mail::Register;
use super::ordered_ties::Hops;
use super::records::{Errand, Errands, Proxy};
use super::request::{Stage, Wish};
use super::signal::{Kind, Signal};
use super::site::Tables;
use super::stakes::Stake;
use super::stores::Put;
use super::tape::Call;
use super::ticket::{Place, Side, Ticket, Want};
use super::{Process, ProcessModel};
use crate::When;

/// The top of a facility's hash with its kind, and its index. These sort as whole keys do.
fn short_key((hash, index): (u64, usize)) -> (u32, u32) {
    ((hash >> 32) as u32 & !3 | hash as u32 & 3, u32::try_from(index).unwrap_or(u32::MAX))
}

fn errands(tables: &mut Tables) -> &mut Errands {
    &mut tables.rare.get_mut().errands
}

impl<M: ProcessModel> Put<M, M::Message> {
    /// Puts the item in that store of another LP: `p.put(BUFFER, part).at_lp(next, 0.5).await`. The item takes `delay` to get
    /// there and waits for room, and the news that it is in takes `delay` to come back.
    ///
    /// What crosses between LPs is a [`Message`](ProcessModel::Message), so the store must hold those. To give this up takes
    /// `delay` too, so the item may still go in.
    pub async fn at_lp(self, lp: usize, delay: f64) {
        let Self { queued, item, rank, .. } = self;
        let mut visit = Visit::<M>::begin(&queued.0, rank, Some(item), lp, delay);
        visit.answer().await;
        std::mem::forget(visit);
        Hops::<M>::BINDING.begin(0).await;
    }
}

impl<M: ProcessModel> Acquire<M> {
    /// Acquires that resource of another LP: `let _crane = p.acquire(CRANE).at_lp(dock, 0.5).await;`. The request, its answer
    /// and the release each take `delay`. It waits for free units, even of a pre-emptive resource, and is never pre-empted.
    pub async fn at_lp(self, lp: usize, delay: f64) -> RemoteClaim<M> {
        let wish = &self.queued.0;
        let mut visit = Visit::<M>::begin(wish, wish.place.ticket.rank, None, lp, delay);
        visit.answer().await;
        let Visit { lp, ticket, .. } = visit;
        act::<M>(Call::Effect, ticket, |frame| {
            frame
                .site()
                .add_stake(frame.slot.get(), Stake::HoldsAt { lp, ticket, since: frame.now });
        });
        Hops::<M>::BINDING.begin(0).await;
        RemoteClaim { _visit: visit }
    }
}

/// Units of a resource of another LP, from [`Acquire::at_lp`]. Dropping this releases them.
#[must_use = "keep it with `let _claim = ...`; dropping it, as `let _ = ...` does too, releases its unit"]
pub struct RemoteClaim<M: ProcessModel> {
    _visit: Visit<M>,
}

impl<M: ProcessModel> fmt::Debug for RemoteClaim<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RemoteClaim").finish_non_exhaustive()
    }
}

/// An errand that has been sent. Dropping this withdraws it, and frees any units that it has won.
struct Visit<M: ProcessModel> {
    lp: u32,
    ticket: u64,
    delay: f64,
    model: PhantomData<fn() -> M>,
}

impl<M: ProcessModel> Visit<M> {
    fn begin(wish: &Wish, rank: u64, item: Option<M::Message>, lp: usize, delay: f64) -> Self {
        assert!(wish.stage == Stage::Before, "`at_lp` was given a request that had been awaited");
        let arguments = wish.check() ^ delay.to_bits() ^ lp as u64;
        let [ticket] = call::<M, _>(Call::Ticket, arguments, |frame| {
            frame.check_rank(&wish.facility, rank);
            let (facility, units, side) =
                (short_key(wish.facility.key), wish.change as u32, wish.place.side);
            let ticket = frame.enrol(Register::Joins, |ticket| Stake::Errand {
                lp: lp as u32,
                ticket,
                side,
            });
            let errand = Errand { facility, units, from: frame.lp, ticket, rank, delay };
            // With an earlier priority, its withdrawal cannot pass it.
            let when = When::after(delay).priority(-1).in_order();
            frame.post((lp, when, Signal(Kind::Errand(errand, item))));
            [ticket]
        });
        Self { lp: lp as u32, ticket, delay, model: PhantomData }
    }

    async fn answer(&mut self) {
        let ticket = self.ticket;
        Process::<M>::new().answer(ticket).await;
        act::<M>(Call::Effect, ticket, |frame| drop_stake_of(frame, ticket));
    }
}

fn drop_stake_of<M: ProcessModel>(frame: &Frame<M>, errand: u64) {
    frame.site().drop_stake(frame.slot.get(), |stake| match *stake {
        Stake::Errand { ticket, .. } | Stake::HoldsAt { ticket, .. } => ticket == errand,
        _ => false,
    });
}

impl<M: ProcessModel> Drop for Visit<M> {
    fn drop(&mut self) {
        on_drop::<M>(|frame| {
            frame.site().strike(Register::Joins, self.ticket);
            drop_stake_of(frame, self.ticket);
            let withdrawal = Kind::Withdrawal(Serial { maker: frame.lp, number: self.ticket });
            frame.post((self.lp as usize, When::after(self.delay).in_order(), Signal(withdrawal)));
        });
    }
}

impl<M: ProcessModel> Frame<'_, M> {
    /// Serves an errand that has just come, or puts it in line.
    pub fn take_errand(&self, errand: &Errand, item: Option<&M::Message>) {
        let Errand { facility, units, from, ticket, rank, delay } = *errand;
        let (site, origin) = (&mut *self.site(), Serial { maker: from, number: ticket });
        if errands(site.tables).proxies.get(origin).is_some() {
            // One of the two was sent by an execution that has been undone, and its anti-message will undo this.
            return;
        }
        let stations = &site.tables.stations.0;
        let Ok(station) = stations.binary_search_by_key(&facility, |it| short_key(it.key)) else {
            let kind = if item.is_some() { "store" } else { "resource" };
            panic!("LP {from} used `at_lp` for a {kind} that this LP did not declare in `init`");
        };
        let (station, number) = (station as u32, self.next_number());
        let mut place = Place { station, side: Side::Taking, ticket: Ticket { rank, number } };
        if let Some(item) = item {
            if let Err(problem) = site.settle_item_type(station, ItemType::of::<M::Message>()) {
                panic!("LP {from} used {} {problem}", site.tables.station(station).label());
            }
            site.stash_for_model(item);
            (place.side, place.ticket) = (Side::Putting, Ticket::usual(number));
        }
        let proxy = Proxy { place, units, item_rank: rank, delay, is_served: false };
        if site.try_serve(place, proxy.want(self.now), true) {
            return self.finish_errand(site, origin, proxy);
        }
        site.insert(|tables| &mut errands(tables).proxies, origin, proxy);
        site.insert(|tables| &mut errands(tables).waiting, number, origin);
        if item.is_some() {
            site.insert_packet(|tables| &mut errands(tables).items, place.ticket);
        }
    }

    /// The turn of the errands at a station.
    #[inline(never)]
    pub fn serve_errands(&self, station: u32) {
        let site = &mut *self.site();
        for side in [Side::Taking, Side::Putting] {
            if let Some(&(ticket, want)) = site.tables.station(station).lines[side as usize].first()
                && want.slot == Want::errands_at(station)
                && site.try_serve(Place { station, side, ticket }, want, false)
            {
                let origin = errands(site.tables).waiting.get(ticket.number).expect("it waited");
                let proxy = site.forget_errand(origin).expect("it waited");
                self.finish_errand(site, origin, proxy);
            }
        }
    }

    /// A put's item is in the scratch bytes.
    fn finish_errand(&self, site: &mut Editor<M::State>, origin: Serial, proxy: Proxy) {
        if proxy.place.side == Side::Putting {
            site.push_item(proxy.place.station, proxy.item_rank);
        } else {
            let served = Proxy { is_served: true, ..proxy };
            site.insert(|tables| &mut errands(tables).proxies, origin, served);
        }
        let answer = Signal(Kind::Ended { ticket: origin.number });
        self.post((origin.maker as usize, When::after(proxy.delay).in_order(), answer));
    }
}

impl Proxy {
    fn want(&self, since: f64) -> Want {
        let slot = Want::errands_at(self.place.station);
        Want { slot, may_preempt: false, change: self.units.into(), since }
    }
}

impl<S: Clone + Send + 'static> Editor<'_, S> {
    /// Removes all record of an errand but its place in line, and moves any item to the scratch bytes.
    fn forget_errand(&mut self, origin: Serial) -> Option<Proxy> {
        let proxy = self.remove(|tables| &mut errands(tables).proxies, origin)?;
        self.remove(|tables| &mut errands(tables).waiting, proxy.place.ticket.number);
        self.remove_packet(|tables| &mut errands(tables).items, proxy.place.ticket);
        Some(proxy)
    }

    pub fn withdraw_errand(&mut self, origin: Serial) {
        match self.forget_errand(origin) {
            Some(Proxy { place, units, is_served: true, .. }) => {
                self.free_units(place.station, units);
                self.wake_heads(place.station, Side::Taking);
            }
            Some(Proxy { place, .. }) => self.abandon(place),
            None => {}
        }
    }
}

//! Wakes everyone who waits, with a value.
//!
//! Listeners stand in a line that never has an opening. A broadcast empties it, and leaves its value in each one's mail,
//! with the number of the hop that wakes them if ties are ordered.

use std::future::poll_fn;
use std::marker::PhantomData;

use super::facility::ItemType;
use super::frame::{Frame, call, on_drop, poll};
use super::handles::{Broadcast, Facility};
use super::ordered_ties::Hops;
use super::signal::{Kind, Signal};
use super::tape::{Call, Decoded, Value};
use super::ticket::{Place, Side, Ticket, Want};
use super::{Process, ProcessModel};
use crate::When;

/// Broadcasts.
impl<M: ProcessModel> Process<M> {
    /// Waits for the next [`broadcast`](Self::broadcast), and returns its value. An earlier one is not kept.
    pub async fn hear<T: Value>(self, broadcast: Broadcast<T>) -> T {
        let facility = Facility::from(broadcast);
        let place = |[station, number]: [u64; 2]| Place {
            station: station as u32,
            side: Side::Taking,
            ticket: Ticket::usual(number),
        };
        let place = place(call::<M, _>(Call::Ticket, facility.check(), |frame| {
            let site = &mut *frame.site();
            let station = frame.find(site, &facility, Some(ItemType::of::<T>()));
            let (words, slot) = ([station.into(), frame.next_number()], frame.slot.get());
            let want = Want { slot, may_preempt: false, change: -1.0, since: frame.now };
            site.join_line(place(words), want);
            words
        }));
        let listener = Listener::<M>(place, PhantomData);
        let heard = |frame: &Frame<M>| {
            let site = &mut *frame.site();
            site.collect_heard(frame.slot.get(), place.ticket).then(|| Decoded(frame.unstash(site)))
        };
        let Decoded((hop, value)) = poll_fn(|_| poll::<M, _>(Call::Served, heard)).await;
        std::mem::forget(listener);
        Hops::<M>::begun(hop).await;
        value
    }

    /// Gives a value to every process that waits to [`hear`](Self::hear) this broadcast, and says how many there were. They
    /// have their turns in the order that they came, once this one waits.
    pub fn broadcast<T: Value>(self, broadcast: Broadcast<T>, value: T) -> usize {
        let facility = Facility::from(broadcast);
        let [count] = call::<M, _>(Call::Send, facility.check(), |frame| {
            frame.send_steps();
            let (site, side, mut count) = (&mut *frame.site(), Side::Taking, 0);
            let station = frame.find(site, &facility, Some(ItemType::of::<T>()));
            let hop = if M::ORDERED_TIES { frame.next_number() + 1 } else { 0 };
            frame.stash(site, &(hop, value));
            while let Some(&(ticket, _)) = site.tables.station(station).lines[0].first() {
                let Want { slot, since, .. } = site.leave_line(Place { station, side, ticket });
                site.count_service(station, side, frame.now - since, 0.0);
                site.deliver_heard(slot, ticket);
                if M::ORDERED_TIES {
                    frame.schedule(When::after(0.0), Signal(Kind::Hop { slot, number: hop }));
                } else {
                    site.wake(slot);
                }
                count += 1;
            }
            site.has_changed = true;
            [count]
        });
        count as usize
    }
}

/// It leaves its line when it is dropped, or throws away the value that has come for it.
struct Listener<M: ProcessModel>(Place, PhantomData<fn() -> M>);

impl<M: ProcessModel> Drop for Listener<M> {
    fn drop(&mut self) {
        on_drop::<M>(|frame| {
            let mut site = frame.site();
            if !site.collect_heard(frame.slot.get(), self.0.ticket) {
                site.abandon(self.0);
            }
        });
    }
}

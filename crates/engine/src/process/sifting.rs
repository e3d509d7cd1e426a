//! Offers a filter store's items to those who wait, in their order.
//!
//! A filter is a closure in its process's future, so only that process can try it. A new item starts a *sweep*: each
//! waiter in turn is woken to look, until one takes it. An item that all have refused is free for any newcomer.

use super::editor::Editor;
use super::records::Sweep;
use super::site::Tables;
use super::ticket::{Place, Side, Ticket, Want};

impl Tables {
    fn sweep(&mut self, station: u32) -> &mut Sweep {
        self.station(station).sweep.as_mut().expect("it is a filter store")
    }
}

impl<S: Clone + Send + 'static> Editor<'_, S> {
    /// Starts a sweep for an item that has just been put.
    #[inline(never)]
    pub fn offer(&mut self, station: u32, item: Ticket) {
        if !self.tables.station(station).lines[Side::Taking as usize].is_empty() {
            self.insert(move |tables| &mut tables.sweep(station).fresh, item, ());
            *self.edit(move |tables| &mut tables.sweep(station).passed) = None;
            // With ordered ties, the put has planned a grant.
            _ = self.has_ordered_ties || self.wake_head(station, Side::Taking);
        }
    }

    /// As `try_serve`, for a request to a filter store. Returns the item that it is to take.
    #[inline(never)]
    pub fn try_sift(
        &mut self,
        place: Place,
        want: Want,
        is_new: bool,
        accepts: &dyn Fn(&[u8]) -> bool,
    ) -> Option<Ticket> {
        let (station, found) = (place.station, &*self.tables.station(place.station));
        let next = found.sweep.as_ref()?.next(&found.lines[Side::Taking as usize]);
        let is_next = next.is_some_and(|next| next.0 == place.ticket);
        if is_new && next.is_some() && self.has_ordered_ties {
            self.join_sweep(place, want);
            return None;
        }
        let may_look = is_new || is_next && self.use_grant(place);
        if !may_look {
            return None;
        }
        let found = &*self.tables.station(station);
        let (items, fresh) = (&found.items, &found.sweep.as_ref()?.fresh);
        let item = if is_new {
            items.iter().find(|it| fresh.get(it.0).is_none() && accepts(it.1)).map(|it| it.0)
        } else {
            fresh.iter().map(|it| it.0).find(|&item| items.get(item).is_some_and(accepts))
        };
        match (item, is_new) {
            (None, true) => self.join_line(place, want),
            (None, false) => {
                *self.edit(move |tables| &mut tables.sweep(station).passed) = Some(place.ticket);
                self.end_sweep_if_over(station);
                self.wake_head(station, Side::Taking);
            }
            (Some(_), true) => self.serve(place, want),
            (Some(item), false) => {
                let want = self.leave_line(place);
                self.remove(move |tables| &mut tables.sweep(station).fresh, item);
                self.end_sweep_if_over(station);
                self.serve(place, want);
            }
        }
        item
    }

    /// Has a newcomer wait for its turn in the sweep, as SimPy does, though an older item may be free.
    fn join_sweep(&mut self, place: Place, want: Want) {
        let station = place.station;
        for item in Vec::from_iter(self.tables.station(station).items.iter().map(|it| it.0)) {
            if self.tables.sweep(station).fresh.get(item).is_none() {
                self.insert(move |tables| &mut tables.sweep(station).fresh, item, ());
            }
        }
        self.join_line(place, want);
    }

    pub fn end_sweep_if_over(&mut self, station: u32) {
        let found = &*self.tables.station(station);
        if found.sweep.is_some() && found.ready_head(Side::Taking).is_none() {
            while let Some(&(item, ())) = self.tables.sweep(station).fresh.first() {
                self.remove(move |tables| &mut tables.sweep(station).fresh, item);
            }
            *self.edit(move |tables| &mut tables.sweep(station).passed) = None;
        }
    }
}

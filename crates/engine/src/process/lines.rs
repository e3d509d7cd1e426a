//! Queues, serves and releases requests.
//!
//! Nothing is ever handed to a waiting process. The head of a line is woken, and serves itself in its turn.
//! So a request that is given up at that very moment loses nothing.

use super::editor::Editor;
use super::facility::{Opening, Side, Station, Ticket, Want};
use super::id::Serial;
use super::ordered::Ordered;
use super::site::{Loss, Tables};

/// One request's place: its station, its line and its ticket.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub station: u32,
    pub side: Side,
    pub ticket: Ticket,
}

impl Tables {
    #[inline]
    pub fn station(&mut self, station: u32) -> &mut Station {
        &mut self.stations.0[station as usize]
    }

    fn holders(&mut self, station: u32) -> &mut Ordered<Ticket, Serial> {
        self.station(station).holders.as_mut().expect("it is pre-emptive")
    }
}

impl<S: Clone + Send + 'static> Editor<'_, S> {
    /// Serves a new request if it needs no ticket: nobody is ahead, there is room, and none can pre-empt it.
    #[inline(always)]
    pub fn serve_at_once(&mut self, station: u32, side: Side, change: f64) -> bool {
        let found = self.tables.station(station);
        let is_open = found.lines[side as usize].is_empty()
            && found.holders.is_none()
            && found.has_room_for(change);
        if is_open {
            self.count_service(station, side, 0.0, change);
            self.wake_heads(station);
        }
        is_open
    }

    #[inline(always)]
    fn count_service(&mut self, station: u32, side: Side, wait: f64, change: f64) {
        self.on_undo_with(|tables| {
            let usage = &tables.stations.0[station as usize].usage;
            let before = (usage.level, usage.queues[side as usize].waits);
            move |tables| {
                let usage = &mut tables.station(station).usage;
                (usage.level, usage.queues[side as usize].waits) = before;
            }
        });
        let found = self.tables.station(station);
        found.move_level(self.now, change);
        found.usage.queues[side as usize].waits.record(wait);
    }

    /// Serves a request if its turn has come, and says whether it has. If not, a new one joins its line.
    #[inline(always)]
    pub fn try_serve(&mut self, place: Place, want: Want, is_new: bool) -> bool {
        let (Place { station, side, ticket }, now) = (place, self.now);
        let found = self.tables.station(station);
        let is_head = found.lines[side as usize].first().is_none_or(|head| ticket <= head.0);
        let Some(opening) = is_head.then(|| found.opening(ticket, &want)).flatten() else {
            if is_new {
                self.join_line(place, want);
            }
            return false;
        };
        let since = if is_new { now } else { self.leave_line(place).since };
        let change = if let Opening::Room = opening { want.change } else { 0.0 };
        self.count_service(station, side, now - since, change);
        if self.tables.station(station).holders.is_some() {
            self.add_holder(place, want.slot, opening);
        }
        self.wake_heads(station);
        true
    }

    #[inline(never)]
    fn add_holder(&mut self, Place { station, ticket, .. }: Place, slot: u32, opening: Opening) {
        let id = self.tables.slots[slot as usize].id.expect("it is running");
        if let Opening::Preempting(lost, holder) = opening {
            self.remove_holder(station, lost);
            *self.edit(move |tables| &mut tables.station(station).usage.preemptions) += 1;
            self.report_loss(holder, Loss { ticket: lost, to: id, time: self.now });
        }
        self.tables.holders(station).insert(ticket, id.serial);
        self.on_undo(move |tables| _ = tables.holders(station).remove(ticket));
    }

    #[inline]
    fn join_line(&mut self, Place { station, side, ticket }: Place, want: Want) {
        let (now, side, found) = (self.now, side as usize, self.tables.station(station));
        let length = found.usage.queues[side].length;
        found.lines[side].insert(ticket, want);
        found.usage.queues[side].length.add(now, 1.0);
        self.has_changed = true;
        self.on_undo(move |tables| {
            tables.station(station).lines[side].remove(ticket);
            tables.station(station).usage.queues[side].length = length;
        });
    }

    #[inline]
    fn leave_line(&mut self, Place { station, side, ticket }: Place) -> Want {
        let (now, side, found) = (self.now, side as usize, self.tables.station(station));
        let (want, length) = (
            found.lines[side].remove(ticket).expect("it is in line"),
            found.usage.queues[side].length,
        );
        found.usage.queues[side].length.add(now, -1.0);
        self.on_undo(move |tables| {
            tables.station(station).lines[side].insert(ticket, want);
            tables.station(station).usage.queues[side].length = length;
        });
        want
    }

    pub fn abandon(&mut self, place: Place) {
        let Place { station, side, .. } = place;
        self.leave_line(place);
        *self.edit(move |tables| {
            &mut tables.station(station).usage.queues[side as usize].abandoned
        }) += 1;
        self.wake_heads(station);
    }

    /// Says whether the ticket was a holder's.
    #[inline(never)]
    fn remove_holder(&mut self, station: u32, ticket: Ticket) -> bool {
        let Some(holder) = self.tables.holders(station).remove(ticket) else { return false };
        self.on_undo(move |tables| tables.holders(station).insert(ticket, holder));
        true
    }

    /// Gives back a resource's unit. Says whether the ticket still had it.
    #[inline]
    pub fn release(&mut self, Place { station, ticket, .. }: Place) -> bool {
        if self.tables.station(station).holders.is_some() && !self.remove_holder(station, ticket) {
            return false;
        }
        let now = self.now;
        self.edit(move |tables| &mut tables.station(station).usage.level).add(now, -1.0);
        self.wake_heads(station);
        true
    }

    pub fn set_capacity(&mut self, station: u32, capacity: f64) {
        let now = self.now;
        self.edit(move |tables| &mut tables.station(station).usage.capacity).set(now, capacity);
        self.wake_heads(station);
    }

    #[inline(always)]
    fn wake_heads(&mut self, station: u32) {
        let Tables { stations, scratch, .. } = self.tables;
        let station = &stations.0[station as usize];
        if station.lines.iter().any(|line| !line.is_empty()) {
            station.wake_heads(&mut scratch.0.ready);
        }
        self.has_changed = true;
    }
}

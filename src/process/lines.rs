//! Queues, serves and releases requests.
//!
//! Nothing is ever handed to a waiting process. The head of a line is woken, and serves itself in its turn.
//! So a request that is given up at that very moment loses nothing.

use super::editor::Editor;
use super::facility::{Opening, Side, Station, Ticket, Want};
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
}

impl<S: Clone + Send + 'static> Editor<'_, S> {
    /// Serves a request if its turn has come, and says whether it has. If not, a new one joins its line.
    #[inline]
    pub fn try_serve(&mut self, place: Place, want: Want, is_new: bool) -> bool {
        let (Place { station, side, ticket }, now) = (place, self.now);
        let found = self.tables.station(station);
        let line = &found.lines[side as usize];
        let is_head =
            line.is_empty() || line.first_key_value().is_some_and(|(head, _)| ticket <= *head);
        let Some(opening) = is_head.then(|| found.opening(ticket, &want)).flatten() else {
            if is_new {
                self.join_line(place, want);
            }
            return false;
        };
        let since = if is_new { now } else { self.leave_line(place).since };
        self.edit(move |tables| &mut tables.station(station).usage.queues[side as usize].waits)
            .record(now - since);
        match opening {
            Opening::Room => self
                .edit(move |tables| &mut tables.station(station).usage.level)
                .add(now, want.change),
            Opening::Preempting(lost, holder) => {
                let to = self.tables.slots[want.slot as usize].id.expect("it is running");
                self.remove_holder(station, lost);
                *self.edit(move |tables| &mut tables.station(station).usage.preemptions) += 1;
                self.report_loss(holder, Loss { ticket: lost, to, time: now });
            }
        }
        let Tables { stations, slots, .. } = self.tables;
        if let Some(holders) = &mut stations.0[station as usize].holders {
            holders.insert(ticket, slots[want.slot as usize].id.expect("it is running").serial);
            self.on_undo(move |tables| {
                _ = tables.station(station).holders.as_mut().map(|it| it.remove(&ticket))
            });
        }
        self.wake_heads(station);
        true
    }

    fn join_line(&mut self, Place { station, side, ticket }: Place, want: Want) {
        let (now, side, found) = (self.now, side as usize, self.tables.station(station));
        let length = found.usage.queues[side].length;
        found.lines[side].insert(ticket, want);
        found.usage.queues[side].length.add(now, 1.0);
        self.has_changed = true;
        self.on_undo(move |tables| {
            tables.station(station).lines[side].remove(&ticket);
            tables.station(station).usage.queues[side].length = length;
        });
    }

    fn leave_line(&mut self, Place { station, side, ticket }: Place) -> Want {
        let (now, side, found) = (self.now, side as usize, self.tables.station(station));
        let (want, length) = (
            found.lines[side].remove(&ticket).expect("it is in line"),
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
    fn remove_holder(&mut self, station: u32, ticket: Ticket) -> bool {
        let holders = self.tables.station(station).holders.as_mut();
        let Some(holder) = holders.and_then(|holders| holders.remove(&ticket)) else {
            return false;
        };
        self.on_undo(move |tables| {
            _ = tables.station(station).holders.as_mut().map(|it| it.insert(ticket, holder))
        });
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

    #[inline]
    fn wake_heads(&mut self, station: u32) {
        let Tables { stations, scratch, .. } = self.tables;
        stations.0[station as usize].servable().for_each(|slot| scratch.0.ready.push_back(slot));
        self.has_changed = true;
    }
}

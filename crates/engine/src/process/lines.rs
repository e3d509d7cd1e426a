//! Queues, serves and releases requests.
//!
//! Nothing is ever handed to a waiting process. The head of a line is woken, and serves itself in its turn.
//! So a request that is given up at that very moment loses nothing.

use super::editor::Editor;
use super::facility::Station;
use super::monitor::{Monitor, present_levels};
use super::site::Tables;
use super::stakes::Stake;
use super::ticket::{Place, Side, Ticket, Want};
use crate::stats::TimeWeighted;
use crate::stats::{Percentiles, Series};

impl Tables {
    #[inline]
    pub fn station(&mut self, station: u32) -> &mut Station {
        &mut self.stations.0[station as usize]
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
            self.wake_heads(station, side.other());
        }
        is_open
    }

    #[inline(always)]
    pub fn count_service(&mut self, station: u32, side: Side, wait: f64, change: f64) {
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
        found.usage.queues[side as usize].waits.record_wait(wait);
        if found.monitor.is_some() {
            self.observe(station, Some((side, wait)));
        }
    }

    /// Serves a request if its turn has come, and says whether it has. If not, a new one joins its line.
    #[inline(never)]
    pub fn try_serve(&mut self, place: Place, want: Want, is_new: bool) -> bool {
        if !self.tables.station(place.station).can_serve(place, &want) {
            if is_new {
                self.join_line(place, want);
            }
            return false;
        } else if !is_new && !self.use_grant(place) {
            return false;
        }
        let since = if is_new { self.now } else { self.leave_line(place).since };
        self.serve(place, Want { since, ..want });
        true
    }

    /// Serves a request that is in no line, and has an opening.
    #[inline]
    pub fn serve(&mut self, place: Place, want: Want) {
        if self.tables.station(place.station).holders.is_some() {
            self.seize(place, want);
        }
        self.count_service(place.station, place.side, self.now - want.since, want.change);
        self.wake_heads(place.station, place.side.other());
    }

    #[inline]
    pub fn join_line(&mut self, Place { station, side, ticket }: Place, want: Want) {
        self.tables.station(station).lines[side as usize].insert(ticket, want);
        let length = self.change_length(station, side, 1.0);
        self.has_changed = true;
        self.on_undo(move |tables| {
            tables.station(station).lines[side as usize].remove(ticket);
            tables.station(station).usage.queues[side as usize].length = length;
        });
        self.add_stake(want.slot, Stake::InLine { station, side });
        if self.has_ordered_ties {
            self.nudge(station, side, want.slot);
        }
    }

    #[inline]
    pub fn leave_line(&mut self, Place { station, side, ticket }: Place) -> Want {
        let line = &mut self.tables.station(station).lines[side as usize];
        let want = line.remove(ticket).expect("it is in line");
        let length = self.change_length(station, side, -1.0);
        self.on_undo(move |tables| {
            tables.station(station).lines[side as usize].insert(ticket, want);
            tables.station(station).usage.queues[side as usize].length = length;
        });
        self.drop_stake(want.slot, |stake| *stake == Stake::InLine { station, side });
        want
    }

    /// Returns the statistic as it was, for the caller's undo.
    #[inline(always)]
    pub fn change_length(&mut self, station: u32, side: Side, by: f64) -> TimeWeighted {
        let found = self.tables.station(station);
        let before = found.usage.queues[side as usize].length;
        found.usage.queues[side as usize].length.add(self.now, by);
        if found.monitor.is_some() {
            self.observe(station, None);
        }
        before
    }

    pub fn abandon(&mut self, place: Place) {
        let Place { station, side, .. } = place;
        self.leave_line(place);
        self.count_abandoned(station, side);
        self.end_sweep_if_over(station);
        self.wake_heads(station, side);
    }

    pub fn count_abandoned(&mut self, station: u32, side: Side) {
        *self.edit(move |tables| {
            &mut tables.station(station).usage.queues[side as usize].abandoned
        }) += 1;
    }

    /// Counts units of a resource as free, and wakes nobody.
    #[inline]
    pub fn free_units(&mut self, station: u32, units: u32) {
        let now = self.now;
        self.edit(move |tables| &mut tables.station(station).usage.level)
            .add(now, -f64::from(units));
        if self.tables.station(station).monitor.is_some() {
            self.observe(station, None);
        }
    }

    /// Adds the scratch bytes to a store whose level counts them already.
    #[inline(always)]
    pub fn push_item(&mut self, station: u32, rank: u64) {
        let item = self.tables.station(station).items.next_ticket(rank);
        self.insert_packet(move |tables| &mut tables.station(station).items, item);
        if self.tables.station(station).sweep.is_some() {
            self.offer(station, item);
        }
    }

    /// Moves this item of a store, or else its first, to the scratch bytes.
    #[inline(always)]
    pub fn pop_item(&mut self, station: u32, item: Option<Ticket>) {
        let item = item.or(self.tables.station(station).items.first()).expect("it has one");
        self.remove_packet(move |tables| &mut tables.station(station).items, item);
    }

    /// Call after a change, which may chiefly help the `favoured` line.
    #[inline(always)]
    pub fn wake_heads(&mut self, station: u32, favoured: Side) {
        self.has_changed = true;
        if self.has_ordered_ties {
            self.plan_grants(station, favoured);
        } else if self.tables.station(station).lines.iter().any(|line| !line.is_empty()) {
            self.wake_ready_heads(station);
        }
    }

    #[inline(never)]
    fn wake_ready_heads(&mut self, station: u32) {
        self.wake_head(station, Side::Taking);
        self.wake_head(station, Side::Putting);
    }

    /// Says whether the line had a request that can be served.
    #[inline]
    pub fn wake_head(&mut self, station: u32, side: Side) -> bool {
        self.tables.station(station).ready_head(side).map(|slot| self.wake(slot)).is_some()
    }
}

impl Tables {
    fn monitor(&mut self, station: u32) -> &mut Monitor {
        self.station(station).monitor.as_mut().expect("it is monitored")
    }
}

impl<S: Clone + Send + 'static> Editor<'_, S> {
    /// Brings a station's monitor up to date, and adds the wait of a request that has just been served.
    #[inline(never)]
    pub fn observe(&mut self, station: u32, served: Option<(Side, f64)>) {
        let (levels, now) = (present_levels(&self.tables.station(station).usage), self.now);
        for (index, level) in levels.into_iter().enumerate() {
            if self.tables.monitor(station).series[index].level() != level {
                let tables = &mut self.journal_of_tables();
                Series::set_in(
                    tables,
                    move |it| &mut it.monitor(station).series[index],
                    now,
                    level,
                );
            }
        }
        if let Some((side, wait)) = served {
            let (tables, side) = (&mut self.journal_of_tables(), side as usize);
            Percentiles::record_in(tables, move |it| &mut it.monitor(station).waits[side], wait);
        }
    }
}

//! Changes a site during one event, and logs the undo of each change.

use super::facility::Stations;
use super::ordered::Ordered;
use super::packets::Packets;
use super::site::{Site, Tables};
use super::tape::{Snippet, Value, append, encode};
use super::ticket::{Side, Ticket};
use crate::Journal;
use crate::saving::{Writer, may_be_expensive_to_copy, time_copy};

/// A state with no heap data that is this small is saved whole, whatever is written.
const SMALL_STATE: usize = 128;
const SHORT_PACKET: usize = 47;

pub(super) struct Editor<'a, S> {
    pub state: &'a mut S,
    pub tables: &'a mut Tables,
    log: Option<Writer<'a, Site<S>>>,
    was_written_whole: Option<&'a mut bool>,
    is_state_saved: bool,
    /// Whether it may time a copy of the state.
    pub has_real_clock: bool,
    /// Whether a condition may have come true since they were last tried.
    pub has_changed: bool,
    pub now: f64,
    pub has_ordered_ties: bool,
    /// With those, the line whose head may be served in this event.
    pub granted: Option<(u32, Side)>,
    /// And one whose next grant has been planned before its cause.
    pub planned_early: Option<(u32, Side)>,
}

impl<'a, S: Clone + Send + 'static> Editor<'a, S> {
    #[inline(always)]
    pub fn new(site: &'a mut Journal<Site<S>>, now: f64, has_ordered_ties: bool) -> Self {
        let (Site { state, tables, .. }, log, was_written_whole) = site.parts();
        tables.scratch.0.ready.clear();
        if has_ordered_ties {
            tables.scratch.0.steps.clear();
        }
        tables.scratch.0.now = now;
        Self {
            state,
            tables,
            log,
            was_written_whole,
            is_state_saved: false,
            has_real_clock: false,
            has_changed: false,
            now,
            has_ordered_ties,
            granted: None,
            planned_early: None,
        }
    }

    /// Whether the event may be undone.
    #[inline(always)]
    pub fn has_log(&self) -> bool {
        self.log.is_some()
    }

    #[inline(always)]
    pub fn on_undo(&mut self, undo: impl FnOnce(&mut Tables) + Send + 'static) {
        self.on_undo_with(|_| undo);
    }

    #[inline(always)]
    pub fn on_undo_of_site(&mut self, undo: impl FnOnce(&mut Site<S>) + Send + 'static) {
        if let Some(log) = &mut self.log {
            log.push(undo);
        }
    }

    /// `make` is called only if there is a log.
    #[inline(always)]
    pub fn on_undo_with<U: FnOnce(&mut Tables) + Send + 'static>(
        &mut self,
        make: impl FnOnce(&Tables) -> U,
    ) {
        if let Some(log) = &mut self.log {
            log.push_with(|| {
                let undo = make(self.tables);
                move |site| undo(&mut site.tables)
            });
        }
    }

    /// Saves a small part of the tables, and returns it for writing.
    #[inline(always)]
    pub fn edit<T: Copy + Send + 'static>(
        &mut self,
        select: impl Fn(&mut Tables) -> &mut T + Copy + Send + 'static,
    ) -> &mut T {
        let part = select(self.tables);
        if let Some(log) = &mut self.log {
            log.push_with(|| {
                let old = *part;
                move |site| *select(&mut site.tables) = old
            });
        }
        part
    }

    /// Adds a key to a map that does not have it.
    #[inline]
    pub fn insert<K: Ord + Copy + Send + 'static, V: Copy>(
        &mut self,
        select: impl Fn(&mut Tables) -> &mut Ordered<K, V> + Copy + Send + 'static,
        key: K,
        value: V,
    ) {
        select(self.tables).insert(key, value);
        self.on_undo(move |tables| _ = select(tables).remove(key));
    }

    #[inline]
    pub fn remove<K: Ord + Copy + Send + 'static, V: Copy + Send + 'static>(
        &mut self,
        select: impl Fn(&mut Tables) -> &mut Ordered<K, V> + Copy + Send + 'static,
        key: K,
    ) -> Option<V> {
        let value = select(self.tables).remove(key)?;
        self.on_undo(move |tables| select(tables).insert(key, value));
        Some(value)
    }

    pub fn journal_of_tables(&mut self) -> Journal<'_, Tables> {
        let log = self.log.as_mut().map(|log| log.narrow(|site| &mut site.tables));
        Journal::of_parts(self.tables, log, None)
    }

    /// Lets `change` write the model's own state.
    #[inline(always)]
    pub fn change_state<T>(&mut self, change: impl FnOnce(&mut Journal<S>, &Stations) -> T) -> T {
        self.has_changed = true;
        let mut log = self.log.as_mut().filter(|_| !self.is_state_saved);
        if size_of::<S>() <= SMALL_STATE
            && !std::mem::needs_drop::<S>()
            && let Some(log) = log.take()
        {
            log.push_with(|| {
                let old = self.state.clone();
                move |site| site.state = old
            });
        }
        let (was_to_be_saved, Tables { slots, scratch, .. }) = (log.is_some(), &*self.tables);
        let may_snapshot =
            may_be_expensive_to_copy::<S>() && scratch.0.copy_cost.allows_snapshots(slots.len());
        let mut journal = Journal::of_parts(
            self.state,
            log.map(|log| log.narrow(|site| &mut site.state)),
            self.was_written_whole.as_deref_mut().filter(|_| may_snapshot),
        );
        let result = change(&mut journal, &self.tables.stations);
        self.is_state_saved = journal.is_saved();
        if may_be_expensive_to_copy::<S>()
            && was_to_be_saved
            && self.is_state_saved
            && self.has_real_clock
        {
            self.tables.scratch.0.copy_cost.note_copy(&|| time_copy(self.state));
        }
        result
    }

    /// Gives a slot a turn in this event. A turn that its process has no use for does no harm.
    #[inline]
    pub fn wake(&mut self, slot: u32) {
        self.tables.scratch.0.ready.push(slot);
    }

    /// The slot whose turn is next. Those that wait for a condition come when no other is ready.
    #[inline(always)]
    pub fn next_ready(&mut self) -> Option<u32> {
        let Tables { scratch, watchers, .. } = self.tables;
        if scratch.0.ready.is_empty() && !watchers.is_empty() && self.has_changed {
            self.wake_watchers();
        }
        self.tables.scratch.0.ready.pop()
    }

    #[inline(never)]
    fn wake_watchers(&mut self) {
        self.has_changed = false;
        let Tables { scratch, watchers, .. } = self.tables;
        watchers.iter().for_each(|watcher| scratch.0.ready.push(watcher.1));
    }

    /// Puts a value in the scratch bytes, outside any process's turn.
    pub fn stash_for_model<T: Value>(&mut self, value: &T) {
        let bytes = &mut self.tables.scratch.0.bytes;
        bytes.clear();
        encode(value, bytes).unwrap_or_else(|unfit| panic!("the model {}", unfit.problem()));
    }

    /// Adds the scratch bytes to some packets.
    #[inline(always)]
    pub fn insert_packet(
        &mut self,
        select: impl Fn(&mut Tables) -> &mut Packets + Copy + Send + 'static,
        ticket: Ticket,
    ) {
        let packet = std::mem::take(&mut self.tables.scratch.0.bytes);
        select(self.tables).insert(ticket, &packet);
        fill(&mut self.tables.scratch.0.bytes, packet);
        self.on_undo(move |tables| _ = select(tables).remove(ticket, |_| ()));
    }

    /// Moves one of some packets to the scratch bytes. Says whether it was there.
    #[inline(always)]
    pub fn remove_packet(
        &mut self,
        select: impl Fn(&mut Tables) -> &mut Packets + Copy + Send + 'static,
        ticket: Ticket,
    ) -> bool {
        let mut packet = std::mem::take(&mut self.tables.scratch.0.bytes);
        packet.clear();
        let was_there = select(self.tables).remove(ticket, |it| append(&mut packet, it));
        if was_there.is_some() && packet.len() <= SHORT_PACKET {
            self.on_undo_with(|_| {
                let copy = Snippet::<SHORT_PACKET>::of(&packet);
                move |tables| select(tables).insert(ticket, copy.bytes())
            });
        } else if was_there.is_some() {
            self.on_undo_with(|_| {
                let copy = packet.clone();
                move |tables| select(tables).insert(ticket, &copy)
            });
        }
        fill(&mut self.tables.scratch.0.bytes, packet);
        was_there.is_some()
    }
}

/// Writes to a place whose value has been taken, and so needs no dropping.
#[inline(always)]
pub(super) fn fill<T>(place: &mut T, value: T) {
    std::mem::forget(std::mem::replace(place, value));
}

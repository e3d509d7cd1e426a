//! Changes a site during one event, and logs the undo of each change.

use super::facility::Stations;
use super::packets::Packets;
use super::site::{Site, Tables};
use super::tape::Snippet;
use crate::Journal;
use crate::saving::Writer;

/// A snapshot copies every process at the LP, and a rollback to it replays them all. With more processes
/// than this, it is better to copy the model's own state at every event.
const MAX_IN_A_SNAPSHOT: usize = 64;
/// A state with no heap data that is this small is saved whole, whatever is written.
const SMALL_STATE: usize = 128;
const SHORT_PACKET: usize = 47;

pub(super) struct Editor<'a, S> {
    pub state: &'a mut S,
    pub tables: &'a mut Tables,
    log: Option<Writer<'a, Site<S>>>,
    was_written_whole: Option<&'a mut bool>,
    is_state_saved: bool,
    /// Whether a condition may have come true since they were last tried.
    pub has_changed: bool,
    pub now: f64,
}

impl<'a, S: Clone + Send + 'static> Editor<'a, S> {
    #[inline(always)]
    pub fn new(site: &'a mut Journal<Site<S>>, now: f64) -> Self {
        let (Site { state, tables, .. }, log, was_written_whole) = site.parts();
        tables.scratch.0.ready.clear();
        tables.scratch.0.now = now;
        Self {
            state,
            tables,
            log,
            was_written_whole,
            is_state_saved: false,
            has_changed: false,
            now,
        }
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
        let may_snapshot = crate::saving::may_be_expensive_to_copy::<S>()
            && self.tables.slots.len() <= MAX_IN_A_SNAPSHOT;
        let mut journal = Journal::of_parts(
            self.state,
            log.map(|log| log.narrow(|site| &mut site.state)),
            self.was_written_whole.as_deref_mut().filter(|_| may_snapshot),
        );
        let result = change(&mut journal, &self.tables.stations);
        self.is_state_saved = journal.is_saved();
        result
    }

    /// Gives a slot a turn in this event. A turn that its process has no use for does no harm.
    #[inline]
    pub fn wake(&mut self, slot: u32) {
        self.tables.scratch.0.ready.push_back(slot);
    }

    /// The slot whose turn is next. Those that wait for a condition come when no other is ready.
    #[inline(always)]
    pub fn next_ready(&mut self) -> Option<u32> {
        let Tables { scratch, watchers, .. } = self.tables;
        if scratch.0.ready.is_empty() && !watchers.is_empty() && self.has_changed {
            self.wake_watchers();
        }
        self.tables.scratch.0.ready.pop_front()
    }

    #[inline(never)]
    fn wake_watchers(&mut self) {
        self.has_changed = false;
        self.tables.scratch.0.ready.extend(self.tables.watchers.iter().map(|watcher| watcher.1));
    }

    /// Adds the scratch bytes to some packets.
    pub fn push_packet(
        &mut self,
        select: impl Fn(&mut Tables) -> &mut Packets + Copy + Send + 'static,
    ) {
        let packet = std::mem::take(&mut self.tables.scratch.0.bytes);
        let before = select(self.tables).push(&packet);
        self.tables.scratch.0.bytes = packet;
        self.on_undo(move |tables| select(tables).truncate(before));
    }

    /// Moves the first of some packets to the scratch bytes.
    pub fn pop_packet(
        &mut self,
        select: impl Fn(&mut Tables) -> &mut Packets + Copy + Send + 'static,
    ) {
        let mut packet = std::mem::take(&mut self.tables.scratch.0.bytes);
        select(self.tables).pop(&mut packet);
        if packet.len() <= SHORT_PACKET {
            let copy = Snippet::<SHORT_PACKET>::of(&packet);
            self.on_undo(move |tables| select(tables).unpop(copy.bytes()));
        } else {
            self.on_undo_with(|_| {
                let copy = packet.clone();
                move |tables| select(tables).unpop(&copy)
            });
        }
        self.tables.scratch.0.bytes = packet;
    }
}

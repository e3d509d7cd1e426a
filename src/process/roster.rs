//! Starts, restarts and ends the processes of a site.

use super::editor::Editor;
use super::id::ProcessId;
use super::site::{Mail, Progress, Slot, Tables};
use super::tape::Snippet;

/// Vacant slots that may keep their futures and buffers, beyond one for each live process.
const SPARE_SLOTS: usize = 16;
const SNIPPET: usize = 127;
/// A tape with more room than this is handed to the undo, and not copied and reused.
const LONGEST_REUSED: usize = 1024;

impl Slot {
    /// For an undo. The future has then gone too far.
    fn rewind(&mut self, len: usize, progress: Progress) {
        self.tape.truncate(len);
        (self.progress, self.future.0) = (progress, None);
    }
}

impl Tables {
    fn has_too_many_slots(&self) -> bool {
        self.vacant.len() > self.slots_by_serial.len() + SPARE_SLOTS
    }
}

impl<S: Clone + Send + 'static> Editor<'_, S> {
    /// Starts a process in the role that the scratch bytes hold.
    pub fn start(&mut self, id: ProcessId) {
        let Tables { slots, vacant, slots_by_serial, .. } = self.tables;
        let (reused, next) = (vacant.pop_first(), slots.len() as u32);
        let slot = reused.unwrap_or(next);
        slots.extend(reused.is_none().then(Slot::default));
        slots[slot as usize].id = Some(id);
        slots_by_serial.insert(id.serial, slot);
        self.on_undo(move |tables| {
            tables.slots_by_serial.remove(&id.serial);
            tables.slots[slot as usize].id = None;
            tables.slots[slot as usize].rewind(0, Progress::default());
            match reused {
                Some(slot) => drop(tables.vacant.insert(slot)),
                None => drop(tables.slots.pop()),
            }
        });
        self.write_role(slot);
        self.wake(slot);
    }

    #[inline]
    fn write_role(&mut self, slot: u32) {
        let (Slot { tape, progress, .. }, role) =
            (&mut self.tables.slots[slot as usize], &self.tables.scratch.0.bytes);
        tape.extend_from_slice(role);
        progress.role_len = role.len() as u32;
    }

    /// Keeps what a turn has added to a tape that was `len` long.
    #[inline]
    pub fn keep_turn(&mut self, slot: u32, len: usize, hash: u64) {
        let progress = &mut self.tables.slots[slot as usize].progress;
        let before =
            std::mem::replace(progress, Progress { hash, turns: progress.turns + 1, ..*progress });
        self.on_undo(move |tables| tables.slots[slot as usize].rewind(len, before));
    }

    /// Empties a tape that was `len` long before this turn.
    #[inline]
    fn end_lap(&mut self, slot: u32, len: usize) {
        let at = slot as usize;
        let before = std::mem::take(&mut self.tables.slots[at].progress);
        if self.tables.slots[at].tape.capacity() > LONGEST_REUSED {
            let tape = std::mem::take(&mut self.tables.slots[at].tape);
            return self.on_undo(move |tables| {
                tables.slots[at].tape = tape;
                tables.slots[at].rewind(len, before);
            });
        }
        // Undos run newest first.
        for start in (SNIPPET..len).step_by(SNIPPET).rev() {
            self.on_undo_with(|tables| {
                let rest =
                    Snippet::<SNIPPET>::of(&tables.slots[at].tape[start..len.min(start + SNIPPET)]);
                move |tables| tables.slots[at].tape.extend_from_slice(rest.bytes())
            });
        }
        self.on_undo_with(|tables| {
            let first = Snippet::<SNIPPET>::of(&tables.slots[at].tape[..len.min(SNIPPET)]);
            move |tables| {
                tables.slots[at].rewind(0, before);
                tables.slots[at].tape.extend_from_slice(first.bytes());
            }
        });
        self.tables.slots[at].tape.clear();
    }

    /// Begins a process's next lap at once, in the role that the scratch bytes hold.
    #[inline]
    pub fn restart(&mut self, slot: u32, len: usize) {
        self.end_lap(slot, len);
        self.write_role(slot);
        self.tables.scratch.0.ready.push_front(slot);
    }

    /// Ends a process, and tells `notify` the LP and ticket of each who was waiting for that.
    pub fn end(&mut self, slot: u32, len: usize, mut notify: impl FnMut(u32, u64)) {
        self.end_lap(slot, len);
        let at = slot as usize;
        let id = self.tables.slots[at].id.take().expect("it has just run");
        self.tables.slots_by_serial.remove(&id.serial);
        self.tables.vacant.insert(slot);
        self.on_undo(move |tables| {
            tables.vacant.remove(&slot);
            tables.slots_by_serial.insert(id.serial, slot);
            tables.slots[at].id = Some(id);
        });
        let is_crowded = self.tables.has_too_many_slots();
        if let Some(mail) =
            self.tables.slots[at].mail.take_if(|mail| is_crowded || **mail != Mail::default())
        {
            mail.joiners.iter().for_each(|&(lp, ticket)| notify(lp, ticket));
            self.on_undo(move |tables| tables.slots[at].mail = Some(mail));
        }
        if is_crowded {
            self.tables.slots[at] = Slot::default();
            self.drop_last_slots();
        }
    }

    /// New processes take the first vacancy, so the end of the table empties once a crowd has gone.
    #[cold]
    fn drop_last_slots(&mut self) {
        while self.tables.has_too_many_slots()
            && let Some(slot) = self.tables.slots.pop_if(|last| last.id.is_none())
        {
            let mail = slot.mail;
            self.tables.vacant.pop_last();
            self.on_undo(move |tables| {
                tables.vacant.insert(tables.slots.len() as u32);
                tables.slots.push(Slot { mail, ..Slot::default() });
            });
        }
        let Tables { slots, scratch, .. } = self.tables;
        if slots.capacity() > 4 * slots.len() {
            slots.shrink_to(2 * slots.len());
            scratch.0.ready.shrink_to(2 * slots.len());
        }
    }
}

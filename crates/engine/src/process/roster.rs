//! Starts, restarts and ends the processes of a site.

use super::editor::Editor;
use super::id::ProcessId;
use super::site::{Mail, Progress, Slot, Tables};
use super::stakes::Stake;
use super::tape::Snippet;

/// Vacant slots that may keep their futures and buffers, beyond one for each live process.
const SPARE_SLOTS: usize = 16;
const SNIPPET: usize = 95;
/// A tape with more room than this is handed to the undo, and not copied and reused.
const LONGEST_REUSED: usize = 1024;

impl Slot {
    /// For an undo, once its lap has been discarded.
    pub fn rewind(&mut self, len: usize, progress: Progress) {
        self.tape.truncate(len);
        (self.progress, self.future.0.is_in_step) = (progress, false);
    }
}

impl Tables {
    fn has_too_many_slots(&self) -> bool {
        self.vacant.len() > self.processes() + SPARE_SLOTS
    }
}

impl<S: Clone + Send + 'static> Editor<'_, S> {
    /// Starts a process in the role that the scratch bytes hold.
    pub fn start(&mut self, id: ProcessId) {
        let Tables { slots, vacant, directory, .. } = self.tables;
        let reused = vacant.first().map(|first| first.0);
        let slot = reused.unwrap_or(slots.len() as u32);
        directory.0.insert(id.serial, slot);
        vacant.remove(slot);
        if reused.is_none() && slots.len() == slots.capacity() {
            // Doubling would waste much over many LPs.
            slots.reserve_exact(1 + slots.len() / 4);
        }
        slots.extend(reused.is_none().then(Slot::default));
        slots[slot as usize].id = Some(id);
        self.on_undo(move |tables| {
            tables.directory.0.remove(id.serial);
            tables.slots[slot as usize].id = None;
            tables.slots[slot as usize].rewind(0, Progress::default());
            match reused {
                Some(slot) => tables.vacant.insert(slot, ()),
                None => drop(tables.slots.pop()),
            }
        });
        let Tables { slots, scratch, .. } = self.tables;
        let Slot { tape, progress, .. } = &mut slots[slot as usize];
        tape.extend_from_slice(&scratch.0.bytes);
        progress.role_len = tape.len() as u32;
        if !self.tables.early_mail.is_empty() {
            self.hand_over_early_mail(id.serial, slot);
        }
        self.wake(slot);
    }

    /// Logs the undo of emptying a slot's tape, which was `len` long before this turn. It may take the tape.
    #[inline(always)]
    pub fn save_lap(&mut self, slot: u32, tape: &mut Vec<u8>, len: usize) {
        match len {
            _ if !self.has_log() => {}
            32..=64 => self.save_short_lap::<32>(slot, &tape[..len]),
            65..=96 => self.save_short_lap::<48>(slot, &tape[..len]),
            _ => self.save_any_lap(slot, tape, len),
        }
    }

    /// The tape is from `N` to twice that long. Copying its two ends, of a fixed size, needs no call.
    #[inline(always)]
    fn save_short_lap<const N: usize>(&mut self, slot: u32, tape: &[u8]) {
        let (first, last) =
            tape.first_chunk::<N>().zip(tape.last_chunk::<N>()).expect("it is long enough");
        self.on_undo_with(|tables| {
            let (before, first, last) = (tables.slots[slot as usize].progress, *first, *last);
            let overlap = (2 * N - tape.len()) as u32;
            move |tables| {
                let slot = &mut tables.slots[slot as usize];
                slot.rewind(0, before);
                slot.tape.extend_from_slice(&first);
                slot.tape.extend_from_slice(&last[overlap as usize..]);
            }
        });
    }

    #[inline(never)]
    fn save_any_lap(&mut self, slot: u32, tape: &mut Vec<u8>, len: usize) {
        let (at, before) = (slot as usize, self.tables.slots[slot as usize].progress);
        if tape.capacity() > LONGEST_REUSED {
            let tape = std::mem::take(tape);
            return self.on_undo(move |tables| {
                tables.slots[at].tape = tape;
                tables.slots[at].rewind(len, before);
            });
        }
        // Undos run newest first.
        for chunk in tape[..len].chunks(SNIPPET).rev() {
            self.on_undo_with(|_| {
                let copy = Snippet::<SNIPPET>::of(chunk);
                move |tables| tables.slots[at].tape.extend_from_slice(copy.bytes())
            });
        }
        self.on_undo(move |tables| tables.slots[at].rewind(0, before));
    }

    /// Ends a process whose last lap is over, and tells `notify` the LP and ticket of each who was waiting for that.
    #[inline(never)]
    pub fn end(&mut self, slot: u32, mut notify: impl FnMut(u32, u64)) {
        let at = slot as usize;
        let id = self.tables.slots[at].id.take().expect("it has just run");
        self.tables.directory.0.remove(id.serial);
        self.tables.vacant.insert(slot, ());
        self.on_undo(move |tables| {
            tables.vacant.remove(slot);
            tables.directory.0.insert(id.serial, slot);
            tables.slots[at].id = Some(id);
        });
        if !self.tables.slots[at].stakes.0.is_empty() {
            // It has forgotten a claim, or a wait.
            let stakes = std::mem::take(&mut self.tables.slots[at].stakes);
            self.on_undo(move |tables| tables.slots[at].stakes = stakes);
        }
        let is_crowded = self.tables.has_too_many_slots();
        if let Some(mail) =
            self.tables.slots[at].mail.take_if(|mail| is_crowded || **mail != Mail::default())
        {
            mail.joiners.iter().for_each(|&((lp, ticket), ())| notify(lp, ticket));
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
            self.tables.vacant.remove(self.tables.slots.len() as u32);
            self.on_undo(move |tables| {
                tables.vacant.insert(tables.slots.len() as u32, ());
                tables.slots.push(Slot { mail, ..Slot::default() });
            });
        }
        let Tables { slots, directory, scratch, .. } = self.tables;
        if slots.capacity() > 4 * slots.len() {
            slots.shrink_to(2 * slots.len());
            *directory = Default::default();
            scratch.0.ready.shrink_to(2 * slots.len());
        }
    }
}

/// What its processes hold and await.
impl<S: Clone + Send + 'static> Editor<'_, S> {
    /// Does nothing for what only stands for a slot.
    #[inline]
    pub fn add_stake(&mut self, slot: u32, stake: Stake) {
        if let Some(found) = self.tables.slots.get_mut(slot as usize) {
            found.stakes.0.push(stake);
            self.on_undo(move |tables| _ = tables.slots[slot as usize].stakes.0.pop());
        }
    }

    /// Removes the latest one that matches, if the process has one.
    #[inline]
    pub fn drop_stake(&mut self, slot: u32, matches: impl Fn(&Stake) -> bool) {
        let Some(stakes) = self.tables.slots.get_mut(slot as usize).map(|it| &mut it.stakes.0)
        else {
            return;
        };
        if let Some(at) = stakes.iter().rposition(matches) {
            let stake = stakes.swap_remove(at);
            self.on_undo(move |tables| {
                let stakes = &mut tables.slots[slot as usize].stakes.0;
                let last = stakes.len();
                stakes.push(stake);
                stakes.swap(at, last);
            });
        }
    }

    #[inline]
    pub fn add_hold(&mut self, slot: u32, station: u32, units: u32) {
        self.add_stake(slot, Stake::Holds { station, units, since: self.now });
    }

    #[inline]
    pub fn drop_hold(&mut self, slot: u32, of: u32, count: u32) {
        self.drop_stake(
            slot,
            |stake| matches!(*stake, Stake::Holds { station, units, .. } if (station, units) == (of, count)),
        );
    }
}

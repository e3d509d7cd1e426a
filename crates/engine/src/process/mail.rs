//! What comes for a process, and the registers of those who wait for a condition or an ending.

use std::collections::btree_map::Entry;

use super::editor::Editor;
use super::id::Serial;
use super::ordered::Ordered;
use super::packets::Packets;
use super::records::{Letter, Loss};
use super::site::{Mail, Tables};
use super::ticket::Ticket;

/// Who waits for something that has no line.
#[derive(Clone, Copy)]
pub(super) enum Register {
    Watchers,
    /// The ends of processes, and the answers to errands.
    Joins,
}

impl Tables {
    pub fn register(&mut self, register: Register) -> &mut Ordered<u64, u32> {
        match register {
            Register::Watchers => &mut self.watchers,
            Register::Joins => &mut self.joins,
        }
    }

    fn mail(&mut self, slot: u32) -> &mut Mail {
        self.slots[slot as usize].mail.as_mut().expect("its mail has been opened")
    }
}

impl<S: Clone + Send + 'static> Editor<'_, S> {
    /// The slot of a process, now with a place for mail. `None` unless it is alive here.
    fn open_mail(&mut self, serial: Serial) -> Option<u32> {
        self.tables.slot_of(serial).inspect(|&slot| self.open_mail_of_slot(slot))
    }

    fn open_mail_of_slot(&mut self, slot: u32) {
        if let mail @ None = &mut self.tables.slots[slot as usize].mail {
            *mail = Some(Box::default());
            self.on_undo(move |tables| tables.slots[slot as usize].mail = None);
        }
    }

    fn append_packet(
        &mut self,
        select: impl Fn(&mut Tables) -> &mut Packets + Copy + Send + 'static,
    ) {
        let ticket = select(self.tables).next_ticket(Ticket::USUAL_RANK);
        self.insert_packet(select, ticket);
    }

    /// Hands the scratch bytes to a process, if it is alive.
    pub fn deliver(&mut self, to: Serial, letter: Letter) {
        if let Some(slot) = self.open_mail(to) {
            self.append_packet(move |tables| &mut tables.mail(slot).letters[letter as usize]);
            self.wake(slot);
        }
    }

    /// Keeps the scratch bytes for a process that has yet to start.
    pub fn deliver_early(&mut self, to: Serial, letter: Letter) {
        if let Entry::Vacant(place) = self.tables.early_mail.entry(to) {
            place.insert(Box::default());
            self.on_undo(move |tables| _ = tables.early_mail.remove(&to));
        }
        self.append_packet(move |tables| {
            &mut tables.early_mail.get_mut(&to).expect("it has been opened").letters
                [letter as usize]
        });
    }

    /// Gives a process that has just started whatever has been kept for it.
    pub fn hand_over_early_mail(&mut self, serial: Serial, slot: u32) {
        let Some(mail) = self.tables.early_mail.remove(&serial) else { return };
        let empty = self.tables.slots[slot as usize].mail.replace(mail);
        self.on_undo(move |tables| {
            let mail = std::mem::replace(&mut tables.slots[slot as usize].mail, empty);
            tables.early_mail.extend(mail.map(|mail| (serial, mail)));
        });
    }

    /// Moves a process's oldest letter of this kind to the scratch bytes. Says whether it had one.
    pub fn collect(&mut self, slot: u32, letter: Letter) -> bool {
        let mail = self.tables.slots[slot as usize].mail.as_ref();
        let first = mail.and_then(|mail| mail.letters[letter as usize].first());
        first.is_some_and(|first| {
            self.remove_packet(move |tables| &mut tables.mail(slot).letters[letter as usize], first)
        })
    }

    /// Leaves the scratch bytes, which are a broadcast's value, for the listener with this ticket.
    pub fn deliver_heard(&mut self, slot: u32, ticket: Ticket) {
        self.open_mail_of_slot(slot);
        self.insert_packet(move |tables| &mut tables.mail(slot).heard, ticket);
    }

    /// Moves that to the scratch bytes. Says whether it has come.
    pub fn collect_heard(&mut self, slot: u32, ticket: Ticket) -> bool {
        self.tables.slots[slot as usize].mail.is_some()
            && self.remove_packet(move |tables| &mut tables.mail(slot).heard, ticket)
    }

    pub fn report_loss(&mut self, to: Serial, loss: Loss) {
        if let Some(slot) = self.open_mail(to) {
            self.tables.mail(slot).losses.push(loss);
            self.on_undo(move |tables| _ = tables.mail(slot).losses.pop());
            self.wake(slot);
        }
    }

    pub fn losses(&self, slot: u32) -> &[Loss] {
        self.tables.slots[slot as usize].mail.as_ref().map_or(&[], |mail| &mail.losses)
    }

    /// Takes the news of any loss that is not being made good, by work that has queued again.
    pub fn hear_of_loss(&mut self, slot: u32) -> Option<Loss> {
        let stations = &self.tables.stations.0;
        let is_in_line = |ticket| stations.iter().any(|it| it.lines[0].get(ticket).is_some());
        let ticket = self.losses(slot).iter().find(|loss| !is_in_line(loss.ticket))?.ticket;
        self.take_loss(slot, ticket)
    }

    /// Takes the news of the loss of this ticket's unit.
    #[inline(never)]
    pub fn take_loss(&mut self, slot: u32, ticket: Ticket) -> Option<Loss> {
        let losses = &mut self.tables.slots[slot as usize].mail.as_mut()?.losses;
        let at = losses.iter().position(|loss| loss.ticket == ticket)?;
        let loss = losses.remove(at);
        self.on_undo(move |tables| tables.mail(slot).losses.insert(at, loss));
        Some(loss)
    }

    /// Notes who waits for a process to end. Says whether it is alive.
    pub fn add_joiner(&mut self, of: Serial, joiner: (u32, u64)) -> bool {
        let Some(slot) = self.open_mail(of) else { return false };
        if self.tables.mail(slot).joiners.get(joiner).is_none() {
            self.insert(move |tables| &mut tables.mail(slot).joiners, joiner, ());
        }
        true
    }

    pub fn remove_joiner(&mut self, of: Serial, joiner: (u32, u64)) {
        if let Some(slot) = self.open_mail(of) {
            self.remove(move |tables| &mut tables.mail(slot).joiners, joiner);
        }
    }

    pub fn enrol(&mut self, register: Register, ticket: u64, slot: u32) {
        self.insert(move |tables| tables.register(register), ticket, slot);
    }

    /// Returns the slot that the ticket was for, if it was in the register.
    pub fn strike(&mut self, register: Register, ticket: u64) -> Option<u32> {
        self.remove(move |tables| tables.register(register), ticket)
    }
}

//! Who holds the units of a pre-emptive resource, and how they lose them.

use super::editor::Editor;
use super::facility::Station;
use super::id::ProcessId;
use super::ordered::Ordered;
use super::records::{Holder, Loss, Owner};
use super::site::Tables;
use super::ticket::{Place, Side, Ticket, Want};

impl Station {
    /// Whether holders of later priorities than this ticket's have enough to make room for so many units.
    pub fn can_preempt(&self, ticket: Ticket, units: f64) -> bool {
        let mut free = self.usage.capacity.level() - self.usage.level.level();
        let holders = self.holders.iter().flat_map(|holders| holders.iter().rev());
        // After a cut in capacity, the next unit to be given up is not to be used again.
        free >= 0.0
            && holders.take_while(|holder| holder.0.rank > ticket.rank).any(|holder| {
                free += f64::from(holder.1.units);
                free >= units
            })
    }

    /// Whether the units of a claim have been taken from it.
    #[inline]
    pub fn has_evicted(&self, ticket: Ticket) -> bool {
        self.holders.as_ref().is_some_and(|holders| holders.get(ticket).is_none())
    }
}

impl Tables {
    fn holders(&mut self, station: u32) -> &mut Ordered<Ticket, Holder> {
        self.station(station).holders.as_mut().expect("it is pre-emptive")
    }
}

impl<S: Clone + Send + 'static> Editor<'_, S> {
    /// Makes room for a request that has an opening, and enters it among the holders unless it is another LP's.
    #[inline(never)]
    pub fn seize(&mut self, Place { station, ticket, .. }: Place, want: Want) {
        let Some(slot) = self.tables.slots.get(want.slot as usize) else { return };
        let id = slot.id.expect("it is running");
        self.evict_until_free(station, want.change, Some(id));
        let holder = Holder { owner: Owner::Process(id.serial), units: want.change as u32 };
        self.add_holder(station, ticket, holder);
    }

    /// Takes units from the holders of the latest priority, and of those the last to come, until so many are free.
    fn evict_until_free(&mut self, station: u32, units: f64, by: Option<ProcessId>) {
        while let Station { usage, holders: Some(holders), .. } = self.tables.station(station)
            && usage.level.level() + units > usage.capacity.level()
            && let Some(&(ticket, holder)) = holders.last()
        {
            self.remove_holder(station, ticket);
            self.free_units(station, holder.units);
            *self.edit(move |tables| &mut tables.station(station).usage.preemptions) += 1;
            let loss = Loss { ticket, to: by, time: self.now };
            match holder.owner {
                Owner::Process(serial) => {
                    if let Some(slot) = self.tables.slot_of(serial) {
                        self.drop_hold(slot, station, holder.units);
                    }
                    self.report_loss(serial, loss);
                }
                Owner::Token(number) => self.note_loss_of_token(number, loss),
            }
        }
    }

    fn add_holder(&mut self, station: u32, ticket: Ticket, holder: Holder) {
        self.insert(move |tables| tables.holders(station), ticket, holder);
    }

    #[inline(never)]
    fn remove_holder(&mut self, station: u32, ticket: Ticket) -> Option<Holder> {
        self.remove(move |tables| tables.holders(station), ticket)
    }

    /// Passes a claim on. Says whether it still has its units.
    pub fn change_owner(&mut self, Place { station, ticket, .. }: Place, owner: Owner) -> bool {
        if self.tables.station(station).holders.is_none() {
            return true;
        }
        let holder = self.remove_holder(station, ticket);
        holder.map(|holder| self.add_holder(station, ticket, Holder { owner, ..holder })).is_some()
    }

    /// Gives back a process's units of a resource. Says whether the ticket still had them.
    #[inline]
    pub fn release(&mut self, Place { station, ticket, .. }: Place, slot: u32, units: u32) -> bool {
        let is_held = self.tables.station(station).holders.is_none()
            || self.remove_holder(station, ticket).is_some();
        if is_held {
            self.free_units(station, units);
            self.drop_hold(slot, station, units);
        }
        if is_held || self.has_ordered_ties {
            self.wake_heads(station, Side::Taking);
        }
        is_held
    }

    pub fn set_capacity(&mut self, station: u32, capacity: f64, preempts: bool) {
        let now = self.now;
        self.edit(move |tables| &mut tables.station(station).usage.capacity).set(now, capacity);
        if preempts {
            self.evict_until_free(station, 0.0, None);
        }
        self.wake_heads(station, Side::Taking);
    }
}

//! Sends the hops and grants of ordered ties, each where SimPy would have an event.

use super::ProcessModel;
use super::editor::Editor;
use super::frame::{Ending, Frame};
use super::handles::FacilityKind;
use super::records::Step;
use super::signal::{Kind, Signal};
use super::ticket::{Place, Side};
use crate::When;

/// The priority of a grant that SimPy would not make, as when one release frees several units. It must not get ahead of one
/// that SimPy would.
const LAST_RESORT: i8 = i8::MAX;

impl<M: ProcessModel> Frame<'_, M> {
    pub fn start_hop(&self) -> u64 {
        self.ending.set(Ending::Waiting);
        self.send_steps();
        let reserved = self.reserved_hop.get().filter(|hop| hop.0 == self.slot.get());
        reserved.inspect(|_| self.reserved_hop.set(None));
        reserved.map_or_else(|| self.send_hop(self.slot.get()), |hop| hop.1)
    }

    /// Returns its number.
    fn send_hop(&self, slot: u32) -> u64 {
        let (cx, number) = (&mut *self.cx.borrow_mut(), self.next_number() + 1);
        self.sender.schedule(cx, When::after(0.0), Signal(Kind::Hop { slot, number }));
        number
    }

    /// Sends the steps that have been planned, unless a closure of the model's has the site.
    #[inline(always)]
    pub fn send_steps(&self) {
        if M::ORDERED_TIES
            && let Ok(mut site) = self.site.try_borrow_mut()
        {
            for step in site.tables.scratch.0.steps.drain(..) {
                match step {
                    Step::Grant(station, side, priority) => {
                        let (when, grant) = (When::after(0.0), Signal(Kind::Grant(station, side)));
                        self.sender.schedule(
                            &mut self.cx.borrow_mut(),
                            when.priority(priority),
                            grant,
                        );
                    }
                    Step::Hop(slot) => self.reserved_hop.set(Some((slot, self.send_hop(slot)))),
                }
            }
        }
    }

    /// While processes are starting, puts any other's turn behind them, unless it is being served. Says whether it has.
    #[inline(always)]
    pub fn defers(&self, slot: u32) -> bool {
        let is_deferred = M::ORDERED_TIES && self.is_a_start.get() && self.site().granted.is_none();
        if is_deferred {
            self.schedule(
                When::after(0.0).priority(i8::MIN),
                Signal(Kind::Hop { slot, number: 0 }),
            );
        }
        is_deferred
    }
}

impl<S: Clone + Send + 'static> Editor<'_, S> {
    pub fn end_hop(&mut self, slot: u32, number: u64) {
        let last = self.edit(|tables| &mut tables.last_hop);
        *last = number.max(*last);
        self.wake(slot);
    }

    /// A newcomer to a line has its head served at once, so the steps that follow from that come before any of the newcomer's.
    pub fn nudge(&mut self, station: u32, side: Side, newcomer: u32) {
        let head = self.tables.station(station).ready_head(side).filter(|&head| head != newcomer);
        if let Some(head) = head {
            self.plan_grant(station, side.other());
            self.tables.scratch.0.steps.push(Step::Hop(head));
            self.planned_early = Some((station, side.other()));
        }
        self.grant(station, side);
    }

    /// Lets the head of this line be served in the present event.
    pub fn grant(&mut self, station: u32, side: Side) {
        if self.wake_head(station, side) {
            self.granted = Some((station, side));
        }
    }

    /// Says whether a request that has waited in this line, and could now be served, may be. If not, it will soon.
    #[inline]
    pub fn use_grant(&mut self, Place { station, side, .. }: Place) -> bool {
        if !self.has_ordered_ties {
            return true;
        } else if self.granted != Some((station, side)) {
            self.tables.scratch.0.steps.push(Step::Grant(station, side, LAST_RESORT));
            return false;
        }
        let found = self.tables.station(station);
        let serves_all = found.kind() == FacilityKind::Container
            || found.sweep.is_some() && side == Side::Taking;
        self.granted.take_if(|_| !serves_all);
        true
    }

    /// Even to an empty line, as someone may join it first.
    fn plan_grant(&mut self, station: u32, side: Side) {
        if side == Side::Taking || self.tables.station(station).kind() != FacilityKind::Resource {
            self.tables.scratch.0.steps.push(Step::Grant(station, side, 0));
        }
    }

    #[inline(never)]
    pub fn plan_grants(&mut self, station: u32, favoured: Side) {
        if self.planned_early.take_if(|line| *line == (station, favoured)).is_none() {
            self.plan_grant(station, favoured);
        }
        let other = favoured.other();
        match self.tables.station(station).ready_head(other) {
            Some(slot) if self.granted == Some((station, other)) => self.wake(slot),
            Some(_) => self.tables.scratch.0.steps.push(Step::Grant(station, other, LAST_RESORT)),
            None => {}
        }
    }
}

//! What happens when a call arrives or ends, and when a portable moves.

use rand::RngExt;

use super::portable::{Kind, Portable};
use super::statistics::{Calls, Movement};
use super::{Cell, CellPlan, Event, Pcs};
use straggler_engine::{Context, Error, Journal, Lookahead, Model, When};

/// How a model gives channels to calls.
pub(super) trait Assignment: Model<State = Cell> {
    /// What a portable must remember of its call's channel.
    type Channel: Copy + Default;

    fn event(event: Event, channel: Self::Channel) -> Self::Event;

    /// Takes a channel in a cell that has `in_use`, unless that would leave fewer than `reserved`.
    fn take(
        &self,
        in_use: u32,
        plan: &CellPlan,
        reserved: u32,
        cx: &mut Context<Self>,
    ) -> Option<Self::Channel>;

    fn release(&self, channel: Self::Channel, cx: &mut Context<Self>);
}

/// A cell's channels are its own, so only their number matters.
impl Assignment for Pcs {
    type Channel = ();

    #[inline(always)]
    fn event(event: Event, (): ()) -> Event {
        event
    }

    #[inline(always)]
    fn take(
        &self,
        in_use: u32,
        plan: &CellPlan,
        reserved: u32,
        _: &mut Context<Self>,
    ) -> Option<()> {
        (in_use < plan.channels - reserved).then_some(())
    }

    #[inline(always)]
    fn release(&self, (): (), _: &mut Context<Self>) {}
}

impl Model for Pcs {
    type State = Cell;
    type Event = Event;
    type Output = ();

    fn lp_count(&self) -> usize {
        self.cells()
    }

    fn init(&self, cx: &mut Context<Self>) -> Cell {
        self.first_state(cx)
    }

    #[inline(always)]
    fn handle(&self, cell: &mut Journal<Cell>, event: &Event, cx: &mut Context<Self>) {
        if self.is_plain() {
            self.respond::<_, true>(self, cell, (event, ()), cx);
        } else {
            self.respond::<_, false>(self, cell, (event, ()), cx);
        }
    }

    fn validate(&self) -> Result<(), Error> {
        self.check()
    }

    fn place(&self, cell: usize, workers: usize) -> Option<usize> {
        match &self.neighbours {
            Some(neighbours) => neighbours.placement.place(cell, workers),
            None => self.grid.place(cell, workers),
        }
    }

    fn initial_events(&self) -> u64 {
        let ordinary = (self.cells() - self.exceptions.len()) as u64;
        let exceptional = self.exceptions.values().map(|plan| u64::from(plan.portables)).sum();
        ordinary.saturating_mul(self.cell.portables.into()).saturating_add(exceptional)
    }
}

impl Lookahead for Pcs {
    fn neighbours(&self, cell: usize) -> Option<Vec<usize>> {
        Some(match &self.neighbours {
            _ if self.plan(cell).residence.is_infinite() => Vec::new(),
            Some(neighbours) => neighbours.of(cell).map(|(neighbour, _)| neighbour).collect(),
            None => self.grid.neighbours(cell).collect(),
        })
    }

    /// A move takes no time.
    fn lookahead(&self, _: usize) -> f64 {
        0.0
    }

    /// The next to leave is a portable that is here, or one that has yet to come and stay its least. But a
    /// new caller may leave at once.
    fn earliest_send(&self, lp: usize, cell: &Cell, from: f64) -> Option<f64> {
        let next_departure = cell.departures.last().copied().unwrap_or(f64::INFINITY);
        (self.min_residence > 0.0 && self.checked_plan(lp).erlangs.is_none())
            .then(|| next_departure.min(from + self.min_residence))
    }
}

#[inline(always)]
fn schedule_next<M: Assignment>(portable: Portable, channel: M::Channel, cx: &mut Context<M>) {
    let (time, event) = portable.next_event();
    cx.schedule(When::at(time), M::event(event, channel));
}

impl Pcs {
    pub(super) fn first_state<M: Assignment>(&self, cx: &mut Context<M>) -> Cell {
        let plan = self.checked_plan(cx.lp());
        let movement = Movement { portables: plan.portables.into(), ..Movement::default() };
        let mut cell = Cell { movement, ..Cell::default() };
        for _ in 0..plan.portables {
            let (arrival, move_out) = (self.first_call(plan, cx), self.rest_of_stay(plan, cx));
            if self.min_residence > 0.0 {
                cell.departures.push(move_out);
            }
            let portable = Portable { arrival, completion: f64::INFINITY, move_out };
            schedule_next(portable, M::Channel::default(), cx);
        }
        cell.departures.sort_unstable_by(|a, b| b.total_cmp(a));
        self.schedule_entry(cx);
        self.schedule_new_call(plan, cx);
        cell
    }

    /// When the next of some calls comes, which in steady traffic are `mean` apart.
    #[inline(always)]
    fn next_call<M: Assignment>(&self, mean: f64, cx: &mut Context<M>) -> f64 {
        let wait = cx.exponential(mean);
        match &self.load_profile {
            None => cx.now() + wait,
            Some(profile) => profile.end_of_wait(cx.now(), wait),
        }
    }

    /// When a portable that is new to this cell gets its first call here.
    #[inline(always)]
    fn first_call<M: Assignment>(&self, plan: &CellPlan, cx: &mut Context<M>) -> f64 {
        if plan.erlangs.is_some() { f64::INFINITY } else { self.next_call(plan.interarrival, cx) }
    }

    /// What is left of a stay at a random moment.
    #[inline(always)]
    fn rest_of_stay<M: Assignment>(&self, plan: &CellPlan, cx: &mut Context<M>) -> f64 {
        match plan.residence - self.min_residence {
            f64::INFINITY => f64::INFINITY,
            mean => self.residence_law.draw_remainder(self.min_residence, mean, cx.rng()),
        }
    }

    #[inline(always)]
    fn schedule_new_call<M: Assignment>(&self, plan: &CellPlan, cx: &mut Context<M>) {
        let gap = plan.erlangs.map(|erlangs| plan.holding / erlangs);
        if let Some(gap) = gap.filter(|gap| gap.is_finite()) {
            let time = self.next_call(gap, cx);
            cx.schedule(When::at(time), M::event(Event::NEW_CALL, M::Channel::default()));
        }
    }

    /// Whether it is a grid of like cells, whose portables call at a steady rate.
    #[inline(always)]
    fn is_plain(&self) -> bool {
        self.exceptions.is_empty()
            && self.cell.erlangs.is_none()
            && self.neighbours.is_none()
            && self.load_profile.is_none()
    }

    /// With `IS_PLAIN`, it is compiled without the tests that a plain network has no need of.
    #[inline(always)]
    pub(super) fn respond<M: Assignment, const IS_PLAIN: bool>(
        &self,
        model: &M,
        cell: &mut Journal<Cell>,
        (event, mut channel): (&Event, M::Channel),
        cx: &mut Context<M>,
    ) {
        let (now, plan) =
            (cx.now(), if IS_PLAIN { &self.cell } else { self.checked_plan(cx.lp()) });
        let mut portable = event.portable(now);
        match event.kind {
            Kind::CallArrival => {
                let calls = cell.edit(|cell| &mut cell.calls);
                if portable.is_busy() {
                    calls.busy_lines += 1;
                } else if let Some(taken) = self.attempt(model, calls, plan, &mut portable, cx) {
                    channel = taken;
                }
                portable.arrival = match IS_PLAIN {
                    true => now + cx.exponential(plan.interarrival),
                    false => self.next_call(plan.interarrival, cx),
                };
            }
            Kind::NewCall if IS_PLAIN => return,
            Kind::NewCall => return self.new_call(model, cell, portable, cx),
            Kind::CallCompletion => {
                let calls = cell.edit(|cell| &mut cell.calls);
                calls.completed += 1;
                calls.release_channel(now);
                model.release(channel, cx);
                portable.completion = f64::INFINITY;
                if !IS_PLAIN && portable.is_caller() {
                    return self.forget(cell, portable.move_out);
                }
            }
            Kind::MoveOut => {
                return self.move_out::<M, IS_PLAIN>(model, cell, (portable, channel), cx);
            }
            Kind::MoveIn | Kind::Entry => {
                if event.kind == Kind::Entry {
                    self.schedule_entry(cx);
                }
                // Calls are a Poisson stream, so the wait can be drawn afresh at this cell's rate.
                if event.kind == Kind::Entry
                    || !IS_PLAIN && !self.exceptions.is_empty() && !portable.is_caller()
                {
                    portable.arrival = self.first_call(plan, cx);
                }
                channel = self.move_in(model, cell, plan, &mut portable, cx);
                if !IS_PLAIN && portable.is_caller() && !portable.is_busy() {
                    return self.forget(cell, portable.move_out);
                }
            }
        }
        schedule_next(portable, channel, cx);
    }

    /// Tries to connect a new call, and returns its channel.
    #[inline(always)]
    fn attempt<M: Assignment>(
        &self,
        model: &M,
        calls: &mut Calls,
        plan: &CellPlan,
        portable: &mut Portable,
        cx: &mut Context<M>,
    ) -> Option<M::Channel> {
        calls.attempts += 1;
        let channel = model.take(calls.in_use, plan, plan.guard_channels, cx);
        if channel.is_some() {
            calls.take_channel(cx.now());
            portable.completion = cx.now() + self.holding_law.draw(plan.holding, cx.rng());
        } else {
            calls.blocked += 1;
        }
        channel
    }

    #[inline(always)]
    fn new_call<M: Assignment>(
        &self,
        model: &M,
        cell: &mut Journal<Cell>,
        mut caller: Portable,
        cx: &mut Context<M>,
    ) {
        let plan = self.checked_plan(cx.lp());
        self.schedule_new_call(plan, cx);
        let calls = cell.edit(|cell| &mut cell.calls);
        let Some(channel) = self.attempt(model, calls, plan, &mut caller, cx) else { return };
        caller.move_out = cx.now() + self.rest_of_stay(plan, cx);
        let portables = cell.edit(|cell| &mut cell.movement.portables);
        *portables = portables.wrapping_add(1);
        self.expect_departure(cell, caller.move_out);
        schedule_next(caller, channel, cx);
    }

    /// Drops a caller whose call is over, and who would have left at `move_out`.
    #[inline(always)]
    fn forget(&self, cell: &mut Journal<Cell>, move_out: f64) {
        let portables = cell.edit(|cell| &mut cell.movement.portables);
        *portables = portables.wrapping_sub(1);
        if let Some(index) = cell.departures.iter().position(|&time| time == move_out) {
            cell.part(|cell| &mut cell.departures).remove(index);
        }
    }

    #[inline(always)]
    fn expect_departure(&self, cell: &mut Journal<Cell>, move_out: f64) {
        if self.min_residence > 0.0 {
            let index = cell.departures.partition_point(|&other| other > move_out);
            cell.part(|cell| &mut cell.departures).insert(index, move_out);
        }
    }

    #[inline(always)]
    fn move_out<M: Assignment, const IS_PLAIN: bool>(
        &self,
        model: &M,
        cell: &mut Journal<Cell>,
        (portable, channel): (Portable, M::Channel),
        cx: &mut Context<M>,
    ) {
        let portables = cell.edit(|cell| &mut cell.movement.portables);
        *portables = portables.wrapping_sub(1);
        if portable.is_busy() {
            cell.edit(|cell| &mut cell.calls).release_channel(cx.now());
            model.release(channel, cx);
        }
        if self.min_residence > 0.0 {
            cell.part(|cell| &mut cell.departures).pop();
        }
        let draw = cx.rng().random();
        let neighbour = match &self.neighbours {
            Some(neighbours) if !IS_PLAIN => neighbours.pick(cx.lp(), draw),
            _ => self.grid.neighbour(cx.lp(), self.direction(draw)),
        };
        if let Some(neighbour) = neighbour {
            cx.send(neighbour, 0.0, M::event(portable.moving_in(), M::Channel::default()));
        }
    }

    /// Returns the channel that its call has here.
    #[inline(always)]
    fn move_in<M: Assignment>(
        &self,
        model: &M,
        cell: &mut Journal<Cell>,
        plan: &CellPlan,
        portable: &mut Portable,
        cx: &mut Context<M>,
    ) -> M::Channel {
        let (in_use, mut channel) = (cell.calls.in_use, M::Channel::default());
        let movement = cell.edit(|cell| &mut cell.movement);
        movement.portables = movement.portables.wrapping_add(1);
        movement.moves += 1;
        if portable.is_busy() {
            movement.handoffs += 1;
            if let Some(taken) = model.take(in_use, plan, 0, cx) {
                channel = taken;
                cell.edit(|cell| &mut cell.calls).take_channel(cx.now());
            } else {
                movement.forced_terminations += 1;
                portable.completion = f64::INFINITY;
            }
        }
        portable.move_out = match plan.residence - self.min_residence {
            f64::INFINITY => f64::INFINITY,
            mean => cx.now() + self.min_residence + self.residence_law.draw(mean, cx.rng()),
        };
        self.expect_departure(cell, portable.move_out);
        channel
    }

    /// The direction that a uniform draw from 0 to 1 picks.
    #[inline]
    fn direction(&self, draw: f64) -> usize {
        if self.routing.is_empty() {
            return (draw * self.grid.directions() as f64) as usize;
        }
        crate::pick(self.routing.iter().copied(), draw)
    }

    /// Schedules the next portable to come in over this cell's open edges, if it has any.
    #[inline(always)]
    fn schedule_entry<M: Assignment>(&self, cx: &mut Context<M>) {
        let rate = self.entry_rate(cx.lp());
        if rate > 0.0 {
            let delay = cx.exponential(rate.recip());
            cx.schedule(delay, M::event(Event::ENTRY, M::Channel::default()));
        }
    }

    fn entry_rate(&self, cell: usize) -> f64 {
        if self.neighbours.is_some() {
            return 0.0;
        }
        let sides = self.grid.directions();
        let weight = |direction: usize| self.routing.get(direction).copied().unwrap_or(1.0);
        let open_sides = (0..sides).filter(|&side| self.grid.neighbour(cell, side).is_none());
        // Whoever comes in over a side is heading the opposite way.
        let inward: f64 = open_sides.map(|side| weight((side + sides / 2) % sides)).sum();
        f64::from(self.cell.portables) / self.cell.residence * inward
            / (0..sides).map(weight).sum::<f64>()
    }
}

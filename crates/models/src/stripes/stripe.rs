//! One stripe's cells and portables, a tick at a time.

use std::ops::Range;
use std::sync::Arc;

use super::Traffic;
use super::border::{Alarm, Borders};
use super::itinerary::{EAST, Move, NEVER, Outlook, Portable, Rules, WEST};
use crate::pcs::Statistics;
use straggler_engine::unstable::fingerprint_of;

/// The ticks that the calendar covers. A portable due later is looked at again on the way.
const CALENDAR: usize = 2048;

/// What happens within a tick, in order.
#[derive(Clone, Copy)]
enum Phase {
    Completion,
    MoveOut,
    MoveIn,
    Arrival,
}

#[derive(Clone, Copy, Default)]
struct Cell {
    in_use: u32,
    /// Its `channel_seconds` leave out the calls in progress, and subtract their starts.
    statistics: Statistics,
}

impl Cell {
    fn take_channel(&mut self, tick: u64, usable: u32) -> bool {
        let is_free = self.in_use < usable;
        if is_free {
            self.in_use += 1;
            self.statistics.channel_seconds -= tick as f64;
        }
        is_free
    }

    fn release_channel(&mut self, tick: u64) {
        self.in_use -= 1;
        self.statistics.channel_seconds += tick as f64;
    }
}

pub(super) struct Stripe {
    rules: Arc<Rules>,
    index: usize,
    columns: Range<usize>,
    cells: Vec<Cell>,
    /// Each portable waits in the slot of its next event's tick.
    calendar: Vec<Vec<Portable>>,
    borders: Option<Borders>,
    pub events: u64,
    pub digest: u64,
}

impl Stripe {
    pub fn bytes_for(stripes: usize, cells: usize, portables: u64) -> u64 {
        // Twice over for the calendar's spare room, and an entry on each side in the lookahead.
        let each = 2 * size_of::<Portable>() as u64 + 16;
        (cells as u64)
            .saturating_mul(size_of::<Cell>() as u64)
            .saturating_add(portables.saturating_mul(each))
            .saturating_add((stripes * CALENDAR * size_of::<Vec<Portable>>()) as u64)
    }

    pub fn new(rules: Arc<Rules>, index: usize, borders: Option<Borders>) -> Self {
        let (columns, grid) = (rules.columns(index), rules.grid);
        let cells = vec![Cell::default(); columns.len() * grid.height()];
        let mut stripe = Self {
            rules,
            index,
            columns,
            cells,
            calendar: vec![Vec::new(); CALENDAR],
            borders,
            events: 0,
            digest: 0,
        };
        for cell in (0..grid.height())
            .flat_map(|y| stripe.rules.columns(index).map(move |x| y * grid.width() + x))
            .collect::<Vec<_>>()
        {
            for number in 0..stripe.rules.plan.portables {
                let id = stripe.rules.id(cell, number);
                let (next_move, (arrival, _)) =
                    (stripe.rules.next_move(id, None), stripe.rules.call(id, 0));
                let outlook = stripe.outlook_in(index, id, next_move, cell);
                let portable =
                    Portable { id, cell, arrival, completion: NEVER, next_move, outlook };
                stripe.count(&portable, true);
                stripe.file(portable, 0);
            }
        }
        stripe
    }

    fn outlook_in(&self, stripe: usize, id: u64, next: Move, cell: usize) -> Outlook {
        // A lone stripe has nobody to tell, so its portables look no further than an empty stripe.
        let columns = if self.borders.is_some() { self.rules.columns(stripe) } else { 0..0 };
        self.rules.outlook(id, next, self.rules.grid.position(cell).0, &columns)
    }

    fn count(&mut self, portable: &Portable, is_added: bool) {
        self.borders
            .iter_mut()
            .for_each(|borders| borders.count(&portable.outlook, &self.columns, is_added));
    }

    fn file(&mut self, portable: Portable, now: u64) {
        let due = portable.arrival.min(portable.completion).min(portable.next_move.tick);
        self.calendar[due.min(now + CALENDAR as u64 - 1) as usize % CALENDAR].push(portable);
    }

    /// Counts an event, and returns the cell that it happens in.
    fn happen(&mut self, phase: Phase, portable: &Portable, tick: u64) -> &mut Cell {
        let fingerprint =
            fingerprint_of(tick as f64, phase as u32, portable.id, portable.cell as u32);
        self.digest = self.digest.wrapping_add(fingerprint);
        self.events += 1;
        let (x, y) = self.rules.grid.position(portable.cell);
        &mut self.cells[y * self.columns.len() + x - self.columns.start]
    }

    /// Returns `None` if another stripe has died.
    pub fn run_tick(&mut self, tick: u64) -> Option<()> {
        let mut due = std::mem::take(&mut self.calendar[tick as usize % CALENDAR]);
        for portable in due.iter_mut().filter(|portable| portable.completion == tick) {
            let cell = self.happen(Phase::Completion, portable, tick);
            cell.statistics.completed += 1;
            cell.release_channel(tick);
            portable.completion = NEVER;
        }
        let movers = due.extract_if(.., |portable| portable.next_move.tick == tick);
        let mut movers: Vec<Portable> =
            movers.filter_map(|portable| self.move_out(portable, tick)).collect();

        let local_movers = movers.len();
        if let Some(borders) = &mut self.borders {
            borders.exchange(tick, self.rules.foresight(), &mut movers)?;
        }
        movers[local_movers..].iter().for_each(|newcomer| self.count(newcomer, true));

        // Contests for a channel go by id, so it does not matter who came by message.
        movers.sort_unstable_by_key(|portable| portable.id);
        movers.iter_mut().for_each(|portable| self.move_in(portable, tick));
        due.append(&mut movers);
        movers.extend(due.extract_if(.., |portable| portable.arrival == tick));
        movers.sort_unstable_by_key(|portable| portable.id);
        movers.iter_mut().for_each(|portable| self.call(portable, tick));
        due.into_iter().chain(movers).for_each(|portable| self.file(portable, tick));
        Some(())
    }

    /// Returns the portable, now in its next cell, unless that is in another stripe.
    fn move_out(&mut self, mut portable: Portable, tick: u64) -> Option<Portable> {
        let cell = self.happen(Phase::MoveOut, &portable, tick);
        if portable.completion != NEVER {
            cell.release_channel(tick);
        }
        self.count(&portable, false);
        let Portable { id, next_move: this_move, outlook, .. } = portable;
        portable.cell = self
            .rules
            .grid
            .neighbour(portable.cell, this_move.direction.into())
            .expect("the grid wraps");
        portable.next_move = self.rules.next_move(id, Some(this_move));
        if self.borders.is_none() {
            return Some(portable);
        }
        let Some(side) =
            outlook.exit(&self.columns).filter(|_| outlook.last.number == this_move.number)
        else {
            portable.outlook =
                self.rules.look_further(id, portable.next_move, outlook, &self.columns);
            self.count(&portable, true);
            return Some(portable);
        };
        let stripes = self.rules.stripes;
        let (neighbour, way_back) = if side == EAST {
            ((self.index + 1) % stripes, WEST)
        } else {
            ((self.index + stripes - 1) % stripes, EAST)
        };
        portable.outlook = self.outlook_in(neighbour, id, portable.next_move, portable.cell);
        let returns = portable.outlook.exit(&self.rules.columns(neighbour)) == Some(way_back);
        self.borders.as_mut()?.send_later(
            side,
            portable,
            returns.then_some(portable.outlook.last.tick),
        );
        None
    }

    fn move_in(&mut self, portable: &mut Portable, tick: u64) {
        let channels = self.rules.plan.channels;
        let cell = self.happen(Phase::MoveIn, portable, tick);
        cell.statistics.moves += 1;
        if portable.completion != NEVER {
            cell.statistics.handoffs += 1;
            if !cell.take_channel(tick, channels) {
                cell.statistics.forced_terminations += 1;
                portable.completion = NEVER;
            }
        }
    }

    fn call(&mut self, portable: &mut Portable, tick: u64) {
        let (plan, (next_arrival, completion)) =
            (self.rules.plan, self.rules.call(portable.id, tick));
        let cell = self.happen(Phase::Arrival, portable, tick);
        portable.arrival = next_arrival;
        if portable.completion != NEVER {
            return cell.statistics.busy_lines += 1;
        }
        cell.statistics.call_attempts += 1;
        if cell.take_channel(tick, plan.channels - plan.guard_channels) {
            portable.completion = completion;
        } else {
            cell.statistics.blocked += 1;
        }
    }

    pub fn statistics(&self, x: usize, y: usize, now: u64) -> Statistics {
        let Cell { in_use, mut statistics } =
            self.cells[y * self.columns.len() + x - self.columns.start];
        statistics.channel_seconds += f64::from(in_use) * now as f64;
        statistics
    }

    pub fn traffic(&self) -> Traffic {
        self.borders.as_ref().map_or_else(Traffic::default, |borders| borders.traffic)
    }

    pub fn alarm(&self) -> Option<Arc<Alarm>> {
        self.borders.as_ref().map(|borders| Arc::clone(&borders.alarm))
    }
}

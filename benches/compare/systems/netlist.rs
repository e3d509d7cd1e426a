//! Gate-level logic with transport delays, and an LP for each gate. A gate settles once all of an instant's inputs are in.

use std::hint::black_box;

use straggler::{Context, Journal, Model, When};

use super::circuit::{Cell, Kind, generate};
use super::mix;

pub const GATES: usize = 30_000;
const PERIOD: u64 = 1000;
pub const END: u64 = 201 * PERIOD;
/// More than any cell's delay.
const WHEEL: usize = 16;

#[derive(Clone, Debug, Default)]
pub struct Gate {
    pins: u32,
    output: bool,
    is_settling: bool,
    toggles: u32,
}

impl Gate {
    /// Says whether it is to settle.
    fn set_pin(&mut self, cell: &Cell, pin: u8, value: bool) -> bool {
        self.pins = self.pins & !(1 << pin) | u32::from(value) << pin;
        !cell.kind.is_clocked() && !std::mem::replace(&mut self.is_settling, true)
    }

    fn settle(&mut self, cell: &Cell) -> bool {
        self.is_settling = false;
        self.set_output(cell.evaluate(self.pins))
    }

    fn clock(&mut self, cell: &Cell, number: usize, now: u64) -> bool {
        let stimulus = || mix(number as u64, now / PERIOD) & 1 == 1;
        self.set_output(if cell.kind == Kind::Input { stimulus() } else { self.pins == 1 })
    }

    /// Says whether that is a change, as do `settle` and `clock`.
    fn set_output(&mut self, value: bool) -> bool {
        let is_change = std::mem::replace(&mut self.output, value) != value;
        self.toggles += u32::from(is_change);
        is_change
    }
}

pub enum Event {
    Pin { pin: u8, value: bool },
    Settle,
    Clock,
}

/// A probe's LP, and what it read.
type Sample = (usize, bool);

pub struct Netlist(Vec<Cell>);

impl Netlist {
    pub fn new(gates: usize) -> Self {
        Self(generate(gates))
    }

    fn start<M: Model<Event = Event>>(&self, cx: &mut Context<M>) -> Gate {
        match self.0[cx.lp()].kind.is_clocked() {
            true => cx.schedule(PERIOD as f64, Event::Clock),
            false => cx.schedule(0.0, Event::Settle),
        };
        Gate::default()
    }

    fn step<M>(&self, gate: &mut Gate, event: &Event, cx: &mut Context<M>)
    where
        M: Model<Event = Event, Output = Sample>,
    {
        let cell = &self.0[cx.lp()];
        let has_changed = match *event {
            Event::Pin { pin, value } => {
                if gate.set_pin(cell, pin, value) {
                    cx.schedule(When::after(0.0).priority(1), Event::Settle);
                }
                false
            }
            Event::Settle => gate.settle(cell),
            Event::Clock => {
                cx.schedule(PERIOD as f64, Event::Clock);
                if cell.kind == Kind::Probe {
                    cx.emit((cx.lp(), gate.pins == 1));
                }
                gate.clock(cell, cx.lp(), cx.now() as u64)
            }
        };
        if has_changed {
            for &(to, pin) in &cell.fanout {
                cx.send(to as usize, cell.delay as f64, Event::Pin { pin, value: gate.output });
            }
        }
    }

    /// The textbook two-phase loop on a timing wheel, which holds one entry for each change of an output. It counts
    /// events as the engine does.
    pub fn plain(&self) -> u64 {
        let (cells, mut gates, mut events) = (&self.0, vec![Gate::default(); self.0.len()], 0);
        let (clocked, mut active): (Vec<u32>, Vec<u32>) =
            (0..cells.len() as u32).partition(|&cell| cells[cell as usize].kind.is_clocked());
        let mut wheel: [Vec<(u32, bool)>; WHEEL] = Default::default();
        for now in 0..END {
            for (net, value) in wheel[now as usize % WHEEL].drain(..) {
                for &(to, pin) in &cells[net as usize].fanout {
                    events += 1;
                    if gates[to as usize].set_pin(&cells[to as usize], pin, value) {
                        active.push(to);
                    }
                }
            }
            let ticking = if now > 0 && now % PERIOD == 0 { &clocked[..] } else { &[] };
            events += (active.len() + ticking.len()) as u64;
            let mut update = |number: u32, is_clock: bool| {
                let (gate, cell) = (&mut gates[number as usize], &cells[number as usize]);
                if if is_clock { gate.clock(cell, number as usize, now) } else { gate.settle(cell) }
                {
                    wheel[(now + cell.delay) as usize % WHEEL].push((number, gate.output));
                }
            };
            active.drain(..).for_each(|gate| update(gate, false));
            ticking.iter().for_each(|&gate| update(gate, true));
        }
        black_box(gates);
        events
    }
}

impl Model for Netlist {
    type State = Gate;
    type Event = Event;
    type Output = Sample;

    fn lp_count(&self) -> usize {
        self.0.len()
    }

    fn init(&self, cx: &mut Context<Self>) -> Gate {
        self.start(cx)
    }

    fn handle(&self, gate: &mut Journal<Gate>, event: &Event, cx: &mut Context<Self>) {
        self.step(gate, event, cx);
    }
}

/// The same, but for a rare kind of state that owns heap data.
pub struct Recorded(pub Netlist);

#[derive(Clone, Debug)]
pub enum Part {
    Gate(Gate),
    /// With the times of its events.
    Probe(Gate, Vec<f64>),
}

impl Model for Recorded {
    type State = Part;
    type Event = Event;
    type Output = Sample;

    fn lp_count(&self) -> usize {
        self.0.lp_count()
    }

    fn init(&self, cx: &mut Context<Self>) -> Part {
        match self.0.0[cx.lp()].kind {
            Kind::Probe => Part::Probe(self.0.start(cx), Vec::new()),
            _ => Part::Gate(self.0.start(cx)),
        }
    }

    fn handle(&self, part: &mut Journal<Part>, event: &Event, cx: &mut Context<Self>) {
        let gate = match &mut **part {
            Part::Gate(gate) => gate,
            Part::Probe(gate, times) => {
                times.push(cx.now());
                gate
            }
        };
        self.0.step(gate, event, cx);
    }
}

//! The components of a circuit, and their wiring. A message is a change of level, and a link's latency is its driver's delay.

use straggler::component::{Component, In, Inlet, Out, Ports, Scope, System};
use straggler::{Error, Journal, kinds};

use crate::netlist::{Driver, Net, Netlist};

/// Of every cell, in ticks.
const DELAY: u64 = 1;

kinds!(pub Logic: Cell, Clock);

/// A gate, a flip-flop or an input pad, which drives one net.
#[derive(Clone, Debug)]
pub struct Cell {
    /// Any gate asks whether its count of high inputs, under this mask, reaches a threshold, and may invert that.
    mask: u32,
    threshold: u32,
    inverts: bool,
    has_one_input: bool,
    /// Whether it emits its changes.
    is_watched: bool,
    input: In<bool>,
    clock: Option<In<()>>,
    output: Out<bool>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Levels {
    /// How many inputs are at 1. That is all that matters, so they share one port.
    high_inputs: u32,
    output: bool,
}

#[derive(Debug)]
pub enum Signal {
    Input(bool),
    Edge,
}

impl Cell {
    fn new(ports: &mut impl Ports<Self>, net: &Net, is_watched: bool) -> Self {
        let is_clocked = net.driver == Driver::FlipFlop;
        let is_and = matches!(net.driver, Driver::And | Driver::Nand);
        Self {
            mask: if matches!(net.driver, Driver::Xor | Driver::Xnor) { 1 } else { u32::MAX },
            threshold: if is_and { net.sources.len() as u32 } else { 1 },
            inverts: matches!(net.driver, Driver::Not | Driver::Nand | Driver::Nor | Driver::Xnor),
            has_one_input: net.sources.len() <= 1,
            is_watched,
            input: ports.input("input", Signal::Input),
            clock: is_clocked.then(|| ports.input("clock", |()| Signal::Edge)),
            output: ports.output("output"),
        }
    }

    fn evaluate(&self, levels: &Levels) -> bool {
        (levels.high_inputs & self.mask >= self.threshold) != self.inverts
    }

    fn drive(&self, levels: &mut Levels, cx: &mut impl Scope<Self>) {
        let level = self.evaluate(levels);
        if std::mem::replace(&mut levels.output, level) != level {
            cx.send(self.output, level);
            if self.is_watched {
                cx.emit((cx.tick(), level));
            }
        }
    }
}

impl Component for Cell {
    type State = Levels;
    type Event = Signal;
    /// A tick, and the level that it drives from then on. Its readers see that after its delay.
    type Output = (u64, bool);

    fn init(&self, cx: &mut impl Scope<Self>) -> Levels {
        let levels = Levels::default();
        if self.evaluate(&levels) {
            cx.settle();
        }
        levels
    }

    fn handle(&self, levels: &mut Journal<Levels>, signal: &Signal, cx: &mut impl Scope<Self>) {
        let &Signal::Input(is_high) = signal else { return self.drive(levels, cx) };
        // Links keep order, so no input falls before it has risen.
        levels.high_inputs = levels.high_inputs + 2 * u32::from(is_high) - 1;
        if self.clock.is_some() || self.evaluate(levels) == levels.output {
            return;
        }
        if self.has_one_input {
            self.drive(levels, cx);
        } else {
            // Another input may yet change at this instant, and the level in between must not show.
            cx.settle();
        }
    }

    fn settle(&self, levels: &mut Journal<Levels>, cx: &mut impl Scope<Self>) {
        self.drive(levels, cx);
    }
}

/// Passes each rising edge on to the flip-flops.
#[derive(Clone, Debug)]
pub struct Clock {
    level: In<bool>,
    edges: Out<()>,
}

impl Component for Clock {
    type State = ();
    type Event = bool;
    type Output = (u64, bool);

    fn init(&self, _: &mut impl Scope<Self>) {}

    fn handle(&self, _: &mut Journal<()>, &level: &bool, cx: &mut impl Scope<Self>) {
        cx.emit((cx.tick(), level));
        if level {
            cx.send(self.edges, ());
        }
    }
}

/// Each net's cell has that net's number as its LP, and the clock comes last.
pub struct Circuit {
    pub system: System<Logic>,
    pub inputs: Vec<Inlet<Logic, bool>>,
    pub clock: Inlet<Logic, bool>,
    /// The clock rises two ticks before the end of each period, and the flip-flops change with the next inputs.
    pub period: u64,
}

impl Circuit {
    pub fn new(netlist: &Netlist, watches_all: bool) -> Result<Self, Error> {
        let mut system = System::assemble();
        let add = |net: &Net| {
            system.add(&net.name, |ports| Cell::new(ports, net, watches_all || net.is_output))
        };
        let cells = Vec::from_iter(netlist.nets.iter().map(add));
        let clock = system.add("(clock)", |ports| Clock {
            level: ports.input("level", |level| level),
            edges: ports.output("edges"),
        });
        system.leave_open(clock.edges);
        for (cell, net) in cells.iter().zip(&netlist.nets) {
            for source in net.sources.iter().map(|&source| &cells[source]) {
                system.connect(source.output, cell.input, DELAY);
            }
            cell.clock.into_iter().for_each(|pin| system.connect(clock.edges, pin, 2));
            system.leave_open(cell.output);
        }
        let inputs = netlist.inputs.iter().map(|&net| system.inlet(cells[net].input)).collect();
        let clock = system.inlet(clock.level);
        Ok(Self { system: system.finish()?, inputs, clock, period: netlist.depth * DELAY + 3 })
    }
}

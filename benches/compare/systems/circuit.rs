//! Generates a clocked circuit: layers of gates between two ends of a row of flip-flops.

use rand_pcg::Pcg64Mcg;
use straggler::rand::{RngExt, SeedableRng};

const LAYERS: usize = 40;
/// One column in this many is driven from outside, and has its output sampled.
const COLUMNS_PER_PIN: usize = 24;
/// Most wires come from within this many columns.
const NEARBY: usize = 8;

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Input,
    FlipFlop,
    Probe,
    And,
    Nand,
    Or,
    Nor,
    Not,
    Xor,
}

impl Kind {
    pub fn is_clocked(self) -> bool {
        matches!(self, Self::Input | Self::FlipFlop | Self::Probe)
    }
}

pub struct Cell {
    pub kind: Kind,
    pub delay: u64,
    pub inputs: Vec<u32>,
    /// Each cell that it drives, and at which pin.
    pub fanout: Vec<(u32, u8)>,
}

impl Cell {
    fn new(kind: Kind, inputs: impl IntoIterator<Item = usize>) -> Self {
        let inputs = inputs.into_iter().map(|cell| cell as u32).collect();
        Self { kind, delay: 0, inputs, fanout: Vec::new() }
    }

    /// A gate's output, given a bit for each of its inputs.
    pub fn evaluate(&self, pins: u32) -> bool {
        let are_all_set = pins == (1 << self.inputs.len()) - 1;
        match self.kind {
            Kind::And => are_all_set,
            Kind::Nand => !are_all_set,
            Kind::Or => pins != 0,
            Kind::Nor | Kind::Not => pins == 0,
            _ => pins.count_ones() % 2 == 1,
        }
    }
}

/// A circuit of about this many cells, numbered column by column.
pub fn generate(cells: usize) -> Vec<Cell> {
    let (columns, mut rng) = (cells / LAYERS, Pcg64Mcg::seed_from_u64(3));
    let mut cells = Vec::new();
    for (column, layer) in (0..columns * LAYERS).map(|cell| (cell / LAYERS, cell % LAYERS)) {
        let (kind, pins) = match rng.random_range(0..100) {
            _ if layer == 0 && column % COLUMNS_PER_PIN == 0 => (Kind::Input, 0),
            _ if layer == 0 => (Kind::FlipFlop, 1),
            ..45 => (Kind::Nand, 2),
            45..60 => (Kind::Nand, 3),
            60..75 => (Kind::Not, 1),
            75..85 => (Kind::And, 2),
            85..90 => (Kind::Or, 2),
            90..95 => (Kind::Nor, 2),
            _ => (Kind::Xor, 2),
        };
        let wire = |pin| {
            let reach = if rng.random_ratio(1, 20) { columns / 2 } else { NEARBY };
            let column = (column + columns - reach + rng.random_range(0..=2 * reach)) % columns;
            let before = if layer == 0 { LAYERS } else { layer };
            column * LAYERS + if pin == 0 { before - 1 } else { rng.random_range(0..before) }
        };
        cells.push(Cell::new(kind, (0..pins).map(wire)));
    }
    let sampled = (LAYERS - 1..columns * LAYERS).step_by(COLUMNS_PER_PIN * LAYERS);
    cells.extend(sampled.map(|cell| Cell::new(Kind::Probe, [cell])));

    for cell in 0..cells.len() {
        for (pin, from) in (0..).zip(cells[cell].inputs.clone()) {
            cells[from as usize].fanout.push((cell as u32, pin));
        }
    }
    for cell in &mut cells {
        let unloaded = match cell.kind {
            Kind::Not | Kind::Input => 1,
            Kind::Nand | Kind::Nor => 2,
            Kind::And | Kind::Or => 3,
            _ => 4,
        };
        cell.delay = unloaded + (cell.fanout.len() as u64 / 4).min(4);
    }
    cells
}

//! Models that use shared variables in the ways that `docs/sharing.md` describes.

use straggler::models::pcs::{DynamicPcs, Pcs};
use straggler::rand::RngExt;
use straggler::topology::{Grid, Shape};
use straggler::{Context, Journal, Model, SharedArray, Variables};

const LPS: usize = 4096;
const VALUES: SharedArray<u32> = SharedArray::new("values");

/// Each event reads an element at random, from this many. It then changes another with this chance.
pub struct Scattered {
    pub len: usize,
    pub writes: f64,
}

impl Model for Scattered {
    type State = u64;
    type Event = ();
    type Output = ();

    fn lp_count(&self) -> usize {
        LPS
    }

    fn share(&self, variables: &mut Variables) {
        variables.array(VALUES, self.len, 1);
    }

    fn init(&self, cx: &mut Context<Self>) -> u64 {
        for _ in 0..4 {
            let delay = cx.exponential(1.0);
            cx.schedule(delay, ());
        }
        0
    }

    fn handle(&self, sum: &mut Journal<u64>, (): &(), cx: &mut Context<Self>) {
        let [read, written] = [(); 2].map(|()| cx.rng().random_range(0..self.len));
        **sum += u64::from(cx.get(VALUES.at(read)));
        if cx.rng().random_bool(self.writes) {
            *cx.edit(VALUES.at(written)) += 1;
        }
        let delay = cx.exponential(1.0);
        cx.schedule(delay, ());
    }
}

/// `run pcs --assignment dynamic --grid 64x64 --channels 110`.
pub fn pooled_network() -> DynamicPcs {
    let mut network = Pcs::default();
    (network.grid, network.cell.channels) = (Grid::new(Shape::Hex, 64, 64), 110);
    DynamicPcs::new(network, 2).expect("the network is valid")
}

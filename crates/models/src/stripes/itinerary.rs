//! A portable's future. Every draw depends only on the portable and on how many came before, so
//! moves can be read ahead, and where the stripes are cut changes nothing.

use std::ops::Range;

use rand::RngExt;
use rand_pcg::Pcg64Mcg;

use crate::Law;
use crate::pcs::{CellPlan, Pcs};
use crate::topology::Grid;
use straggler_engine::unstable::scramble;

pub(super) const NEVER: u64 = 1 << 62;
/// A stripe's two sides, which index its arrays.
pub(super) const EAST: usize = 0;
pub(super) const WEST: usize = 1;

#[derive(Clone, Copy)]
pub(super) struct Portable {
    pub id: u64,
    pub cell: usize,
    pub arrival: u64,
    /// `NEVER` while it is idle.
    pub completion: u64,
    pub next_move: Move,
    pub outlook: Outlook,
}

/// The law of a whole number of ticks, one or more, with a given mean.
#[derive(Clone, Copy)]
struct Ticks {
    law: Law,
    least: f64,
    /// What the law's draw is scaled by.
    scale: f64,
}

impl Ticks {
    fn new(law: Law, least: f64, mean: f64) -> Self {
        let is_geometric = law == Law::Exponential && least == 0.0;
        Self {
            law,
            least,
            scale: if is_geometric { -(-mean.recip()).ln_1p().recip() } else { mean - least },
        }
    }

    /// With `is_first`, what is left of such a time at a random moment.
    fn draw(self, is_first: bool, rng: &mut Pcg64Mcg) -> u64 {
        let ticks = match self {
            Self { scale: f64::INFINITY, .. } => return NEVER,
            Self { law: Law::Exponential, least: 0.0, scale } => 1.0 + self.law.draw(scale, rng),
            _ if is_first => 1.0 + self.law.draw_remainder(self.least, self.scale, rng),
            // Rounding up with the right chance keeps the mean.
            _ => self.least + self.law.draw(self.scale, rng) + rng.random::<f64>(),
        };
        (ticks as u64).clamp(1, NEVER)
    }
}

/// A portable's next move.
#[derive(Clone, Copy)]
pub(super) struct Move {
    pub tick: u64,
    /// How many moves it has made before.
    pub number: u32,
    /// One of the grid's directions.
    pub direction: u8,
}

impl Move {
    /// The change in column.
    fn eastward(self) -> i32 {
        [1, 0, -1, 0][usize::from(self.direction)]
    }
}

/// How far a portable can see: to the move that leaves its stripe, or else a stripe's width of moves.
#[derive(Clone, Copy)]
pub(super) struct Outlook {
    pub last: Move,
    /// Its column after that move, which is outside the stripe if it leaves.
    column: i32,
}

impl Outlook {
    /// The side by which it leaves the stripe that has these columns, if it can see that far.
    pub fn exit(&self, columns: &Range<usize>) -> Option<usize> {
        if self.column < columns.start as i32 {
            Some(WEST)
        } else {
            (self.column >= columns.end as i32).then_some(EAST)
        }
    }
}

pub(super) struct Rules {
    pub grid: Grid,
    pub plan: CellPlan,
    pub stripes: usize,
    seed: u64,
    interarrival: Ticks,
    holding: Ticks,
    residence: Ticks,
}

impl Rules {
    pub fn new(network: &Pcs, stripes: usize, seed: u64) -> Self {
        let plan = network.cell;
        Self {
            grid: network.grid,
            plan,
            stripes,
            seed: scramble(seed),
            interarrival: Ticks::new(Law::Exponential, 0.0, plan.interarrival),
            holding: Ticks::new(network.holding_law, 0.0, plan.holding),
            residence: Ticks::new(network.residence_law, network.min_residence, plan.residence),
        }
    }

    pub fn columns(&self, stripe: usize) -> Range<usize> {
        let start = |stripe: usize| (stripe * self.grid.width()).div_ceil(self.stripes);
        start(stripe)..start(stripe + 1)
    }

    pub fn stripe_of(&self, column: usize) -> usize {
        column * self.stripes / self.grid.width()
    }

    /// The narrowest stripe's width: how many moves a portable knows in advance.
    pub fn foresight(&self) -> u32 {
        (self.grid.width() / self.stripes) as u32
    }

    /// The id of the `index`th portable to start in `cell`. No two are equal, and their order, which
    /// settles ties, is random.
    pub fn id(&self, cell: usize, index: u32) -> u64 {
        scramble(self.seed.wrapping_add((cell as u64) << 32 | u64::from(index)))
    }

    fn rng(id: u64, draw: u64) -> Pcg64Mcg {
        Pcg64Mcg::new(u128::from(id) << 64 | u128::from(scramble(id.wrapping_add(scramble(draw)))))
    }

    /// For a call that arrives at `tick`: when the next one does, and when this one would end.
    pub fn call(&self, id: u64, tick: u64) -> (u64, u64) {
        let rng = &mut Self::rng(id, !tick);
        (tick + self.interarrival.draw(false, rng), tick + self.holding.draw(false, rng))
    }

    /// The move after `previous`, or the first.
    pub fn next_move(&self, id: u64, previous: Option<Move>) -> Move {
        let (since, number) =
            previous.map_or((0, 0), |previous| (previous.tick, previous.number.wrapping_add(1)));
        let rng = &mut Self::rng(id, since);
        let tick = (since + self.residence.draw(previous.is_none(), rng)).min(NEVER);
        Move { tick, number, direction: rng.random_range(0..4) }
    }

    /// What a portable in `column` of a stripe sees, given its next move.
    pub fn outlook(&self, id: u64, next: Move, column: usize, columns: &Range<usize>) -> Outlook {
        self.look_further(
            id,
            next,
            Outlook { last: next, column: column as i32 + next.eastward() },
            columns,
        )
    }

    /// Extends an outlook after a move within the stripe.
    pub fn look_further(
        &self,
        id: u64,
        next: Move,
        mut outlook: Outlook,
        columns: &Range<usize>,
    ) -> Outlook {
        let known =
            |outlook: &Outlook| outlook.last.number.wrapping_sub(next.number).wrapping_add(1);
        while outlook.exit(columns).is_none()
            && known(&outlook) < self.foresight()
            && outlook.last.tick < NEVER
        {
            outlook.last = self.next_move(id, Some(outlook.last));
            outlook.column += outlook.last.eastward();
        }
        outlook
    }
}

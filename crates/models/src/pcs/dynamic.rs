//! Dynamic channel assignment: one pool of channels, which cells take from as calls come.

use super::handlers::Assignment;
use super::nearby::Nearby;
use super::{Cell, CellPlan, Event, Pcs};
use crate::require;
use straggler_engine::{Context, Error, Journal, Model, SharedArray, Simulation, Variables};

const MAX_CHANNELS: u32 = 100_000;
const WORD: u32 = u128::BITS;

/// For each cell, a bit for each channel that it is using.
const IN_USE: SharedArray<u128> = SharedArray::new("channels in use");

/// A [`Pcs`] network whose cells share one pool of channels: as many as its [`cell`](Pcs::cell) has.
///
/// A call takes the lowest channel that neither its cell nor any cell within the reuse distance is using.
/// A new call must also leave as many free there as the cell has guard channels. A cell with a plan of its
/// own uses at most that plan's channels at once. With a distance of 0, and no plan larger than the pool, this
/// is fixed assignment.
///
/// ```
/// use straggler::Simulation;
/// use straggler::models::pcs::{DynamicPcs, Pcs, Statistics};
///
/// let mut network = Pcs::default();
/// network.cell.channels = 100;
/// let mut simulation = Simulation::new(DynamicPcs::new(network, 2)?)?;
/// simulation.run_until(500.0)?;
/// let total: Statistics = simulation.states().map(|cell| cell.statistics(500.0)).sum();
/// assert!(total.blocked > 0);
/// let held = DynamicPcs::channels_in_use(&simulation, 0)?;
/// assert_eq!(held.len() as u32, simulation.state(0).channels_in_use());
/// # Ok::<(), straggler::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct DynamicPcs {
    network: Pcs,
    reuse: u32,
    nearby: Nearby,
    /// How many elements of `IN_USE` a cell has.
    words: usize,
}

/// A portable's next [`Event`], with the channel of any call that it is in.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct DynamicEvent {
    event: Event,
    channel: u32,
}

impl DynamicPcs {
    /// Cells that are at most `reuse` moves apart never use the same channel.
    ///
    /// The pool is limited to 100,000 channels, and the grid's rows times the cells within the reuse
    /// distance of one to 2²⁴. With [`Neighbours`](super::Neighbours), each cell counts as a row, and a link
    /// is a move in both directions.
    pub fn new(network: Pcs, reuse: u32) -> Result<Self, Error> {
        network.check()?;
        let pool = network.cell.channels;
        let words = pool.div_ceil(WORD) as usize;
        require(pool <= MAX_CHANNELS, "channels", "a pool is limited to 100,000 channels")?;
        require(
            network.cells().saturating_mul(words.max(1)) <= 1 << 31,
            "grid",
            "is too large: its cells times the pool's channels are limited to 2^38",
        )?;
        let reason =
            "is too far for so large a grid: rows times cells within reach are limited to 2^24";
        let nearby = match &network.neighbours {
            Some(links) => Nearby::of_links(links, reuse),
            None => Nearby::new(network.grid, reuse),
        };
        let nearby = nearby.ok_or_else(|| Error::invalid("reuse", reason))?;
        Ok(Self { network, reuse, nearby, words })
    }

    /// The network.
    pub fn network(&self) -> &Pcs {
        &self.network
    }

    /// The reuse distance, in moves.
    pub fn reuse(&self) -> u32 {
        self.reuse
    }

    /// The cells within the reuse distance of `cell`, itself included.
    ///
    /// # Panics
    /// If the grid has no such cell.
    pub fn cells_near(&self, cell: usize) -> impl Iterator<Item = usize> {
        self.nearby.of(cell)
    }

    /// The channels that a cell is using, in rising order.
    pub fn channels_in_use(simulation: &Simulation<Self>, cell: usize) -> Result<Vec<u32>, Error> {
        let (Self { network, words, .. }, mut channels) = (simulation.model(), Vec::new());
        require(cell < network.cells(), "cell", "is outside the grid")?;
        for word in 0..*words {
            let bits = simulation.get(IN_USE.at(cell * words + word))?;
            channels.extend(
                (0..WORD).filter(|bit| bits >> bit & 1 == 1).map(|bit| word as u32 * WORD + bit),
            );
        }
        Ok(channels)
    }

    #[inline(always)]
    fn flip(&self, channel: u32, cx: &mut Context<Self>) {
        let word = cx.lp() * self.words + (channel / WORD) as usize;
        *cx.edit(IN_USE.at(word)) ^= 1 << (channel % WORD);
    }
}

impl Assignment for DynamicPcs {
    type Channel = u32;

    #[inline(always)]
    fn event(event: Event, channel: u32) -> DynamicEvent {
        DynamicEvent { event, channel }
    }

    fn take(
        &self,
        in_use: u32,
        plan: &CellPlan,
        reserved: u32,
        cx: &mut Context<Self>,
    ) -> Option<u32> {
        if in_use >= plan.channels - reserved {
            return None;
        }
        let (nearby, mut lowest, mut free_in_all) = (self.nearby.of(cx.lp()), None, 0);
        for word in 0..self.words {
            let first = word as u32 * WORD;
            let pool = u128::MAX >> (first + WORD).saturating_sub(self.network.cell.channels);
            let of_cell = |cell: usize| cx.get(IN_USE.at(cell * self.words + word));
            let free = nearby.clone().fold(pool, |free, cell| free & !of_cell(cell));
            lowest = lowest.or((free != 0).then(|| first + free.trailing_zeros()));
            free_in_all += free.count_ones();
            if free_in_all > reserved {
                return lowest.inspect(|&channel| self.flip(channel, cx));
            }
        }
        None
    }

    #[inline(always)]
    fn release(&self, channel: u32, cx: &mut Context<Self>) {
        self.flip(channel, cx);
    }
}

impl Model for DynamicPcs {
    type State = Cell;
    type Event = DynamicEvent;
    type Output = ();

    fn lp_count(&self) -> usize {
        self.network.lp_count()
    }

    fn share(&self, variables: &mut Variables) {
        let _declared = variables.array(IN_USE, self.lp_count() * self.words, 0);
        #[cfg(feature = "checkpoint")]
        _declared.saved();
    }

    fn init(&self, cx: &mut Context<Self>) -> Cell {
        self.network.first_state(cx)
    }

    #[inline(always)]
    fn handle(&self, cell: &mut Journal<Cell>, event: &DynamicEvent, cx: &mut Context<Self>) {
        self.network.respond::<_, false>(self, cell, (&event.event, event.channel), cx);
    }

    fn place(&self, cell: usize, workers: usize) -> Option<usize> {
        self.network.place(cell, workers)
    }

    fn initial_events(&self) -> u64 {
        self.network.initial_events()
    }
}

#[cfg(feature = "checkpoint")]
impl straggler_engine::Resumable for DynamicPcs {
    fn identity(&self) -> String {
        format!("dynamic {} {}", self.reuse, self.network.identity())
    }
}

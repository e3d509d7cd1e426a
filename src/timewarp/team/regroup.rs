//! Looks for a better placement of the LPs, from the events that they have run and a sample of their messages.

use super::Team;
use crate::Model;
use crate::placement::Placement;
use crate::timewarp::mail::Layout;
use crate::timewarp::steering::Route;

/// What a message between workers costs each of them, in events.
const REMOTE_COST: f64 = 0.5;
/// Snapshots that take this many nanoseconds double the cost of an LP's events. That goes as the root of their time.
const DOUBLING_COPY: f64 = 10_000.0;
/// A new placement must promise to take at most this share of the time.
const MAX_NEW_COST: f64 = 0.85;
/// None is looked for unless a perfect one, with even loads and no remote messages, would take at most this share.
const MAX_IDEAL_COST: f64 = 0.8;
/// More LPs than this are placed in blocks of consecutive numbers, as the sample would say too little of each.
const MAX_BLOCKS: usize = 1 << 12;
/// More messages than this for each block only make the search slower.
const MAX_MESSAGES_PER_BLOCK: usize = 16;

/// A placement for any number of workers.
pub(crate) struct Grouping {
    blocks: Placement,
    shift: u32,
}

impl Grouping {
    pub fn place(&self, lp: usize, workers: usize) -> Option<usize> {
        self.blocks.place(lp >> self.shift, workers)
    }
}

/// What the workers have seen.
struct Survey<'a> {
    layout: &'a Layout,
    shift: u32,
    /// The work of each block of LPs, and of each worker's present LPs, in ordinary events; and the latter's count.
    block_loads: Vec<u64>,
    worker_loads: Vec<u64>,
    worker_events: Vec<u64>,
    /// Each worker's sample, and how many events there have been for each message between LPs.
    samples: Vec<(&'a [Route], f64)>,
}

impl<'a> Survey<'a> {
    fn new(layout: &'a Layout) -> Self {
        let shift = layout.lp_count.div_ceil(MAX_BLOCKS).next_power_of_two().ilog2();
        let block_loads = vec![0; layout.lp_count.div_ceil(1 << shift)];
        Self {
            layout,
            shift,
            block_loads,
            worker_loads: vec![0; layout.workers],
            worker_events: vec![0; layout.workers],
            samples: Vec::new(),
        }
    }

    #[inline]
    fn add_load(&mut self, worker: usize, lp: u32, events: u32, copy_nanos: u32) {
        let load =
            (f64::from(events) * (1.0 + (f64::from(copy_nanos) / DOUBLING_COPY).sqrt())) as u64;
        self.block_loads[(lp >> self.shift) as usize] += load;
        self.worker_loads[worker] += load;
        self.worker_events[worker] += u64::from(events);
    }

    /// Half of the sample, as pairs of LPs, each with how many messages it stands for. A placement is found from
    /// one half and judged by the other, or chance would pass for structure.
    fn messages(&self, half: usize) -> impl Iterator<Item = ([usize; 2], f64)> {
        let most = (MAX_MESSAGES_PER_BLOCK * self.block_loads.len()).div_ceil(self.samples.len());
        self.samples.iter().zip(&self.worker_events).flat_map(move |(&(routes, events), &load)| {
            let stride = 2 * routes.len().div_ceil(most).max(1);
            let weight = load as f64 / events * stride as f64 / routes.len() as f64;
            let lps =
                move |route: &Route| (route.map(|end| self.layout.lp_at(end) as usize), weight);
            routes.iter().skip(half).step_by(stride).map(lps)
        })
    }

    /// The busiest worker's cost, in events.
    fn cost(&self, loads: &[u64], worker_of: &dyn Fn(usize) -> usize) -> f64 {
        let mut costs = Vec::from_iter(loads.iter().map(|&load| load as f64));
        for (lps, weight) in self.messages(1) {
            let [from, to] = lps.map(worker_of);
            if from != to {
                [from, to].into_iter().for_each(|end| costs[end] += REMOTE_COST * weight);
            }
        }
        costs.into_iter().fold(0.0, f64::max)
    }

    fn better_grouping(&self) -> Option<Grouping> {
        let (layout, shift) = (self.layout, self.shift);
        let present = self.cost(&self.worker_loads, &|lp| layout.owner_of(layout.address_of(lp)));
        let fair_share = self.worker_loads.iter().sum::<u64>() as f64 / layout.workers as f64;
        if fair_share >= MAX_IDEAL_COST * present {
            return None;
        }
        let edge = |([from, to], weight): ([usize; 2], f64)| {
            ((from >> shift) as u32, (to >> shift) as u32, (weight as u32).max(1))
        };
        // A block that has been quiet may yet be busy, and its number is then the only hint of where it belongs.
        let blocks = self.block_loads.len();
        let neighbours = (1..blocks as u32).map(|block| (block - 1, block, 1));
        let edges = Vec::from_iter(self.messages(0).map(edge).chain(neighbours));
        let half_mean = self.block_loads.iter().sum::<u64>() / blocks as u64 / 2;
        let weights = self.block_loads.iter().map(|load| load + half_mean + 1).collect();
        let grouping = Grouping { blocks: Placement::of_weighted(weights, &edges), shift };

        let worker_of = |lp| grouping.place(lp, layout.workers).expect("every block is placed");
        let mut loads = vec![0; layout.workers];
        for (block, load) in self.block_loads.iter().enumerate() {
            loads[worker_of(block << shift)] += load;
        }
        (self.cost(&loads, &worker_of) < MAX_NEW_COST * present).then_some(grouping)
    }
}

impl<M: Model> Team<M> {
    /// A placement that promises to be clearly faster than the present one.
    #[inline(never)]
    pub fn better_grouping(&self) -> Option<Grouping> {
        let mut survey = Survey::new(&self.coordinator.layout);
        for (worker, partition) in self.partitions.iter().enumerate() {
            for (slot, lp) in partition.lps.iter().enumerate() {
                let copy_nanos = partition.copy_nanos.get(slot).map_or(0, |&nanos| nanos);
                survey.add_load(worker, lp.number, lp.executions, copy_nanos);
            }
            survey.samples.push(partition.traffic.routes());
        }
        survey.better_grouping()
    }
}

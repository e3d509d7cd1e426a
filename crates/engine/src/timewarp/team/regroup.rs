//! Looks for a better placement of the LPs, from the events that they have run and a sample of their messages.

use super::Team;
use crate::Model;
use crate::placement::Placement;
use crate::timewarp::mail::Layout;
use crate::timewarp::steering::Route;
use crate::tuning::TUNING;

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
        let shift =
            layout.lp_count.div_ceil(TUNING.placement.max_blocks).next_power_of_two().ilog2();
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
        let load = (f64::from(events)
            * (1.0 + (f64::from(copy_nanos) / TUNING.placement.doubling_copy).sqrt()))
            as u64;
        self.block_loads[(lp >> self.shift) as usize] += load;
        self.worker_loads[worker] += load;
        self.worker_events[worker] += u64::from(events);
    }

    /// Half of the sample, as pairs of LPs, each with how many messages it stands for. A placement is found from
    /// one half and judged by the other, or chance would pass for structure.
    fn messages(&self, half: usize) -> impl Iterator<Item = ([usize; 2], f64)> {
        let most = (TUNING.placement.max_messages_per_block * self.block_loads.len())
            .div_ceil(self.samples.len());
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
                [from, to]
                    .into_iter()
                    .for_each(|end| costs[end] += TUNING.placement.remote_cost * weight);
            }
        }
        costs.into_iter().fold(0.0, f64::max)
    }

    fn better_grouping(&self) -> Option<Grouping> {
        let (layout, shift) = (self.layout, self.shift);
        let present = self.cost(&self.worker_loads, &|lp| layout.owner_of(layout.address_of(lp)));
        let fair_share = self.worker_loads.iter().sum::<u64>() as f64 / layout.workers as f64;
        if fair_share >= TUNING.placement.max_ideal_cost * present {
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
        (self.cost(&loads, &worker_of) < TUNING.placement.max_new_cost * present)
            .then_some(grouping)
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

#[cfg(test)]
mod tests {
    use super::*;

    /// Of 64 equally busy LPs in two blocks, where each talks to its `partner`.
    fn grouping(partner: fn(u32) -> u32) -> Option<Grouping> {
        let layout = Layout::new(64, 2, &|_| None).unwrap();
        let routes = [0, 32].map(|first| {
            Vec::from_iter((0..512).map(|at| first + at / 16).map(|lp| [lp, partner(lp)]))
        });
        let mut survey = Survey::new(&layout);
        (0..64).for_each(|lp| survey.add_load(lp as usize / 32, lp, 1000, 0));
        survey.samples.extend(routes.iter().map(|routes| (&routes[..], 1.0)));
        survey.better_grouping()
    }

    #[test]
    fn lps_that_talk_are_brought_together_unless_they_already_are() {
        let found = grouping(|lp| lp ^ 32).unwrap();
        assert!((0..32).all(|lp| found.place(lp, 2) == found.place(lp + 32, 2)));
        assert!(grouping(|lp| lp ^ 1).is_none());
    }
}

//! Where a network's jobs can go, and how often, if none is lost. The nodes of an array are alike, and count as one.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use straggler_engine::Error;

use super::network::{Network, ROUNDING, Way};
use crate::require;

const MAX_LINKS: usize = 10_000_000;
/// How many links the traffic equations may follow before they are given up.
const MAX_STEPS: usize = 50_000_000;

/// A class at a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Stop {
    pub group: usize,
    pub class: u8,
    /// For a task: where it ends.
    pub join: Option<usize>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Link {
    pub to: usize,
    /// How many jobs or tasks take it, for each visit to its start.
    pub weight: f64,
    pub travel: f64,
}

/// Closed jobs that go round the same stops.
#[derive(Debug)]
pub(crate) struct Chain {
    /// The first stop that they keep coming back to.
    pub home: usize,
    /// Whether chance has no say in which chain a job ends up in.
    pub is_sure: bool,
    /// The stops that have some at time 0.
    pub starts: Vec<usize>,
    pub jobs: u64,
}

#[derive(Debug, Default)]
pub(crate) struct Flows {
    /// Only those that can be reached, in the order in which they are.
    pub stops: Vec<Stop>,
    numbers: FxHashMap<Stop, usize>,
    pub links: Vec<Vec<Link>>,
    /// Whether a job can leave the network from each stop, or a task end.
    is_exit: Vec<bool>,
}

/// Each of some running sums, less the one before.
fn steps(sums: impl Iterator<Item = f64>) -> impl Iterator<Item = f64> {
    sums.scan(0.0, |before, sum| Some(sum - std::mem::replace(before, sum)))
}

/// For each stop, the first of the `goals` that it is or leads to, given those `before` each.
fn first_led_to(before: &[Vec<usize>], goals: impl Iterator<Item = usize>) -> Vec<Option<usize>> {
    let (mut labels, mut open) = (vec![None; before.len()], Vec::new());
    for goal in goals {
        open.push(goal);
        while let Some(at) = open.pop() {
            if labels[at].is_none() {
                labels[at] = Some(goal);
                open.extend(&before[at]);
            }
        }
    }
    labels
}

impl Flows {
    pub fn of(network: &Network) -> Result<Self, Error> {
        let (mut flows, mut links) = (Self::default(), 0);
        for (group, it) in network.groups.iter().enumerate() {
            for class in it.sources.iter().map(|it| it.0).chain(it.jobs.iter().map(|it| it.0)) {
                flows.number(Stop { group, class, join: None });
            }
        }
        while let Some(&stop) = flows.stops.get(flows.links.len()) {
            links += flows.explore(network, stop);
            require(
                links <= MAX_LINKS,
                "node",
                "routes times classes are over the limit of 10 million",
            )?;
        }
        Ok(flows)
    }

    fn number(&mut self, stop: Stop) -> usize {
        *self.numbers.entry(stop).or_insert_with(|| {
            self.stops.push(stop);
            self.stops.len() - 1
        })
    }

    /// The stop at which jobs of this class come in from outside.
    pub fn entrance(&self, group: usize, class: u8) -> usize {
        self.numbers[&Stop { group, class, join: None }]
    }

    /// Adds a stop's links, and says how many.
    fn explore(&mut self, network: &Network, stop: Stop) -> usize {
        let (group, mut links, mut staying) = (&network.groups[stop.group], Vec::new(), 0.0);
        let becomes = &group.rules(stop.class).becomes;
        let kept = Some((1.0, stop.class)).filter(|_| becomes.last().is_none_or(|it| it.0 < 1.0));
        let classes = || becomes.iter().chain(&kept);
        for (share, class) in steps(classes().map(|it| it.0)).zip(classes().map(|it| it.1)) {
            let mut follow = |way: &Way, weight: f64, join: Option<usize>| {
                let travel = way.travel.as_ref().map_or(0.0, |time| time.mean);
                let targets = way.targets.iter().filter(|target| Some(target.group) != join);
                let first = links.len();
                links.extend(targets.map(|target| Link {
                    to: self.number(Stop { group: target.group, class, join }),
                    weight: weight * f64::from(target.len),
                    travel,
                }));
                links[first..].iter().map(|link: &Link| link.weight).sum::<f64>()
            };
            let rules = group.rules(class);
            for (part, way) in steps(rules.ways.iter().map(|way| way.up_to)).zip(&rules.ways) {
                staying += follow(way, share * part / f64::from(way.len), stop.join);
            }
            if let Some((branches, join)) = &rules.fork {
                follow(branches, share, Some(*join));
                let to = self.number(Stop { group: *join, class, ..stop });
                links.push(Link { to, weight: share, travel: 0.0 });
                staying += share;
            }
        }
        self.is_exit.push(staying < 1.0 - ROUNDING / 2.0);
        self.links.push(links);
        self.links[self.links.len() - 1].len()
    }

    /// The stops that jobs from this one really go to, leaving out its tasks.
    fn next_stops(&self, from: usize) -> impl Iterator<Item = usize> {
        let links = self.links[from].iter().filter(|link| link.weight > 0.0);
        links.map(|link| link.to).filter(move |&to| self.stops[to].join == self.stops[from].join)
    }

    /// For each stop, those that jobs come to it from.
    fn previous_stops(&self) -> Vec<Vec<usize>> {
        let mut before = vec![Vec::new(); self.stops.len()];
        (0..self.stops.len())
            .for_each(|from| self.next_stops(from).for_each(|to| before[to].push(from)));
        before
    }

    /// For each stop, whether it is one of the `goals` or leads to one.
    fn leading_to(&self, goals: Vec<bool>) -> Vec<bool> {
        let labels = first_led_to(&self.previous_stops(), (0..goals.len()).filter(|&at| goals[at]));
        labels.iter().map(Option::is_some).collect()
    }

    /// For each stop, whether its jobs can ever leave.
    pub fn can_leave(&self) -> Vec<bool> {
        self.leading_to(self.is_exit.clone())
    }

    /// A group from which jobs neither leave nor take any time.
    pub fn timeless_loop(&self, network: &Network) -> Option<usize> {
        let takes_time = |at: usize| {
            let Stop { group, class, .. } = self.stops[at];
            network.groups[group].rules(class).service.as_ref().is_some_and(|it| it.mean > 0.0)
                || self.links[at].iter().any(|link| link.weight > 0.0 && link.travel > 0.0)
        };
        // A fork takes as long as its tasks. Those that take none are left to the engine to catch.
        let forks = |at: usize| {
            self.links[at].iter().any(|it| self.stops[it.to].join != self.stops[at].join)
        };
        let goals = (0..self.stops.len()).map(|at| self.is_exit[at] || takes_time(at) || forks(at));
        self.leading_to(goals.collect()).iter().position(|it| !it).map(|at| self.stops[at].group)
    }

    /// A group whose tasks can lead to more tasks for the same join.
    pub fn endless_fork(&self) -> Option<usize> {
        let mut nested = Vec::new();
        for (stop, links) in self.stops.iter().zip(&self.links) {
            let joins = links.iter().map(|link| self.stops[link.to]);
            // A task's link to its own join is left out, so any that is there is that of a job which forks.
            let inner = joins.filter(|to| to.join != stop.join || Some(to.group) == stop.join);
            nested.extend(inner.filter_map(|to| Some((stop.join?, to.join?, stop.group))));
        }
        loop {
            let (len, outer) =
                (nested.len(), rustc_hash::FxHashSet::from_iter(nested.iter().map(|it| it.0)));
            nested.retain(|it| outer.contains(&it.1));
            if nested.len() == len {
                return nested.first().map(|it| it.2);
            }
        }
    }

    pub fn chains(&self, network: &Network) -> Vec<Chain> {
        let (can_leave, before) = (self.can_leave(), self.previous_stops());
        let closed = || (0..self.stops.len()).filter(|&at| !can_leave[at]);
        // A stop that leads to none before it, and to no later one of its like, is one that its jobs keep coming back to.
        let firsts = first_led_to(&before, closed());
        let homes = first_led_to(&before, closed().rev().filter(|&at| firsts[at] == Some(at)));
        let is_sure = closed().all(|from| self.next_stops(from).all(|to| homes[to] == homes[from]));
        let mut chains = BTreeMap::new();
        for (at, group) in network.groups.iter().enumerate() {
            let starts = group.jobs.iter().map(|&(class, jobs)| (self.entrance(at, class), jobs));
            for (start, jobs) in starts.filter(|it| !can_leave[it.0]) {
                let home = homes[start].expect("closed jobs end up going round");
                let chain = chains.entry(home).or_insert(Chain {
                    home,
                    starts: Vec::new(),
                    jobs: 0,
                    is_sure,
                });
                chain.starts.push(start);
                chain.jobs += u64::from(jobs) * group.lps.len() as u64;
            }
        }
        chains.into_values().collect()
    }

    /// The visits to each stop that follow from these `arrivals`, if jobs end on coming back to the stop `until`.
    /// `None` if that has no answer, or takes too long to find.
    pub fn visits(&self, mut arrivals: Vec<f64>, until: Option<usize>) -> Option<Vec<f64>> {
        let (mut visits, size) =
            (vec![0.0; arrivals.len()], self.links.iter().map(|it| it.len() + 1));
        for _ in 0..(MAX_STEPS / size.sum::<usize>()).min(1_000_000) {
            let mut is_settled = true;
            for (at, links) in self.links.iter().enumerate() {
                let more = std::mem::take(&mut arrivals[at]);
                visits[at] += more;
                is_settled &= more <= 1e-15 * visits[at];
                let links = links.iter().filter(|link| Some(link.to) != until);
                links.for_each(|link| arrivals[link.to] += more * link.weight);
            }
            if is_settled {
                return Some(visits);
            }
        }
        None
    }
}

//! Reasons to distrust a queueing network's results: overload, deadlock, a short run, or its start.

use std::ops::Range;

use straggler_engine::Model;
use straggler_models::queueing::multiclass::Totals;
use straggler_models::theory::queues::Traffic;

use crate::analysis::queues::Memory;
use crate::input::queueing::Built;
use crate::terminal::{counted, listed, long_duration, percent, significant};

/// A trusted run lasts this many relaxation times of each node, though the nodes of an array can share all but the least.
const RELAXATIONS: f64 = 400.0;
const MIN_RELAXATIONS: f64 = 100.0;
const MIN_BATCHES: usize = 12;
const NOTABLE_BIAS: f64 = 0.02;
const MAX_BIAS: f64 = 0.25;

pub struct Doubts<'a> {
    built: &'a Built,
    traffic: &'a Traffic<'a>,
    span: Range<f64>,
    /// For each node with servers and open jobs: the work that those bring, over the servers' time.
    pub loads: Vec<Option<f64>>,
    relaxations: Vec<f64>,
    trips: Totals,
    /// A node at which closed jobs were lost.
    leak: Option<usize>,
    /// The nodes that gained far more jobs than chance explains, all through the run, and how many.
    growing: Vec<(usize, u64)>,
    /// The classes that no job had.
    unused: Vec<&'a String>,
    /// The nodes whose batches follow a trend.
    pub drifting: Vec<usize>,
}

impl<'a> Doubts<'a> {
    /// `totals` are for each node and class, and then for each class's trips.
    pub fn new(
        built: &'a Built,
        traffic: &'a Traffic<'a>,
        totals: &[Vec<Totals>],
        span: Range<f64>,
    ) -> Self {
        let (rates, is_closed, burstiness) =
            (traffic.open_rates(), traffic.closed_classes(), traffic.burstiness());
        let seconds = span.end - span.start;
        let of_node = |(node, parts): (usize, &Vec<Totals>)| {
            let (all, servers) = (parts.iter().copied().sum::<Totals>(), traffic.servers(node));
            let has_closed = is_closed[node].contains(&true);
            let planned = rates.as_ref().map(|rates| &rates[node]);
            let work = |(class, it): (usize, &Totals)| {
                // The traffic equations are exact, unless jobs are lost or held up on the way, or pick their queues.
                let is_borne_out = |rate: &f64| {
                    let expected = rate * seconds;
                    is_closed[node][class]
                        || (it.arrivals as f64 - expected).abs()
                            < 5.0 * (burstiness * expected).sqrt()
                };
                let rate = planned
                    .map(|it| it[class])
                    .filter(is_borne_out)
                    .unwrap_or(it.arrivals as f64 / seconds);
                rate * traffic.service(node, class)
            };
            let load =
                servers.map(|servers| parts.iter().enumerate().map(work).sum::<f64>() / servers);
            let held = all.busy_seconds + all.blocked_seconds;
            // Or the runs that happened to be calm, and so are most wrong, would be those that are trusted.
            let least = load.filter(|_| !traffic.is_bounded(node)).unwrap_or(0.0);
            let share = |seconds_held: f64| {
                servers.map_or(0.0, |servers| seconds_held / (servers * seconds))
            };
            // A blocked job need not be keeping a server from work, but if it is, the queue shows that.
            let jobs =
                all.job_seconds / (seconds * f64::from(built.nodes[node].count.unwrap_or(1)));
            let busy = share(held).min(jobs / (1.0 + jobs)).max(share(all.busy_seconds)).max(least);
            let relaxation = traffic.relaxation(
                node,
                busy,
                held / all.served.max(1) as f64,
                has_closed,
                burstiness,
            );
            (load.filter(|&it| it > 0.0 || !has_closed), relaxation)
        };
        let (loads, relaxations) =
            totals.iter().take(built.nodes.len()).enumerate().map(of_node).unzip();
        let trips = totals[built.nodes.len()].iter().copied().sum();
        let leaks = |node: &usize| {
            totals[*node]
                .iter()
                .zip(&is_closed[*node])
                .any(|(it, &is_closed)| is_closed && it.lost + it.baulked + it.reneged > 0)
        };
        let is_unused = |class: usize| totals[built.nodes.len()][class].arrivals == 0;
        let unused =
            built.classes.iter().enumerate().filter(|it| is_unused(it.0)).map(|it| it.1).collect();
        let growth = |(node, parts): (usize, &Vec<Totals>)| {
            let all: Totals = parts.iter().copied().sum();
            let gain =
                all.arrivals.saturating_sub(all.served + all.lost + all.baulked + all.reneged);
            let by_chance = 5.0 * (burstiness * all.arrivals as f64).sqrt();
            (gain as f64 > by_chance.max(1.5 * all.job_seconds / seconds)).then_some((node, gain))
        };
        let is_long = traffic.period().is_none_or(|period| seconds > 4.0 * period);
        let growing = totals[..built.nodes.len()]
            .iter()
            .enumerate()
            .filter(|_| is_long)
            .filter_map(growth)
            .collect();
        let leak = (0..built.nodes.len()).find(leaks);
        Self {
            built,
            traffic,
            span,
            loads,
            relaxations,
            trips,
            leak,
            growing,
            unused,
            drifting: Vec::new(),
        }
    }

    fn seconds(&self) -> f64 {
        self.span.end - self.span.start
    }

    fn slowest(&self) -> f64 {
        self.relaxations.iter().copied().fold(0.0, f64::max).min(self.seconds())
    }

    fn spell(&self, node: usize) -> f64 {
        self.relaxations[node] / f64::from(self.built.nodes[node].count.unwrap_or(1))
    }

    /// How long the start is felt: the network must fill, and its slowest queue settle.
    fn settling(&self) -> f64 {
        self.slowest() + self.trips.trip_seconds / self.trips.trips.max(1) as f64
    }

    pub fn memory(&self) -> Memory {
        let felt = self.settling() * (-self.span.start / self.settling()).exp();
        Memory {
            relaxation: self.slowest(),
            spell: (0..self.loads.len()).map(|node| self.spell(node)).fold(0.0, f64::max),
            bias: if felt > 0.0 { (felt / self.seconds()).min(1.0) } else { 0.0 },
        }
    }

    fn overloaded(&self, is_bounded: bool) -> impl Iterator<Item = usize> {
        let is_over = |node: &usize| self.loads[*node].is_some_and(|load| load >= 1.0 - 1e-9);
        (0..self.loads.len())
            .filter(is_over)
            .filter(move |&node| self.traffic.is_bounded(node) == is_bounded)
    }

    fn trap(&self) -> Option<usize> {
        self.traffic.trap.filter(|_| self.trips.failed_trips == 0)
    }

    /// If not, there are no long-run values, or the run has not come near them.
    pub fn is_stable(&self) -> bool {
        self.trap().is_none()
            && self.overloaded(false).next().is_none()
            && self.growing.is_empty()
            && self.memory().bias < MAX_BIAS
    }

    pub fn names_of(&self, lps: &[usize]) -> Vec<String> {
        lps.iter().filter_map(|&lp| self.built.network.lp_name(lp)).collect()
    }

    fn name(&self, node: usize) -> String {
        format!("{:?}", self.built.nodes[node].name)
    }

    /// `batches` is `None` if the intervals come from several runs.
    pub fn warnings(
        &self,
        deadlock: Option<&(Vec<usize>, f64)>,
        batches: Option<usize>,
    ) -> Vec<String> {
        let unused = self.unused.iter().map(|class| format!("no job came to any node with the class {class:?}; a node's own arrivals and jobs are of the first class"));
        match deadlock {
            Some(deadlock) => vec![self.of_deadlock(deadlock, batches.is_some())],
            None if self.traffic.is_endless() => {
                self.of_the_long_run(batches).into_iter().chain(unused).collect()
            }
            None if self.trips.arrivals == 0 && self.span.start > 0.0 => {
                vec!["no job came after the warm-up (see --warmup)".into()]
            }
            None => unused.collect(),
        }
    }

    fn of_deadlock(&self, (circle, since): &(Vec<usize>, f64), has_time: bool) -> String {
        let names = listed(self.names_of(circle).into_iter().map(|name| format!("{name:?}")));
        let since =
            if has_time { format!(" since {}", long_duration(*since)) } else { String::new() };
        format!(
            "blocking deadlock: {names} are full, and each has waited for room at the next{since}; give one a larger buffer, or let it lose jobs"
        )
    }

    fn of_the_long_run(&self, batches: Option<usize>) -> Vec<String> {
        let overloaded = |is_bounded: bool| {
            let digits = if batches.is_some() { 3 } else { 2 };
            let describe = |node: usize| {
                format!(
                    "{} ({})",
                    self.name(node),
                    significant(self.loads[node].unwrap_or_default(), digits)
                )
            };
            Some(Vec::from_iter(self.overloaded(is_bounded).map(describe)))
                .filter(|it| !it.is_empty())
                .map(|it| listed(it.into_iter()))
        };
        let mut warnings = Vec::from_iter(self.trap().map(|node| {
            format!(
                "the jobs that arrive at {} can never leave, so the load grows without end",
                self.name(node)
            )
        }));
        warnings.extend(overloaded(false).map(|nodes| {
            format!("the load is 1 or more at {nodes}, so the queue grows without end, and the results depend on --end")
        }));
        if warnings.is_empty() && !self.growing.is_empty() {
            let gain = |&(node, jobs): &(usize, u64)| {
                batches.map_or(self.name(node), |_| {
                    format!("{} (by {})", self.name(node), counted(jobs, "job"))
                })
            };
            let nodes = listed(self.growing.iter().map(gain));
            return vec![format!(
                "the queue grew all through the run at {nodes}, so more work comes than can get through, and the results depend on --end"
            )];
        } else if warnings.is_empty() {
            warnings.extend(self.shortness(batches));
        }
        warnings.extend(overloaded(true).map(|nodes| {
            format!(
                "the load is 1 or more at {nodes}, so some jobs must be turned away or held back"
            )
        }));
        warnings.extend(self.leak.map(|node| {
            format!("jobs of a closed class left unserved at {}, and none replaces them, so the class dies out", self.name(node))
        }));
        warnings
    }

    fn shortness(&self, batches: Option<usize>) -> Option<String> {
        let needed = |node: usize| {
            (RELAXATIONS * self.spell(node)).max(MIN_RELAXATIONS * self.relaxations[node])
        };
        let slowest = (0..self.loads.len()).max_by(|&a, &b| needed(a).total_cmp(&needed(b)))?;
        let for_batches = self.traffic.period().unwrap_or(0.0) * MIN_BATCHES as f64;
        let (needed, bias) = (needed(slowest).max(for_batches), self.memory().bias);
        if batches.is_some_and(|batches| batches < MIN_BATCHES || self.seconds() < needed) {
            let advice = match needed {
                _ if needed > 1e4 * self.seconds() => "measure for far longer".into(),
                _ => format!(
                    "measure for {} or more after the warm-up",
                    long_duration(1.2 * needed.max(self.seconds()))
                ),
            };
            Some(format!("the run is too short for trustworthy intervals; {advice} (see --end)"))
        } else if batches.is_some() && !self.drifting.is_empty() {
            let nodes = listed(self.drifting.iter().map(|&node| self.name(node)));
            Some(format!(
                "the queue drifts all through the run at {nodes}, so the intervals are too narrow; use a longer --warmup and --end"
            ))
        } else if bias > NOTABLE_BIAS && batches.is_some() {
            let warmup = long_duration(4.0 * self.settling());
            Some(format!(
                "start-up bias shows: figures may be off by {}; use a --warmup of {warmup}",
                percent(bias)
            ))
        } else {
            // Many runs narrow the intervals, and leave the bias as it is.
            (batches.is_none() && bias > NOTABLE_BIAS / 10.0)
                .then(|| "start-up bias shows: each run starts unsettled, which the intervals do not allow for; use a longer --warmup".into())
        }
    }
}

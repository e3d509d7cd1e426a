//! Reasons to distrust a queueing network's results: overload, deadlock, a short run, or its start.

use std::ops::Range;

use straggler_engine::Model;
use straggler_models::queueing::multiclass::Totals;
use straggler_models::theory::queues::Traffic;

use crate::analysis::queues::Memory;
use crate::input::queueing::Built;
use crate::terminal::{listed, long_duration, percent, significant};

/// A trusted run lasts this many relaxation times of each node, though the nodes of an array can share all but the least.
const RELAXATIONS: f64 = 400.0;
const MIN_RELAXATIONS: f64 = 100.0;
const MIN_BATCHES: usize = 12;
const NOTABLE_BIAS: f64 = 0.02;

pub struct Doubts<'a> {
    built: &'a Built,
    traffic: &'a Traffic<'a>,
    span: Range<f64>,
    /// For each node with servers and open jobs: the work that those bring, over the servers' time.
    pub loads: Vec<Option<f64>>,
    relaxations: Vec<f64>,
    trips: Totals,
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
            (traffic.open_rates(), traffic.closed_nodes(), traffic.burstiness());
        let seconds = span.end - span.start;
        let of_node = |(node, parts): (usize, &Vec<Totals>)| {
            let (all, servers) = (parts.iter().copied().sum::<Totals>(), traffic.servers(node));
            let planned = rates.as_ref().map(|rates| &rates[node]);
            let work = |(class, it): (usize, &Totals)| {
                // The traffic equations are exact, unless jobs are lost or held up on the way, or pick their queues.
                let is_borne_out = |rate: &f64| {
                    let expected = rate * seconds;
                    is_closed[node]
                        || (it.arrivals as f64 - expected).abs()
                            < 5.0 * (burstiness * expected).sqrt()
                };
                let rate = planned
                    .map(|it| it[class])
                    .filter(is_borne_out)
                    .unwrap_or(it.arrivals as f64 / seconds);
                rate * (traffic.service(node, class) + it.blocked_seconds / it.served.max(1) as f64)
            };
            let load =
                servers.map(|servers| parts.iter().enumerate().map(work).sum::<f64>() / servers);
            let held = all.busy_seconds + all.blocked_seconds;
            let busy = servers.map_or(0.0, |servers| held / (servers * seconds));
            let relaxation = traffic.relaxation(
                node,
                busy,
                held / all.served.max(1) as f64,
                is_closed[node],
                burstiness,
            );
            (load.filter(|&it| it > 0.0 || !is_closed[node]), relaxation)
        };
        let (loads, relaxations) =
            totals.iter().take(built.nodes.len()).enumerate().map(of_node).unzip();
        let trips = totals[built.nodes.len()].iter().copied().sum();
        Self { built, traffic, span, loads, relaxations, trips, drifting: Vec::new() }
    }

    fn seconds(&self) -> f64 {
        self.span.end - self.span.start
    }

    fn slowest(&self) -> f64 {
        self.relaxations.iter().copied().fold(0.0, f64::max).min(self.seconds())
    }

    /// How long the start is felt: the network must fill, and its slowest queue settle.
    fn settling(&self) -> f64 {
        self.slowest() + self.trips.trip_seconds / self.trips.trips.max(1) as f64
    }

    pub fn memory(&self) -> Memory {
        let felt = self.settling() * (-self.span.start / self.settling()).exp();
        Memory {
            relaxation: self.slowest(),
            bias: if felt > 0.0 { (felt / self.seconds()).min(1.0) } else { 0.0 },
        }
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
        if let Some((circle, since)) = deadlock {
            let names = listed(self.names_of(circle).into_iter().map(|name| format!("{name:?}")));
            let since =
                batches.map_or(String::new(), |_| format!(" since {}", long_duration(*since)));
            return vec![format!(
                "blocking deadlock: {names} are full, and each has waited for room at the next{since}; give one a larger buffer, or let it lose jobs"
            )];
        } else if !self.traffic.is_endless() {
            return Vec::new();
        }
        let overloaded = |is_bounded: bool| {
            let is_over = |node: &usize| {
                self.loads[*node].is_some_and(|it| it >= 1.0 - 1e-9)
                    && self.traffic.is_bounded(*node) == is_bounded
            };
            let digits = if batches.is_some() { 3 } else { 2 };
            let describe = |node: usize| {
                format!(
                    "{} ({})",
                    self.name(node),
                    significant(self.loads[node].unwrap_or_default(), digits)
                )
            };
            Some(Vec::from_iter((0..self.loads.len()).filter(is_over).map(describe)))
                .filter(|it| !it.is_empty())
                .map(|it| listed(it.into_iter()))
        };
        let mut warnings = Vec::from_iter(
            self.traffic.trap.filter(|_| self.trips.failed_trips == 0).map(|node| {
                format!(
                    "the jobs that arrive at {} can never leave, so the load grows without end",
                    self.name(node)
                )
            }),
        );
        warnings.extend(overloaded(false).map(|nodes| {
            format!("the load is 1 or more at {nodes}, so the queue grows without end, and the results depend on --end")
        }));
        if warnings.is_empty() {
            warnings.extend(self.shortness(batches));
        }
        warnings.extend(overloaded(true).map(|nodes| {
            format!(
                "the load is 1 or more at {nodes}, so some jobs must be turned away or held back"
            )
        }));
        if self.traffic.closed_jobs() > 0
            && !self.traffic.has_open_jobs()
            && self.trips.failed_trips > 0
        {
            warnings.push(
                "closed jobs were lost, and none replaces them; give their nodes full = \"block\""
                    .into(),
            );
        }
        warnings
    }

    fn shortness(&self, batches: Option<usize>) -> Option<String> {
        let needed = |node: usize| {
            self.relaxations[node]
                * (RELAXATIONS / f64::from(self.built.nodes[node].count.unwrap_or(1)))
                    .max(MIN_RELAXATIONS)
        };
        let slowest = (0..self.loads.len()).max_by(|&a, &b| needed(a).total_cmp(&needed(b)))?;
        let for_batches = self.traffic.period().unwrap_or(0.0) * MIN_BATCHES as f64;
        let (needed, bias) = (needed(slowest).max(for_batches), self.memory().bias);
        if batches.is_some_and(|batches| batches < MIN_BATCHES || self.seconds() < needed) {
            let advice = match needed {
                _ if needed > 1e4 * self.seconds() => {
                    format!("{} is almost never idle", self.name(slowest))
                }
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

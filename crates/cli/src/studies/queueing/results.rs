//! A queueing network's results, with their intervals and theory's figures.

use serde_json::json;
use straggler_engine::Simulation;
use straggler_models::queueing::multiclass::{Network, Station};
use straggler_models::theory::queues::{Means, ProductForm, Traffic};

use super::doubts::Doubts;
use crate::analysis::batches::{Calendar, Cuts};
use crate::analysis::history::History;
use crate::analysis::queues::{self, Cut, Memory, Series, Tally};
use crate::failure::Result;
use crate::findings::{Findings, Member, QueueFindings, object};
use crate::input::queueing::Built;
use crate::packed::Packed;
use crate::parameters::{Object, key};

pub fn tally(station: &Station, class: usize, time: f64, is_detailed: bool) -> Tally {
    let totals = station.totals(class, time);
    match is_detailed {
        true => Tally {
            totals,
            waits: station.waits(class).clone(),
            sojourns: station.sojourns(class).clone(),
        },
        false => Tally { totals, ..Tally::default() },
    }
}

/// What one run measured.
pub struct Run<'a> {
    built: &'a Built,
    traffic: &'a Traffic<'a>,
    /// The earlier cuts, which are read one node at a time.
    cuts: Vec<(f64, &'a Packed<Tally>)>,
    start: f64,
    end: f64,
    /// For each node and class, and then for each class's trips.
    last: Vec<Tally>,
}

impl<'a> Run<'a> {
    pub fn new(
        built: &'a Built,
        traffic: &'a Traffic<'a>,
        cuts: &'a Cuts<Packed<Tally>>,
        calendar: &Calendar,
        (end, last): (f64, Vec<Tally>),
    ) -> Self {
        let start = calendar.warmup.min(end);
        Self { built, traffic, cuts: cuts.starts(calendar, end).collect(), start, end, last }
    }

    fn classes(&self) -> usize {
        self.built.classes.len().max(1)
    }

    /// Fills in the results, their intervals and the warnings.
    pub fn describe(
        &self,
        findings: &mut Findings,
        history: Option<History>,
        deadlock: Option<(Vec<usize>, f64)>,
    ) {
        let Built { nodes, classes, .. } = self.built;
        let wholes = Vec::from_iter(
            self.last
                .chunks(self.classes())
                .map(|it| Vec::from_iter(it.iter().map(|it| it.totals))),
        );
        let mut doubts = Doubts::new(self.built, self.traffic, &wholes, self.start..self.end);
        let (memory, batches) = (doubts.memory(), self.cuts.len());
        let reach = queues::reach(batches, self.end - self.start, memory)
            .filter(|_| doubts.is_stable() && deadlock.is_none());
        let mut earlier =
            Vec::from_iter(self.cuts.iter().map(|(time, tallies)| (*time, tallies.padded())));
        // The next node's figures, or after the last, those of the trips.
        let mut next = |node: Option<usize>, last: &[Tally]| {
            let rows = earlier
                .iter_mut()
                .map(|(time, tallies)| (*time, Vec::from_iter(tallies.take(last.len()))));
            let mut rows = Vec::from_iter(rows.chain([(self.end, last.to_vec())]));
            rows.extend((rows.len() == 1).then(|| rows[0].clone()));
            let mut figures = |class: Option<usize>| {
                let cut = |(time, tallies): &(f64, Vec<Tally>)| Cut {
                    tally: class
                        .map_or_else(|| Tally::sum(tallies), |class| tallies[class].clone()),
                    time: *time,
                    capacity: node.and_then(|node| self.traffic.capacity(node, *time)),
                };
                let cuts = Vec::from_iter(rows.iter().map(cut));
                let series = Series::new(&cuts, memory, reach);
                doubts
                    .drifting
                    .extend(node.filter(|_| class.is_none() && series.drifts(nodes.len())));
                if node.is_some() { series.of_node() } else { series.of_trips() }
            };
            let mut all = figures(None);
            if !classes.is_empty() {
                all.nest(
                    "classes",
                    classes.iter().enumerate().map(|(at, name)| (name.clone(), figures(Some(at)))),
                );
            }
            all
        };
        let mut lasts = self.last.chunks(self.classes());
        let mut of_nodes = Vec::from_iter(
            (0..nodes.len()).zip(&mut lasts).map(|(node, last)| next(Some(node), last)),
        );
        let mut all = next(None, lasts.next().expect("the trips come last"));
        for (figures, load) in of_nodes.iter_mut().zip(&doubts.loads) {
            figures.results.shift_insert(4, "load".into(), json!(load));
        }
        all.nest("nodes", nodes.iter().map(|it| it.name.clone()).zip(of_nodes));

        let is_replicated = findings.parameters.optional_count(key::REPLICATIONS) > Some(1);
        findings
            .warnings
            .extend(doubts.warnings(deadlock.as_ref(), (!is_replicated).then_some(batches)));
        (findings.results, findings.intervals) = (all.results, Some(all.intervals));
        findings.queues = Some(QueueFindings {
            nodes: nodes.clone(),
            classes: classes.clone(),
            is_bounded: (0..nodes.len()).map(|node| self.traffic.is_bounded(node)).collect(),
            is_closed: self.traffic.closed_jobs() > 0 && !self.traffic.has_open_jobs(),
            analytic: self.traffic.product_form().map(|it| self.analytic(&it)),
            deadlock: deadlock.map(|it| doubts.names_of(&it.0)),
            history,
            members: Vec::new(),
        });
    }

    /// In the shape of the results.
    fn analytic(&self, theory: &ProductForm) -> Object {
        let with_classes = |parts: &[Means], has_parts: bool, figures: &dyn Fn(Means) -> Object| {
            let mut all = figures(parts.iter().copied().sum());
            let classes = self
                .built
                .classes
                .iter()
                .zip(parts)
                .map(|(name, it)| (name.clone(), figures(*it).into()));
            if has_parts && !self.built.classes.is_empty() {
                all.insert("classes".into(), Object::from_iter(classes).into());
            }
            all
        };
        let of_node = |node: usize| {
            with_classes(&theory.nodes[node], true, &|Means { throughput, jobs, busy }| {
                object(json!({
                    "throughput": throughput,
                    "utilization": self.traffic.servers(node).map(|servers| busy / servers),
                    "mean_jobs": jobs,
                    "mean_waiting_jobs": jobs - busy,
                    "mean_sojourn_seconds": jobs / throughput,
                    "mean_wait_seconds": (jobs - busy) / throughput,
                }))
            })
        };
        let mut all = with_classes(&theory.trips, !theory.changes_class, &|it| {
            object(
                json!({ "throughput": it.throughput, "mean_sojourn_seconds": it.jobs / it.throughput }),
            )
        });
        let nodes = self
            .built
            .nodes
            .iter()
            .enumerate()
            .map(|(at, it)| (it.name.clone(), of_node(at).into()));
        all.insert("nodes".into(), Object::from_iter(nodes).into());
        all
    }

    /// The figures of each node of each array.
    pub fn members(&self, simulation: &Simulation<Network>) -> Result<Vec<Member>> {
        let read = |lp: usize, station: &Station| {
            let (node, member) = self.built.network.node_of(lp);
            let count = f64::from(self.built.nodes[node].count?);
            let cut = |tally, time| Cut {
                tally,
                time,
                capacity: self.traffic.capacity(node, time).map(|it| it / count),
            };
            let parts = Vec::from_iter(
                (0..self.classes()).map(|class| tally(station, class, self.end, true)),
            );
            let cuts = [cut(Tally::default(), self.start), cut(Tally::sum(&parts), self.end)];
            let results = Series::new(&cuts, Memory::default(), None).of_node().results;
            Some(Member {
                node,
                number: member + 1,
                figures: results.values().map(|it| it.as_f64()).collect(),
            })
        };
        Ok(simulation.gather(read)?.into_iter().flatten().collect())
    }
}

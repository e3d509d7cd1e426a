//! What a run found of a queueing network, besides its results.
//!
//! Results, intervals and theory's figures have one shape: those of the trips, with `classes` and `nodes` by name, and
//! `classes` again in each node.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::object;
use crate::analysis::history::History;
use crate::input::queueing::Sketch;
use crate::parameters::Object;

/// One node of an array.
#[derive(Serialize, Deserialize)]
pub struct Member {
    pub node: usize,
    /// From 1.
    pub number: usize,
    /// In the order of a node's results, without its load.
    pub figures: Vec<Option<f64>>,
}

pub struct QueueFindings {
    pub nodes: Vec<Sketch>,
    pub classes: Vec<String>,
    /// For each node, whether it turns jobs away rather than let its queue grow.
    pub is_bounded: Vec<bool>,
    pub is_closed: bool,
    pub analytic: Option<Object>,
    pub deadlock: Option<Vec<String>>,
    pub history: Option<History>,
    /// Only for `--csv`.
    pub members: Vec<Member>,
}

/// The results, intervals and theory's figures of one node or class, or of the whole network.
#[derive(Clone, Copy)]
pub struct Part<'a>([Option<&'a Object>; 3]);

impl<'a> Part<'a> {
    pub fn new(
        results: &'a Object,
        intervals: Option<&'a Object>,
        analytic: Option<&'a Object>,
    ) -> Self {
        Self([Some(results), intervals, analytic])
    }

    fn within(self, kind: &str, name: &str) -> Self {
        Self(self.0.map(|it| it?.get(kind)?.get(name)?.as_object()))
    }

    pub fn node(self, name: &str) -> Self {
        self.within("nodes", name)
    }

    pub fn class(self, name: &str) -> Self {
        self.within("classes", name)
    }

    pub fn value(self, figure: &str) -> Option<f64> {
        self.0[0]?.get(figure)?.as_f64()
    }

    pub fn interval(self, figure: &str) -> Option<[f64; 2]> {
        let bounds = self.0[1]?.get(figure)?;
        Some([bounds.get(0)?.as_f64()?, bounds.get(1)?.as_f64()?])
    }

    pub fn analytic(self, figure: &str) -> Option<f64> {
        self.0[2]?.get(figure)?.as_f64()
    }

    /// Its own results, intervals and theory's figures, with `prefix` before each name.
    pub fn flat(self, prefix: &str) -> [Object; 3] {
        self.0.map(|it| {
            let own = it.into_iter().flatten().filter(|(_, value)| !value.is_object());
            own.map(|(name, value)| (format!("{prefix}{name}"), value.clone())).collect()
        })
    }
}

impl QueueFindings {
    /// The node whose servers are busiest, or most overloaded.
    pub fn bottleneck(&self, all: Part) -> Option<usize> {
        let strain = |(node, sketch): (usize, &Sketch)| {
            let part = all.node(&sketch.name);
            let load = part.value("load").filter(|&it| {
                it >= 1.0 && !self.is_bounded[node] && part.value("mean_blocked_jobs") == Some(0.0)
            });
            Some((node, load.or(part.value("utilization")).filter(|&it| it > 0.0)?))
        };
        self.nodes
            .iter()
            .enumerate()
            .filter_map(strain)
            .rev()
            .max_by(|a, b| a.1.total_cmp(&b.1))
            .map(|it| it.0)
    }

    pub fn to_json(&self, all: Part) -> Object {
        let bottleneck = self.bottleneck(all).map(|node| &self.nodes[node].name);
        object(
            json!({ "analytic": self.analytic, "bottleneck": bottleneck, "deadlock": self.deadlock }),
        )
    }

    /// For the whole network, each class, each node, each class there, and each node of an array.
    pub fn rows<'a>(&'a self, all: Part<'a>) -> impl Iterator<Item = Object> + 'a {
        let [figures, bounded, _] = all.node(&self.nodes[0].name).flat("");
        let names = Vec::from_iter(figures.keys().cloned());
        let of_members = Vec::from_iter(names.iter().filter(|name| *name != "load").cloned());
        let row = move |(node, member, class): (&str, Option<usize>, &str), part: Part| {
            let mut row = object(json!({ "node": node, "member": member, "class": class }));
            row.extend(names.iter().map(|name| (name.clone(), json!(part.value(name)))));
            for (name, bounds) in bounded.keys().map(|name| (name, part.interval(name))) {
                row.extend(
                    [("low", 0), ("high", 1)]
                        .map(|(end, at)| (format!("{name}_{end}"), json!(bounds.map(|it| it[at])))),
                );
            }
            let by_theory = [
                "throughput",
                "utilization",
                "mean_jobs",
                "mean_sojourn_seconds",
                "mean_wait_seconds",
            ];
            row.extend(
                by_theory.map(|name| (format!("analytic_{name}"), json!(part.analytic(name)))),
            );
            row
        };
        let of_member = row.clone();
        let nodes = [("", all)]
            .into_iter()
            .chain(self.nodes.iter().map(move |it| (it.name.as_str(), all.node(&it.name))));
        let parts = nodes.flat_map(|(node, part)| {
            let classes = self
                .classes
                .iter()
                .map(move |class| ((node, None, class.as_str()), part.class(class)));
            [((node, None, ""), part)].into_iter().chain(classes)
        });
        parts.map(move |(place, part)| row(place, part)).chain(self.members.iter().map(move |it| {
            let results = Object::from_iter(
                of_members.iter().cloned().zip(it.figures.iter().map(|it| Value::from(*it))),
            );
            of_member(
                (&self.nodes[it.node].name, Some(it.number), ""),
                Part::new(&results, None, None),
            )
        }))
    }
}

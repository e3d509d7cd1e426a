//! What a sweep keeps of each run.

use serde_json::{Value, json};

use crate::findings::{Ending, EngineFigures, Findings, QueueFindings, object};
use crate::parameters::Object;

/// A figure that is worth a column and a chart.
#[derive(Clone, Debug)]
pub enum Figure {
    /// One of the model's own, by its name in the results.
    Result(String),
    Engine(&'static str, fn(&EngineFigures) -> Value),
}

impl Figure {
    pub const OF_ENGINE: [Self; 5] = [
        Self::Engine("events_per_second", |engine| engine.events_per_second.into()),
        Self::Engine("efficiency", |engine| engine.counts.efficiency().into()),
        Self::Engine("anti_messages", |engine| engine.counts.anti_messages.into()),
        Self::Engine("null_messages", |engine| engine.counts.null_messages.into()),
        Self::Engine("wall_seconds", |engine| engine.wall_seconds.into()),
    ];

    pub fn name(&self) -> &str {
        match self {
            Self::Result(name) => name,
            Self::Engine(name, _) => name,
        }
    }
}

/// The model's figures over some part of a run, by name.
pub struct Measured {
    pub results: Object,
    pub intervals: Option<Object>,
    analytic: Option<Object>,
}

pub struct Row {
    /// The flags' values, by their names in the JSON.
    pub parameters: Value,
    pub all: Measured,
    pub busy_hour: Option<Measured>,
    /// Present for a network.
    pub cells_missing_target: Option<usize>,
    engine: EngineFigures,
    pub digest: u64,
    pub ending: Ending,
    pub warnings: Vec<String>,
    pub json: Object,
    /// For a queueing network: the results that get a column and a chart.
    pub of_queues: Option<Vec<String>>,
}

/// With more nodes, the CSV has columns only for those that are varied.
const MAX_NODES: usize = 100;

/// A queueing network's figures under names such as `doctor.utilization`; and the chief ones: those of the trips, and of the
/// nodes that are varied, or else of the bottleneck.
fn flattened(
    queues: &QueueFindings,
    findings: &Findings,
    varied: &[String],
) -> (Measured, Vec<String>) {
    let (all, outline) = (findings.whole(), findings.parameters.outline.as_ref());
    let mut chief =
        Vec::from_iter(varied.iter().filter_map(|path| Some(outline?.owner(path).ok()?.0)));
    chief.retain(|&node| queues.nodes.get(node).is_some_and(|it| !it.servers.is_empty()));
    chief.dedup();
    let kept = (0..queues.nodes.len())
        .filter(|node| queues.nodes.len() <= MAX_NODES || chief.contains(node));
    let nodes = kept
        .map(|node| &queues.nodes[node].name)
        .map(|name| all.node(name).flat(&format!("{name}.")));
    let classes = queues.classes.iter().map(|name| all.class(name).flat(&format!("class.{name}.")));
    let mut flat = all.flat("");
    nodes
        .chain(classes)
        .for_each(|part| flat.iter_mut().zip(part).for_each(|(all, own)| all.extend(own)));
    if chief.is_empty() {
        chief.extend(queues.bottleneck(all).filter(|_| queues.nodes.len() <= MAX_NODES));
    }
    let of_nodes = chief.iter().flat_map(|&node| {
        ["utilization", "mean_wait_seconds"].map(|it| format!("{}.{it}", queues.nodes[node].name))
    });
    let loses = queues.is_bounded.contains(&true).then_some("loss_probability");
    let of_trips =
        ["mean_sojourn_seconds", "p95_sojourn_seconds", "throughput"].into_iter().chain(loses);
    let [results, intervals, analytic] = flat;
    (
        Measured { results, intervals: Some(intervals), analytic: Some(analytic) },
        of_trips.map(String::from).chain(of_nodes).collect(),
    )
}

impl Row {
    pub fn new(findings: Findings, parameters: Object, varied: &[String]) -> Self {
        let (mut json, network) = (findings.to_json(), findings.network.as_ref());
        json.insert("parameters".into(), json!(parameters));
        let busy_hour = network.and_then(|network| {
            let busy = network.busy.as_ref()?;
            let (intervals, analytic) =
                (Some(busy.figures.intervals()), busy.figures.analytic.map(object));
            Some(Measured { results: busy.results(&network.layout.network), intervals, analytic })
        });
        let analytic = network.and_then(|network| network.all.analytic.map(object));
        let flattened = findings.queues.as_ref().map(|queues| flattened(queues, &findings, varied));
        let (all, of_queues) = flattened.unzip();
        Self {
            of_queues,
            parameters: parameters.into(),
            cells_missing_target: network.map(|network| network.cells_missing_target()),
            all: all.unwrap_or(Measured {
                results: findings.results,
                intervals: findings.intervals,
                analytic,
            }),
            busy_hour,
            engine: findings.engine,
            digest: findings.digest,
            ending: findings.ending,
            warnings: findings.warnings,
            json,
        }
    }

    /// What the targets apply to.
    fn peak(&self) -> &Measured {
        self.busy_hour.as_ref().unwrap_or(&self.all)
    }

    pub fn value(&self, figure: &Figure) -> Value {
        match figure {
            Figure::Result(name) => self.peak().results.get(name).cloned().unwrap_or_default(),
            Figure::Engine(_, read) => read(&self.engine),
        }
    }

    pub fn interval(&self, name: &str) -> Option<[f64; 2]> {
        let bounds = self.peak().intervals.as_ref()?.get(name)?;
        Some([bounds[0].as_f64()?, bounds[1].as_f64()?])
    }

    pub fn analytic(&self, name: &str) -> Option<f64> {
        self.peak().analytic.as_ref()?.get(name)?.as_f64()
    }
}

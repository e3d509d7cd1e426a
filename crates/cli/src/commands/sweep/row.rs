//! What a sweep keeps of each run.

use serde_json::{Value, json};

use crate::findings::{Ending, EngineFigures, Findings, object};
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
}

impl Row {
    pub fn new(findings: Findings, parameters: Object) -> Self {
        let (mut json, network) = (findings.to_json(), findings.network.as_ref());
        json.insert("parameters".into(), json!(parameters));
        let busy_hour = network.and_then(|network| {
            let busy = network.busy.as_ref()?;
            let (intervals, analytic) =
                (Some(busy.figures.intervals()), busy.figures.analytic.map(object));
            Some(Measured { results: busy.results(&network.layout.network), intervals, analytic })
        });
        let analytic = network.and_then(|network| network.all.analytic.map(object));
        Self {
            parameters: parameters.into(),
            cells_missing_target: network.map(|network| network.cells_missing_target()),
            all: Measured { results: findings.results, intervals: findings.intervals, analytic },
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

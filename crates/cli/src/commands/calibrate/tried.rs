//! What one setting's trial found, for the JSON and for people.

use serde::Serialize;

use super::knob::Knob;
use crate::analysis::cells::Targets;
use crate::terminal::{Table, percent, percent_range};
use straggler_models::theory::ratio::Ratio;

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Verdict {
    Meets,
    Misses,
    TooClose,
}

#[derive(Clone, Copy, Serialize)]
pub struct Tried {
    #[serde(skip)]
    pub step: i64,
    pub value: f64,
    pub blocking_probability: f64,
    pub interval: [f64; 2],
    pub analytic: Option<f64>,
    pub end: f64,
    pub verdict: Verdict,
    pub dropped_call_probability: f64,
    pub dropped_call_interval: [f64; 2],
}

impl Tried {
    pub fn figure(&self, ratio: Ratio) -> (f64, [f64; 2]) {
        match ratio {
            Ratio::Blocking => (self.blocking_probability, self.interval),
            _ => (self.dropped_call_probability, self.dropped_call_interval),
        }
    }

    pub fn outcome(&self) -> &'static str {
        match self.verdict {
            Verdict::Meets => "meets the target",
            Verdict::Misses => "misses it",
            Verdict::TooClose => "too close to call",
        }
    }

    /// As in `blocking 0.914% (0.890% to 0.940%)`.
    pub fn describe(&self, targets: Targets) -> String {
        let figures = targets.each().zip(["blocking", "dropping"]).map(|((ratio, _), name)| {
            let (estimate, interval) = self.figure(ratio);
            format!("{name} {} ({})", percent(estimate), percent_range(interval))
        });
        Vec::from_iter(figures).join(", ")
    }
}

pub fn table(trials: &[Tried], knob: Knob, targets: Targets) -> Table {
    let mut header = vec!["Trial", "Blocking", "95% interval", "Analytic"];
    header.extend(targets.dropped.iter().flat_map(|_| ["Dropping", "95% interval"]));
    let row = |it: &Tried| {
        let figure = |ratio| [percent(it.figure(ratio).0), percent_range(it.figure(ratio).1)];
        let mut row = vec![knob.describe(it.value)];
        row.extend(
            figure(Ratio::Blocking).into_iter().chain([it.analytic.map_or("-".into(), percent)]),
        );
        row.extend(targets.dropped.iter().flat_map(|_| figure(Ratio::Dropping)));
        row.into_iter().chain([format!("{:.0} s", it.end), it.outcome().into()]).collect()
    };
    let header = header.into_iter().chain(["Run to", "Verdict"]).map(String::from).collect();
    [header].into_iter().chain(trials.iter().map(row)).collect()
}

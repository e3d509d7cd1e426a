//! `calibrate`: searches for the setting that just meets a blocking target.

use std::ops::RangeInclusive;

use serde::Serialize;
use serde_json::json;

use super::run::publish;
use crate::analysis::batches::{Ratio, trusted_length};
use crate::analysis::search::first_passing;
use crate::analysis::{Interval, analytic};
use crate::failure::{Failure, Result};
use crate::findings::{Findings, object};
use crate::input::cell_table::CellTable;
use crate::measurements::Measurements;
use crate::parameters::Parameters;
use crate::report::{Chart, Mark, Page};
use crate::session::Request;
use crate::studies::events::EventDriven;
use crate::studies::network::{self, Planned, Study};
use crate::terminal::{self, percent, percent_range};
use crate::{interrupt, report, studies, summary};

/// Unless `--end` says otherwise, a trial is lengthened no further once it has run this many events.
const EVENTS_TO_DECIDE: u64 = 60_000_000;
/// A trial that would need more events than this is refused.
const MOST_EVENTS: f64 = 2e10;

/// What is varied, as steps that run from most blocking to least.
#[derive(Clone, Copy, PartialEq)]
enum Knob {
    Channels,
    Portables,
    Interarrival,
}

impl Knob {
    fn steps(self, parameters: &Parameters) -> RangeInclusive<i64> {
        match self {
            Self::Channels => parameters.count::<i64>("guard-channels").clamp(1, 100_000)..=100_000,
            Self::Portables => -100_000..=-1,
            // One part in a hundred apart, from 1 s to 1e9 s.
            Self::Interarrival => 0..=2083,
        }
    }

    fn value(self, step: i64) -> f64 {
        match self {
            Self::Channels | Self::Portables => step.abs() as f64,
            Self::Interarrival => {
                format!("{:.3e}", 1.01f64.powi(step as i32)).parse().expect("it is a number")
            }
        }
    }

    fn describe(self, value: f64) -> String {
        match self {
            Self::Channels => terminal::counted(value as u64, "channel"),
            Self::Portables => terminal::counted(value as u64, "portable"),
            Self::Interarrival => format!("a call every {value} s"),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
enum Verdict {
    Meets,
    Misses,
    TooClose,
}

#[derive(Clone, Copy, Serialize)]
struct Trial {
    #[serde(skip)]
    step: i64,
    value: f64,
    blocking_probability: f64,
    interval: [f64; 2],
    analytic: Option<f64>,
    end: f64,
    verdict: Verdict,
}

impl Trial {
    fn row(&self, knob: Knob) -> [String; 6] {
        let verdict = match self.verdict {
            Verdict::Meets => "meets the target",
            Verdict::Misses => "misses it",
            Verdict::TooClose => "too close to call",
        };
        [
            knob.describe(self.value),
            percent(self.blocking_probability),
            percent_range(self.interval),
            self.analytic.map_or("-".into(), percent),
            format!("{:.0} s", self.end),
            verdict.into(),
        ]
    }
}

struct Calibration<'a> {
    parameters: &'a Parameters,
    knob: Knob,
    target: f64,
    table: CellTable,
    trials: Vec<Trial>,
    /// The hardest setting so far that meets the target.
    best: Option<Findings>,
}

/// Why the search stopped early.
enum Stop {
    Interrupted,
    Failed(Failure),
}

impl From<Failure> for Stop {
    fn from(failure: Failure) -> Self {
        Self::Failed(failure)
    }
}

pub fn calibrate(parameters: &Parameters) -> Result<()> {
    let knob = match parameters.word("vary") {
        "channels" => Knob::Channels,
        "portables" => Knob::Portables,
        _ => Knob::Interarrival,
    };
    let target = parameters.number("target-blocking");
    if target <= 0.0 || target >= 1.0 {
        return Err(parameters.refuse(
            "target-blocking",
            "must be more than 0 and less than 100%; for one percent write 1%",
        ));
    }
    let steps = knob.steps(parameters);
    let mut calibration = Calibration {
        parameters,
        knob,
        target,
        table: network::read_table(parameters)?,
        trials: Vec::new(),
        best: None,
    };
    let by_theory = first_passing(steps.clone(), 0, |step| {
        calibration.guess(step).map(|blocking| blocking <= target)
    })?;
    let unbounded = || {
        let hardest = knob.describe(knob.value(*steps.start()));
        Failure::Run(format!(
            "the target of {} sets no limit: it is met even with {hardest}",
            percent(target)
        ))
    };
    if knob != Knob::Channels && by_theory == Some(*steps.start()) {
        return Err(unbounded());
    }
    match first_passing(steps.clone(), by_theory.unwrap_or(*steps.end()), |step| {
        calibration.try_step(step)
    }) {
        Ok(Some(step)) if knob != Knob::Channels && step == *steps.start() => Err(unbounded()),
        Ok(_) | Err(Stop::Interrupted) => calibration.conclude(),
        Err(Stop::Failed(failure)) => Err(failure),
    }
}

impl Calibration<'_> {
    /// The parameters of a trial, with its warm-up, and its network.
    fn network(&self, step: i64) -> Result<(Parameters, Planned)> {
        let mut parameters =
            self.parameters.with(self.parameters.word("vary"), self.knob.value(step))?;
        let (holding, residence) = (parameters.number("holding"), parameters.number("residence"));
        if !parameters.is_given("end") {
            parameters = parameters.with("end", f64::MAX)?;
        }
        studies::check("pcs", &parameters)?;
        if !parameters.is_given("warmup") {
            // Calls settle within a few holding times, and the cells' populations within a few stays.
            let settled = (10.0 * holding).max(if residence.is_finite() {
                (3.0 * residence).min(1000.0 * holding)
            } else {
                0.0
            });
            parameters = parameters.with("warmup", settled.min(parameters.number("end") / 2.0))?;
        }
        let planned = Planned::new(&parameters, &self.table)?;
        Ok((parameters, planned))
    }

    /// The analytic blocking probability of a setting, if it has one.
    fn by_theory(&self, step: i64) -> Option<f64> {
        Some(self.network(step).ok()?.1.analytic()?.blocking_probability)
    }

    /// The same, or else a rough one.
    fn guess(&self, step: i64) -> Result<f64> {
        let planned = self.network(step)?.1;
        let rough =
            || analytic::guess_pooled_blocking(&planned.network, self.parameters.count("reuse"));
        Ok(planned.analytic().map_or_else(rough, |estimate| estimate.blocking_probability))
    }

    /// Runs one setting, for ever longer, until its interval lies on one side of the target.
    fn try_step(&mut self, step: i64) -> Result<bool, Stop> {
        let ((parameters, planned), value) = (self.network(step)?, self.knob.value(step));
        let network = &planned.network;
        let (warmup, longest, plan) =
            (parameters.number("warmup"), parameters.number("end"), network.cell);
        let mut end = (warmup + trusted_length(plan.holding)).min(longest);
        if straggler::Model::initial_events(network) as f64 * end / plan.interarrival > MOST_EVENTS
        {
            return Err(Failure::Run(format!("the target is out of reach: a trial with {} is too large to run; use a smaller --grid", self.knob.describe(value))).into());
        }
        let analytic = planned.analytic().map(|estimate| estimate.blocking_probability);
        let request =
            Request { is_profiled: parameters.is_on("report"), ..Request::new("pcs", parameters) };
        let mut study = Study::start(
            request,
            planned,
            Measurements::of_table(self.table.clone()),
            EventDriven::start,
        )?;
        let mut events = 0;
        let (interval, verdict) = loop {
            study.simulator.run.parameters = study.simulator.run.parameters.with("end", end)?;
            study.run_until(end)?;
            if interrupt::was_requested() {
                return Err(Stop::Interrupted);
            }
            let interval = Ratio::Blocking.interval(&study.batches()).unwrap_or(Interval {
                estimate: 0.0,
                low: 0.0,
                high: 1.0,
            });
            let is_stuck =
                std::mem::replace(&mut events, study.simulator.run.committed_events()) == events;
            let is_spent = if self.parameters.is_given("end") {
                end >= longest
            } else {
                is_stuck || events >= EVENTS_TO_DECIDE || interval.high == 1.0 && end > 1e12
            };
            match () {
                () if interval.high < self.target => break (interval, Verdict::Meets),
                () if interval.low > self.target => break (interval, Verdict::Misses),
                () if is_spent => break (interval, Verdict::TooClose),
                () => end = (2.0 * end - warmup).min(longest),
            }
        };
        let trial = Trial {
            step,
            value,
            blocking_probability: interval.estimate,
            interval: [interval.low, interval.high],
            analytic,
            end,
            verdict,
        };
        let [setting, blocking, interval, _, length, outcome] = trial.row(self.knob);
        terminal::note(&format!(
            "trial {}: {setting}: blocking {blocking} ({interval}) after {length}: {outcome}",
            self.trials.len() + 1
        ));
        self.trials.push(trial);
        if verdict == Verdict::TooClose && trial.blocking_probability == 0.0 && self.best.is_none()
        {
            let reason =
                "no call was blocked, but there were too few to show that the target is met";
            return Err(Failure::Run(format!(
                "too close to call: with {setting}, {reason}; use a later --end or a larger --grid"
            ))
            .into());
        } else if verdict == Verdict::Meets {
            self.best = Some(study.finish());
        }
        Ok(verdict == Verdict::Meets)
    }

    /// The analytic curve, over the trials and a little way beyond.
    fn theory(&self) -> Vec<Mark> {
        let (steps, tried) =
            (self.knob.steps(self.parameters), || self.trials.iter().map(|trial| trial.step));
        let (first, last) = (tried().min().unwrap_or(0) - 3, tried().max().unwrap_or(0) + 3);
        let shown = (first..=last)
            .step_by((last - first) as usize / 50 + 1)
            .filter(|step| steps.contains(step));
        let mark = |step| Some(Mark::at(self.knob.value(step), self.by_theory(step)?));
        shown.filter_map(mark).collect()
    }

    fn conclude(self) -> Result<()> {
        let theory = self.theory();
        let Self { knob, target, trials, best, .. } = self;
        let Some(mut findings) = best else {
            let Some(last) = trials.last().filter(|_| !interrupt::was_requested()) else {
                terminal::note("interrupted before any setting had met the target");
                return Ok(());
            };
            let (setting, blocking) =
                (knob.describe(last.value), percent(last.blocking_probability));
            let finding = if last.verdict == Verdict::Misses {
                "is out of reach"
            } else {
                "is too close to call"
            };
            let hint = if self.table.sets(self.parameters.word("vary")) {
                "; the cell table's own values were not varied"
            } else {
                ""
            };
            return Err(Failure::Run(format!(
                "the target of {} {finding}: even with {setting}, blocking is {blocking}{hint}",
                percent(target)
            )));
        };
        let chosen = trials
            .iter()
            .rfind(|trial| trial.verdict == Verdict::Meets)
            .map_or(0.0, |trial| trial.value);
        let superlative = match knob {
            _ if interrupt::was_requested() => "the best setting found before the interruption",
            Knob::Channels => "the fewest",
            Knob::Portables => "the most",
            Knob::Interarrival => "the heaviest traffic",
        };
        let mut answer = format!(
            "Answer: {}, {superlative} with blocking under {}.",
            knob.describe(chosen),
            percent(target)
        );
        let undecided: Vec<String> = trials
            .iter()
            .filter(|trial| trial.verdict == Verdict::TooClose)
            .map(|trial| knob.describe(trial.value))
            .collect();
        if !undecided.is_empty() {
            answer +=
                &format!(" Too close to call: {}; a later --end may decide.", undecided.join(", "));
        }
        if interrupt::was_requested() {
            findings.stop_reason = "interrupted";
        }

        let header = ["Trial", "Blocking", "95% interval", "Analytic", "Run to", "Verdict"]
            .map(String::from)
            .to_vec();
        let table: terminal::Table = [header]
            .into_iter()
            .chain(trials.iter().map(|trial| trial.row(knob).to_vec()))
            .collect();
        let summary =
            format!("{}\n\n{}\n\n{answer}", summary::text(&findings), terminal::aligned(&table));
        let name = findings.parameters.word("vary");
        let extra = json!({ "answer": { "vary": name, "value": findings.parameters.value(name).to_json(), "too_close_to_call": !undecided.is_empty() }, "trials": trials });
        publish(findings, object(extra), &summary, |findings| {
            let mut page = Page::new(&format!("Calibration of {name}"));
            page.lead(&answer)
                .heading("Trials")
                .chart(&curve(name, target, &trials, &theory))
                .table(&table);
            report::run_page(findings, page)
        })
    }
}

fn curve(name: &str, target: f64, trials: &[Trial], theory: &[Mark]) -> Chart {
    let simulated = |trial: &Trial| Mark {
        range: Some(trial.interval),
        ..Mark::at(trial.value, trial.blocking_probability)
    };
    let settings = theory.iter().map(|mark| mark.x).chain(trials.iter().map(|trial| trial.value));
    Chart::new("Blocking probability", &terminal::label(name))
        .of_shares()
        .series("Simulated, with 95% interval", trials.iter().map(simulated))
        .guide("Analytic", theory.iter().copied())
        .guide("Target", settings.map(|x| Mark::at(x, target)))
}

//! Finds one setting for the whole network, at which its average just meets the targets.

use serde_json::json;

use super::bench::{Bench, Trial, rates};
use super::knob::Knob;
use super::tried::{self, Tried, Verdict};
use crate::analysis;
use crate::analysis::cells::Targets;
use crate::commands::run::publish;
use crate::failure::{Failure, Result};
use crate::findings::Ending;
use crate::findings::{Findings, NetworkFindings, object};
use crate::parameters::Parameters;
use crate::parameters::choices::{Assignment, OneOf};
use crate::parameters::key;
use crate::report::{Chart, Mark, Page};
use crate::studies::planned::Planned;
use crate::{interrupt, report, summary, terminal, verdict};
use straggler_models::theory::analytic::{self, Estimate};
use straggler_models::theory::movement::has_movement;
use straggler_models::theory::ratio::Ratio;
use straggler_models::theory::search::first_passing;

/// Unless `--end` says otherwise, a trial is lengthened no further once it has run this many events.
const EVENTS_TO_DECIDE: u64 = 60_000_000;
/// A trial is looked at several times as it grows, so one 95% interval would be too easy to clear.
const CLEAR: f64 = 1.3;
/// By this much, an interval decides even if there are warnings about it.
const BEYOND_DOUBT: f64 = 3.0;

struct Search<'a> {
    bench: &'a Bench,
    knob: Knob,
    targets: Targets,
    trials: Vec<Tried>,
    /// The hardest setting so far that meets the targets.
    best: Option<(Tried, Findings)>,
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

pub fn search(bench: &Bench) -> Result<()> {
    let (parameters, knob) = (&bench.parameters, bench.parameters.choice::<Knob>());
    let steps = knob.steps(parameters);
    let (_, planned) = bench
        .plan(parameters.with(parameters.choice::<Knob>().word(), knob.value(*steps.end()))?)?;
    ensure_something_varies(bench, knob, &planned)?;
    let targets = planned.targets;
    let mut search = Search { bench, knob, targets, trials: Vec::new(), best: None };
    let by_theory = first_passing(steps.clone(), 0, |step| {
        search.guess(step).map(|it| targets.each().all(|(ratio, target)| it.of(ratio) <= target))
    })?;
    let unbounded = || {
        let (goal, hardest) = (bench.goal(targets), knob.describe(knob.value(*steps.start())));
        Failure::Run(format!("the target of {goal} sets no limit: it is met even with {hardest}"))
    };
    if knob != Knob::Channels && by_theory == Some(*steps.start()) {
        return Err(unbounded());
    }
    let found = first_passing(steps.clone(), by_theory.unwrap_or(*steps.end()), |step| {
        search.try_step(step)
    });
    match found {
        Ok(Some(step)) if knob != Knob::Channels && step == *steps.start() => Err(unbounded()),
        Ok(_) => search.look_at_cells().and_then(|()| search.conclude()),
        Err(Stop::Interrupted) => search.conclude(),
        Err(Stop::Failed(failure)) => Err(failure),
    }
}

fn ensure_something_varies(bench: &Bench, knob: Knob, planned: &Planned) -> Result<()> {
    let parameters = &bench.parameters;
    let all_set = |column| bench.tables.cells.sets_everywhere(column, planned.network().cells());
    let (name, is_dynamic) =
        (parameters.choice::<Knob>().word(), parameters.is(Assignment::Dynamic));
    let is_of_portables = matches!(knob, Knob::Portables | Knob::Interarrival);
    if knob == Knob::Channels && rates(planned).0 == 0.0 {
        Err(Failure::Run("the network has no traffic, so there is nothing to calibrate".into()))
    } else if is_of_portables && (parameters.is_on(key::ERLANGS) || all_set("erlangs")) {
        Err(parameters
            .refuse(Knob::KEY, "the traffic is given in Erlangs, so vary erlangs or channels"))
    } else if all_set(name) && !(is_dynamic && knob == Knob::Channels) {
        let hint =
            if knob == Knob::Channels { "; to size each cell, give --each-cell" } else { "" };
        Err(parameters.refuse(
            Knob::KEY,
            format!("the cell table sets the {name} of every cell, so nothing would vary{hint}"),
        ))
    } else {
        Ok(())
    }
}

/// Whether some cell looks over a target without having been shown to be.
fn has_doubtful_cell(network: &NetworkFindings) -> bool {
    let sample = &network.peak().sample;
    (0..sample.cells.len()).filter(|&cell| !network.judgements[cell].misses).any(|cell| {
        network.targets.each().any(|(ratio, target)| {
            let evidence =
                network.cells.evidence(sample, cell, network.cells.judged_by(cell, ratio));
            evidence.is_some_and(|it| it.measure.interval(1.0).high > target)
        })
    })
}

impl Search<'_> {
    fn plan(&self, step: i64) -> Result<(Parameters, Planned)> {
        let parameters = &self.bench.parameters;
        self.bench.plan(parameters.with(parameters.choice::<Knob>().word(), self.knob.value(step))?)
    }

    /// The analytic figures of a setting, or else rough ones.
    fn guess(&self, step: i64) -> Result<Estimate> {
        let planned = self.plan(step)?.1;
        let rough =
            || analytic::guess_pooled(planned.network(), self.bench.parameters.count(key::REUSE));
        Ok(planned.at_peak().unwrap_or_else(rough))
    }

    /// Runs one setting for ever longer, until what it shows `is_enough` or it has had all its time.
    fn run(
        &self,
        step: i64,
        is_enough: &dyn Fn(&NetworkFindings) -> bool,
    ) -> Result<Option<Findings>> {
        let (parameters, planned) = self.plan(step)?;
        let (warmup, longest) = (planned.calendar.warmup, parameters.number(key::END));
        let mut end = (warmup + planned.calendar.trusted_length()).min(longest);
        let mut trial =
            Trial::start(parameters, &planned, end, &self.knob.describe(self.knob.value(step)))?;
        let mut events = 0;
        while trial.run_until(end)? {
            let network = planned.assess(trial.study.observe(), end);
            let before =
                std::mem::replace(&mut events, trial.study.simulator.run.committed_events());
            let is_spent = if self.bench.parameters.is_given(key::END) {
                end >= longest
            } else {
                before == events
                    || events >= EVENTS_TO_DECIDE
                    || network.all.measures[0].is_none() && end > 1e12
            };
            if is_spent || is_enough(&network) {
                return Ok(Some(trial.finish()));
            }
            end = (2.0 * end - warmup).min(longest);
        }
        Ok(None)
    }

    fn verdict(&self, network: &NetworkFindings, widening: f64) -> Verdict {
        let sides = self.targets.each().map(|(ratio, target)| {
            let interval = network.all.measures[ratio as usize].map(|it| it.interval(widening));
            let is_impossible = ratio == Ratio::Dropping && !has_movement(&network.layout.network);
            (
                is_impossible || interval.is_some_and(|it| it.high < target),
                interval.is_some_and(|it| it.low > target),
            )
        });
        match sides.fold((true, false), |all, side| (all.0 && side.0, all.1 || side.1)) {
            (_, true) => Verdict::Misses,
            (true, _) => Verdict::Meets,
            _ => Verdict::TooClose,
        }
    }

    fn try_step(&mut self, step: i64) -> Result<bool, Stop> {
        let is_decided = |network: &NetworkFindings| {
            let widening = if network.is_trusted { CLEAR } else { BEYOND_DOUBT };
            self.verdict(network, widening) != Verdict::TooClose
        };
        let findings = self.run(step, &is_decided)?.ok_or(Stop::Interrupted)?;
        let network = findings.network.as_ref().expect("it is of a network");
        let estimate = |ratio: Ratio| ratio.of(&network.all.sample.whole());
        let bounds = |ratio| network.all.interval(ratio).map_or([0.0, 1.0], analysis::bounds);
        let tried = Tried {
            step,
            value: self.knob.value(step),
            blocking_probability: estimate(Ratio::Blocking),
            interval: bounds(Ratio::Blocking),
            analytic: network.all.analytic.map(|estimate| estimate.blocking_probability),
            end: findings.time,
            verdict: self.verdict(network, CLEAR),
            dropped_call_probability: estimate(Ratio::Dropping),
            dropped_call_interval: bounds(Ratio::Dropping),
        };
        self.trials.push(tried);
        let (setting, figures) = (self.knob.describe(tried.value), tried.describe(self.targets));
        terminal::note(&format!(
            "trial {}: {setting}: {figures} after {:.0} s: {}",
            self.trials.len(),
            tried.end,
            tried.outcome()
        ));
        let saw_nothing = self.targets.each().all(|(ratio, _)| tried.figure(ratio).0 == 0.0);
        if tried.verdict == Verdict::TooClose && saw_nothing && self.best.is_none() {
            let reason =
                "no call was lost, but there were too few to show that every target is met";
            return Err(Failure::Run(format!(
                "too close to call: with {setting}, {reason}; use a later --end or a larger --grid"
            ))
            .into());
        } else if tried.verdict == Verdict::Meets {
            self.best = Some((tried, findings));
        }
        Ok(tried.verdict == Verdict::Meets)
    }

    /// An average is settled sooner than single cells are, so the chosen setting may have to run again, for longer.
    fn look_at_cells(&mut self) -> Result<()> {
        let is_unsettled = |findings: &Findings| {
            findings
                .network
                .as_ref()
                .is_some_and(|it| it.cells.kinds.list.len() > 1 && has_doubtful_cell(it))
        };
        let Some((tried, _)) = self.best.as_ref().filter(|best| is_unsettled(&best.1)) else {
            return Ok(());
        };
        terminal::note(&format!(
            "running {} for longer, to see which cells miss",
            self.knob.describe(tried.value)
        ));
        let longer = self.run(tried.step, &|network| !has_doubtful_cell(network))?;
        let tried = *tried;
        self.best =
            longer.filter(|it| it.time > tried.end).map(|it| (tried, it)).or(self.best.take());
        Ok(())
    }

    /// A ratio's trials, with its analytic curve over them and a little way beyond.
    fn chart(&self, ratio: Ratio, target: f64) -> Chart {
        let (steps, tried) =
            (self.knob.steps(&self.bench.parameters), || self.trials.iter().map(|it| it.step));
        let (first, last) = (tried().min().unwrap_or(0) - 3, tried().max().unwrap_or(0) + 3);
        let shown = (first..=last)
            .step_by((last - first) as usize / 50 + 1)
            .filter(|it| steps.contains(it));
        let mark = |step| {
            Some(Mark::at(self.knob.value(step), self.plan(step).ok()?.1.at_peak()?.of(ratio)))
        };
        let theory = Vec::from_iter(shown.filter_map(mark));
        let simulated = |it: &Tried| Mark {
            x: it.value,
            y: it.figure(ratio).0,
            range: Some(it.figure(ratio).1),
        };
        let settings =
            theory.iter().map(|mark| mark.x).chain(self.trials.iter().map(|it| it.value));
        Chart::new(
            &terminal::label(ratio.name()),
            &terminal::label(self.bench.parameters.choice::<Knob>().word()),
        )
        .of_probabilities()
        .series("Simulated, with 95% interval", self.trials.iter().map(simulated))
        .guide("Analytic", theory.iter().copied())
        .guide("Target", settings.map(|x| Mark::at(x, target)))
    }

    fn give_up(&self) -> Result<()> {
        let Some(last) = self.trials.last().filter(|_| !interrupt::was_requested()) else {
            terminal::note("interrupted before any setting had met the target");
            return Ok(());
        };
        let finding = if last.verdict == Verdict::Misses {
            "is out of reach"
        } else {
            "is too close to call"
        };
        let is_fixed = self.bench.tables.cells.sets(self.bench.parameters.choice::<Knob>().word());
        Err(Failure::Run(format!(
            "the target of {} {finding}: even with {}, there is {}{}",
            self.bench.goal(self.targets),
            self.knob.describe(last.value),
            last.describe(self.targets),
            if is_fixed { "; the cell table's own values were not varied" } else { "" }
        )))
    }

    fn conclude(mut self) -> Result<()> {
        let Some((chosen, mut findings)) = self.best.take() else { return self.give_up() };
        let mut superlative = self.knob.superlative();
        if interrupt::was_requested() {
            (superlative, findings.ending) =
                ("the best setting found before the interruption", Ending::Interrupted);
        }
        let (setting, goal) = (self.knob.describe(chosen.value), self.bench.goal(self.targets));
        let mut answer =
            format!("Answer: {setting}, {superlative} with {goal} on average over the network.");
        let network = findings.network.as_ref().expect("it is of a network");
        let missing = network.cells_where(|it| it.misses);
        answer.extend(verdict::of_cells(network).map(|sentence| format!(" {sentence}")));
        if !missing.is_empty()
            && self.knob == Knob::Channels
            && findings.parameters.is(Assignment::Fixed)
        {
            answer += " To size every cell, give --each-cell.";
        }
        let undecided = self.trials.iter().filter(|it| it.verdict == Verdict::TooClose);
        let undecided = Vec::from_iter(undecided.map(|it| self.knob.describe(it.value)));
        if !undecided.is_empty() {
            answer +=
                &format!(" Too close to call: {}; a later --end may decide.", undecided.join(", "));
        }

        let (table, name) = (
            tried::table(&self.trials, self.knob, self.targets),
            findings.parameters.choice::<Knob>().word(),
        );
        let summary = summary::text(&findings, &[terminal::aligned(&table), answer.clone()]);
        let extra = json!({
            "answer": {
                "vary": name,
                "value": findings.parameters.value(name).to_json(),
                "too_close_to_call": !undecided.is_empty(),
                "text": answer,
            },
            "trials": self.trials,
        });
        publish(findings, object(extra), &summary, |findings| {
            let charts = Vec::from_iter(
                self.targets.each().map(|(ratio, target)| self.chart(ratio, target)),
            );
            let mut page = Page::new(&findings.parameters, &format!("Calibration of {name}"));
            page.lead(&answer)
                .warnings(&findings.warnings)
                .notes(findings.notes())
                .heading("Trials")
                .charts(&charts)
                .table(&table);
            report::add_run(&mut page, findings);
            page
        })
    }
}

//! What a network's run found beyond its totals.

use std::rc::Rc;

use serde_json::{Value, json};
use straggler_models::pcs::Pcs;

use super::object;
use crate::analysis;
use crate::analysis::cells::{Cells, Judgement, Targets};
use crate::analysis::sample::{Measures, Sample};
use crate::interrupt;
use crate::layout::{Layout, OWN_COLUMNS};
use crate::parameters::{self, Object};
use crate::terminal::percent;
use straggler_engine::stats::Interval;
use straggler_models::theory::analytic::Estimate;
use straggler_models::theory::ratio::{Period, Ratio, share};

/// The JSON lists no more cells than this; the CSV has them all.
const MAX_MARKED: usize = 1000;

/// For so many cells, whose attempts would have held channels for `offered` seconds in all.
fn period_results(period: &Period, offered: f64, cells: usize) -> Object {
    let mut results = object(period.statistics);
    results.shift_remove("channel_seconds");
    results.extend(Ratio::ALL.map(|ratio| (ratio.name().to_owned(), json!(ratio.of(period)))));
    let erlangs = |seconds: f64| share(seconds, period.seconds * cells as f64);
    results.insert("offered_erlangs".into(), erlangs(offered).into());
    results.insert("carried_erlangs".into(), erlangs(period.statistics.channel_seconds).into());
    // Zeros would say that nothing was blocked, where nothing was measured.
    if period.seconds == 0.0 && interrupt::was_requested() {
        results.values_mut().for_each(|result| *result = Value::Null);
    }
    results
}

pub fn network_results(network: &Pcs, sample: &Sample) -> Object {
    let attempts = sample.cells.iter().map(|cell| cell.call_attempts as f64);
    let offered =
        attempts.enumerate().map(|(cell, attempts)| attempts * network.plan(cell).holding);
    period_results(&sample.whole(), offered.sum(), network.cells())
}

/// The whole network over some part of the run.
pub struct Figures {
    pub sample: Sample,
    pub measures: Measures,
    /// Dynamic assignment has one only in special cases.
    pub analytic: Option<Estimate>,
}

impl Figures {
    pub fn interval(&self, ratio: Ratio) -> Option<Interval> {
        self.measures[ratio as usize].map(|measure| measure.interval(1.0))
    }

    /// Each ratio's interval as `[low, high]`, or null.
    pub fn intervals(&self) -> Object {
        let entry =
            |ratio: Ratio| (ratio.name().into(), json!(self.interval(ratio).map(analysis::bounds)));
        Ratio::ALL.into_iter().map(entry).collect()
    }
}

pub struct BusyHour {
    /// When it starts, in hours from midnight.
    pub hour: usize,
    pub figures: Figures,
    /// The sum for each hour of the day.
    pub hours: Vec<Period>,
}

impl BusyHour {
    pub fn clock(&self) -> String {
        format!("{:02}:00 to {:02}:00", self.hour, self.hour + 1)
    }

    pub fn results(&self, network: &Pcs) -> Object {
        let mut results = network_results(network, &self.figures.sample);
        if self.hours[self.hour].seconds == 0.0 {
            results.values_mut().for_each(|result| *result = Value::Null);
        }
        results
    }
}

/// All of it leaves out the warm-up.
pub struct NetworkFindings {
    pub layout: Rc<Layout>,
    pub targets: Targets,
    pub all: Figures,
    pub busy: Option<BusyHour>,
    /// These two are about the `peak`.
    pub cells: Cells,
    pub judgements: Vec<Judgement>,
    /// Whether none of the warnings is about the intervals.
    pub is_trusted: bool,
    pub warnings: Vec<String>,
}

impl NetworkFindings {
    /// What the targets apply to: the busy hour if there is one, and otherwise the whole run.
    pub fn peak(&self) -> &Figures {
        self.busy.as_ref().map_or(&self.all, |busy| &busy.figures)
    }

    pub fn cell_interval(&self, cell: usize, ratio: Ratio) -> Option<Interval> {
        Some(self.cells.own(&self.peak().sample, cell, ratio)?.interval(1.0))
    }

    /// The cells for which this holds, from the most blocking to the least.
    pub fn cells_where(&self, holds: impl Fn(&Judgement) -> bool) -> Vec<usize> {
        let mut cells =
            Vec::from_iter((0..self.judgements.len()).filter(|&it| holds(&self.judgements[it])));
        let own = |cell: usize| self.peak().sample.cells[cell].blocking_probability();
        let rank = |&cell: &usize| [self.judgements[cell].blocking, own(cell)].map(f64::to_bits);
        cells.sort_by_key(|cell| std::cmp::Reverse(rank(cell)));
        cells
    }

    /// The cells that stand out. Where all are alike, none does, whether they meet the targets or not.
    pub fn marked(&self) -> Vec<usize> {
        let all_miss = self.judgements.iter().all(|judgement| judgement.misses);
        self.cells_where(|judgement| judgement.is_higher || judgement.misses && !all_miss)
    }

    pub fn cells_missing_target(&self) -> usize {
        self.judgements.iter().filter(|it| it.misses).count()
    }

    pub fn to_json(&self) -> Object {
        let marked = self.marked().into_iter().take(MAX_MARKED).map(|cell| self.cell_row(cell));
        let mut fields = object(json!({
            "analytic": self.all.analytic,
            "cells_missing_target": self.cells_missing_target(),
            "marked_cells": Vec::from_iter(marked),
            "notes": self.layout.notes,
        }));
        if let Some(busy) = &self.busy {
            let hour = |(hour, period): (usize, &Period)| {
                let figure = |value: f64| (period.seconds > 0.0).then_some(value);
                let mut row = object(
                    json!({ "hour": hour, "call_attempts": period.statistics.call_attempts }),
                );
                row.extend(
                    Ratio::ALL.map(|it| (it.name().to_owned(), json!(figure(it.of(period))))),
                );
                row
            };
            fields.extend(object(json!({
                "busy_hour": {
                    "hour": busy.hour,
                    "results": busy.results(&self.layout.network),
                    "intervals": busy.figures.intervals(),
                    "analytic": busy.figures.analytic,
                },
                "hours": Vec::from_iter(busy.hours.iter().enumerate().map(hour)),
            })));
        }
        fields
    }

    pub fn cell_results(&self, sample: &Sample, cell: usize) -> Object {
        let (plan, statistics) = (self.layout.network.plan(cell), sample.cells[cell]);
        let period = Period { channels: plan.channels.into(), statistics, ..sample.whole() };
        period_results(&period, statistics.call_attempts as f64 * plan.holding, 1)
    }

    /// What a cell lost by the measure that a target on `ratio` is held against, as in `2.10% blocked`.
    pub fn cell_loss(&self, cell: usize, ratio: Ratio) -> String {
        let ratio = self.cells.judged_by(cell, ratio);
        let share =
            ratio.of(&Period { statistics: self.peak().sample.cells[cell], ..Period::default() });
        let what = match ratio {
            Ratio::Blocking => "blocked",
            Ratio::Dropping => "dropped",
            _ => "of handoffs failed",
        };
        format!("{} {what}", percent(share))
    }

    /// One cell's place, plan and results, in columns that a cell table can have.
    pub fn cell_row(&self, cell: usize) -> Object {
        let (Layout { network, labels, own_columns, .. }, nothing) =
            (&*self.layout, Default::default());
        let (plan, label) = (network.plan(cell), labels.get(&cell).unwrap_or(&nothing));
        let [x, y] = match network.neighbours {
            Some(_) => [0, 1].map(|axis| json!(label.place.map(|place| place[axis]))),
            None => <[usize; 2]>::from(network.grid.position(cell)).map(Value::from),
        };
        let mut row = object(json!({
            "cell": label.key.as_ref().map_or(json!(cell), |key| json!(key)),
            "x": x,
            "y": y,
            "name": (!label.name.is_empty()).then_some(&label.name),
            "channels": plan.channels,
            "portables": plan.portables,
        }));
        row.extend(self.cell_results(&self.all.sample, cell));
        let prefix = if self.busy.is_some() { "busy_hour_" } else { "" };
        if let Some(busy) = &self.busy {
            let results = self.cell_results(&busy.figures.sample, cell).into_iter();
            let is_shown =
                |name: &str| name.ends_with("_probability") || name.ends_with("_erlangs");
            row.extend(
                results
                    .filter(|it| is_shown(&it.0))
                    .map(|(name, it)| (format!("{prefix}{name}"), it)),
            );
        }
        for ratio in [Ratio::Blocking, Ratio::Dropping] {
            let (name, interval) = (ratio.name(), self.cell_interval(cell, ratio));
            row.insert(format!("{prefix}{name}_low"), json!(interval.map(|it| it.low)));
            row.insert(format!("{prefix}{name}_high"), json!(interval.map(|it| it.high)));
        }
        row.insert("verdict".into(), json!(self.judgements[cell].verdict()));
        for column in (0..OWN_COLUMNS.len()).filter(|&column| own_columns[column]) {
            let value = label.own[column].map(|it| parameters::Value::Number(it).to_json());
            row.insert(OWN_COLUMNS[column].replace('-', "_"), json!(value));
        }
        if self.layout.is_carried {
            row.extend(object(json!({ "measured_erlangs": label.measured, "installed_channels": self.layout.installed(cell) })));
        }
        if self.layout.has_busy_hours {
            row.insert(
                "busy_hour_start".into(),
                json!(label.busy_hour.map(|hour| format!("{hour:02}:00"))),
            );
        }
        row
    }
}

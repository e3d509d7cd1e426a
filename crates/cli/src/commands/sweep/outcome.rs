//! A sweep's runs as a table, as CSV and as a report.

use serde_json::{Value, json};

use super::row::{Figure, Row};
use crate::commands::run::interval_columns;
use crate::failure::{Failure, Result};
use crate::findings::{Ending, object};
use crate::output_file::write_csv;
use crate::parameters::key;
use crate::parameters::{self, Object, Parameters, plain_text};
use crate::report::{self, Chart, Mark, Page};
use crate::terminal::{self, Table, label, readable};
use straggler_models::theory::ratio::Ratio;

const MAX_WARNINGS: usize = 10;
/// The results of a fabric that get a column and a chart. The CSV has them all.
const OF_FABRIC: [&str; 6] = [
    "p99_slowdown",
    "mean_slowdown",
    "last_completion_seconds",
    "flows_unfinished",
    "dropped_packets",
    "pauses",
];

/// The values of `fields`, as in `channels 20, holding 180`.
pub fn setting(fields: &[String], parameters: &Value) -> String {
    fields
        .iter()
        .map(|field| format!("{} {}", parameters::flag_name(field), plain_text(&parameters[field])))
        .collect::<Vec<_>>()
        .join(", ")
}

pub struct Sweep<'a> {
    pub model: &'static str,
    pub base: &'a Parameters,
    /// The JSON names of the varied flags.
    pub fields: Vec<String>,
    pub shows_engine: bool,
    pub runs: Vec<Row>,
}

impl Sweep<'_> {
    /// After a failure the finished runs are still printed, but no file is replaced by a part.
    pub fn publish(&self, failure: Option<Failure>) -> Result<()> {
        if self.runs.is_empty() {
            return failure.map_or(Ok(()), Err);
        }
        let table = self.table();
        let fields = || {
            object(
                json!({ "model": self.model, "parameters": self.base.to_json(), "runs": Vec::from_iter(self.runs.iter().map(|run| &run.json)) }),
            )
        };
        let printed = terminal::print_as_asked(self.base, fields, || terminal::aligned(&table));
        if let Some(failure) = failure {
            return Err(failure);
        }
        let written = [
            self.base
                .path(key::CSV)
                .map(|path| write_csv(path, self.runs.iter().map(|run| self.csv_row(run)))),
            self.base.path(key::REPORT).map(|path| self.page(&table).write(path)),
        ];
        written.into_iter().flatten().chain([printed]).collect()
    }

    fn figures(&self) -> Vec<Figure> {
        let first = &self.runs[0];
        let mut results = match first.cells_missing_target {
            Some(_) => Ratio::ALL.map(|ratio| ratio.name().to_owned()).to_vec(),
            None if self.model == "fabric" => OF_FABRIC.map(String::from).to_vec(),
            None => first
                .of_queues
                .clone()
                .unwrap_or_else(|| first.all.results.keys().cloned().collect()),
        };
        // It is a share of a cell's channels under one assignment, and of the whole pool under the other.
        results.retain(|name| name != "utilization" || !self.fields.contains(&"assignment".into()));
        let engine = Figure::OF_ENGINE.into_iter().filter(|_| self.shows_engine);
        results.into_iter().map(Figure::Result).chain(engine).collect()
    }

    fn table(&self) -> Table {
        let figures = self.figures();
        let header = self
            .fields
            .iter()
            .map(String::as_str)
            .chain(figures.iter().map(Figure::name))
            .map(|name| label(name.trim_end_matches("_probability")));
        let is_daily = self.runs.iter().any(|run| run.busy_hour.is_some());
        let header = header.chain(is_daily.then(|| "(in the busy hour)".into()));
        let row = |run: &Row| {
            let figure = |figure: &Figure| {
                let (name, value) = (figure.name(), &run.value(figure));
                let arm = run
                    .interval(name)
                    .zip(value.as_f64())
                    .map(|(bounds, value)| terminal::arm(bounds, value));
                let spread = arm.map_or(String::new(), |arm| {
                    let (scale, sign) =
                        if terminal::is_share(name) { (100.0, "%") } else { (1.0, "") };
                    format!(" ± {}{sign}", terminal::significant(scale * arm, 2))
                });
                readable(name, value) + &spread
            };
            let mut cells: Vec<String> = self
                .fields
                .iter()
                .map(|field| plain_text(&run.parameters[field]))
                .chain(figures.iter().map(figure))
                .collect();
            cells.extend((run.ending == Ending::Interrupted).then(|| "(interrupted)".to_owned()));
            cells
        };
        [header.collect()].into_iter().chain(self.runs.iter().map(row)).collect()
    }

    fn csv_row(&self, run: &Row) -> Object {
        let mut row: Object = self
            .fields
            .iter()
            .map(|field| (field.clone(), run.parameters[field].clone()))
            .collect();
        row.extend(run.all.results.clone());
        // Columns that earlier files have keep their places.
        let erlangs =
            ["offered_erlangs", "carried_erlangs"].map(|name| row.shift_remove_entry(name));
        let mut intervals =
            self.runs.iter().find_map(|run| run.all.intervals.clone()).unwrap_or_default();
        for (name, bounds) in &mut intervals {
            *bounds = json!(run.all.intervals.as_ref().and_then(|own| own.get(name)));
        }
        row.extend(interval_columns(&intervals));
        row.extend(Figure::OF_ENGINE.map(|figure| (figure.name().to_owned(), run.value(&figure))));
        row.insert("digest".into(), format!("{:016x}", run.digest).into());
        row.insert("stop_reason".into(), run.ending.name().into());
        row.extend(erlangs.into_iter().flatten());
        row.extend(run.cells_missing_target.map(|it| ("cells_missing_target".into(), it.into())));
        if let Some(busy) = &run.busy_hour {
            let intervals = busy.intervals.iter().flat_map(interval_columns);
            let columns = busy.results.clone().into_iter().chain(intervals);
            row.extend(columns.map(|(name, it)| (format!("busy_hour_{name}"), it)));
        }
        row
    }

    /// The ends of the first figure's range, and for a network the runs that meet the target.
    fn answer(&self) -> String {
        let figures = self.figures();
        let first = if self.shows_engine {
            figures.iter().find(|it| matches!(it, Figure::Engine(..)))
        } else {
            figures.first()
        };
        let Some((figure, name)) = first.map(|it| (it, it.name())) else { return String::new() };
        let value = |run: &&Row| run.value(figure).as_f64();
        let mut runs = Vec::from_iter(self.runs.iter().filter(|run| value(run).is_some()));
        runs.sort_by(|a, b| value(a).partial_cmp(&value(b)).unwrap_or(std::cmp::Ordering::Equal));
        let describe = |run: &Row| {
            format!(
                "{} with {}",
                readable(name, &run.value(figure)),
                setting(&self.fields, &run.parameters)
            )
        };
        let when = if self.runs[0].busy_hour.is_some() { " in the busy hour" } else { "" };
        let mut answer = match runs[..] {
            [] => return "The sweep was interrupted before anything was measured.".into(),
            [only] => format!("{}{when} is {}.", label(name), describe(only)),
            [least, .., most] => format!(
                "{}{when} runs from {} to {}.",
                label(name),
                describe(least),
                describe(most)
            ),
        };
        let meets = |run: &&&Row| {
            let targets =
                [("target_blocking", Ratio::Blocking), ("target_dropped", Ratio::Dropping)];
            targets.into_iter().all(|(flag, ratio)| {
                let high = run.interval(ratio.name()).map_or(f64::INFINITY, |it| it[1]);
                run.parameters[flag].as_f64().is_none_or(|target| high < target)
            })
        };
        if let Some(target) = self.target(name).map(terminal::percent) {
            let goal = if self.base.is_on(key::TARGET_DROPPED) {
                "both targets".into()
            } else {
                format!("the target of {target}")
            };
            answer += &match runs.iter().rfind(meets) {
                Some(run) => format!(
                    " The run nearest the limit that meets {goal} on average has {}.",
                    setting(&self.fields, &run.parameters)
                ),
                None => format!(" No run is shown to meet {goal}."),
            };
        }
        answer
    }

    /// The target for this figure, if all the runs have the same one.
    fn target(&self, name: &str) -> Option<f64> {
        let flag = match name {
            "blocking_probability" => key::TARGET_BLOCKING,
            "dropped_call_probability" => key::TARGET_DROPPED,
            _ => return None,
        };
        self.base
            .optional_number(flag)
            .filter(|_| !self.fields.contains(&flag.name.replace('-', "_")))
    }

    fn page(&self, table: &Table) -> Page {
        let varied = self.fields.join(" and ").replace('_', " ");
        let mut page = Page::new(self.base, &format!("Sweep of {} over {varied}", self.model));
        let mut warned: Vec<(String, Vec<String>)> = Vec::new();
        for run in &self.runs {
            for warning in run.warnings.iter().cloned() {
                let setting = setting(&self.fields, &run.parameters);
                match warned.iter().position(|other| other.0 == warning) {
                    Some(at) => warned[at].1.push(setting),
                    None if warned.len() < MAX_WARNINGS => warned.push((warning, vec![setting])),
                    None => {}
                }
            }
        }
        let word =
            |(warning, settings): (String, Vec<String>)| match settings.len() == self.runs.len() {
                true => warning,
                false => format!("{}: {warning}", terminal::listed(settings.into_iter())),
            };
        page.lead(&self.answer()).warnings(&Vec::from_iter(warned.into_iter().map(word)));
        page.charts(&self.figures().iter().map(|figure| self.chart(figure)).collect::<Vec<_>>());
        let mut fixed = self.base.to_json();
        fixed.retain(|name, _| !self.fields.contains(name));
        page.heading("Runs").table(table);
        report::add_parameters(&mut page, &fixed);
        page
    }

    /// How many flags change together with the first.
    fn first_axis_len(&self) -> usize {
        let parameters::Value::Texts(axes) = self.base.value(key::VARY) else { return 1 };
        axes[0].split('=').next().map_or(1, |names| names.split('+').count())
    }

    /// The first varied flag runs along the axis, and each setting of the others is a line.
    fn chart(&self, figure: &Figure) -> Chart {
        let name = figure.name();
        let along = |run: &Row| run.parameters[&self.fields[0]].clone();
        let mut chart = Chart::new(&label(name), &label(&self.fields[0]));
        let mut categories: Vec<String> =
            self.runs.iter().map(|run| plain_text(&along(run))).collect();
        categories.dedup();
        let is_numeric = self.runs.iter().all(|run| along(run).is_number());
        let x = |run: &Row| {
            along(run).as_f64().filter(|_| is_numeric).or_else(|| {
                Some(categories.iter().position(|category| *category == plain_text(&along(run)))?
                    as f64)
            })
        };
        let mut lines: Vec<(String, Vec<Mark>)> = Vec::new();
        for run in &self.runs {
            let line = setting(&self.fields[self.first_axis_len()..], &run.parameters);
            let index = lines.iter().position(|other| other.0 == line).unwrap_or_else(|| {
                lines.push((line, Vec::new()));
                lines.len() - 1
            });
            lines[index].1.extend(x(run).zip(run.value(figure).as_f64()).map(|(x, y)| Mark {
                x,
                y,
                range: run.interval(name),
            }));
        }
        if let [(line, _)] = &mut lines[..] {
            *line = "Simulated".into();
        }
        let analytic: Vec<Mark> = self
            .runs
            .iter()
            .filter(|_| lines.len() == 1)
            .filter_map(|run| Some(Mark::at(x(run)?, run.analytic(name)?)))
            .collect();
        chart = lines
            .into_iter()
            .fold(chart, |chart, (line, marks)| chart.series(&line, marks))
            .guide("Analytic", analytic);
        if let Some(target) = self.target(name) {
            chart = chart.guide(
                "Target",
                self.runs.iter().filter_map(|run| Some(Mark::at(x(run)?, target))),
            );
        }
        chart = match name {
            _ if name.ends_with("_probability") => chart.of_probabilities(),
            _ if terminal::is_share(name) => chart.of_shares(),
            _ => chart,
        };
        if is_numeric { chart } else { chart.of_categories(categories) }
    }
}

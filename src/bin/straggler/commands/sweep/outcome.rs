//! A sweep's runs as a table, as CSV and as a report.

use serde_json::{Value, json};

use crate::analysis::ratio::Ratio;
use crate::commands::run::interval_columns;
use crate::failure::{Failure, Result};
use crate::findings::object;
use crate::output_file::write_csv;
use crate::parameters::{self, Object, Parameters, plain_text};
use crate::report::{self, Chart, Mark, Page};
use crate::terminal::{self, Table, label, readable};

const MOST_WARNINGS: usize = 10;
const ENGINE_FIELDS: [&str; 5] =
    ["events_per_second", "efficiency", "anti_messages", "null_messages", "wall_seconds"];

/// The values of `fields`, as in `channels 20, holding 180`.
pub fn setting(fields: &[String], parameters: &Value) -> String {
    fields
        .iter()
        .map(|field| format!("{} {}", field.replace('_', "-"), plain_text(&parameters[field])))
        .collect::<Vec<_>>()
        .join(", ")
}

pub struct Sweep<'a> {
    pub model: &'static str,
    pub base: &'a Parameters,
    /// The JSON names of the varied flags.
    pub fields: Vec<String>,
    pub shows_engine: bool,
    /// Each run's JSON object.
    pub runs: Vec<Value>,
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
                json!({ "model": self.model, "parameters": self.base.to_json(), "runs": self.runs }),
            )
        };
        let printed = terminal::print_as_asked(self.base, fields, || terminal::aligned(&table));
        if let Some(failure) = failure {
            return Err(failure);
        }
        let written = [
            self.base
                .path("csv")
                .map(|path| write_csv(path, self.runs.iter().map(|run| self.csv_row(run)))),
            self.base.path("report").map(|path| self.page(&table).write(path)),
        ];
        written.into_iter().flatten().chain([printed]).collect()
    }

    /// The figures worth a column and a chart, each with the part of the JSON that it is in.
    fn figures(&self) -> Vec<(&'static str, String)> {
        let first = &self.runs[0];
        let mut results = match first.get("analytic") {
            Some(_) => Ratio::ALL.map(|ratio| ratio.name().to_owned()).to_vec(),
            None => object(&first["results"]).keys().cloned().collect(),
        };
        // It is a share of a cell's channels under one assignment, and of the whole pool under the other.
        results.retain(|name| name != "utilization" || !self.fields.contains(&"assignment".into()));
        let engine = ENGINE_FIELDS
            .into_iter()
            .filter(|_| self.shows_engine)
            .map(|field| ("engine", field.to_owned()));
        results.into_iter().map(|field| ("results", field)).chain(engine).collect()
    }

    fn table(&self) -> Table {
        let figures = self.figures();
        let header = self
            .fields
            .iter()
            .chain(figures.iter().map(|figure| &figure.1))
            .map(|name| label(name.trim_end_matches("_probability")));
        let is_daily = self.runs.iter().any(|run| run.get("busy_hour").is_some());
        let header = header.chain(is_daily.then(|| "(in the busy hour)".into()));
        let row = |run: &Value| {
            let figure = |(part, name): &(&str, String)| {
                // The longer arm, as an interval need not be even.
                let value = &at_peak(run, part)[name];
                let arm = interval(run, name)
                    .zip(value.as_f64())
                    .map(|([low, high], value)| (high - value).max(value - low));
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
                .map(|field| plain_text(&run["parameters"][field]))
                .chain(figures.iter().map(figure))
                .collect();
            cells.extend((run["stop_reason"] == "interrupted").then(|| "(interrupted)".to_owned()));
            cells
        };
        [header.collect()].into_iter().chain(self.runs.iter().map(row)).collect()
    }

    fn csv_row(&self, run: &Value) -> Object {
        let mut row: Object = self
            .fields
            .iter()
            .map(|field| (field.clone(), run["parameters"][field].clone()))
            .collect();
        row.extend(object(&run["results"]));
        // Columns that earlier files have keep their places.
        let erlangs =
            ["offered_erlangs", "carried_erlangs"].map(|name| row.shift_remove_entry(name));
        let intervals = |of: &Value| of["intervals"].as_object().cloned().unwrap_or_default();
        let with_most = self.runs.iter().find(|run| run.get("intervals").is_some()).unwrap_or(run);
        let mut own = intervals(with_most);
        own.iter_mut().for_each(|(name, bounds)| *bounds = run["intervals"][name].clone());
        row.extend(interval_columns(&own));
        row.extend(ENGINE_FIELDS.map(|field| (field.to_owned(), run["engine"][field].clone())));
        row.extend(["digest", "stop_reason"].map(|field| (field.to_owned(), run[field].clone())));
        row.extend(erlangs.into_iter().flatten());
        row.extend(
            run.get("cells_missing_target").map(|it| ("cells_missing_target".into(), it.clone())),
        );
        if let Some(busy) = run.get("busy_hour") {
            let columns = object(&busy["results"]).into_iter();
            let columns = Vec::from_iter(columns.chain(interval_columns(&intervals(busy))));
            row.extend(columns.into_iter().map(|(name, it)| (format!("busy_hour_{name}"), it)));
        }
        row
    }

    /// The ends of the first figure's range, and for a network the runs that meet the target.
    fn answer(&self) -> String {
        let figures = self.figures();
        let first = if self.shows_engine {
            figures.iter().find(|it| it.0 == "engine")
        } else {
            figures.first()
        };
        let Some((part, name)) = first else { return String::new() };
        let value = |run: &&Value| at_peak(run, part)[name].as_f64();
        let mut runs = Vec::from_iter(self.runs.iter().filter(|run| value(run).is_some()));
        runs.sort_by(|a, b| value(a).partial_cmp(&value(b)).unwrap_or(std::cmp::Ordering::Equal));
        let describe = |run: &Value| {
            format!(
                "{} with {}",
                readable(name, &at_peak(run, part)[name]),
                setting(&self.fields, &run["parameters"])
            )
        };
        let when = if self.runs[0].get("busy_hour").is_some() { " in the busy hour" } else { "" };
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
        let meets = |run: &&&Value| {
            let targets =
                [("target_blocking", Ratio::Blocking), ("target_dropped", Ratio::Dropping)];
            targets.into_iter().all(|(flag, ratio)| {
                let high = interval(run, ratio.name()).map_or(f64::INFINITY, |it| it[1]);
                run["parameters"][flag].as_f64().is_none_or(|target| high < target)
            })
        };
        if let Some(target) = self.target(name).map(terminal::percent) {
            let goal = if self.base.is_on("target-dropped") {
                "both targets".into()
            } else {
                format!("the target of {target}")
            };
            answer += &match runs.iter().rfind(meets) {
                Some(run) => format!(
                    " The run nearest the limit that meets {goal} on average has {}.",
                    setting(&self.fields, &run["parameters"])
                ),
                None => format!(" No run is shown to meet {goal}."),
            };
        }
        answer
    }

    /// The target for this figure, if all the runs have the same one.
    fn target(&self, name: &str) -> Option<f64> {
        let flag = match name {
            "blocking_probability" => "target-blocking",
            "dropped_call_probability" => "target-dropped",
            _ => return None,
        };
        self.base.optional_number(flag).filter(|_| !self.fields.contains(&flag.replace('-', "_")))
    }

    fn page(&self, table: &Table) -> Page {
        let varied = self.fields.join(" and ").replace('_', " ");
        let mut page = Page::new(self.base, &format!("Sweep of {} over {varied}", self.model));
        let mut warned: Vec<(String, Vec<String>)> = Vec::new();
        for run in &self.runs {
            for warning in run["warnings"].as_array().into_iter().flatten().map(plain_text) {
                let setting = setting(&self.fields, &run["parameters"]);
                match warned.iter().position(|other| other.0 == warning) {
                    Some(at) => warned[at].1.push(setting),
                    None if warned.len() < MOST_WARNINGS => warned.push((warning, vec![setting])),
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
        page.charts(
            &self.figures().iter().map(|(part, name)| self.chart(part, name)).collect::<Vec<_>>(),
        );
        let mut fixed = self.base.to_json();
        fixed.retain(|name, _| !self.fields.contains(name));
        page.heading("Runs").table(table);
        report::add_parameters(&mut page, &fixed);
        page
    }

    /// How many flags change together with the first.
    fn first_axis_len(&self) -> usize {
        let parameters::Value::Texts(axes) = self.base.value("vary") else { return 1 };
        axes[0].split('=').next().map_or(1, |names| names.split('+').count())
    }

    /// The first varied flag runs along the axis, and each setting of the others is a line.
    fn chart(&self, part: &str, name: &str) -> Chart {
        let along = |run: &Value| run["parameters"][&self.fields[0]].clone();
        let mut chart = Chart::new(&label(name), &label(&self.fields[0]));
        let mut categories: Vec<String> =
            self.runs.iter().map(|run| plain_text(&along(run))).collect();
        categories.dedup();
        let is_numeric = self.runs.iter().all(|run| along(run).is_number());
        let x = |run: &Value| {
            along(run).as_f64().filter(|_| is_numeric).or_else(|| {
                Some(categories.iter().position(|category| *category == plain_text(&along(run)))?
                    as f64)
            })
        };
        let mut lines: Vec<(String, Vec<Mark>)> = Vec::new();
        for run in &self.runs {
            let line = setting(&self.fields[self.first_axis_len()..], &run["parameters"]);
            let index = lines.iter().position(|other| other.0 == line).unwrap_or_else(|| {
                lines.push((line, Vec::new()));
                lines.len() - 1
            });
            lines[index].1.extend(
                x(run).zip(at_peak(run, part)[name].as_f64()).map(|(x, y)| Mark {
                    x,
                    y,
                    range: interval(run, name),
                }),
            );
        }
        if let [(line, _)] = &mut lines[..] {
            *line = "Simulated".into();
        }
        let analytic: Vec<Mark> = self
            .runs
            .iter()
            .filter(|_| lines.len() == 1)
            .filter_map(|run| Some(Mark::at(x(run)?, at_peak(run, "analytic")[name].as_f64()?)))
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

/// A part of a run's JSON: the busy hour's, if it has one.
fn at_peak<'a>(run: &'a Value, part: &str) -> &'a Value {
    run["busy_hour"].get(part).unwrap_or(&run[part])
}

fn interval(run: &Value, name: &str) -> Option<[f64; 2]> {
    let bounds = &at_peak(run, "intervals")[name];
    Some([bounds[0].as_f64()?, bounds[1].as_f64()?])
}

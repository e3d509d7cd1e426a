//! `sweep`: runs a model for every combination of some flags' values.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use crate::analysis::batches::Ratio;
use crate::failure::{Failure, Result};
use crate::findings::object;
use crate::input::cell_table::CellTable;
use crate::measurements::Measurements;
use crate::output_file::write_csv;
use crate::parameters::{self, Object, Parameters, normalize, plain_text, unknown};
use crate::report::{Chart, Mark, Page};
use crate::session::Request;
use crate::studies::network::Planned;
use crate::terminal::{self, Table, label, readable};
use crate::{interrupt, report, studies};

const MOST_RUNS: usize = 10_000;
/// Varying one of these changes only the speed, so the table then shows the engine.
const ENGINE_FLAGS: [&str; 5] = ["workers", "protocol", "cancellation", "memory-limit", "stripes"];
const ENGINE_FIELDS: [&str; 5] =
    ["events_per_second", "efficiency", "anti_messages", "null_messages", "wall_seconds"];

/// The flags to vary, and every combination of their values, the last flag changing fastest. Flags that
/// are joined by `+` change together.
fn combinations(base: &Parameters) -> Result<(Vec<String>, Vec<Parameters>)> {
    let parameters::Value::Texts(axes) = base.value("vary") else {
        return Err(base.refuse("vary", "say what to vary, as in --vary seed=1,2,3"));
    };
    let (mut names, mut runs) = (Vec::new(), vec![base.clone()]);
    let variable = || base.parameter_names().filter(|name| *name != "vary");
    for axis in axes {
        let Some((together, values)) = axis.split_once('=') else {
            return Err(base.refuse("vary", format!("{axis:?} is not of the form NAME=V1,V2,...")));
        };
        let first = names.len();
        for name in together.split('+').map(normalize) {
            if variable().all(|known| known != name) {
                return Err(base.refuse("vary", unknown("parameter", &name, variable())));
            } else if names.contains(&name) {
                return Err(base.refuse("vary", format!("{name} is varied twice")));
            }
            names.push(name);
        }
        if runs.len() * values.split(',').count() > MOST_RUNS {
            return Err(
                base.refuse("vary", format!("that is more than the limit of {MOST_RUNS} runs"))
            );
        }
        let names = &names[first..];
        let with_value = |(run, value): (&Parameters, &str)| {
            let (mut run, parts) = (run.clone(), value.splitn(names.len(), '+'));
            if parts.clone().count() < names.len() {
                let reason = format!("{value:?} needs a value for each of {together}, joined by +");
                return Err(base.refuse("vary", reason));
            }
            for (name, part) in names.iter().zip(parts) {
                run.set(name, part.trim(), format!("--vary {name}"))?;
            }
            Ok(run)
        };
        runs = runs
            .iter()
            .flat_map(|run| values.split(',').map(move |value| (run, value)))
            .map(with_value)
            .collect::<Result<_>>()?;
    }
    Ok((names, runs))
}

pub fn sweep(model: &'static str, base: &Parameters) -> Result<()> {
    let (names, plans) = combinations(base)?;
    // Each cell table is read once, and every run is checked before the first starts.
    let mut tables = BTreeMap::new();
    for plan in &plans {
        studies::check(model, plan)?;
        if let Some(path) = plan.path("cells") {
            if !tables.contains_key(path) {
                tables.insert(path.to_owned(), CellTable::read(path)?);
            }
            Planned::new(plan, &tables[path])?;
        }
    }
    let fields: Vec<String> = names.iter().map(|name| name.replace('-', "_")).collect();
    let (total, mut runs, mut failure) = (plans.len(), Vec::new(), None);
    for plan in plans.into_iter().take_while(|_| !interrupt::was_requested()) {
        let setting = setting(&fields, &plan.to_json().into());
        terminal::note(&format!("run {} of {total}: {setting}", runs.len() + 1));
        let measurements =
            plan.path("cells").map(|path| Measurements::of_table(tables[path].clone()));
        match studies::run(Request { measurements, ..Request::new(model, plan) }) {
            Ok(findings) => {
                findings
                    .warnings
                    .iter()
                    .for_each(|warning| terminal::note(&format!("warning: {setting}: {warning}")));
                runs.push(Value::Object(findings.to_json()));
            }
            Err(error) => {
                failure = Some(error);
                break;
            }
        }
    }
    let sweep = Sweep {
        model,
        base,
        shows_engine: names.iter().any(|name| ENGINE_FLAGS.contains(&name.as_str())),
        fields,
        runs,
    };
    sweep.publish(failure)
}

/// The values of `fields`, as in `channels 20, holding 180`.
fn setting(fields: &[String], parameters: &Value) -> String {
    fields
        .iter()
        .map(|field| format!("{} {}", field.replace('_', "-"), plain_text(&parameters[field])))
        .collect::<Vec<_>>()
        .join(", ")
}

struct Sweep<'a> {
    model: &'static str,
    base: &'a Parameters,
    /// The JSON names of the varied flags.
    fields: Vec<String>,
    shows_engine: bool,
    /// Each run's JSON object.
    runs: Vec<Value>,
}

impl Sweep<'_> {
    /// After a failure the finished runs are still printed, but no file is replaced by a part.
    fn publish(&self, failure: Option<Failure>) -> Result<()> {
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
        let mut results = match first.get("intervals") {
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
        let row = |run: &Value| {
            let figure = |(part, name): &(&str, String)| {
                // The longer arm, as an interval is cut off at zero.
                let arm = interval(run, name)
                    .zip(run[part][name].as_f64())
                    .map(|([low, high], value)| (high - value).max(value - low));
                let spread = arm.map_or(String::new(), |arm| {
                    format!(" ± {}%", terminal::significant(100.0 * arm, 2))
                });
                readable(name, &run[part][name]) + &spread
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
        for (name, bounds) in run["intervals"].as_object().into_iter().flatten() {
            row.extend([
                (format!("{name}_low"), bounds[0].clone()),
                (format!("{name}_high"), bounds[1].clone()),
            ]);
        }
        row.extend(ENGINE_FIELDS.map(|field| (field.to_owned(), run["engine"][field].clone())));
        row.extend(["digest", "stop_reason"].map(|field| (field.to_owned(), run[field].clone())));
        row
    }

    fn page(&self, table: &Table) -> Page {
        let mut page = Page::new(&format!(
            "Sweep of {} over {}",
            self.model,
            self.fields.join(" and ").replace('_', " ")
        ));
        let warned = self.runs.iter().flat_map(|run| {
            run["warnings"].as_array().into_iter().flatten().map(move |warning| (run, warning))
        });
        for (run, warning) in warned.take(10) {
            page.warning(&format!(
                "{}: {}",
                setting(&self.fields, &run["parameters"]),
                plain_text(warning)
            ));
        }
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
            lines[index].1.extend(x(run).zip(run[part][name].as_f64()).map(|(x, y)| Mark {
                x,
                y,
                range: interval(run, name),
            }));
        }
        if let [(line, _)] = &mut lines[..] {
            *line = "Simulated".into();
        }
        let analytic: Vec<Mark> = self
            .runs
            .iter()
            .filter(|_| lines.len() == 1)
            .filter_map(|run| Some(Mark::at(x(run)?, run["analytic"][name].as_f64()?)))
            .collect();
        chart = lines
            .into_iter()
            .fold(chart, |chart, (line, marks)| chart.series(&line, marks))
            .guide("Analytic", analytic);
        chart = if terminal::is_share(name) { chart.of_shares() } else { chart };
        if is_numeric { chart } else { chart.of_categories(categories) }
    }
}

fn interval(run: &Value, name: &str) -> Option<[f64; 2]> {
    let bounds = &run["intervals"][name];
    Some([bounds[0].as_f64()?, bounds[1].as_f64()?])
}

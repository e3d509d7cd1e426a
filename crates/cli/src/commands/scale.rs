//! `scale`: times one model on more and more workers.

use std::time::Duration;

use serde_json::json;

use crate::failure::{Failure, Result};
use crate::findings::{EngineFigures, Findings, object};
use crate::output_file::write_csv;
use crate::parameters::choices::{OneOf, Protocol};
use crate::parameters::key;
use crate::parameters::{ALLOWED_CPUS, Object, Parameters};
use crate::report::{Chart, Mark, Page};
use crate::session::Request;
use crate::{interrupt, report, studies, terminal};

/// A shorter run is mostly starting up.
const SHORTEST_FAIR_RUN: Duration = Duration::from_millis(200);

/// The runs on one number of workers, where 0 is the sequential executor.
struct Point {
    workers: usize,
    runs: Vec<Findings>,
}

impl Point {
    /// The least, median and greatest of a figure.
    fn spread(&self, figure: fn(&EngineFigures) -> f64) -> [f64; 3] {
        let mut values: Vec<f64> = self.runs.iter().map(|run| figure(&run.engine)).collect();
        values.sort_by(f64::total_cmp);
        let last = values.len() - 1;
        [values[0], values[last / 2].midpoint(values[last.div_ceil(2)]), values[last]]
    }

    fn rates(&self) -> [f64; 3] {
        self.spread(|engine| engine.events_per_second)
    }
}

/// The sequential executor, then 1, 2, 4 and so on, and `most`.
fn worker_counts(most: usize) -> impl Iterator<Item = usize> {
    let doublings = (0..).map(|power| 1 << power).take_while(move |&workers| workers < most);
    [0].into_iter().chain(doublings).chain([most])
}

pub fn scale(model: &'static str, given: &Parameters) -> Result<()> {
    if given.is(Protocol::Sequential) {
        return Err(given.refuse(Protocol::KEY, "the sequential executor is timed in any case"));
    }
    let given = &studies::prepare(model, given.clone())?;
    let mut points: Vec<Point> = worker_counts(given.count(key::WORKERS))
        .map(|workers| Point { workers, runs: Vec::new() })
        .collect();
    measure(model, given, &mut points)?;
    points.retain(|point| !point.runs.is_empty());
    let [sequential, alone, ..] = &points[..] else { return Ok(()) };

    let row = |point: &Point| {
        let [least, rate, greatest] = point.rates();
        object(json!({
            "workers": point.workers,
            "events_per_second": rate as u64,
            "least": least as u64,
            "greatest": greatest as u64,
            "times_one_worker": rate / alone.rates()[1],
            "times_sequential": rate / sequential.rates()[1],
            "efficiency": point.spread(|engine| engine.counts.efficiency())[1],
        }))
    };
    let (rows, warnings): (Vec<Object>, _) = (points.iter().map(row).collect(), warnings(&points));
    let mut table = terminal::table_of(&rows);
    table[1][0] = "sequential".into();
    let fields = || {
        object(json!({
            "model": model,
            "parameters": given.to_json(),
            "cpus": *ALLOWED_CPUS,
            "digest": format!("{:016x}", sequential.runs[0].digest),
            "rows": rows,
            "warnings": warnings,
        }))
    };
    let printed = terminal::print_as_asked(given, fields, || terminal::aligned(&table));
    warnings.iter().for_each(|warning| terminal::note(&format!("warning: {warning}")));
    let write_page = |path| {
        let mut page = Page::new(given, &format!("Scaling of {model}"));
        draw(&mut page, &points[1..], &warnings);
        page.table(&table).text(&format!(
            "Measured on {}. Figures are medians of {} taken in turn, with building the model \
             included, and bars show the range. Every run had the same digest.",
            terminal::counted(*ALLOWED_CPUS as u64, "CPU"),
            terminal::counted(sequential.runs.len() as u64, "run"),
        ));
        report::add_parameters(&mut page, &given.to_json());
        page.write(path)
    };
    let written = [
        given.path(key::CSV).map(|path| write_csv(path, rows.iter().cloned())),
        given.path(key::REPORT).map(write_page),
    ];
    written.into_iter().flatten().chain([printed]).collect()
}

/// Takes the points in turn, so that a slow spell of the machine falls on all alike.
fn measure(model: &'static str, base: &Parameters, points: &mut [Point]) -> Result<()> {
    let files = studies::read_files(model, base)?;
    let (total, mut digest) = (base.count::<usize>(key::REPEATS) * points.len(), None);
    for run in 0..total {
        let point = &mut points[run % points.len()];
        let (flag, value) = match point.workers {
            0 => (Protocol::KEY.name, Protocol::Sequential.word().into()),
            workers => (key::WORKERS.name, workers.to_string()),
        };
        terminal::note(&format!("run {} of {total}: {flag} {value}", run + 1));
        let request = Request::new(model, base.with(flag, &value)?);
        let measurements = Some(files.clone());
        let findings = studies::run(Request { measurements, ..request })?;
        if interrupt::was_requested() {
            break;
        } else if *digest.get_or_insert(findings.digest) != findings.digest {
            return Err(Failure::Run(format!("the run with {flag} {value} has another digest")));
        } else if findings.engine.counts.committed_events == 0 {
            return Err(
                base.refuse(key::END, "no event runs before it, so there is nothing to time")
            );
        }
        point.runs.push(Findings { network: None, fabric: None, ..findings });
    }
    Ok(())
}

fn warnings(points: &[Point]) -> Vec<String> {
    let warning = |applies: fn(&Point) -> bool, text: &str| {
        let workers = points[1..].iter().find(|point| applies(point))?.workers as u64;
        Some(format!("runs from {} on {text}", terminal::counted(workers, "worker")))
    };
    let warnings = [
        warning(
            |point| point.spread(|engine| engine.wall_seconds)[1] < SHORTEST_FAIR_RUN.as_secs_f64(),
            "were too short to time well; raise --end",
        ),
        warning(
            |point| point.spread(|engine| engine.workers as f64)[0] < point.workers as f64,
            "had fewer workers than that, for want of memory or of LPs",
        ),
        warning(|point| point.workers > *ALLOWED_CPUS, "had more workers than there are CPUs"),
    ];
    warnings.into_iter().flatten().collect()
}

/// The points start at one worker.
fn draw(page: &mut Page, points: &[Point], warnings: &[String]) {
    let alone = points[0].rates()[1];
    let marks = |of: &dyn Fn(&Point) -> [f64; 3]| -> Vec<Mark> {
        let mark = |point: &Point| {
            let [least, y, greatest] = of(point);
            Mark { x: point.workers as f64, y, range: Some([least, greatest]) }
        };
        points.iter().map(mark).collect()
    };
    let best = points.iter().fold(&points[0], |best, point| {
        if point.rates()[1] > best.rates()[1] { point } else { best }
    });
    page.lead(&format!(
        "Fastest on {}: {}, or {} times the rate of one.",
        terminal::counted(best.workers as u64, "worker"),
        terminal::rate(best.rates()[1]),
        terminal::significant(best.rates()[1] / alone, 3),
    ));
    page.warnings(warnings).charts(&[
        Chart::new("Speed-up over one worker", "Workers")
            .series("Measured", marks(&|point| point.rates().map(|rate| rate / alone)))
            .guide("Ideal", points.iter().map(|it| Mark::at(it.workers as f64, it.workers as f64))),
        Chart::new("Share of events that commit", "Workers")
            .of_shares()
            .series("Measured", marks(&|point| point.spread(|engine| engine.counts.efficiency()))),
    ]);
}

#[cfg(test)]
mod tests {
    #[test]
    fn worker_counts_double_up_to_the_most() {
        assert!(super::worker_counts(1).eq([0, 1]));
        assert!(super::worker_counts(48).eq([0, 1, 2, 4, 8, 16, 32, 48]));
    }
}

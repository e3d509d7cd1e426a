//! `olvt`: the surface-growth model, at one point or over several values of q.

use indicatif::HumanBytes;
use serde_json::json;
use straggler_engine::stats::Summary;
use straggler_engine::unstable::Meter;

use crate::analysis::CONFIDENCE;
use crate::failure::Result;
use crate::findings::Ending;
use crate::findings::object;
use crate::parameters::choices::RollbackLaw;
use crate::parameters::key;
use crate::parameters::{Object, Parameters};
use crate::report::{Chart, Mark, Page};
use crate::terminal::{self, Table, significant};
use crate::{interrupt, report};
use straggler_models::olvt::{Fit, Point, Rollbacks, Surface};

/// Below this q a step's rollbacks would take too long.
const MIN_Q: f64 = 0.001;

/// Each p with its q.
fn pairs(parameters: &Parameters) -> Result<Vec<(f64, f64)>> {
    let (ps, qs) = (parameters.numbers(key::P), parameters.numbers(key::Q));
    if ps.is_empty() || ps.iter().any(|&p| p > 1.0) {
        Err(parameters.refuse(key::P, "give a chance from 0 to 1"))
    } else if qs.is_empty() || !qs.iter().all(|q| (MIN_Q..=1.0).contains(q)) {
        Err(parameters.refuse(key::Q, format!("give one or more values from {MIN_Q} to 1")))
    } else if ps.len() != 1 && ps.len() != qs.len() {
        Err(parameters.refuse(key::P, "give one value, or one for each q"))
    } else {
        Ok(ps.iter().copied().cycle().zip(qs.iter().copied()).collect())
    }
}

/// Each thread has a surface of its own. Only the default number gives way where they do not all fit.
fn threads(parameters: &Parameters, lps: usize) -> Result<usize> {
    let wanted = parameters.count::<usize>(key::WORKERS).min(parameters.count(key::RUNS));
    let (meter, each) = (Meter::new(None), (lps * size_of::<f64>()) as u64);
    let (room, max_threads) = (meter.limit, meter.max_threads());
    let fitting = max_threads.max(1).min((room / each) as usize);
    let (each, room) = (HumanBytes(each), HumanBytes(room));
    match fitting {
        0 => {
            Err(parameters
                .refuse(key::LPS, format!("they need {each}, and there is room for {room}")))
        }
        _ if fitting < wanted && parameters.is_given(key::WORKERS) => Err(parameters.refuse(
            key::WORKERS,
            format!(
                "there is memory for only {fitting}, as each has a stack and {each} for its --lps"
            ),
        )),
        _ => Ok(wanted.min(fitting)),
    }
}

pub fn olvt(parameters: &Parameters) -> Result<()> {
    let (pairs, lps) = (pairs(parameters)?, parameters.count::<usize>(key::LPS));
    if lps.isqrt().pow(2) != lps {
        return Err(parameters.refuse(
            key::LPS,
            format!("a square torus needs a square number, such as {}", lps.isqrt().pow(2)),
        ));
    }
    let surface = Surface {
        side: lps.isqrt(),
        steps: parameters.count(key::STEPS),
        runs: parameters.count(key::RUNS),
        rollbacks: match parameters.choice() {
            RollbackLaw::Fixed => Rollbacks::Fixed,
            RollbackLaw::Poisson => Rollbacks::Poisson,
            RollbackLaw::Exponential => Rollbacks::Exponential,
        },
        seed: parameters.count(key::SEED),
        is_interrupted: interrupt::was_requested,
        threads: threads(parameters, lps)?,
    };
    let points: Vec<Point> = pairs
        .iter()
        .map(|&(p, q)| surface.measure(p, q))
        .filter(|point| point.velocity.count() > 0)
        .collect();
    let fit = Fit::of(points.iter().map(|point| (point.q, point.velocity.mean())));
    let (table, verdict) = (table(&points), fit.as_ref().map(|fit| describe(fit, &points)));

    let as_json = || {
        let mut values = parameters.to_json();
        let results = match (&points[..], pairs.len()) {
            ([point], 1) => {
                values.extend(object(json!({ "p": point.p, "q": point.q })));
                json!(fields(point))
            }
            _ => json!({ "points": points.iter().map(fields).collect::<Vec<_>>(), "fit": fit }),
        };
        let stop_reason = Ending::unless(interrupt::was_requested()).name();
        object(
            json!({ "model": "olvt", "parameters": values, "results": results, "stop_reason": stop_reason }),
        )
    };
    let text = || Vec::from_iter([terminal::aligned(&table)].into_iter().chain(verdict.clone()));
    terminal::print_as_asked(parameters, as_json, || text().join("\n\n"))?;

    let Some(path) = parameters.path(key::REPORT) else { return Ok(()) };
    let marks = |of: fn(&Point) -> &Summary| {
        points.iter().map(move |point| Mark {
            x: point.q,
            y: of(point).mean(),
            range: of(point).interval(CONFIDENCE).map(|interval| [interval.low, interval.high]),
        })
    };
    let last_fitted = |fit: &Fit| {
        points
            .iter()
            .map(|point| point.q)
            .filter(|&q| points.iter().filter(|other| other.q < q).count() < fit.points)
            .fold(0.0, f64::max)
    };
    let fitted = fit.iter().flat_map(|fit| {
        (0..=50)
            .map(|step| f64::from(step) / 50.0 * last_fitted(fit))
            .map(|q| Mark::at(q, fit.velocity(q)))
    });
    let mut page = Page::new(parameters, "OLVT: growth of local virtual times");
    let velocities = || points.iter().map(|point| point.velocity.mean());
    let [least, most] =
        [f64::min, f64::max].map(|it| significant(velocities().reduce(it).unwrap_or(0.0), 3));
    let range = if least == most { least } else { format!("{least} to {most}") };
    match points.len() {
        0 => page.lead("Interrupted before any run had ended."),
        _ => page.lead(&format!("Local virtual times grow by {range} a step, where they would grow by 1 with no rollbacks.")),
    };
    verdict.iter().for_each(|verdict| _ = page.lead(verdict));
    page.charts(&[
        Chart::new("Steady-state velocity", "q")
            .series("Mean of the runs", marks(|point| &point.velocity))
            .guide("Fit", fitted),
        Chart::new("Square width after the last step", "q")
            .series("Mean of the runs", marks(|point| &point.square_width)),
    ]);
    report::add_parameters(page.table(&table), &parameters.to_json());
    page.write(path)
}

fn fields(point: &Point) -> Object {
    let error = |runs: &Summary| runs.interval(CONFIDENCE).map(|interval| interval.half_width());
    object(json!({
        "p": point.p,
        "q": point.q,
        "runs": point.velocity.count(),
        "velocity": point.velocity.mean(),
        "velocity_error": error(&point.velocity),
        "square_width": point.square_width.mean(),
        "square_width_error": error(&point.square_width),
    }))
}

fn table(points: &[Point]) -> Table {
    let with_error = |runs: &Summary| {
        significant(runs.mean(), 4)
            + &runs.interval(CONFIDENCE).map_or(String::new(), |interval| {
                format!(" ± {}", significant(interval.half_width(), 2))
            })
    };
    let rows = points.iter().map(|point| {
        vec![
            point.p.to_string(),
            point.q.to_string(),
            with_error(&point.velocity),
            with_error(&point.square_width),
        ]
    });
    [["p", "q", "Velocity (95%)", "Square width (95%)"].map(String::from).to_vec()]
        .into_iter()
        .chain(rows)
        .collect()
}

fn describe(fit: &Fit, measured: &[Point]) -> String {
    let Fit { critical_q, exponent, points, .. } = fit;
    let is_moving = |point: &Point| {
        point.velocity.interval(CONFIDENCE).map_or(point.velocity.mean(), |it| it.low) > 0.0
    };
    let caveat = if measured.iter().all(is_moving) {
        "The velocity is above zero at every q tried, so the fitted q_c is no evidence of a transition."
    } else {
        "A fit gives some q_c for any rising curve, so by itself it is no evidence of a transition."
    };
    format!(
        "Fit of v ~ (q - q_c)^ν to the lowest {points} points: q_c = {critical_q:.3}, ν = {exponent:.2}. {caveat}"
    )
}

//! Independent runs of one model, pooled into one set of findings.

use serde_json::{Value, json};
use straggler_engine::Replications;
use straggler_engine::stats::Summary;

use crate::analysis;
use crate::analysis::CONFIDENCE;
use crate::failure::Result;
use crate::findings::{Ending, Findings, Replication};
use crate::job;
use crate::parameters::{Object, key};
use crate::session::Request;

/// The gap between the seeds of one set of runs. Sets whose own seeds are less far apart share no run.
const SEED_STEP: u64 = 1 << 32;

/// Runs the request `once`, or as often as `--replications` says. Results are then means over the runs.
/// A run that Ctrl-C cut short is left out, unless it is the first.
pub fn run(
    request: Request,
    once: &mut dyn FnMut(Request) -> Result<Findings>,
) -> Result<Findings> {
    let Some(count @ 2..) = request.parameters.optional_count(key::REPLICATIONS) else {
        return once(request);
    };
    let Request { model, parameters, measurements, is_profiled, .. } = request;
    let runs = Replications::new(count as usize).first_seed(parameters.count(key::SEED));
    let mut pooled: Option<Findings> = None;
    for seed in runs.seed_step(SEED_STEP).seeds() {
        if let Some(pooled) = &pooled
            && (pooled.was_interrupted() || job::was_interrupted()?)
        {
            break;
        }
        let plain = Request::new(model, parameters.with(key::SEED, seed)?);
        let (measurements, is_profiled) = (measurements.clone(), is_profiled && pooled.is_none());
        let mut run = once(Request { measurements, is_profiled, ..plain })?;
        run.replications =
            vec![Replication { seed, digest: run.digest, results: run.results.clone() }];
        match &mut pooled {
            None => pooled = Some(run),
            Some(_) if run.was_interrupted() => {}
            Some(pooled) => add(pooled, run),
        }
    }
    let mut pooled = pooled.expect("there was a run");
    let done = pooled.replications.len();
    if (done as u64) < count {
        let done = done - usize::from(pooled.was_interrupted());
        pooled.warnings.push(format!("interrupted after {done} of {count} replications"));
        pooled.ending = Ending::Interrupted;
    }
    average(&mut pooled);
    Ok(pooled)
}

fn add(pooled: &mut Findings, run: Findings) {
    let mix = |digest: u64, next: u64| digest.rotate_left(1) ^ next;
    pooled.digest = mix(pooled.digest, run.digest);
    pooled.state_digest = pooled.state_digest.zip(run.state_digest).map(|it| mix(it.0, it.1));
    pooled.engine.add(&run.engine);
    let is_new = |warning: &String| !pooled.warnings.contains(warning);
    let warnings = Vec::from_iter(run.warnings.into_iter().filter(is_new));
    pooled.warnings.extend(warnings);
    pooled.replications.extend(run.replications);
    // They are of one run only.
    pooled.queues.iter_mut().for_each(|queues| queues.members.clear());
    pooled.fabric.as_mut().zip(run.fabric).into_iter().for_each(|(all, one)| all.pool(one));
}

fn average(pooled: &mut Findings) {
    let runs = Vec::from_iter(pooled.replications.iter().map(|run| &run.results));
    pooled.intervals = Some(average_into(&mut pooled.results, &runs));
}

/// Replaces each result, at any depth, by its mean over the runs. Returns their intervals, in the same shape.
fn average_into(results: &mut Object, runs: &[&Object]) -> Object {
    let interval = |(name, result): (&String, &mut Value)| {
        let values = runs.iter().filter_map(|run| run.get(name));
        if let Value::Object(inner) = result {
            return (
                name.clone(),
                average_into(inner, &Vec::from_iter(values.filter_map(Value::as_object))).into(),
            );
        }
        let runs: Summary = values.filter_map(Value::as_f64).collect();
        *result = if runs.count() > 0 { runs.mean().into() } else { Value::Null };
        (name.clone(), json!(runs.interval(CONFIDENCE).map(analysis::bounds)))
    };
    results.iter_mut().map(interval).collect()
}
